"""A whole timing: the scale, the weights, each zone's return periods, and what levels cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np

from warnsys.arrays import Floats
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
    Scale,
    Timing,
    member_weights,
)
from warnsys.hazard.members import Members, build_members
from warnsys.parallel import Jobs
from warnsys.times import format_time
from warnsys.verification.observed.events import Event

WORST_STORMS = 10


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
    timing = Timing(
        *learnt,
        weights,
        RETURN_YEARS,
        curve,
        {zone.id: own for zone, own in zip(site.zones, curves, strict=True)},
        fit.chance_terms if fit else None,
        warm_up_s(record, learnt, member_weights(weights, shares), rarity),
        level_years,
    )
    return Timed(timing, list(costs), _worst_storms(record, rarity, curve), skill)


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


def _worst_storms(record: Record, rarity: Floats, curve: Floats) -> list[Storm]:
    steps, peaks = (values[:WORST_STORMS] for values in storm_peaks(record, rarity))
    times_s = record.steps.start_s + (steps + 1) * record.steps.step_s
    years = np.minimum(in_years(peaks, curve), LONGEST_RETURN_YEARS)
    zone = record.site.settings.zone_info
    return [
        {"time": format_time(time_s, zone), "return_period_years": float(f"{own:.3g}")}
        for time_s, own in zip(times_s.tolist(), years.tolist(), strict=True)
    ]
