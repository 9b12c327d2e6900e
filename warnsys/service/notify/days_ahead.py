"""Keeps the zones' outlook for the next days up to date, on a thread that nothing waits for."""

import logging
import threading
import time

from warnsys.engine.days_ahead import look_days_ahead
from warnsys.service.notify.status import StatusBuilder

log = logging.getLogger(__name__)

# It rests this many times as long as it worked, to leave the processor to the steps.
REST_TIMES = 4


class DaysWatch:
    """Sets `StatusBuilder.days_ahead` after each new step or ensemble."""

    def __init__(self, status_builder: StatusBuilder) -> None:
        self._status_builder = status_builder
        self._done: tuple[object, object] = None, None

    def run(self, stopping: threading.Event) -> None:
        """Renew it until `stopping` is set."""
        rest_s = 1.0
        while not stopping.wait(rest_s):
            started_s = time.monotonic()
            try:
                self.renew(stopping)
            except Exception:
                log.exception("the outlook for the next days failed")
                self._status_builder.days_ahead = None
            rest_s = max(REST_TIMES * (time.monotonic() - started_s), 1)

    def renew(self, stopping: threading.Event) -> None:
        """Work it out, unless that has been done for this step and ensemble."""
        builder = self._status_builder
        snapshot = builder.stepper.snapshot
        members = builder.ingest.forecasts.members(builder.clock.now_s())
        if snapshot is None or (snapshot is self._done[0] and members is self._done[1]):
            return
        self._done = snapshot, members
        if snapshot.forecast is None or all(zone["data"] == "none" for zone in snapshot.zones):
            builder.days_ahead = None
        else:
            present = builder.engine, snapshot.state, snapshot.forecast
            builder.days_ahead = look_days_ahead(*present, members or (), stopping.is_set)
