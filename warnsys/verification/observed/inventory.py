"""Reading a map of landslides, and the area that was searched for them, onto a grid.

A map is a raster, a vector file of points, lines or polygons, or a table of coordinates.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import rasterize
from scipy import ndimage

from warnsys.arrays import Bools, Ints
from warnsys.errors import InputError, suggest
from warnsys.site.soil_maps import holds_polygons
from warnsys.tables import Table, read_table
from warnsys.tables.cells import fold, listed, quoted, stem
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import affine, read_on_grid
from warnsys.terrain.vector_files import Layer, read_layer
from warnsys.terrain.vectors import STATE_CRS, explain_layer_miss, place_features

_TOUCHING = np.ones((3, 3))
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_AXES = (
    (
        r"(point |coord |utm )?x( coord(inate)?)?( m)?",
        r"(point |coord |utm )?y( coord(inate)?)?( m)?",
    ),
    (r"(utm )?(e|east|easting)( m)?", r"(utm )?(n|north|northing)( m)?"),
    (r"(lon|lng|long|longitude?|経度)( dd| deg)?", r"(lat|latitude?|緯度)( dd| deg)?"),
)
_YES = ("true", "yes", "1", "1.0", "1,0", "t", "y", "wahr", "vrai", "verdadero", "ja", "oui", "sí")
_NO = ("false", "no", "0", "0.0", "0,0", "f", "n", "falsch", "faux", "falso", "nein", "non")
_MARKER = re.compile(r"(is |has )?(lsl\w*|ls|(land)?slides?|slid|scar|label|presence|failure|崩壊)")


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
    warnings: list[str]


def read_inventory(
    file: Path, area_file: Path | None, grid: Grid, computed: Bools, options: MapOptions
) -> Inventory:
    """Read a landslide map, and keep the cells that are both mapped and `computed`.

    Without `area_file`, all ground counts as searched, but for the nodata of a raster that marks
    stable ground. Raises `InputError` if no landslide is left, or if most of the ground slid.
    """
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
    labels, count = ndimage.label(slid, _TOUCHING)
    return Inventory(file, scored, slid, labels, int(count), notes, warnings)


def _read_landslides(
    file: Path, grid: Grid, options: MapOptions, notes: list[str], warnings: list[str]
) -> tuple[Bools, Bools]:
    """Return the cells that slid, and those of which the file says anything."""
    everywhere = np.ones(grid.shape, np.bool_)
    if _holds_shapes(file):
        return _rasterise(_read_shapes(file, grid, options, notes, warnings), grid), everywhere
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
    if _holds_shapes(file):
        shapes = _read_shapes(file, grid, None, [], warnings)
        if (shapely.get_dimensions(shapes) < 2).any():
            raise InputError(file, "it has points or lines", "Give the mapped area as polygons")
        inside = _rasterise(shapes, grid)
    else:
        inside = read_on_grid(file, grid, categorical=True) > 0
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
    return file.suffix.lower() in _TABLES or holds_polygons(file)


def _read_shapes(
    file: Path, grid: Grid, options: MapOptions | None, notes: list[str], warnings: list[str]
) -> Any:
    """Return an array of the shapes that touch the grid. `options` is None for a mapped area."""
    how = options or MapOptions()
    try:
        if file.suffix.lower() in _TABLES:
            layer = _points(read_table(file, encoding=how.encoding, sheet=how.layer), warnings)
        else:
            layer = read_layer(file, how.layer)
        features = place_features(file, layer, grid.crs, crs=how.crs, warnings=warnings)
        shapes = np.array([feature.geometry for feature in features], dtype=object)
        if options is not None:
            rows = [feature.properties for feature in features]
            shapes = shapes[_marked(file, rows, how.field, notes, warnings)]
        if not shapes.size:
            raise InputError(file, "it marks no place", "Give points or polygons")
        on_grid = shapely.intersects(shapes, shapely.box(*grid.bounds_m))
        if not on_grid.any():
            raise explain_layer_miss(file, layer, grid, crs=how.crs)
    except InputError as error:
        raise _with_flags(error, has_flags=options is not None) from None
    if off := int((~on_grid).sum()):
        warnings.append(
            f"Places in {file.name} off the DEM are left out: {off:,} of {shapes.size:,}."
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


def _points(table: Table, warnings: list[str]) -> Layer:
    names = _coordinate_columns(table)
    x, y = (table.numbers(name) for name in names)
    if (half := np.isnan(x) != np.isnan(y)).any():
        row = int(half.argmax())
        empty = names[0] if np.isnan(x[row]) else names[1]
        raise table.error(row, empty, "the point has only one coordinate", "Fill it in")
    warnings.extend(table.notes)
    others = {name: cells for name, cells in table.columns.items() if name not in names}
    rows = [{name: cells[row] for name, cells in others.items()} for row in range(len(table))]
    points = shapely.points(x, y)
    points[np.isnan(x)] = None
    return Layer(points.tolist(), rows, None)


def _coordinate_columns(table: Table) -> list[str]:
    """Find the columns of east and north.

    Longitude and latitude need no CRS, but a table with both kinds was made in x and y.
    """
    for patterns in _AXES:
        found = [[n for n in table.names if re.fullmatch(p, stem(n))] for p in patterns]
        if all(found):
            return [names[0] for names in found]
    cause = f"it has no pair of coordinates among its columns {listed(table.names)}"
    raise InputError(table.path, cause, "Call them x (east) and y (north), or lon and lat")


def _marked(
    file: Path, rows: list[Mapping[str, Any]], field: str | None, notes: list[str], warn: list[str]
) -> list[bool]:
    """Tell which rows are landslides, since many inventories list stable points as well."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    words = {name: [str(row.get(name, "")).strip().casefold() for row in rows] for name in names}
    if field is None:
        named = [name for name in names if _MARKER.fullmatch(fold(name))]
        named = [n for n in named if set(words[n]) & set(_NO) and len(set(words[n])) <= 4]
        if not named:
            for name in names:
                if set(words[name]) <= {*_YES, *_NO} and len(set(words[name])) == 2:
                    warn.append(
                        f"Every row of {file.name} counts as a landslide. If {quoted(name)} tells"
                        " landslides from stable points, give it as --field."
                    )
            return [True] * len(rows)
        field = named[0]
    chosen = next((name for name in names if fold(name) == fold(field)), None)
    if chosen is None:
        remedy = suggest(field, names) or f"It has {listed(names) or 'none'}"
        raise InputError(file, f"it has no field {quoted(field)}", remedy, "--field")
    if odd := [word for word in words[chosen] if word not in (*_YES, *_NO)]:
        cause = f"{quoted(odd[0])} does not say whether the place slid"
        raise InputError(file, cause, "Write true or false, or 1 or 0", f"field {quoted(chosen)}")
    marked = [word in _YES for word in words[chosen]]
    notes.append(f"{quoted(chosen)} marks {sum(marked):,} of {len(rows):,} places as landslides.")
    return marked
