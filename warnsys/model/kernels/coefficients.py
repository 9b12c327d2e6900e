"""Soil and terrain boiled down to the few numbers a cell that the kernels read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats32, cell_blocks
from warnsys.model import parameters
from warnsys.model.kernels.chunks import column, per_cell
from warnsys.model.parameters import FS_CAP, WATER_WEIGHT_KN_M3, RestRule, Soil, Value
from warnsys.terrain.network import Terrain

COURANT_LIMIT = 0.2
LONGEST_SUBSTEP_S = 600.0
LEAST_SCALED_FRICTION = 1e-4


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
    storage_suction_m: Floats32  # Green and Ampt's M, or 0 for the patent's rule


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


class GroundBlock(NamedTuple):
    """Some cells in a row. Of its `terrain`, only the arrays by cell are the block's own."""

    cells: slice
    terrain: Terrain
    soil: Soil  # without gaps
    table_saturation: Floats32
    strength: Strength
    cohesion_kpa: Floats32


def fill_gaps(soil: Soil, n_cells: int) -> tuple[Soil, Bools]:
    """Return the soil with harmless numbers in its gaps, and which cells have soil and no gap."""
    computed = np.ones(n_cells, np.bool_)
    filled: dict[str, Any] = {}
    for name, value in soil.quantities().items():
        if value is None:
            continue
        if np.shape(value) not in ((), (n_cells,)):
            raise ValueError(f"{name} has shape {np.shape(value)}, for {n_cells} cells")
        usable = np.isfinite(value)
        if name in ("depth_m", "void_ratio"):
            usable &= value > 0
        if not usable.all():
            computed &= usable
            filled[name] = np.where(usable, value, 0.5)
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
        _storage_suction_m(terrain, soil, saturation),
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
    """Return the columns, c + c_root in kPa, and the cells that `min_rest_fs` has strengthened.

    At rest (Sr = Srh, h = 0), FS = c/(W·sin β·cos β) + tan φ/tan β. The rule "cohesion" solves
    that for c, and the rule "scale" for β.
    """
    flat = terrain.outflow_width_m == 0
    given_kpa = soil.cohesion_kpa + soil.root_cohesion_kpa
    tan_slope = slip_gradient(terrain, soil, table_saturation)
    shear_kpa = shear_scale_kpa(soil.depth_m, tan_slope)
    friction = tan_friction(soil.friction_deg, soil.rest_rule).astype(np.float32) / tan_slope
    if soil.rest_rule == "scale":
        strengthened = (tan_slope < gradient(terrain)) & computed & ~flat
        cohesion_kpa = np.full(terrain.n_cells, given_kpa, np.float32)
    else:
        rest_weight = _rest_weight(soil, per_cell(table_saturation, terrain.n_cells))
        needed_kpa = (soil.min_rest_fs - friction) * rest_weight * shear_kpa
        strengthened = (needed_kpa > given_kpa) & computed & ~flat
        cohesion_kpa = np.where(strengthened, needed_kpa, given_kpa).astype(np.float32)
    # Nothing slides on a flat, whatever its strength.
    cohesion = np.where(flat, 1e6 * FS_CAP, cohesion_kpa / shear_kpa)
    cohesion[~computed] = cohesion_kpa[~computed] = np.nan
    values = (_solids(soil), _porosity(soil), cohesion, friction)
    strength = Strength(*map(column, values))
    return strength, cohesion_kpa, strengthened


def strength_in_blocks(
    terrain: Terrain, soil: Soil, table_saturation: Floats32
) -> Iterator[GroundBlock]:
    """Work out `build_strength` a block of cells at a time, which takes next to no memory."""
    for cells in cell_blocks(terrain.n_cells):
        shapes = terrain.slope_deg[cells], terrain.outflow_width_m[cells]
        part = replace(
            terrain, pixels=terrain.pixels[cells], slope_deg=shapes[0], outflow_width_m=shapes[1]
        )
        filled, computed = fill_gaps(soil.at(cells), part.n_cells)
        at_rest = column(per_cell(table_saturation, terrain.n_cells)[cells])
        strength, cohesion_kpa, _ = build_strength(part, filled, computed, at_rest)
        yield GroundBlock(cells, part, filled, at_rest, strength, cohesion_kpa)


def gradient(terrain: Terrain) -> Floats32:
    """Return each cell's tan β. Flats are given 45°, so that it can divide."""
    return np.where(terrain.outflow_width_m == 0, 1, np.tan(np.radians(terrain.slope_deg)))


def slip_gradient(terrain: Terrain, soil: Soil, table_saturation: Floats32) -> Floats32:
    """Return the tan β at which each cell's stability is computed, for a soil without gaps."""
    if soil.rest_rule != "scale":
        return gradient(terrain)
    rest_weight = _rest_weight(soil, per_cell(table_saturation, terrain.n_cells))
    rest_kpa = WATER_WEIGHT_KN_M3 * soil.depth_m * rest_weight
    cohesion_share = (soil.cohesion_kpa + soil.root_cohesion_kpa) / rest_kpa
    tan_phi = tan_friction(soil.friction_deg, soil.rest_rule)
    standing = standing_gradient(gradient(terrain), cohesion_share, tan_phi, soil.min_rest_fs)
    return standing.astype(np.float32, copy=False)


def standing_gradient(
    tan_slope: Value, cohesion_share: Value, tan_phi: Value, min_rest_fs: Value
) -> NDArray[Any]:
    """Return tan β, or where FS at rest is under `min_rest_fs`, the gentler one that has that FS.

    With a = c/W, which is `cohesion_share`, and t = tan β, FS at rest is a·t + (a + tan φ)/t.
    """
    resistance = cohesion_share + tan_phi
    too_steep = cohesion_share * tan_slope + resistance / tan_slope < min_rest_fs
    root = np.sqrt(np.maximum(min_rest_fs**2 - 4 * cohesion_share * resistance, 0))
    steepest = 2 * resistance / np.maximum(min_rest_fs + root, 1e-9)
    return np.where(too_steep, np.minimum(steepest, tan_slope), tan_slope)


def tan_friction(friction_deg: Value, rule: RestRule) -> Any:
    """Return tan φ. The rule "scale" takes a trace at the least, to have something to scale."""
    tan_phi = np.tan(np.radians(friction_deg))
    return np.maximum(tan_phi, LEAST_SCALED_FRICTION) if rule == "scale" else tan_phi


def shear_scale_kpa(depth_m: Value, tan_slope: NDArray[Any]) -> Any:
    """Return γw·D·sin β·cos β, the divisor of c, in the precision of `tan_slope`."""
    shear_kpa = WATER_WEIGHT_KN_M3 * depth_m * tan_slope / (1 + tan_slope**2)
    return shear_kpa.astype(tan_slope.dtype, copy=False)


def _storage_suction_m(terrain: Terrain, soil: Soil, table_saturation: Value) -> Value:
    if not np.any(soil.wetting_front_suction_m):
        return 0.0
    deficit = parameters.SUCTION_ALLOWANCE * _porosity(soil) * (1 - table_saturation)
    cos_slope: Value = np.cos(np.radians(terrain.slope_deg))
    return soil.wetting_front_suction_m * deficit / cos_slope**2


def _rest_weight(soil: Soil, table_saturation: Floats32) -> Value:
    return _solids(soil) + _porosity(soil) * table_saturation


def _solids(soil: Soil) -> Value:
    """The weight that water does not change, grains and surcharge, over γw·D."""
    grains = soil.specific_gravity / (1 + soil.void_ratio)
    if not np.any(soil.surcharge_kpa):
        return grains  # still one number, where the depth is a raster
    return grains + soil.surcharge_kpa / (WATER_WEIGHT_KN_M3 * soil.depth_m)


def _porosity(soil: Soil) -> Value:
    return soil.void_ratio / (1 + soil.void_ratio)
