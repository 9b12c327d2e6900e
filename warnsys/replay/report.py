"""A replay's report.html: the sentences, maps and figures that fill report.jinja."""

import heapq
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.alerts.reach import zones_by_level
from warnsys.messages.words import quantity
from warnsys.replay.findings import Findings
from warnsys.replay.run import Run
from warnsys.replay.summary import TOP_SEVERITY, Summary, Timeline
from warnsys.replay.timeline_chart import timeline_chart
from warnsys.report.charts import share_bar
from warnsys.report.maps import BARE, Classes, MapMaker
from warnsys.report.page import swatch, write_page
from warnsys.report.palette import SCALES, UNKNOWN_COLOUR
from warnsys.site.soil_sources import soil_used
from warnsys.times import HOUR_S, parse_time_s

MOST_ALERTS = 200
_RAISED_COLOUR = "#9a6fc4"


def write_report(
    path: Path, run: Run, timeline: Timeline, summary: Summary, alerts_file: Path
) -> None:
    """Write the report of a finished run, in the site's language."""
    found = Findings(run, timeline, summary)
    words, levels = found.words, enumerate(found.site.levels, 1)
    with alerts_file.open(encoding="utf-8") as lines:
        alert_count = sum(1 for _ in lines)
        lines.seek(0)
        gravest = heapq.nlargest(MOST_ALERTS, map(json.loads, lines), key=_gravity)
    ledger, gap_mm = _ledger(found)
    helpers = (area, hours, millimetres, parse_time_s, per_cent, safety_factor, swatch)
    write_page(
        path,
        "replay/report.jinja",
        settings=found.site.settings,
        language=words.language,
        words=words,
        found=found,
        story=[_rain(found), _levels(found), _slopes(found)],
        reach=_reach(found),
        maps=_maps(found),
        chart=timeline_chart(found),
        manual_levels=[words.rank(rank) for rank, level in levels if level.manual],
        alerts=sorted(gravest, key=lambda alert: alert["sequence"]),
        alert_count=alert_count,
        alerts_file=alerts_file,
        unknown_colour=UNKNOWN_COLOUR,
        ledger=ledger,
        soil=soil_used(found.site),
        gap_mm=gap_mm,
        **{helper.__name__: helper for helper in helpers},
    )


def per_cent(share: float) -> str:
    """Write a share, never rounding a little into nothing or nearly all into all."""
    if 0 < share < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")


def area(area_m2: float) -> str:
    """Write an area in m², ha or km², by its size."""
    if area_m2 >= 1e7:
        return f"{area_m2 / 1e6:,.1f} km²"
    return f"{area_m2 / 1e4:,.1f} ha" if area_m2 >= 1e5 else f"{area_m2:,.0f} m²"


def safety_factor(fs: float | None) -> str:
    """Write a safety factor to two decimals, rounded down as in the alerts."""
    return "–" if fs is None else quantity("fs_min", fs)


def millimetres(mm: float) -> str:
    """Write an amount of rain, with decimals only below 10 mm."""
    return f"{mm:,.0f} mm" if mm >= 10 or not mm else f"{mm:.2g} mm"


def hours(seconds: float) -> str:
    """Write seconds as hours with no unit, never rounding a short time into none."""
    return "< 0.1" if 0 < seconds < 0.1 * HOUR_S else f"{seconds / HOUR_S:,.1f}"


def _rain(found: Findings) -> str:
    words, run, total_mm = found.words, found.run, found.summary["rain_mm"]
    told = words(
        "rain_fell" if total_mm else "no_rain",
        span=words.duration(run.state.time_s - run.start_s),
        total=millimetres(total_mm),
        peak=millimetres(found.timeline.peak_rain_1h_mm.max()),
    )
    blind_s = found.blind_s.max()
    return told + (words("but_missing", span=words.duration(blind_s)) if blind_s else "")


def _levels(found: Findings) -> str:
    words, worst = found.words, found.worst_first[0]
    told = words("none_rose")
    if found.ranks[worst]:
        at_top = int(np.count_nonzero(found.severities == TOP_SEVERITY))
        told = words(
            "zones_rose" if found.ranks.size > 1 else "lone_rose",
            count=found.zones_raised,
            total=found.ranks.size,
            top=words("top", count=at_top) if at_top else "",
            zone=words.zone(worst),
            level=words.rank(found.ranks[worst]),
            time=words.when(found.from_s[worst]),
        )
    if doubted := int(found.in_doubt.sum()):
        zones = words("many_zones" if doubted > 1 else "one_zone", count=doubted)
        told += words("but_unknown", count=zones)
    return told


def _slopes(found: Findings) -> str:
    summary = found.summary
    return found.words(
        "unstable" if summary["ever_unstable_area_m2"] else "stable",
        fs=safety_factor(summary["fs_min"]),
        area=area(summary["ever_unstable_area_m2"]),
        share=per_cent(summary["ever_unstable_fraction"]),
    )


def _reach(found: Findings) -> list[str]:
    """Tell of each level that can never come in some zones, or always stands in some."""
    site, words = found.site, found.words
    kinds = {"unreachable": site.level_reach.unreachable, "permanent": site.level_reach.permanent}
    return [
        words(
            kind,
            level=words.level(level, site.levels),
            zones=words.listing(
                [words.zone(site.zone_numbers[zone]) for zone in zones], len(zones)
            ),
        )
        for kind, levels_by_zone in kinds.items()
        for level, zones in zones_by_level(levels_by_zone).items()
    ]


def _maps(found: Findings) -> list[Markup]:
    words, extremes, model = found.words, found.run.extremes, found.run.engine.model
    maker = MapMaker(found.site)
    fs_classes = Classes.of(SCALES["fs"])
    depth_shares = Classes.of(SCALES["groundwater_ratio"], "{:.0%}".format)
    maps = [
        maker.cell_map(words("fs_map"), extremes.fs_min, fs_classes),
        maker.cell_map(words("water_map"), extremes.groundwater_ratio_max, depth_shares),
    ]
    if found.site.settings.zones:
        key = [*found.level_key(), *[(UNKNOWN_COLOUR, words.unknown)] * any(found.unknown)]
        fills = [(zone, *found.highest(zone)) for zone in found.worst_first]
        maps.insert(0, maker.zone_map(words("zone_map"), fills, key))
    if model.strengthened.any():
        raised = np.where(model.computed, model.strengthened, np.float16("nan"))
        classes = Classes([0.5], [BARE, _RAISED_COLOUR], [words("as_given"), words("raised")])
        maps.append(maker.cell_map(words("strengthened_map"), raised, classes))
    if len(maps) % 2:  # they stand two in a row
        maps.append(maker.cell_map(words("initial_map"), model.fs_initial, fs_classes))
    return maps


def _gravity(alert: Mapping[str, Any]) -> float:
    """Weigh a rise by its severity, with new faults above the mildest and all ends last."""
    if alert["kind"] != "level":
        return 0 if alert.get("resolved") else 1.5
    return float(alert["severity"]) if alert["rank"] > alert["previous_rank"] else 0


def _ledger(found: Findings) -> tuple[list[tuple[str, ...]], float]:
    """Return a row for each term of the water balance, and by how many mm it fails to close."""
    water_m3 = found.summary["water_m3"]
    mm_per_m3 = 1000 / (found.summary["cells"] * found.site.ground.grid.cell_area_m2)
    rain_m3, largest_m3 = water_m3["rain"], max(map(abs, water_m3.values())) or 1
    rows: list[tuple[str, ...]] = [
        (
            found.words(term),
            f"{m3:z,.0f}",
            f"{m3 * mm_per_m3:z,.1f}",
            f"{m3 / rain_m3:z.1%}" if rain_m3 else "–",
            share_bar(m3 / largest_m3),
        )
        for term, m3 in water_m3.items()
        if m3 or term != "held"
    ]
    return rows, abs(sum(water_m3.values()) - 2 * rain_m3) * mm_per_m3
