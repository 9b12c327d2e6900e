"""The rain margin: the least even rain that takes a zone to a higher level within a span.

One trial run answers for every zone at once, so all zones search on one ladder of amounts.
"""

import math
from functools import cache

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.rain.gauges.checks import record_mm
from warnsys.times import HOUR_S

MARGIN_SPANS_S = (HOUR_S, 3 * HOUR_S, 6 * HOUR_S)
# A margin is at most this many times the exact one, or this much above it.
RUNG_RATIO = 1.04
LEAST_RUNG_MM = 0.01
FIRST_GUESS_MM = 150.0  # it only sets how soon the search ends


def find_margins_mm(engine: Engine, state: State, entries: Bools) -> dict[int, Floats]:
    """By span and zone, for the (entry, zone) pairs in `entries`; inf if a record would not do."""
    trials = _Trials(engine, state, entries)
    within_s = np.where(entries, engine.rules.within_s, 0).max(axis=0)
    margins_mm: dict[int, Floats] = {}
    seen_mm = np.full(within_s.size, FIRST_GUESS_MM)
    for span_s in MARGIN_SPANS_S:
        # Whatever the span, it takes about as much rain, counting what a look-ahead adds to it.
        seen_per_mm = 1 + within_s / span_s
        margins_mm[span_s] = _search(trials, span_s, seen_mm / seen_per_mm)
        seen_mm = margins_mm[span_s] * seen_per_mm
    return margins_mm


class _Trials:
    """Runs of even rain from one state."""

    def __init__(self, engine: Engine, state: State, entries: Bools) -> None:
        self._engine, self._state, self.entries = engine, state, entries
        self._safe_step_mm = np.full(entries.shape[1], -1.0)  # the most known to be, for an hour

    def run(self, asked: Bools, total_mm: float, span_s: int) -> Floats:
        """The share of the rain that trips each zone, about; inf for one that it does not trip.

        Entries with `within` look ahead by persistence.
        """
        engine, copy, entries = self._engine, self._state.copy(), self.entries & asked
        rules, n_steps = engine.rules, math.ceil(span_s / engine.step_s)
        step_mm, within_steps = total_mm / n_steps, np.ceil(rules.within_s / engine.step_s)
        looks_ahead = (entries & (rules.within_s > 0)).any(axis=0)
        extra_steps = int(within_steps.max()) if looks_ahead.any() else 0
        first_hour_in_doubt = (looks_ahead & (step_mm > self._safe_step_mm)).any()
        share = np.full(asked.size, np.inf)
        for number in range(1, n_steps + extra_steps + 1):
            metrics = engine.imagine(copy, step_mm)
            fired, needed = rules.holding(metrics), (number - 0.5) / (n_steps + within_steps)
            if number > n_steps:
                # The look-ahead from the span's last step is this same rain going on.
                fired &= within_steps >= number - n_steps
            elif first_hour_in_doubt:
                engine.mapper.remember(copy.field, step_mm)
                if np.max(engine.mapper.persistence(copy.field)) > step_mm + 1e-9:
                    # Heavier rain from before the span is still in the last hour's mean.
                    needed = np.where(fired, needed, 1)
                    fired = engine.judge(copy, metrics).fired
            if (fired := fired & entries).any():
                share = np.minimum(share, np.where(fired, needed, np.inf).min(axis=0))
                if np.isfinite(share[asked]).all():
                    break
        stood = asked & np.isinf(share)
        self._safe_step_mm[stood] = np.maximum(self._safe_step_mm[stood], step_mm)
        return share


def _search(trials: _Trials, span_s: int, guess_mm: Floats) -> Floats:
    """A trial that trips early tells about how much rain was needed, which beats halving.

    From a guess the search gallops, and where that would overshoot what is known, it halves.
    """
    ladder_mm = _ladder_mm(span_s)
    # For each zone, the highest rung known to be safe and the lowest known to trip.
    safe = np.full(guess_mm.size, -1)
    trips = np.where(trials.entries.any(axis=0), ladder_mm.size, 0)
    guess = np.searchsorted(ladder_mm[:-1], guess_mm)
    stride = np.ones(guess.size, np.int64)
    while (open_zones := np.flatnonzero(trips - safe > 1)).size:
        zone = open_zones[0]
        low, high = safe[zone], trips[zone]
        rung = guess[zone] if low < guess[zone] < high else (low + high) // 2
        asked = (safe < rung) & (rung < trips)
        share = trials.run(asked, float(ladder_mm[rung]), span_s)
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


@cache
def _ladder_mm(span_s: int) -> Floats:
    rungs_mm, most_mm = [0.0], record_mm(span_s)
    while rungs_mm[-1] < most_mm:
        digits = 1 if rungs_mm[-1] >= 10 else 2
        wide_mm = math.floor(rungs_mm[-1] * RUNG_RATIO * 10**digits) / 10**digits
        rungs_mm.append(min(max(wide_mm, round(rungs_mm[-1] + LEAST_RUNG_MM, 2)), most_mm))
    return np.array(rungs_mm)
