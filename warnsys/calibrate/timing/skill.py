"""How well the index times the landslides on years that it has not seen, beside plain rules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict

import numpy as np
from scipy.stats import rankdata

from warnsys.arrays import Bools, Floats, Ints
from warnsys.calibrate.history import year_folds
from warnsys.calibrate.runs import FOLDS
from warnsys.calibrate.timing.landslides import (
    Fit,
    ReliabilityBin,
    fit_to_landslides,
    levels_catching,
    next_day_shares,
    reliability,
)
from warnsys.calibrate.timing.rarity import at_years, in_years, return_curve
from warnsys.calibrate.timing.record import Record
from warnsys.errors import InputError
from warnsys.hazard.index import UNFITTED_WEIGHTS
from warnsys.parallel import Jobs
from warnsys.rain.indices import SOIL_WATER_INDEX, RainIndices, window_s
from warnsys.site.schema.alerts import DEFAULT_HOLD_S
from warnsys.tables.cells import listed
from warnsys.times import DAY_S, HOUR_S
from warnsys.verification.contingency import EventScorer, Spans, Tally
from warnsys.verification.false_days import false_days
from warnsys.verification.observed.events import Event
from warnsys.verification.temporal import DURATIONS_H
from warnsys.warning_text import Translated, warning


class PlainRule(TypedDict):
    """A rain index that rules can name, and its score."""

    metric: str
    false_days: float


class Offer(TypedDict):
    """Levels on a plain rule, to use in place of the index."""

    metric: str
    thresholds_mm: dict[str, int]


class Skill(TypedDict):
    """The part of calibration.json that dated landslides give."""

    landslide_days: int
    held_out: Literal["years", "months"]
    false_days_cross_validated: float
    false_days_unfitted: float
    false_days_fitted: float
    best_total: PlainRule  # chosen with hindsight
    soil_water_index: PlainRule
    offered: Offer  # on the better of those two
    levels: dict[str, Tally]  # held out, on the site's mean rain
    reliability: list[ReliabilityBin]  # held out


def dated_within(record: Record, events: Sequence[Event]) -> tuple[list[Event], list[Translated]]:
    """Keep the events on days of known rain, as of the whole site. Return them, and warnings."""
    known = record.known_days[record.days.of_events(events)]
    kept = [replace(event, zone=None) for event, ok in zip(events, known, strict=True) if ok]
    if not kept:
        cause = "the rain is missing on the day of every event"
        raise InputError(None, cause, "Fill the gaps, or leave --events out", "--events")
    warnings = []
    if blind := [event.label for event, ok in zip(events, known, strict=True) if not ok]:
        warnings.append(warning("blind_events", events=listed(blind)))
    span_s = record.steps.end_s - record.steps.start_s
    if len(kept) > 1 and kept[-1].start_s - kept[0].start_s < span_s / 2 > 4 * 365 * DAY_S:
        warnings.append(warning("short_event_list", first=kept[0].label, last=kept[-1].label))
    return list(dict.fromkeys(kept)), warnings


def fit_and_validate(
    record: Record, squares: Floats, events: Sequence[Event], tolerance_s: float, jobs: Jobs
) -> tuple[Fit, Skill]:
    """Fit to all the events, and again without each fold of years to score it on that fold.

    `squares` are the squared rarities of the site's rain, as (step, soil or memory).
    `tolerance_s` counts for hits alone: the fit and the false days go by each event's own day.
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
    scorer = EventScorer(record.steps, events, tolerance_s, record.years(record.known))

    def score(values: Floats) -> float:
        return false_days(days.peaks(values)[known], slid[known])

    indices = _rain_indices(record)
    *totals, tanks = (PlainRule(metric=name, false_days=score(mm)) for name, mm in indices.items())
    total = min(totals, key=lambda rule: rule["false_days"])
    best = min(total, tanks, key=lambda rule: rule["false_days"])
    seen = np.isfinite(chance)
    return whole, {
        "landslide_days": int(slid.sum()),
        "held_out": held_out,
        "false_days_cross_validated": false_days(ranks[known], slid[known]),
        "false_days_unfitted": score(squares @ UNFITTED_WEIGHTS),
        "false_days_fitted": score(whole.rarity),
        "best_total": total,
        "soil_water_index": tanks,
        "offered": _offer(record, slid, indices, best["metric"]),
        "levels": {n: scorer.tally([held(record, at)]) for n, at in reached.items()},
        "reliability": reliability(chance[seen], follows[seen], record.steps.step_s),
    }


def held(record: Record, reached: Bools) -> Spans:
    """Return when a level stands that is reached at these steps, with the default hold."""
    spans = Spans.where(reached)
    stop = np.minimum(spans.stop + record.steps.lasting(DEFAULT_HOLD_S), reached.size)
    return Spans.joining([Spans(spans.first, stop)])


def _folds(record: Record) -> tuple[Ints, Literal["years", "months"]]:
    fold = year_folds(np.arange(record.known_days.size) * float(DAY_S))
    if np.unique(fold[record.known_days]).size > 1:
        return fold, "years"
    return np.asarray(record.days.dates.month % FOLDS, np.int64), "months"


def _rain_indices(record: Record) -> dict[str, Floats]:
    """Return the totals of a step or more, shortest first, and last the soil water index."""
    step_s, rain_mm = record.steps.step_s, np.nan_to_num(record.site_mm)
    names = [f"rain_{hours}h_mm" for hours in DURATIONS_H if hours * HOUR_S >= step_s]
    indices = RainIndices(names, 1, step_s, DAY_S)
    values = indices.step(indices.initial_state(), rain_mm)[:, :, 0]
    return {name: values[:, indices.names.index(name)] for name in (*names, SOIL_WATER_INDEX)}


def _offer(record: Record, slid: Bools, indices: Mapping[str, Floats], best: str) -> Offer:
    """Set levels on the best plain rule as they are set on the index, by its return periods."""
    # A total over part of an interval is only a share of its rain, which any live burst would pass.
    names = list(indices)[list(indices).index(best) :]
    metric = next(name for name in names if (window_s(name) or math.inf) >= record.interval_s)
    curve = return_curve(record, indices[metric], record.known)
    level_years = levels_catching(in_years(record.days.peaks(indices[metric])[slid], curve))
    at_mm = {name: max(math.floor(at_years(at, curve)), 1) for name, at in level_years.items()}
    return {"metric": metric, "thresholds_mm": at_mm}
