"""Back analysis of storms survived: a slope that stood through a rain was strong enough for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.calibrate.history import History
from warnsys.calibrate.runs import FOLDS, Rain, step_water, with_soil
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.coefficients import (
    gradient,
    shear_scale_kpa,
    standing_gradient,
    tan_friction,
)
from warnsys.model.parameters import WATER_WEIGHT_KN_M3, Value
from warnsys.model.slope import SlopeModel
from warnsys.rain.steps import GaugeRain
from warnsys.replay.sources import Instruments
from warnsys.site.schema.ground import SOIL_RANGES
from warnsys.site.site import Site

STOOD_FS = 1.005
MOST_COHESION_KPA = 40.0


@dataclass(frozen=True)
class CertainRain:
    """A record with its gaps and doubtful amounts as zero: rain that surely fell, at the least.

    A false downpour, or the rain that is assumed in a gap, must never make a slope stronger.
    """

    record: Rain

    def __iter__(self) -> Iterator[GaugeRain]:
        for step in self.record:
            certain = GaugeRain.measured(step.mm * ~step.suspect)
            if step.radar_mm is not None:
                # A silent gauge stays silent, as a zero would scale the grids down to nothing.
                certain = replace(step, mm=certain.mm, radar_mm=np.nan_to_num(step.radar_mm))
            yield certain


def strengthen_for_history(site: Site, history: History) -> Site:
    """Return the site with the cohesion to stand all the rain that it is known to have stood."""
    groups = np.where(history.stood, 0, -1)
    fed = Instruments.of(history.rain.site).on(site)
    return strengthen(site, peak_saturation(fed, CertainRain(history.rain), groups)[0])[0]


def strengthen(site: Site, saturation: Floats) -> tuple[Site, Bools]:
    """Add just the cohesion to stand at this saturation. Return the site, and what still fails.

    Under the rest rule "cohesion", FS is linear in it, so a cell lacks (`STOOD_FS` − FS)·W·sin β·
    cos β. None gets more than `most_cohesion_kpa`.
    """
    model, soil = site.ground.model, site.ground.soil
    water = model.restore(model.initial_state().to_arrays() | {"saturation": saturation})
    fs, ratio = model.evaluate(water).fs, water.groundwater_ratio
    if not (failing := fs < 1).any():
        return site, failing
    solids, porosity = (
        per_cell(c, fs.size) for c in (model.strength.solids, model.strength.porosity)
    )
    weight = solids + porosity * (ratio + saturation * (1 - ratio))
    if soil.rest_rule == "scale":
        total_kpa = np.zeros(fs.size)
        total_kpa[failing] = _bisect_cohesion_kpa(model, failing, weight[failing], ratio[failing])
    else:
        shear_kpa = shear_scale_kpa(soil.depth_m, gradient(model.terrain))
        total_kpa = model.cohesion_kpa + (STOOD_FS - fs) * weight * shear_kpa
    needed_kpa = total_kpa - soil.root_cohesion_kpa
    allowed_kpa = np.minimum(needed_kpa, most_cohesion_kpa(soil.cohesion_kpa))
    cohesion_kpa = np.where(failing, allowed_kpa, soil.cohesion_kpa)
    stronger = with_soil(site, replace(soil, cohesion_kpa=cohesion_kpa))
    return stronger, stronger.ground.model.evaluate(water).fs < 1


def _bisect_cohesion_kpa(model: SlopeModel, cells: Bools, weight: Floats, ratio: Value) -> Floats:
    """Find the c + c_root at which these cells have `STOOD_FS`, under the rest rule "scale".

    There the slope that is computed grows with c, so FS rises with c but not in a line.
    """
    soil, tan_slope = model.soil.at(np.flatnonzero(cells)), gradient(model.terrain)[cells]
    solids, porosity, table_saturation = (
        per_cell(c, cells.size)[cells]
        for c in (model.strength.solids, model.strength.porosity, model.hydraulics.table_saturation)
    )
    rest_kpa = WATER_WEIGHT_KN_M3 * soil.depth_m * (solids + porosity * table_saturation)
    tan_phi = tan_friction(soil.friction_deg, soil.rest_rule)
    low_kpa = model.cohesion_kpa[cells].astype(np.float64)
    high_kpa = low_kpa + SOIL_RANGES["cohesion_kpa"][1]
    for _ in range(24):  # to 0.00003 kPa
        trial_kpa = (low_kpa + high_kpa) / 2
        slip = standing_gradient(tan_slope, trial_kpa / rest_kpa, tan_phi, soil.min_rest_fs)
        cohesion = trial_kpa / shear_scale_kpa(soil.depth_m, slip)
        stands = cohesion + (weight - ratio) * tan_phi / slip >= STOOD_FS * weight
        low_kpa, high_kpa = np.where(stands, (low_kpa, trial_kpa), (trial_kpa, high_kpa))
    return high_kpa


def peak_saturation(site: Site, rain: Rain, groups: Ints) -> Floats:
    """Return the highest saturation as (group, cell), for steps that are numbered by group.

    Steps with −1 do not count.
    """
    peaks = np.zeros((FOLDS, site.ground.terrain.n_cells))
    needed = groups[: np.flatnonzero(groups >= 0).max(initial=-1) + 1].tolist()
    for group, (water, _) in zip(needed, step_water(site, rain), strict=False):
        if group >= 0:
            np.maximum(peaks[group], water.saturation, out=peaks[group])
    return peaks


def most_cohesion_kpa(given_kpa: Value) -> Any:
    """Return the most that a fit may give: 40 kPa, or 1.25 times the given value if greater."""
    return np.clip(1.25 * given_kpa, MOST_COHESION_KPA, SOIL_RANGES["cohesion_kpa"][1])
