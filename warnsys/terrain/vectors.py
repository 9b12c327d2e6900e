"""Points, lines and polygons from a vector file: their place on a DEM, and the pixels covered."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError
from rasterio.features import rasterize
from rasterio.transform import Affine

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.vector_files import EXPORT_AGAIN, Layer, read_layer

WGS84 = "EPSG:4326"
MOST_COORDINATE = 1e9
SWAP_BACK = "Write east before north: longitude then latitude, or easting then northing"
STATE_CRS = 'State the system that the file is really in, such as crs = "EPSG:6671"'
STATE_DEM_CRS = "State the DEM's system with `crs` under [terrain]"
HAIR_M = 0.01


@dataclass(frozen=True)
class Feature:
    """One shape of a vector file, in the DEM's coordinates, with its attributes."""

    geometry: Any  # shapely: two-dimensional, valid and not empty
    properties: Mapping[str, Any]  # without the fields that are null
    number: int = 0  # its place in the file, from 1


def read_features(
    path: str | Path,
    grid_crs: str | CRS | None,
    *,
    layer: str | None = None,
    crs: str | None = None,
    warnings: list[str] | None = None,
) -> list[Feature]:
    """Read the features of a GeoJSON, GeoPackage or Shapefile, in `grid_crs`.

    `crs` replaces the system that the file states. With neither, coordinates that could be
    degrees are WGS 84, and others are the grid's own. Features with no shape are left out, and
    a sentence about them is added to `warnings`.
    """
    path = Path(path)
    return place_features(path, read_layer(path, layer), grid_crs, crs=crs, warnings=warnings)


def place_features(
    path: Path,
    found: Layer,
    grid_crs: str | CRS | None,
    *,
    crs: str | None = None,
    warnings: list[str] | None = None,
) -> list[Feature]:
    """Project and mend shapes that have been read already, as `read_features` does."""
    shapes = shapely.force_2d(np.array(found.geometries, dtype=object))
    points = shapely.get_coordinates(shapes)
    if not (np.abs(points) < MOST_COORDINATE).all():
        raise InputError(path, "a coordinate is not a number, or is absurdly large", EXPORT_AGAIN)
    if points.size:
        source = _source_crs(path, crs or found.crs, points, grid_crs)
        points = _project(path, points, source, grid_crs)
        if not (np.abs(points) < MOST_COORDINATE).all():
            cause = "its coordinates lie outside the DEM's system, so their axes may be swapped"
            raise InputError(path, cause, f"{SWAP_BACK}. {STATE_CRS}")
        shapes = shapely.set_coordinates(shapes, points)
    blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if warnings is not None and blank.any():
        warnings.append(
            f"{path.name} has features with no shape, which are left out:"
            f" {blank.sum():,} in all, from feature {blank.argmax() + 1}."
        )
    return [
        Feature(_mended(shapes[index]), _without_nulls(found.properties[index]), index + 1)
        for index in np.flatnonzero(~blank).tolist()
    ]


def explain_miss(
    path: Path, grid: Grid, *, layer: str | None = None, crs: str | None = None
) -> InputError:
    """Make the error for a file that has nothing on the DEM, with the likeliest cause."""
    return explain_layer_miss(path, read_layer(path, layer), grid, crs=crs)


def explain_layer_miss(path: Path, found: Layer, grid: Grid, *, crs: str | None) -> InputError:
    """Make the error of `explain_miss` for shapes that have been read already."""
    points = shapely.get_coordinates(np.array(found.geometries, dtype=object))
    source = _source_crs(path, crs or found.crs, points, grid.crs)
    box = shapely.box(*grid.bounds_m)

    def distance_m(points: Floats, source: CRS | None) -> float:
        placed = _project(path, points, source, grid.crs)
        placed = placed[np.isfinite(placed).all(axis=1)]
        return float(shapely.multipoints(placed).distance(box)) if placed.size else np.inf

    away_m = distance_m(points, source)
    if away_m == 0:
        why, remedy = "the DEM has only nodata there", "Use a DEM that covers it"
    elif distance_m(points[:, ::-1], source) == 0:
        why, remedy = "its axes seem to be swapped", SWAP_BACK
    elif source is not None and distance_m(points, None) == 0:
        why, remedy = f"it was read as {source.name} but fits the DEM's own CRS", STATE_CRS
    elif grid.crs is None:
        why, remedy = "the DEM has no CRS to convert it to", STATE_DEM_CRS
    else:
        read_as = source.name if source else "the DEM's own CRS, since it states none"
        why = f"it lies {away_m / 1000:,.1f} km away when read in {read_as}"
        remedy = f"{STATE_CRS}, or use a DEM that covers it"
    return InputError(path, f"nothing in it lies on the DEM: {why}", remedy)


def as_area(geometry: Any, buffer_m: float = 0.0) -> Any:
    """Turn a shape and its buffer into a polygon: for a bare point or line, one a hair wide."""
    if buffer_m == 0 and geometry.geom_type.endswith("Polygon"):
        return geometry
    return geometry.buffer(max(buffer_m, 2 * HAIR_M), quad_segs=8)


def pixels_under(area: Any, grid: Grid) -> Ints:
    """List by flat index the pixels that a polygon overlaps, however little, but not just abuts.

    Taking only the pixels whose centres are inside would let debris through a narrow zone.
    """
    on_grid = shapely.intersection(area, shapely.box(*grid.bounds_m))
    if on_grid.area == 0:
        return np.empty(0, np.int64)
    inner = on_grid.buffer(-HAIR_M, join_style="mitre")
    on_grid = on_grid if inner.is_empty else inner
    west_m, south_m, east_m, north_m = on_grid.bounds
    left = max(0, math.floor((west_m - grid.west_m) / grid.cell_x_m))
    top = max(0, math.floor((grid.north_m - north_m) / grid.cell_y_m))
    right = min(grid.columns, math.ceil((east_m - grid.west_m) / grid.cell_x_m))
    bottom = min(grid.rows, math.ceil((grid.north_m - south_m) / grid.cell_y_m))
    corner_m = grid.west_m + left * grid.cell_x_m, grid.north_m - top * grid.cell_y_m
    window = rasterize(
        [on_grid],
        out_shape=(bottom - top, right - left),
        transform=Affine(grid.cell_x_m, 0, corner_m[0], 0, -grid.cell_y_m, corner_m[1]),
        all_touched=True,
        dtype="uint8",
    )
    rows, columns = np.nonzero(window)
    return np.ravel_multi_index((rows + top, columns + left), grid.shape)


def _source_crs(
    path: Path, stated: str | None, points: Floats, grid_crs: str | CRS | None
) -> CRS | None:
    """The system to convert from, or None if the coordinates are the grid's already."""
    most_x, most_y = np.abs(points).max(axis=0)
    degrees, swapped = most_x <= 360 and most_y <= 90, most_x <= 90 < most_y <= 180
    source = _parse_crs(path, stated) if stated else None
    if source is None and (degrees or swapped):
        assumed = grid_crs is not None or _look_like_degrees(points)
        source = CRS(WGS84) if assumed else None
    if source is not None and source.is_geographic:
        if swapped:
            raise InputError(path, "its latitudes are over 90°, so its axes are swapped", SWAP_BACK)
        if not degrees:
            raise InputError(path, f"it states {source.name} but is not in degrees", STATE_CRS)
        if grid_crs is None:
            raise InputError(path, "it is in degrees, and the DEM has no CRS", STATE_DEM_CRS)
    return source if grid_crs is not None else None


def _look_like_degrees(points: Floats) -> bool:
    """Small numbers can also be metres on a local grid, but not this close and this precise."""
    return bool(np.ptp(points, axis=0).max() < 1 and (points.round(2) != points).any())


def _parse_crs(path: Path, text: str) -> CRS | None:
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        raise InputError(path, f'"{text[:80]}" is no known CRS', STATE_CRS) from None
    # A GeoPackage must name a system, so one that has none names a placeholder.
    return None if crs.is_engineering or crs.name.startswith("Undefined") else crs


def _project(path: Path, points: Floats, source: CRS | None, target: str | CRS | None) -> Floats:
    if source is None:
        return points
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        cause = f"{source.name} cannot be converted to the DEM's system"
        raise InputError(path, cause, STATE_CRS) from None
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


def _without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    """GDAL gives a null number as NaN, which is not equal to itself."""
    return {name: value for name, value in fields.items() if value is not None and value == value}


def _mended(shape: Any) -> Any:
    """A valid shape, without the stray lines that mending a polygon can leave."""
    if shape.is_valid:
        return shape
    parts = shapely.get_parts(shapely.make_valid(shape))
    dimensions = shapely.get_dimensions(parts)
    return shapely.union_all(parts[dimensions == dimensions.max()])
