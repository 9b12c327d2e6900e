"""What dated landslides add: the members' weights, the levels' return periods and a chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from warnsys.arrays import Bools, Floats
from warnsys.calibrate.timing.rarity import RETURN_YEARS, in_years, return_curve
from warnsys.calibrate.timing.record import Record
from warnsys.hazard.index import UNFITTED_WEIGHTS
from warnsys.times import DAY_S
from warnsys.verification.false_days import catching
from warnsys.verification.observed.events import Event

# What is known without landslides counts for as much as this many of them.
PRIOR_EVENTS = 5
# Each level's return period without landslides, and the share of them that it should catch.
LEVEL_YEARS = {"watch": 0.2, "warning": 1.0, "danger": 5.0}
LEVEL_CATCHES = {"watch": 0.9, "warning": 0.5, "danger": 0.2}
LEAST_LEVEL_RATIO = 1.5
# Lists hold wrong dates, and slides that rain did not bring. Those must not steer the fit.
RAINLESS_SHARE = 0.05
CHANCE_BOUNDS = (0.003, 0.01, 0.03, 0.1, 0.3)
PRIOR_SLOPE, PRIOR_SLOPE_SD = 3.0, 1.0  # of the log odds, by the root of the rarity


@dataclass(frozen=True, eq=False)
class Fit:
    """The index as some landslides would have it, on the site's mean rain."""

    weights: Floats
    rarity: Floats  # by step
    years: Floats  # by step: its return period
    level_years: dict[str, float]
    chance_terms: tuple[float, float]

    @property
    def chance(self) -> Floats:
        """At each step, the chance of a landslide within the next day."""
        return np.asarray(expit(self.chance_terms[0] + self.chance_terms[1] * np.sqrt(self.rarity)))


class ReliabilityBin(TypedDict):
    """The times at which the chance was within some bounds, and what followed them."""

    days: float
    chance: float
    observed: float


def fit_to_landslides(
    record: Record, squares: Floats, slid: Bools, follows: Floats, counted: Bools
) -> Fit:
    """Fit to the `counted` days. `squares` are the squared rarities, as (step, soil or memory).

    `slid` is by day, and `follows` is `next_day_shares`.
    """
    days = record.days
    weights = _fit_weights(squares[days.steps[counted]], slid[counted])
    weights = UNFITTED_WEIGHTS + trust(int(slid[counted].sum())) * (weights - UNFITTED_WEIGHTS)
    rarity = np.sqrt(squares @ weights)
    years = in_years(rarity, return_curve(record, rarity, record.known))
    steps = np.unique(days.steps[counted])
    return Fit(
        weights,
        rarity,
        years,
        levels_catching(days.peaks(years)[counted & slid]),
        _fit_chance(rarity[steps], follows[steps], DAY_S / record.steps.step_s),
    )


def trust(landslide_days: int) -> float:
    """Return how much of the way from the unfitted values to the fitted ones a timing goes."""
    return landslide_days / (landslide_days + PRIOR_EVENTS)


def levels_catching(event_years: Floats) -> dict[str, float]:
    """Move each level towards the return period that catches its share of the events."""
    least, found = float(RETURN_YEARS[1]), {}
    for name, usual in LEVEL_YEARS.items():
        wanted = catching(event_years, LEVEL_CATCHES[name]) if event_years.size else usual
        years = usual * (min(wanted, RETURN_YEARS[-1]) / usual) ** trust(event_years.size)
        # Down to two figures, so that the event which set it is still caught.
        unit = 10 ** (math.floor(math.log10(years := max(years, least))) - 1)
        found[name] = round(math.floor(years / unit + 1e-9) * unit, 4)
        least = found[name] * LEAST_LEVEL_RATIO
    return found


def next_day_shares(record: Record, events: Sequence[Event]) -> Floats:
    """Return for each step's end how likely it is that a known event lay within the next day.

    An event with only a date may have been at any time of that day.
    """
    steps = record.steps
    none = np.ones(steps.count)
    for start_s, end_s in {
        (event.start_s, max(event.end_s, event.start_s + 1)) for event in events
    }:
        near = steps.between(start_s - DAY_S - steps.step_s, end_s)
        now_s = steps.start_s + steps.step_s * (np.arange(*near.indices(steps.count)) + 1.0)
        overlap_s = np.minimum(now_s + DAY_S, end_s) - np.maximum(now_s, start_s)
        none[near] *= 1 - np.maximum(overlap_s, 0) / (end_s - start_s)
    return 1 - none


def reliability(chance: Floats, follows: Floats, step_s: int) -> list[ReliabilityBin]:
    """Compare the stated chance with how often a landslide followed, in bins of the chance."""
    kind = np.searchsorted(CHANCE_BOUNDS, chance)
    return [
        {
            "days": round(float(own.sum()) * step_s / DAY_S, 1),
            "chance": round(float(chance[own].mean()), 5),
            "observed": round(float(follows[own].mean()), 5),
        }
        for own in (kind == number for number in np.unique(kind))
    ]


def _fit_weights(squares: Floats, slid: Bools) -> Floats:
    """Make landslide days likeliest, by a logistic law in the day's peak. Squares are by day.

    A Dirichlet prior keeps the weights from gathering in whichever member fits best by chance.
    """
    days, rainless = np.arange(len(slid)), RAINLESS_SHARE * slid.mean()

    def cost(terms: Floats) -> tuple[float, Floats]:
        (intercept, slope), weights = terms[:2], softmax(terms[2:])
        at_peak = squares[days, (squares @ weights).argmax(axis=1)]
        peak = np.sqrt(at_peak @ weights + 1e-9)
        by_rain = np.clip(expit(intercept + slope * peak), 1e-12, 1 - 1e-12)
        chance = rainless + (1 - rainless) * by_rain
        by_odds = np.where(slid, -(1 - rainless) * by_rain * (1 - by_rain) / chance, by_rain)
        by_weight = slope * (by_odds / (2 * peak)) @ at_peak
        by_weight -= PRIOR_EVENTS * UNFITTED_WEIGHTS / weights
        value = -np.log(np.where(slid, chance, 1 - chance)).sum() + (slope - 1) ** 2 / 2
        value -= PRIOR_EVENTS * UNFITTED_WEIGHTS @ np.log(weights)
        by_law = [by_odds.sum(), by_odds @ peak + slope - 1]
        return float(value), np.append(by_law, weights * (by_weight - weights @ by_weight))

    start = np.append([math.log(max(slid.mean(), 1e-6)) - 3, 1], np.log(UNFITTED_WEIGHTS))
    # However a line search strays, no weight may round to zero, nor more rain mean less danger.
    bounds = [(None, None), (0, None), *[(-15, 5)] * UNFITTED_WEIGHTS.size]
    found = minimize(cost, start, jac=True, bounds=bounds, options={"maxiter": 80})
    return np.asarray(softmax(found.x[2:]))


def _fit_chance(rarity: Floats, follows: Floats, steps_a_day: float) -> tuple[float, float]:
    root = np.sqrt(rarity)

    def cost(terms: Floats) -> tuple[float, Floats]:
        odds, off = terms[0] + terms[1] * root, (terms[1] - PRIOR_SLOPE) / PRIOR_SLOPE_SD
        # The steps of one day are one observation.
        error = (expit(odds) - follows) / steps_a_day
        value = (np.logaddexp(0, odds) - follows * odds).sum() / steps_a_day + off**2 / 2
        return float(value), np.array([error.sum(), error @ root + off / PRIOR_SLOPE_SD])

    found = minimize(cost, [-8.0, PRIOR_SLOPE], jac=True, bounds=[(-40, None), (0, None)])
    return round(float(found.x[0]), 4), round(float(found.x[1]), 4)
