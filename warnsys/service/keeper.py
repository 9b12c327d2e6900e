"""Keeps the model up with the clock, going back to a checkpoint when the past has changed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from warnsys.arrays import Floats
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.state import State, StepResult
from warnsys.rain.gauges.checks import Flag
from warnsys.rain.steps import GaugeRain
from warnsys.service import origins
from warnsys.service.forecasts import ForecastDesk
from warnsys.service.store import history
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.checkpoints import Checkpoints, pack, worth_keeping
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.radar import StoredRadar
from warnsys.service.store.readings import ReadingLog
from warnsys.service.succession import FormerGauges

_VALUES_AT_ONCE = 1 << 17
_BUFFER_BYTES = 32 << 20
_RADAR = "(radar)"  # no gauge can have this id

# Sees each step as it is computed, and the state that it left. It must copy what it keeps.
Watcher = Callable[[StepResult, State], None]


class Interrupted(Exception):
    """The daemon is stopping."""


@dataclass
class Progress:
    """Steps that have been computed and are not yet committed."""

    from_s: float
    receipt: int
    frontiers_s: Floats
    state: State
    result: StepResult | None = None
    forecast: Forecast | None = None
    first_data_s: float = math.inf
    saved_s: set[float] = field(default_factory=set)
    checkpoints: dict[float, bytes] = field(default_factory=dict)
    rows: list[history.Row] = field(default_factory=list)
    doubts: list[tuple[str, str, float, float]] = field(default_factory=list)


class Keeper:
    """`compute`, then `save` within a transaction, and `adopt` once that is committed."""

    def __init__(
        self,
        database: Database,
        engine: Engine,
        rain: StoredRain,
        radar: StoredRadar,
        forecasts: ForecastDesk,
    ) -> None:
        self._radar, self._sources = radar, [*engine.site.gauge_ids, _RADAR]
        self._db, self._engine, self._rain, self._forecasts = database, engine, rain, forecasts
        self._agenda = Agenda(database)
        self._checkpoints = Checkpoints(database, engine)
        self._window_s = engine.site.settings.service.late_window
        self._interrupted = False
        self.load()

    def load(self) -> None:
        """Take up from where the store stands."""
        self.time_s: float = self._db.get("time_s")
        self.first_data_s: float = self._db.get("first_data_s", math.inf)
        self._origin_s: float = self._db.get("origin_s")
        known = self._db.get("frontiers_s")
        self._frontiers_s = np.array([known.get(source, math.inf) for source in self._sources])
        self._state: State | None = None
        self._former = FormerGauges(self._db, self._engine.site)

    def interrupt(self) -> None:
        """Have a long catch-up give up, for good. It has committed nothing, so it loses nothing."""
        self._interrupted = True

    def due_s(self, now_s: float) -> float:
        """The end of the last step that has closed."""
        step_s = self._engine.step_s
        return self._origin_s + math.floor((now_s - self._origin_s) / step_s) * step_s

    def compute(
        self, now_s: float, live: Callable[[], Liveness], watch: Watcher
    ) -> Progress | None:
        """Every step that is new or has changed; None if there is none."""
        # In this order, whatever is stored meanwhile leaves a change for the next call.
        from_s, receipt = self._agenda.changes()
        self._reopen_history()
        liveness = live()
        frontiers_s = np.append(liveness.frontier_s, self._radar.frontier_s(now_s))
        moved = frontiers_s != self._frontiers_s
        from_s = np.minimum(frontiers_s, self._frontiers_s).min(where=moved, initial=from_s)
        until_s = max(self.due_s(now_s), self.time_s)
        if self._state is None:
            from_s = min(from_s, until_s - 1)
        if from_s >= self.time_s == until_s:
            return None
        from_s = (
            self._rain.reach_of_change_s(from_s, self._engine.step_s)
            if from_s < self.time_s
            else from_s
        )
        state = (
            self._state.copy() if self._state and from_s >= self.time_s else self._rewind(from_s)
        )
        progress = Progress(state.time_s, receipt, frontiers_s, state)
        self._run(progress, until_s, now_s, liveness, watch)
        return progress

    def save(self, progress: Progress) -> None:
        time_s = progress.state.time_s
        self._flush(progress)
        outdated = {t for t in self._checkpoints.times_s() if t > progress.from_s}
        self._checkpoints.delete(outdated - progress.saved_s)
        self._checkpoints.thin(self._origin_s, time_s, self._window_s)
        ReadingLog(self._db).mark_doubts(progress.from_s, progress.doubts)
        self._agenda.settle(progress.receipt)
        self._db.put("time_s", time_s)
        if progress.first_data_s < self.first_data_s:
            self._db.put("first_data_s", progress.first_data_s)
        frontiers_s = zip(self._sources, progress.frontiers_s.tolist(), strict=True)
        self._db.put("frontiers_s", {gauge: at_s for gauge, at_s in frontiers_s if at_s < math.inf})

    def adopt(self, progress: Progress) -> None:
        self._state, self._frontiers_s = progress.state, progress.frontiers_s
        self.time_s = progress.state.time_s
        self.first_data_s = min(self.first_data_s, progress.first_data_s)

    def _reopen_history(self) -> None:
        """Steps from before a rebuild are no longer history once their rain has changed."""
        history_s = self._db.get("history_until_s", -math.inf)
        from_s, _ = self._agenda.changes(self._db.get("rebuild_receipt", 0))
        if from_s < history_s:
            self._db.put("history_until_s", from_s)

    def _rewind(self, to_s: float) -> State:
        """The newest checkpoint at or before a time, or else the oldest."""
        times_s = self._checkpoints.times_s()
        earlier = [time_s for time_s in times_s if time_s <= min(to_s, self.time_s)]
        state = self._checkpoints.load((earlier or times_s[:1])[-1])
        if state is None:
            with self._db.transaction():
                origins.drop_damaged(self._db, self._engine)
            self.load()
            return self._rewind(to_s)
        return state

    def _run(
        self, progress: Progress, until_s: float, now_s: float, live: Liveness, watch: Watcher
    ) -> None:
        engine, state, step_s = self._engine, progress.state, self._engine.step_s
        directives = self._agenda.directives(engine, state.time_s)
        history_s = self._db.get("history_until_s", -math.inf)
        forecast_for = self._forecasts.by_step(now_s)
        if not state.field.started[0]:
            # Until the first reading the steps change nothing, and need not be taken.
            first_s = min(self._rain.first_s(state.time_s), self._radar.first_s(state.time_s))
            first_s = min(first_s, min(directives, default=until_s) - 1)
            state.time_s = max(state.time_s, self.due_s(min(first_s, until_s - 1)))
        while state.time_s < until_s:
            left = round((until_s - state.time_s) / step_s)
            count = min(left, max(1, _VALUES_AT_ONCE // len(engine.site.gauge_ids)))
            table = self._rain.table(state.time_s, step_s, count, live)
            earlier_mm = self._former.rain_mm(table, state.time_s, step_s)
            for step in range(count):
                if self._interrupted:
                    raise Interrupted
                rain, end_s = table[step], state.time_s + step_s
                if (mm := earlier_mm(step)) is not None:
                    rain = replace(rain, earlier_mm=mm)
                if engine.site.settings.radar:
                    radar_mm = self._radar.mm(state.time_s, end_s)
                    not_due = radar_mm is None and bool(end_s > progress.frontiers_s[-1])
                    rain = replace(rain, radar_mm=radar_mm, radar_pending=not_due)
                progress.forecast = forecast_for(end_s)
                progress.result = result = engine.step(
                    *(state, rain),
                    forecast=progress.forecast,
                    directives=directives.get(end_s, ()),
                    assume_inspections=end_s <= history_s,
                )
                watch(result, state)
                self._note(progress, result, rain, until_s)

    def _note(
        self, progress: Progress, result: StepResult, rain: GaugeRain, until_s: float
    ) -> None:
        step_s, time_s = self._engine.step_s, result.time_s
        step, last = (round((at_s - self._origin_s) / step_s) for at_s in (time_s, until_s))
        if progress.first_data_s == math.inf and rain.has_data:
            progress.first_data_s = time_s - step_s
        age_s = until_s - time_s
        if age_s <= 4 * (self._window_s + step_s) and worth_keeping(step, last):
            progress.checkpoints[time_s] = pack(progress.state)
            if step < last and sum(map(len, progress.checkpoints.values())) > _BUFFER_BYTES:
                # Safe before the commit: the changes that led here stay on the agenda until then.
                with self._db.transaction():
                    self._flush(progress)
        if age_s < history.HISTORY_S and step % max(1, history.CLOSEST_ROWS_S // step_s) == 0:
            progress.rows.append(history.history_row(self._engine, result, rain))
        ids = self._engine.site.gauge_ids
        for flag, marked in (
            (Flag.DOUBTFUL_ZERO, result.doubtful_zero),
            (Flag.OUTLIER, result.outlier),
        ):
            progress.doubts += [
                (flag, ids[g], time_s - step_s, time_s) for g in marked.nonzero()[0]
            ]

    def _flush(self, progress: Progress) -> None:
        for time_s, npz in progress.checkpoints.items():
            self._checkpoints.save(time_s, npz)
        history.save_history(self._db, progress.rows)
        progress.saved_s |= set(progress.checkpoints)
        progress.checkpoints, progress.rows = {}, []
