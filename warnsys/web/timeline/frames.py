"""The soil's water at earlier times, kept within a fixed amount of memory."""

import itertools
import logging
import threading
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Floats, Floats32
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.model.kernels.balance import LEDGER_TERMS
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.service.clock import Clock
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.times import DAY_S, HOUR_S

log = logging.getLogger(__name__)

PAST_BYTES = 400 << 20
CLOSEST_FRAMES_S = 600
_SPACINGS_S = [600, 1200, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 4, 6, 12, 24, 72))]
_FULL = np.iinfo(np.uint16).max
_revisions = itertools.count(1)


@dataclass(frozen=True, eq=False)
class Frame:
    """All that the maps need of one moment. A step that is computed again has a new revision."""

    time_s: float
    held: WaterState | NDArray[np.uint16]  # the state itself, or its saturation in two bytes
    rain_1h_mm: Floats32  # by patch, NaN where it was not measured
    revision: int = field(default_factory=lambda: next(_revisions))

    def saturation(self, cells: NDArray[np.int32] | slice) -> Floats:
        """Return these cells' saturation, from 0 to 1."""
        if isinstance(self.held, WaterState):
            return self.held.saturation[cells]
        values = self.held[cells].astype(np.float64)
        values += 0.5
        values /= _FULL
        np.minimum(values, 1, out=values)
        return values

    def water(self, model: SlopeModel) -> WaterState:
        """Return a state that the model can evaluate. One that was packed has no ledger."""
        if isinstance(self.held, WaterState):
            return self.held
        ledger_m = np.zeros(len(LEDGER_TERMS))
        return model.restore({"saturation": self.saturation(slice(None)), "ledger_m": ledger_m})


def packed(water: WaterState) -> NDArray[np.uint16]:
    """Pack each cell's saturation into two bytes."""
    out = np.empty(water.saturation.size, np.uint16)
    np.multiply(water.saturation, _FULL, out=out, casting="unsafe")
    return out


def last_hour_mm(engine: Engine, state: State) -> Floats32:
    """Return the last hour's rain by patch, NaN where it was not measured."""
    hours = len(state.field.last_hour_mm) * engine.step_s / HOUR_S
    mm = engine.mapper.measured_hour_mm(state.field) / hours
    measured = (state.field.blind_s == 0) & state.field.started[0]
    return np.where(measured, mm, np.nan).astype(np.float32)


def frame_spacing_s(engine: Engine, span_s: float, budget_bytes: int) -> int:
    """Find the least spacing at which the frames of a span fit in the budget."""
    site = engine.site
    fit = budget_bytes // (2 * site.ground.terrain.n_cells + 4 * len(site.patches))
    return next((s for s in _SPACINGS_S if span_s / s + 1 <= fit), _SPACINGS_S[-1])


def is_frame(time_s: float, step_s: int, spacing_s: int) -> bool:
    """Tell whether a step is the first to end in its slot."""
    return time_s // spacing_s != (time_s - step_s) // spacing_s


class Past:
    """The frames of the last two days if they fit at the closest spacing, and else of one."""

    def __init__(self, engine: Engine, clock: Clock, budget_bytes: int = PAST_BYTES) -> None:
        self._engine, self._clock = engine, clock
        roomy = frame_spacing_s(engine, 2 * DAY_S, budget_bytes) == CLOSEST_FRAMES_S
        self.span_s = 2 * DAY_S if roomy else DAY_S
        self.spacing_s = frame_spacing_s(engine, self.span_s, budget_bytes)
        self._by_slot: dict[float, Frame] = {}
        self._changing = threading.Lock()
        self._watched_from_s = float("inf")

    def watch(self, _: StepResult, state: State) -> None:
        """Keep a step's frame if one is due. On the model's thread, it must never fail a step."""
        self._watched_from_s = min(self._watched_from_s, state.time_s)
        due = is_frame(state.time_s, self._engine.step_s, self.spacing_s)
        if due and state.time_s >= self._clock.now_s() - self.span_s:
            try:
                self._keep(state, replace=True)
            except Exception:
                log.exception("a frame for the page was not kept")

    def next_frame_s(self, state: State) -> float:
        """Return the time from which the first step's frame is due."""
        after_s = max(state.time_s, self._clock.now_s() - self.span_s - self._engine.step_s)
        return (after_s // self.spacing_s + 1) * self.spacing_s

    def refill(self, checkpoints: Checkpoints, stopping: threading.Event) -> None:
        """After a start, take what the checkpoints still hold of the time before it."""
        for time_s in reversed(checkpoints.times_s()):
            if stopping.is_set() or time_s < self._clock.now_s() - self.span_s:
                return
            if time_s >= self._watched_from_s or time_s // self.spacing_s in self._by_slot:
                continue
            try:
                state = checkpoints.load(time_s)
            except ValueError:  # the daemon has thinned it out meanwhile
                continue
            if state:
                self._keep(state, replace=False)

    def before(self, time_s: float) -> list[Frame]:
        """List the frames before a time, oldest first."""
        frames = (frame for frame in self._by_slot.values() if frame.time_s < time_s)
        return sorted(frames, key=lambda frame: frame.time_s)

    def _keep(self, state: State, *, replace: bool) -> None:
        if not state.field.started[0]:
            return  # before the first reading it is only the initial guess
        frame = Frame(state.time_s, packed(state.water), last_hour_mm(self._engine, state))
        slot, now_s = frame.time_s // self.spacing_s, self._clock.now_s()
        with self._changing:
            kept = {
                number: old
                for number, old in self._by_slot.items()
                if now_s - self.span_s <= old.time_s <= now_s + self._engine.step_s
            }
            self._by_slot = kept | {slot: frame} if replace else {slot: frame} | kept
