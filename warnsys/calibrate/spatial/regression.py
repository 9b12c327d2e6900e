"""The soil whose safety factors best tell landslide cells from stable ones.

A cell's log-odds of having slid are a + b·(1/FS − 1). Landslides and stable ground weigh the same,
and a is held near zero, so FS < 1 comes to mean that landslides are denser than on average.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, softmax

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.calibrate.spatial.surrogate import COHESION, DEPTH, Surrogate
from warnsys.model.parameters import Value
from warnsys.verification.roc import auc

# Of the terrain's weights, strongest first. The inner folds weigh them.
PENALTIES = (5.0, 0.8, 0.12, 0.02, 0.004)
INNER_FOLDS = 3
_SITE_PENALTY = 0.004  # keeps the four site-wide shifts near the given soil
# The same two penalties for one landslide. A fixed prior weighs as 1/n against n landslides.
_PENALTY_OF_ONE, _SITE_PENALTY_OF_ONE = 20.0, 0.3
_LEAST_PENALTY_OF_ONE = 4.0  # as a prior, a standard deviation of 0.5 for each weight
_AUC_ERROR_OF_ONE = 0.3  # about √(1/12), and it falls as 1/√n
_OFFSET_PENALTY = 0.1
_SHARPNESS = 5.0  # b, at the start
_MOST_ITERATIONS = 25
_SHIFTS = 4
_OFFSET, _LOG_SHARPNESS, _FIRST_WEIGHT = range(_SHIFTS, _SHIFTS + 3)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cells, with all that a fit knows of them."""

    surrogate: Surrogate
    features: Floats32
    slid: Bools
    block: Ints

    def where(self, chosen: Bools) -> Self:
        """Keep the cells that are true in a mask."""
        cells = np.flatnonzero(chosen)
        parts = (self.features[cells], self.slid[cells], self.block[cells])
        return type(self)(self.surrogate.take(cells), *parts)


@dataclass(frozen=True, eq=False)
class Fit:
    """The coefficients of one regression, and the ridge penalties on its weights and shifts.

    `numbers` holds the site-wide shifts, a, ln b, and the features' weights in cohesion and then in
    depth.
    """

    numbers: Floats
    penalty: float
    site_penalty: float = _SITE_PENALTY

    @property
    def weights(self) -> Floats:
        """The features' weights, as a row for cohesion and one for depth."""
        return self.numbers[_FIRST_WEIGHT:].reshape(2, -1)

    def shifts(self, features: Floats32) -> list[Value]:
        """Return the surrogate's four shifts. Those of cohesion and depth are by cell."""
        shifts: list[Value] = self.numbers[:_SHIFTS].tolist()
        for which, weights in zip((COHESION, DEPTH), self.weights, strict=True):
            shifts[which] += (features @ weights.astype(np.float32)).astype(np.float64)
        return shifts

    def log_odds(self, sample: Sample, shifts: list[Value] | None = None) -> Floats:
        """Return a + b·(1/FS − 1) by cell, under this fit's own shifts unless others are given."""
        fs = sample.surrogate.safety_factor(shifts or self.shifts(sample.features))
        sharpness = _SHARPNESS * np.exp(self.numbers[_LOG_SHARPNESS])
        return np.asarray(self.numbers[_OFFSET] + sharpness * (1 / np.maximum(fs, 0.1) - 1))


def tuned_fit(sample: Sample, landslides: int, seed: int) -> Fit:
    """Fit with a mean of the penalties, weighted by their skill on blocks held out of the sample.

    Picking only the best would follow the noise in that skill, which the count of landslides sets.
    """
    fold = block_folds(sample.block, sample.slid, INNER_FOLDS, seed)
    least = _LEAST_PENALTY_OF_ONE / landslides
    penalties = tuple(dict.fromkeys(max(penalty, least) for penalty in PENALTIES))
    skill = np.zeros(len(penalties))
    for number in range(INNER_FOLDS):
        learnt, tested = sample.where(fold != number), sample.where(fold == number)
        if all(0 < part.slid.sum() < part.slid.size for part in (learnt, tested)):
            fits = _path(learnt, penalties)
            skill += [auc(fit.log_odds(tested), tested.slid) for fit in fits]
    share = softmax(skill / INNER_FOLDS * math.sqrt(landslides) / _AUC_ERROR_OF_ONE)
    penalty = math.exp(share @ np.log(penalties))
    return _path(sample, (*(one for one in penalties if one > penalty), penalty))[-1]


def shrunk_fit(sample: Sample, landslides: int) -> Fit:
    """Fit with penalties that grow as landslides get fewer, for too few to try penalties on.

    A sample with none gives the given soil.
    """
    fit = Fit(_unchanged(sample), _PENALTY_OF_ONE / landslides, _SITE_PENALTY_OF_ONE / landslides)
    return _descend(sample, fit) if sample.slid.any() else fit


def block_folds(block: Ints, slid: Bools, folds: int, seed: int) -> Ints:
    """Give each cell a fold, keeping every block of ground whole.

    Blocks are dealt in rounds, richest first, so that all folds get landslides.
    """
    random = np.random.default_rng(seed)
    numbers, of_cell = np.unique(block, return_inverse=True)
    slides = np.bincount(of_cell, slid)
    order = np.lexsort((random.random(numbers.size), -slides))
    rounds = [random.permutation(folds) for _ in range(math.ceil(numbers.size / folds))]
    fold_of_block = np.empty(numbers.size, np.int64)
    fold_of_block[order] = np.concatenate(rounds)[: numbers.size]
    return fold_of_block[of_cell]


def _unchanged(sample: Sample) -> Floats:
    return np.zeros(_FIRST_WEIGHT + 2 * sample.features.shape[1])


def _path(sample: Sample, penalties: tuple[float, ...]) -> list[Fit]:
    """Fit with each penalty, starting from the fit before, and at first from the given soil."""
    fits = [Fit(_unchanged(sample), np.inf)]
    for penalty in penalties:
        fits.append(_descend(sample, replace(fits[-1], penalty=penalty)))
    return fits[1:]


def _descend(sample: Sample, fit: Fit) -> Fit:
    """Minimise the penalised loss by Fisher scoring, halving each step until the loss falls."""
    slid = sample.slid
    share = np.where(slid, 0.5 / slid.sum(), 0.5 / (~slid).sum())
    ridge = np.full(fit.numbers.size, fit.penalty)
    ridge[:_FIRST_WEIGHT], ridge[_OFFSET] = fit.site_penalty, _OFFSET_PENALTY

    def judged(fit: Fit) -> tuple[float, Floats]:
        odds = fit.log_odds(sample)
        surprise = np.sum(share * np.logaddexp(0, np.where(slid, -odds, odds)))
        return float(surprise + ridge @ fit.numbers**2 / 2), odds

    loss, odds = judged(fit)
    for _ in range(_MOST_ITERATIONS):
        slopes, chance = _jacobian(sample, fit, odds), expit(odds)
        gradient = (share * (chance - slid)).astype(np.float32) @ slopes + ridge * fit.numbers
        slopes *= np.sqrt(share * chance * (1 - chance)).astype(np.float32)[:, np.newaxis]
        step = np.linalg.solve(slopes.T @ slopes + np.diag(ridge), gradient)
        for length in 0.5 ** np.arange(6):
            trial = replace(fit, numbers=fit.numbers - length * step)
            trial_loss, trial_odds = judged(trial)
            if trial_loss < loss:
                break
        else:
            break
        gain, fit, loss, odds = loss - trial_loss, trial, trial_loss, trial_odds
        if gain < 2e-4:
            break
    return fit


def _jacobian(sample: Sample, fit: Fit, odds: Floats) -> Floats32:
    """Differentiate the log-odds, as (cell, number). A cell's depend on its own shifts only."""
    shifts, nudge = fit.shifts(sample.features), 1e-4
    slopes = np.empty((odds.size, fit.numbers.size), np.float32)
    for which in range(_SHIFTS):
        nudged = [shift + nudge * (number == which) for number, shift in enumerate(shifts)]
        slopes[:, which] = (fit.log_odds(sample, nudged) - odds) / nudge
    slopes[:, _OFFSET], slopes[:, _LOG_SHARPNESS] = 1, odds - fit.numbers[_OFFSET]
    for which, part in zip((COHESION, DEPTH), np.hsplit(slopes[:, _FIRST_WEIGHT:], 2), strict=True):
        np.multiply(sample.features, slopes[:, which, np.newaxis], out=part)
    return slopes
