"""A calibration's report.html: the tables, charts and maps that fill report.jinja."""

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
from warnsys.report.page import tag, write_page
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
    """Write the report of a calibration, from calibration.json's `summary` and the written site."""
    maker = MapMaker(site)
    write_page(
        path,
        "calibrate/report.jinja",
        settings=site.settings,
        summary=summary,
        skill=calibration_tables(summary),
        landslide_maps=pictures.placing and _landslide_maps(site, maker, pictures.placing),
        well_charts=pictures.wells and _well_charts(site, *pictures.wells),
        soil_maps=_soil_maps(site, maker, summary, pictures.added_kpa),
        threshold_rows=[
            [f"{value:g}" if isinstance(value, float) else value for value in row.values()]
            for row in summary.get("thresholds", ())
        ],
        roc_chart=_roc_chart,
        weight_rows=_weight_rows,
        lead_table=_lead_table,
        span=_span,
        rates=_rates,
    )


def calibration_tables(summary: Summary) -> dict[str, tuple[Sequence[str], wording.Rows]]:
    """Tabulate the skill on each kind of evidence that was given, as header and rows."""
    tables: dict[str, tuple[Sequence[str], wording.Rows]] = {}
    if placing := summary.get("map"):
        rows = wording.map_rows({name: placing[key] for key, name in KINDS.items()})
        tables["map"] = wording.MAP_HEADER, rows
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


def _roc_chart(scores: Summary) -> Markup:
    tested, given = scores["cross_validated"], scores["given"]
    across = tested["roc"]["false_positive_rate"]
    curves = [
        Curve("Held out", across, tested["roc"]["hit_rate"]),
        Curve("As given", across, given["roc"]["hit_rate"], _ORANGE),
        Curve("Slope alone", across, tested["roc"]["hit_rate_slope"], INK),
        Curve("Chance", [0, 1], [0, 1], _GREY, dashed=True),
    ]
    return line_chart("ROC curves", "Share of stable ground flagged", "Hit rate", curves)


def _weight_rows(scores: Summary) -> wording.Rows:
    strongest = sorted(scores["weights"].items(), key=lambda w: -sum(map(abs, w[1].values())))
    return [
        [n, f"{w['cohesion']:+.3f}", f"{w['depth']:+.3f}"] for n, w in strongest[:_STRONGEST_SHOWN]
    ]


def _landslide_maps(site: Site, maker: MapMaker, placing: MapValidation) -> list[Markup]:
    grid, (rows, columns) = site.ground.grid, np.nonzero(placing.inventory.slid)
    xy_px = maker.to_px(np.column_stack([grid.x_m[columns], grid.y_m[rows]]))
    dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in xy_px[:: len(xy_px) // _MOST_MARKS + 1])
    marks = tag("path", d=dots, stroke=INK, stroke_width=2.2, stroke_linecap="round")
    titles = ("Lowest safety factor as given, and landslides", "Lowest safety factor, held out")
    return [
        maker.cell_map(title, fs, Classes.of(SCALES["fs"]), marks)
        for title, fs in zip(titles, (placing.given, placing.held_out), strict=True)
    ]


def _well_charts(site: Site, result: WellResult, fitted_m: list[Floats]) -> Iterator[Markup]:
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
        yield line_chart(well.name, since, "Water above the base of the soil, m", curves)


def _lead_table(timing: Summary) -> tuple[list[str], wording.Rows]:
    """Give each event a row for the lowest level, and for any other that warned of it."""
    rows = []
    for number, event in enumerate(timing["events"]):
        for rank, (name, level) in enumerate(timing["levels"].items()):
            leads_h = [level[key]["lead_h"][number] for key in KINDS if level[key]]
            if rank == 0 or any(lead_h is not None for lead_h in leads_h):
                rows.append([wording.event_name(event), name, *map(wording.lead, leads_h)])
    kinds = list(KINDS.values())[0 if timing["folds"] else 1 :]
    return ["Event", "Level", *kinds], rows


def _soil_maps(
    site: Site, maker: MapMaker, summary: Summary, added_kpa: Floats32 | None
) -> Iterator[Markup]:
    ground = site.ground
    for key, title in (("cohesion_kpa", "Cohesion, kPa"), ("depth_m", "Depth, m")):
        if key in summary["soil"] and np.ndim(values := getattr(ground.soil, key)):
            values = np.where(ground.model.computed, values, np.nan)
            yield maker.cell_map(title, values, _sextiles(values, key == "cohesion_kpa"))
    if added_kpa is not None:
        labels = ["none", "under 1", "1–3", "≥ 3"]
        classes = Classes([1e-4, 1, 3], [BARE, *_RAMP[3:]], labels)
        yield maker.cell_map("Cohesion added for storms survived, kPa", added_kpa, classes)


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


def _rates(rates: Mapping[str, float | None] | None) -> str:
    units = zip((rates or {}).values(), ("h", "alerts"), strict=False)
    return ", ".join(f"{rate:,.1f} {unit}" for rate, unit in units if rate is not None) or "-"
