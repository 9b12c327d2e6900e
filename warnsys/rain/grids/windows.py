"""Reading scattered cells without reading the whole grid."""

from collections.abc import Callable

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.terrain.rasters.tiles import Raster

MOST_WINDOW_CELLS = 4_000_000


def gather(read: Callable[[slice, slice], Raster], rows: Ints, columns: Ints) -> Floats:
    """The values at these cells, from windows that hold just them."""
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) + 1 - top, int(columns.max()) + 1 - left
    if height * width <= MOST_WINDOW_CELLS:
        window = read(slice(top, top + height), slice(left, left + width))
        return window[rows - top, columns - left].astype(np.float64)
    first = rows < top + height // 2 if height > width else columns < left + width // 2
    values = np.empty(rows.size)
    for part in (first, ~first):
        values[part] = gather(read, rows[part], columns[part])
    return values
