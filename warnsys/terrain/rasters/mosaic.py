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

from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters.limits import MOST_BLOCK_CELLS, MOST_SOURCE_CELLS, refuse_beyond
from warnsys.terrain.rasters.placing import affine, outline, same_crs, transformer
from warnsys.terrain.rasters.tiles import Raster, Tile

BLOCK_SIDE = 2048  # in the finer of the two grids
SLACK_CELLS = 0.01  # headers round their corners, so lattices this close are the same
COARSENING = 1.5  # from this ratio of cell sizes up, cells are averaged
_PLAIN_METRES = 'LOCAL_CS["plain",UNIT["metre",1]]'


def _whole_shift(mapping: Affine, shape: tuple[int, int]) -> tuple[int, int] | None:
    """The rows and columns by which `mapping` moves a raster, if that is all it does."""
    column, row = round(mapping.c), round(mapping.f)
    for x, y in product((0, shape[1]), (0, shape[0])):
        if math.dist(mapping * (x, y), (x + column, y + row)) > SLACK_CELLS:
            return None
    return row, column


@dataclass
class Mosaic:
    """Tiles with one CRS whose cells line up. Where they overlap, the first with a value wins."""

    first: Tile
    placed: list[tuple[Tile, int, int]] = field(default_factory=list)  # with its row and column

    def add(self, tile: Tile) -> bool:
        shift = _whole_shift(~self.first.transform * tile.transform, tile.shape)
        if shift is None or not same_crs(tile.crs, self.first.crs):
            return False
        self.placed.append((tile, *shift))
        return True

    def lines_up_with(self, grid: Grid) -> bool:
        """Whether the grid's cells are this mosaic's own, in any direction."""
        mapping = ~self.first.transform * affine(grid)
        turn = Affine(*map(round, mapping[:2]), 0, *map(round, mapping[3:5]), 0)
        if not self._shares_crs(grid) or sum(map(abs, turn[:6])) != 2 or not turn.determinant:
            return False
        return _whole_shift(~turn * mapping, grid.shape) is not None

    def overlaps(self, grid: Grid) -> bool:
        return self._window(affine(grid), grid.shape, grid, margin=0) is not None

    def paint(self, raster: Raster, grid: Grid, resampling: Resampling) -> None:
        """Fill the NaNs of `raster`, which lies on `grid`. A gap in the tiles stays a gap."""
        if self.lines_up_with(grid):
            resampling = Resampling.nearest
        whole = self._window(affine(grid), grid.shape, grid, margin=0)
        if whole is None:
            return
        ratio = math.sqrt(_size(whole) / raster.size)
        if resampling != Resampling.nearest and self._ratio(grid) >= COARSENING:
            resampling = Resampling.average
        remedy = "Clip it, or give a coarser raster"
        refuse_beyond(self.first.path, _size(whole), MOST_SOURCE_CELLS, "cells to read", remedy)
        for rows, columns in _blocks(grid.shape, max(1, int(BLOCK_SIDE / max(ratio, 1)))):
            block = raster[rows, columns]
            transform = affine(grid) * Affine.translation(columns.start, rows.start)
            values = self._resample(transform, block, grid, resampling)
            if values is not None:
                np.copyto(block, values, where=np.isnan(block), casting="same_kind")

    def _shares_crs(self, grid: Grid) -> bool:
        return None in (self.first.crs, grid.crs) or same_crs(self.first.crs, grid.crs)

    def _to_cells(self, x: Raster, y: Raster, grid: Grid) -> tuple[Raster, Raster]:
        if not self._shares_crs(grid):
            x, y = transformer(grid.crs, self.first.crs).transform(x, y)
            if self.first.crs and self.first.crs.is_geographic:
                west = (
                    self.first.transform.c - 180 + self.first.transform.a * self.first.shape[1] / 2
                )
                x = (x - west) % 360 + west
        with np.errstate(invalid="ignore"):
            column, row = ~self.first.transform * (x, y)
        return row, column

    def _ratio(self, grid: Grid) -> float:
        """How many of the mosaic's cells lie along one of the grid's."""
        middle = np.array([0, 1, 0]) + grid.columns / 2, np.array([0, 0, 1]) + grid.rows / 2
        row, column = (v[1:] - v[0] for v in self._to_cells(*(affine(grid) * middle), grid))
        return math.sqrt(abs(row[0] * column[1] - row[1] * column[0]))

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
        self, transform: Affine, block: Raster, grid: Grid, resampling: Resampling
    ) -> Raster | None:
        shape = block.shape[0], block.shape[1]
        same = self._shares_crs(grid)
        if same and (shift := _whole_shift(~self.first.transform * transform, shape)):
            return self._read(
                *(slice(at, at + size) for at, size in zip(shift, shape, strict=True))
            )
        window = self._window(transform, shape, grid, margin=3)
        if window is None:
            return None
        source = self._read(*window)
        corner = Affine.translation(window[1].start, window[0].start)

        def warp(method: Resampling) -> Raster:
            values = np.full_like(block, np.nan)
            reproject(
                source,
                values,
                src_transform=self.first.transform * corner,
                src_crs=_for_gdal(None if same else self.first.crs),
                dst_transform=transform,
                dst_crs=_for_gdal(None if same else grid.crs),
                src_nodata=np.nan,
                dst_nodata=np.nan,
                resampling=method,
                XSCALE=1,  # or GDAL would choose a kernel's width anew for each block
                YSCALE=1,
            )
            return values

        values = warp(resampling)
        if resampling == Resampling.average:
            values[np.isnan(warp(Resampling.nearest))] = np.nan
        return values


def join(tiles: Iterable[Tile]) -> list[Mosaic]:
    """As few mosaics as hold the tiles, in the order of their first tiles."""
    mosaics: list[Mosaic] = []
    for tile in tiles:
        if not any(mosaic.add(tile) for mosaic in mosaics):
            mosaics.append(Mosaic(tile, [(tile, 0, 0)]))
    return mosaics


def _for_gdal(crs: CRS | None) -> GdalCrs:
    return GdalCrs.from_wkt(crs.to_wkt() if crs else _PLAIN_METRES)


def _size(window: tuple[slice, slice]) -> int:
    return math.prod(span.stop - span.start for span in window)


def _blocks(shape: tuple[int, int], side: int) -> Iterator[tuple[slice, slice]]:
    for row, column in product(range(0, shape[0], side), range(0, shape[1], side)):
        yield slice(row, row + side), slice(column, column + side)
