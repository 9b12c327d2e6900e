"""How well the index times the landslides on years that it has not seen, beside plain rules."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict

import numpy as np
from scipy.stats import rankdata

from warnsys.arrays import Bools, Floats, Ints
from warnsys.calibrate.history import year_folds
from warnsys.calibrate.runs import FOLDS
from warnsys.calibrate.timing.landslides import (
    LEVEL_CATCHES,
    Fit,
    ReliabilityBin,
    fit_to_landslides,
    next_day_shares,
    reliability,
)
from warnsys.calibrate.timing.record import Record
from warnsys.errors import InputError
from warnsys.hazard.index import UNFITTED_WEIGHTS
from warnsys.parallel import Jobs
from warnsys.rain.indices import SOIL_WATER_INDEX, RainIndices
from warnsys.tables.cells import listed
from warnsys.times import DAY_S, HOUR_S
from warnsys.verification.contingency import EventScorer, Spans, Tally
from warnsys.verification.false_days import catching, false_days
from warnsys.verification.observed.events import Event
from warnsys.verification.temporal import DURATIONS_H


class PlainRule(TypedDict):
    """A rain index that rules can name, with thresholds that catch each level's share."""

    metric: str
    false_days: float
    thresholds_mm: dict[str, float]


class Skill(TypedDict):
    """The part of calibration.json that dated landslides give."""

    landslide_days: int
    held_out: Literal["years", "months"]
    false_days_cross_validated: float
    false_days_unfitted: float
    false_days_fitted: float
    best_total: PlainRule  # chosen with hindsight
    soil_water_index: PlainRule
    levels: dict[str, Tally]  # held out, on the site's mean rain
    reliability: list[ReliabilityBin]  # held out


def dated_within(record: Record, events: Sequence[Event]) -> tuple[list[Event], list[str]]:
    """Keep the events on days of known rain, as of the whole site. Return them, and warnings."""
    known = record.known_days[record.days.of_events(events)]
    kept = [replace(event, zone=None) for event, ok in zip(events, known, strict=True) if ok]
    if not kept:
        cause = "the rain is missing on the day of every event"
        raise InputError(None, cause, "Fill the gaps, or leave --events out", "--events")
    warnings = []
    if blind := [event.label for event, ok in zip(events, known, strict=True) if not ok]:
        warnings.append(
            f"The rain is missing at these events, which are left out: {listed(blind)}."
        )
    span_s = record.steps.end_s - record.steps.start_s
    if len(kept) > 1 and kept[-1].start_s - kept[0].start_s < span_s / 2 > 4 * 365 * DAY_S:
        warnings.append(
            f"The events run only from {kept[0].label} to {kept[-1].label}, and the other years"
            " count as free of landslides. If nobody kept a list then, the chance is too low."
        )
    return list(dict.fromkeys(kept)), warnings


def fit_and_validate(
    record: Record, squares: Floats, events: Sequence[Event], hold_s: int, jobs: Jobs
) -> tuple[Fit, Skill]:
    """Fit to all the events, and again without each fold of years to score it on that fold.

    `squares` are the squared rarities of the site's rain, as (step, soil or memory).
    """
    days, known = record.days, record.known_days
    slid = np.zeros(known.size, np.bool_)
    slid[days.of_events(events)] = True
    follows, (fold, held_out) = next_day_shares(record, events), _folds(record)
    unseen = [known & (fold == number) for number in np.unique(fold[known])]
    fit = partial(fit_to_landslides, record, squares, slid, follows)
    whole, *fits = jobs.run(
        "Fitting to the landslides", fit, [known, *(known & ~u for u in unseen)]
    )
    ranks, chance = np.zeros(known.size), np.full(record.steps.count, np.nan)
    reached = {name: np.zeros(record.steps.count, np.bool_) for name in whole.level_years}
    for one, own in zip(fits, unseen, strict=True):
        # Each fold has weights of its own, so their days compare by rank.
        ranks[own] = rankdata(days.peaks(one.rarity))[own]
        steps = days.steps[own]
        chance[steps] = one.chance[steps]
        for name, years in one.level_years.items():
            reached[name][steps] = one.years[steps] >= years
    scorer = EventScorer(record.steps, events, 0, record.years(record.known))
    *totals, tanks = (_plain_rule(record, slid, *index) for index in _rain_indices(record))

    def score(values: Floats) -> float:
        return false_days(days.peaks(values)[known], slid[known])

    seen = np.isfinite(chance)
    return whole, {
        "landslide_days": int(slid.sum()),
        "held_out": held_out,
        "false_days_cross_validated": false_days(ranks[known], slid[known]),
        "false_days_unfitted": score(squares @ UNFITTED_WEIGHTS),
        "false_days_fitted": score(whole.rarity),
        "best_total": min(totals, key=lambda rule: rule["false_days"]),
        "soil_water_index": tanks,
        "levels": {n: scorer.tally([held(record, at, hold_s)]) for n, at in reached.items()},
        "reliability": reliability(chance[seen], follows[seen], record.steps.step_s),
    }


def held(record: Record, reached: Bools, hold_s: int) -> Spans:
    """Return when a level stands that is reached at these steps, with its hold."""
    spans = Spans.where(reached)
    stop = np.minimum(spans.stop + record.steps.lasting(hold_s), reached.size)
    return Spans.joining([Spans(spans.first, stop)])


def _folds(record: Record) -> tuple[Ints, Literal["years", "months"]]:
    fold = year_folds(np.arange(record.known_days.size) * float(DAY_S))
    if np.unique(fold[record.known_days]).size > 1:
        return fold, "years"
    return np.asarray(record.days.dates.month % FOLDS, np.int64), "months"


def _rain_indices(record: Record) -> Iterator[tuple[str, Floats]]:
    """Yield the rolling totals that the record resolves, and last the soil water index."""
    step_s, rain_mm = record.steps.step_s, np.nan_to_num(record.site_mm)
    names = [f"rain_{hours}h_mm" for hours in DURATIONS_H if hours * HOUR_S >= step_s]
    indices = RainIndices(names, 1, step_s, DAY_S)
    values = indices.step(indices.initial_state(), rain_mm)[:, :, 0]
    for name in (*names, SOIL_WATER_INDEX):
        yield name, values[:, indices.names.index(name)]


def _plain_rule(record: Record, slid: Bools, metric: str, values_mm: Floats) -> PlainRule:
    peaks_mm, slid = record.days.peaks(values_mm)[record.known_days], slid[record.known_days]
    catch_mm = {name: catching(peaks_mm[slid], share) for name, share in LEVEL_CATCHES.items()}
    return {
        "metric": metric,
        "false_days": false_days(peaks_mm, slid),
        "thresholds_mm": {name: max(float(np.floor(mm)), 1.0) for name, mm in catch_mm.items()},
    }
