"""The ground that drains to one well, cut out so that thousands of runs are cheap."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from warnsys.arrays import Floats, Ints
from warnsys.compiled import kernel
from warnsys.model.kernels.balance import NO_PATCHES, SubStep, Water
from warnsys.model.kernels.chunks import any_positive
from warnsys.model.kernels.coefficients import LONGEST_SUBSTEP_S
from warnsys.model.kernels.scheduler import ONE_PASS, Series, new_progress, work_on_pass
from warnsys.model.kernels.tallies import NO_SURVEY, Survey
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.site import Site
from warnsys.terrain.network import Terrain, build_terrain

# Pixels kept round it, so that its slopes and gullies are those of the whole DEM.
_MARGIN = 3


@dataclass(frozen=True, eq=False)
class Catchment:
    """The terrain, soil and rain above one well."""

    terrain: Terrain
    soil: Soil
    cell: int  # the well's
    rain_mm: Floats  # at the well, taken to fall on all of it
    step_s: float

    @classmethod
    def above(cls, site: Site, cell: int, rain_mm: Floats) -> Self:
        """Cut out the ground that drains to a cell of the site.

        `rain_mm` is by step of the site. Steps of less than ten minutes are joined.
        """
        terrain, cells = _cut_out(site, cell)
        soil = site.ground.soil.at(cells)
        stride = max(int(LONGEST_SUBSTEP_S // site.settings.step), 1)
        joined_mm = np.add.reduceat(rain_mm, np.arange(0, rain_mm.size, stride))
        own = int(np.flatnonzero(cells == cell)[0])
        return cls(terrain, soil, own, joined_mm, float(stride * site.settings.step))

    def heights_m(self, model: SlopeModel) -> Floats:
        """Run a model of this terrain, and return the well's water height after each step."""
        routing, substeps = self.terrain.routing, model.substeps(self.step_s)
        work, all_cells = model.new_workspace(), np.empty(0, np.bool_)
        fixed = routing, model.hydraulics, work, all_cells, work.even_rain_mm, NO_PATCHES
        step = SubStep(*fixed, 1e-3 / substeps, self.step_s / substeps, True)
        water, progress = model.initial_state().arrays, new_progress(routing)
        ratios = _run(step, water, NO_SURVEY, ONE_PASS, progress, self.rain_mm, substeps, self.cell)
        return ratios * float(np.broadcast_to(model.soil.depth_m, self.terrain.n_cells)[self.cell])


def _cut_out(site: Site, cell: int) -> tuple[Terrain, Ints]:
    """Return the terrain above a cell, and the number that each of its cells has in the site."""
    whole, grid = site.ground.terrain, site.ground.grid
    upslope = whole.to_grid(whole.upslope_of(np.arange(whole.n_cells) == cell)) == 1
    kept = ndimage.maximum_filter(upslope, 2 * _MARGIN + 1)
    rows, columns = window = ndimage.find_objects(kept.astype(np.uint8))[0]
    small = replace(
        grid,
        rows=rows.stop - rows.start,
        columns=columns.stop - columns.start,
        west_m=grid.west_m + columns.start * grid.cell_x_m,
        north_m=grid.north_m - rows.start * grid.cell_y_m,
    )
    heights_m = np.where(kept[window], site.ground.heights_m[window], np.float32(math.nan))
    terrain = build_terrain(heights_m, small, site.settings.terrain.stream_area_m2, strips=1)
    numbers = np.full(grid.shape, -1)
    numbers.flat[whole.pixels] = np.arange(whole.n_cells)
    return terrain, terrain.from_grid(numbers[window])


@kernel
def _run(
    wet: SubStep,
    water: Water,
    survey: Survey,
    one_pass: Series,
    progress: Ints,
    rain_mm: Floats,
    substeps: int,
    cell: int,
) -> Floats:
    """`SlopeModel.step` for a whole record: on a few cells, Python would take all the time."""
    ratios, bell = np.empty(rain_mm.size), np.zeros(1, np.int64)
    dry = SubStep(*wet[:-1], False)
    thread = cell - cell  # a literal zero would have `work_on_pass` compiled a second time
    for step in range(rain_mm.size):
        wet.rain_mm[:] = rain_mm[step]
        for _ in range(substeps):
            progress[:] = 0
            flowing = rain_mm[step] > 0 or any_positive(water.ratio)
            work_on_pass(thread, bell, progress, wet if flowing else dry, water, survey, one_pass)
        ratios[step] = water.ratio[cell]
    return ratios
