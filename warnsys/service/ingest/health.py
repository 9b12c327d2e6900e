"""What is wrong with the service, and with its sources of rain."""

import logging
import math
import sqlite3
import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from warnsys.alerts.faults import Fault
from warnsys.arrays import Floats
from warnsys.engine.announcer import Announcer
from warnsys.engine.state import State, StepResult
from warnsys.service.store.database import storage_trouble
from warnsys.service.store.gauge_rain import Liveness
from warnsys.service.store.radar import StoredRadar
from warnsys.site.schema.devices import STALE_INTERVALS
from warnsys.site.schema.settings import Settings

log = logging.getLogger(__name__)

_STORAGE_WORDING = {"full": "storage", "damaged": "storage_damaged"}


class Interrupted(Exception):
    """A tick is given up, as the daemon is stopping or was paused. It has committed nothing."""


class Failure(NamedTuple):
    """Why some work fails. `wording` names a notice to use in place of the fault's own."""

    fault: Fault
    cause: str
    wording: str | None = None


class Health:
    """What the parts of the service have reported about themselves. Any thread may read it."""

    def __init__(self, n_gauges: int) -> None:
        self.failures: dict[str, Failure] = {}  # by the work that ran into it
        self.reported: dict[Fault, list[str]] = {"channel": [], "broker": []}
        self.cut_off_s = np.full(n_gauges, math.inf)  # since when each gauge cannot be heard
        # New feeds whose past the model lacks, and whether it has been fetched by now.
        self.awaited_pasts: dict[str, bool] = {}
        self.busy_s = time.monotonic()  # when it last got something done

    def fail(self, work: str, error: Exception) -> None:
        """Note that some work has failed, and log that once."""
        failure = Failure("model", type(error).__name__)
        if isinstance(error, sqlite3.DatabaseError | OSError):
            wording = _STORAGE_WORDING.get(storage_trouble(error), "storage_other")
            failure = Failure("storage", str(error), wording)
        if work not in self.failures:
            trace = error if failure.fault == "model" else None
            log.error("cannot go on", extra={"with": work}, exc_info=trace)
        self.failures[work] = failure

    def recover(self, work: str) -> None:
        """Note that some work has succeeded."""
        self.failures.pop(work, None)

    def report(self, fault: Fault, affected: list[str]) -> None:
        """Say what a fault outside the steps affects now. The next tick announces it."""
        self.reported[fault] = affected

    def report_unheard(self, since_s: Floats) -> None:
        """Say since when each gauge could not be heard, with inf for one that can."""
        self.cut_off_s[:] = since_s

    def show_life(self) -> None:
        """Note that work goes on, for the watchdog."""
        self.busy_s = time.monotonic()


class SourceWatch:
    """Finds the faults of gauges, sensors and radar.

    After a first start, at `created_s`, each source has its usual time to be heard.
    """

    def __init__(self, settings: Settings, radar: StoredRadar, created_s: float) -> None:
        self._settings, self._radar, self._created_s = settings, radar, created_s
        self._grace_s = np.array(
            [min(g.stale_after_s, STALE_INTERVALS * g.interval) for g in settings.gauges] or [0]
        )

    def faults(
        self,
        announcer: Announcer,
        result: StepResult,
        state: State,
        live: Liveness,
        now_s: float,
        maintained: Collection[str],
    ) -> dict[Fault, list[str]]:
        """Return what each fault affects. For a gauge in maintenance, none begins or ends."""
        settings, age_s = self._settings, now_s - self._created_s
        awaited = np.isinf(live.heard_s) & (age_s <= self._grace_s)
        overdue = live.silent & ~awaited & bool(settings.gauges)
        faults = announcer.rain_faults(result, state, overdue)
        # A step has to close before a sensor's first reading counts.
        new = {one.id for one in settings.sensors if age_s <= one.stale_after_s + settings.step}
        faults["sensor_silent"] = [one for one in faults["sensor_silent"] if one not in new]
        for fault in ("gauge_silent", "gauge_blocked", "sensor_silent") if maintained else ():
            kept = {*announcer.affected(fault)} & {*maintained} | {*faults[fault]} - {*maintained}
            faults[fault] = [one.id for one in settings.devices if one.id in kept]
        # A counter's first reading is only its baseline, and then a step has yet to be filled.
        filling_s = 2 * (self._grace_s.min() + settings.step) if settings.gauges else 0
        filling = not state.field.heard.any() and age_s <= filling_s
        waiting, late = bool(awaited.any() or filling), bool(overdue.any())
        faults["radar_silent"] = []
        if settings.radar and self._radar.frontier_s(now_s) == math.inf:
            if self._radar.newest_s > 0 or age_s > settings.radar.stale_after:
                faults["radar_silent"], late = [settings.radar.folder.name], True
            else:
                waiting = True
        if waiting and not late:
            faults["no_data"] = []
        return faults
