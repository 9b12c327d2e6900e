"""Signs that what was read as a DEM is not the ground: other layers, wrong units, hidden nodata."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

import numpy as np
from scipy.spatial import KDTree

from warnsys.arrays import Ints
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.crs import apply, outline
from warnsys.terrain.rasters.gridding import Remarks
from warnsys.terrain.rasters.tiles import Raster, Tile
from warnsys.warning_text import warning

LOWEST_M, HIGHEST_M = -11_000, 9_000
SAMPLED_CELLS = 1_000_000
STEEPEST_MEDIAN_DEG = 60
FLAT_SHARE = 0.05
CLIFF_M = 100
_STEEPEST_RISE = 3  # per metre, on top of `CLIFF_M`, between a stray cell and its neighbour
_SAME_EXTENT = 0.02  # of a tile's width
_COMPARED_CELLS, _COMPARED_POINTS = 512, 32  # along each side, in the middle of a tile
_MOST_OFFSET_M, _LEAST_SCATTER_M = 150, 5  # datums differ by up to 110 m
# The layers that come beside the heights in ArcticDEM, ASTER, AW3D30, Copernicus and the like.
_COMPANION = re.compile(
    r"count|num|stk|(data|bit)?mask|msk|matchtag|mad|(min|max)date|browse|ortho|edm|flm|hem|wbm|swb"
    r"|(hill)?shade|hs|slope|aspect|err(or)?|std(ev)?|density|intensity|quality|qa"
)


def without_companions(tiles: list[Tile], remarks: Remarks) -> list[Tile]:
    """Leave out each tile that has the extent of another, and is named as some other layer.

    One that is so named and has no other beside it gets a warning.
    """
    others: list[Tile] = []
    for group in _same_extent(tiles):
        words = [set(re.findall("[a-z]+", PurePosixPath(t.name).stem.lower())) for t in group]
        own = [any(map(_COMPANION.fullmatch, one - set.intersection(*words))) for one in words]
        others += (
            [] if all(own) else [tile for tile, named in zip(group, own, strict=True) if named]
        )
    if others:
        more = f" and {len(others) - 4:,} more" if len(others) > 4 else ""
        names = ", ".join(tile.name for tile in others[:4]) + more
        remarks.note(f"These lie beside the heights as other layers, and were left out: {names}.")
    left_out = set(others)
    kept = [tile for tile in tiles if tile not in left_out]
    for tile in kept:
        last = (re.findall("[a-z]+", PurePosixPath(tile.name).stem.lower()) or [""])[-1]
        # A DEM is often called after the slope that it shows.
        if last != "slope" and _COMPANION.fullmatch(last):
            remarks.warn(warning("named_as_layer", name=tile.name))
            break
    return kept


def check_agreement(tiles: list[Tile], listed: Sequence[Path], remarks: Remarks) -> None:
    """Refuse tiles of one extent that are not the same ground, or warn if the user `listed` both.

    The tiles are in metres, with the one that wins first.
    """
    # GSI's tiles hold nothing but heights, and are slow to read.
    for first, *others in _same_extent([t for t in tiles if not t.name.lower().endswith(".xml")]):
        heights_m = _middle(first, others)
        for other, own_m in zip(others, heights_m[1:], strict=True):
            if not _disagree(heights_m[0], own_m):
                continue
            cause = warning("unlike_tiles", first=first.name, other=other.name)
            if not all(one.path in listed and one.path.name == one.name for one in (first, other)):
                raise InputError(None, cause, "Give only the file of heights as `dem`")
            remarks.warn(warning("first_tile_used", cause=cause))


def _same_extent(tiles: list[Tile]) -> Iterator[list[Tile]]:
    """Yield each group of two or more, in the order given."""
    if len(tiles) < 2:
        return
    corners = (outline(tile.transform, tile.shape) for tile in tiles)
    boxes = np.array([(x.min(), y.min(), x.max(), y.max()) for x, y in corners])
    tree, grouped = KDTree(boxes), set()
    for number, box in enumerate(boxes):
        if number not in grouped:
            near = sorted(tree.query_ball_point(box, _SAME_EXTENT * (box[2] - box[0]), math.inf))
            grouped.update(near)
            if len(near) > 1:
                yield [tiles[one] for one in near]


def _middle(first: Tile, others: list[Tile]) -> list[Raster]:
    """Sample each tile at the same points, which lie round the middle of the first."""
    share = min(_COMPARED_CELLS / max(max(tile.shape) for tile in (first, *others)), 0.9)
    along = 0.5 + share * np.linspace(-0.5, 0.5, _COMPARED_POINTS)
    points = np.meshgrid(along * first.shape[1], along * first.shape[0])
    samples = []
    for tile in (first, *others):
        column, row = apply(~tile.transform @ first.transform, *points)
        row, column = (
            np.clip(at.astype(int), 0, size - 1)
            for at, size in zip((row, column), tile.shape, strict=True)
        )
        window = tile.read(*(slice(int(at.min()), int(at.max()) + 1) for at in (row, column)))
        samples.append(window[row - row.min(), column - column.min()])
    return samples


def _disagree(one_m: Raster, other_m: Raster) -> bool:
    if not (known := np.isfinite(one_m + other_m)).any():
        return False
    one_m, other_m = one_m[known], other_m[known]
    relief_m, apart_m = max(float(one_m.std()), float(other_m.std())), one_m - other_m
    offset_m = np.median(apart_m)
    scatter_m = np.median(np.abs(apart_m - offset_m))
    return bool(abs(offset_m) > _MOST_OFFSET_M or scatter_m > max(relief_m / 3, _LEAST_SCATTER_M))


def check_heights(heights_m: Raster, grid: Grid, remarks: Remarks) -> None:
    """Refuse heights that no ground has, and warn of signs of a wrong unit or nodata value."""
    low_m, high_m = np.fmin.reduce(heights_m, axis=None), np.fmax.reduce(heights_m, axis=None)
    if np.isnan(low_m):
        raise InputError(None, "the DEM holds only nodata", "Check its extent and nodata value")
    if low_m < LOWEST_M or high_m > HIGHEST_M:
        cause = f"its heights run from {low_m:.7g} to {high_m:.7g} m, which no ground does"
        raise InputError(None, cause, "Set height_unit or nodata under [terrain]")
    here, east, south = _neighbours(heights_m)
    rise = np.hypot((east - here) / grid.cell_x_m, (south - here) / grid.cell_y_m)
    if rise.size and (slope_deg := math.degrees(math.atan(np.median(rise)))) > STEEPEST_MEDIAN_DEG:
        remarks.warn(warning("steep", degrees=slope_deg))
    if not here.size:
        return
    lower_m, upper_m = np.quantile(here, [0.25, 0.75]).tolist()
    jump_m = CLIFF_M + _STEEPEST_RISE * max(grid.cell_x_m, grid.cell_y_m)
    shores, cliffs, strays = _find_jumps(heights_m, lower_m, upper_m, jump_m)
    if cliffs > shores / 2:
        remarks.warn(warning("zero_cliffs"))
    if strays.size:
        row, column = divmod(int(strays[0]), grid.columns)
        stray_m = heights_m.flat[strays]
        remarks.warn(
            warning(
                "stray_cells",
                count=strays.size,
                low=stray_m.min(),
                high=stray_m.max(),
                x=grid.x_m[column],
                y=grid.y_m[row],
            )
        )


def _find_jumps(
    heights_m: Raster, low_m: float, high_m: float, jump_m: float
) -> tuple[int, int, Ints]:
    """Count the edges between 0 m and other ground, and the cliffs among them; and list strays.

    A stray is a pixel, not at 0 m, that lies `jump_m` beyond a neighbour and the quartiles.
    """
    shores = cliffs = 0
    strays, rows = [np.empty(0, np.int64)], max(SAMPLED_CELLS // heights_m.shape[1], 1)
    for top in range(0, len(heights_m), rows):
        strip = heights_m[top : top + rows + 1]
        low, high, zero = strip < low_m - jump_m, strip > high_m + jump_m, strip == 0
        if not (low | high | zero).any():
            continue
        stray = np.zeros(strip.shape, np.bool_)
        for one, other in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])):
            rise_m = strip[other] - strip[one]
            at_shore_m = np.abs(rise_m[zero[one] != zero[other]])
            shores += int(np.isfinite(at_shore_m).sum())
            cliffs += int((at_shore_m > CLIFF_M).sum())
            rise_m[zero[one] | zero[other]] = 0
            up, down = rise_m > jump_m, rise_m < -jump_m
            stray[one] |= (low[one] & up) | (high[one] & down)
            stray[other] |= (low[other] & down) | (high[other] & up)
        strays.append(np.flatnonzero(stray) + top * strip.shape[1])
    return shores, cliffs, np.unique(np.concatenate(strays))


def warn_of_flats(heights_m: Raster, remarks: Remarks) -> None:
    """Warn if over 5% of the DEM is level, as the terraces of rounded heights are."""
    here, east, south = _neighbours(heights_m)
    flat = np.maximum(np.abs(east - here), np.abs(south - here)) < 1e-4
    if flat.size and flat.mean() > FLAT_SHARE:
        remarks.warn(warning("level_ground", share=flat.mean()))


def _neighbours(heights_m: Raster) -> tuple[Raster, Raster, Raster]:
    """An even sample of the cells, with the cell to the east and to the south of each."""
    rows = slice(None, None, math.ceil(heights_m.size / SAMPLED_CELLS))
    here, east, south = (
        heights_m[:-1, :-1][rows],
        heights_m[:-1, 1:][rows],
        heights_m[1:, :-1][rows],
    )
    known = np.isfinite(here + east + south)
    return here[known], east[known], south[known]
