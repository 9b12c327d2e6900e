"""The probability that a cell fails, given that it stood at rest.

With c ≥ 0 and tan φ ≥ 0, a soil that fails at rest also fails under any water table. The two
events are nested, so their joint distribution is not needed:

    P(FS < 1 | FS at rest ≥ 1) = 1 − P(FS ≥ 1) / P(FS at rest ≥ 1)

For the same reason a cell without a water table has probability 0.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from warnsys.compiled import kernel
from warnsys.model.chunks import CHUNK, Doubles, Floats, column, per_cell, window
from warnsys.model.coefficients import Strength, strength_scales
from warnsys.model.parameters import Value
from warnsys.model.physics import normal_cdf, reliability_index, soil_weight
from warnsys.model.slope import SlopeModel

COHESION_SD_SHARE = 0.4
FRICTION_SD_DEG = 3.0
LEAST_CHANCE = 1e-15  # of standing at rest. Below it, any water table counts as certain failure


class Spread(NamedTuple):
    """For each cell, the standard deviations of `Strength.cohesion` and `Strength.friction`."""

    cohesion_sd: Floats
    friction_sd: Floats
    stood: Floats  # P(FS at rest ≥ 1)


def build_spread(
    model: SlopeModel, cohesion_sd_kpa: Value | None, friction_sd_deg: Value
) -> Spread:
    """The means are the model's own, so a strengthened cell varies about its raised cohesion.

    A gap in either spread takes the default: 40% of that cohesion, and 3°.
    """
    terrain = model.terrain
    cohesion_sd_kpa = _or_default(model, cohesion_sd_kpa, COHESION_SD_SHARE * model.cohesion_kpa)
    friction_sd_deg = _or_default(model, friction_sd_deg, FRICTION_SD_DEG)
    tan_sd = np.radians(friction_sd_deg) / np.cos(np.radians(model.soil.friction_deg)) ** 2
    shear_kpa, tan_slope = strength_scales(terrain, np.where(model.computed, model.soil.depth_m, 1))
    can_slide = model.computed & (terrain.outflow_width_m > 0)
    spread = Spread(
        column(np.where(can_slide, cohesion_sd_kpa / shear_kpa, 0), terrain.n_cells),
        column(np.where(can_slide, tan_sd / tan_slope, 0), terrain.n_cells),
        np.ones(terrain.n_cells, f32),
    )
    rest = per_cell(model.hydraulics.table_saturation, terrain.n_cells).astype(np.float64)
    _chances_at_rest(model.strength, spread, rest)
    spread.stood[spread.stood < LEAST_CHANCE] = np.inf
    return spread


@kernel
def cell_probabilities(
    strength: Strength, spread: Spread, saturation: Doubles, ratio: Floats, out: Floats
) -> None:
    """Fill `out` for every cell."""
    for start in range(0, out.size, CHUNK):
        stop = start + CHUNK
        rh, chunk = ratio[start:stop], out[start:stop]
        _chunk_indices(start, strength, spread, saturation[start:stop], rh, chunk)
        to_probability(chunk, spread.stood[start:stop], rh)


@kernel
def to_probability(indices: Floats, stood: Floats, rh: Floats) -> None:
    """Replace each cell's reliability index by its probability. No result gives 0."""
    for i in range(indices.size):
        probability = f32(1) - normal_cdf(indices[i]) / stood[i]
        indices[i] = probability if (probability > f32(0)) & (rh[i] > f32(0)) else f32(0)


@kernel
def _chances_at_rest(strength: Strength, spread: Spread, saturation: Doubles) -> None:
    no_table = np.zeros(CHUNK, f32)
    for start in range(0, saturation.size, CHUNK):
        sr, out = saturation[start : start + CHUNK], spread.stood[start : start + CHUNK]
        _chunk_indices(start, strength, spread, sr, no_table, out)
        for i in range(out.size):
            out[i] = normal_cdf(out[i])


@kernel
def _chunk_indices(
    start: int, strength: Strength, spread: Spread, sr: Doubles, rh: Floats, out: Floats
) -> None:
    stop, n = start + out.size, spread.stood.size
    solids = window(strength.solids, start, stop, n)
    porosity = window(strength.porosity, start, stop, n)
    cohesion = window(strength.cohesion, start, stop, n)
    friction = window(strength.friction, start, stop, n)
    cohesion_sd, friction_sd = spread.cohesion_sd[start:stop], spread.friction_sd[start:stop]
    for i in range(out.size):
        weight = soil_weight(f32(sr[i]), rh[i], solids[i], porosity[i])
        out[i] = reliability_index(
            weight, rh[i], cohesion[i], friction[i], cohesion_sd[i], friction_sd[i]
        )


def _or_default(model: SlopeModel, value: Value | None, default: Value) -> Value:
    if value is None:
        return default
    if isinstance(value, np.ndarray) and value.ndim:
        model.check_size("a standard deviation", value)
    return np.where(np.isfinite(value), value, default)
