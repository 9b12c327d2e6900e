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

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.mending import has_collapsed, mended
from warnsys.terrain.vector_files import read_layer
from warnsys.terrain.vector_layer import EXPORT_AGAIN, WGS84, Layer
from warnsys.warning_text import Translated, warning

MOST_COORDINATE = 1e9
SWAP_BACK = "Write east before north: longitude then latitude, or easting then northing"
STATE_CRS = 'State the system that the file is really in, such as crs = "EPSG:6671"'
STATE_DEM_CRS = "State the DEM's system with `crs` under [terrain]"
HAIR_M = 0.01
REGION_DEG = 20


@dataclass(frozen=True)
class Feature:
    """One shape of a vector file, in the DEM's coordinates, with its attributes."""

    geometry: Any  # shapely: two-dimensional, valid and not empty
    properties: Mapping[str, Any]  # without the fields that are null
    number: int = 0  # its place in the file, from 1
    place: str = ""  # the same for a message, such as "line 3"


def read_features(
    path: str | Path,
    grid_crs: str | CRS | None,
    *,
    layer: str | None = None,
    crs: str | None = None,
    warnings: list[Translated] | None = None,
    near: Grid | None = None,
) -> list[Feature]:
    """Read the features of a vector file or a table of points, in `grid_crs`.

    `crs` replaces the system that the file states. With neither, coordinates that could be
    degrees are WGS 84, and others are the grid's own. Features with no shape, or whose shape has
    collapsed, are left out, and a sentence about them is added to `warnings`. The grid that they
    lie `near` settles which of a table's x and y is north.
    """
    path, warnings = Path(path), [] if warnings is None else warnings
    found = read_layer(path, layer)
    if near:
        found = with_east_first(path, found, near, crs, warnings)
    collapsed = has_collapsed(np.array(found.geometries, dtype=object))
    features = place_features(path, found, grid_crs, crs=crs, warnings=warnings)
    if not (whole := [one for one in features if not collapsed[one.number - 1]]):
        return features
    _tell_left_out(path, found, collapsed, warning("collapsed"), warnings)
    return whole


def place_features(
    path: Path,
    found: Layer,
    grid_crs: str | CRS | None,
    *,
    crs: str | None = None,
    warnings: list[Translated],
) -> list[Feature]:
    """Project and mend shapes that have been read already. Collapsed ones are kept."""
    shapes = shapely.force_2d(np.array(found.geometries, dtype=object))
    points, owner = shapely.get_coordinates(shapes, return_index=True)

    def refuse(wrong: Bools, cause: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(path, cause, remedy, found.place(owner[wrong.argmax()]))

    refuse(_absurd(points), "a coordinate is not a number, or is absurdly large", EXPORT_AGAIN)
    if points.size:
        stated = crs or found.crs
        refuse(
            _not_degrees_like_the_rest(
                points, _parse_crs(path, stated) if stated else None, grid_crs
            ),
            "it is no longitude and latitude, as the others are, so its axes may be swapped",
            SWAP_BACK,
        )
        points = _project(path, points, _source_crs(path, stated, points, grid_crs), grid_crs)
        cause = "its coordinates lie outside the DEM's system, so their axes may be swapped"
        refuse(_absurd(points), cause, f"{SWAP_BACK}. {STATE_CRS}")
        shapes = shapely.set_coordinates(shapes, points)
    blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    warnings += found.warnings
    _tell_left_out(path, found, blank, warning("shapeless"), warnings)
    return [
        Feature(shape, _without_nulls(found.properties[index]), index + 1, found.place(index))
        for index in np.flatnonzero(~blank).tolist()
        for shape in mended(shapes[index])
    ]


def with_east_first(
    path: Path, found: Layer, grid: Grid, crs: str | None, warnings: list[Translated]
) -> Layer:
    """Settle which of a table's x and y is north, and warn where that is in doubt.

    Surveyors' X is north in systems such as Japan's, and a GIS's x is east in all. The columns are
    swapped only in such a system, and if no point lies on the grid otherwise.
    """
    system = _parse_crs(path, crs) if crs else grid.crs
    if not (found.x_may_be_north and system and system.is_projected):
        return found
    shapes = np.array(found.geometries, dtype=object)
    points, box = shapely.get_coordinates(shapes), shapely.box(*grid.bounds_m)
    if not points.size or _absurd(points).any() or (not crs and _in_degrees(points).all()):
        return found
    as_given, swapped = (
        int(
            shapely.intersects_xy(
                box, _project(path, xy, system if crs and grid.crs else None, grid.crs)
            ).sum()
        )
        for xy in (points, points[:, ::-1])
    )
    north_first = system.axis_info[0].direction == "north"
    if north_first and swapped and not as_given:
        warnings.append(warning("x_north", file=path.name, system=system.name))
        return found._replace(geometries=shapely.set_coordinates(shapes, points[:, ::-1]).tolist())
    if as_given and (swapped > as_given or (north_first and swapped == as_given)):
        defined = warning("as_defined", system=system.name) if north_first else ""
        warnings.append(warning("x_east", file=path.name, defined=defined))
    return found


def _tell_left_out(
    path: Path, found: Layer, which: Bools, what: str, warnings: list[Translated]
) -> None:
    if which.any():
        warnings.append(
            warning(
                "left_out",
                file=path.name,
                what=what,
                count=which.sum(),
                place=found.place(int(which.argmax())),
            )
        )


def _absurd(points: Floats) -> Bools:
    return np.asarray(~(np.abs(points) < MOST_COORDINATE).all(axis=1))


def _in_degrees(points: Floats) -> Bools:
    return np.asarray((np.abs(points) <= (360, 90)).all(axis=1))


def _not_degrees_like_the_rest(
    points: Floats, stated: CRS | None, grid_crs: str | CRS | None
) -> Bools:
    """Mark the points that cannot be degrees, if most are."""
    degrees = _in_degrees(points)
    if degrees.all() or degrees.mean() <= 0.5:
        return np.zeros_like(degrees)
    likely = grid_crs is not None and _look_like_degrees(points[degrees], REGION_DEG)
    return ~degrees & (stated.is_geographic if stated else likely)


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


def _look_like_degrees(points: Floats, within: float = 1) -> bool:
    """Small numbers can also be metres on a local grid, but not this close and this precise."""
    return bool(np.ptp(points, axis=0).max() < within and (points.round(2) != points).any())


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
