"""What the daemon says of the zones and of itself, on its topics and its page."""

import math
from functools import cached_property
from importlib.metadata import version
from typing import Literal, NotRequired, TypedDict, cast

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.faults import Fault
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.composer import stop_rank, tidy
from warnsys.engine.days_ahead import DayReport, DaysAhead
from warnsys.engine.outlook import Outlook
from warnsys.engine.reports import OutlookReport, ZoneReport, outlook_report
from warnsys.hazard.index import LANDSLIDE_CHANCE
from warnsys.messages.words import Words
from warnsys.rain.field import Quality
from warnsys.service.ingest.sources import Ingest
from warnsys.service.operations.alert_log import AlertLog, Reminders
from warnsys.service.stepping.recovery import soil_memory_s
from warnsys.service.stepping.stepper import Snapshot, Stepper
from warnsys.service.stepping.stops import Stops
from warnsys.service.store.alerts import Stop
from warnsys.service.store.database import Database
from warnsys.service.store.sensor_log import SensorLog
from warnsys.times import HOUR_S, format_time

# On a large site the outlook takes longer than the step, and the one before is given meanwhile.
OLDEST_OUTLOOK_S = HOUR_S // 2
OLDEST_DAYS_AHEAD_S = 3 * HOUR_S
LEAST_LEEWAY_S = 10
MOST_LEEWAY_S = 600
_DOUBTFUL = ("spike", "stuck", "glitch", "impossible", "unconfirmed")


class Dated(TypedDict):
    """The step that a payload is about, when it goes stale, and whether it is an exercise."""

    time: str
    valid_until: str
    status: str


class ZoneStatus(Dated, ZoneReport, OutlookReport):
    """The payload of a zone's retained topic."""

    zone_name: str | None
    provisional: bool
    alert: str | None
    unacknowledged: bool
    awaiting_release: bool
    muted_until: str | None
    outlook_time: NotRequired[str]
    forecast: NotRequired[Literal["series", "persistence"]]
    days_ahead: NotRequired[list[DayReport]]
    gone: NotRequired[bool]


class StopStatus(TypedDict):
    """A level that only a person can end. It is `gone` if the site has lost its zone."""

    zone: str
    zone_name: str | None
    level: str
    since: str
    raised_by: str | None
    inspected_by: str | None
    gone: bool


class TimedStatus(TypedDict, total=False):
    """What only a timed site says of itself."""

    hazard_low_until: str | None
    landslide_chance_24h: float | None


class ServiceStatus(Dated, TimedStatus):
    """The payload of the retained status topic, while the daemon runs."""

    state: Literal["online"]
    version: str
    faults: list[Fault]
    stops: list[StopStatus]
    soil_guess_until: str | None


class GaugeStatus(TypedDict):
    """How a gauge is doing, with the flag of its newest reading."""

    gauge: str
    health: str  # ok, doubtful, blocked, silent, unheard or maintenance
    maintenance_until: str | None
    heard: str | None
    flag: str | None
    problem: str | None


class SensorStatus(TypedDict):
    """How a sensor is doing, with its newest reading in its metric's unit."""

    sensor: str
    health: str  # ok, silent, unheard or maintenance
    maintenance_until: str | None
    heard: str | None
    metric: str
    value: float | None  # None unless it is ok
    problem: str | None


class StatusBuilder:
    """Builds the payloads of zones, gauges and the service, for any thread.

    It is also where the page finds the parts that it may read. `outlook` is set by whoever works
    it out.
    """

    def __init__(
        self, stepper: Stepper, stops: Stops, alerts: AlertLog, reminders: Reminders, ingest: Ingest
    ) -> None:
        self.stepper, self.alerts, self.ingest, self.health = stepper, alerts, ingest, ingest.health
        self.engine, self.site, self.clock = stepper.engine, ingest.site, ingest.clock
        self._stops, self._reminders, self._settings = stops, reminders, ingest.site.settings
        self.outlook: Outlook | None = None
        self.days_ahead: DaysAhead | None = None

    @property
    def standing_stops(self) -> list[Stop]:
        """The stops as they stood after the last tick."""
        return self._stops.standing

    def valid_until_s(self, time_s: float) -> float:
        """Return when a step goes stale: when the next is due, with leeway for computing it."""
        step_s = self._settings.step
        leeway_s = max(min(step_s, MOST_LEEWAY_S), LEAST_LEEWAY_S * self.clock.speed)
        return time_s + step_s + leeway_s

    def zones(self, snapshot: Snapshot) -> list[ZoneStatus]:
        """Build each zone's payload. While steps or readings fail, none says `normal`.

        Nor does one that rests on a new feed whose past is still on its way.
        """
        new_feeds = np.isin(self.site.gauge_ids, list(self.health.awaited_pasts))
        lacks_past = self.engine.mapper.zone_gauges @ new_feeds
        outlook, time_s = self.outlook, snapshot.state.time_s
        oldest_s = max(OLDEST_OUTLOOK_S, LEAST_LEEWAY_S * self.clock.speed)
        if outlook and not 0 <= time_s - outlook.time_s <= oldest_s:
            outlook = None
        common = self._dated(time_s)
        releasable = self.engine.rules.releasable(snapshot.state.levels)
        words, now_s, messages = Words(self._settings.language), self.clock.now_s(), []
        for number, (zone, report) in enumerate(zip(self.site.zones, snapshot.zones, strict=True)):
            if self.health.failures or (lacks_past[number] and not report["rank"]):
                level = UNKNOWN if report["level"] == NORMAL else report["level"]
                report = report | {"level": level, "data": "none", "rain_source": "unknown"}
                report["easing_waits_for"] = Lack.RAIN_DATA.word if report["rank"] else None
            alert = self.alerts.standing.get(f"zone:{zone.id}") if report["rank"] else None
            muted_until_s = self._reminders.muted_until_s.get(zone.id, 0)
            message = cast(ZoneStatus, {**common, **report})
            message |= {
                "zone_name": words.own(zone.names),
                "provisional": bool(snapshot.result.evidence.awaited[number])
                and not self.health.failures,
                "alert": alert["id"] if alert else None,
                "unacknowledged": f"zone:{zone.id}" in self.alerts.unanswered,
                "awaiting_release": bool(report["rank"] and releasable[report["rank"] - 1, number])
                and not self.health.failures,
                "muted_until": self._time(muted_until_s) if muted_until_s > now_s else None,
            }
            if outlook and (ahead := outlook_report(self.engine, outlook, number, report)):
                message = {**message, **ahead, "outlook_time": self._time(outlook.time_s)}
                message["forecast"] = "series" if snapshot.forecast else "persistence"
            days, is_judged = (
                self.days_ahead,
                report["level"] != UNKNOWN and report["data"] != "none",
            )
            is_recent = days and 0 <= time_s - days.time_s <= OLDEST_DAYS_AHEAD_S
            if days and is_recent and is_judged and days.present_ranks[number] == report["rank"]:
                message["days_ahead"] = days.report(self.engine, number)
            messages.append(message)
        return messages

    def stops(self) -> list[StopStatus]:
        """List every level that only a person can end."""
        return [
            {
                "zone": stop.zone,
                "zone_name": self.alerts.standing.get(f"zone:{stop.zone}", {}).get("zone_name"),
                "level": stop.level,
                "since": self._time(stop.since_s),
                "raised_by": stop.raised_by,
                "inspected_by": stop.inspected_by,
                "gone": stop.zone not in self.site.zone_numbers,
            }
            for stop in self.standing_stops
        ]

    def gone_zones(self, snapshot: Snapshot) -> list[ZoneStatus]:
        """Build the payloads of stopped zones that the site has lost, which keep their topics."""
        messages = []
        for zone, stop in self._stops.highest_gone(self.standing_stops).items():
            alert = self.alerts.standing.get(f"zone:{zone}", {})
            rank = stop_rank(self.site, *stop[:2])
            severity = (
                alert["severity"]
                if alert.get("level") == stop.level
                else math.ceil(3 * rank / len(self.site.levels))
            )
            metrics = dict.fromkeys(self.engine.reported)
            message = cast(ZoneStatus, {**self._dated(snapshot.state.time_s), **metrics})
            message |= {"zone": zone, "zone_name": alert.get("zone_name", zone)}
            message |= {"level": stop.level, "rank": rank, "severity": severity}
            message |= {"data": "none", "rain_source": "unknown", "computed_fraction": 0}
            message |= {"easing_waits_for": None, "provisional": False, "alert": alert.get("id")}
            message |= {"unacknowledged": f"zone:{zone}" in self.alerts.unanswered}
            messages.append(message | {"awaiting_release": True, "muted_until": None, "gone": True})
        return messages

    def status(self, snapshot: Snapshot) -> ServiceStatus:
        """Build the service's own payload, with its open faults and its stops."""
        time_s = snapshot.state.time_s
        first_s = min(self.stepper.first_data_s, time_s)
        guess_until_s = first_s + self._soil_memory_s
        faults = [alert["fault"] for alert in self.alerts.open_faults().values()]
        return {
            "state": "online",
            **self._dated(time_s),
            **self._timed(snapshot, first_s),
            "version": self._version,
            "faults": sorted(faults),
            "stops": self.stops(),
            "soil_guess_until": self._time(guess_until_s) if guess_until_s > time_s else None,
        }

    def _timed(self, snapshot: Snapshot, first_s: float) -> TimedStatus:
        status: TimedStatus = {}
        if timing := self.site.timing:
            low_until_s = first_s + timing.warm_up_s
            is_cold = low_until_s > snapshot.state.time_s and not self.stepper.hazard_water_kept
            status["hazard_low_until"] = self._time(low_until_s) if is_cold else None
        if row := self.engine.row.get(LANDSLIDE_CHANCE):
            # With rain missing anywhere, a low chance would be missing data shown as safety.
            known = (snapshot.result.rain.quality != Quality.NONE).all()
            chance = np.fmax.reduce(snapshot.result.metrics[row])
            status["landslide_chance_24h"] = tidy(chance) if known else None
        return status

    def gauges(self) -> list[GaugeStatus]:
        """Report each gauge's health now, in the site's order."""
        live = self.ingest.liveness()
        blocked = self.alerts.standing.get("fault:gauge_blocked", {}).get("affected", [])
        outlier = np.zeros(live.silent.size, np.bool_)
        if snapshot := self.stepper.snapshot:
            outlier = snapshot.result.outlier | snapshot.state.evidence.contradicted
        found: list[GaugeStatus] = []
        for number, gauge in enumerate(self._settings.gauges):
            heard_s, flag = live.heard_s[number], self.ingest.rain.flags.get(gauge.id)
            health = "doubtful" if outlier[number] or flag in _DOUBTFUL else "ok"
            health = "blocked" if gauge.id in blocked else health
            if live.silent[number]:
                health = "unheard" if np.isinf(heard_s) else "silent"
            until_s = self.ingest.maintained_until_s.get(gauge.id)
            found.append(
                {
                    "gauge": gauge.id,
                    "health": "maintenance" if until_s else health,
                    "maintenance_until": self._time(until_s) if until_s else None,
                    "heard": None if np.isinf(heard_s) else self._time(heard_s),
                    "flag": flag,
                    "problem": self.ingest.intake.problems.get(gauge.id),
                }
            )
        return found

    def sensors(self, database: Database) -> list[SensorStatus]:
        """Report each sensor's health now, in the site's order. `database` is for reading."""
        found: list[SensorStatus] = []
        for table, sensor in zip(self._settings.sensors, self.site.sensors, strict=False):
            last, health = SensorLog(database).last(table), "unheard"
            if last:
                age_s = self.clock.now_s() - last.time_s - last.delay_s
                health = "silent" if age_s > table.stale_after_s else "ok"
            until_s = self.ingest.maintained_until_s.get(table.id)
            value = tidy(float(table.to_metric(np.array(last.value)))) if last else None
            found.append(
                {
                    "sensor": table.id,
                    "health": "maintenance" if until_s else health,
                    "maintenance_until": self._time(until_s) if until_s else None,
                    "heard": self._time(last.time_s) if last else None,
                    "metric": sensor.metrics[0],
                    "value": value if health == "ok" and not until_s else None,
                    "problem": self.ingest.intake.problems.get(table.id),
                }
            )
        return found

    def _dated(self, time_s: float) -> Dated:
        valid_until = self._time(self.valid_until_s(time_s))
        status = self.clock.status
        return {"time": self._time(time_s), "valid_until": valid_until, "status": status}

    def _time(self, time_s: float) -> str:
        return format_time(time_s, self._settings.zone_info)

    @cached_property
    def _soil_memory_s(self) -> float:
        return soil_memory_s(self.engine)

    @cached_property
    def _version(self) -> str:
        return version("warnsys")
