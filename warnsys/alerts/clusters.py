"""Clusters: unstable cells that touch, by a side or a corner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats32, Ints, cell_blocks
from warnsys.compiled import inlined, kernel
from warnsys.model.kernels.tallies import UNSTABLE, Survey, recount_unstable
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.terrain.graph import Indices

FIRST_MARGIN = 8  # pixels round a zone
LARGEST_WINDOW_SHARE = 0.1  # of the site. Past it, picking cells out is slower than taking all
_NONE_INSIDE = np.uint64(2**64 - 1)

Places = NDArray[np.uint32]
Bitmap = NDArray[np.uint8]


@dataclass(frozen=True)
class Cluster:
    """Unstable ground, placed at the centre of its cell with the lowest safety factor."""

    x_m: float
    y_m: float
    area_m2: float
    fs_min: float


@kernel
def count_large_clusters(
    survey: Survey, blocks: Ints, pixels: Indices, columns: int, least_cells: int
) -> None:
    """After a pass, let a survey count unstable cells only in clusters of at least this many.

    `blocks` are the routing's, `pixels` the terrain's, and `columns` the grid's.
    """
    unstable, tallies, in_zones = survey.unstable, survey.tallies, 0
    for thread in range(len(tallies)):
        for zone in range(tallies.shape[1]):
            in_zones += tallies[thread, zone, UNSTABLE]
    if not (unstable.size and in_zones):
        return
    cells = _list_flagged(unstable)
    places = np.empty(cells.size, np.uint32)
    for i in range(places.size):
        places[i] = pixels[cells[i]]
    bits, joined, ends = _join(places, columns)
    first = 0
    for stop in ends:
        if stop - first < least_cells:
            for i in range(first, stop):
                _set_bit(bits, joined[i])
        first = stop
    for i in range(places.size):
        if bits[np.uint32(places[i] >> 3)] >> (places[i] & 7) & 1:
            unstable[cells[i]] = False
    recount_unstable(survey.members, blocks, unstable, tallies)


class ClusterFinder:
    """Finds the clusters of a zone.

    It looks only at the ground round the zone, as a storm can raise a thousand zones at once.
    """

    def __init__(self, model: SlopeModel, least_cells: int) -> None:
        self._model, self._terrain, self._least_cells = model, model.terrain, least_cells

    def worst(self, state: WaterState, within: Indices | slice, limit: int) -> list[Cluster]:
        """Find the clusters that reach into these sorted cells, lowest safety factor first."""
        grid, own_pixels = self._terrain.grid, self._terrain.pixels[within]
        if not own_pixels.size:
            return []
        margin = FIRST_MARGIN
        while True:
            cells, fs, on_border = self._unstable_near(state, own_pixels, margin)
            pixels = self._terrain.pixels[cells]
            label, sizes = _label(pixels, grid.columns)
            inside = _among(cells, within, self._terrain.n_cells)
            if not np.isin(label[on_border], label[inside]).any():
                break
            margin *= 4  # one of the zone's clusters may go on beyond the window
        # Each cluster's weakest cell in the zone, and of those that tie the first by row.
        keys = fs[inside].view(np.uint32).astype(np.uint64)
        keys <<= np.uint64(32)
        keys |= pixels[inside].view(np.uint32)
        weakest = np.full(sizes.size, _NONE_INSIDE)
        np.minimum.at(weakest, label[inside], keys)
        counted = (weakest < _NONE_INSIDE) & (sizes >= self._least_cells)
        weakest, sizes = weakest[counted], sizes[counted]
        fs = (weakest >> np.uint64(32)).astype(np.uint32).view(np.float32)
        pixels = weakest.astype(np.int32)
        return [
            Cluster(
                x_m=float(grid.x_m[pixels[cluster] % grid.columns]),
                y_m=float(grid.y_m[pixels[cluster] // grid.columns]),
                area_m2=float(sizes[cluster] * grid.cell_area_m2),
                fs_min=float(fs[cluster]),
            )
            for cluster in np.lexsort((pixels, -sizes, fs))[:limit]
        ]

    def _unstable_near(
        self, state: WaterState, own_pixels: Indices, margin: int
    ) -> tuple[Indices, Floats32, Bools]:
        """The unstable cells of a window, their safety factors, and which lie on its border."""
        grid = self._terrain.grid
        most_pixels = LARGEST_WINDOW_SHARE * grid.rows * grid.columns
        if own_pixels.size < most_pixels:
            rows, columns = np.divmod(own_pixels, grid.columns)
            top, bottom = int(rows.min()) - margin, int(rows.max()) + margin
            left, right = int(columns.min()) - margin, int(columns.max()) + margin
            if (bottom - top) * (right - left) < most_pixels:
                window = self._cell_at[max(top, 0) : bottom + 1, max(left, 0) : right + 1]
                cells = window[window >= 0]
                fs = self._model.safety_factors(state, cells)
                cells, fs = cells[fs < 1], fs[fs < 1]
                rows, columns = np.divmod(self._terrain.pixels[cells], grid.columns)
                on_border = (rows == top) | (rows == bottom) | (columns == left)
                return cells, fs, on_border | (columns == right)
        found = []
        for block in cell_blocks(self._terrain.n_cells):
            fs = self._model.safety_factors(state, block)
            found.append((np.arange(block.start, block.stop, dtype=np.int32)[fs < 1], fs[fs < 1]))
        cells, fs = map(np.concatenate, zip(*found, strict=True))
        return cells, fs, np.zeros(cells.size, np.bool_)

    @cached_property
    def _cell_at(self) -> Indices:
        """A raster of cell numbers, negative where there is none."""
        raster = np.full(self._terrain.grid.shape, -1, np.int32)
        raster.ravel()[self._terrain.pixels] = np.arange(self._terrain.n_cells, dtype=np.int32)
        return raster


def _among(cells: Indices, within: Indices | slice, n_cells: int) -> Bools:
    if isinstance(within, slice):
        start, stop, step = within.indices(n_cells)
        return np.asarray((cells >= start) & (cells < stop) & ((cells - start) % step == 0))
    places = np.searchsorted(within, cells.astype(within.dtype))
    return np.asarray(within.take(places, mode="clip") == cells)


def _label(pixels: Indices, columns: int) -> tuple[Indices, Indices]:
    """The cluster of each pixel, and each cluster's size."""
    places, label = pixels.astype(np.uint32), np.empty(pixels.size, np.int32)
    if not pixels.size:
        return label, label
    joined, ends = _join(places, columns)[1:]
    sizes = np.diff(ends, prepend=np.int32(0))
    by_place = np.repeat(np.arange(sizes.size, dtype=np.int32), sizes)[np.argsort(joined)]
    label[np.argsort(places)] = by_place
    return label, sizes


@kernel
def _join(places: Places, columns: int) -> tuple[Bitmap, Places, Indices]:
    """Turn pixels into places in a bitmap of the rows that they span, and fill each cluster.

    Returns the bitmap, empty again, the places cluster by cluster, and where each cluster ends.
    A bit for a pixel keeps the map in the cache, so stable ground costs next to nothing.
    """
    # With a spare column, the end of one row does not touch the start of the next.
    stride, lowest, highest = columns + 1, places[0], places[0]
    for place in places:
        lowest, highest = min(lowest, place), max(highest, place)
    origin = lowest + lowest // columns - stride - 1
    bits = np.zeros((highest + highest // columns + stride + 1 - origin) // 8 + 1, np.uint8)
    for i in range(places.size):
        places[i] += places[i] // np.uint32(columns) - origin
        _set_bit(bits, places[i])
    joined, ends = np.empty(places.size + 1, np.uint32), np.empty(places.size, np.int32)
    done = found = clusters = 0
    for place in places:
        if not _take_bit(bits, place):
            continue
        joined[found] = place
        found += 1
        while done < found:
            here = joined[done]
            done += 1
            # No branch, since which neighbours are unstable cannot be predicted. Those in turn are
            # in different rows, so that one need not wait for the byte that the last has changed.
            for across in range(-1, 2):
                for down in range(-1, 2):
                    if across or down:
                        beside = np.uint32(here + down * stride + across)
                        joined[np.uint64(found)] = beside
                        found += _take_bit(bits, beside)
        ends[clusters] = found
        clusters += 1
    return bits, joined[:found], ends[:clusters]


@inlined
def _set_bit(bits: Bitmap, place: np.uint32) -> None:
    bits[np.uint32(place >> 3)] |= 1 << (place & 7)


@inlined
def _take_bit(bits: Bitmap, place: np.uint32) -> bool:
    """Clear a bit, and tell whether it was set."""
    byte, bit = np.uint32(place >> 3), 1 << (place & 7)
    found = bits[byte] & bit
    bits[byte] ^= found
    return bool(found)


@kernel
def _list_flagged(flags: Bools) -> NDArray[np.uint32]:
    """`np.flatnonzero` for few flags: first the words of eight that have any, and no branches."""
    count = np.uint32(0)
    for cell in range(flags.size):
        count = np.uint32(count + flags[cell])
    words, found = flags[: flags.size // 8 * 8].view(np.uint64), 0
    firsts, cells = np.empty(count + 1, np.uint32), np.empty(count + 1, np.uint32)
    for word in range(words.size):
        firsts[np.uint64(found)] = 8 * word
        found += words[word] != 0
    n_words, found = found, 0
    for word in range(n_words):
        for offset in range(8):
            at = cells[np.uint64(found)] = np.uint32(firsts[word] + offset)
            found += flags[at]
    for cell in range(8 * words.size, flags.size):
        cells[found] = cell
        found += flags[cell]
    return cells[:found]
