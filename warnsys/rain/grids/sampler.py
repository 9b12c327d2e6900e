"""The rain of any period at fixed points, with no rain counted twice where frames overlap."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.frames import Frame
from warnsys.rain.grids.meshes import Mesh, cells_under
from warnsys.terrain.rasters.crs import same_crs, transformer
from warnsys.terrain.rasters.finding import blaming

KEPT_FRAMES = 4
KEPT_MESHES = 4
_START, _END = attrgetter("start_s"), attrgetter("end_s")


@dataclass(frozen=True, eq=False, slots=True)
class Piece:
    """A stretch of time with an even rate: the frames' total, less `counted`, over `spread_s`."""

    start_s: float
    end_s: float
    frames: tuple[Frame, ...]  # all of one interval: tiles or repeats, the later file first
    spread_s: float
    counted: tuple["Piece", ...] = ()  # whole frames that hold a part of the same rain


class Timeline:
    """Which frames speak for each moment, so that no rain is counted twice.

    Observations come before forecasts, newer runs before older, and short before long. Frames that
    do not overlap are used whole. One that overlaps them fills only the time that they leave open,
    and if it is an observation, with the rain that they have not counted.
    """

    def __init__(self, frames: Iterable[Frame]) -> None:
        self._pieces: list[Piece] = []
        runs: dict[float, dict[tuple[float, float], list[Frame]]] = defaultdict(dict)
        for frame in frames:
            rank = -float("inf") if frame.issued_s is None else -frame.issued_s
            runs[rank].setdefault((frame.end_s - frame.start_s, frame.start_s), []).append(frame)
        for _, run in sorted(runs.items()):
            self._add([tuple(reversed(run[key])) for key in sorted(run)])

    def within(self, start_s: float, end_s: float) -> list[Piece]:
        """List the pieces that overlap a period, in time order."""
        first = bisect_right(self._pieces, start_s, key=_END)
        return self._pieces[first : bisect_left(self._pieces, end_s, key=_START)]

    def gaps(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """List the start and end of each part of a period that no frame covers."""
        pieces = self.within(start_s, end_s)
        starts, ends = [start_s, *map(_END, pieces)], [*map(_START, pieces), end_s]
        return [(start, end) for start, end in zip(starts, ends, strict=True) if start < end]

    def _add(self, run: list[tuple[Frame, ...]]) -> None:
        overlapping = []
        for frames in run:
            start_s, end_s = frames[0].start_s, frames[0].end_s
            if self.within(start_s, end_s):
                overlapping.append(frames)
            else:
                insort(self._pieces, Piece(start_s, end_s, frames, end_s - start_s), key=_START)
        rests = []
        for frames in overlapping:
            start_s, end_s = frames[0].start_s, frames[0].end_s
            open_s = sum(end - start for start, end in self.gaps(start_s, end_s))
            if open_s and frames[0].issued_s is None:
                counted = tuple(self.within(start_s, end_s))
                rests.append((open_s, Piece(start_s, end_s, frames, open_s, counted)))
            elif open_s:
                rests.append((open_s, Piece(start_s, end_s, frames, end_s - start_s)))
        for _, rest in sorted(rests, key=lambda pair: -pair[0]):
            for start_s, end_s in self.gaps(rest.start_s, rest.end_s):
                insort(self._pieces, replace(rest, start_s=start_s, end_s=end_s), key=_START)


class Sampler:
    """Gives each point the rain of the cell that it lies in. The last few frames are kept."""

    def __init__(self, timeline: Timeline, xy_m: ArrayLike, crs: CRS | str | None) -> None:
        self._timeline = timeline
        self._x, self._y = np.asarray(xy_m, np.float64).reshape(-1, 2).T
        self._crs = None if crs is None else CRS.from_user_input(crs)
        self._total_mm = lru_cache(KEPT_FRAMES)(self._read)
        self.cells = lru_cache(KEPT_MESHES)(self._locate)

    def mm(self, start_s: float, end_s: float) -> Floats:
        """Return the rain at each point; NaN if it is outside, or any of the period is missing."""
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
                inside, rows, columns = self.cells(frame.mesh)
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
            to_mesh = transformer(self._crs, mesh.crs)
            x, y = map(np.asarray, to_mesh.transform(x.tolist(), y.tolist()))
        return cells_under(mesh, x, y)
