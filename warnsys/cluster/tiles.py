"""The two jobs on each tile of a region.

`survey_tile` finds the window that the tile depends on, and the figures that all tiles must agree
on. `run_tile` then runs all the rain on that window, and writes the tile's part of each map.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, Extremes, SlopeMetrics
from warnsys.alerts.zones import WHOLE_SITE, Zone
from warnsys.arrays import Bools, Floats32
from warnsys.cluster.geotiffs import piece_path
from warnsys.cluster.halo import sides_in_doubt
from warnsys.cluster.rainfall import RainFiles, window_patches
from warnsys.cluster.region import SIDES, Region, Window
from warnsys.errors import InputError
from warnsys.model.kernels.coefficients import longest_substep_s
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.rain.field import Quality, RainField, RainMapper
from warnsys.rain.interpolation import Patches
from warnsys.rain.neighbours import NeighbourCheck
from warnsys.replay.grids import fs_drop
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import write_raster
from warnsys.terrain.rasters.finding import blaming, notes_of
from warnsys.terrain.rasters.gridding import Remarks
from warnsys.terrain.rasters.plausibility import check_heights, warn_of_flats
from warnsys.warning_text import Translated, warning

MOST_WINDOW_CELLS = 50_000_000
FIRST_MARGIN = 1 / 8  # of a tile's side
LEAST_MARGIN_CELLS = 8
Ledger = dict[str, float]


@dataclass(frozen=True)
class TileSurvey:
    """A tile, the window that it depends on, and the counts and sub-step of its own cells."""

    tile: Window
    window: Window
    cells: int
    computed: int
    strengthened: int
    longest_substep_s: float
    notes: list[str]
    warnings: list[Translated]
    files: list[Path]


@dataclass(frozen=True)
class SharedSettings:
    """What one process would have found from the whole region, and every tile must use."""

    longest_substep_s: float
    patch_side: int
    first_step: int  # with any data


@dataclass
class TileResult:
    """The water ledger, rain and stability of a tile's own cells, after the whole run."""

    water_m3: Ledger = field(default_factory=dict)
    # Spells of steps in which the whole window was frozen, and what each of those steps books. One
    # process books nothing while all the region is, which only the sum of the tiles can tell.
    frozen_spells: list[tuple[range, Ledger]] = field(default_factory=list)
    mean_rain_mm: float = 0.0
    blind_steps: list[int] = field(default_factory=list)
    doubted_gauges: set[int] = field(default_factory=set)
    outlying_gauges: set[int] = field(default_factory=set)
    fs_min: float = np.nan
    unstable_cells: int = 0


def survey_tile(region: Region, side: int, tile: Window) -> TileSurvey | None:
    """Check a tile and find its window. Return None if it holds only nodata, as the sea does."""
    remarks = _check_heights(region, tile)
    if remarks is None:
        return None
    window, terrain = find_window(region, tile, max(LEAST_MARGIN_CELLS, round(side * FIRST_MARGIN)))
    own = tile.holds(terrain.pixels, window)
    model, sources = region.model(window, terrain, own)
    return TileSurvey(
        tile,
        window,
        cells=int(np.count_nonzero(own)),
        computed=int(np.count_nonzero(own & model.computed)),
        strengthened=int(np.count_nonzero(own & model.strengthened)),
        longest_substep_s=longest_substep_s(model.hydraulics, model.computed & own),
        notes=[*notes_of(region.dem.tiles), *sources.notes],
        warnings=[*remarks.warnings, *sources.warnings],
        files=sources.files,
    )


def run_tile(
    region: Region,
    rain: RainFiles,
    shared: SharedSettings,
    folder: Path,
    job: tuple[Window, Window],
) -> TileResult:
    """Run the rain on a tile's window, and write the tile's piece of each map into `folder`.

    `job` is the tile and its window. Running it again does no harm.
    """
    tile, window = job[0], job[1].aligned(shared.patch_side, region.grid)
    terrain = region.terrain(window, region.heights_m(window))
    own = tile.holds(terrain.pixels, window)
    model, _ = region.model(window, terrain, own)
    model.longest_substep_s = shared.longest_substep_s
    patches = window_patches(region.grid, window, terrain.pixels, shared.patch_side)
    run = _TileRun(model, patches, own, region.settings.step)
    run.step_all(region, rain, shared.first_step)
    for name, values in _maps(model, run.extremes).items():
        raster = terrain.to_grid(values)[tile.within(window)]
        write_raster(piece_path(folder, name, tile), raster, tile.grid(region.grid))
    return run.result


def find_window(region: Region, tile: Window, margin: int) -> tuple[Window, Terrain]:
    """Grow a halo around a tile until it is wide enough, and return that window and its terrain.

    The margin doubles on each side from which doubt comes, or grows by less near the limit.
    """
    grid, stream_area_m2 = region.grid, region.settings.terrain.stream_area_m2
    margins = np.full(len(SIDES), margin)
    window = tile.grown(margins.tolist(), grid)
    while True:
        heights_m = region.heights_m(window)
        terrain = region.terrain(window, heights_m)
        own = tile.holds(terrain.pixels, window)
        doubted = sides_in_doubt(heights_m, terrain, window.cut_sides(grid), own, stream_area_m2)
        if not any(doubted):
            return window, terrain
        del heights_m, terrain
        more = margins * doubted
        while (window := tile.grown((margins + more).tolist(), grid)).size > MOST_WINDOW_CELLS:
            more //= 2
            if more.max() < margin:
                raise _too_large(region, tile, doubted)
        margins += more


def _check_heights(region: Region, tile: Window) -> Remarks | None:
    heights_m, seen = region.heights_m(tile), Remarks()
    if np.isnan(heights_m).all():
        return None
    with blaming(region.settings.terrain.dem[0], _place(region, tile)):
        check_heights(heights_m, tile.grid(region.grid), seen)
    warn_of_flats(heights_m, seen)
    place = _place(region, tile)
    return Remarks(warnings=[warning("in_place", place=place, text=text) for text in seen.warnings])


def _too_large(region: Region, tile: Window, doubted: list[bool]) -> InputError:
    sides = " and ".join(side for side, doubt in zip(SIDES, doubted, strict=True) if doubt)
    cause = (
        f"it depends on so much ground to the {sides} that its window would pass the limit of"
        f" {MOST_WINDOW_CELLS:,} cells"
    )
    remedy = "Give a smaller --tile; or under [terrain] lower stream_area_m2, or clip along ridges"
    return InputError(region.file, cause, remedy, _place(region, tile))


def _place(region: Region, tile: Window) -> str:
    grid = tile.grid(region.grid)
    return f"the tile from x = {grid.west_m:.0f}, y = {grid.north_m:.0f}"


def _maps(model: SlopeModel, extremes: Extremes) -> dict[str, Floats32]:
    return {
        "fs_initial": model.fs_initial,
        "fs_min": extremes.fs_min,
        "fs_drop_max": fs_drop(model.fs_initial, extremes.fs_min),
        "groundwater_ratio_max": extremes.groundwater_ratio_max,
        "slope_deg": model.terrain.slope_deg,
        "strengthened": np.where(model.computed, model.strengthened, np.float32("nan")),
    }


class _TileRun:
    """The part of the engine's step that moves water, with no zones or rules."""

    def __init__(self, model: SlopeModel, patches: Patches, own: Bools, step_s: int) -> None:
        self._model, self._patches, self._own, self._step_s = model, patches, own, step_s
        self._metrics = SlopeMetrics(model, [Zone(WHOLE_SITE, WHOLE_SITE, {}, slice(None), None)])
        self._water = model.initial_state()
        self.extremes = self._metrics.new_extremes()
        self.result = TileResult()

    def step_all(self, region: Region, files: RainFiles, first_step: int) -> None:
        """Run every step from `first_step` on, and fill in `result` and `extremes`."""
        opened, result = files.open(region, self._patches), self.result
        site, reach_m = opened.site, region.settings.rain.reach_km * 1000
        neighbours = NeighbourCheck(site.gauges_xy_m, reach_m, self._step_s)
        mapper = RainMapper(
            *(site.gauges_xy_m, self._patches, self._patches.shares([self._own])),
            reach_m=reach_m,
            step_s=self._step_s,
            gap_memory_s=0,
            has_radar=site.settings.radar is not None,
        )
        neighbour_state, field_state = neighbours.initial_state(), mapper.initial_state()
        result.blind_steps.extend(range(first_step))
        for step, rain in enumerate(opened):
            if step >= first_step:
                doubtful_zero, outlier = neighbours.step(neighbour_state, rain)
                result.doubted_gauges.update(np.flatnonzero(doubtful_zero).tolist())
                result.outlying_gauges.update(np.flatnonzero(outlier).tolist())
                self._step(step, mapper.step(field_state, rain, doubtful_zero))
        fs_min = self.extremes.fs_min[self._own]
        result.fs_min = float(np.fmin.reduce(fs_min))
        result.unstable_cells = int((fs_min < 1).sum())
        result.water_m3 = self._model.water_m3(self._water)

    def _step(self, step: int, rain: RainField) -> None:
        self.result.mean_rain_mm += float(rain.zone_mm[0])
        if rain.quality[0] == Quality.NONE:
            self.result.blind_steps.append(step)
        if rain.frozen is not None and rain.frozen.all():
            self._note_frozen(step, rain)
        else:
            zone = np.empty((len(SLOPE_METRICS), 1))
            with self._metrics.surveying(zone, probability=False, extremes=self.extremes) as survey:
                self._step_water(self._water, rain, survey)

    def _step_water(self, water: WaterState, rain: RainField, survey: Survey | None = None) -> None:
        of_cell = self._patches.of_cell
        self._model.step(
            water,
            rain.ground_mm,
            self._step_s,
            patches=of_cell,
            no_drying=False if rain.unmeasured is None else rain.unmeasured[of_cell],
            frozen=None if rain.frozen is None else rain.frozen[of_cell],
            survey=survey,
        )

    def _note_frozen(self, step: int, rain: RainField) -> None:
        """The soil does not change, so every step of a spell books the same."""
        spells = self.result.frozen_spells
        if spells and spells[-1][0].stop == step:
            spells[-1] = range(spells[-1][0].start, step + 1), spells[-1][1]
            return
        trial = self._water.copy()
        self._step_water(trial, rain)
        before_m3, after_m3 = self._model.water_m3(self._water), self._model.water_m3(trial)
        booked_m3 = {term: after_m3[term] - before_m3[term] for term in after_m3}
        spells.append((range(step, step + 1), booked_m3))
