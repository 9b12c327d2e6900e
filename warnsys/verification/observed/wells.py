"""Reading the water levels observed in wells, and finding the cells that the wells stand in."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import Transformer

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.files.formats import is_toa5, read_toa5
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.tables import Table
from warnsys.tables.cells import fold, quoted
from warnsys.tables.reading import open_table, to_table
from warnsys.tables.table import with_time_column
from warnsys.warning_text import Translated, warning

LEAST_READINGS = 30
LEAST_RANGE_M = 0.02
_UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_LOGGERS_MISSING = (6999, 7999, 9999, 99999)


@dataclass(frozen=True, eq=False)
class Well:
    """One well's readings, and the cell of the site in which it stands."""

    name: str
    cell: int
    time_s: Floats  # rising
    height_m: Floats  # of the water table above the base of the soil; zero in a dry well


@dataclass(frozen=True)
class WellOptions:
    """How to read the table. With `depth_to_water`, levels count down from the ground."""

    depth_to_water: bool = False
    date_order: str | None = None
    encoding: str | None = None


def read_wells(
    file: Path, places: Sequence[str], site: Site, feed: RainFeed, options: WellOptions
) -> tuple[list[Well], list[Translated]]:
    """Return the wells with their readings within the rain, and warnings.

    Each place is "COLUMN=X,Y", in the DEM's coordinates. A column's name must end with its unit.
    """
    table, time = with_time_column(_read(file, options.encoding))
    time_s = table.times_s(time, site.settings.zone_info, options.date_order)
    wells: list[Well] = []
    warnings = list(table.notes)
    for place in places:
        name, cell = _locate(place, site)
        if any(table.find(well.name) == table.find(name) for well in wells):
            raise InputError(
                None, f"{quoted(name)} is given twice", "Give each well once", "--well"
            )
        depth_m = float(
            np.broadcast_to(site.ground.soil.depth_m, site.ground.terrain.n_cells)[cell]
        )
        level_m = _levels_m(table, name)
        used = np.flatnonzero((time_s > feed.start_s) & (time_s <= feed.end_s) & ~np.isnan(level_m))
        used = used[np.argsort(time_s[used], kind="stable")]
        height_m = depth_m - level_m[used] if options.depth_to_water else level_m[used]
        well = Well(name, cell, time_s[used], np.maximum(height_m, 0))
        warnings += _review(well, depth_m, file)
        wells.append(well)
    return wells, warnings


def _read(file: Path, encoding: str | None) -> Table:
    opened = open_table(file, encoding, None)
    return read_toa5(opened).table if is_toa5(opened) else to_table(opened.cells)


def _levels_m(table: Table, name: str) -> Floats:
    levels, heading = table.numbers(name), table.find(name) or name
    if (unit_m := _UNITS_M.get(fold(heading).rpartition(" ")[2])) is None:
        remedy = f'End its name with one of {", ".join(_UNITS_M)}, as in "level_m" or "level (cm)"'
        raise InputError(table.path, "it states no unit", remedy, f"column {quoted(heading)}")
    return np.where(np.isin(np.abs(levels), _LOGGERS_MISSING), np.nan, levels * unit_m)


def _locate(place: str, site: Site) -> tuple[str, int]:
    ground, grid = site.ground, site.ground.grid
    number = r"\s*([-+]?\d+(?:\.\d*)?)\s*"
    if not (found := re.fullmatch(f"(.+)={number},{number}", place)):
        remedy = "Write COLUMN=X,Y in the DEM's coordinates, such as w1_m=20070,-189920"
        raise InputError(None, f"{quoted(place)} is no well", remedy, "--well")
    x, y = float(found[2]), float(found[3])
    if ground.dem_crs and grid.crs and ground.dem_crs != grid.crs:
        x, y = Transformer.from_crs(ground.dem_crs, grid.crs, always_xy=True).transform(x, y)
    row, column = (grid.north_m - y) / grid.cell_y_m, (x - grid.west_m) / grid.cell_x_m
    if 0 <= row < grid.rows and 0 <= column < grid.columns:
        pixel = math.floor(row) * grid.columns + math.floor(column)
        for cell in np.flatnonzero((ground.terrain.pixels == pixel) & ground.model.computed):
            return found[1].strip(), int(cell)
    cause = f"{quoted(place)} is not on a cell that the model computes"
    raise InputError(None, cause, "Give east and then north, in the DEM's coordinates", "--well")


def _review(well: Well, depth_m: float, file: Path) -> list[Translated]:
    """Refuse readings that cannot be fitted, and return warnings about doubtful ones."""
    place = f"column {quoted(well.name)}"
    if well.time_s.size < LEAST_READINGS:
        cause = f"{well.time_s.size} readings lie within the rain, and a fit needs {LEAST_READINGS}"
        raise InputError(file, cause, "Give rain that covers the readings", place)
    if np.ptp(well.height_m) < LEAST_RANGE_M:
        cause = f"the water never moves by {LEAST_RANGE_M * 100:g} cm within the soil"
        remedy = "Use a period with a storm, and check the unit and --depth-to-water"
        raise InputError(file, cause, remedy, place)
    high_m = float(well.height_m.max())
    if high_m > 1.5 * depth_m:
        cause = f"the water stands {high_m:.2f} m high, in soil that is {depth_m:.2f} m deep"
        remedy = "Give heights above the base of the soil, and check their unit and `depth_m`"
        raise InputError(file, cause, remedy, place)
    if high_m > 1.05 * depth_m:
        return [warning("well_above_soil", well=well.name, high=high_m, depth=depth_m)]
    return []
