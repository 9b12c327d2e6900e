"""Reading a map of landslides, and the area that was searched for them, onto a grid.

A map is a raster, a vector file of points, lines or polygons, or a table of coordinates.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import rasterize
from scipy import ndimage

from warnsys.arrays import Bools, Floats32, Ints
from warnsys.errors import InputError
from warnsys.site.soil_maps import holds_polygons
from warnsys.terrain.grid import Grid
from warnsys.terrain.point_tables import TABLE_SUFFIXES
from warnsys.terrain.rasters import affine, read_on_grid
from warnsys.terrain.vector_files import read_layer
from warnsys.terrain.vectors import STATE_CRS, explain_layer_miss, place_features, with_east_first
from warnsys.verification.observed.markers import landslides_among
from warnsys.warning_text import Translated, warning

_TOUCHING = np.ones((3, 3))
_NODATA_CODES = (99, 127, 128, 255, 999)
_LEAST_CODE = 9  # smaller values are likelier classes of landslide


@dataclass(frozen=True)
class MapOptions:
    """What a user can say about a landslide map that does not say it itself."""

    crs: str | None = None
    field: str | None = None
    layer: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, eq=False)
class Inventory:
    """Mapped landslides as rasters on the model's grid, with what reading them had to say."""

    file: Path
    scored: Bools  # mapped, and computed by the model
    slid: Bools  # among those
    labels: Ints  # touching cells are one landslide, numbered from 1
    landslides: int
    notes: list[str]
    warnings: list[Translated]


def read_inventory(
    file: Path, area_file: Path | None, grid: Grid, computed: Bools, options: MapOptions
) -> Inventory:
    """Read a landslide map, and keep the cells that are both mapped and `computed`.

    Without `area_file`, all ground counts as searched, but for the nodata of a raster that marks
    stable ground. Raises `InputError` if no landslide is left, or if most of the ground slid.
    """
    notes: list[str] = []
    warnings: list[Translated] = []
    slid, mapped = _read_landslides(file, grid, options, notes, warnings)
    if area_file is not None:
        mapped &= _read_area(area_file, grid, computed, warnings)
    elif mapped[computed].all():
        notes.append("No --area was given, so all ground without a landslide counts as stable.")
    if not (slid & computed).any():
        cause = "none of its landslides lies on a cell that the model computes"
        raise InputError(file, cause, "Check that it is of this site, and the soil's gaps")
    scored = mapped & computed
    if not (slid & scored).any():
        cause = "none of the landslides lies inside this area"
        raise InputError(area_file, cause, "Give the outline of the ground that was searched")
    if slid[scored].mean() > 0.5:
        cause = f"it marks {slid[scored].mean():.0%} of the mapped ground as landslide"
        remedy = "Mark landslides only, with 0 for stable ground, and give all that was searched"
        raise InputError(file, cause, f"{remedy} as --area")
    for left_out, where in (
        (slid & ~mapped, warning("unmapped")),
        (slid & mapped & ~computed, warning("uncomputed")),
    ):
        if count := int(left_out.sum()):
            warnings.append(warning("cells_left_out", where=where, count=count, total=slid.sum()))
    slid &= scored
    labels, count = ndimage.label(slid, _TOUCHING)
    return Inventory(file, scored, slid, labels, int(count), notes, warnings)


def _read_landslides(
    file: Path, grid: Grid, options: MapOptions, notes: list[str], warnings: list[Translated]
) -> tuple[Bools, Bools]:
    """Return the cells that slid, and those of which the file says anything."""
    everywhere = np.ones(grid.shape, np.bool_)
    if _holds_shapes(file):
        return _rasterise(_read_shapes(file, grid, options, notes, warnings), grid), everywhere
    if options.crs or options.field or options.layer:
        remedy = "Leave out --crs, --field and --layer, and set a raster's CRS in the file"
        raise InputError(file, "it is read as a raster", remedy)
    values = _read_marks(file, grid, warnings)
    if not (values > 0).any():
        cause = "it has no landslide on the DEM"
        raise InputError(file, cause, "Mark landslides with a value above 0, and check its CRS")
    # A raster that marks stable ground has not been mapped where it has nodata.
    return values > 0, values >= 0 if (values == 0).any() else everywhere


def _read_marks(file: Path, grid: Grid, warnings: list[Translated]) -> Floats32:
    """Read a raster of marks. A usual code for nodata is that, if it stands far above the marks."""
    values = read_on_grid(file, grid, categorical=True)
    top = np.fmax.reduce(values, axis=None)
    if not 0 < values.max(where=values < top, initial=0) < top / 2:
        return values
    count = np.count_nonzero(values == top)
    if top in _NODATA_CODES:
        warnings.append(warning("code_as_nodata", code=top, file=file.name, count=count))
        values[values == top] = np.nan
    elif top >= _LEAST_CODE and count > np.count_nonzero(values > 0) / 2:
        warnings.append(warning("code_as_mark", code=top, file=file.name, count=count))
    return values


def _read_area(file: Path, grid: Grid, computed: Bools, warnings: list[Translated]) -> Bools:
    if _holds_shapes(file):
        shapes = _read_shapes(file, grid, None, [], warnings)
        if (shapely.get_dimensions(shapes) < 2).any():
            raise InputError(file, "it has points or lines", "Give the mapped area as polygons")
        inside = _rasterise(shapes, grid)
    else:
        inside = _read_marks(file, grid, warnings) > 0
    if not (inside & computed).any():
        remedy = "Check that it is of this site. In a raster, the area has values above 0"
        raise InputError(file, "it covers no cell that the model computes", remedy)
    return inside


def _rasterise(shapes: Any, grid: Grid) -> Bools:
    """Mark the cells whose centre a shape covers. One smaller than a cell still gets a cell."""
    parts = shapely.get_parts(shapes)
    burnt = [*parts, *shapely.point_on_surface(parts[shapely.get_dimensions(parts) > 0])]
    return np.asarray(rasterize(burnt, grid.shape, transform=affine(grid), dtype="uint8") > 0)


def _holds_shapes(file: Path) -> bool:
    return file.suffix.lower() in TABLE_SUFFIXES or holds_polygons(file)


def _read_shapes(
    file: Path, grid: Grid, options: MapOptions | None, notes: list[str], warnings: list[Translated]
) -> Any:
    """Return an array of the shapes that touch the grid. `options` is None for a mapped area."""
    how = options or MapOptions()
    try:
        layer = read_layer(file, how.layer, how.encoding)
        layer = with_east_first(file, layer, grid, how.crs, warnings)
        features = place_features(file, layer, grid.crs, crs=how.crs, warnings=warnings)
        if options is not None:
            features = landslides_among(file, features, how.field, notes, warnings)
        shapes = np.array([feature.geometry for feature in features], dtype=object)
        if not shapes.size:
            raise InputError(file, "it marks no place", "Give points or polygons")
        on_grid = shapely.intersects(shapes, shapely.box(*grid.bounds_m))
        if not on_grid.any():
            raise explain_layer_miss(file, layer, grid, crs=how.crs)
    except InputError as error:
        raise _with_flags(error, has_flags=options is not None) from None
    if off := int((~on_grid).sum()):
        warnings.append(
            warning(
                "places_off_dem",
                file=file.name,
                count=off,
                total=shapes.size,
                place=features[on_grid.argmin()].place,
            )
        )
    return shapes[on_grid]


def _with_flags(error: InputError, *, has_flags: bool) -> InputError:
    """Reword a reader's remedy, which names keys of the site file, to name the flags."""
    crs = "Give the system that the file is really in, such as --crs EPSG:6671"
    remedy = error.remedy.replace(STATE_CRS, crs if has_flags else "Save it with its true CRS")
    if has_flags:
        remedy = remedy.replace("`layer`", "--layer").replace("--sheet", "--layer")
    else:
        remedy = remedy.replace("Choose one with `layer`", "Save the area in a file of its own")
    return InputError(error.file, error.cause, remedy, error.place)
