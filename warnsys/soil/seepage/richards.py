"""The compiled loop of the column: finite volumes, backward Euler and Newton's method.

A soil is a table along its retention curve. The unknown of a node is its place on that curve and
not its suction, so one variable is well scaled from air-dry soil to water under pressure. The top
node has a table of its own, whose ends hold the pond, the runoff and the unmet evaporation, so the
surface needs no switching between a flux and a head. Nodes run from the top down, and downward
flow is positive.
"""

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.compiled import kernel

# Columns of a table. The flow between two nodes is the upper's DOWN less the lower's UP. Both grow
# with wetness, so the scheme is monotone: it cannot ring at a front.
PLACE, WATER, DOWN, UP, SUCTION = range(5)
# The last rows of a table: saturation, a full pond, and a point beyond it.
SATURATED, PONDED = -3, -2
# What an end of the column does.
FLUX, HELD, FREE = range(3)
# Columns of the ledger, in metres since the start.
INFLOW, EVAPORATION, RUNOFF, DRAINAGE = range(4)

_MOST_ITERATIONS = 40
_MOST_MOVE = 0.3
# Accuracy never asks for a step under the first. Convergence may, down to the second.
_BRIEF_STEP_S, _SHORTEST_STEP_S = 1e-3, 1e-9
_MOST_STEPS_IN_INTERVAL = 200_000


@kernel
def march(
    tables: Floats,
    volumes: Floats,
    time_s: Floats,
    forcing: Floats,
    top: int,
    base: int,
    tolerance_m: float,
    places: Floats,
    ledger: Floats,
) -> int:
    """Fill `places` and `ledger` from their first rows. Returns the number of rows that are good.

    A row of `forcing` holds the rain and evaporation rates of the interval that ends at its time,
    and the places at which the top and the base are then held.
    """
    count = volumes.size
    place, trial, rows = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    stored, rate = np.zeros(count), np.zeros(count)
    state, work = np.zeros((2, count, SUCTION)), np.zeros((4, count))
    _copy(places[0], place)
    _look_up(tables, place, rows, state)
    _store(state, volumes, 0.0, 1.0, stored, np.zeros(count))
    wanted_s = 1.0
    for i in range(1, time_s.size):
        _copy(ledger[i - 1], ledger[i])
        rain, evaporation = forcing[i, 0], forcing[i, 1]
        span_s = left_s = time_s[i] - time_s[i - 1]
        for _ in range(_MOST_STEPS_IN_INTERVAL):
            step_s = min(wanted_s, left_s)
            _copy(place, trial)
            behind = (left_s - step_s) / span_s
            if top == HELD:
                trial[0] = behind * forcing[i - 1, 2] + (1 - behind) * forcing[i, 2]
            if base == HELD:
                trial[-1] = behind * forcing[i - 1, 3] + (1 - behind) * forcing[i, 3]
            supply_m = (rain - evaporation) * step_s
            solved, entered_m, drained_m = _solve(
                tables, volumes, stored, supply_m, step_s, top, base, trial, rows, state, work
            )
            runoff_m = max(state[0, 0, WATER] - tables[0, PONDED, WATER], 0.0) * volumes[0]
            unmet_m = min(max(-state[0, 0, WATER] * volumes[0], 0.0), evaporation * step_s)
            error = _misplaced_m(state, volumes, unmet_m - runoff_m, step_s, stored, rate)
            error /= tolerance_m
            if not solved or (error > 4 and step_s > _BRIEF_STEP_S):
                wanted_s = step_s / 4
                if wanted_s < _SHORTEST_STEP_S:
                    return i
                continue
            wanted_s = min(2 * wanted_s, max(step_s / np.sqrt(error), _BRIEF_STEP_S))
            _store(state, volumes, unmet_m - runoff_m, step_s, stored, rate)
            _copy(trial, place)
            ledger[i, INFLOW] += entered_m if top == HELD else rain * step_s
            ledger[i, EVAPORATION] += evaporation * step_s - unmet_m
            ledger[i, RUNOFF] += runoff_m
            ledger[i, DRAINAGE] += drained_m
            left_s -= step_s
            if left_s <= 0:
                break
        else:
            return i
        _copy(place, places[i])
        places[i, 0] = min(
            max(place[0], min(stored[0] / volumes[0], 0.0)), tables[0, PONDED, PLACE]
        )
    return time_s.size


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """numba takes seconds to compile `target[:] = source`."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def _misplaced_m(
    state: Floats, volumes: Floats, top_m: float, step_s: float, stored: Floats, rate: Floats
) -> float:
    """Backward Euler errs by half of what a step differs from the last one's trend."""
    total = 0.0
    for i in range(volumes.size):
        water = state[0, i, WATER] * volumes[i] + top_m * (i == 0)
        total += abs(water - stored[i] - rate[i] * step_s)
    return total / 2


@kernel
def _store(
    state: Floats, volumes: Floats, top_m: float, step_s: float, stored: Floats, rate: Floats
) -> None:
    """Accept a step, in which the top node gained `top_m` besides."""
    for i in range(volumes.size):
        water = state[0, i, WATER] * volumes[i] + top_m * (i == 0)
        rate[i], stored[i] = (water - stored[i]) / step_s, water


@kernel
def _solve(
    tables: Floats,
    volumes: Floats,
    stored: Floats,
    supply_m: float,
    step_s: float,
    top: int,
    base: int,
    place: Floats,
    rows: Ints,
    state: Floats,
    work: Floats,
) -> tuple[bool, float, float]:
    """One step. Gives whether it converged, and the water that passed a held top and the base."""
    residual, lower, diagonal, upper = work[0], work[1], work[2], work[3]
    for _ in range(_MOST_ITERATIONS):
        _look_up(tables, place, rows, state)
        _assemble(state, volumes, stored, step_s, work)
        entered_m = drained_m = 0.0
        if top == HELD:
            entered_m = residual[0]
            residual[0], diagonal[0], upper[0] = 0.0, 1.0, 0.0
        else:
            residual[0] -= supply_m
        if base == HELD:
            drained_m = -residual[-1]
            residual[-1], diagonal[-1], lower[-1] = 0.0, 1.0, 0.0
        elif base == FREE:
            drained_m = step_s * (state[0, -1, DOWN] - state[0, -1, UP])
            residual[-1] += drained_m
            diagonal[-1] += step_s * (state[1, -1, DOWN] - state[1, -1, UP])
        unbalanced_m, allowed_m = 0.0, 1e-13
        for i in range(place.size):
            unbalanced_m += abs(residual[i])
            allowed_m += 1e-15 * step_s * state[0, i, UP]  # the rounding error of the flows
        if unbalanced_m < allowed_m < np.inf:
            return True, entered_m, drained_m
        _eliminate(work)
        _move(place, residual, tables[0, SATURATED, PLACE])
    return False, 0.0, 0.0


@kernel
def _look_up(tables: Floats, place: Floats, rows: Ints, state: Floats) -> None:
    """Each node's values into state[0], and their derivatives into state[1]."""
    last = tables.shape[1] - 2
    for node in range(place.size):
        which, row, at = min(node, 1), rows[node], place[node]
        if not tables[which, row, PLACE] <= at < tables[which, row + 1, PLACE]:
            row, above = 0, last + 1
            while above - row > 1:
                middle = (row + above) // 2
                row, above = (
                    (middle, above) if tables[which, middle, PLACE] <= at else (row, middle)
                )
            rows[node] = row
        start = tables[which, row, PLACE]
        per_place = 1 / (tables[which, row + 1, PLACE] - start)
        for column in range(WATER, SUCTION):
            slope = (tables[which, row + 1, column] - tables[which, row, column]) * per_place
            state[0, node, column] = tables[which, row, column] + slope * (at - start)
            state[1, node, column] = slope


@kernel
def _assemble(state: Floats, volumes: Floats, stored: Floats, step_s: float, work: Floats) -> None:
    """Each node's water balance, and its derivatives by the node above, itself and the next."""
    value, slope = state[0], state[1]
    for i in range(volumes.size):
        work[0, i] = value[i, WATER] * volumes[i] - stored[i]
        work[1, i], work[2, i], work[3, i] = 0.0, slope[i, WATER] * volumes[i], 0.0
    for i in range(volumes.size - 1):
        flow_m = step_s * (value[i, DOWN] - value[i + 1, UP])
        work[0, i] += flow_m
        work[0, i + 1] -= flow_m
        work[2, i] += step_s * slope[i, DOWN]
        work[3, i] -= step_s * slope[i + 1, UP]
        work[1, i + 1] -= step_s * slope[i, DOWN]
        work[2, i + 1] += step_s * slope[i + 1, UP]


@kernel
def _eliminate(work: Floats) -> None:
    """Thomas's algorithm. The residual becomes the correction."""
    residual, lower, diagonal, upper = work[0], work[1], work[2], work[3]
    for i in range(1, residual.size):
        factor = lower[i] / diagonal[i - 1]
        diagonal[i] -= factor * upper[i - 1]
        residual[i] -= factor * residual[i - 1]
    residual[-1] /= diagonal[-1]
    for i in range(residual.size - 2, -1, -1):
        residual[i] = (residual[i] - upper[i] * residual[i + 1]) / diagonal[i]


@kernel
def _move(place: Floats, correction: Floats, saturated: float) -> None:
    """Newton's update, halted just past each corner of the curve, where the derivatives jump."""
    for i in range(place.size):
        old, new = place[i], place[i] - correction[i]
        if old >= saturated:
            new = max(new, saturated - 1e-9)
        elif old >= 0:
            new = min(max(new, old - _MOST_MOVE, -1e-30), old + _MOST_MOVE, saturated)
        else:
            new = min(new, 0.0)
        place[i] = new
