"""The daemon without its threads and sockets: readings go in, and a tick brings it up to date."""

import logging
import math
import sqlite3

from warnsys.alerts.faults import Fault
from warnsys.engine.announcer import Announcer
from warnsys.engine.composer import Alert, Composer
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.service.clock import Clock, DrillClock
from warnsys.service.ingest.health import Health, Interrupted
from warnsys.service.ingest.sources import Ingest
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.operations.alert_log import AlertLog, Reminders
from warnsys.service.operations.operators import Operators
from warnsys.service.stepping import recovery
from warnsys.service.stepping.last_known import write_last_known
from warnsys.service.stepping.missed_storms import MissedStorms
from warnsys.service.stepping.stepper import PendingSteps, Snapshot, Stepper
from warnsys.service.stepping.stops import StopChanges, Stops
from warnsys.service.stepping.timekeeping import KeptClock
from warnsys.service.store.database import Database
from warnsys.service.store.history import HISTORY_S, prune_history
from warnsys.service.store.recompute import DirectiveLog
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.times import HOUR_S, format_time, parse_time_s

log = logging.getLogger(__name__)

# A step that is still not done this long after it closed is a fault.
LATEST_STEP_S = 600
NOTE_EVERY_S = 600  # the last known levels, if nothing changes


class Runtime:
    """Wires the service's parts together, and commits each step with its alerts."""

    def __init__(
        self, site: Site, database: Database, clock: Clock, warm_up: RainFeed | None = None
    ) -> None:
        clock = clock if isinstance(clock, DrillClock) else KeptClock(clock, database)
        self.site, self.database, self.clock = site, database, clock
        self.engine = engine = Engine(site)
        recovery.open_state(database, engine, clock, warm_up)
        self.health = Health(len(site.gauge_ids))
        self.ingest = Ingest(engine, database, clock, self.health)
        self.stepper = Stepper(engine, self.ingest)
        self.stops = Stops(database, engine)
        self.alerts = AlertLog(site, database, clock)
        self.reminders = Reminders(engine, self.alerts, self.ingest)
        parts = self.stepper, self.stops, self.alerts, self.reminders
        self.operators = Operators(*parts, self.health, self.tick)
        self.status_builder = StatusBuilder(*parts, self.ingest)
        self._missed_storms = MissedStorms(database, engine, self.ingest.rain)
        self._pruned_s = self._noted_s = -math.inf
        self._noted_sequence = 0
        self._started_s, self._opened_at_s = clock.now_s(), self.stepper.time_s

    def tick(self) -> None:
        """Compute what is due and put the alerts in the outbox. A failure becomes a fault alert."""
        with self.stepper.step_lock:
            try:
                self._advance()
                time_s, live = self.stepper.time_s, self.ingest.liveness()
                storms = self._missed_storms.search(time_s, live, self.health.show_life)
                if self._missed_storms.act_on(storms, self.stops, time_s):
                    self._advance()
                self._prune()
                self.health.recover("steps")
            except Interrupted:
                return
            except Exception as error:
                self.health.fail("steps", error)
            try:
                # Also while the steps fail, since their fault must be repeated.
                self.reminders.send_due()
            except Exception as error:
                self.health.fail("steps", error)
            self._announce_failures()
            self.health.show_life()

    def check_lateness(self) -> bool:
        """Raise the fault of steps that are far behind, and go on with the repeats meanwhile.

        It is for another thread than the one that computes them, which may be stuck. Returns
        whether there may be something new to send.
        """
        alerts = self.alerts
        if self.health.failures or not alerts.lock.acquire(blocking=False):
            return False
        try:
            if not (affected := self._behind(self.stepper.time_s)):
                return False
            if "fault:behind" not in alerts.open_faults():
                now_s = self.clock.now_s()
                alerts.record([alerts.composer().fault("behind", affected, None, now_s, now_s)])
            self.reminders.send_due()
        except (sqlite3.DatabaseError, OSError) as error:
            self.health.fail("steps", error)
            self._announce_failures()
        finally:
            alerts.lock.release()
        return True

    def _advance(self) -> None:
        stepper, meta = self.stepper, self.database.meta
        self.alerts.store_unstored()
        if isinstance(self.clock, KeptClock) and self.clock.review(self.engine):
            self._take_up_new_time()
        now_s, told_s, before = self.clock.now_s(), stepper.time_s, stepper.snapshot
        self.ingest.refresh(now_s, told_s)
        composer, standing = self.alerts.composer(), dict(self.alerts.standing)
        quiet_s, possible_told_s = meta.quiet_until_s, meta.possible_told_s
        announcer = Announcer(self.engine, composer, standing, quiet_s, max(told_s, quiet_s))
        announcer.possible_told_s = dict(possible_told_s)
        # The newest step is no news while it waits for its readings, so they correct nothing.
        awaited = before is None or bool(before.result.evidence.awaited.any() or self.stops.actions)

        def watch(result: StepResult, state: State) -> None:
            is_old = result.time_s < told_s or (result.time_s == told_s and not awaited)
            announcer.see(result, state, correction=is_old)
            self.health.show_life()

        fetched = [feed for feed, done in self.health.awaited_pasts.copy().items() if done]
        steps = stepper.advance_or_rewind(now_s, watch, announcer.news_s)
        snapshot = stepper.snapshot_of(steps) if steps else before
        assert snapshot is not None
        stops = self.stops.compare(snapshot.state) if steps else StopChanges()
        first_data_s = min(stepper.first_data_s, steps.first_data_s if steps else math.inf)
        with self.alerts.lock:
            # A fault or a heartbeat may have gone out meanwhile.
            self.alerts.store_unstored()
            composer.last_sequence = self.alerts.last_sequence
            standing |= self.alerts.standing
            alerts = self._compose(announcer, composer, snapshot, stops, first_data_s)
            if steps or alerts:
                with self.database.transaction():
                    self._save(steps, alerts, stops)
                    if announcer.possible_told_s != possible_told_s:
                        meta.possible_told_s = announcer.possible_told_s
            self.alerts.stand(alerts)
            if steps:
                stepper.adopt(steps, snapshot)
                self.stops.carried_out()
        for feed in fetched:
            del self.health.awaited_pasts[feed]
        self._note_what_stands(stepped=bool(steps))
        for alert in alerts:
            facts = {key: alert.get(key) for key in ("id", "kind", "zone", "reason")}
            log.info(alert["text"]["en"]["headline"], extra=facts)

    def _take_up_new_time(self) -> None:
        """Read again all that is kept in memory and has a time in it."""
        self.ingest.reload()
        self.stepper.load()
        self.alerts.reload()
        self.reminders.reload()
        self._pruned_s, self._started_s = -math.inf, self.clock.now_s()

    def _compose(
        self,
        announcer: Announcer,
        composer: Composer,
        snapshot: Snapshot,
        stops: StopChanges,
        first_data_s: float,
    ) -> list[Alert]:
        """Return the alerts that are due. A hole or a jump comes first, as it explains others."""
        sent_s, time_s, alerts = self.clock.now_s(), snapshot.state.time_s, []
        for event, affected in self.database.meta.events.items():
            alerts += announcer.event_alerts(event, affected, time_s, sent_s)
        stepped = snapshot is not self.stepper.snapshot
        actions = self.stops.actions_due() if stepped else {}
        alerts += announcer.level_alerts(sent_s, first_data_s, actions)
        for stop, action in self.stops.freed(stops):
            before = self.alerts.standing.get(f"zone:{stop.zone}")
            alerts.append(composer.gone_zone_end(stop.zone, stop.level, before, action, sent_s))
        for last in self.stops.without_zone_or_stop(self.alerts.standing.values()):
            alerts.append(composer.gone_zone_end(last["zone"], last["level"], last, None, sent_s))
        alerts += announcer.possible_level_alerts(sent_s)
        lapsed = list(dict.fromkeys(stop.zone for stop in stops.lapsed))
        alerts += announcer.event_alerts("inspection_lapsed", lapsed, time_s, sent_s)
        alerts += announcer.fault_alerts(self._faults(announcer, snapshot), time_s, sent_s)
        causes = self.database.meta.rebuilt_because
        return alerts + announcer.event_alerts("state_rebuilt", causes, time_s, sent_s)

    def _faults(self, announcer: Announcer, snapshot: Snapshot) -> dict[Fault, list[str]]:
        faults = (
            self.ingest.faults(announcer, snapshot.result, snapshot.state) | self.health.reported
        )
        faults["clock_behind"] = self.clock.faults if isinstance(self.clock, KeptClock) else []
        behind = self._behind(snapshot.state.time_s)
        faults["behind"] = behind and (announcer.affected("behind") or behind)
        # This very step is about to show that computing and storing work again.
        faults["model"] = faults["storage"] = []
        if failure := self.health.failures.get("readings"):
            del faults[failure.fault]
        return faults

    def _behind(self, time_s: float) -> list[str]:
        """Return the time of the last step, if the next is long overdue. A start may catch up."""
        overdue_s = self.clock.now_s() - max(time_s + self.engine.step_s, self._started_s)
        late = overdue_s > LATEST_STEP_S * self.clock.speed
        return [format_time(time_s, self.site.settings.zone_info)] if late else []

    def _save(self, steps: PendingSteps | None, alerts: list[Alert], stops: StopChanges) -> None:
        """Store a change of level and its place in the outbox together, or not at all."""
        meta = self.database.meta
        if steps:
            self.stepper.save(steps)
        self.alerts.store.add(alerts)
        meta.rebuilt_because, meta.events, meta.revision = [], {}, meta.revision + 1
        for alert in alerts:
            if alert["kind"] == "level" and alert["rank"] > alert["previous_rank"]:
                self._keep_rise(alert)
        if steps:
            self.stops.apply(stops, steps.state.time_s)

    def _keep_rise(self, alert: Alert) -> None:
        """Have a rise serve its hold whatever comes late, unless it rested on assumed rain."""
        self.reminders.mute(alert["zone"], None)
        if alert["rules"] and (alert["release"] == "manual" or alert["data"] != "none"):
            time_s = parse_time_s(alert["time"])
            DirectiveLog(self.database).direct(time_s, "latch", alert["zone"], alert["level"])

    def _note_what_stands(self, *, stepped: bool) -> None:
        """Publish the committed stops to other threads, and to the file beside the store."""
        now_s, sequence = self.clock.now_s(), self.alerts.last_sequence
        is_due = stepped and abs(now_s - self._noted_s) >= NOTE_EVERY_S
        if self.stops.refresh() or is_due or sequence != self._noted_sequence:
            self._noted_s, self._noted_sequence = now_s, sequence
            if not isinstance(self.clock, DrillClock):
                write_last_known(self.database, self.alerts.standing.values())

    def _announce_failures(self) -> None:
        for failure in list(self.health.failures.values()):
            self.alerts.announce_failure(failure)

    def _prune(self) -> None:
        """Delete what is older than `keep`, but never much at once: the clock may be wrong."""
        now_s, meta = self.clock.now_s(), self.database.meta
        if now_s - self._pruned_s < HOUR_S:
            return
        most_s = (meta.pruned_at_s or self._opened_at_s) + 2 * max(HOUR_S, self.engine.step_s)
        with self.database.transaction():
            meta.pruned_at_s = time_s = min(self.stepper.time_s, most_s)
            self.ingest.prune(time_s)
            DirectiveLog(self.database).prune(time_s - self.site.settings.service.keep)
            prune_history(self.database, time_s - HISTORY_S)
            self.alerts.store.prune(time_s)
        self._pruned_s = now_s
