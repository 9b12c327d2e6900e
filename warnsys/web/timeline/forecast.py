"""The forecast, as frames for the map and as the zones' metrics and levels."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.arrays import Bools, Floats32
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.rain.evidence import Evidence
from warnsys.rain.field import Quality
from warnsys.service.notify.status import LEAST_LEEWAY_S, OLDEST_OUTLOOK_S
from warnsys.service.stepping.stepper import Snapshot, Stepper
from warnsys.service.store.history import History
from warnsys.times import HOUR_S
from warnsys.web.tile_worker import give_way
from warnsys.web.timeline.frames import Frame, frame_spacing_s, is_frame, last_hour_mm, packed

log = logging.getLogger(__name__)

AHEAD_BYTES = 200 << 20
PATIENCE_S = 1.0
LONGEST_REST_S = 10.0


@dataclass(frozen=True)
class ForecastRun:
    """One run of the forecast, from the step that ended at `from_s` to the horizon."""

    from_s: float
    source: str  # "series", or "persistence" if the last hour's rain is taken to go on
    frames: list[Frame]
    zones: History


def run_forecast(
    engine: Engine, snapshot: Snapshot, may_go_on: Callable[[], bool]
) -> ForecastRun | None:
    """Run a copy of the snapshot to the horizon. Returns None once `may_go_on` says no."""
    horizon_s, evidence = engine.site.settings.forecast.horizon, snapshot.result.evidence
    coarse_engine, copy = engine.coarse_copy(snapshot.state)
    spacing_s = frame_spacing_s(engine, horizon_s, AHEAD_BYTES)
    past_mm = last_hour_mm(coarse_engine, copy)
    reported = [coarse_engine.row[name] for name in coarse_engine.reported]
    frames, times_s, metrics, holding = [], [], [], []
    run_s = horizon_s + coarse_engine.rules.look_ahead_s
    for lead_s, for_rules in coarse_engine.run_ahead(copy, run_s, snapshot.forecast, soil=True):
        if not may_go_on():
            return None
        holding.append(coarse_engine.rules.holding(for_rules))
        if lead_s - coarse_engine.step_s < horizon_s:
            times_s.append(copy.time_s)
            metrics.append(coarse_engine.measure(copy)[reported])
            if is_frame(copy.time_s, coarse_engine.step_s, spacing_s):
                rain_mm = _hour_ahead_mm(snapshot, copy.time_s, past_mm)
                frames.append(Frame(copy.time_s, packed(copy.water), rain_mm))
    possible = None
    if snapshot.result.ranks.any() and (
        wettest := engine.wettest.state(snapshot.state, evidence.doubt)
    ):
        possible, wet_copy = [], engine.coarse_copy(wettest)[1]
        for _, for_rules in coarse_engine.run_ahead(wet_copy, run_s, snapshot.forecast):
            if not may_go_on():
                return None
            possible.append(coarse_engine.rules.holding(for_rules))
    ranks = _ranks(coarse_engine, copy, holding, possible, len(times_s), evidence)
    known = np.where(snapshot.result.waived, Quality.NONE, snapshot.result.rain.quality)
    quality = np.broadcast_to(known.astype(np.int8), ranks.shape)
    no_gauges = np.empty((len(times_s), 0), np.float32)
    zones = History(np.array(times_s), np.array(metrics, np.float32), ranks, quality, no_gauges)
    return ForecastRun(
        snapshot.state.time_s, "series" if snapshot.forecast else "persistence", frames, zones
    )


def _ranks(
    engine: Engine,
    copy: State,
    holding: list[Bools],
    possible: list[Bools] | None,
    count: int,
    evidence: Evidence,
) -> np.ndarray:
    """Each step's ranks, from the entries that hold on the estimate and on the wettest rain."""
    rules, ranks = engine.rules, []
    # Readings that are not due yet will come, but nobody knows when a dead gauge will return.
    lacks = engine.wettest.lacks(replace(evidence, awaited=np.zeros_like(evidence.awaited)))
    lacks[copy.levels.active & (copy.levels.lacks == Lack.SENSOR_DATA)] = Lack.SENSOR_DATA

    def fired(run: list[Bools], step: int) -> Bools:
        """The run itself serves as the look-ahead of entries with `within`."""
        found = run[step].copy()
        for ahead, later in enumerate(run[step + 1 :]):
            if ahead * engine.step_s >= rules.look_ahead_s:
                break
            found |= later & (rules.within_s > ahead * engine.step_s)
        return found

    for step in range(count):
        wettest = rules.by_level(fired(possible, step)) if possible else None
        rules.advance(copy.levels, fired(holding, step), engine.step_s, wettest, lacks)
        ranks.append(rules.ranks(copy.levels))
    return np.array(ranks, np.int8)


def _hour_ahead_mm(snapshot: Snapshot, end_s: float, past_mm: Floats32) -> Floats32:
    """The rain in the hour up to a later time. Where the forecast is silent, `past_mm` goes on."""
    if snapshot.forecast is None:
        return past_mm
    start_s = max(end_s - HOUR_S, snapshot.state.time_s)
    expected_mm = snapshot.forecast(start_s, end_s) + past_mm * (1 - (end_s - start_s) / HOUR_S)
    return np.where(np.isnan(expected_mm), past_mm, expected_mm).astype(np.float32)


class Forecaster:
    """Runs the forecast on a thread of its own, and only when someone asks for it."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._changed = threading.Condition()
        self._wanted: Snapshot | None = None
        self._done: Snapshot | None = None
        self._ahead: ForecastRun | None = None

    def ask(self, snapshot: Snapshot) -> None:
        """Ask for a snapshot's forecast, and wait until it is ready or for a moment."""
        with self._changed:
            if snapshot is not self._done:
                self._wanted = snapshot
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._done is snapshot, PATIENCE_S)

    def latest(self, snapshot: Snapshot) -> ForecastRun | None:
        """Return the newest run unless it is too old. On a large site it may lag the snapshot."""
        ahead = self._ahead
        oldest_s = max(OLDEST_OUTLOOK_S, LEAST_LEEWAY_S * self._stepper.clock.speed)
        return ahead if ahead and 0 <= snapshot.state.time_s - ahead.from_s <= oldest_s else None

    def run(self, stopping: threading.Event) -> None:
        """Run the forecasts that are asked for, until `stopping` is set."""

        def may_go_on() -> bool:
            give_way(self._stepper)
            return not stopping.is_set()

        while not stopping.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._wanted is not self._done, 0.2)
                if (snapshot := self._wanted) is None or snapshot is self._done:
                    continue
            began_s = time.monotonic()
            try:
                judged = any(zone["data"] != "none" for zone in snapshot.zones)
                ahead = run_forecast(self._stepper.engine, snapshot, may_go_on) if judged else None
            except Exception:
                log.exception("the page's forecast failed")
                ahead = None
            with self._changed:
                self._ahead, self._done = ahead, snapshot
                self._changed.notify_all()
            # With short steps there is always a newer snapshot, and it must not take a whole core.
            stopping.wait(min(2 * (time.monotonic() - began_s), LONGEST_REST_S))
