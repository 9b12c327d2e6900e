"""Alerts as they are published: their keys and their numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

from warnsys.alerts.faults import ABOUT_ZONES, Fault
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.engine.wording import ZoneWording
from warnsys.hazard.index import RETURN_PERIOD
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.rain.evidence import RainSource
from warnsys.rain.field import Quality
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.site.site import Site
from warnsys.times import format_time, parse_time_s


class Condition(TypedDict):
    """A metric's value beside the threshold that it has reached, both in the metric's unit."""

    metric: str
    value: float | None
    threshold: float


class FiredRule(TypedDict):
    """A rule whose conditions all hold, now or at the time that it looks ahead to."""

    expected_in_s: int
    conditions: list[Condition]


class ClusterReport(TypedDict):
    """A patch of unstable ground. `lon` and `lat` are None on a grid with no CRS."""

    x: float
    y: float
    lon: float | None
    lat: float | None
    area_m2: float | None
    fs_min: float | None


class Alert(TypedDict, total=False):
    """An alert as it is stored and published. Its `kind` decides which keys it has."""

    # Every alert has these.
    id: str
    sequence: int
    kind: Literal["level", "fault", "heartbeat"]
    status: str
    site: str
    time: str
    sent: str
    reason: str
    text: dict[str, dict[str, str]]  # by language: headline, reason, advice and sms
    link: str  # to its zone on the page, or to the page; only with `service.public_url`
    # A level or a fault: the alert before it on the same subject.
    supersedes: str | None
    supersedes_sent: str | None
    # A level.
    zone: str
    zone_name: str | None
    level: str
    previous: str
    rank: int
    severity: int
    previous_rank: int
    correction: bool
    data: str
    rain_source: str
    release: Literal["manual", "auto"]
    operator: str | None
    rules: list[FiredRule]
    clusters: list[ClusterReport]
    return_period_years: float  # only on a timed site
    # A fault.
    fault: Fault
    affected: list[str]
    resolved: bool
    # A repeat of either.
    repeat: int
    escalated: bool


class Action(NamedTuple):
    """What was done about a zone's level, outside the rules."""

    kind: Literal["raise", "release", "release_without_proof", "late_storm"]
    operator: str | None = None
    note: str = ""  # of a late storm, its time

    @property
    def raises(self) -> bool:
        """Whether it puts the level up, and is no release."""
        return self.kind in ("raise", "late_storm")


@dataclass(frozen=True)
class Change:
    """A zone's arrival at a level, with the evidence as it stood at that step."""

    zone: int
    rank: int
    time_s: float
    quality: Quality
    rules: list[FiredRule]
    clusters: list[ClusterReport]
    correction: bool = False
    source: RainSource = RainSource.MEASURED
    manual: bool = False  # only a person can end it
    unjudged: bool = False
    unproven: bool = False  # it is at no level, and not known to be normal
    return_period_years: float | None = None
    rain_quality: Quality | None = None  # if it is not `quality`, which counts the sensors too
    silent_sensors: Sequence[str] = ()
    rain_mm: tuple[float, float] | None = None  # in the last hour and day; None if it is assumed

    @classmethod
    def at(
        cls, engine: Engine, result: StepResult, state: State, zone: int, correction: bool
    ) -> "Change":
        """Gather a zone's level and its evidence from a step, and the state that this left."""
        rank, rarity_row = int(result.ranks[zone]), engine.row.get(RETURN_PERIOD)
        return cls(
            zone,
            rank,
            result.time_s,
            Quality(result.rain.quality[zone]),
            fired_rules(engine, result, zone),
            _clusters(engine.site, state, zone) if rank else [],
            correction,
            RainSource(result.evidence.source[zone]),
            bool(rank and engine.rules.needs_inspection(state.levels)[rank - 1, zone]),
            bool(engine.unjudged[zone]),
            return_period_years=tidy(result.metrics[rarity_row, zone]) if rarity_row else None,
            rain_quality=Quality(result.rain_quality[zone]),
            silent_sensors=silent_sensors(engine, state, zone),
            rain_mm=_rain_mm(engine, result, zone),
        )


class Composer:
    """Numbers and words the alerts of one site, in order."""

    def __init__(self, site: Site, id_prefix: str, status: str, last_sequence: int = 0) -> None:
        self._site = site
        self._id_prefix = id_prefix
        self._status = status
        self.last_sequence = last_sequence

    def level(
        self, change: Change, before: Alert | None, sent_s: float, action: Action | None = None
    ) -> Alert:
        """Compose the alert of a zone's change of level. `before` is its last alert, if any."""
        site = self._site
        zone = site.zones[change.zone]
        calm = UNKNOWN if change.unproven or change.unjudged else NORMAL
        facts: Alert = {
            "zone": zone.id,
            "zone_name": Words(site.settings.language).own(zone.names),
            "level": site.levels[change.rank - 1].name if change.rank else calm,
            "previous": before["level"] if before else "normal",
            "rank": change.rank,
            "severity": site.severity(change.zone, change.rank),
            "previous_rank": standing_rank(site, before),
            **_superseding(before),
            "correction": change.correction,
            "data": change.quality.word,
            "rain_source": change.source.word,
            "release": "manual" if change.manual else "auto",
            "operator": action.operator if action else None,
            "rules": change.rules,
            "clusters": change.clusters,
        }
        if change.return_period_years is not None:
            facts["return_period_years"] = change.return_period_years
        retracted = before is not None and change.time_s <= parse_time_s(before["time"])
        # A punctual reading also changes steps that were computed while it was not due yet.
        longest_s = max([site.settings.step, *(one.interval for one in site.settings.devices)])
        overdue = change.correction and sent_s - change.time_s > PUNCTUAL_INTERVALS * longest_s

        def text(words: Words) -> dict[str, str]:
            wording = ZoneWording(site, words, facts, self._status, sent_s)
            return wording.of_change(change, action, retracted=retracted, overdue=overdue)

        return self._alert("level", self._status, change.time_s, sent_s, facts, text)

    def gone_zone_release(
        self, zone: str, level: str, before: Alert | None, action: Action, sent_s: float
    ) -> Alert:
        """Compose the end of a stop whose zone the site no longer has.

        Nothing is known of that place, so its level is `unknown`.
        """
        name, rank = before["zone_name"] if before else zone, stop_rank(self._site, zone, level)
        facts: Alert = {"zone": zone, "zone_name": name, **_superseding(before)}
        facts |= {"level": UNKNOWN, "previous": level, "previous_rank": rank}
        facts |= {"rank": 0, "severity": 0, "correction": False, "data": Quality.NONE.word}
        facts |= {
            "rain_source": RainSource.UNKNOWN.word,
            "release": "auto",
            "operator": action.operator,
        }
        facts |= {"rules": [], "clusters": []}

        def text(words: Words) -> dict[str, str]:
            return ZoneWording(self._site, words, facts, self._status, sent_s).of_gone_zone(action)

        return self._alert("level", self._status, sent_s, sent_s, facts, text)

    def fault(
        self,
        fault: Fault,
        affected: Sequence[str],
        before: Alert | None,
        time_s: float,
        sent_s: float,
        wording: str | None = None,
    ) -> Alert:
        """Compose the alert of a fault or, with nothing affected, that it is over.

        `wording` names a notice to use in place of the fault's own.
        """
        facts: Alert = {"fault": fault, "affected": list(affected), "resolved": not affected}

        def text(words: Words) -> dict[str, str]:
            names = affected
            if fault in ABOUT_ZONES:
                zones = {zone.id: words.own(zone.names) for zone in self._site.zones}
                names = [zones.get(zone) or zone for zone in affected]
            return words.notice(wording or fault, names, resolved=not affected, status=self._status)

        return self._alert(
            "fault", self._status, time_s, sent_s, facts | _superseding(before), text
        )

    def heartbeat(self, sent_s: float) -> Alert:
        """Compose a test message.

        It has no zone and no level, so that no receiver can take it for a warning.
        """
        return self._alert(
            "heartbeat",
            "test",
            sent_s,
            sent_s,
            {},
            lambda w: w.notice("heartbeat", [], status="test"),
        )

    def _alert(
        self,
        kind: Literal["level", "fault", "heartbeat"],
        status: str,
        time_s: float,
        sent_s: float,
        facts: Alert,
        text_in: Callable[[Words], dict[str, str]],
    ) -> Alert:
        settings = self._site.settings
        self.last_sequence += 1
        text = {language: text_in(Words(language)) for language in LANGUAGES}
        if link := settings.service.link(facts.get("zone")):
            facts = facts | {"link": link}
        return {
            "id": f"{self._id_prefix}-{self.last_sequence}",
            "sequence": self.last_sequence,
            "kind": kind,
            "status": status,
            "site": settings.name,
            "time": format_time(time_s, settings.zone_info),
            "sent": format_time(sent_s, settings.zone_info),
            "reason": text[settings.language]["reason"],
            **facts,
            "text": text,
        }


def standing_rank(site: Site, alert: Alert | None) -> int:
    """Return the rank of a zone's last alert among today's levels, which may have been renamed."""
    if alert is None or not alert["rank"]:
        return 0
    if alert.get("release") == "manual":
        return stop_rank(site, alert["zone"], alert["level"])
    ranks = {level.name: rank for rank, level in enumerate(site.levels, 1)}
    return int(ranks.get(alert["level"], min(alert["rank"], len(ranks))))


def stop_rank(site: Site, zone: str, level: str) -> int:
    """Return the rank at which a manual stop stands today.

    If no level has its name any more, that is the zone's highest manual level, or else its highest.
    """
    number = site.zone_numbers.get(zone)

    def likeness(rank: int) -> tuple[int, ...]:
        one = site.levels[rank - 1]
        return one.name == level, number is not None and bool(one.zones[number]), one.manual, rank

    return max(range(1, len(site.levels) + 1), key=likeness)


def fired_rules(engine: Engine, result: StepResult, zone: int) -> list[FiredRule]:
    """Return the rules of a zone's present level that hold, soonest first, with their numbers."""
    rules, verdict, found = engine.rules, result.verdict, list[FiredRule]()
    for number, entry in enumerate(rules.entries):
        lead_s = float(verdict.lead_s[number, zone])
        if rules.entry_level[number] == result.ranks[zone] - 1 and lead_s < math.inf:
            values = verdict.metrics_at[lead_s][:, zone]
            conditions: list[Condition] = [
                {
                    "metric": condition.metric,
                    "value": tidy(values[engine.row[condition.metric]]),
                    "threshold": condition.threshold,
                }
                for condition in entry.conditions
            ]
            found.append({"expected_in_s": round(lead_s), "conditions": conditions})
    return sorted(found, key=lambda rule: rule["expected_in_s"])


def silent_sensors(engine: Engine, state: State, zone: int) -> list[str]:
    """Name the silent sensors that a zone's rules look at."""
    if not (engine.sensors and state.sensors):
        return []
    silent = state.sensors.silent & engine.sensors.ruled[:, zone]
    return [engine.site.sensors[number].id for number in silent.nonzero()[0]]


def tidy(value: float) -> float | None:
    """Round to seven digits for JSON, with None for the NaN and infinity that it lacks."""
    return float(f"{value:.7g}") if math.isfinite(value) else None


def _rain_mm(engine: Engine, result: StepResult, zone: int) -> tuple[float, float] | None:
    hour_mm, day_mm = (
        float(result.metrics[engine.row[f"rain_{s}_mm"], zone]) for s in ("1h", "24h")
    )
    known = result.rain_quality[zone] != Quality.NONE and not result.evidence.unknown[zone]
    return (hour_mm, day_mm) if known and math.isfinite(hour_mm + day_mm) else None


def _clusters(site: Site, state: State, zone: int) -> list[ClusterReport]:
    found: list[ClusterReport] = []
    for cluster in site.slope_metrics.clusters(state.water, zone):
        lon = lat = None
        if site.to_lon_lat:
            lon, lat = (round(d, 6) for d in site.to_lon_lat.transform(cluster.x_m, cluster.y_m))
        x_m, y_m = round(cluster.x_m, 1), round(cluster.y_m, 1)
        area_m2, fs_min = tidy(cluster.area_m2), tidy(cluster.fs_min)
        found.append(ClusterReport(x=x_m, y=y_m, lon=lon, lat=lat, area_m2=area_m2, fs_min=fs_min))
    return found


def _superseding(before: Alert | None) -> Alert:
    return {
        "supersedes": before["id"] if before else None,
        "supersedes_sent": before["sent"] if before else None,
    }
