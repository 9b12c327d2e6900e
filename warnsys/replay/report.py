"""report.html. `page`, `charts`, `maps` and `rasters` serve other reports too."""

import heapq
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.engine.composer import Alert
from warnsys.rain.field import Quality
from warnsys.replay.findings import Findings, area, badge, per_cent, safety_factor
from warnsys.replay.run import Run
from warnsys.replay.summary import TOP_SEVERITY, Timeline
from warnsys.replay.timeline_chart import course_section
from warnsys.report.charts import share_bar
from warnsys.report.maps import BARE, Classes, MapMaker
from warnsys.report.page import (
    checksums,
    facts,
    note,
    section,
    side_by_side,
    table,
    tag,
    tiles,
    write_page,
)
from warnsys.report.palette import SCALES, UNKNOWN_COLOUR
from warnsys.times import HOUR_S, parse_time_s

_RAISED_COLOUR = "#9a6fc4"


def write_report(
    path: Path, run: Run, timeline: Timeline, summary: dict[str, Any], alerts_file: Path
) -> None:
    found = Findings(run, timeline, summary)
    words, settings = found.words, found.site.settings
    start, end = words.when(run.start_s), words.when(run.state.time_s)
    period = words("period", start=start, end=end, zone=settings.zone_info)
    sections = [
        story_section(found),
        trust_section(found),
        _maps_section(found),
        course_section(found),
        zones_section(found),
        alerts_section(found, alerts_file),
        ledger_section(found),
        inputs_section(found),
    ]
    write_page(path, words.language, words("title", site=settings.name), period, sections)


def _maps_section(found: Findings) -> Markup:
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
    return section(words("maps"), side_by_side(*maps))


def story_section(found: Findings) -> Markup:
    words, summary = found.words, found.summary
    sentences = (_rain(found), _levels(found), _slopes(found))
    figures = [
        (words("total_rain"), _mm(summary["rain_mm"])),
        (words("peak_rain"), _mm(found.timeline.peak_rain_1h_mm.max())),
        (words("fs_min"), safety_factor(summary["fs_min"])),
        (words("ever_unstable"), area(summary["ever_unstable_area_m2"])),
        (words("zones_raised"), f"{np.count_nonzero(found.ranks):,} / {found.ranks.size:,}"),
    ]
    # Not `sentences`, which would put a capital on a user's name.
    lines = (
        tag("p", sentence + words.say("format.stop").strip(), class_="lead")
        for sentence in sentences
    )
    return section(words("happened"), *lines, tiles(figures))


def trust_section(found: Findings) -> Markup:
    words, summary, blind_s = found.words, found.summary, found.blind_s.max()
    shares = {
        "not_computed": 1 - summary["computed_cells"] / summary["cells"],
        "strengthened_share": summary["strengthened_fraction"],
    }
    rows = [(words("missing"), words.duration(blind_s) if blind_s else words("nothing"))]
    rows += [(words(key), per_cent(v) if v else words("nothing")) for key, v in shares.items()]
    if found.run.engine.rules.look_ahead_s:
        rows.append((words("forecast"), words("perfect" if found.run.forecast else "persistence")))
    parts = [facts(rows)]
    if summary["warnings"]:
        parts += [note(words("in_english"))] if words("in_english") else []
        items = (tag("li", warning) for warning in summary["warnings"])
        parts.append(tag("ul", *items, class_="warnings", lang="en"))
    return section(words("trust"), *parts, note(words("caveat")))


def _rain(found: Findings) -> str:
    words, run, total_mm = found.words, found.run, found.summary["rain_mm"]
    told = words(
        "rain_fell" if total_mm else "no_rain",
        span=words.duration(run.state.time_s - run.start_s),
        total=_mm(total_mm),
        peak=_mm(found.timeline.peak_rain_1h_mm.max()),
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
            count=int(np.count_nonzero(found.ranks)),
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


def _mm(mm: float) -> str:
    return f"{mm:,.0f} mm" if mm >= 10 or not mm else f"{mm:.2g} mm"


MOST_ALERTS = 200
_NOT_KNOWN = "–"


def zones_section(found: Findings) -> Markup:
    words = found.words
    columns = ("zone", "highest", "from", "hours_there", "at_end", "fs_min", "most_unstable")
    header = [words(column) for column in (*columns, "hours_missing", "computed")]
    rows = (_zone_row(found, zone) for zone in found.worst_first)
    manual = [words.rank(rank) for rank, level in enumerate(found.site.levels, 1) if level.manual]
    remark = note(words("manual", levels=words.listing(manual))) if manual else None
    return section(words("zones"), table(header, rows, numeric={3, 5, 6, 7, 8}), remark)


def alerts_section(found: Findings, alerts_file: Path) -> Markup:
    words = found.words
    with alerts_file.open(encoding="utf-8") as lines:
        count = sum(1 for _ in lines)
        lines.seek(0)
        gravest = heapq.nlargest(MOST_ALERTS, map(json.loads, lines), key=_gravity)
    heading = words("alerts", count=count)
    if not count:
        return section(heading, tag("p", words("no_alerts")))
    header = [words(column) for column in ("time", "zone", "change", "reason")]
    rows = (_alert_row(found, alert) for alert in sorted(gravest, key=lambda a: a["sequence"]))
    remark = words("gravest", count=MOST_ALERTS, file=alerts_file.name)
    return section(heading, note(remark) if count > MOST_ALERTS else None, table(header, rows))


def ledger_section(found: Findings) -> Markup:
    words, water_m3 = found.words, found.summary["water_m3"]
    mm_per_m3 = 1000 / (found.summary["cells"] * found.site.ground.grid.cell_area_m2)
    rain_m3, largest_m3 = water_m3["rain"], max(map(abs, water_m3.values())) or 1
    rows = [
        (
            words(term),
            f"{m3:z,.0f}",
            f"{m3 * mm_per_m3:z,.1f}",
            f"{m3 / rain_m3:z.1%}" if rain_m3 else _NOT_KNOWN,
            share_bar(m3 / largest_m3),
        )
        for term, m3 in water_m3.items()
        if m3 or term != "held"
    ]
    gap_mm = abs(sum(water_m3.values()) - 2 * rain_m3) * mm_per_m3
    return section(
        words("ledger"),
        table([words("term"), "m³", "mm", words("of_rain"), ""], rows, numeric={1, 2, 3}),
        note(words("closure", gap=f"{gap_mm:.3f}" if gap_mm >= 0.001 else "< 0.001")),
        note(words("assumed")) if found.blind_s.any() else None,
    )


def inputs_section(found: Findings) -> Markup:
    words, summary, grid = found.words, found.summary, found.site.ground.grid
    cells = words(
        "cells", cells=summary["cells"], x=f"{grid.cell_x_m:.3g}", y=f"{grid.cell_y_m:.3g}"
    )
    step = words.duration(found.run.engine.step_s)
    rows = [
        (words("version"), f"warnsys {summary['version']}"),
        (words("grid"), cells + (f" ({grid.crs.name})" if grid.crs else "")),
        (words("steps"), words("steps_of", count=summary["steps"], span=step)),
    ]
    notes = (tag("p", line, class_="note", lang="en") for line in summary["notes"])
    return section(
        words("inputs"), facts(rows), checksums(words("file"), summary["inputs"]), *notes
    )


def _zone_row(found: Findings, zone: int) -> Sequence[object]:
    words, timeline, rank = found.words, found.timeline, found.ranks[zone]
    figures = found.summary["zones"][found.site.zones[zone].id]
    blind_at_end = timeline.last_quality[zone] == Quality.NONE or found.run.engine.unjudged[zone]
    computed = figures["fs_min"] is not None
    return (
        _name(words.zone(zone)),
        badge(*found.highest(zone)),
        tag("span", words.when(found.from_s[zone]), class_="whole") if rank else "",
        _hours(timeline.seconds_at_rank[rank, zone]) if rank else "",
        badge(*found.look(zone, timeline.last_ranks[zone], blind_at_end)),
        safety_factor(figures["fs_min"]) if computed else _NOT_KNOWN,
        area(figures["unstable_area_m2"]) if computed else _NOT_KNOWN,
        _hours(found.blind_s[zone]),
        per_cent(round(found.site.slope_metrics.computed_fraction[zone], 6)),
    )


def _alert_row(found: Findings, alert: Alert) -> Sequence[object]:
    words = found.words
    time = tag("span", words.when(parse_time_s(alert["time"])), class_="whole")
    reason = tag("span", alert["reason"], class_="reason")
    if alert["kind"] != "level":
        return time, "", badge(UNKNOWN_COLOUR, alert["text"][words.language]["headline"]), reason
    zone = found.site.zone_numbers[alert["zone"]]
    before, after = words.rank(alert["previous_rank"]), badge(*found.look(zone, alert["rank"]))
    return time, _name(words.zone(zone)), tag("span", before, " → ", after, class_="whole"), reason


def _gravity(alert: Mapping[str, Any]) -> float:
    """Rises by their severity, with new faults above the mildest. All that ends comes last."""
    if alert["kind"] != "level":
        return 0 if alert.get("resolved") else 1.5
    return float(alert["severity"]) if alert["rank"] > alert["previous_rank"] else 0


def _name(name: str) -> Markup:
    return tag("span", name, class_="name")


def _hours(seconds: float) -> str:
    return "< 0.1" if 0 < seconds < 0.1 * HOUR_S else f"{seconds / HOUR_S:,.1f}"
