"""Soil and terrain boiled down to the few numbers a cell that the kernels read."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Bools, Floats32
from warnsys.model import parameters
from warnsys.model.kernels.chunks import column, per_cell
from warnsys.model.parameters import FS_CAP, WATER_WEIGHT_KN_M3, Soil, Value
from warnsys.terrain.network import Terrain

COURANT_LIMIT = 0.2
LONGEST_SUBSTEP_S = 600.0


class Hydraulics(NamedTuple):
    """Columns for the water balance. Water is a depth over the cell, as all have the same area."""

    pore_m: Floats32  # V/A = D·e/(1+e)
    lateral_m_s: Floats32  # k·(|Ix|·Ly + |Iy|·Lx)·D/A, the outflow at Rh = 1
    conductivity_m_s: Floats32  # k
    leak_m_s: Floats32  # ku
    table_saturation: Floats32  # Srh
    table_exponent: Floats32  # n
    drying_per_s: Floats32  # −α
    min_saturation: Floats32


class Strength(NamedTuple):
    """Columns for `stability.safety_factor`, which says what they are."""

    solids: Floats32
    porosity: Floats32
    cohesion: Floats32  # NaN where a cell has no result
    friction: Floats32


class Spread(NamedTuple):
    """For each cell, the standard deviations of `Strength.cohesion` and `Strength.friction`."""

    cohesion_sd: Floats32
    friction_sd: Floats32
    stood: Floats32  # P(FS at rest ≥ 1)


def fill_gaps(soil: Soil, n_cells: int) -> tuple[Soil, Bools]:
    """Return the soil with harmless numbers in its gaps, and which cells have soil and no gap."""
    computed = np.ones(n_cells, np.bool_)
    filled = {}
    for field in fields(soil):
        value = getattr(soil, field.name)
        if value is None:
            continue
        if np.shape(value) not in ((), (n_cells,)):
            raise ValueError(f"{field.name} has shape {np.shape(value)}, for {n_cells} cells")
        usable = np.isfinite(value)
        if field.name in ("depth_m", "void_ratio"):
            usable &= value > 0
        if not usable.all():
            computed &= usable
            filled[field.name] = np.where(usable, value, 0.5)
    return replace(soil, **filled), computed


def build_hydraulics(terrain: Terrain, soil: Soil, computed: Bools) -> Hydraulics:
    """Work out the columns of the water balance, with masa's values for those not given.

    A cell without a result gets no pores, so all water that reaches it runs on.
    """
    depth_m = soil.depth_m if computed.all() else np.where(computed, soil.depth_m, 0)
    saturation, exponent = soil.water_table_saturation, soil.water_table_exponent
    drying_per_hour = soil.drying_per_hour
    if saturation is None:
        saturation = parameters.masa_water_table_saturation(terrain.slope_deg)
    if exponent is None:
        exponent = parameters.masa_water_table_exponent(terrain.slope_deg)
    if drying_per_hour is None:
        drying_per_hour = parameters.masa_drying_per_hour(soil.conductivity_m_s)
    transmissivity_m2_s = soil.conductivity_m_s * depth_m
    values = (
        depth_m * _porosity(soil),
        transmissivity_m2_s / terrain.grid.cell_area_m2 * terrain.outflow_width_m,
        soil.conductivity_m_s,
        soil.bedrock_conductivity_m_s,
        saturation,
        exponent,
        drying_per_hour / 3600,
        soil.min_saturation,
    )
    return Hydraulics(*map(column, values))


def longest_substep_s(hydraulics: Hydraulics, computed: Bools) -> float:
    """Return the longest Δt, up to 10 min, that keeps the explicit scheme accurate.

    In every cell, k·(|Ix|·Ly + |Iy|·Lx)·n·D·Δt / ((1 − Srh)·V) ≤ 0.2. Below n = 1 the water table
    rises most steeply at its foot, and 1/n² stands in for n.
    """
    cell = Hydraulics(*(per_cell(values, computed.size) for values in hydraulics))
    drainable_m = (1 - cell.table_saturation) * cell.pore_m
    with np.errstate(divide="ignore", invalid="ignore"):
        steepness = np.maximum(cell.table_exponent, 1 / cell.table_exponent**2)
        rate_per_s = cell.lateral_m_s * steepness / drainable_m
    fastest_per_s = float(rate_per_s.max(where=computed & (cell.lateral_m_s > 0), initial=0))
    return COURANT_LIMIT / max(fastest_per_s, COURANT_LIMIT / LONGEST_SUBSTEP_S)


def build_strength(
    terrain: Terrain, soil: Soil, computed: Bools, table_saturation: Floats32
) -> tuple[Strength, Floats32, Bools]:
    """Return the columns, c + c_root in kPa, and the cells where `min_rest_fs` has raised that.

    At rest (Sr = Srh, h = 0), FS = c/(W·sin β·cos β) + tan φ/tan β, which is solved for c.
    """
    porosity = _porosity(soil)
    solids = soil.specific_gravity / (1 + soil.void_ratio)
    flat = terrain.outflow_width_m == 0
    shear_kpa, tan_slope = strength_scales(terrain, soil.depth_m)
    friction = np.tan(np.radians(soil.friction_deg)).astype(np.float32) / tan_slope
    rest_weight = solids + porosity * per_cell(table_saturation, terrain.n_cells)

    given_kpa = soil.cohesion_kpa + soil.root_cohesion_kpa
    needed_kpa = (soil.min_rest_fs - friction) * rest_weight * shear_kpa
    strengthened = (needed_kpa > given_kpa) & computed & ~flat
    cohesion_kpa = np.where(strengthened, needed_kpa, given_kpa).astype(np.float32)
    # Nothing slides on a flat, whatever its strength.
    cohesion = np.where(flat, 1e6 * FS_CAP, cohesion_kpa / shear_kpa)
    cohesion[~computed] = cohesion_kpa[~computed] = np.nan
    values = (solids, porosity, cohesion, friction)
    strength = Strength(*map(column, values))
    return strength, cohesion_kpa, strengthened


def strength_scales(terrain: Terrain, depth_m: Value) -> tuple[Floats32, Floats32]:
    """Return γw·D·sin β·cos β in kPa and tan β, the divisors of c and tan φ. Flats are 45°."""
    tan_slope = np.where(terrain.outflow_width_m == 0, 1, np.tan(np.radians(terrain.slope_deg)))
    shear_kpa = WATER_WEIGHT_KN_M3 * depth_m * tan_slope / (1 + tan_slope**2)
    return shear_kpa.astype(np.float32, copy=False), tan_slope


def _porosity(soil: Soil) -> Value:
    return soil.void_ratio / (1 + soil.void_ratio)
