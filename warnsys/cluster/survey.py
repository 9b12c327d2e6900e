"""The first pass over a tile: the window that proves it, and what all tiles must agree on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warnsys.cluster.proof import sides_in_doubt
from warnsys.cluster.region import Region
from warnsys.cluster.windows import SIDES, Window
from warnsys.errors import InputError
from warnsys.model.coefficients import longest_substep_s
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters.finding import blaming, notes_of
from warnsys.terrain.rasters.heights import check_heights, warn_of_flats
from warnsys.terrain.rasters.units import Remarks

MOST_WINDOW_CELLS = 50_000_000
FIRST_MARGIN = 1 / 8  # of a tile's side
LEAST_MARGIN_CELLS = 8


@dataclass(frozen=True)
class Survey:
    """The counts and the sub-step are of the tile's own cells."""

    tile: Window
    window: Window
    cells: int
    computed: int
    strengthened: int
    longest_substep_s: float
    notes: list[str]
    warnings: list[str]
    files: list[Path]


def survey_tile(region: Region, side: int, tile: Window) -> Survey | None:
    """None for a tile that holds only nodata, such as the sea."""
    remarks = _check_heights(region, tile)
    if remarks is None:
        return None
    window, terrain = prove(region, tile, max(LEAST_MARGIN_CELLS, round(side * FIRST_MARGIN)))
    own = tile.holds(terrain.pixels, window)
    model, sources = region.model(window, terrain, own)
    return Survey(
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


def prove(region: Region, tile: Window, margin: int) -> tuple[Window, Terrain]:
    """Double the margin on each side from which doubt comes, or less near the limit."""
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
    return Remarks(warnings=[f"In {_place(region, tile)}: {text}" for text in seen.warnings])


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
