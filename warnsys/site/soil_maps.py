"""Soil rasters and maps of soil classes as one checked value for each cell."""

import dataclasses
import re
import unicodedata
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from pyproj import CRS
from rasterio.features import rasterize

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError, suggest
from warnsys.site.schema.ground import SOIL_RANGES, ClassesTable, RetentionKeys, SoilTable
from warnsys.site.soil_units import doubt_of_unit, units_of
from warnsys.tables import Table, read_table
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters import affine
from warnsys.terrain.rasters.grid_io import align
from warnsys.terrain.rasters.opening import refuse_beyond
from warnsys.terrain.vectors import explain_miss, read_features
from warnsys.warning_text import Translated, warning

MOST_CLASSES = 10_000
NO_CLASS = -1
_CURVE_KEYS = tuple(RetentionKeys.model_fields)
_TEXT_KEYS = ("catalogue", "vg_model")
_VECTOR_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".kmz", ".gpx", ".fgb", ".gml")


@dataclass(frozen=True, eq=False)
class SoilMaps:
    """Reads maps onto a terrain's cells, and gathers the files read and what is to be said."""

    terrain: Terrain
    dem_crs: CRS | None
    notes: list[str]
    warnings: list[Translated]
    files: list[Path]
    # The keys that soil classes give, and whether every class does.
    class_keys: dict[str, bool] = dataclasses.field(default_factory=dict, kw_only=True)

    def per_cell(self, path: Path, units: Mapping[str, float] | None = None) -> Floats32:
        """Read the value under each cell's centre, since blending would invent soils."""
        aligned = align(path, self.terrain.grid, categorical=True, crs=self.dem_crs, units=units)
        self.notes.extend(f"{path.name}: {note}" for note in aligned.notes)
        self.files.extend(aligned.files)
        values = self.terrain.from_grid(aligned.values)
        if np.isnan(values).all():
            remedy = "Check that it is of this site, and its nodata value"
            raise InputError(path, "it has no value for any cell of the DEM", remedy)
        return values

    def soil_values(self, key: str, path: Path) -> Floats32:
        """Read the raster of a key of [soil], and refuse values outside that key's range."""
        values = self.per_cell(path, units_of(key))
        low, high = SOIL_RANGES[key]
        wrong = (values < np.float32(low)) | (values > np.float32(high))
        if key == "depth_m":
            wrong &= values != 0
        if wrong.any():
            least, most = values[wrong].min(), values[wrong].max()
            found = f"{least:g}" if least == most else f"{least:g} to {most:g}"
            cause = f"{key} is {found} in {self.share(wrong)}, and must be {low:g} to {high:g}"
            remedy = "Convert it to the key's unit, or declare the value that means nodata"
            raise InputError(path, cause, remedy, f"first at {self.first(wrong)}")
        if doubt := doubt_of_unit(key, values):
            self.warnings.append(warning("in_file", file=path.name, text=doubt))
        return values

    def share(self, cells: Bools) -> str:
        """Count marked cells for a message, as in "120 cells (1.2%)"."""
        count = int(np.count_nonzero(cells))
        percent = 100 * count / cells.size
        key = "few_" * (percent < 0.1) + ("cell" if count == 1 else "cells")
        return warning(key, count=count, percent=f"{percent:.1f}")

    def first(self, cells: Bools) -> str:
        """Give the x and y of the most northerly of these cells, for a message."""
        grid = self.terrain.grid
        row, column = divmod(int(self.terrain.pixels[cells].min()), grid.columns)
        return f"x = {grid.x_m[column]:.0f}, y = {grid.y_m[row]:.0f}"


@dataclass(frozen=True, eq=False)
class Classes:
    """The rows of a table of soil classes, and which of them each cell has."""

    names: list[str]
    soils: list[SoilTable]  # [soil], amended by each class's row
    given: list[dict[str, Any]]  # what each row itself says
    of_cell: NDArray[np.int16]  # an index into the lists, or NO_CLASS


def read_classes(where: ClassesTable, soil: SoilTable, maps: SoilMaps) -> Classes:
    """Read the table and the map of [soil.classes]. Every class on the map must have a row."""
    table = read_table(where.table)
    refuse_beyond(where.table, len(table), MOST_CLASSES, "classes", "Keep those of the site")
    maps.files.append(where.table)
    by_name = {_plain(name): name for name in table.names}
    label = by_name.get(_plain(where.field or "class")) or by_name.get("class") or table.names[0]
    rows = _rows_by_class(table, label)
    given = _values(table, label, maps)
    soils = [_amended(soil, values, table, row) for row, values in enumerate(given)]
    if holds_polygons(where.map) or where.layer:
        found, of_cell = _from_polygons(where, label, maps)
    else:
        found, of_cell = _from_raster(where.map, maps)
    present = np.flatnonzero(np.bincount(of_cell + 1, minlength=len(found) + 1)[1:])
    if absent := sorted({found[index] for index in present} - rows.keys()):
        listed = ", ".join(f'"{name[:40]}"' for name in absent[:10])
        cause = f"it has no row for {len(absent)} of the classes in {where.map.name}: {listed}"
        remedy = "Add a row for each. Empty cells take the values under [soil]"
        raise InputError(where.table, cause, remedy, f'column "{label}"')
    to_row = np.array([*(rows.get(name, NO_CLASS) for name in found), NO_CLASS], np.int16)
    maps.notes.append(f"{where.map.name} gives {len({found[i] for i in present})} soil classes.")
    return Classes(table.text(label), soils, given, to_row[of_cell])


def _plain(name: object) -> str:
    """One spelling for 3, 3.0 and "03", and for either case and width of letters."""
    text = unicodedata.normalize("NFKC", str(name)).strip().casefold()
    return f"{float(text):.15g}" if re.fullmatch(r"[-+]?\d+(\.\d*)?", text) else text


def _rows_by_class(table: Table, label: str) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, name in enumerate(map(_plain, table.text(label))):
        if not name or name in rows:
            cause = f'the class "{name[:40]}" has a second row' if name else "a row has no class"
            raise table.error(row, label, cause, "Give each class one row")
        rows[name] = row
    return rows


def _values(table: Table, label: str, maps: SoilMaps) -> list[dict[str, Any]]:
    known = [*SOIL_RANGES, *_CURVE_KEYS]
    columns: dict[str, list[Any]] = {}
    for name in table.names:
        key = _key(name)
        if key in columns:
            raise InputError(table.path, f"two columns give {key}", "Keep one")
        if key in known:
            columns[key] = table.text(name) if key in _TEXT_KEYS else table.numbers(name).tolist()
        elif name != label and (remedy := suggest(key, known)):
            raise InputError(table.path, f'the column "{name}" is no key of [soil]', remedy)
        elif name != label:
            maps.notes.append(f'The column "{name}" of {table.path.name} is not used.')
    if not columns:
        remedy = "Name its columns after keys of [soil], such as cohesion_kpa"
        raise InputError(table.path, "it gives no soil values", remedy)
    rows = (zip(columns, row, strict=True) for row in zip(*columns.values(), strict=True))
    return [{key: value for key, value in row if value == value and value != ""} for row in rows]


def _key(heading: str) -> str:
    """cohesion_kpa for "Cohesion (kPa)", and for "cohesion_kpa (kPa)"."""
    words = re.sub(r"[\W_]+", "_", _plain(heading)[:80]).strip("_")
    return re.sub(r"(_\w+)\1$", r"\1", words)


def _amended(soil: SoilTable, given: dict[str, Any], table: Table, row: int) -> SoilTable:
    """Amend [soil] by a row. A catalogue soil replaces its curve; vg_ values only change it."""
    curve = {key: None if "catalogue" in given else getattr(soil, key) for key in _CURVE_KEYS}
    soil_values = {key: value for key, value in given.items() if (key, value) != ("depth_m", 0)}
    try:
        checked = SoilTable.model_validate(curve | soil_values)
    except ValidationError as error:
        fault = error.errors()[0]
        cause, _, remedy = fault["msg"].removeprefix("Value error, ").partition("|")
        place = ", ".join([f"line {table.line(row)}", *map(str, fault["loc"][:1])])
        raise InputError(table.path, cause, remedy or "Mend it", place) from None
    return soil.model_copy(update=given | {key: getattr(checked, key) for key in _CURVE_KEYS})


def holds_polygons(path: Path) -> bool:
    """Tell a vector file, zipped or not, from a raster by its suffix."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(_VECTOR_SUFFIXES) for name in archive.namelist())
    return path.suffix.lower() in _VECTOR_SUFFIXES


def _from_raster(path: Path, maps: SoilMaps) -> tuple[list[str], NDArray[np.int32]]:
    codes = maps.per_cell(path)
    found = np.unique(codes[np.isfinite(codes)])
    if found.size > MOST_CLASSES or (found != found.round()).any():
        raise InputError(path, "its values are not class numbers", "Give a raster of whole numbers")
    of_cell = np.where(np.isnan(codes), NO_CLASS, np.searchsorted(found, codes))
    return [_plain(int(code)) for code in found], of_cell.astype(np.int32)


def _from_polygons(
    where: ClassesTable, label: str, maps: SoilMaps
) -> tuple[list[str], NDArray[np.int32]]:
    """Give each cell the class of the polygon under its centre; of several, the smallest."""
    grid, path = maps.terrain.grid, where.map
    features = read_features(path, grid.crs, layer=where.layer)
    maps.files.extend([path, *_sidecars(path)])
    polygons = sorted((f for f in features if f.geometry.area), key=lambda f: -f.geometry.area)
    if not polygons:
        raise InputError(path, "it holds no polygons", "Give polygons, or a raster of classes")
    fields = {_plain(name): name for polygon in polygons for name in polygon.properties}
    field = fields.get(_plain(where.field or label))
    if field is None:
        remedy = f"Set field under [soil.classes] to one of: {', '.join(fields.values())}"
        raise InputError(path, f'its polygons have no field "{where.field or label}"', remedy)
    found = [_plain(polygon.properties.get(field, "")) for polygon in polygons]
    shapes = [(p.geometry, i if found[i] else NO_CLASS) for i, p in enumerate(polygons)]
    raster = rasterize(shapes, grid.shape, fill=NO_CLASS, transform=affine(grid), dtype="int32")
    of_cell = maps.terrain.from_grid(raster)
    if (of_cell == NO_CLASS).all():
        raise explain_miss(path, grid, layer=where.layer)
    return found, of_cell


def _sidecars(path: Path) -> list[Path]:
    suffixes = (".dbf", ".shx", ".prj", ".cpg") if path.suffix.lower() == ".shp" else ()
    beside = (path.with_suffix(form) for suffix in suffixes for form in (suffix, suffix.upper()))
    return [file for file in beside if file.is_file()]
