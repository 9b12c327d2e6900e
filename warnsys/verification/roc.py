"""The ROC curve, its area, and the area's interval from resampling whole blocks of ground."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from warnsys.arrays import Bools, Floats, Ints

RESAMPLES = 1000
CURVE_POINTS = 101
Hazard = NDArray[np.floating[Any]]  # higher means likelier to slide


def auc(hazard: Hazard, slid: Bools) -> float:
    """Return the area under the ROC curve: the chance that a landslide cell outranks a stable one.

    It is the Mann–Whitney U over the number of pairs. A tie counts as half.
    """
    wins = pair_wins(hazard, slid, np.zeros(slid.size, np.int64))
    return float(wins.sum() / (slid.sum() * (~slid).sum()))


def resampled_aucs(hazard: Hazard, slid: Bools, block: Ints, seed: int) -> Floats:
    """Bootstrap the AUC by drawing whole blocks of ground with replacement.

    One seed draws the same blocks, so two maps can be compared draw by draw. Draws that lack either
    kind of cell are left out.
    """
    wins = pair_wins(hazard, slid, block)
    blocks = len(wins)
    draws = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    slides, stable = (draws @ np.bincount(block[kind], minlength=blocks) for kind in (slid, ~slid))
    pairs = slides * stable
    return np.asarray(((draws @ wins) * draws).sum(axis=1)[pairs > 0] / pairs[pairs > 0])


def auc_interval_of_few(area: float, landslides: int) -> tuple[float, float]:
    """Return a 95% interval of the AUC that holds for a handful of landslides, unlike a bootstrap.

    It is Wilson's score interval for a variance of A·(1 − A)/2n. Among many stable cells, that
    bounds Hanley and McNeil's A²·(1 − A)/((1 + A)·n).
    """
    spread = 1.96**2 / (2 * landslides)
    half = math.sqrt(spread * area * (1 - area) + spread**2 / 4)
    return (area + spread / 2 - half) / (1 + spread), (area + spread / 2 + half) / (1 + spread)


def roc_curve(hazard: Hazard, slid: Bools) -> tuple[Floats, Floats]:
    """Return even steps of the false positive rate, and the hit rate at each."""
    place, places = _tie_groups(hazard, slid)
    false_rate, hit_rate = (_share_flagged(place[kind], places) for kind in (~slid, slid))
    steps = np.linspace(0, 1, CURVE_POINTS)
    return steps, np.interp(steps, false_rate, hit_rate)


def hit_rate_at(hazard: Hazard, slid: Bools, flagged_fraction: float) -> float:
    """Return the hit rate when the most hazardous share of all cells is flagged."""
    place, places = _tie_groups(hazard, slid)
    flagged, hits = (_share_flagged(cells, places) for cells in (place, place[slid]))
    return float(np.interp(flagged_fraction, flagged, hits))


def pair_wins(hazard: Hazard, slid: Bools, block: Ints) -> Floats:
    """Count, as [a, b], how often a landslide cell of block a outranks a stable one of block b.

    A tie counts as half.
    """
    place, places = _tie_groups(hazard, slid)
    blocks = int(block.max()) + 1
    slides = coo_array((np.ones(slid.sum()), (block[slid], place[slid])), (blocks, places)).tocsr()
    wins = np.empty((blocks, blocks))
    for number in range(blocks):
        stable = np.bincount(place[~slid & (block == number)], minlength=places)
        wins[:, number] = slides @ (np.cumsum(stable) - stable / 2)
    return wins


def _tie_groups(hazard: Hazard, slid: Bools) -> tuple[Ints, int]:
    """Rank each cell among the landslides' values: odd if it equals one, even if between."""
    values = np.unique(hazard[slid])
    place = np.searchsorted(values, hazard) + np.searchsorted(values, hazard, "right")
    return place, 2 * values.size + 1


def _share_flagged(place: Ints, places: int) -> Floats:
    """Return the share of these cells that is flagged as the threshold falls past each place."""
    return np.asarray(
        np.append(0, np.cumsum(np.bincount(place, minlength=places)[::-1])) / place.size
    )
