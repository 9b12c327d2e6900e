"""How things stand now: the zones worst first, each with its reason, and the data's health."""

import math
from collections import defaultdict
from typing import Any, cast

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.arrays import Bools
from warnsys.engine.advice import level_advice
from warnsys.engine.composer import fired_rules, silent_sensors, tidy
from warnsys.engine.core import Engine
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.rain.field import Quality
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.service.daemon import Daemon
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.stepping.stepper import Snapshot
from warnsys.service.store.alerts import AlertStore, Stop
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import ReadingLog
from warnsys.times import HOUR_S, format_time, parse_time_s
from warnsys.web.timeline.forecast import ForecastRun
from warnsys.web.timeline.series import worst_first

_OUTLOOK_KEYS = ("next_level", "next_level_in_s", "clears_in_s", "rain_margin_mm", "outlook_time")

Phrase = tuple[str, dict[str, str]]  # its name, and what fills its gaps


def present_state(
    daemon: Daemon, database: Database, snapshot: Snapshot | None, ahead: ForecastRun | None
) -> dict[str, Any]:
    """Describe the present. `database` is for reading, so that no step holds this up."""
    status_builder, links = daemon.status_builder, daemon.connections
    now_s, live = status_builder.clock.now_s(), status_builder.ingest.liveness()
    stale = snapshot is None or now_s > status_builder.valid_until_s(snapshot.state.time_s)
    stale = stale or bool(status_builder.health.failures)
    faults = [
        alert | {"unacknowledged": subject in status_builder.alerts.unanswered}
        for subject, alert in status_builder.alerts.open_faults().items()
    ]
    maintained = np.isin(
        status_builder.site.gauge_ids, list(status_builder.ingest.maintained_until_s)
    )
    out = live.silent | maintained
    overdue = _overdue(status_builder, ReadingLog(database), live, now_s) & ~out
    late = _late_zones(status_builder, overdue, out)
    newest_s = live.heard_s.max(where=~maintained, initial=-math.inf)
    if status_builder.site.settings.radar:
        newest_s = max(newest_s, StoredRadar(database, status_builder.site).newest_s)
    zone_info = status_builder.site.settings.zone_info
    zones = _zones(status_builder, snapshot, ahead, late, stale=stale) if snapshot else []
    store = AlertStore(database)
    starting = {"state": "starting", "status": status_builder.clock.status}
    return (status_builder.status(snapshot) if snapshot else starting) | {
        "now": format_time(now_s, zone_info),
        "newest_reading": format_time(newest_s, zone_info) if newest_s > 0 else None,
        "stale": stale,
        "problems": daemon.health_problems(),
        "fault_alerts": faults,
        "zones": [zone | _advice_and_start(status_builder, store, zone) for zone in zones],
        "gauges": _gauges(status_builder, snapshot, overdue),
        "sensors": status_builder.sensors(database),
        "brokers": [{"broker": one.broker.name, "connected": one.ready.is_set()} for one in links],
    }


def _overdue(
    status_builder: StatusBuilder, readings: ReadingLog, live: Liveness, now_s: float
) -> Bools:
    """Find the gauges that have missed a report, allowing for the delay that is their habit."""
    overdue = np.zeros_like(live.silent)
    for number, gauge in enumerate(status_builder.site.settings.gauges):
        due_s = now_s - PUNCTUAL_INTERVALS * gauge.interval
        if live.heard_s[number] < due_s and not (gauge.on_tip or live.silent[number]):
            last = readings.latest(gauge)
            overdue[number] = last is None or last.alive_s < due_s
    return overdue


def _late_zones(status_builder: StatusBuilder, overdue: Bools, out: Bools) -> Bools:
    """Find the zones that rest on an overdue gauge. One whose own are all out may rest on any."""
    own = status_builder.engine.mapper.zone_gauges
    return np.asarray((own @ overdue) | (~(own @ ~out) & overdue.any()))


def _gauges(
    status_builder: StatusBuilder, snapshot: Snapshot | None, overdue: Bools
) -> list[dict[str, Any]]:
    engine = status_builder.engine
    gauges = cast(list[dict[str, Any]], status_builder.gauges())
    field = snapshot.state.field if snapshot else engine.mapper.initial_state()
    steps_mm = engine.mapper.measured_steps_mm(field)
    for number, gauge in enumerate(gauges):
        gauge |= {"overdue": bool(overdue[number]), "rain_1h_mm": None}
        measured = np.isfinite(steps_mm[:, number])
        gauge["rain_1h_complete"] = bool(
            measured.all() and field.measured_share[:, number].min() == 1
        )
        if measured.any() and gauge["health"] in ("ok", "doubtful") and not overdue[number]:
            hours = measured.size * engine.step_s / HOUR_S  # not 1 if steps do not divide an hour
            gauge["rain_1h_mm"] = tidy(steps_mm[measured, number].sum() / hours)
    return gauges


def _zones(
    status_builder: StatusBuilder,
    snapshot: Snapshot,
    ahead: ForecastRun | None,
    late: Bools,
    *,
    stale: bool,
) -> list[dict[str, Any]]:
    zones = []
    for number, zone in enumerate(cast(list[dict[str, Any]], status_builder.zones(snapshot))):
        zone = _timed(status_builder, snapshot, number, zone, ahead) | {
            "gone": False,
            "lacks_rain": stale or _lacks_rain(status_builder.engine, snapshot, number, zone),
            "readings_late": bool(late[number]) and zone["provisional"],
            "released_without_proof": bool(snapshot.result.waived[number]),
            "rules": fired_rules(status_builder.engine, snapshot.result, number)
            if zone["rank"]
            else [],
        }
        zones.append(_as_stale(zone) if stale else _without_false_hope(zone))
    no_rain = {"readings_late": False, "released_without_proof": False, "rules": []}
    zones += (
        zone | no_rain | {"lacks_rain": False} for zone in status_builder.gone_zones(snapshot)
    )
    reasons = Reasons(status_builder, snapshot, stale=stale)
    return sorted((zone | {"reason": reasons.of(zone)} for zone in zones), key=worst_first)


def _advice_and_start(
    status_builder: StatusBuilder, store: AlertStore, zone: dict[str, Any]
) -> dict[str, Any]:
    """Say what to do in a zone that is not normal, and since when a raised level has stood."""
    site, level = status_builder.site, zone["level"]
    if level == NORMAL:
        return {"advice": None, "since": None}
    number, since = site.zone_numbers.get(zone["zone"]), None
    alert = status_builder.alerts.standing.get(f"zone:{zone['zone']}") if zone["rank"] else None
    while alert and alert["level"] == level:
        since = alert["time"]
        alert = store.find(alert["supersedes"]) if alert["previous"] == level else None
    advice = {language: level_advice(site, number, level, language) for language in LANGUAGES}
    return {"advice": advice, "since": since}


def _lacks_rain(engine: Engine, snapshot: Snapshot, number: int, zone: dict[str, Any]) -> bool:
    """Whether a zone is without rain data. A silent sensor also makes its `data` "none"."""
    if silent_sensors(engine, snapshot.state, number):
        return bool(snapshot.result.rain_quality[number] == Quality.NONE)
    return bool(zone["data"] == "none")


def _timed(
    status_builder: StatusBuilder,
    snapshot: Snapshot,
    number: int,
    zone: dict[str, Any],
    ahead: ForecastRun | None,
) -> dict[str, Any]:
    """Time the next level by the page's forecast, if that is newer than the daemon's outlook."""
    blind = zone["level"] == UNKNOWN or zone["data"] == "none"
    outlook_s = parse_time_s(zone["outlook_time"]) if "outlook_time" in zone else -math.inf
    if ahead is None or blind or outlook_s >= ahead.from_s:
        return zone
    higher = (
        level.name for level in status_builder.site.levels[zone["rank"] :] if level.zones[number]
    )
    leads_s = (
        ahead.zones.times_s[ahead.zones.ranks[:, number] > zone["rank"]] - snapshot.state.time_s
    )
    lead_s = round(max(leads_s[0], 0)) if leads_s.size else None
    return zone | {"next_level": next(higher, None), "next_level_in_s": lead_s}


def _without_outlook(zone: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in zone.items() if key not in (*_OUTLOOK_KEYS, "days_ahead")}


def _without_false_hope(zone: dict[str, Any]) -> dict[str, Any]:
    """Leave out what the outlook promises on evidence that is lacking. A coming rise stays."""
    if zone["readings_late"]:
        rises = zone.get("next_level_in_s") is not None
        kept = {key: zone[key] for key in ("next_level", "next_level_in_s") if rises}
        return _without_outlook(zone) | kept
    if "clears_in_s" in zone and zone["easing_waits_for"] not in (None, Lack.READINGS.word):
        return zone | {"clears_in_s": None}
    return zone


def _as_stale(zone: dict[str, Any]) -> dict[str, Any]:
    return _without_outlook(zone) | {
        "level": UNKNOWN if zone["level"] == NORMAL else zone["level"],
        "data": "none",
        "rain_source": "unknown",
        "easing_waits_for": Lack.RAIN_DATA.word if zone["rank"] else None,
        "awaiting_release": False,
    }


class Reasons:
    """Says why each zone is at its level, in sentences that claim no more than the gate knows.

    Each `zone` is as `/state` gives it, but for its reason.
    """

    def __init__(self, status_builder: StatusBuilder, snapshot: Snapshot, *, stale: bool) -> None:
        self._site, self._alerts = status_builder.site, status_builder.alerts
        self._engine, self._snapshot, self._stale = status_builder.engine, snapshot, stale
        self._stops: dict[str, list[Stop]] = defaultdict(list)
        for stop in status_builder.standing_stops:
            self._stops[stop.zone].append(stop)

    def of(self, zone: dict[str, Any]) -> dict[str, str]:
        """Return the reason in each language."""
        if zone["gone"]:
            before, after = self._who_raised(zone), [("gone", dict[str, str]())]
        else:
            before = [*self._of_data(zone), *self._who_raised(zone)]
            after = self._of_fall(zone) if zone["rank"] else self._of_unknown(zone)
        reason = {}
        for words in map(Words, LANGUAGES):
            parts = [self._say(words, *phrase) for phrase in before]
            parts += map(words.rule, zone["rules"])
            parts += (self._say(words, *phrase) for phrase in after)
            reason[words.language] = words.sentences(parts)
        return reason

    def _say(self, words: Words, name: str, values: dict[str, str]) -> str:
        if "level" in values:
            values = values | {"level": words.level(values["level"], self._site.levels)}
        return words.say(f"status.{name}", **values)

    def _of_data(self, zone: dict[str, Any]) -> list[Phrase]:
        if self._stale:
            return [("stale", {})]
        number, found = self._site.zone_numbers[zone["zone"]], list[Phrase]()
        silent = silent_sensors(self._engine, self._snapshot.state, number)
        if zone["lacks_rain"]:
            found.append(("no_data", {}))
        elif zone["readings_late"]:
            found.append(("late", {}))
        return found + [("sensor_silent", {"sensor": sensor}) for sensor in silent]

    def _who_raised(self, zone: dict[str, Any]) -> list[Phrase]:
        return [
            (
                "raised" if stop.level == zone["level"] else "raised_below",
                {"operator": stop.raised_by, "level": stop.level},
            )
            for stop in self._stops[zone["zone"]]
            if stop.raised_by
        ]

    def _of_unknown(self, zone: dict[str, Any]) -> list[Phrase]:
        if zone["released_without_proof"]:
            operator = self._alerts.standing.get(f"zone:{zone['zone']}", {}).get("operator")
            return [("waived", {"operator": operator}) if operator else ("waived_by_someone", {})]
        return [("unjudged", {})] if zone["level"] == UNKNOWN and zone["data"] != "none" else []

    def _of_fall(self, zone: dict[str, Any]) -> list[Phrase]:
        """Say what stands between a level and its fall."""
        stop = next((one for one in self._stops[zone["zone"]] if one.level == zone["level"]), None)
        ended, lack = self._has_ended(zone), zone["easing_waits_for"]
        found: list[Phrase] = []
        # A person raises a level for what no rule sees, so the rules say nothing of its end.
        if ended and not (stop and stop.raised_by):
            found.append(("ended", {}))
        elif lack and not ended and not self._stale:
            found.append((lack, {}))
        if stop and stop.inspected_by:
            found.append(("inspected", {"operator": stop.inspected_by}))
        elif zone["awaiting_release"] or (stop and ended):
            found.append(("awaiting", {}))
        elif not zone["rules"] and (ended or not lack):
            found.append(("holding", {}))
        return found

    def _has_ended(self, zone: dict[str, Any]) -> bool:
        """Whether the gate knows that the conditions of the zone's level are false.

        Every step waits a moment for its readings. That takes nothing from the steps before it,
        unless the readings are late or those steps were a gap.
        """
        state, number = self._snapshot.state, self._site.zone_numbers[zone["zone"]]
        if zone["data"] == "none" or state.levels.false_for_s[zone["rank"] - 1, number] < 0:
            return False
        if zone["easing_waits_for"] == "readings":
            return not (zone["readings_late"] or state.evidence.unknown_s[number])
        return zone["easing_waits_for"] is None
