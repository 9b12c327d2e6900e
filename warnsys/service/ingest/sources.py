"""Sources of readings, and `Ingest`, the one door by which their rain enters the store."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from warnsys.alerts.faults import Fault
from warnsys.engine.announcer import Announcer
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.service.clock import Clock
from warnsys.service.ingest.forecasts import ForecastStore
from warnsys.service.ingest.health import Health, SourceWatch
from warnsys.service.ingest.intake import Intake, Message
from warnsys.service.ingest.radar_folder import RadarFolder
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.outages import BRIEF_OUTAGE_S, Blackouts, Outages
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.sensor_log import SensorLog
from warnsys.site.schema.devices import STALE_INTERVALS

Job = Callable[[threading.Event], None]  # it runs until the event is set


class Source(Protocol):
    """Something that gets messages and hands them to `Ingest.accept`, as `MqttSource` does."""

    def jobs(self) -> list[Job]:
        """Return its work, each piece for a thread. Told to stop, it stores what it still has."""

    def wait_for_lull(self, stopping: threading.Event) -> None:
        """Hold a tick back, briefly, while a backlog is coming in."""

    def during_tick(self) -> AbstractContextManager[None]:
        """Tell `Health` which gauges it cannot hear, for the tick within."""

    def check_step(self, result: StepResult, state: State) -> None:
        """Raise `Interrupted` if a step rests on what is no longer true of its hearing."""

    def problems(self) -> list[str]:
        """Return why its readings cannot be trusted now."""


class Ingest:
    """Owns the stored rain: readings, radar, forecasts, and the times that were not heard."""

    def __init__(self, engine: Engine, database: Database, clock: Clock, health: Health) -> None:
        self.site = site = engine.site
        self.database, self.clock, self.health = database, clock, health
        self.rain = StoredRain(database, site.settings.gauges, site.gauge_ids)
        self.sensors = SensorLog(database)
        self.radar = StoredRadar(database, site)
        self.forecasts = ForecastStore(database, engine)
        self.intake = Intake(site.settings, database, self.rain, self.forecasts)
        self.maintained_until_s: dict[str, float] = {}  # by gauge
        self._radar_folder = RadarFolder(database, site, self.radar)
        self._accepting = threading.Lock()  # each source has its own thread
        self._watch_sources()

    def accept(self, messages: Sequence[Message]) -> float | None:
        """Store messages. Return the time from which they change the rain; None on failure."""
        try:
            with self._accepting:
                changed_s = self.intake.accept(messages, self.database.meta.time_s)
        except Exception as error:
            self.health.fail("readings", error)
            return None
        self.health.recover("readings")
        return changed_s

    def refresh(self, now_s: float, model_time_s: float) -> None:
        """Take in outages, maintenance, and new files of radar and forecasts."""
        self._outages.update(self.health.cut_off_s.copy(), now_s)
        self.forecasts.check_file(now_s, model_time_s)
        self._radar_folder.check(now_s, model_time_s)
        self.maintained_until_s = Blackouts(self.database).maintained_until_s(now_s)

    def reload(self) -> None:
        """Read the store again, after its times have been moved."""
        self.rain.load()
        self._watch_sources()

    def liveness(self) -> Liveness:
        """Return when each gauge was last heard, and whether it is silent now."""
        return self.rain.liveness(self.clock.now_s(), self._outages.since_s)

    def faults(
        self, announcer: Announcer, result: StepResult, state: State
    ) -> dict[Fault, list[str]]:
        """Return what each fault of the gauges and the radar affects, after this step."""
        now_s, settings = self.clock.now_s(), self.site.settings
        # After its maintenance a gauge has its usual time to be heard.
        longest_s = max((STALE_INTERVALS * g.interval for g in settings.gauges), default=0)
        grace_s = {one.id: one.stale_after_s + settings.step for one in settings.sensors}
        ends_s = Blackouts(self.database).maintained_until_s(
            now_s - max([longest_s, *grace_s.values()])
        )
        maintained = [one for one, s in ends_s.items() if now_s - s < grace_s.get(one, longest_s)]
        faults = self._watch.faults(announcer, result, state, self.liveness(), now_s, maintained)
        if not settings.forecast.service:  # else its polls report to `Health`
            faults["forecast_silent"] = []
        return faults

    def prune(self, time_s: float) -> None:
        """Delete what is older than `keep` at this time, within a transaction."""
        service, database = self.site.settings.service, self.database
        for table in (ReadingLog(database), Blackouts(database), self._outages, self.radar):
            table.prune(time_s - service.keep)
        self.forecasts.prune(time_s - 2 * self.site.settings.rewind_s)

    def _watch_sources(self) -> None:
        settings, now_s = self.site.settings, self.clock.now_s()
        self._watch = SourceWatch(settings, self.radar, self.database.meta.created_s)
        away_s = now_s - settings.step - BRIEF_OUTAGE_S * self.clock.speed
        heard_s = self.rain.liveness(now_s).heard_s
        self._outages = Outages(self.database, settings.gauges, heard_s, away_s)
