"""The hazard index, its return period and the chance of a landslide, from the members' water.

A member's rarity is −ln of the share of the record in which it held as much water. A zone's rarity
is the weighted root mean square of those, and its index is that times its weakness.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Floats
from warnsys.compiled import inlined, kernel
from warnsys.hazard.hillsides import FULL_WEAKNESS, Hillsides
from warnsys.hazard.members import (
    HILLSIDE_LENGTHS_M,
    MEMORY_HALF_LIVES_H,
    SOIL,
    SOILS,
    SURFACE,
    Members,
    Pace,
    add_burst,
    step_members,
)

HAZARD_INDEX = "hazard_index"
RETURN_PERIOD = "return_period_years"
LANDSLIDE_CHANCE = "landslide_chance_24h"
HAZARD_METRICS = (HAZARD_INDEX, RETURN_PERIOD, LANDSLIDE_CHANCE)
LONGEST_RETURN_YEARS = 1000.0  # no record of rain says anything of longer ones
# The soils weigh half, and the memories half.
UNFITTED_WEIGHTS = np.concatenate(
    [np.full(len(group), 0.5 / len(group)) for group in (SOILS, MEMORY_HALF_LIVES_H)]
)


class Scale(NamedTuple):
    """How rare each member's water is: straight between points, and on past the last two."""

    rarity: Floats  # by point
    water_mm: Floats  # (member, point)
    # A daily record never saw a burst, so no member may run further ahead of this one than it did.
    leader: int
    most_lead: Floats  # by member, in rarity


@dataclass(frozen=True)
class RecordStorm:
    """One of the record's worst storms, on the site's mean rain."""

    time: str  # of its peak
    return_period_years: float
    indices_mm: dict[str, list[float | None]]  # hour by hour round the peak; None in a gap


@dataclass(frozen=True, eq=False)
class Timing:
    """All that was learnt from a long record of rain, and from any dated landslides."""

    members: Members
    scale: Scale
    usual_mm: Floats  # the members' median water, from which a run starts
    weights: Floats  # of each soil, and then of each memory
    return_years: Floats  # by point
    site_rarity: Floats  # by point: what comes once in so many years
    zone_rarity: Mapping[str, Floats]  # the same by zone id; a newer zone takes the site's
    chance_terms: tuple[float, float] | None  # log odds = a + b·√rarity
    warm_up_s: float  # for so long a start from `usual_mm` may understate the index
    level_years: dict[str, float]  # the return period that it suggests for each level
    storms: Sequence[RecordStorm] = ()  # worst first; none if the record was not hourly


def member_weights(weights: Floats, shares: Floats) -> Floats:
    """Deal each soil's weight out to its hillsides. `shares` has those in its last axis."""
    soils, memories = np.split(weights, [len(SOILS)])
    hillsides = np.tile(shares, len(SOILS)) * np.repeat(soils, len(HILLSIDE_LENGTHS_M))
    return np.append(hillsides, np.broadcast_to(memories, (*shares.shape[:-1], memories.size)), -1)


class ZoneTerms(NamedTuple):
    """What turns the members' rarities into each zone's metrics."""

    weights: Floats  # (zone, member)
    weakness: Floats
    rarity: Floats  # (zone, point)
    log_years: Floats  # by point
    chance_terms: Floats  # empty if there are none


class HazardIndex:
    """Steps the members of every zone, and reads the metrics `names` from their water.

    The water is an array of (zone, soil or surface, member), which depends on the rain alone.
    """

    def __init__(
        self, timing: Timing, hillsides: Hillsides, zone_ids: Sequence[str], step_s: int
    ) -> None:
        self.timing = timing
        self.names = hazard_names(timing)
        self._pace = Pace.of(timing.members, step_s)
        self._zones = ZoneTerms(
            member_weights(timing.weights, hillsides.shares),
            hillsides.weakness,
            np.array([timing.zone_rarity.get(zone, timing.site_rarity) for zone in zone_ids]),
            np.log(timing.return_years),
            np.array(timing.chance_terms or (), np.float64),
        )

    def initial_water_mm(self) -> Floats:
        """Return the record's usual water in every zone."""
        water_mm = resting_water_mm(self.timing.members, self.timing.usual_mm)
        return np.tile(water_mm, (self._zones.weakness.size, 1, 1))

    def step(self, water_mm: Floats, rain_mm: Floats, measured: Floats) -> Floats:
        """Add rain as (step, zone), and return the metrics as (step, metric, zone).

        No soil dries in a zone where `measured` is 0.
        """
        out, timing = np.empty((len(rain_mm), len(self.names), len(water_mm))), self.timing
        _run(
            timing.members, self._pace, timing.scale, self._zones, water_mm, rain_mm, measured, out
        )
        return out

    def add_burst(self, water_mm: Floats, rain_mm: Floats) -> None:
        """Let more rain fall on each zone at once."""
        add_burst(self.timing.members, water_mm, rain_mm)

    def values(self, water_mm: Floats) -> Floats:
        """Return the metrics as (metric, zone)."""
        out = np.empty((len(self.names), len(water_mm)))
        _read(self.timing.scale, self._zones, water_mm, out)
        return out


def hazard_names(timing: Timing | None) -> tuple[str, ...]:
    """List the metrics that a site has with this timing."""
    return () if timing is None else HAZARD_METRICS[: 3 if timing.chance_terms else 2]


def hazard_ranges(weakness: Floats) -> dict[str, tuple[float, Floats]]:
    """Give each metric's lowest value, and its highest by zone."""
    highest = np.inf, LONGEST_RETURN_YEARS, 1.0
    return {
        name: (0.0, np.where(weakness > 0, most, weakness))
        for name, most in zip(HAZARD_METRICS, highest, strict=True)
    }


def resting_water_mm(members: Members, total_mm: Floats) -> Floats:
    """Return one zone's water with so much in each member, and its soil filled first."""
    soil_mm = np.minimum(total_mm, members.pores_mm)
    return np.array([soil_mm, total_mm - soil_mm])


@kernel
def member_rarities(scale: Scale, water_mm: Floats) -> None:
    """Turn the members' water, as (step, member), into their rarities in place."""
    for step in range(len(water_mm)):
        led = _rarity(scale, scale.leader, water_mm[step, scale.leader])
        for m in range(water_mm.shape[1]):
            water_mm[step, m] = min(_rarity(scale, m, water_mm[step, m]), led + scale.most_lead[m])


@kernel
def _run(
    members: Members,
    pace: Pace,
    scale: Scale,
    zones: ZoneTerms,
    water_mm: Floats,
    rain_mm: Floats,
    measured: Floats,
    out: Floats,
) -> None:
    for step in range(len(rain_mm)):
        for zone in range(len(water_mm)):
            step_members(members, pace, water_mm[zone], rain_mm[step, zone], measured[zone])
        _read(scale, zones, water_mm, out[step])


@kernel
def _read(scale: Scale, zones: ZoneTerms, water_mm: Floats, out: Floats) -> None:
    for zone in range(len(water_mm)):
        own_mm, leader, squares = water_mm[zone], scale.leader, 0.0
        led = _rarity(scale, leader, own_mm[SOIL, leader] + own_mm[SURFACE, leader])
        for m in range(own_mm.shape[1]):
            rarity = _rarity(scale, m, own_mm[SOIL, m] + own_mm[SURFACE, m])
            squares += zones.weights[zone, m] * min(rarity, led + scale.most_lead[m]) ** 2
        out[:, zone] = index = math.sqrt(squares) * zones.weakness[zone]
        if not index > 0:
            continue
        # Ground that can hardly fail needs rarer rain than the rest for the same return period.
        rarity, points = index / max(zones.weakness[zone], FULL_WEAKNESS), zones.rarity[zone]
        log_years = _along(points, zones.log_years, rarity)
        years = math.exp(min(log_years, 50.0)) * (rarity / points[0] if rarity < points[0] else 1)
        out[1, zone] = min(years, LONGEST_RETURN_YEARS)
        if zones.chance_terms.size:
            log_odds = zones.chance_terms[0] + zones.chance_terms[1] * math.sqrt(rarity)
            out[2, zone] = 1 / (1 + math.exp(-log_odds))


@inlined
def _rarity(scale: Scale, member: int, water_mm: float) -> float:
    return _along(scale.water_mm[member], scale.rarity, water_mm)


@inlined
def _along(xs: Floats, ys: Floats, x: float) -> float:
    """Interpolate, and go straight on past the end. Of equal points, the first counts."""
    if x <= xs[0]:
        return float(ys[0])
    low, high = 0, xs.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] < x else (low, middle)
    return float(ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low]))
