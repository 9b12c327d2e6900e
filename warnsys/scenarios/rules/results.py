"""The folder of `warnsys rules`: the curves as a table, the lines, a report and a page to print."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from warnsys.replay.findings import Phrases
from warnsys.replay.report import per_cent
from warnsys.report.folder import describe_inputs, staged
from warnsys.report.page import swatch, write_page
from warnsys.scenarios.rules import charts
from warnsys.scenarios.rules.curves import Curves, Result
from warnsys.scenarios.rules.lines import Lines, hourly_bands, lines_to_paste, table_row, written
from warnsys.scenarios.rules.record import RecordedStorms
from warnsys.scenarios.starts import STARTS
from warnsys.site.soil_sources import soil_used
from warnsys.tables import csv_writer, safe_cell
from warnsys.times import HOUR_S, format_duration
from warnsys.warning_text import Translated

MOST_DRAWN_ZONES, MOST_LISTED_ZONES = 200, 30
_PAGE_COLUMNS, _MOST_BANDS = 24, 10
_LACKS: tuple[Result, ...] = ("not_computed", "never", "needs_sensor", "without_rain")


@dataclass(frozen=True, eq=False)
class Rules:
    """What was derived, with the record if one was given, and all that its reader must know."""

    curves: Curves
    lines: Lines
    record: RecordedStorms | None
    warnings: list[Translated]

    def lacking(self) -> list[tuple[Result, int, list[int]]]:
        """List the levels that have no line, as the reason, the level and its zones."""
        applies = self.curves.engine.site.ruled_zones
        found = {(n, z): self.curves.overall(n, z) for n, z in np.argwhere(applies).tolist()}
        return [
            (lack, level, zones)
            for lack in _LACKS
            for level in range(len(applies))
            if (zones := [z for (n, z), result in found.items() if (n, result) == (level, lack)])
        ]

    def overview(self) -> tuple[list[str], list[list[str]]]:
        """Return a header, and rows of the least rain that brings each level in the first zones."""
        curves, site = self.curves, self.curves.engine.site
        rows = [[zone.id] for zone in site.zones[:MOST_LISTED_ZONES]]
        for zone, level in np.ndindex(len(rows), len(site.levels)):
            total_mm = curves.lowest_mm[:, level, zone]
            told = curves.overall(level, zone).replace("_", " ")
            if (level, zone) in self.lines:
                span = format_duration(curves.durations_s[total_mm.argmin()])
                told = f"{total_mm.min():g} mm in {span}"
            rows[zone].append(told)
        if more := len(site.zones) - len(rows):
            rows.append([f"and {more:,} more", *[""] * len(site.levels)])
        return ["Least rain", *(level.name for level in site.levels)], rows

    def sentences(self, words: Phrases) -> list[str]:
        """Tell of each level that has no line in some zones, and of ground that is not computed."""
        told = [
            words(f"rules.why_{lack}", level=words.rank(level + 1), zones=_names(words, zones))
            for lack, level, zones in self.lacking()
        ]
        if partly := np.flatnonzero(self.curves.ground_missing.any(axis=0)).tolist():
            told.append(words("rules.why_partly", zones=_names(words, partly)))
        return told


def write_rules(rules: Rules, out: Path, other_inputs: Sequence[Path] = ()) -> None:
    """Write every result into `out`. None may replace the site's files or `other_inputs`."""
    curves = rules.curves
    site = curves.engine.site
    inputs, words = [*site.files, *other_inputs], Phrases(site)
    with staged(out, inputs, "rules") as folder:
        _write_curves(folder / "critical_rain.csv", curves)
        (folder / "critical_lines.toml").write_text(lines_to_paste(curves, rules.lines), "utf-8")
        names = [words.zone(zone) for zone in range(len(site.zones))]
        repeats = Counter(names)
        shared = {
            "language": words.language,
            "words": words,
            "site": site,
            "settings": site.settings,
            "rules": rules,
            "curves": curves,
            "names": [
                name if repeats[name] == 1 else zone.id
                for name, zone in zip(names, site.zones, strict=True)
            ],
            "starts": [_start(words, start) for start in curves.starts],
            "version": version("warnsys"),
            "inputs": describe_inputs(inputs),
        }
        bands = _bands(rules)
        rows = {at: table_row(line, bands[at[0]]) for at, line in rules.lines.items()}
        write_page(
            folder / "table.html", "scenarios/rules/table.jinja", bands=bands, rows=rows, **shared
        )
        weakest_first = np.lexsort(curves.lowest_mm.min(axis=0))
        helpers = (charts.dashes, charts.duration_chart, charts.hourly_chart, per_cent, swatch)
        write_page(
            folder / "report.html",
            "scenarios/rules/report.jinja",
            drawn=sorted(weakest_first[:MOST_DRAWN_ZONES].tolist()),
            line_colours=charts.LINE_COLOURS,
            storm_colour=charts.STORM_COLOUR,
            soil=soil_used(site),
            written=written,
            **{helper.__name__: helper for helper in helpers},
            **shared,
        )


def _names(words: Phrases, zones: list[int]) -> str:
    return words.listing([words.zone(zone) for zone in zones], 30)


def _start(words: Phrases, start: str) -> str:
    return words(f"rules.start_{start}") if start in STARTS else start


def _bands(rules: Rules) -> list[list[int]]:
    """By level, where the printed table's bands of hourly rain begin."""
    n_levels = len(rules.curves.engine.site.levels)
    most = min(max(_PAGE_COLUMNS // n_levels, 3), _MOST_BANDS)
    by_level = [[one for at, one in rules.lines.items() if at[0] == n] for n in range(n_levels)]
    return [hourly_bands(lines, most) if lines else [0] for lines in by_level]


def _write_curves(path: Path, curves: Curves) -> None:
    """As in zones.csv, `inf` is out of reach and an empty cell is not known."""
    site = curves.engine.site
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv_writer(file)
        amounts = "duration_h", "critical_rain_mm", "intensity_mm_h"
        notes = "result", "rule", "after_h", "computed_fraction"
        writer.writerow(["zone", "level", "start", *amounts, *notes])
        for zone, level in np.ndindex(site.ruled_zones.T.shape):
            for start, duration in np.ndindex(curves.total_mm.shape[:2]):
                total_mm = float(curves.total_mm[start, duration, level, zone])
                result = curves.result(total_mm, level, zone)
                hours = curves.durations_s[duration] / HOUR_S
                total_mm = math.nan if result == "not_computed" else total_mm
                entry = curves.entry(start, duration, level, zone)
                texts = site.zones[zone].id, site.levels[level].name, curves.starts[start]
                numbers = hours, total_mm, total_mm / hours
                writer.writerow(
                    [
                        *map(safe_cell, texts),
                        *("" if math.isnan(number) else f"{number:.6g}" for number in numbers),
                        *(result, written(entry) if entry else "", f"{curves.after_s / HOUR_S:g}"),
                        f"{site.slope_metrics.computed_fraction[zone]:.4g}",
                    ]
                )
