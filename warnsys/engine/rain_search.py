"""The least even rain that meets a rule: the search behind rain margins and operating rules.

One trial run answers for every zone and level at once, so all search on one ladder of amounts.
"""

import math
from collections.abc import Iterator

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.core import Engine
from warnsys.engine.state import State

# Enough that Python's share of the time is small, and few enough that a run can end early.
_STEPS_AT_ONCE, _CELL_STEPS_AT_ONCE = 48, 1 << 17

_Fired = Iterator[tuple[Bools, Floats | float]]


class RainSearch:
    """Runs of even rain from one state, towards goals that any of several entries will meet.

    `goals` marks those entries, as (goal, entry, zone). One that holds up to `after_s` after the
    rain counts too. Entries with `within` look ahead by persistence.
    """

    def __init__(self, engine: Engine, state: State, goals: Bools, after_s: int = 0) -> None:
        self._engine, self._state, self._goals = engine, state, goals
        self._after_steps = math.ceil(after_s / engine.step_s)
        self._within_steps = np.ceil(engine.rules.within_s / engine.step_s)
        # The most rain in a step that is known to meet no goal in the first hour.
        self._safe_step_mm = np.full(goals[:, 0].shape, -1.0)
        # By (goal, zone): the entry that held first, in the last rain that met the goal.
        self.met_by: Ints = np.zeros(goals[:, 0].shape, np.int64)

    def least_mm(self, span_s: int, ladder_mm: Floats, guess_mm: Floats) -> Floats:
        """Find the lowest rung that meets each (goal, zone) if it falls in `span_s`, or else inf.

        From a guess the search gallops, and where that would overshoot what is known, it halves. A
        goal that is met early hints at its rung, which beats both.
        """
        # The highest rung known to be safe, and the lowest known to trip.
        safe = np.full(guess_mm.shape, -1)
        trips = np.where(self._goals.any(axis=1), ladder_mm.size, 0)
        guess = np.searchsorted(ladder_mm[:-1], guess_mm)
        stride = np.ones(guess.shape, np.int64)
        while (unsettled := np.argwhere(trips - safe > 1)).size:
            at = tuple(unsettled[0])
            low, high = safe[at], trips[at]
            rung = guess[at] if low < guess[at] < high else (low + high) // 2
            asked = (safe < rung) & (rung < trips)
            share = self._try(asked, float(ladder_mm[rung]), span_s)
            tripped, stood = asked & np.isfinite(share), asked & np.isinf(share)
            trips[tripped], safe[stood] = rung, rung
            fallen = np.searchsorted(ladder_mm, ladder_mm[rung] * share[tripped])
            jumps = fallen < rung - stride[tripped]
            guess[tripped] = np.maximum(np.minimum(fallen, rung - stride[tripped]), 0)
            stride[tripped] = np.where(jumps, 1, 2 * stride[tripped])
            passed = stood & (guess <= rung)
            guess[passed] = np.minimum(rung + stride[passed], ladder_mm.size - 1)
            stride[passed] *= 2
        return np.asarray(np.append(ladder_mm, np.inf)[trips])

    def _try(self, asked: Bools, total_mm: float, span_s: int) -> Floats:
        """The share of the rain that meets each (goal, zone), about; inf where it does not."""
        n_steps = math.ceil(span_s / self._engine.step_s)
        step_mm, share = total_mm / n_steps, np.full(asked.shape, np.inf)
        unmet = self._goals & asked[:, np.newaxis]
        entries = unmet.any(axis=0)
        looks_ahead = (unmet & (self._within_steps > 0)).any(axis=1)
        first_hour_in_doubt = bool((looks_ahead & (step_mm > self._safe_step_mm)).any())
        extra_steps = int(self._within_steps.max()) if looks_ahead.any() else 0
        for fired, needed in self._run(step_mm, n_steps, extra_steps, first_hour_in_doubt):
            if (fired & entries).any():
                by_entry = np.where(unmet, np.where(fired, needed, np.inf).min(axis=0), np.inf)
                met = np.isfinite(by_entry.min(axis=1))
                share[met] = by_entry.min(axis=1)[met]
                self.met_by[met] = by_entry.argmin(axis=1)[met]
                unmet &= ~met[:, np.newaxis]
                if not (entries := unmet.any(axis=0)).any():
                    break
        stood = asked & np.isinf(share)
        self._safe_step_mm[stood] = np.maximum(self._safe_step_mm[stood], step_mm)
        return share

    def _run(self, step_mm: float, n_steps: int, extra_steps: int, in_doubt: bool) -> _Fired:
        """Yield which (step, entry, zone) hold, with the share of the rain that each step took."""
        engine, copy = self._engine, self._state.copy()
        hour_steps, seen_steps = len(copy.field.last_hour_mm), n_steps + self._within_steps
        judged = min(hour_steps, n_steps) * in_doubt
        for number in range(1, judged + 1):
            metrics = engine.step_hypothetical(copy, step_mm)
            yield engine.rules.holding(metrics)[np.newaxis], (number - 0.5) / seen_steps
            engine.mapper.remember(copy.field, step_mm)
            if np.max(engine.mapper.persistence(copy.field)) > step_mm + 1e-9:
                # Heavier rain from before the span is still in the last hour's mean.
                yield engine.judge(copy, metrics).fired[np.newaxis], 1.0
        for numbers, fired in self._steps(copy, step_mm, n_steps - judged):
            yield fired, (judged + numbers - 0.5) / seen_steps
        # The look-ahead from a step whose last hour was even is the same rain going on.
        if extra_steps:
            going_on = copy.copy() if self._after_steps else copy
            for numbers, fired in self._steps(going_on, step_mm, extra_steps):
                yield (
                    fired & (self._within_steps >= numbers),
                    (n_steps + numbers - 0.5) / seen_steps,
                )
        if self._after_steps:
            copy.field.last_hour_mm[:] = step_mm
            yield from self._after_rain(copy, extra_steps)

    def _after_rain(self, copy: State, extra_steps: int) -> _Fired:
        """Go on without rain. For an hour, a look-ahead still expects some."""
        engine, hour_steps = self._engine, len(copy.field.last_hour_mm)
        judged = min(hour_steps - 1, self._after_steps) * bool(extra_steps)
        for _ in range(judged):
            metrics = engine.step_hypothetical(copy, 0.0)
            engine.mapper.remember(copy.field, 0.0)
            yield engine.judge(copy, metrics).fired[np.newaxis], 1.0
        left = self._after_steps - judged
        for numbers, fired in self._steps(copy, 0.0, left + extra_steps):
            yield fired & (self._within_steps >= numbers - left), 1.0

    def _steps(self, copy: State, step_mm: float, count: int) -> Iterator[tuple[Ints, Bools]]:
        """Take steps a few at a time, and yield their numbers from 1 with what holds in them."""
        cells = max(copy.water.saturation.size, 1)
        most = min(max(_CELL_STEPS_AT_ONCE // cells, 1), _STEPS_AT_ONCE)
        for done in range(0, count, most):
            numbers = np.arange(done, min(done + most, count)) + 1
            metrics = self._engine.steps_hypothetical(copy, [step_mm] * numbers.size)
            yield numbers[:, np.newaxis, np.newaxis], self._engine.rules.holding(metrics)
