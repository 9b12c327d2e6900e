"""The report's tables: zones, alerts, the water ledger and the inputs."""

import heapq
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from warnsys.alerts.palette import UNKNOWN_COLOUR
from warnsys.engine.messages import Alert
from warnsys.rain.field import Quality
from warnsys.replay.report.charts import share_bar
from warnsys.replay.report.findings import Findings, badge
from warnsys.replay.report.page import facts, note, section, table, tag
from warnsys.replay.report.phrases import area, per_cent, safety_factor
from warnsys.times import HOUR_S, parse_time_s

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


def checksums(heading: str, inputs: Iterable[Mapping[str, str]]) -> Markup:
    rows = ((_name(one["file"]), tag("code", one["sha256"])) for one in inputs)
    return table([heading, "SHA-256"], rows)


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
