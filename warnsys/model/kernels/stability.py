"""The safety factor and the probability of failure, on lanes of float32."""

import numpy as np

from warnsys.arrays import Floats, Floats32
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.approximations import normal_cdf
from warnsys.model.kernels.coefficients import Strength
from warnsys.model.kernels.simd.functions import least, most, singles, square_root, where
from warnsys.model.kernels.simd.memory import Place, load, load_column, store
from warnsys.model.kernels.simd.values import LANES, Lanes
from warnsys.model.parameters import FS_CAP


@kernel
def evaluate_cells(
    first: int,
    last: int,
    strength: Strength,
    saturation: Floats,
    ratio: Floats32,
    fs_out: Floats32,
    ratio_out: Floats32,
) -> None:
    """Write the safety factor and h/D of the cells from `first` up to `last`."""
    for cell in range(first, last, LANES):
        at = cell, last
        rh = load(ratio, at)
        fs = safety_factor(*forces(strength, saturation, rh, at))
        store(fs_out, at, fs)
        store(ratio_out, at, where(fs == fs, rh, fs))


@inlined
def forces(
    strength: Strength, saturation: Floats, rh: Lanes, at: Place
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Load the arguments of `safety_factor` for one vector of cells, whose h/D is `rh`."""
    solids, porosity = load_column(strength.solids, at), load_column(strength.porosity, at)
    weight = soil_weight(singles(load(saturation, at)), rh, solids, porosity)
    return weight, rh, load(strength.cohesion, at), load(strength.friction, at)


@inlined
def soil_weight(saturation: Lanes, ratio: Lanes, solids: Lanes, porosity: Lanes) -> Lanes:
    """Return the column's weight over that of equally deep water.

    W/(γw·D) = solids + porosity·(Rh + Sr·(1 − Rh)), where `ratio` is Rh = h/D, `solids` is
    Gs/(1+e) + q/(γw·D) with a surcharge q, and `porosity` is e/(1+e).
    """
    return solids + porosity * (ratio + saturation * (1 - ratio))


@inlined
def safety_factor(weight: Lanes, ratio: Lanes, cohesion: Lanes, friction: Lanes) -> Lanes:
    """Return FS = (c + (W − γw·h)·cos²β·tan φ) / (W·sin β·cos β) (6-1 to 6-4), capped at 10.

    It is divided through by γw·D·sin β·cos β, so all arguments are without units: `cohesion` is
    c/(γw·D·sin β·cos β) and `friction` is tan φ/tan β. NaN stays NaN.
    """
    return least((cohesion + (weight - ratio) * friction) / weight, FS_CAP)


@inlined
def dry_safety_factor(strength: Strength, saturation: Floats, cell: np.uint64) -> np.float32:
    """Return the FS of one cell without a water table, to the same bits as `safety_factor`."""
    solids = strength.solids[cell * np.uint64(strength.solids.size == saturation.size)]
    porosity = strength.porosity[cell * np.uint64(strength.porosity.size == saturation.size)]
    weight = solids + porosity * np.float32(saturation[cell])
    fs: np.float32 = (strength.cohesion[cell] + weight * strength.friction[cell]) / weight
    return np.float32(FS_CAP) if fs > FS_CAP else fs


@inlined
def reliability_index(
    weight: Lanes,
    ratio: Lanes,
    cohesion: Lanes,
    friction: Lanes,
    cohesion_sd: Lanes,
    friction_sd: Lanes,
) -> Lanes:
    """Return the z with P(FS ≥ 1) = Φ(z), for independent, normal `cohesion` and `friction`."""
    bearing = weight - ratio
    margin = cohesion + bearing * friction - weight
    variance = cohesion_sd * cohesion_sd + (bearing * friction_sd) * (bearing * friction_sd)
    return margin / square_root(most(variance, 1e-20))


@inlined
def failure_probability(index: Lanes, stood: Lanes, ratio: Lanes) -> Lanes:
    """Return 1 − Φ(index)/stood, as `model/probability.py` derives it.

    A cell without a water table, or without a result, gets 0.
    """
    probability = 1 - normal_cdf(index) / stood
    return where((probability > 0) & (ratio > 0), probability, 0)
