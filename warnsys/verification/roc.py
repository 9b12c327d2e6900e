"""The ROC curve, its area, and the area's interval from resampling whole blocks of ground."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from warnsys.arrays import Bools, Floats, Ints

RESAMPLES = 1000
CURVE_POINTS = 101
Hazard = NDArray[np.floating[Any]]  # higher means likelier to slide


def _tie_groups(hazard: Hazard, slid: Bools) -> tuple[Ints, int]:
    """Each cell's place among the landslides' values: odd if it equals one, even if between."""
    values = np.unique(hazard[slid])
    place = np.searchsorted(values, hazard) + np.searchsorted(values, hazard, "right")
    return place, 2 * values.size + 1


def pair_wins(hazard: Hazard, slid: Bools, block: Ints) -> Floats:
    """[a, b]: how often a landslide cell of block a outranks a stable one of b. A tie is half."""
    place, places = _tie_groups(hazard, slid)
    blocks = int(block.max()) + 1
    slides = coo_array((np.ones(slid.sum()), (block[slid], place[slid])), (blocks, places)).tocsr()
    wins = np.empty((blocks, blocks))
    for number in range(blocks):
        stable = np.bincount(place[~slid & (block == number)], minlength=places)
        wins[:, number] = slides @ (np.cumsum(stable) - stable / 2)
    return wins


def auc(hazard: Hazard, slid: Bools) -> float:
    """The chance that a landslide cell outranks a stable one."""
    wins = pair_wins(hazard, slid, np.zeros(slid.size, np.int64))
    return float(wins.sum() / (slid.sum() * (~slid).sum()))


def resampled_aucs(hazard: Hazard, slid: Bools, block: Ints, seed: int) -> Floats:
    """The areas of maps made of blocks drawn with replacement. One seed draws the same blocks."""
    wins = pair_wins(hazard, slid, block)
    blocks = len(wins)
    draws = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    slides, stable = (draws @ np.bincount(block[kind], minlength=blocks) for kind in (slid, ~slid))
    pairs = slides * stable
    return np.asarray(((draws @ wins) * draws).sum(axis=1)[pairs > 0] / pairs[pairs > 0])


def roc_curve(hazard: Hazard, slid: Bools) -> tuple[Floats, Floats]:
    """Even steps of the share of stable cells flagged, and the hit rate at each."""
    place, places = _tie_groups(hazard, slid)
    false_rate, hit_rate = (
        np.append(0, np.cumsum(np.bincount(place[kind], minlength=places)[::-1])) / kind.sum()
        for kind in (~slid, slid)
    )
    steps = np.linspace(0, 1, CURVE_POINTS)
    return steps, np.interp(steps, false_rate, hit_rate)


def hit_rate_at(hazard: Hazard, slid: Bools, flagged_fraction: float) -> float:
    """The hit rate when the most hazardous share of all cells is flagged."""
    place, places = _tie_groups(hazard, slid)
    flagged, hits = (
        np.append(0, np.cumsum(np.bincount(cells, minlength=places)[::-1])) / cells.size
        for cells in (place, place[slid])
    )
    return float(np.interp(flagged_fraction, flagged, hits))
