"""Keeps the model up with the clock, going back to a checkpoint when the past has changed."""

import bisect
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from warnsys.arrays import Floats
from warnsys.engine.batches import Batch, take_batch
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.reports import ZoneReport, zone_reports
from warnsys.engine.state import State, StepResult
from warnsys.rain.gauges.checks import Flag
from warnsys.rain.steps import GaugeRain, StepTable
from warnsys.service.ingest.health import Interrupted
from warnsys.service.ingest.sources import Ingest
from warnsys.service.stepping import recovery
from warnsys.service.stepping.carry_over import FormerGauges
from warnsys.service.store import hazard_water, history
from warnsys.service.store.checkpoints import Checkpoints, pack, worth_keeping
from warnsys.service.store.gauge_rain import Liveness
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.recompute import DirectiveLog, RecomputeQueue

_VALUES_AT_ONCE = 1 << 17
_BUFFER_BYTES = 32 << 20
_RADAR = "(radar)"  # no gauge can have this id

# Sees the last step of each batch, and the state that it left. It must copy what it keeps.
Watcher = Callable[[StepResult, State], None]
# Gives a time after this state from which the first step must end a batch, for a watcher to see.
Wanted = Callable[[State], float]


@dataclass(frozen=True)
class Snapshot:
    """The last committed step. Nothing in it changes afterwards, so any thread may read it."""

    state: State
    result: StepResult
    forecast: Forecast | None
    zones: list[ZoneReport]


@dataclass
class PendingSteps:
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
    hazard_water: dict[float, bytes] = field(default_factory=dict)
    rows: list[history.Row] = field(default_factory=list)
    doubts: list[tuple[str, str, float, float]] = field(default_factory=list)


class Stepper:
    """Advances the model to the present, rewinding for late readings.

    Hold `step_lock`, and call `advance_or_rewind`, then `save` within a transaction, and `adopt`
    after its commit. Any thread may read `snapshot`, and add to `watchers` and `wanted`.
    """

    def __init__(self, engine: Engine, ingest: Ingest) -> None:
        self.engine, self.database, self.clock = engine, ingest.database, ingest.clock
        self.step_lock = threading.RLock()  # held by whoever computes a step or gives a command
        self.snapshot: Snapshot | None = None
        self.watchers: list[Watcher] = []
        self.wanted: list[Wanted] = []
        self._ingest, self._rain, self._radar = ingest, ingest.rain, ingest.radar
        self._sources = [*engine.site.gauge_ids, _RADAR]
        self._queue = RecomputeQueue(self.database)
        self._checkpoints = Checkpoints(self.database, engine)
        self._window_s = engine.site.settings.rewind_s
        self.interrupted = False
        self.load()

    def load(self) -> None:
        """Take up from where the store stands."""
        self.time_s: float = self.database.meta.time_s
        self.first_data_s: float = self.database.meta.first_data_s
        self.hazard_water_kept: bool = self.database.meta.hazard_water_kept
        self._origin_s: float = self.database.meta.origin_s
        known = self.database.meta.frontiers_s
        self._frontiers_s = np.array([known.get(source, math.inf) for source in self._sources])
        self._state: State | None = None
        self._former = FormerGauges(self.database, self.engine.site)

    def interrupt(self) -> None:
        """Have a long catch-up give up, for good. It has committed nothing, so it loses nothing."""
        self.interrupted = True

    def due_s(self, now_s: float) -> float:
        """Return the end of the last step that has closed."""
        step_s = self.engine.step_s
        return self._origin_s + math.floor((now_s - self._origin_s) / step_s) * step_s

    def advance_or_rewind(
        self, now_s: float, watch: Watcher, wanted: Wanted
    ) -> PendingSteps | None:
        """Compute every step that is new or has changed; None if there is none.

        A late reading leaves its time in the `RecomputeQueue`. The model then goes back to the
        checkpoint before that, and forward again.
        """
        # In this order, whatever is stored meanwhile leaves a change for the next call.
        from_s, receipt = self._queue.changes()
        self._reopen_history()
        liveness = self._ingest.liveness()
        frontiers_s = np.append(liveness.frontier_s, self._radar.frontier_s(now_s))
        moved = frontiers_s != self._frontiers_s
        from_s = np.minimum(frontiers_s, self._frontiers_s).min(where=moved, initial=from_s)
        until_s = max(self.due_s(now_s), self.time_s)
        if self._state is None:
            from_s = min(from_s, until_s - 1)
        if from_s >= self.time_s == until_s:
            return None
        from_s = (
            self._rain.reach_of_change_s(from_s, self.engine.step_s)
            if from_s < self.time_s
            else from_s
        )
        state = (
            self._state.copy()
            if self._state and from_s >= self.time_s
            else self._rewind_to_checkpoint(from_s)
        )
        pending = PendingSteps(state.time_s, receipt, frontiers_s, state)
        self._run(pending, until_s, now_s, liveness, watch, wanted)
        return pending

    def save(self, pending: PendingSteps) -> None:
        """Store the steps' checkpoints, history and time, within the caller's transaction."""
        time_s = pending.state.time_s
        self._flush(pending)
        outdated = {t for t in self._checkpoints.times_s() if t > pending.from_s}
        self._checkpoints.delete(outdated - pending.saved_s)
        self._checkpoints.thin(self._origin_s, time_s, self._window_s)
        back_s = recovery.look_back_s(self.engine)
        hazard_water.save_water(self.database, pending.hazard_water, back_s)
        ReadingLog(self.database).mark_doubts(pending.from_s, pending.doubts)
        self._queue.settle(pending.receipt)
        self.database.meta.time_s = time_s
        if pending.first_data_s < self.first_data_s:
            self.database.meta.first_data_s = pending.first_data_s
        frontiers_s = zip(self._sources, pending.frontiers_s.tolist(), strict=True)
        self.database.meta.frontiers_s = {
            gauge: at_s for gauge, at_s in frontiers_s if at_s < math.inf
        }

    def snapshot_of(self, pending: PendingSteps) -> Snapshot:
        """Return the last of these steps, with its zones' reports."""
        result = pending.result
        assert result is not None
        return Snapshot(pending.state, result, pending.forecast, zone_reports(self.engine, result))

    def adopt(self, pending: PendingSteps, snapshot: Snapshot) -> None:
        """Go on from steps that have been committed."""
        self.snapshot = snapshot
        self._state, self._frontiers_s = pending.state, pending.frontiers_s
        self.time_s = pending.state.time_s
        self.first_data_s = min(self.first_data_s, pending.first_data_s)

    def _reopen_history(self) -> None:
        """Have steps from before a rebuild need inspections again, once their rain has changed."""
        history_s = self.database.meta.history_until_s
        from_s, _ = self._queue.changes(self.database.meta.rebuild_receipt)
        if from_s < history_s:
            self.database.meta.history_until_s = from_s

    def _rewind_to_checkpoint(self, to_s: float) -> State:
        """Load the newest checkpoint at or before a time, or else the oldest."""
        times_s = self._checkpoints.times_s()
        earlier = [time_s for time_s in times_s if time_s <= min(to_s, self.time_s)]
        state = self._checkpoints.load((earlier or times_s[:1])[-1])
        if state is None:
            with self.database.transaction():
                recovery.drop_damaged(self.database, self.engine)
            self.load()
            return self._rewind_to_checkpoint(to_s)
        return state

    def _run(
        self,
        pending: PendingSteps,
        until_s: float,
        now_s: float,
        live: Liveness,
        watch: Watcher,
        wanted: Wanted,
    ) -> None:
        engine, state, step_s = self.engine, pending.state, self.engine.step_s
        directives = DirectiveLog(self.database).directives(engine, state.time_s)
        history_s, tables = self.database.meta.history_until_s, engine.site.settings.sensors
        forecast_for = self._ingest.forecasts.by_step(now_s)
        if not state.field.started[0]:
            # Until the first reading the steps change nothing, and need not be taken.
            first_s = min(self._rain.first_s(state.time_s), self._radar.first_s(state.time_s))
            first_s = min(first_s, self._ingest.sensors.first_s(tables) - 1)
            first_s = min(first_s, min(directives, default=until_s) - 1)
            state.time_s = max(state.time_s, self.due_s(min(first_s, until_s - 1)))
        while state.time_s < until_s:
            left = round((until_s - state.time_s) / step_s)
            count = min(left, max(1, _VALUES_AT_ONCE // (len(self._sources) - 1 + len(tables))))
            table = self._rain.table(state.time_s, step_s, count, live)
            with_former = self._former.added_to(table, state.time_s, step_s)
            ends_s = (state.time_s + step_s * np.arange(1, count + 1)).tolist()
            sensed = self._ingest.sensors.steps(engine.site, np.array(ends_s), step_s)
            terms = [(forecast_for(end_s), end_s <= history_s) for end_s in ends_s]
            # The steps that a batch cannot go beyond.
            lasts = [
                step
                for step, end_s in enumerate(ends_s)
                if step + 1 == count
                or terms[step + 1] != terms[step]
                or step + 1 in with_former
                or self._keeps_checkpoint(end_s, until_s)
                or hazard_water.is_kept(engine.site, end_s)
            ]
            step = 0
            while step < count:
                if self.interrupted:
                    raise Interrupted
                last = lasts[bisect.bisect_left(lasts, step)]
                if last > step:
                    wanted_s = min(ask(state) for ask in (wanted, *self.wanted))
                    last = bisect.bisect_left(ends_s, wanted_s, step, last)
                rain = with_former[step]() if step in with_former else table.part(step, last + 1)
                if engine.site.settings.radar:
                    rain = self._with_radar(
                        rain if isinstance(rain, GaugeRain) else rain[0], pending
                    )
                pending.forecast, is_history = terms[step]
                batch = take_batch(
                    *(engine, state, rain),
                    sensors=sensed.at(step) if sensed else None,
                    forecast=pending.forecast,
                    directives=directives,
                    assume_inspections=is_history,
                )
                pending.result = batch.last
                for watcher in (watch, *self.watchers):
                    watcher(batch.last, state)
                if pending.first_data_s == math.inf:
                    first = rain if isinstance(rain, GaugeRain) else rain[0]
                    pending.first_data_s = ends_s[step] - step_s if first.has_data else math.inf
                self._note(pending, batch, table.part(step, step + len(batch)), until_s)
                step += len(batch)

    def _with_radar(self, rain: GaugeRain, pending: PendingSteps) -> GaugeRain:
        end_s = pending.state.time_s + self.engine.step_s
        radar_mm = self._radar.mm(pending.state.time_s, end_s)
        not_due = radar_mm is None and bool(end_s > pending.frontiers_s[-1])
        return replace(rain, radar_mm=radar_mm, radar_pending=not_due)

    def _keeps_checkpoint(self, time_s: float, until_s: float) -> bool:
        step_s = self.engine.step_s
        return until_s - time_s <= 4 * (self._window_s + step_s) and worth_keeping(
            *(round((at_s - self._origin_s) / step_s) for at_s in (time_s, until_s))
        )

    def _note(self, pending: PendingSteps, batch: Batch, rain: StepTable, until_s: float) -> None:
        step_s, time_s, times_s = self.engine.step_s, batch.last.time_s, batch.course.times_s
        if self._keeps_checkpoint(time_s, until_s):
            pending.checkpoints[time_s] = pack(pending.state)
            if time_s < until_s and sum(map(len, pending.checkpoints.values())) > _BUFFER_BYTES:
                # Safe before the commit: the changes that led here stay in the queue until then.
                with self.database.transaction():
                    self._flush(pending)
        if hazard_water.is_kept(site := self.engine.site, time_s):
            pending.hazard_water[time_s] = hazard_water.pack_water(site, pending.state)
        steps = np.rint((times_s - self._origin_s) / step_s)
        shown = steps % max(1, history.CLOSEST_ROWS_S // step_s) == 0
        shown &= until_s - times_s < history.HISTORY_S
        pending.rows += history.history_rows(self.engine, batch.course, rain, shown.nonzero()[0])
        ids = self.engine.site.gauge_ids
        for flag, marked, ends_s in (
            (Flag.DOUBTFUL_ZERO, [batch.last.doubtful_zero], [time_s]),
            (Flag.OUTLIER, batch.course.outlier, times_s.tolist()),
        ):
            for step, gauge in np.argwhere(marked).tolist():
                pending.doubts.append((flag, ids[gauge], ends_s[step] - step_s, ends_s[step]))

    def _flush(self, pending: PendingSteps) -> None:
        for time_s, npz in pending.checkpoints.items():
            self._checkpoints.save(time_s, npz)
        history.save_history(self.database, pending.rows)
        pending.saved_s |= set(pending.checkpoints)
        pending.checkpoints, pending.rows = {}, []
