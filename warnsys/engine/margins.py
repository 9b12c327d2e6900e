"""The rain margin: the least even rain that takes a zone to a higher level within a span.

One trial run answers for every zone at once, so all zones search on one ladder of amounts.
"""

import math
from functools import cache

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.rain.checks import record_mm
from warnsys.times import HOUR_S

MARGIN_SPANS_S = (HOUR_S, 3 * HOUR_S, 6 * HOUR_S)
# A margin is at most this many times the exact one, or this much above it.
RUNG_RATIO = 1.04
LEAST_RUNG_MM = 0.01
# These two only set how fast the search ends.
FIRST_GUESS_MM = 150.0
LONGER_SPAN_FACTOR = 1.15


def find_margins_mm(engine: Engine, state: State, entries: Bools) -> dict[int, Floats]:
    """By span and zone, for the (entry, zone) pairs in `entries`; inf if a record would not do."""
    margins_mm, guess_mm = {}, np.full(entries.shape[1], FIRST_GUESS_MM)
    for span_s in MARGIN_SPANS_S:
        margins_mm[span_s] = _search(engine, state, entries, span_s, guess_mm)
        guess_mm = margins_mm[span_s] * LONGER_SPAN_FACTOR
    return margins_mm


def _search(engine: Engine, state: State, entries: Bools, span_s: int, guess_mm: Floats) -> Floats:
    """A trial that trips early tells about how much rain was needed, which beats halving.

    From a guess the search gallops, and where that would overshoot what is known, it halves.
    """
    ladder_mm = _ladder_mm(span_s)
    # For each zone, the highest rung known to be safe and the lowest known to trip.
    safe = np.full(entries.shape[1], -1)
    trips = np.where(entries.any(axis=0), ladder_mm.size, 0)
    guess = np.searchsorted(ladder_mm[:-1], guess_mm)
    stride = np.ones(guess.size, np.int64)
    while (open_zones := np.flatnonzero(trips - safe > 1)).size:
        zone = open_zones[0]
        low, high = safe[zone], trips[zone]
        rung = guess[zone] if low < guess[zone] < high else (low + high) // 2
        asked = (safe < rung) & (rung < trips)
        share = _trial(engine, state.copy(), entries & asked, ladder_mm[rung], span_s)
        tripped, stood = asked & np.isfinite(share), asked & np.isinf(share)
        trips[tripped], safe[stood] = rung, rung
        fallen = np.searchsorted(ladder_mm, ladder_mm[rung] * share[tripped])
        jumps = fallen < rung - stride[tripped]
        guess[tripped] = np.maximum(np.minimum(fallen, rung - stride[tripped]), 0)
        stride[tripped] = np.where(jumps, 1, 2 * stride[tripped])
        passed = stood & (guess <= rung)
        guess[passed] = np.minimum(rung + stride[passed], ladder_mm.size - 1)
        stride[passed] *= 4
    return np.asarray(np.append(ladder_mm, np.inf)[trips])


@cache
def _ladder_mm(span_s: int) -> Floats:
    rungs_mm, most_mm = [0.0], record_mm(span_s)
    while rungs_mm[-1] < most_mm:
        digits = 1 if rungs_mm[-1] >= 10 else 2
        wide_mm = math.floor(rungs_mm[-1] * RUNG_RATIO * 10**digits) / 10**digits
        rungs_mm.append(min(max(wide_mm, round(rungs_mm[-1] + LEAST_RUNG_MM, 2)), most_mm))
    return np.array(rungs_mm)


def _trial(engine: Engine, copy: State, entries: Bools, total_mm: float, span_s: int) -> Floats:
    """How far through the rain each zone trips, with `within` looking ahead by persistence.

    It is inf for a zone that does not trip by the end of the span.
    """
    rules, n_steps = engine.rules, math.ceil(span_s / engine.step_s)
    step_mm = float(total_mm) / n_steps
    looks_ahead = entries & (rules.within_s > 0)
    extra_steps = math.ceil(rules.look_ahead_s / engine.step_s) if looks_ahead.any() else 0
    share, asked = np.full(entries.shape[1], np.inf), entries.any(axis=0)
    last_steps = n_steps + np.ceil(rules.within_s / engine.step_s)
    for number in range(1, n_steps + extra_steps + 1):
        engine.imagine(copy, step_mm)
        metrics = engine.measure(copy, for_rules=True)
        fired = rules.holding(metrics)
        if number > n_steps:
            # The look-ahead from the span's last step is this same rain going on.
            fired &= rules.within_s > (number - n_steps - 1) * engine.step_s
        elif extra_steps:
            engine.mapper.remember(copy.field, step_mm)
            if np.max(engine.mapper.persistence(copy.field)) > step_mm + 1e-9:
                # Heavier rain from before the span is still in the last hour's mean.
                fired = engine.judge(copy, metrics).fired
        if (fired := fired & entries).any():
            share = np.minimum(share, np.where(fired, (number - 0.5) / last_steps, np.inf).min(0))
            if np.isfinite(share[asked]).all():
                break
    return share
