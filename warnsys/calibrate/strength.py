"""Back analysis of storms survived: a slope that stood through a rain was strong enough for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.calibrate.history import History
from warnsys.calibrate.runs import FOLDS, Rain, step_water, with_soil
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.coefficients import strength_scales
from warnsys.model.parameters import Value
from warnsys.rain.steps import GaugeRain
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
            yield GaugeRain.measured(step.mm * ~step.suspect)


def strengthen_for_history(site: Site, history: History) -> Site:
    """Return the site with the cohesion to stand all the rain that it is known to have stood."""
    groups = np.where(history.stood, 0, -1)
    return strengthen(site, peak_saturation(site, CertainRain(history.rain), groups)[0])[0]


def strengthen(site: Site, saturation: Floats) -> tuple[Site, Bools]:
    """Add just the cohesion to stand at this saturation. Return the site, and what still fails.

    FS is linear in cohesion, so a cell lacks (`STOOD_FS` − FS)·W·sin β·cos β. None gets more than
    `most_cohesion_kpa`.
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
    lacking_kpa = (STOOD_FS - fs) * weight * strength_scales(model.terrain, soil.depth_m)[0]
    needed_kpa = model.cohesion_kpa + lacking_kpa - soil.root_cohesion_kpa
    allowed_kpa = np.minimum(needed_kpa, most_cohesion_kpa(soil.cohesion_kpa))
    cohesion_kpa = np.where(failing, allowed_kpa, soil.cohesion_kpa)
    stronger = with_soil(site, replace(soil, cohesion_kpa=cohesion_kpa))
    return stronger, stronger.ground.model.evaluate(water).fs < 1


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
