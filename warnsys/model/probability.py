"""The probability that a cell fails, given that it stood at rest.

With c ≥ 0 and tan φ ≥ 0, a soil that fails at rest also fails under any water table. The two
events are nested, so their joint distribution is not needed:

    P(FS < 1 | FS at rest ≥ 1) = 1 − P(FS ≥ 1) / P(FS at rest ≥ 1)

For the same reason a cell without a water table has probability 0.
"""

import numpy as np

from warnsys.arrays import Floats, Floats32, cell_blocks
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.approximations import normal_cdf
from warnsys.model.kernels.chunks import column, per_cell
from warnsys.model.kernels.coefficients import (
    Spread,
    Strength,
    shear_scale_kpa,
    slip_gradient,
    strength_in_blocks,
)
from warnsys.model.kernels.simd.functions import singles
from warnsys.model.kernels.simd.memory import Place, load, store
from warnsys.model.kernels.simd.values import LANES, Lanes
from warnsys.model.kernels.stability import failure_probability, forces, reliability_index
from warnsys.model.parameters import Value, value_at
from warnsys.model.slope import SlopeModel

COHESION_SD_SHARE = 0.4
FRICTION_SD_DEG = 3.0
LEAST_CHANCE = 1e-15  # of standing at rest. Below it, any water table counts as certain failure


def build_spread(
    model: SlopeModel, cohesion_sd_kpa: Value | None, friction_sd_deg: Value
) -> Spread:
    """Work out the scatter of each cell's strength, and its chance of standing at rest.

    The means are the model's own, so a strengthened cell varies about its raised strength. A gap
    in either standard deviation takes the default: 40% of the model's cohesion, and 3°.
    """
    for value in (cohesion_sd_kpa, friction_sd_deg):
        if isinstance(value, np.ndarray) and value.ndim:
            model.check_size("a standard deviation", value)
    spread = Spread(*(np.empty(model.terrain.n_cells, np.float32) for _ in Spread._fields))
    ground = model.terrain, model.soil, model.hydraulics.table_saturation
    for cells, terrain, soil, at_rest, strength, cohesion_kpa in strength_in_blocks(*ground):
        computed, own = model.computed[cells], Spread(*(values[cells] for values in spread))
        sd_kpa = _or_default(value_at(cohesion_sd_kpa, cells), COHESION_SD_SHARE * cohesion_kpa)
        sd_deg = _or_default(value_at(friction_sd_deg, cells), FRICTION_SD_DEG)
        tan_sd = np.radians(sd_deg) / np.cos(np.radians(soil.friction_deg)) ** 2
        tan_slope = slip_gradient(terrain, soil, at_rest)
        shear_kpa = shear_scale_kpa(np.where(computed, soil.depth_m, 1), tan_slope)
        can_slide = computed & (terrain.outflow_width_m > 0)
        own.cohesion_sd[:] = np.where(can_slide, sd_kpa / shear_kpa, 0)
        own.friction_sd[:] = np.where(can_slide, tan_sd / tan_slope, 0)
        _chances_at_rest(strength, own, at_rest.astype(np.float64))
        own.stood[own.stood < LEAST_CHANCE] = np.inf
    return spread


def probabilities_at(model: SlopeModel, spread: Spread, ratio: Floats32) -> Floats32:
    """Compute each cell's probability of failure under a water table of this groundwater ratio.

    The saturation is that which has this ratio. It is worked out in blocks, to take little memory.
    """
    model.check_size("the groundwater ratio", ratio)
    out, water = np.empty(ratio.size, np.float32), model.hydraulics
    for block in cell_blocks(ratio.size):
        columns = water.table_saturation, water.table_exponent, *model.strength, *spread
        start, power, *rest = (column(per_cell(one, ratio.size)[block]) for one in columns)
        own = np.nan_to_num(ratio[block])
        saturation = start + (1 - start) * own.astype(np.float64) ** (1 / power)
        strength, scatter = Strength(*rest[: len(model.strength)]), Spread(*rest[-len(spread) :])
        cell_probabilities(strength, scatter, saturation, own, out[block])
    out[~model.computed] = np.nan
    return out


@kernel
def cell_probabilities(
    strength: Strength, spread: Spread, saturation: Floats, ratio: Floats32, out: Floats32
) -> None:
    """Fill `out` with each cell's probability of failure."""
    for cell in range(0, out.size, LANES):
        at = cell, out.size
        rh = load(ratio, at)
        index = _index(strength, spread, saturation, rh, at)
        store(out, at, failure_probability(index, load(spread.stood, at), rh))


@kernel
def _chances_at_rest(strength: Strength, spread: Spread, saturation: Floats) -> None:
    for cell in range(0, saturation.size, LANES):
        at = cell, saturation.size
        store(spread.stood, at, normal_cdf(_index(strength, spread, saturation, singles(0), at)))


@inlined
def _index(strength: Strength, spread: Spread, saturation: Floats, rh: Lanes, at: Place) -> Lanes:
    scatter = load(spread.cohesion_sd, at), load(spread.friction_sd, at)
    return reliability_index(*forces(strength, saturation, rh, at), *scatter)


def _or_default(value: Value | None, default: Value) -> Value:
    return default if value is None else np.where(np.isfinite(value), value, default)
