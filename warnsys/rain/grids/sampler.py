"""The rain of any period at fixed points."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.frames import Frame
from warnsys.rain.grids.meshes import Mesh, cells_under
from warnsys.rain.grids.timeline import Piece, Timeline
from warnsys.terrain.rasters.crs import same_crs, transformer
from warnsys.terrain.rasters.finding import blaming

KEPT_FRAMES = 4
KEPT_MESHES = 4


class Sampler:
    """Each point gets the rain of the cell that it lies in. Only the last few frames are kept."""

    def __init__(self, timeline: Timeline, xy_m: ArrayLike, crs: CRS | str | None) -> None:
        self._timeline = timeline
        self._x, self._y = np.asarray(xy_m, np.float64).reshape(-1, 2).T
        self._crs = None if crs is None else CRS.from_user_input(crs)
        self._total_mm = lru_cache(KEPT_FRAMES)(self._read)
        self._cells = lru_cache(KEPT_MESHES)(self._locate)

    def mm(self, start_s: float, end_s: float) -> Floats:
        """The rain at each point; NaN if it is outside, or if any of the period is missing."""
        if self._timeline.gaps(start_s, end_s):
            return np.full(self._x.size, np.nan)
        return self._sum_mm(self._timeline.within(start_s, end_s), start_s, end_s)

    def _sum_mm(self, pieces: Iterable[Piece], start_s: float, end_s: float) -> Floats:
        mm = np.zeros(self._x.size)
        for piece in pieces:
            whole_mm, frame = self._total_mm(piece.frames), piece.frames[0]
            if piece.counted:
                counted_mm = self._sum_mm(piece.counted, frame.start_s, frame.end_s)
                even_mm = whole_mm * piece.spread_s / (frame.end_s - frame.start_s)
                rest_mm = np.maximum(whole_mm - counted_mm, 0)
                whole_mm = np.where(np.isnan(counted_mm), even_mm, rest_mm)
            share = (min(end_s, piece.end_s) - max(start_s, piece.start_s)) / piece.spread_s
            mm += whole_mm * share
        return mm

    def _read(self, frames: tuple[Frame, ...]) -> Floats:
        mm = np.full(self._x.size, np.nan)
        for frame in frames:
            with blaming(frame.path):
                inside, rows, columns = self._cells(frame.mesh)
            if np.isnan(known_mm := mm[inside]).any():
                mm[inside] = np.where(np.isnan(known_mm), frame.read_mm(rows, columns), known_mm)
        return mm

    def _locate(self, mesh: Mesh) -> tuple[Bools, Ints, Ints]:
        """A mesh with no CRS is in that of the points."""
        x, y = self._x, self._y
        if mesh.crs is not None and self._crs is None and mesh.crs.is_geographic:
            cause = "it is in degrees, and the DEM has no CRS to place it by"
            raise InputError(None, cause, "Set crs under [terrain]")
        if mesh.crs is not None and self._crs is not None and not same_crs(mesh.crs, self._crs):
            x, y = map(
                np.asarray, transformer(self._crs, mesh.crs).transform(x.tolist(), y.tolist())
            )
        return cells_under(mesh, x, y)
