"""A calibration's report.html."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.arrays import Floats, Floats32
from warnsys.calibrate.spatial.fit import MapValidation
from warnsys.calibrate.wells.fit import WellResult
from warnsys.report.charts import BLUE, INK, Curve, line_chart
from warnsys.report.maps import BARE, Classes, MapMaker
from warnsys.report.page import checksums, note, section, side_by_side, table, tag, write_page
from warnsys.report.palette import SCALES
from warnsys.site.site import Site
from warnsys.times import DAY_S, format_time
from warnsys.verification import wording

Summary = Mapping[str, Any]
KINDS = {"cross_validated": "Held out", "fitted": "Fitted to all", "given": "As given"}
_ORANGE, _GREY = "#d9730d", "#8a949c"
_RAMP = ("#8c510a", "#d8b365", "#f6e8c3", "#c7eae5", "#5ab4ac", "#01665e")
_MOST_POINTS = 1500
_MOST_MARKS = 3000
_STRONGEST_SHOWN = 8


@dataclass
class Pictures:
    """The arrays behind the figures."""

    placing: MapValidation | None = None
    wells: tuple[WellResult, list[Floats]] | None = None  # with the written site's heights
    added_kpa: Floats32 | None = None


def write_report(path: Path, site: Site, summary: Summary, pictures: Pictures) -> None:
    maker = MapMaker(site)
    skill = {key: _table(*parts) for key, parts in calibration_tables(summary).items()}
    sections = [_findings(summary)]
    if pictures.placing:
        parts = _placing(site, maker, summary["map"], pictures.placing)
        sections.append(section("Where: the landslide map", skill["map"], *parts))
    if pictures.wells:
        parts = _wells(site, summary["wells"], *pictures.wells)
        sections.append(section("Wells", skill["wells"], *parts))
    if "timing" in summary:
        sections.append(section("When: the record", skill["timing"], *_timing(summary)))
    if summary["soil"]:
        sections.append(section("The soil", *_soil(site, maker, summary, pictures.added_kpa)))
    notes = map(note, summary["notes"])
    sections.append(section("Inputs", *notes, checksums("File", summary["inputs"])))
    subtitle = f"warnsys {summary['version']}, seed {summary['seed']}"
    write_page(path, "en", f"Calibration of {summary['site']}", subtitle, sections)


def calibration_tables(summary: Summary) -> dict[str, tuple[Sequence[str], wording.Rows]]:
    """The tables of skill that a calibration has, each as header and rows."""
    tables: dict[str, tuple[Sequence[str], wording.Rows]] = {}
    if placing := summary.get("map"):
        tables["map"] = (
            wording.MAP_HEADER,
            wording.map_rows({name: placing[key] for key, name in KINDS.items()}),
        )
    if wells := summary.get("wells"):
        rows = [[w["name"], *(f"{w[f'nse_{key}']:.2f}" for key in KINDS)] for w in wells["skill"]]
        tables["wells"] = ["Nash–Sutcliffe efficiency", *KINDS.values()], rows
    if timing := summary.get("timing"):
        tallies = []
        for level, kinds in timing["levels"].items():
            own = [(f"{level}, {name.lower()}", kinds[k]) for k, name in KINDS.items() if kinds[k]]
            plain = own[0][1]["rain_threshold"]
            tallies += [*own, *([(f"  {wording.rule_name(plain)}", plain)] if plain else [])]
        tables["timing"] = wording.TALLY_HEADER, wording.tally_rows(tallies)
    return tables


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], words: int = 1) -> Markup:
    return table(header, rows, numeric=range(words, len(header)))


def _findings(summary: Summary) -> Markup:
    warnings = [tag("li", line) for line in summary["warnings"]]
    return section(
        "Findings",
        *(tag("p", line, class_="lead") for line in summary["findings"]),
        tag("ul", *warnings, class_="warnings") if warnings else None,
        note("Judge by what is held out. A fit to all the data flatters itself."),
    )


def _placing(
    site: Site, maker: MapMaker, scores: Summary, placing: MapValidation
) -> Iterator[Markup]:
    tested, given = scores["cross_validated"], scores["given"]
    yield note(
        f"{tested['landslides']:,} landslides on {tested['landslide_cells']:,} of"
        f" {tested['cells']:,} cells. Blocks of {tested['block_m']:,} m were held out in"
        f" {scores['folds']} folds. A cell is flagged if its safety factor fell below 1."
    )
    across = tested["roc"]["false_positive_rate"]
    curves = [
        Curve("Held out", across, tested["roc"]["hit_rate"]),
        Curve("As given", across, given["roc"]["hit_rate"], _ORANGE),
        Curve("Slope alone", across, tested["roc"]["hit_rate_slope"], INK),
        Curve("Chance", [0, 1], [0, 1], _GREY, dashed=True),
    ]
    strongest = sorted(scores["weights"].items(), key=lambda w: -sum(map(abs, w[1].values())))
    rows = [
        [n, f"{w['cohesion']:+.3f}", f"{w['depth']:+.3f}"] for n, w in strongest[:_STRONGEST_SHOWN]
    ]
    marks, classes = _marks(site, maker, placing), Classes.of(SCALES["fs"])
    yield side_by_side(
        line_chart("ROC curves", "Share of stable ground flagged", "Hit rate", curves),
        tag(
            "div",
            _table(["Terrain that matters most", "Cohesion", "Depth"], rows),
            note("A positive weight gives more of it where the terrain has more of that shape."),
        ),
        maker.cell_map(
            "Lowest safety factor as given, and landslides", placing.given, classes, marks
        ),
        maker.cell_map("Lowest safety factor, held out", placing.held_out, classes, marks),
    )


def _marks(site: Site, maker: MapMaker, placing: MapValidation) -> Markup:
    grid, (rows, columns) = site.ground.grid, np.nonzero(placing.inventory.slid)
    xy_px = maker.to_px(np.column_stack([grid.x_m[columns], grid.y_m[rows]]))
    dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in xy_px[:: len(xy_px) // _MOST_MARKS + 1])
    return tag("path", d=dots, stroke=INK, stroke_width=2.2, stroke_linecap="round")


def _wells(
    site: Site, wells: Summary, result: WellResult, fitted_m: list[Floats]
) -> Iterator[Markup]:
    yield note(f"Held out in turn: {wells['held_out']}.")
    charts = []
    for number, well in enumerate(result.wells):
        shown = slice(None, None, well.time_s.size // _MOST_POINTS + 1)
        days = (well.time_s[shown] - well.time_s[0]) / DAY_S
        curves = [
            Curve("As given", days, result.given_m[number][shown], _GREY, dashed=True),
            Curve("Observed", days, well.height_m[shown], INK),
            Curve("Fitted to all", days, fitted_m[number][shown], _ORANGE),
            Curve("Held out", days, result.held_out_m[number][shown], BLUE),
        ]
        since = f"Days from {format_time(well.time_s[0], site.settings.zone_info)[:10]}"
        charts.append(line_chart(well.name, since, "Water above the base of the soil, m", curves))
    rows = [
        [key, f"{value['given']:.3g}", f"{value['fitted']:.3g}", _span(value["range_over_folds"])]
        for key, value in wells["values"].items()
    ]
    yield side_by_side(*charts, _table(["At the wells", "Given", "Fitted", "Over the folds"], rows))


def _timing(summary: Summary) -> Iterator[Markup]:
    timing = summary["timing"]
    yield note(
        f"{timing['years']:.2f} years of measured rain. Alarms and hours are summed over the zones."
        " Under each level stands the plain threshold with as many hits as its first row."
    )
    rows = []
    for number, event in enumerate(timing["events"]):
        for name, level in timing["levels"].items():
            leads_h = [level[key]["lead_h"][number] for key in KINDS if level[key]]
            if any(lead_h is not None for lead_h in leads_h) or name == next(
                iter(timing["levels"])
            ):
                rows.append([wording.event_name(event), name, *map(wording.lead, leads_h)])
    if rows:
        kinds = list(KINDS.values())[0 if timing["folds"] else 1 :]
        yield tag("h3", "Lead times")
        yield _table(["Event", "Level", *kinds], rows, 2)
    if budgets := summary.get("budgets"):
        keys = ("budget", "cross_validated", "fitted")
        rows = [[row["zone"], row["level"], *(_use(row[key]) for key in keys)] for row in budgets]
        yield tag("h3", "Budgets, by the year")
        yield _table(["Zone", "Level", "Budget", "Held out", "Fitted to all"], rows, 2)
    if moved := summary.get("thresholds"):
        rows = [[f"{v:g}" if isinstance(v, float) else v for v in row.values()] for row in moved]
        yield tag("h3", "Thresholds")
        yield _table(["Zone", "Level", "Condition", "Given", "Now"], rows, 3)


def _soil(
    site: Site, maker: MapMaker, summary: Summary, added_kpa: Floats32 | None
) -> Iterator[Markup]:
    rows = [
        [key, _span(one["given"]), _span(one["fitted"])] for key, one in summary["soil"].items()
    ]
    yield _table(["Key", "Given", "Now"], rows)
    ground, maps = site.ground, []
    for key, title in (("cohesion_kpa", "Cohesion, kPa"), ("depth_m", "Depth, m")):
        if key in summary["soil"] and np.ndim(values := getattr(ground.soil, key)):
            values = np.where(ground.model.computed, values, np.nan)
            maps.append(maker.cell_map(title, values, _sextiles(values, key == "cohesion_kpa")))
    if added_kpa is not None:
        labels = ["none", "under 1", "1–3", "≥ 3"]
        classes = Classes([1e-4, 1, 3], [BARE, *_RAMP[3:]], labels)
        maps.append(maker.cell_map("Cohesion added for storms survived, kPa", added_kpa, classes))
    yield side_by_side(*maps)


def _sextiles(values: Floats, low_is_worst: bool) -> Classes:
    bounds = sorted({float(f"{v:.3g}") for v in np.nanquantile(values, np.arange(1, 6) / 6)})
    labels = [f"< {bounds[0]:g}", *(f"≥ {bound:g}" for bound in bounds)]
    colours = _RAMP[:: 1 if low_is_worst else -1][: len(labels)]
    return Classes(bounds, colours, labels, low_is_worst)


def _span(values: Sequence[float] | None) -> str:
    if values is None:
        return "by formula"
    if values[0] == values[-1]:
        return f"{values[0]:.4g}"
    median = f", median {values[1]:.3g}" if len(values) == 3 else ""
    return f"{values[0]:.3g} to {values[-1]:.3g}{median}"


def _use(rates: Mapping[str, float | None] | None) -> str:
    units = zip((rates or {}).values(), ("h", "alerts"), strict=False)
    return ", ".join(f"{rate:,.1f} {unit}" for rate, unit in units if rate is not None) or "-"
