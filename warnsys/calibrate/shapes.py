"""Landslides as points, lines or polygons, from a vector file or a table of coordinates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from warnsys.errors import InputError, suggest
from warnsys.site.soil_classes import holds_polygons
from warnsys.tables import Table, read_table
from warnsys.tables.cells import fold, listed, quoted, stem
from warnsys.terrain.grid import Grid
from warnsys.terrain.vector_files import Layer, read_layer
from warnsys.terrain.vectors import STATE_CRS, explain_layer_miss, place_features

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


def holds_shapes(file: Path) -> bool:
    return file.suffix.lower() in _TABLES or holds_polygons(file)


def read_shapes(
    file: Path, grid: Grid, options: MapOptions | None, notes: list[str], warnings: list[str]
) -> Any:
    """An array of the shapes that touch the grid. `options` is None for a mapped area."""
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
    """The readers' remedies name keys of the site file, which here are flags."""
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
    """Longitude and latitude need no CRS, but a table with both kinds was made in x and y."""
    for patterns in _AXES:
        found = [[n for n in table.names if re.fullmatch(p, stem(n))] for p in patterns]
        if all(found):
            return [names[0] for names in found]
    cause = f"it has no pair of coordinates among its columns {listed(table.names)}"
    raise InputError(table.path, cause, "Call them x (east) and y (north), or lon and lat")


def _marked(
    file: Path, rows: list[Mapping[str, Any]], field: str | None, notes: list[str], warn: list[str]
) -> list[bool]:
    """Which rows are landslides. Many inventories list stable points as well."""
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
