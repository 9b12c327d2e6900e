"""Storms survived: a slope that stood through a rain was strong enough for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.calibrate.runs import Rain, with_soil
from warnsys.calibrate.spatial.surrogate import most_cohesion_kpa
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.coefficients import strength_scales
from warnsys.rain.steps import GaugeRain
from warnsys.site.site import Site

STOOD_FS = 1.005


@dataclass(frozen=True)
class CertainRain:
    """A record with its gaps and doubtful amounts as zero: rain that surely fell, at the least.

    A false downpour, or the rain that is assumed in a gap, must never make a slope stronger.
    """

    record: Rain

    def __iter__(self) -> Iterator[GaugeRain]:
        for step in self.record:
            yield GaugeRain.measured(step.mm * ~step.suspect)


def strengthen(site: Site, saturation: Floats) -> tuple[Site, Bools]:
    """The site with just the cohesion to stand at this saturation, and the cells that still fail.

    FS is linear in cohesion, with the slope 1/(W·sin β·cos β).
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
