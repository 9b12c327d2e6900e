"""How things stand now: the zones worst first, each with its reason, and the data's health."""

import math
from typing import Any

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.alerts.wording import LANGUAGES, Words
from warnsys.engine.messages import fired_rules, tidy
from warnsys.service.daemon import Daemon
from warnsys.service.station import Station, View
from warnsys.service.store.alerts import is_open
from warnsys.times import HOUR_S, format_time, parse_time_s
from warnsys.web.ahead import Ahead

_OUTLOOK_KEYS = ("next_level", "next_level_in_s", "clears_in_s", "rain_margin_mm")
_PHRASES = {
    "awaiting": (
        "The conditions have ended. It needs an inspection",
        "基準を下回りました。点検が必要です",
    ),
    "holding": (
        "The conditions have ended. The level is held for a time",
        "基準を下回りました。一定時間は段階を維持します",
    ),
    "no_data": ("No rain data", "雨量データがありません"),
    "stale": ("The model is not up to date", "計算が最新ではありません"),
    "unjudged": (
        "It has no computed slope, or no level applies",
        "計算対象の斜面、または適用する段階がありません",
    ),
}


def present_state(daemon: Daemon, view: View | None, ahead: Ahead | None) -> dict[str, Any]:
    station, bulletins, links = daemon.station, daemon.bulletins, daemon.links
    now_s = station.clock.now_s()
    stale = view is None or now_s > bulletins.valid_until_s(view.state.time_s)
    stale = stale or bool(station.failures)
    faults = [
        alert | {"unacknowledged": subject in station.desk.unanswered}
        for subject, alert in station.standing.items()
        if alert["kind"] == "fault" and is_open(alert)
    ]
    zones = [
        _explained(station, view, number, _timed(station, view, number, zone, ahead), stale=stale)
        for number, zone in enumerate(bulletins.zones(view) if view else [])
        if view
    ]
    starting = {"state": "starting", "status": station.clock.status}
    return (bulletins.status(view) if view else starting) | {
        "now": format_time(now_s, station.site.settings.zone_info),
        "stale": stale,
        "problems": daemon.health_problems(),
        "fault_alerts": faults,
        "zones": sorted(zones, key=worst_first),
        "gauges": _gauges(daemon, view),
        "brokers": [{"broker": one.broker.name, "connected": one.ready.is_set()} for one in links],
    }


def _gauges(daemon: Daemon, view: View | None) -> list[dict[str, Any]]:
    engine, gauges = daemon.station.engine, daemon.bulletins.gauges()
    step_mm = engine.mapper.last_hour_means(view.state.field) if view else None
    for number, gauge in enumerate(gauges):
        gauge["rain_1h_mm"] = None
        if step_mm is not None and gauge["health"] in ("ok", "doubtful"):
            gauge["rain_1h_mm"] = tidy(step_mm[number] * HOUR_S / engine.step_s)
    return gauges


def worst_first(zone: dict[str, Any]) -> tuple[float, ...]:
    """Unknown comes before normal. Among equals, the one that is nearest to its next level."""
    margin_mm = next(iter(zone.get("rain_margin_mm", {}).values()), None)
    nearness = (zone.get("next_level_in_s"), margin_mm)
    return (
        -zone["severity"],
        zone["level"] != UNKNOWN,
        *(math.inf if value is None else value for value in nearness),
    )


def _timed(
    station: Station, view: View, number: int, zone: dict[str, Any], ahead: Ahead | None
) -> dict[str, Any]:
    """The daemon's outlook waits for its margins, so the page's own forecast may be the newer."""
    blind = zone["level"] == UNKNOWN or zone["data"] == "none"
    outlook_s = parse_time_s(zone["outlook_time"]) if "outlook_time" in zone else -math.inf
    if ahead is None or blind or outlook_s >= ahead.from_s:
        return zone
    higher = (level.name for level in station.site.levels[zone["rank"] :] if level.zones[number])
    leads_s = ahead.zones.times_s[ahead.zones.ranks[:, number] > zone["rank"]] - view.state.time_s
    lead_s = round(max(leads_s[0], 0)) if leads_s.size else None
    return zone | {"next_level": next(higher, None), "next_level_in_s": lead_s}


def _explained(
    station: Station, view: View, number: int, zone: dict[str, Any], *, stale: bool
) -> dict[str, Any]:
    if stale:
        zone = {key: value for key, value in zone.items() if key not in _OUTLOOK_KEYS}
        zone |= {"level": UNKNOWN if zone["level"] == NORMAL else zone["level"], "data": "none"}
    rules = fired_rules(station.engine, view.result, number) if zone["rank"] else []
    phrase = None
    if zone["data"] == "none":
        phrase = "stale" if stale else "no_data"
    elif zone["level"] == UNKNOWN:
        phrase = "unjudged"
    elif zone["rank"] and not rules:
        phrase = "awaiting" if zone["awaiting_release"] else "holding"
    reason = {}
    for words in map(Words, LANGUAGES):
        parts = [words.pick(_PHRASES[phrase])] if phrase else []
        reason[words.language] = words.sentences(parts + [words.rule(rule) for rule in rules])
    return zone | {"rules": rules, "reason": reason}
