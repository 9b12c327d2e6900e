"""Which frames speak for each moment, so that no rain is counted twice."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import attrgetter

from warnsys.rain.grids.frames import Frame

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
    """Observations come before forecasts, newer runs before older, and short before long.

    Frames that do not overlap are used whole. One that overlaps them fills only the time that
    they leave open, and if it is an observation, with the rain that they have not counted.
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
        first = bisect_right(self._pieces, start_s, key=_END)
        return self._pieces[first : bisect_left(self._pieces, end_s, key=_START)]

    def gaps(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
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
