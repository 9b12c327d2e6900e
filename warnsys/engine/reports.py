"""How each zone stands after a step, as JSON can hold it."""

import math
from typing import TypedDict, cast

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.rules import UNKNOWN
from warnsys.engine.composer import tidy
from warnsys.engine.core import Engine
from warnsys.engine.outlook import Outlook
from warnsys.engine.state import StepResult
from warnsys.rain.evidence import RainSource
from warnsys.rain.field import Quality
from warnsys.times import format_duration


class ZoneReport(TypedDict):
    """A zone after a step.

    It also has a number or None under each name in `Engine.reported`, but for others' sensors.
    """

    zone: str
    level: str
    rank: int
    severity: int
    data: str
    rain_source: str
    easing_waits_for: str | None
    computed_fraction: float | None


class OutlookReport(TypedDict, total=False):
    """What lies ahead of a zone. None means "not within reach"."""

    next_level: str | None
    next_level_in_s: int | None
    clears_in_s: int | None
    rain_margin_mm: dict[str, float | None]  # by duration, such as "1h"


def zone_reports(engine: Engine, result: StepResult) -> list[ZoneReport]:
    """Report each zone's level, data and metrics, in the site's order."""
    site = engine.site
    values = result.metrics[[engine.row[name] for name in engine.reported]].T.tolist()
    reports = [
        {
            "zone": zone.id,
            "level": level,
            "rank": int(result.ranks[number]),
            "severity": site.severity(number, int(result.ranks[number])),
            "data": Quality(result.rain.quality[number]).word,
            "rain_source": RainSource(result.evidence.source[number]).word,
            "easing_waits_for": Lack(result.lacks[number]).word,
            "computed_fraction": tidy(site.slope_metrics.computed_fraction[number]),
            **dict(zip(engine.reported, map(tidy, values[number]), strict=True)),
        }
        for number, (zone, level) in enumerate(
            zip(site.zones, engine.level_words(result), strict=True)
        )
    ]
    for name, zones in site.sensor_zones.items():
        for number in (~zones).nonzero()[0]:
            del reports[number][name]
    return cast(list[ZoneReport], reports)


def outlook_report(
    engine: Engine, outlook: Outlook, zone: int, report: ZoneReport
) -> OutlookReport:
    """Report when a zone will rise or clear, and how much more rain it can take.

    None would mean "not within reach", so a zone that cannot be judged gets no keys at all.
    """
    if (
        report["level"] == UNKNOWN
        or report["data"] == "none"
        or outlook.ranks[zone] != report["rank"]
    ):
        return {}
    next_rank = outlook.next_ranks[zone]
    margins_mm = {
        format_duration(span_s): tidy(by_zone[zone])
        for span_s, by_zone in outlook.margins_mm.items()
    }
    ahead: OutlookReport = {
        "next_level": engine.rules.names[next_rank] if next_rank else None,
        "next_level_in_s": _seconds(outlook.next_level_in_s[zone]),
        "clears_in_s": _seconds(outlook.clears_in_s[zone]),
    }
    if margins_mm:
        ahead["rain_margin_mm"] = margins_mm
    return ahead


def _seconds(value: float) -> int | None:
    return round(value) if math.isfinite(value) else None
