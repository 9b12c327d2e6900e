"""Tiles joined on the lattice that they share, and resampled onto a grid block by block."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.crs import CRS as GdalCrs
from rasterio.enums import Resampling
from rasterio.warp import reproject

from warnsys.arrays import Floats
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.crs import affine, apply, outline, same_crs, transformer
from warnsys.terrain.rasters.opening import MOST_BLOCK_CELLS, MOST_SOURCE_CELLS, refuse_beyond
from warnsys.terrain.rasters.tiles import Raster, Tile

BLOCK_SIDE = 2048  # in the finer of the two grids
SLACK_CELLS = 0.01  # headers round their corners, so lattices this close are the same
Part = tuple[slice, slice]  # rows and columns of a grid
COARSENING = 1.5  # from this ratio of cell sizes up, a cell is a mean of those within it
FARTHEST_EXTENSION = 10  # cells
_PLAIN_METRES = 'LOCAL_CS["plain",UNIT["metre",1]]'


@dataclass(frozen=True)
class Warp:
    """Resamples one block, so that a plane stays a plane and a gap stays a gap.

    Cubic is for heights: it rounds ridges off less than bilinear does.
    """

    source_crs: CRS | None
    target_crs: CRS | None
    method: Resampling
    ratio: float  # source cells along one of the target's

    @property
    def margin(self) -> int:
        """The source cells around a block that can bear on it."""
        return 1 if self.method == Resampling.nearest else 2 * math.ceil(max(self.ratio, 1)) + 2

    def apply(self, source: Raster, at: Affine, to: Affine, shape: tuple[int, int]) -> Raster:
        """Resample `source`, whose transform is `at`, to a raster of `shape` that lies at `to`."""
        nearest = self._reproject(source, at, to, shape, Resampling.nearest)
        if self.method == Resampling.nearest:
            return nearest
        method = self.method
        if method == Resampling.cubic:
            reach = min(self.margin - 1, FARTHEST_EXTENSION)
            source, at = _extended(source, reach), at @ Affine.translation(-reach, -reach)
        # GDAL's mean is over a box, which is a cell's true outline only if nothing turns.
        square = self.source_crs is None and at.is_rectilinear
        if self.ratio >= COARSENING and (square or method != Resampling.cubic):
            method = Resampling.average
        values = self._reproject(source, at, to, shape, method)
        np.copyto(values, nearest, where=np.isnan(values) | np.isnan(nearest))
        return values

    def _reproject(
        self, source: Raster, at: Affine, to: Affine, shape: tuple[int, int], method: Resampling
    ) -> Raster:
        values = np.full(shape, np.nan, source.dtype)
        # Left to itself, GDAL would choose the kernel's width anew for each block.
        scale = 1 / self.ratio if self.ratio >= COARSENING else 1
        reproject(
            source,
            values,
            src_transform=at,
            src_crs=_for_gdal(self.source_crs),
            dst_transform=to,
            dst_crs=_for_gdal(self.target_crs),
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=method,
            XSCALE=scale,
            YSCALE=scale,
        )
        return values


@dataclass
class Mosaic:
    """Tiles with one CRS whose cells line up. Where they overlap, the first with a value wins."""

    first: Tile
    placed: list[tuple[Tile, int, int]] = field(default_factory=list)  # with its row and column

    def add(self, tile: Tile) -> bool:
        """Take in a tile if it has this CRS and lattice, and tell whether it does."""
        shift = _whole_shift(~self.first.transform @ tile.transform, tile.shape)
        if shift is None or not same_crs(tile.crs, self.first.crs):
            return False
        self.placed.append((tile, *shift))
        return True

    def lines_up_with(self, grid: Grid) -> bool:
        """Tell whether the grid's cells are this mosaic's own, in any direction."""
        mapping = ~self.first.transform @ affine(grid)
        turn = Affine(round(mapping.a), round(mapping.b), 0, round(mapping.d), round(mapping.e), 0)
        if not self._shares_crs(grid) or sum(map(abs, turn[:6])) != 2 or not turn.determinant:
            return False
        return _whole_shift(~turn @ mapping, grid.shape) is not None

    def overlaps(self, grid: Grid) -> bool:
        """Tell whether any of the grid lies within the box round the tiles."""
        return self._window(affine(grid), grid.shape, grid, margin=0) is not None

    def paint(
        self, raster: Raster, grid: Grid, resampling: Resampling, part: Part | None = None
    ) -> None:
        """Fill the NaNs of `raster`, which lies on `grid` or `part` of it. A gap stays a gap."""
        part = part or (slice(0, grid.rows), slice(0, grid.columns))
        whole = self._window(_placed(grid, part), raster.shape, grid, margin=0)
        if whole is None:
            return
        remedy = "Clip it, or give a coarser raster"
        refuse_beyond(self.first.path, _size(whole), MOST_SOURCE_CELLS, "cells to read", remedy)
        ratio, lined_up = self._ratio(grid), self.lines_up_with(grid)
        warp = Warp(
            *((None, None) if self._shares_crs(grid) else (self.first.crs, grid.crs)),
            Resampling.nearest if lined_up else resampling,
            ratio,
        )
        for block, wanted in _blocks(grid.shape, max(1, int(BLOCK_SIDE / max(ratio, 1))), part):
            # A warp's rounding depends on its extent, so a part gets the blocks of the whole grid.
            made = wanted if lined_up else block
            values = self._resample(_placed(grid, made), shape_of(made), grid, warp)
            if values is not None:
                values, gaps = values[_within(wanted, made)], raster[_within(wanted, part)]
                with np.errstate(over="ignore"):
                    np.copyto(gaps, values, where=np.isnan(gaps), casting="same_kind")

    def _shares_crs(self, grid: Grid) -> bool:
        return None in (self.first.crs, grid.crs) or same_crs(self.first.crs, grid.crs)

    def _to_cells(self, x: Floats, y: Floats, grid: Grid) -> tuple[Floats, Floats]:
        if not self._shares_crs(grid):
            x, y = transformer(grid.crs, self.first.crs).transform(x, y)
            if self.first.crs and self.first.crs.is_geographic:
                west = (
                    self.first.transform.c - 180 + self.first.transform.a * self.first.shape[1] / 2
                )
                x = (x - west) % 360 + west
        column, row = apply(~self.first.transform, x, y)
        return row, column

    def _ratio(self, grid: Grid) -> float:
        """How many of the mosaic's cells lie along one of the grid's."""
        middle = np.array([0, 1, 0]) + grid.columns / 2, np.array([0, 0, 1]) + grid.rows / 2
        x, y = apply(affine(grid), *middle)
        row, column = (at[1:] - at[0] for at in self._to_cells(x, y, grid))
        ratio = math.sqrt(abs(row[0] * column[1] - row[1] * column[0]))
        return ratio if 0 < ratio < math.inf else 1.0

    def _window(
        self, transform: Affine, shape: tuple[int, ...], grid: Grid, margin: int
    ) -> tuple[slice, slice] | None:
        """The mosaic's rows and columns under a part of the grid, if it has any there."""
        row, column = self._to_cells(*outline(transform, shape), grid)
        known = np.isfinite(row) & np.isfinite(column)
        if not known.any():
            return None
        spans = []
        for axis, at in enumerate((row[known], column[known])):
            least = min(corner[axis] for _, *corner in self.placed)
            most = max(corner[axis] + tile.shape[axis] for tile, *corner in self.placed)
            first = max(math.floor(at.min() + SLACK_CELLS) - margin, least)
            spans.append(slice(first, min(math.ceil(at.max() - SLACK_CELLS) + margin, most)))
        return (spans[0], spans[1]) if all(span.stop > span.start for span in spans) else None

    def _read(self, rows: slice, columns: slice) -> Raster:
        size = _size((rows, columns))
        refuse_beyond(self.first.path, size, MOST_BLOCK_CELLS, "cells to a block", "Coarsen it")
        shape = rows.stop - rows.start, columns.stop - columns.start
        values = np.full(shape, np.nan, self.first.dtype)
        for tile, row, column in self.placed:
            top, bottom = max(rows.start, row), min(rows.stop, row + tile.shape[0])
            left, right = max(columns.start, column), min(columns.stop, column + tile.shape[1])
            if top < bottom and left < right:
                part = values[top - rows.start :, left - columns.start :]
                part = part[: bottom - top, : right - left]
                new = tile.read(
                    slice(top - row, bottom - row), slice(left - column, right - column)
                )
                np.copyto(part, new, where=np.isnan(part), casting="same_kind")
        return values

    def _resample(
        self, transform: Affine, shape: tuple[int, int], grid: Grid, warp: Warp
    ) -> Raster | None:
        shift = _whole_shift(~self.first.transform @ transform, shape)
        if shift and self._shares_crs(grid):
            return self._read(*(slice(at, at + n) for at, n in zip(shift, shape, strict=True)))
        window = self._window(transform, shape, grid, warp.margin)
        if window is None:
            return None
        corner = Affine.translation(window[1].start, window[0].start)
        return warp.apply(self._read(*window), self.first.transform @ corner, transform, shape)


def join(tiles: Iterable[Tile]) -> list[Mosaic]:
    """Group tiles into as few mosaics as hold them, in the order of their first tiles."""
    mosaics: list[Mosaic] = []
    for tile in tiles:
        if not any(mosaic.add(tile) for mosaic in mosaics):
            mosaics.append(Mosaic(tile, [(tile, 0, 0)]))
    return mosaics


def shape_of(part: Part) -> tuple[int, int]:
    """Count the rows and columns of a part of a grid."""
    return part[0].stop - part[0].start, part[1].stop - part[1].start


def _whole_shift(mapping: Affine, shape: tuple[int, int]) -> tuple[int, int] | None:
    """The rows and columns by which `mapping` moves a raster, if that is all it does."""
    column, row = round(mapping.c), round(mapping.f)
    for x, y in product((0, shape[1]), (0, shape[0])):
        if math.dist(mapping @ (x, y), (x + column, y + row)) > SLACK_CELLS:
            return None
    return row, column


def _size(window: Part) -> int:
    return math.prod(shape_of(window))


def _placed(grid: Grid, part: Part) -> Affine:
    return affine(grid) @ Affine.translation(part[1].start, part[0].start)


def _within(inner: Part, outer: Part) -> tuple[slice, ...]:
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(one.start - other.start, one.stop - other.start) for one, other in pairs)


def _blocks(shape: tuple[int, int], side: int, part: Part) -> Iterator[tuple[Part, Part]]:
    """Each block of a grid that meets `part`, and what the two have in common."""
    spans = [
        [
            (slice(at, min(at + side, size)), slice(max(at, span.start), min(at + side, span.stop)))
            for at in range(span.start // side * side, span.stop, side)
        ]
        for size, span in zip(shape, part, strict=True)
    ]
    for (rows, common_rows), (columns, common_columns) in product(*spans):
        yield (rows, columns), (common_rows, common_columns)


def _for_gdal(crs: CRS | None) -> GdalCrs:
    return GdalCrs.from_wkt(crs.to_wkt() if crs else _PLAIN_METRES)


def _extended(heights: Raster, reach: int) -> Raster:
    """Heights carried on linearly past their rim, where a kernel cut in half would bend them."""
    padded = np.pad(heights, reach, constant_values=np.nan)
    for axis in (padded, padded.T):
        for view in (axis, axis[::-1]):
            gap = np.isnan(view)
            rows, columns = np.nonzero(gap[2:] & ~gap[1:-1] & ~gap[:-2])
            for _ in range(reach):
                view[rows + 2, columns] = 2 * view[rows + 1, columns] - view[rows, columns]
                rows, columns = rows[rows + 3 < len(view)] + 1, columns[rows + 3 < len(view)]
                still = np.isnan(view[rows + 2, columns])
                rows, columns = rows[still], columns[still]
    return padded
