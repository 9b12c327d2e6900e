"""A map of landslides, and the area in which they were looked for, as cells of a grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import rasterize
from scipy import ndimage

from warnsys.arrays import Bools, Ints
from warnsys.calibrate.shapes import MapOptions, holds_shapes, read_shapes
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import affine, read_on_grid

_TOUCHING = np.ones((3, 3))


@dataclass(frozen=True, eq=False)
class Inventory:
    """The arrays are rasters."""

    file: Path
    scored: Bools  # mapped, and computed by the model
    slid: Bools  # among those
    of_landslide: Ints  # touching cells are one landslide, numbered from 1
    landslides: int
    notes: list[str]
    warnings: list[str]


def read_inventory(
    file: Path, area_file: Path | None, grid: Grid, computed: Bools, options: MapOptions
) -> Inventory:
    notes: list[str] = []
    warnings: list[str] = []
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
        (slid & ~mapped, "outside the mapped area"),
        (slid & mapped & ~computed, "on ground that the model does not compute"),
    ):
        if count := int(left_out.sum()):
            warnings.append(f"Landslide cells {where} are left out: {count:,} of {slid.sum():,}.")
    slid &= scored
    of_landslide, count = ndimage.label(slid, _TOUCHING)
    return Inventory(file, scored, slid, of_landslide, int(count), notes, warnings)


def _read_landslides(
    file: Path, grid: Grid, options: MapOptions, notes: list[str], warnings: list[str]
) -> tuple[Bools, Bools]:
    """The cells that slid, and those of which the file says anything."""
    everywhere = np.ones(grid.shape, np.bool_)
    if holds_shapes(file):
        return _burn(read_shapes(file, grid, options, notes, warnings), grid), everywhere
    if options.crs or options.field or options.layer:
        remedy = "Leave out --crs, --field and --layer, and set a raster's CRS in the file"
        raise InputError(file, "it is read as a raster", remedy)
    values = read_on_grid(file, grid, categorical=True)
    if not (values > 0).any():
        cause = "it has no landslide on the DEM"
        raise InputError(file, cause, "Mark landslides with a value above 0, and check its CRS")
    # A raster that marks stable ground has not been mapped where it has nodata.
    return values > 0, values >= 0 if (values == 0).any() else everywhere


def _read_area(file: Path, grid: Grid, computed: Bools, warnings: list[str]) -> Bools:
    if holds_shapes(file):
        shapes = read_shapes(file, grid, None, [], warnings)
        if (shapely.get_dimensions(shapes) < 2).any():
            raise InputError(file, "it has points or lines", "Give the mapped area as polygons")
        inside = _burn(shapes, grid)
    else:
        inside = read_on_grid(file, grid, categorical=True) > 0
    if not (inside & computed).any():
        remedy = "Check that it is of this site. In a raster, the area has values above 0"
        raise InputError(file, "it covers no cell that the model computes", remedy)
    return inside


def _burn(shapes: Any, grid: Grid) -> Bools:
    """Cells whose centre a shape covers. One that is smaller than a cell still gets a cell."""
    parts = shapely.get_parts(shapes)
    burnt = [*parts, *shapely.point_on_surface(parts[shapely.get_dimensions(parts) > 0])]
    return np.asarray(rasterize(burnt, grid.shape, transform=affine(grid), dtype="uint8") > 0)
