"""Shapes as people draw them, made valid without losing any ground."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from warnsys.arrays import Bools

_ON_LINE_M = 1.0


def mended(shape: Any) -> list[Any]:
    """Return a valid shape. A collection of lines gives one line, and then any points off it."""
    if shape.geom_type != "GeometryCollection" or shapely.get_dimensions(shape) != 1:
        return [_valid(shape)]
    parts = np.array([shape])
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    if not (long := shapely.length(parts) > 0).any():
        return [_valid(shape)]
    line, points = shapely.multilinestrings(parts[long]), shapely.centroid(parts[~long])
    points = points[shapely.distance(points, line) > _ON_LINE_M]
    return [line, shapely.multipoints(points)] if points.size else [line]


def has_collapsed(shapes: NDArray[np.object_]) -> Bools:
    """Mark the lines that have no length, and the polygons whose corners lie on one line."""
    dimensions = np.where(shapely.is_empty(shapes), 0, shapely.get_dimensions(shapes))
    doubtful = (dimensions > 0) & ~shapely.is_valid(shapes)
    doubtful[doubtful] = [np.isfinite(shapely.get_coordinates(s)).all() for s in shapes[doubtful]]
    left = shapely.get_dimensions(shapely.make_valid(shapes[doubtful], method="structure"))
    doubtful[doubtful] = left < dimensions[doubtful]
    return np.asarray(doubtful)


def _valid(shape: Any) -> Any:
    """Mend a shape, without the stray lines that mending a polygon can leave."""
    if shape.is_valid:
        return shape
    parts = shapely.get_parts(shapely.make_valid(shape))
    dimensions = shapely.get_dimensions(parts)
    by_edges = shapely.union_all(parts[dimensions == dimensions.max()])
    # That makes a hole of ground that is covered twice, which a zone must not lose.
    by_rings = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    if shapely.difference(by_rings, by_edges).area > 1e-9 * by_rings.area:
        return shapely.union(by_edges, by_rings) if by_edges.area else by_rings
    return by_edges
