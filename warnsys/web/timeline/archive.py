"""The past, the present and the forecast as one run of time."""

import math
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from warnsys.arrays import Bools, Floats
from warnsys.engine.core import Engine
from warnsys.service.stepping.stepper import Snapshot, Stepper
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.service.store.database import Database
from warnsys.service.store.history import CLOSEST_ROWS_S, History, read_history
from warnsys.times import HOUR_S, format_time
from warnsys.web.refusals import Refusal
from warnsys.web.timeline.forecast import Forecaster
from warnsys.web.timeline.frames import Frame, Past, last_hour_mm

_READ_AT_ONCE_S = 4 * HOUR_S


class Archive:
    """Finds the frames and the zones' steps of any time that the page can show.

    `database` is a connection for reading, which never holds up the daemon's.
    """

    def __init__(self, stepper: Stepper, database: Database) -> None:
        self.stepper, self.engine, self.site = stepper, stepper.engine, stepper.engine.site
        self._db = database
        self.run = secrets.token_hex(4)
        self.past = Past(stepper.engine, stepper.clock)
        self.forecaster = Forecaster(stepper)
        self._present: tuple[Snapshot, Frame] | None = None

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Keep frames of the past, and run forecasts on request, within a `with` block."""
        stopping = threading.Event()

        def work() -> None:
            # Not before the first step, which may find that the checkpoints are out of date.
            while self.stepper.snapshot is None and not stopping.wait(0.1):
                pass
            self.past.refill(Checkpoints(self._db, self.engine), stopping)

        self.stepper.watchers.append(self.past.watch)
        self.stepper.wanted.append(self.past.next_frame_s)
        refill = threading.Thread(target=work, name="web-refill", daemon=True)
        ahead = threading.Thread(target=self.forecaster.run, args=(stopping,), daemon=True)
        refill.start()
        ahead.start()
        try:
            yield
        finally:
            stopping.set()
            refill.join()

    def snapshot(self) -> Snapshot:
        """Return the last step's snapshot. Refuses with 503 before the first."""
        if (snapshot := self.stepper.snapshot) is None:
            raise Refusal(503, "the first step has not been computed yet", "Try again in a moment")
        return snapshot

    def present(self, snapshot: Snapshot) -> Frame:
        """Return a snapshot's frame, which keeps its revision until the next snapshot."""
        known = self._present
        if known is None or known[0] is not snapshot:
            state = snapshot.state
            known = snapshot, Frame(state.time_s, state.water, last_hour_mm(self.engine, state))
            self._present = known
        return known[1]

    def frames(self, snapshot: Snapshot) -> list[Frame]:
        """List the past, present and forecast frames in order of time."""
        now_s, ahead = snapshot.state.time_s, self.forecaster.latest(snapshot)
        later = [frame for frame in ahead.frames if frame.time_s > now_s] if ahead else []
        return [*self.past.before(now_s), self.present(snapshot), *later]

    def frame_at(self, time_s: float | None) -> Frame:
        """Find the last frame at or before a time; the present one for None."""
        snapshot = self.snapshot()
        if time_s is None:
            return self.present(snapshot)
        frames = self.frames(snapshot)
        if not frames[0].time_s <= time_s <= frames[-1].time_s:
            raise _out_of_range()
        return [frame for frame in frames if frame.time_s <= time_s][-1]

    def zone_steps(self, snapshot: Snapshot) -> Iterator[History]:
        """Yield every step of the past's span and of the forecast, in pieces of bounded size."""
        now_s = snapshot.state.time_s
        for back_s in range(self.past.span_s, 0, -_READ_AT_ONCE_S):
            from_s = math.nextafter(now_s - back_s, math.inf)
            yield read_history(self._db, self.engine, from_s, now_s - back_s + _READ_AT_ONCE_S)
        if ahead := self.forecaster.latest(snapshot):
            later = ahead.zones.times_s > now_s
            yield History(*(getattr(ahead.zones, one.name)[later] for one in fields(History)))

    def zones_at(self, time_s: float) -> tuple[History, int]:
        """Return some steps, and the index of the last one at or before a time."""
        snapshot = self.snapshot()
        ahead = self.forecaster.latest(snapshot)
        if time_s <= snapshot.state.time_s:
            back_s = max(self.engine.step_s, CLOSEST_ROWS_S)
            steps = read_history(self._db, self.engine, time_s - back_s, time_s)
        elif ahead and time_s <= ahead.zones.times_s[-1]:
            steps = ahead.zones
        else:
            raise _out_of_range()
        if not (count := int((steps.times_s <= time_s).sum())):
            raise _out_of_range()
        return steps, count - 1

    def time(self, time_s: float) -> str:
        """Format a time in the site's zone."""
        return format_time(time_s, self.site.settings.zone_info)


def unreported(engine: Engine, snapshot: Snapshot, times_s: Floats) -> Bools:
    """Tell for which of these steps no gauge has reported yet. The model takes them as dry."""
    state = snapshot.state
    awaited_s = state.evidence.awaited_s[state.field.missing_s == 0]
    for_s = awaited_s.min() if awaited_s.size and not engine.site.settings.radar else 0
    return (times_s > state.time_s - for_s) & (times_s <= state.time_s)


def _out_of_range() -> Refusal:
    return Refusal(404, "nothing is held for that time", "/api/v1/timeline lists the times")
