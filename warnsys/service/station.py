"""The daemon without its threads and sockets: readings go in, and a tick brings it up to date."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from warnsys.alerts.faults import EVENTS, Fault
from warnsys.engine.announcer import Announcer
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.messages import Alert, Composer, Deed
from warnsys.engine.reports import zone_reports
from warnsys.engine.state import State, StepResult
from warnsys.service import origins
from warnsys.service.clock import Clock, DrillClock
from warnsys.service.desk import Desk
from warnsys.service.faults import SourceWatch
from warnsys.service.forecasts import ForecastDesk
from warnsys.service.intake import Intake, Message
from warnsys.service.keeper import Interrupted, Keeper, Progress, Watcher
from warnsys.service.last_known import write_last_known
from warnsys.service.late_storms import LateStorms
from warnsys.service.radar_folder import RadarFolder
from warnsys.service.stops import StopChanges, Stops
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.alerts import AlertBook, is_open
from warnsys.service.store.blackouts import Blackouts
from warnsys.service.store.database import Database, storage_trouble
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.history import HISTORY_S
from warnsys.service.store.outages import BRIEF_OUTAGE_S, Outages
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import ReadingLog
from warnsys.service.timekeeping import KeptClock
from warnsys.site.feed import RainFeed
from warnsys.site.schema.rain import STALE_INTERVALS
from warnsys.site.site import Site
from warnsys.times import HOUR_S, format_time, parse_time_s

log = logging.getLogger(__name__)

# A step that is still not done this long after it closed is a fault.
LATEST_STEP_S = 600
_STORAGE_WORDING = {"full": "storage", "damaged": "storage_damaged"}


@dataclass(frozen=True)
class View:
    """The last committed step. Nothing in it changes afterwards, so any thread may read it."""

    state: State
    result: StepResult
    forecast: Forecast | None
    zones: list[dict[str, Any]]


class Station:
    def __init__(
        self, site: Site, database: Database, clock: Clock, warm_up: RainFeed | None = None
    ) -> None:
        settings = site.settings
        clock = clock if isinstance(clock, DrillClock) else KeptClock(clock, database)
        self.site, self.database, self.clock = site, database, clock
        self.engine = Engine(site)
        origins.open_state(database, self.engine, clock, warm_up)
        self.id = f"{settings.name}-{database.get('id')}"
        self._alert_prefix = self.id + database.get("id_suffix", "")
        self.rain = StoredRain(database, settings.gauges, site.gauge_ids)
        self._forecasts = ForecastDesk(database, self.engine)
        self.intake = Intake(settings, database, self.rain, self._forecasts)
        self.radar = StoredRadar(database, site)
        self._radar_folder = RadarFolder(database, site, self.radar)
        self.keeper = Keeper(database, self.engine, self.rain, self.radar, self._forecasts)
        self.book = AlertBook(database)
        self.standing = self.book.standing()
        self.stops = Stops(database, self.engine)
        self.standing_stops = self.stops.all()
        self.deeds: dict[str, Deed] = {}  # by zone, until the step that carries them out
        self.maintained_until_s: dict[str, float] = {}  # by gauge
        self.desk = Desk(self)
        self.turn = threading.RLock()  # held by whoever computes a step or gives a command
        self.numbering = threading.RLock()  # held from numbering an alert until it is kept
        self.view: View | None = None
        self.watchers: list[Watcher] = []
        self.busy_s = time.monotonic()  # when it last got something done
        # Set from outside: since when each gauge's broker is out of reach, and dead channels.
        self.cut_off_s = np.full(len(site.gauge_ids), math.inf)
        self.dead_channels: list[str] = []
        self.broker_faults: list[str] = []
        # What is broken, as (fault, cause) by the work that ran into it.
        self.failures: dict[str, tuple[Fault, str]] = {}
        self.unstored: list[Alert] = []  # alerts about the store, while it cannot take them
        self._wording: dict[Fault, str] = {}  # of a failure, where its cause has words of its own
        self._pruned_s = self._noted_s = -math.inf
        self._late_storms = LateStorms(database, self.engine, self.rain)
        self._started_s, self._opened_at_s = clock.now_s(), self.keeper.time_s
        self._watch_sources()

    def accept(self, messages: Sequence[Message]) -> float | None:
        """Store messages. Returns the time from which they change the rain; None on failure."""
        try:
            changed_s = self.intake.accept(messages, self.keeper.time_s)
        except Exception as error:
            self._fail("readings", error)
            return None
        self.failures.pop("readings", None)
        return changed_s

    def tick(self) -> None:
        """Compute what is due and put the alerts in the outbox. A failure becomes a fault alert."""
        with self.turn:
            try:
                self.store_unstored()
                self._advance()
                if self._take_late_storms():
                    self._advance()
                self._prune()
                self.failures.pop("steps", None)
            except Interrupted:
                return
            except Exception as error:
                self._fail("steps", error)
            try:
                # Also while the steps fail, since their fault must be repeated.
                self.desk.do_rounds(self.clock.now_s())
            except Exception as error:
                self._fail("steps", error)
            self._announce_failures()
            self.busy_s = time.monotonic()

    def mind_lateness(self) -> bool:
        """Raise the fault of steps that are far behind, and go on with the repeats meanwhile.

        It is for another thread than the one that computes them, which may be stuck. Returns
        whether there may be something new to send.
        """
        if self.failures or not self.numbering.acquire(blocking=False):
            return False
        try:
            if not (affected := self._behind()):
                return False
            now_s = self.clock.now_s()
            if "fault:behind" not in self.open_faults():
                alert = self.composer().fault("behind", affected, None, now_s, now_s)
                with self.database.transaction():
                    self.book.add([alert])
                self.standing = self.standing | {"fault:behind": alert}
            self.desk.remind(now_s)
        except (sqlite3.DatabaseError, OSError) as error:
            self._fail("steps", error)
            self._announce_failures()
        finally:
            self.numbering.release()
        return True

    def liveness(self) -> Liveness:
        return self.rain.liveness(self.clock.now_s(), self._outages.since_s)

    def composer(self) -> Composer:
        """Only for use while holding `numbering`."""
        return Composer(self.site, self._alert_prefix, self.clock.status, self._last_sequence())

    def store_unstored(self) -> None:
        with self.numbering:
            if self.unstored:
                with self.database.transaction():
                    self.book.add(_first_sending(alert) for alert in self.unstored)
                self.unstored = []

    def open_faults(self) -> dict[str, Alert]:
        """The faults that stand, and the events that nobody has acknowledged, by subject."""
        return {
            subject: alert
            for subject, alert in self.standing.items()
            if alert["kind"] == "fault"
            and is_open(alert)
            and (alert["fault"] not in EVENTS or subject in self.desk.unanswered)
        }

    def note_what_stands(self) -> None:
        """Take note of alerts and stops that have been committed."""
        self.standing_stops, self._noted_s = self.stops.all(), self.clock.now_s()
        if not isinstance(self.clock, DrillClock):
            write_last_known(self.database, self.standing.values())

    def _watch_sources(self) -> None:
        settings, now_s = self.site.settings, self.clock.now_s()
        self._sources = SourceWatch(settings, self.radar, self.database.get("created_s"))
        away_s = now_s - settings.step - BRIEF_OUTAGE_S * self.clock.speed
        self._outages = Outages(
            self.database, settings.gauges, self.rain.liveness(now_s).heard_s, away_s
        )

    def _last_sequence(self) -> int:
        return int(self.unstored[-1]["sequence"] if self.unstored else self.book.last_sequence)

    def _advance(self) -> None:
        keeper = self.keeper
        if isinstance(self.clock, KeptClock) and self.clock.review(self.engine):
            self._take_up_new_time()
        now_s, told_s, before = self.clock.now_s(), keeper.time_s, self.view
        self._outages.update(self.cut_off_s.copy(), now_s)
        self._forecasts.check_file(now_s, told_s)
        self._radar_folder.check(now_s, told_s)
        self.maintained_until_s = Blackouts(self.database).maintained_until_s(now_s)
        composer, standing = self.composer(), dict(self.standing)
        quiet_until_s = self.database.get("quiet_until_s", -math.inf)
        announcer = Announcer(
            self.engine, composer, standing, quiet_until_s, max(told_s, quiet_until_s)
        )
        announcer.possible_told_s = self.database.get("possible_told_s", {})
        possible_told_s = dict(announcer.possible_told_s)
        # The newest step is no news while it waits for its readings, so they correct nothing.
        awaited = before is None or bool(before.result.evidence.awaited.any() or self.deeds)

        def watch(result: StepResult, state: State) -> None:
            is_old = result.time_s < told_s or (result.time_s == told_s and not awaited)
            announcer.see(result, state, correction=is_old)
            self._show_life()
            for watcher in self.watchers:
                watcher(result, state)

        progress = keeper.compute(now_s, self.liveness, watch)
        view = self._view_of(progress) if progress else before
        assert view is not None
        stops = self.stops.compare(view.state) if progress else StopChanges()
        with self.numbering:
            # The fault of lateness may have been raised meanwhile.
            self.store_unstored()
            composer.last_sequence = self._last_sequence()
            standing |= self.standing
            alerts = self._compose(announcer, composer, standing, view, stops)
            if progress or alerts:
                with self.database.transaction():
                    self._save(progress, alerts, stops)
                    if announcer.possible_told_s != possible_told_s:
                        self.database.put("possible_told_s", announcer.possible_told_s)
            if progress:
                keeper.adopt(progress)
                self.deeds = {}
            self.view, self.standing = view, standing
        if alerts or stops or (progress and abs(now_s - self._noted_s) >= LATEST_STEP_S):
            self.note_what_stands()
        for alert in alerts:
            facts = {key: alert.get(key) for key in ("id", "kind", "zone", "reason")}
            log.info(alert["text"]["en"]["headline"], extra=facts)

    def _take_up_new_time(self) -> None:
        """Read again all that is kept in memory and has a time in it."""
        self.rain.load()
        self.keeper.load()
        self._watch_sources()
        self.desk.muted_until_s = self.database.get("muted_until_s", {})
        self.standing = self.book.standing()
        self._pruned_s, self._started_s = -math.inf, self.clock.now_s()

    def _show_life(self) -> None:
        self.busy_s = time.monotonic()

    def _compose(
        self,
        announcer: Announcer,
        composer: Composer,
        standing: dict[str, Alert],
        view: View,
        stops: StopChanges,
    ) -> list[Alert]:
        """The alerts that are due. A hole or a jump comes first, as it explains the others."""
        sent_s, time_s = self.clock.now_s(), view.state.time_s
        alerts = []
        for event, affected in self.database.get("events", {}).items():
            alerts += announcer.event_alerts(event, affected, time_s, sent_s)
        deeds = self.stops.deeds() | self.deeds if view is not self.view else {}
        alerts += announcer.level_alerts(sent_s, deeds)
        for zone, inspector in {stop.zone: stop.inspected_by for stop in stops.covered}.items():
            if sum(s.zone == zone for s in stops.covered) == sum(
                s.zone == zone for s in self.stops.all()
            ):
                before, deed = standing[f"zone:{zone}"], Deed("release", inspector)
                alerts.append(composer.gone_zone_release(before, deed, sent_s))
                standing[f"zone:{zone}"] = alerts[-1]
        alerts += announcer.possible_level_alerts(sent_s)
        lapsed = list(dict.fromkeys(stop.zone for stop in stops.lapsed))
        alerts += announcer.event_alerts("inspection_lapsed", lapsed, time_s, sent_s)
        alerts += announcer.fault_alerts(self._faults(announcer, view, sent_s), time_s, sent_s)
        if causes := self.database.get("rebuilt_because"):
            alerts.append(composer.fault("state_rebuilt", causes, None, time_s, sent_s))
        return alerts

    def _save(self, progress: Progress | None, alerts: list[Alert], stops: StopChanges) -> None:
        """A change of level and its place in the outbox are stored together or not at all."""
        if progress:
            self.keeper.save(progress)
        self.book.add(alerts)
        self.database.put("rebuilt_because", [])
        self.database.put("events", {})
        self.database.put("revision", self.database.get("revision", 0) + 1)
        for alert in alerts:
            if alert["kind"] == "level" and alert["rank"] > alert["previous_rank"]:
                self._keep_rise(alert)
        if progress:
            self.stops.apply(stops, progress.state.time_s)

    def _take_late_storms(self) -> bool:
        """Stop the zones that a storm in readings beyond `late_window` should have stopped.

        A level that would have fallen by itself since is only told of. Returns whether any was.
        """
        time_s, site = self.keeper.time_s, self.site
        storms = self._late_storms.search(time_s, self.liveness(), self._show_life)
        if not self._late_storms.unsettled:
            return False
        possible, deeds = [], {}
        stopped = {stop[:2] for stop in self.standing_stops if not stop.inspected_by}
        with self.database.transaction():
            for storm in storms:
                zone, level = site.zones[storm.zone].id, site.levels[storm.rank - 1]
                release = self.book.last_release(zone)
                if (release and release[1] > storm.last_s) or (zone, level.name) in stopped:
                    continue
                if level.manual:
                    self.stops.begin(zone, level.name, time_s)
                    when = format_time(storm.first_s, site.settings.zone_info)
                    deeds[zone] = Deed("late_storm", None, when)
                else:
                    possible.append(zone)
            if possible := [zone for zone in dict.fromkeys(possible) if zone not in deeds]:
                self.database.put("events", {"level_possible": possible})
            self._late_storms.settle()
        self.deeds |= deeds
        return bool(deeds or possible)

    def _keep_rise(self, alert: Alert) -> None:
        """A rise serves its hold whatever comes late, unless it rested on assumed rain."""
        self.desk.unmute(alert["zone"])
        if alert["rules"] and (alert["release"] == "manual" or alert["data"] != "none"):
            time_s = parse_time_s(alert["time"])
            Agenda(self.database).direct(time_s, "latch", alert["zone"], alert["level"])

    def _view_of(self, progress: Progress) -> View:
        result = progress.result
        assert result is not None
        return View(progress.state, result, progress.forecast, zone_reports(self.engine, result))

    def _faults(self, announcer: Announcer, view: View, now_s: float) -> Mapping[Fault, list[str]]:
        gauges = self.site.settings.gauges
        # After its maintenance a gauge has its usual time to be heard.
        longest_s = max((STALE_INTERVALS * gauge.interval for gauge in gauges), default=0)
        maintained = Blackouts(self.database).maintained_until_s(now_s - longest_s)
        faults = self._sources.faults(
            announcer, view.result, view.state, self.liveness(), now_s, maintained
        )
        faults["channel"], faults["broker"] = self.dead_channels, self.broker_faults
        faults["clock_behind"] = self.clock.faults if isinstance(self.clock, KeptClock) else []
        behind = self._behind(view.state.time_s)
        faults["behind"] = behind and (announcer.affected("behind") or behind)
        # This very step is about to show that computing and storing work again.
        faults["model"] = faults["storage"] = []
        if failure := self.failures.get("readings"):
            del faults[failure[0]]
        return faults

    def _behind(self, time_s: float | None = None) -> list[str]:
        """The time of the last step, if the next is long overdue. A start may first catch up."""
        time_s = self.keeper.time_s if time_s is None else time_s
        overdue_s = self.clock.now_s() - max(time_s + self.engine.step_s, self._started_s)
        late = overdue_s > LATEST_STEP_S * self.clock.speed
        return [format_time(time_s, self.site.settings.zone_info)] if late else []

    def _fail(self, work: str, error: Exception) -> None:
        storing = isinstance(error, sqlite3.DatabaseError | OSError)
        fault: Fault = "storage" if storing else "model"
        if work not in self.failures:
            log.error("cannot go on", extra={"with": work}, exc_info=None if storing else error)
        if isinstance(error, sqlite3.DatabaseError | OSError):
            self._wording[fault] = _STORAGE_WORDING.get(storage_trouble(error), "storage_other")
        self.failures[work] = fault, str(error) if storing else type(error).__name__

    def _announce_failures(self) -> None:
        with self.numbering:
            for fault, cause in list(self.failures.values()):
                self._announce_unstored(fault, [cause])

    def _announce_unstored(self, fault: Fault, affected: list[str]) -> None:
        """Raise a fault from memory, or repeat it. It is recorded once that can be done."""
        now_s, before = self.clock.now_s(), self.standing.get(f"fault:{fault}")
        if before is None or before["resolved"]:
            wording = self._wording.get(fault)
            alert = self.composer().fault(fault, affected, None, now_s, now_s, wording)
            # Its number is free again after a crash, so its id needs more than that.
            alert["id"] += f"-{now_s:.0f}"
            self.unstored = [*self.unstored, alert]
            self.standing = self.standing | {f"fault:{fault}": alert}
            log.error(alert["text"]["en"]["headline"], extra={"reason": alert["reason"]})
            return
        every_s = self.site.settings.alerts.repeat_after * self.clock.speed
        repeat = math.floor((now_s - parse_time_s(before["sent"])) / every_s) if every_s else 0
        for number, alert in enumerate(self.unstored):
            if alert["id"] == before["id"] and repeat > alert.get("repeat", 0):
                again = alert | {"repeat": repeat, "escalated": True}
                self.unstored = [*self.unstored[:number], again, *self.unstored[number + 1 :]]

    def _prune(self) -> None:
        """Delete what is older than `keep`, but never much at once: the clock may be wrong."""
        now_s, service = self.clock.now_s(), self.site.settings.service
        if now_s - self._pruned_s < HOUR_S:
            return
        # The time up to which the service has been seen to run, hour by hour.
        most_s = self.database.get("pruned_at_s", self._opened_at_s) + 2 * max(
            HOUR_S, self.engine.step_s
        )
        time_s = min(self.keeper.time_s, most_s)
        with self.database.transaction():
            self.database.put("pruned_at_s", time_s)
            ReadingLog(self.database).prune(time_s - service.keep)
            self._outages.prune(time_s - service.keep)
            Blackouts(self.database).prune(time_s - service.keep)
            self.radar.prune(time_s - service.keep)
            Agenda(self.database).prune(time_s - service.keep)
            self._forecasts.prune(time_s - 2 * service.late_window)
            self.database.rows("DELETE FROM history WHERE time_s < ?", time_s - HISTORY_S)
            self.book.prune(time_s)
        self._pruned_s = now_s


def _first_sending(alert: Alert) -> Alert:
    return {key: value for key, value in alert.items() if key not in ("repeat", "escalated")}
