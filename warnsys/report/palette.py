"""The colours of levels and maps, and the shading of the ground, for reports and the page.

Colours differ in lightness as well as hue, so that colour-blind people can tell them apart. Nothing
is green, and whoever shows a level gives its name too.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# By severity, from normal to a zone's highest level, and the text that can be read on each.
SEVERITY_COLOURS = ("#2b7bba", "#f7e14b", "#f28e1c", "#c4122f")
SEVERITY_INKS = ("#ffffff", "#1a1a1a", "#1a1a1a", "#ffffff")
UNKNOWN_COLOUR = "#b4b4b4"
UNKNOWN_INK = "#1a1a1a"

NO_RESULT_COLOUR = "#3d3d3d"  # a cell that is not computed, which must not look safe
GULLY_COLOUR = "#2f7fb8"
STREAM_COLOUR = "#0b4f8a"

_SUN = (-0.5, 0.5, 0.5**0.5)  # east, north and up: from the north-west, at 45°


class Scale(NamedTuple):
    """Classes in rising order of value. A value on a bound belongs to the class above it."""

    bounds: tuple[float, ...]
    colours: tuple[str | None, ...]  # one more than the bounds; None leaves the ground bare
    low_is_worse: bool = False


SCALES = {
    "fs": Scale(
        (0.9, 1.0, 1.1, 1.25, 1.5),
        ("#4d0a52", "#c4122f", "#f28e1c", "#f7d14b", "#fdf6c3", None),
        low_is_worse=True,
    ),
    "groundwater_ratio": Scale(
        (0.05, 0.2, 0.4, 0.6, 0.8), (None, "#d5ecf7", "#8fc7e8", "#4496d1", "#1b5fae", "#0a2463")
    ),
    "failure_probability": Scale(
        (0.01, 0.05, 0.2, 0.5, 0.8), (None, "#fde4dc", "#f9a8b8", "#e8589f", "#a3127d", "#45055f")
    ),
    "saturation": Scale(
        (0.5, 0.6, 0.7, 0.8, 0.9), (None, "#f1f5cf", "#a9dbc0", "#4fb3c4", "#2673b2", "#1c2a80")
    ),
}


def hillshade(heights_m: NDArray[Any], cell_x_m: float, cell_y_m: float) -> NDArray[Any]:
    """Return how brightly the sun lights each cell, from 0 to 1.

    That is the cosine between the sun and the ground's normal (Lambert's law), by central
    differences. Ground beside nodata counts as flat.
    """
    padded = np.pad(heights_m, 1, "reflect", reflect_type="odd")
    east = np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2]) / (2 * cell_x_m)
    north = np.nan_to_num(padded[:-2, 1:-1] - padded[2:, 1:-1]) / (2 * cell_y_m)
    lit = (_SUN[2] - _SUN[0] * east - _SUN[1] * north) / np.sqrt(1 + east**2 + north**2)
    return np.asarray(np.maximum(lit, 0))
