"""A whole timing: the scale, the weights, each zone's return periods, and what levels cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.calibrate.timing.landslides import LEVEL_YEARS
from warnsys.calibrate.timing.rarity import (
    RETURN_YEARS,
    at_years,
    in_years,
    learn_scale,
    return_curve,
    squared_rarities,
    storm_peaks,
    warm_up_s,
)
from warnsys.calibrate.timing.record import Record
from warnsys.calibrate.timing.skill import Skill, fit_and_validate, held
from warnsys.hazard.hillsides import FULL_WEAKNESS
from warnsys.hazard.index import (
    LONGEST_RETURN_YEARS,
    UNFITTED_WEIGHTS,
    RecordStorm,
    Scale,
    Timing,
    member_weights,
)
from warnsys.hazard.members import Members, build_members
from warnsys.parallel import Jobs
from warnsys.rain.indices import HOURLY_RAIN, RainIndices, is_long_term
from warnsys.times import HOUR_S, format_time
from warnsys.verification.observed.events import Event

WORST_STORMS = 10
# The worst few keep their rain indices round the peak, for the page's snake line.
TRACKED_STORMS = 3
HOURS_BEFORE_PEAK, HOURS_AFTER_PEAK = 24, 6


class Cost(TypedDict):
    """How often and how long a level or a higher one stands in a zone."""

    alarms_per_year: float
    hours_per_year: float


class ZoneCosts(TypedDict):
    """A zone's weakness, None if it has no computed ground, and the cost of each level."""

    zone: str
    weakness: float | None
    levels: dict[str, Cost]


class Storm(TypedDict):
    """One of the record's worst storms, on the site's mean rain."""

    time: str
    return_period_years: float


@dataclass(frozen=True, eq=False)
class Timed:
    """A site's timing, and what the record says of it."""

    timing: Timing
    zones: list[ZoneCosts]
    storms: list[Storm]
    skill: Skill | None


def time_site(record: Record, events: Sequence[Event], jobs: Jobs, tolerance_s: float = 0) -> Timed:
    """Learn a site's timing from its record, and from its dated landslides if it has any."""
    site = record.site
    members = build_members(site.ground.model)
    learnt = (members, *learn_scale(record, members))
    squares = squared_rarities(record, *learnt, record.site_mm)
    shares = site.hillsides.shares.mean(axis=0)
    weights, level_years, fit, skill = UNFITTED_WEIGHTS, LEVEL_YEARS, None, None
    if events:
        by_soil = np.array([member_weights(one, shares) for one in np.eye(weights.size)])
        fit, skill = fit_and_validate(record, squares @ by_soil.T, events, tolerance_s, jobs)
        weights, level_years = fit.weights, fit.level_years
    rarity = np.sqrt(squares @ member_weights(weights, shares))
    curve = return_curve(record, rarity, record.known)
    even = squares if record.is_even else None
    time_zone = partial(_time_zone, record, learnt, even, weights, level_years)
    curves, costs = zip(
        *jobs.run("Timing the zones", time_zone, range(len(site.zones))), strict=True
    )
    peaks, storms = _worst_storms(record, rarity, curve)
    timing = Timing(
        *learnt,
        weights,
        RETURN_YEARS,
        curve,
        {zone.id: own for zone, own in zip(site.zones, curves, strict=True)},
        fit.chance_terms if fit else None,
        warm_up_s(record, learnt, member_weights(weights, shares), rarity),
        level_years,
        _tracked_storms(record, peaks, storms),
    )
    return Timed(timing, list(costs), storms, skill)


def _time_zone(
    record: Record,
    learnt: tuple[Members, Scale, Floats],
    squares: Floats | None,
    weights: Floats,
    level_years: Mapping[str, float],
    zone: int,
) -> tuple[Floats, ZoneCosts]:
    """`squares` are the site's squared rarities, if the zone has the same rain."""
    rain_mm, hillsides = record.rain_mm(slice(zone, zone + 1)), record.site.hillsides
    squares = squared_rarities(record, *learnt, rain_mm) if squares is None else squares
    rarity = np.sqrt(squares @ member_weights(weights, hillsides.shares[zone]))
    curve, weakness = return_curve(record, rarity, record.known), float(hillsides.weakness[zone])
    rarity *= np.minimum(weakness / FULL_WEAKNESS, 1)
    years, costs = record.years(record.known), dict[str, Cost]()
    for name, return_years in level_years.items():
        alarms = held(record, rarity > at_years(return_years, curve))
        costs[name] = {
            "alarms_per_year": round(alarms.first.size / years, 3),
            "hours_per_year": round(record.steps.hours_in(alarms) / years, 2),
        }
    known = None if math.isnan(weakness) else round(weakness, 3)
    return curve, {"zone": record.site.zones[zone].id, "weakness": known, "levels": costs}


def _worst_storms(record: Record, rarity: Floats, curve: Floats) -> tuple[Ints, list[Storm]]:
    """The step of each storm's peak, and the storms."""
    steps, peaks = (values[:WORST_STORMS] for values in storm_peaks(record, rarity))
    times_s = record.steps.start_s + (steps + 1) * record.steps.step_s
    years = np.minimum(in_years(peaks, curve), LONGEST_RETURN_YEARS)
    zone = record.site.settings.zone_info
    return np.asarray(steps, np.int64), [
        {"time": format_time(time_s, zone), "return_period_years": float(f"{own:.3g}")}
        for time_s, own in zip(times_s.tolist(), years.tolist(), strict=True)
    ]


def _tracked_storms(record: Record, peaks: Ints, storms: Sequence[Storm]) -> list[RecordStorm]:
    """A record of longer intervals does not know its hourly rain, and so has no tracks."""
    if record.interval_s > HOUR_S:
        return []
    site, tracked = record.site, []
    names = [HOURLY_RAIN, *filter(is_long_term, site.index_names)]
    indices = RainIndices(names, 1, HOUR_S, site.settings.rain.dry_gap)
    values = indices.step(indices.initial_state(), np.nan_to_num(record.site_mm))[..., 0]
    values[~record.known] = np.nan
    for peak, storm in zip(peaks[:TRACKED_STORMS], storms, strict=False):
        hours = values[max(peak - HOURS_BEFORE_PEAK, 0) : peak + HOURS_AFTER_PEAK + 1]
        indices_mm = {
            name: [None if math.isnan(mm) else round(mm, 1) for mm in column]
            for name, column in zip(indices.names, hours.T.tolist(), strict=True)
        }
        tracked.append(RecordStorm(storm["time"], storm["return_period_years"], indices_mm))
    return tracked
