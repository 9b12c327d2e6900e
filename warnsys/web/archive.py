"""The past, the present and the forecast as one run of time."""

import math
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from warnsys.service.station import Station, View
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.service.store.database import Database
from warnsys.service.store.history import CLOSEST_ROWS_S, History, read_history
from warnsys.times import HOUR_S, format_time
from warnsys.web.ahead import Forecaster
from warnsys.web.frames import Frame, Past, last_hour_mm
from warnsys.web.refusals import Refusal

_READ_AT_ONCE_S = 4 * HOUR_S


class Archive:
    """`database` is a connection for reading, which never holds up the daemon's."""

    def __init__(self, station: Station, database: Database) -> None:
        self.station, self.engine, self.site = station, station.engine, station.site
        self._db = database
        self.run = secrets.token_hex(4)
        self.past = Past(station.engine, station.clock)
        self.forecaster = Forecaster(station)
        self._present: tuple[View, Frame] | None = None

    @contextmanager
    def recording(self) -> Iterator[None]:
        stopping = threading.Event()

        def work() -> None:
            # Not before the first step, which may find that the checkpoints are out of date.
            while self.station.view is None and not stopping.wait(0.1):
                pass
            self.past.refill(Checkpoints(self._db, self.engine), stopping)

        self.station.watchers.append(self.past.watch)
        refill = threading.Thread(target=work, name="web-refill", daemon=True)
        ahead = threading.Thread(target=self.forecaster.run, args=(stopping,), daemon=True)
        refill.start()
        ahead.start()
        try:
            yield
        finally:
            stopping.set()
            refill.join()

    def view(self) -> View:
        if (view := self.station.view) is None:
            raise Refusal(503, "the first step has not been computed yet", "Try again in a moment")
        return view

    def present(self, view: View) -> Frame:
        known = self._present
        if known is None or known[0] is not view:
            state = view.state
            known = view, Frame(state.time_s, state.water, last_hour_mm(self.engine, state))
            self._present = known
        return known[1]

    def frames(self, view: View) -> list[Frame]:
        now_s, ahead = view.state.time_s, self.forecaster.latest(view)
        later = [frame for frame in ahead.frames if frame.time_s > now_s] if ahead else []
        return [*self.past.before(now_s), self.present(view), *later]

    def frame_at(self, time_s: float | None) -> Frame:
        """The last frame at or before a time; the present one for None."""
        view = self.view()
        if time_s is None:
            return self.present(view)
        frames = self.frames(view)
        if not frames[0].time_s <= time_s <= frames[-1].time_s:
            raise _out_of_range()
        return [frame for frame in frames if frame.time_s <= time_s][-1]

    def zone_steps(self, view: View) -> Iterator[History]:
        """Every step of the past's span and of the forecast, in pieces of bounded size."""
        now_s = view.state.time_s
        for back_s in range(self.past.span_s, 0, -_READ_AT_ONCE_S):
            from_s = math.nextafter(now_s - back_s, math.inf)
            yield read_history(self._db, self.engine, from_s, now_s - back_s + _READ_AT_ONCE_S)
        if ahead := self.forecaster.latest(view):
            later = ahead.zones.times_s > now_s
            yield History(*(getattr(ahead.zones, one.name)[later] for one in fields(History)))

    def zones_at(self, time_s: float) -> tuple[History, int]:
        """Steps of which the one at this index is the last at or before a time."""
        view = self.view()
        ahead = self.forecaster.latest(view)
        if time_s <= view.state.time_s:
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
        return format_time(time_s, self.site.settings.zone_info)


def _out_of_range() -> Refusal:
    return Refusal(404, "nothing is held for that time", "/api/v1/timeline lists the times")
