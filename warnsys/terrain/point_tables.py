"""Points from a table with two columns of coordinates."""

import re

import numpy as np
import shapely

from warnsys.errors import InputError
from warnsys.tables import Table
from warnsys.tables.cells import listed, stem
from warnsys.terrain.vector_layer import Layer

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_X_AND_Y = tuple(
    rf"(point |coord |utm |座標 ?)?{axis}( coord(inate)?| ?座標)?( m)?" for axis in "xy"
)
_AXES = (
    _X_AND_Y,
    (r"(utm )?(e|east|easting)( m)?", r"(utm )?(n|north|northing)( m)?"),
    (
        r"(lon|lng|long|longitude?|(\w* )?経度|東経)( dd| deg)?",
        r"(lat|latitude?|(\w* )?緯度|北緯)( dd| deg)?",
    ),
)


def points_of(table: Table) -> Layer:
    """Make a point of each row, with the other columns as its attributes."""
    names, x_and_y = _coordinate_columns(table)
    x, y = (table.numbers(name) for name in names)
    if (half := np.isnan(x) != np.isnan(y)).any():
        row = int(half.argmax())
        empty = names[0] if np.isnan(x[row]) else names[1]
        raise table.error(row, empty, "the point has only one coordinate", "Fill it in")
    others = {name: cells for name, cells in table.columns.items() if name not in names}
    rows = [{name: cells[row] for name, cells in others.items()} for row in range(len(table))]
    points = shapely.points(x, y)
    points[np.isnan(x)] = None
    return Layer(points.tolist(), rows, None, table.notes, table.lines, x_and_y)


def _coordinate_columns(table: Table) -> tuple[list[str], bool]:
    """Find the columns of east and north, and tell whether they are only called x and y.

    Longitude and latitude need no CRS, but a table with both kinds was made in x and y.
    """
    for patterns in _AXES:
        found = [[n for n in table.names if re.fullmatch(p, stem(n))] for p in patterns]
        if all(found):
            return [names[0] for names in found], patterns is _X_AND_Y
    cause = f"it has no pair of coordinates among its columns {listed(table.names)}"
    raise InputError(table.path, cause, "Call them x (east) and y (north), or lon and lat")
