"""The keys of an alert, and the evidence of a zone's change of level that fills them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

from warnsys.alerts.faults import Fault
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.hazard.index import RETURN_PERIOD
from warnsys.rain.evidence import RainSource
from warnsys.rain.field import Quality
from warnsys.site.site import Site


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
    recorded_s: float = math.inf  # the time since the site's first reading of rain
    awaited: bool = False  # a gauge has yet to report the last steps, which count as dry till then

    @classmethod
    def at(
        cls, engine: Engine, result: StepResult, state: State, zone: int, correction: bool
    ) -> "Change":
        """Gather a zone's level and its evidence from a step, and the state that this left."""
        rank, rarity_row = int(result.ranks[zone]), engine.row.get(RETURN_PERIOD)
        rain_mm = _rain_mm(engine, result, state, zone)
        # A zone whose rules need no rain is not degraded by a gap, and yet its totals are.
        has_gap = rain_mm is not None and bool(state.field.gap_matters_s[zone])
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
            rain_quality=Quality(max(result.rain_quality[zone], has_gap)),
            silent_sensors=silent_sensors(engine, state, zone),
            rain_mm=rain_mm,
            awaited=bool(result.evidence.awaited[zone]),
        )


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


def _rain_mm(
    engine: Engine, result: StepResult, state: State, zone: int
) -> tuple[float, float] | None:
    hour_mm, day_mm = (
        float(result.metrics[engine.row[f"rain_{s}_mm"], zone]) for s in ("1h", "24h")
    )
    arriving = state.field.started[0] and engine.mapper.covered(state.field.blind_s == 0)[zone]
    known = arriving and not result.evidence.unknown[zone]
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
