"""Vector files of every kind, zipped or not, in the file's own coordinates."""

import json
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import shapely

from warnsys.errors import InputError
from warnsys.tables import read_table
from warnsys.terrain.dbf_text import decode_table, guess_encoding, sidecar
from warnsys.terrain.point_tables import TABLE_SUFFIXES, points_of
from warnsys.terrain.vector_layer import EXPORT_AGAIN, Layer, choose_layer
from warnsys.terrain.vector_xml import read_gpx, read_kml
from warnsys.text import read_text
from warnsys.warning_text import Translated, renamed

MOST_BYTES = 256 * 1024 * 1024  # of a file, or of all that is unpacked from a zip
MOST_FEATURES = 500_000
GEOJSON = (".geojson", ".json")
SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}
_NO_SHAPE = (
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    RecursionError,
    OverflowError,
    shapely.errors.ShapelyError,
)
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_XML_READERS = {".kml": read_kml, ".gpx": read_gpx}


def read_layer(path: Path, layer: str | None, encoding: str | None = None) -> Layer:
    """Read the features of a file. `layer` chooses among several, and `encoding` is a table's."""
    suffix = path.suffix.lower()
    try:
        _refuse_size(path, path.stat().st_size)
        if suffix in (".zip", ".kmz"):
            return _read_zip(path, layer)
        if suffix in SIGNATURES:
            return _read_with_gdal(path, layer)
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None
    if suffix in GEOJSON:
        if layer is not None:
            raise InputError(path, "a GeoJSON file has no layers", "Leave out `layer`")
        return _read_geojson(path)
    if suffix in _XML_READERS:
        found = _XML_READERS[suffix](path, layer)
    elif suffix in TABLE_SUFFIXES:
        found = points_of(read_table(path, encoding=encoding, sheet=layer))
    else:
        cause = "it is no .geojson, .json, .gpkg, .shp, .kml, .kmz, .gpx, .csv, .xlsx or .zip file"
        raise InputError(path, cause, EXPORT_AGAIN)
    _refuse_count(path, len(found.geometries))
    return found


def _refuse_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        cause = f"it holds more than the limit of {MOST_BYTES >> 20} MiB"
        raise InputError(path, cause, "Clip it to the site")


def _refuse_count(path: Path, count: int) -> None:
    if count > MOST_FEATURES:
        cause = f"it has {count:,} features, and the limit is {MOST_FEATURES:,}"
        raise InputError(path, cause, "Clip it to the site")


def _read_geojson(path: Path) -> Layer:
    """Not through GDAL, which does not tell a stated WGS 84 from an assumed one."""
    try:
        document = json.loads(read_text(path), strict=False)
    except json.JSONDecodeError as error:
        cause, place = f"it is not valid JSON: {error.msg}", f"line {error.lineno}"
        raise InputError(path, cause, EXPORT_AGAIN, place) from None
    except RecursionError:
        raise InputError(path, "it is nested too deeply to be GeoJSON", EXPORT_AGAIN) from None
    if not isinstance(document, dict) or not isinstance(document.get("features", []), list):
        raise InputError(path, "it is JSON but not GeoJSON", EXPORT_AGAIN)
    features = document.get("features", [document])
    _refuse_count(path, len(features))
    layer = Layer([], [], _stated_crs(document.get("crs")))
    for number, feature in enumerate(features, 1):
        try:
            shape = feature if "coordinates" in feature else feature.get("geometry", feature)
            layer.geometries.append(_geojson_shape(shape) if shape else None)
            layer.properties.append(dict(feature.get("properties") or {}))
        except _NO_SHAPE:
            cause = "it is no GeoJSON point, line or polygon"
            raise InputError(path, cause, EXPORT_AGAIN, f"feature {number}") from None
        if feature.get("id") is not None:
            layer.properties[-1].setdefault("id", feature["id"])
    return layer


def _geojson_shape(shape: Any) -> Any:
    try:
        return shapely.geometry.shape(shape)
    except _NO_SHAPE:
        if "geometries" in shape:
            return shapely.GeometryCollection(list(map(_geojson_shape, shape["geometries"])))
    coordinates = _x_and_y(shape["coordinates"])
    if shape["type"] == "MultiLineString":
        coordinates = [part * 2 if len(part) == 1 else part for part in coordinates if part]
    elif shape["type"] == "Polygon":
        coordinates = _rings(coordinates)
    elif shape["type"] == "MultiPolygon":
        coordinates = list(map(_rings, coordinates))
    return shapely.geometry.shape(shape | {"coordinates": coordinates})


def _x_and_y(coordinates: list[Any]) -> list[Any]:
    """Drop the heights and measures, which some or all positions may have."""
    if coordinates and isinstance(coordinates[0], list):
        return list(map(_x_and_y, coordinates))
    return coordinates[:2]


def _rings(rings: list[Any]) -> list[Any]:
    """Fill up rings of too few points. They have no area, and are dealt with in mending."""
    return [ring + ring[:1] * (4 - len(ring)) for ring in rings if ring]


def _stated_crs(member: Any) -> str | None:
    """The `crs` member of GeoJSON as it was before RFC 7946, which GIS programs still write."""
    match member:
        case str(name) | {"properties": {"name": str(name)}}:
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    return None


def _read_zip(path: Path, layer: str | None) -> Layer:
    try:
        with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
            members = {_member_path(member): member for member in archive.infolist()}
            by_name = _layers_in_zip(list(members))
            # The first KML file of a KMZ is its main one.
            lone = len(by_name) == 1 or path.suffix.lower() == ".kmz"
            chosen = next(iter(by_name.values()), None) if lone else None
            if chosen is None or chosen.suffix.lower() not in (".gpkg", *_XML_READERS):
                chosen, layer = by_name[choose_layer(path, list(by_name), layer)], None
            parts = {
                name.suffix.lower(): member
                for name, member in members.items()
                if name == chosen
                or (name.suffix.lower() in SIDECARS and name.with_suffix(chosen.suffix) == chosen)
            }
            _refuse_size(path, sum(member.file_size for member in parts.values()))
            for suffix, member in parts.items():
                Path(folder, "layer" + suffix).write_bytes(archive.read(member))
            copy = Path(folder, "layer" + chosen.suffix.lower())
            found = read_layer(copy, layer)
            return found._replace(
                warnings=[renamed(w, copy.name, path.name) for w in found.warnings]
            )
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(path, "the zip is damaged or locked", "Unpack it first") from None
    except InputError as error:
        raise InputError(path, error.cause, error.remedy, error.place) from None


def _member_path(member: zipfile.ZipInfo) -> PurePosixPath:
    name = member.filename
    if not member.flag_bits & 0x800:  # not marked as UTF-8, so zipfile read it as code page 437
        raw = name.encode("cp437", "replace")
        name = raw.decode(guess_encoding(raw), "replace")
    return PurePosixPath(name.replace("\\", "/"))


def _layers_in_zip(names: list[PurePosixPath]) -> dict[str, PurePosixPath]:
    """The vector files by their stems, or by their whole paths if stems repeat."""
    names = [name for name in names if not name.name.startswith("._")]
    found = [name for name in names if name.suffix.lower() in (*GEOJSON, *SIGNATURES)]
    # Beside those, KML is most often a copy for viewing.
    found = found or [name for name in names if name.suffix.lower() in _XML_READERS]
    by_stem = {name.stem: name for name in found}
    return by_stem if len(by_stem) == len(found) else {str(name): name for name in found}


def _read_with_gdal(path: Path, layer: str | None) -> Layer:
    # Imported late, as it loads a second GDAL that a site with only GeoJSON has no use for.
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    suffix = path.suffix.lower()
    _check_whole(path, suffix)
    # Latin-1 keeps the bytes, where GDAL would drop the characters that it cannot convert.
    encoding = "ISO-8859-1" if suffix == ".shp" else None
    try:
        with warnings.catch_warnings(action="ignore"):
            names = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            options = {"layer": choose_layer(path, names, layer), "encoding": encoding}
            _refuse_count(path, pyogrio.read_info(path, **options)["features"])
            meta, _, shapes, columns = pyogrio.raw.read(
                path, force_2d=True, datetime_as_string=True, **options
            )
        geometries = list(shapely.from_wkb(shapes, on_invalid="fix"))
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError) as error:
        raise InputError(path, f"it is damaged: {error}", EXPORT_AGAIN) from None
    except (UnicodeError, LookupError):
        raise InputError(path, "its text is not valid UTF-8", EXPORT_AGAIN) from None
    for number, (stored, shape) in enumerate(zip(shapes, geometries, strict=True), 1):
        if shape is None and stored is not None:
            cause = "a part of it has too few points, or is a kind of shape that cannot be read"
            raise InputError(path, cause, "Repair its geometry in a GIS", f"feature {number}")
    table = [[name, *values.tolist()] for name, values in zip(meta["fields"], columns, strict=True)]
    doubts: list[Translated] = []
    if encoding:
        table = decode_table(path, table, doubts)
    rows = range(1, len(shapes) + 1)
    properties = [{column[0]: column[row] for column in table} for row in rows]
    return Layer(geometries, properties, meta["crs"], doubts)


def _check_whole(path: Path, suffix: str) -> None:
    with path.open("rb") as file:
        head = file.read(28)
    # GDAL goes by content, and some of its formats can point to other files and hosts.
    if not head.startswith(SIGNATURES[suffix]):
        raise InputError(path, f"its content is not that of a {suffix} file", EXPORT_AGAIN)
    if suffix != ".shp":
        return
    if not sidecar(path, ".shx"):
        raise InputError(path, "its .shx file is missing", "Copy all the files of the Shapefile")
    # GDAL would read the shapes past the end as features that have none.
    if path.stat().st_size < 2 * int.from_bytes(head[24:], "big"):
        raise InputError(path, "it is damaged: its end is missing", "Copy it again")
