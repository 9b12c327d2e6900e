"""The critical rainfall: the least total, in a storm of one length and shape, that fails a cell."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.model.slope import SlopeModel
from warnsys.rain.checks import record_mm
from warnsys.rain.record import RainRecord

# Totals double up to the world record. Each doubling in which a cell fails is tried in rungs of 9%.
DOUBLINGS = 10
RUNGS_IN_DOUBLING = 8


def critical_rain_mm(model: SlopeModel, storm: RainRecord, step_s: int, after_s: int) -> Floats32:
    """By cell, for a storm with the course of this one. A failure up to `after_s` later counts.

    It is 0 where a cell is unstable from the start, inf where even the world record for the
    duration leaves it standing, and NaN where it has no result.
    """
    lowest_fs = partial(_lowest_fs, model, _step_shares(storm, step_s, after_s), step_s)
    below = (0.0, model.fs_initial)
    critical_mm = np.where(model.fs_initial < 1, np.float32(0), np.float32("inf"))
    critical_mm[~model.computed] = np.nan
    standing = (model.fs_initial >= 1) & (_saturated_fs(model) < 1)
    most_mm = record_mm(storm.end_s - storm.start_s)
    for total_mm in most_mm / 2.0 ** np.arange(DOUBLINGS, -1, -1):
        if not standing.any():
            break
        above = (float(total_mm), lowest_fs(total_mm))
        if (standing & (above[1] < 1)).any():
            _climb(below, above, lowest_fs, standing, critical_mm)
        below = above
    return critical_mm


def _climb(
    below: tuple[float, Floats32],
    top: tuple[float, Floats32],
    lowest_fs: Callable[[float], Floats32],
    standing: Bools,
    critical_mm: Floats32,
) -> None:
    """Place the cells that fail between two (total, lowest FS) pairs, and strike them off."""
    for rung in range(RUNGS_IN_DOUBLING - 1, -1, -1):
        total_mm = top[0] * 2 ** (-rung / RUNGS_IN_DOUBLING)
        fs = lowest_fs(total_mm) if rung else top[1]
        fails = standing & (fs < 1)
        below_mm, below_fs = below[0], below[1][fails]
        critical_mm[fails] = below_mm + (total_mm - below_mm) * (
            (below_fs - 1) / (below_fs - fs[fails])
        )
        standing &= ~fails
        below = (total_mm, fs)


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


def _saturated_fs(model: SlopeModel) -> Floats32:
    """No rain brings a cell lower than this."""
    arrays = model.initial_state().to_arrays()
    arrays["saturation"][:] = 1
    return model.evaluate(model.restore(arrays)).fs
