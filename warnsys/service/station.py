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

from warnsys.alerts.notices import Fault
from warnsys.engine.announcer import Announcer
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.messages import Alert, Composer
from warnsys.engine.reports import zone_reports
from warnsys.engine.state import State, StepResult
from warnsys.replay.feed import RainFeed
from warnsys.service import origins
from warnsys.service.clock import Clock
from warnsys.service.desk import Desk
from warnsys.service.faults import SourceWatch
from warnsys.service.forecasts import ForecastDesk
from warnsys.service.intake import Intake, Message
from warnsys.service.keeper import Interrupted, Keeper, Progress, Watcher
from warnsys.service.radar_folder import RadarFolder
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.alerts import AlertBook
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.history import HISTORY_S
from warnsys.service.store.outages import BRIEF_OUTAGE_S, Outages
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import ReadingLog
from warnsys.site.loading import Site
from warnsys.times import HOUR_S, parse_time_s

log = logging.getLogger(__name__)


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
        self.desk = Desk(self)
        self.turn = threading.RLock()  # held by whoever computes a step or numbers an alert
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
        self._pruned_s = -math.inf
        self._sources = SourceWatch(settings, self.radar, database.get("created_s"))
        now_s = clock.now_s()
        away_s = now_s - settings.step - BRIEF_OUTAGE_S * clock.speed
        self._outages = Outages(
            database, settings.gauges, self.rain.liveness(now_s).heard_s, away_s
        )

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
            now_s = self.clock.now_s()
            try:
                self.store_unstored()
                self._advance(now_s)
                self.desk.do_rounds(now_s)
                self._prune(now_s)
            except Interrupted:
                return
            except Exception as error:
                self._fail("steps", error)
            self._announce_failures(now_s)
            self.busy_s = time.monotonic()

    def liveness(self) -> Liveness:
        return self.rain.liveness(self.clock.now_s(), self._outages.since_s)

    def composer(self) -> Composer:
        """Only for use while holding `turn`."""
        last = self.unstored[-1]["sequence"] if self.unstored else self.book.last_sequence
        return Composer(self.site, self._alert_prefix, self.clock.status, last)

    def store_unstored(self) -> None:
        if self.unstored:
            with self.database.transaction():
                self.book.add(self.unstored)
            self.unstored = []

    def _advance(self, now_s: float) -> None:
        keeper, standing = self.keeper, dict(self.standing)
        keeper.mind_the_clock(now_s)
        self._outages.update(self.cut_off_s.copy(), now_s)
        self._forecasts.check_file(now_s, keeper.time_s)
        self._radar_folder.check(now_s, keeper.time_s)
        composer, told_s = self.composer(), keeper.time_s
        quiet_until_s = self.database.get("quiet_until_s", -math.inf)
        announcer = Announcer(
            self.engine, composer, standing, quiet_until_s, max(told_s, quiet_until_s)
        )

        def watch(result: StepResult, state: State) -> None:
            announcer.see(result, state, correction=result.time_s <= told_s)
            self.busy_s = time.monotonic()
            for watcher in self.watchers:
                watcher(result, state)

        progress = keeper.compute(now_s, self.liveness, watch)
        view = self._view_of(progress) if progress else self.view
        assert view is not None
        sent_s, time_s = self.clock.now_s(), view.state.time_s
        alerts = announcer.level_alerts(sent_s, self.book.inspectors() if progress else {})
        alerts += announcer.fault_alerts(self._faults(announcer, view, now_s), time_s, sent_s)
        if causes := self.database.get("rebuilt_because"):
            alerts.append(composer.fault("state_rebuilt", causes, None, time_s, sent_s))
        if progress or alerts:
            self._commit(progress, alerts)
        self.view, self.standing = view, standing
        self.failures.pop("steps", None)

    def _commit(self, progress: Progress | None, alerts: list[Alert]) -> None:
        """A change of level and its place in the outbox are stored together or not at all."""
        with self.database.transaction():
            if progress:
                self.keeper.save(progress)
            self.book.add(alerts)
            self.database.put("rebuilt_because", [])
            for alert in alerts:
                if alert["kind"] == "level" and alert["rank"] > alert["previous_rank"]:
                    self._keep_rise(alert)
        if progress:
            self.keeper.adopt(progress)
        for alert in alerts:
            facts = {key: alert.get(key) for key in ("id", "kind", "zone", "reason")}
            log.info(alert["text"]["en"]["headline"], extra=facts)

    def _keep_rise(self, alert: Alert) -> None:
        """A rise serves its hold whatever comes late, unless it rested on assumed rain."""
        self.desk.unmute(alert["zone"])
        manual = self.site.levels[alert["rank"] - 1].manual
        if alert["rules"] and (manual or alert["data"] != "none"):
            time_s = parse_time_s(alert["time"])
            Agenda(self.database).direct(time_s, "latch", alert["zone"], alert["level"])

    def _view_of(self, progress: Progress) -> View:
        result = progress.result
        assert result is not None
        return View(progress.state, result, progress.forecast, zone_reports(self.engine, result))

    def _faults(self, announcer: Announcer, view: View, now_s: float) -> Mapping[Fault, list[str]]:
        faults = self._sources.faults(announcer, view.result, view.state, self.liveness(), now_s)
        faults["channel"], faults["broker"] = self.dead_channels, self.broker_faults
        # This very step is about to show that computing and storing work again.
        faults["model"] = faults["storage"] = []
        if failure := self.failures.get("readings"):
            del faults[failure[0]]
        return faults

    def _fail(self, work: str, error: Exception) -> None:
        storing = isinstance(error, sqlite3.DatabaseError | OSError)
        fault: Fault = "storage" if storing else "model"
        if work not in self.failures:
            log.error("cannot go on", extra={"with": work}, exc_info=None if storing else error)
        self.failures[work] = fault, str(error) if storing else type(error).__name__

    def _announce_failures(self, now_s: float) -> None:
        """These alerts go out from memory, and enter the record as soon as it can be written."""
        for fault, cause in list(self.failures.values()):
            before = self.standing.get(f"fault:{fault}")
            if before is None or before["resolved"]:
                alert = self.composer().fault(fault, [cause], None, now_s, now_s)
                # Its number is free again after a crash, so its id needs more than that.
                alert["id"] += f"-{now_s:.0f}"
                self.unstored = [*self.unstored, alert]
                self.standing = self.standing | {f"fault:{fault}": alert}
                log.error(alert["text"]["en"]["headline"], extra={"reason": alert["reason"]})

    def _prune(self, now_s: float) -> None:
        if now_s - self._pruned_s < HOUR_S:
            return
        service, time_s = self.site.settings.service, self.keeper.time_s
        with self.database.transaction():
            ReadingLog(self.database).prune(time_s - service.keep)
            self._outages.prune(time_s - service.keep)
            self.radar.prune(time_s - service.keep)
            Agenda(self.database).prune(time_s - service.keep)
            self._forecasts.prune(time_s - 2 * service.late_window)
            self.database.rows("DELETE FROM history WHERE time_s < ?", time_s - HISTORY_S)
            self.book.prune(now_s)
        self._pruned_s = now_s
