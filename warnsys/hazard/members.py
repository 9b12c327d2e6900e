"""The members of the hazard index, and the water in each.

A hillside member is the balance of `model/reference.py` on one cell as long as a whole hillside.
What it cannot take in stands on its surface and fades, so its water has no upper limit. A memory is
a member with a surface and no soil, which makes it effective rain.
"""

import math
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Floats
from warnsys.compiled import inlined, kernel
from warnsys.model.parameters import (
    Value,
    masa_drying_per_hour,
    masa_water_table_exponent,
    masa_water_table_saturation,
)
from warnsys.model.slope import SlopeModel
from warnsys.times import HOUR_S

# Factors on the site's depth, conductivity, bedrock leak and drying. Each depth comes once with
# the site's conductivity and once with ten times that, as pipes and roots give on real hillsides.
SOILS = (
    (0.25, 10, 10, 0.1),
    (0.25, 1, 3, 1),
    (0.5, 10, 1, 1),
    (0.5, 1, 10, 0.1),
    (1, 10, 3, 0.1),
    (1, 1, 1, 1),
    (2, 10, 10, 1),
    (2, 1, 1, 0.1),
)
# The ground that drains through each metre of a spur, a side slope and a hollow.
HILLSIDE_LENGTHS_M = (10.0, 40.0, 160.0)
HILLSIDE_SLOPE_DEG = 35.0
MEMORY_HALF_LIVES_H = (1.5, 6.0, 24.0, 72.0)
SURFACE_HALF_LIFE_H = 1.5
# No bedrock is so tight that a hillside keeps its water for good.
LEAST_LEAK_M_S = 1e-8
LONGEST_SUBSTEP_S = 600
SOIL, SURFACE = 0, 1  # the rows of a zone's water, whose columns are the members


class Members(NamedTuple):
    """Each member's constants. The hillsides come first, soil by soil, and then the memories."""

    pores_mm: Floats
    table_mm: Floats  # the water at which a water table forms
    exponent: Floats
    lateral_mm_h: Floats  # when the soil is full
    leak_mm_h: Floats
    intake_mm_h: Floats
    drying_per_hour: Floats
    least_mm: Floats  # drying stops here
    half_life_h: Floats  # of the water on the surface


def build_members(model: SlopeModel) -> Members:
    """Spread the members around the median of the site's soil."""

    def median(value: Value | None, otherwise: Value = math.nan) -> float:
        value = otherwise if value is None else value
        return float(np.median(value[model.computed]) if isinstance(value, np.ndarray) else value)

    soil, slope_deg = model.soil, HILLSIDE_SLOPE_DEG
    conductivity_m_s, voids = median(soil.conductivity_m_s), median(soil.void_ratio)
    table = median(soil.water_table_saturation, masa_water_table_saturation(slope_deg))
    depth_m, intake_m_s, leak_m_s, drying = np.repeat(SOILS, len(HILLSIDE_LENGTHS_M), axis=0).T * [
        [median(soil.depth_m)],
        [conductivity_m_s],
        [max(median(soil.bedrock_conductivity_m_s), LEAST_LEAK_M_S)],
        [median(soil.drying_per_hour, masa_drying_per_hour(conductivity_m_s))],
    ]
    pores_mm, to_mm_h = 1000 * depth_m * voids / (1 + voids), 1000 * HOUR_S
    gradient_per_m = math.sin(math.radians(slope_deg)) / np.tile(HILLSIDE_LENGTHS_M, len(SOILS))
    exponent = median(soil.water_table_exponent, masa_water_table_exponent(slope_deg))
    hillsides = (
        pores_mm,
        pores_mm * table,
        np.full(depth_m.size, exponent),
        intake_m_s * gradient_per_m * depth_m * to_mm_h,
        leak_m_s * to_mm_h,
        intake_m_s * to_mm_h,
        drying,
        pores_mm * min(median(soil.min_saturation), table),
    )
    no_soil = np.zeros(len(MEMORY_HALF_LIVES_H))
    return Members._make(
        [
            *(np.append(values, no_soil) for values in hillsides),
            np.append(np.full(depth_m.size, SURFACE_HALF_LIFE_H), MEMORY_HALF_LIVES_H),
        ]
    )


class Pace(NamedTuple):
    """What a step of one length does to each member, worked out once."""

    substeps: int
    hours: float  # of a sub-step
    fading: Floats  # of the surface's water, over half a sub-step
    drying: Floats  # the share of the soil's water that a sub-step's drying takes

    @classmethod
    def of(cls, members: Members, step_s: float) -> "Pace":
        """Divide a step into equal sub-steps of at most ten minutes."""
        substeps = math.ceil(step_s / LONGEST_SUBSTEP_S)
        hours = step_s / substeps / HOUR_S
        fading = 0.5 ** (hours / 2 / members.half_life_h)
        return cls(substeps, hours, fading, -np.expm1(-members.drying_per_hour * hours))


@inlined
def step_members(
    members: Members, pace: Pace, water_mm: Floats, rain_mm: float, measured: float
) -> None:
    """Let a step's rain fall on one zone's members. No soil dries where `measured` is 0."""
    hours, supply_mm = pace.hours, rain_mm / pace.substeps
    for m in range(members.pores_mm.size):
        soil_mm, surface_mm = water_mm[SOIL, m], water_mm[SURFACE, m]
        pores_mm, table_mm, fading = members.pores_mm[m], members.table_mm[m], pace.fading[m]
        for _ in range(pace.substeps):
            drained_mm = 0.0
            if soil_mm > table_mm:
                ratio = ((soil_mm - table_mm) / (pores_mm - table_mm)) ** members.exponent[m]
                outflow_mm = (members.lateral_mm_h[m] * ratio + members.leak_mm_h[m]) * hours
                drained_mm = min(outflow_mm, soil_mm - table_mm)
            room_mm = pores_mm - soil_mm + drained_mm
            soaked_mm = min(supply_mm, members.intake_mm_h[m] * hours, room_mm)
            soil_mm += soaked_mm - drained_mm
            surface_mm = (surface_mm * fading + (supply_mm - soaked_mm)) * fading
            still = soaked_mm - drained_mm <= 1e-4 * hours * pores_mm
            if still and members.least_mm[m] < soil_mm <= table_mm + 1e-4 * pores_mm:
                soil_mm = max(soil_mm * (1 - pace.drying[m] * measured), members.least_mm[m])
        # Without an end to the fading, long dry spells would work on slow, denormal numbers.
        water_mm[SOIL, m], water_mm[SURFACE, m] = soil_mm, surface_mm * (surface_mm > 1e-9)


@kernel
def run_members(members: Members, pace: Pace, water_mm: Floats, rain_mm: Floats) -> Floats:
    """Take one zone's water through a record, in which NaN is missing.

    Returns each member's water after each step, as (step, member).
    """
    out_mm = np.empty((rain_mm.size, members.pores_mm.size))
    for step in range(rain_mm.size):
        known = not np.isnan(rain_mm[step])
        step_members(members, pace, water_mm, rain_mm[step] if known else 0.0, 1.0 * known)
        for m in range(out_mm.shape[1]):
            out_mm[step, m] = water_mm[SOIL, m] + water_mm[SURFACE, m]
    return out_mm


@kernel
def add_burst(members: Members, water_mm: Floats, rain_mm: Floats) -> None:
    """Let each zone's rain fall at once, as if it had all had time to soak in."""
    for zone in range(rain_mm.size):
        for m in range(members.pores_mm.size):
            soaked_mm = min(rain_mm[zone], members.pores_mm[m] - water_mm[zone, SOIL, m])
            water_mm[zone, SOIL, m] += soaked_mm
            water_mm[zone, SURFACE, m] += rain_mm[zone] - soaked_mm
