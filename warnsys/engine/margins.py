"""The rain margin: the least even rain that takes a zone to a higher level within a span.

One trial run answers for every zone at once, so all zones bisect on one ladder of amounts.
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


def find_margins_mm(engine: Engine, state: State, entries: Bools, span_s: int) -> Floats:
    """By zone, for the (entry, zone) pairs in `entries`; inf if a world record would not do."""
    ladder_mm = _ladder_mm(span_s)
    n_rungs, has_next = ladder_mm.size, entries.any(axis=0)
    # For each zone, the highest rung known to be safe and the lowest known to trip.
    safe = np.full(entries.shape[1], -1)
    trips = np.where(has_next, n_rungs, 0)
    while (open_zones := np.flatnonzero(trips - safe > 1)).size:
        low, high = safe[open_zones[0]], trips[open_zones[0]]
        # Halving the millimetres, not the rungs, suits margins, which are seldom tiny.
        middle_mm = (ladder_mm[max(low, 0)] + ladder_mm[min(high, n_rungs - 1)]) / 2
        rung = int(np.clip(np.searchsorted(ladder_mm, middle_mm), low + 1, high - 1))
        if high < n_rungs and low < 0 and middle_mm < 10:
            rung = 0
        asked = (safe < rung) & (rung < trips)
        tripped = _trial(engine, state.copy(), entries & asked, ladder_mm[rung], span_s)
        trips[asked & tripped] = rung
        safe[asked & ~tripped] = rung
    return np.asarray(np.append(ladder_mm, np.inf)[trips])


@cache
def _ladder_mm(span_s: int) -> Floats:
    rungs_mm, most_mm = [0.0], record_mm(span_s)
    while rungs_mm[-1] < most_mm:
        digits = 1 if rungs_mm[-1] >= 10 else 2
        wide_mm = math.floor(rungs_mm[-1] * RUNG_RATIO * 10**digits) / 10**digits
        rungs_mm.append(min(max(wide_mm, round(rungs_mm[-1] + LEAST_RUNG_MM, 2)), most_mm))
    return np.array(rungs_mm)


def _trial(engine: Engine, copy: State, entries: Bools, total_mm: float, span_s: int) -> Bools:
    """Which zones trip by the end of the span, with `within` looking ahead by persistence."""
    rules, n_steps = engine.rules, math.ceil(span_s / engine.step_s)
    step_mm = float(total_mm) / n_steps
    looks_ahead = entries & (rules.within_s > 0)
    extra_steps = math.ceil(rules.look_ahead_s / engine.step_s) if looks_ahead.any() else 0
    tripped, asked = np.zeros(entries.shape[1], np.bool_), entries.any(axis=0)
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
        tripped |= (fired & entries).any(axis=0)
        if tripped[asked].all():
            break
    return tripped
