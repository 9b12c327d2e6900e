"""The critical rainfall: the least total, in a storm of one length and shape, that fails a cell."""

import math
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Floats, Floats32
from warnsys.model.slope import SlopeModel
from warnsys.rain.gauges.checks import record_mm
from warnsys.rain.record import RainRecord

# Totals double up to the world record. A doubling in which a cell fails is then halved until the
# cell lies between two totals that differ by 4.4%.
DOUBLINGS = 10
HALVINGS = 4


class _Trial(NamedTuple):
    total_mm: float
    lowest_fs: Floats32


def critical_rain_mm(model: SlopeModel, storm: RainRecord, step_s: int, after_s: int) -> Floats32:
    """Find by bisection the least total that fails each cell, in a storm with this one's course.

    A failure up to `after_s` later counts. The total is 0 where a cell is unstable from the start,
    inf where even the world record for the duration leaves it standing, and NaN where it has no
    result.

    Water from upslope counts. The total is interpolated between the two that bracket it, which are
    further apart below a thousandth of the record.
    """
    shares = _step_shares(storm, step_s, after_s)
    critical_mm = np.where(model.fs_initial < 1, np.float32(0), np.float32("inf"))
    critical_mm[~model.computed] = np.nan
    standing = (model.fs_initial >= 1) & (model.evaluate(model.saturated_state()).fs < 1)

    def attempt(total_mm: float) -> _Trial:
        return _Trial(total_mm, _lowest_fs(model, shares, step_s, total_mm))

    def place(less: _Trial, more: _Trial, halvings: int) -> None:
        fails = standing & (more.lowest_fs < 1)
        if halvings and fails.any():
            middle = attempt(math.sqrt(less.total_mm * more.total_mm) or more.total_mm / 2)
            place(less, middle, halvings - 1)
            place(middle, more, halvings - 1)
        else:
            above, below = less.lowest_fs[fails], more.lowest_fs[fails]
            share = (above - 1) / (above - below)
            critical_mm[fails] = less.total_mm + share * (more.total_mm - less.total_mm)
            standing[fails] = False

    less, most_mm = _Trial(0, model.fs_initial), record_mm(storm.end_s - storm.start_s)
    for doublings_left in range(DOUBLINGS, -1, -1):
        if standing.any():
            more = attempt(most_mm / 2**doublings_left)
            place(less, more, HALVINGS)
            less = more
    return critical_mm


def _lowest_fs(model: SlopeModel, shares: Floats, step_s: int, total_mm: float) -> Floats32:
    state = model.initial_state()
    now, lowest = model.evaluate(state), model.fs_initial.copy()
    last_wet = np.flatnonzero(shares)[-1]
    for step, share in enumerate(shares):
        if step > last_wet and not state.groundwater_ratio.any():
            break
        model.step(state, float(total_mm * share), step_s)
        np.minimum(lowest, model.evaluate(state, now).fs, out=lowest)
    return lowest


def _step_shares(storm: RainRecord, step_s: int, after_s: int) -> Floats:
    (series,) = storm.series.values()
    n_steps = math.ceil((storm.end_s - storm.start_s + after_s) / step_s)
    times_s = np.append(storm.start_s, series.end_s)
    fallen_mm = np.append(0, series.mm.cumsum())
    edges_s = storm.start_s + step_s * np.arange(n_steps + 1)
    return np.asarray(np.diff(np.interp(edges_s, times_s, fallen_mm)) / fallen_mm[-1])
