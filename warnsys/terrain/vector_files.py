"""GeoJSON, GeoPackage and Shapefile, zipped or not, in the file's own coordinates."""

import json
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import shapely

from warnsys.errors import InputError, suggest
from warnsys.text import read_text

MOST_BYTES = 256 * 1024 * 1024  # of a file, or of all that is unpacked from a zip
MOST_FEATURES = 500_000
GEOJSON = (".geojson", ".json")
SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
EXPORT_AGAIN = "Export it again as GeoJSON, GeoPackage or Shapefile"


class Layer(NamedTuple):
    """The shapes and attributes of one layer, as the file has them."""

    geometries: list[Any]  # None for a feature that has no shape
    properties: list[dict[str, Any]]
    crs: str | None  # only if the file states one


def read_layer(path: Path, layer: str | None) -> Layer:
    """Read the features of a file. `layer` chooses among several in a GeoPackage or a zip."""
    suffix = path.suffix.lower()
    try:
        _refuse_size(path, path.stat().st_size)
        if suffix == ".zip":
            return _read_zip(path, layer)
        if suffix in SIGNATURES:
            return _read_with_gdal(path, layer)
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None
    if suffix not in GEOJSON:
        raise InputError(path, "it is no .geojson, .json, .gpkg, .shp or .zip file", EXPORT_AGAIN)
    if layer is not None:
        raise InputError(path, "a GeoJSON file has no layers", "Leave out `layer`")
    return _read_geojson(path)


def _refuse_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        cause = f"it holds more than the limit of {MOST_BYTES >> 20} MiB"
        raise InputError(path, cause, "Clip it to the site")


def _refuse_count(path: Path, count: int) -> None:
    if count > MOST_FEATURES:
        cause = f"it has {count:,} features, and the limit is {MOST_FEATURES:,}"
        raise InputError(path, cause, "Clip it to the site")


def _choose(path: Path, names: list[str], layer: str | None) -> str:
    if not names:
        raise InputError(path, "it holds no layer of shapes", EXPORT_AGAIN)
    listed = ", ".join(f'"{name}"' for name in names[:20])
    if layer is None and len(names) > 1:
        raise InputError(path, f"it has several layers: {listed}", "Choose one with `layer`")
    if layer is not None and layer not in names:
        remedy = suggest(layer, names) or f"It has {listed}"
        raise InputError(path, f'it has no layer "{layer}"', remedy)
    return layer or names[0]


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
            layer.geometries.append(shapely.geometry.shape(shape) if shape else None)
            layer.properties.append(dict(feature.get("properties") or {}))
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
            cause = "it is no GeoJSON point, line or polygon"
            raise InputError(path, cause, EXPORT_AGAIN, f"feature {number}") from None
        if feature.get("id") is not None:
            layer.properties[-1].setdefault("id", feature["id"])
    return layer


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
            chosen = next(iter(by_name.values())) if len(by_name) == 1 else None
            if chosen is None or chosen.suffix.lower() != ".gpkg":
                chosen, layer = by_name[_choose(path, list(by_name), layer)], None
            parts = {
                name.suffix.lower(): member
                for name, member in members.items()
                if name == chosen
                or (name.suffix.lower() in SIDECARS and name.with_suffix(chosen.suffix) == chosen)
            }
            _refuse_size(path, sum(member.file_size for member in parts.values()))
            for suffix, member in parts.items():
                Path(folder, "layer" + suffix).write_bytes(archive.read(member))
            return read_layer(Path(folder, "layer" + chosen.suffix.lower()), layer)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(path, "the zip is damaged or locked", "Unpack it first") from None
    except InputError as error:
        raise InputError(path, error.cause, error.remedy, error.place) from None


def _member_path(member: zipfile.ZipInfo) -> PurePosixPath:
    name = member.filename
    if not member.flag_bits & 0x800:  # not marked as UTF-8, so zipfile read it as code page 437
        raw = name.encode("cp437", "replace")
        name = raw.decode(_guess_encoding(raw), "replace")
    return PurePosixPath(name.replace("\\", "/"))


def _layers_in_zip(names: list[PurePosixPath]) -> dict[str, PurePosixPath]:
    """The vector files by their stems, or by their whole paths if stems repeat."""
    found = [
        name
        for name in names
        if name.suffix.lower() in (*GEOJSON, *SIGNATURES) and not name.name.startswith("._")
    ]
    by_stem = {name.stem: name for name in found}
    return by_stem if len(by_stem) == len(found) else {str(name): name for name in found}


def _read_with_gdal(path: Path, layer: str | None) -> Layer:
    # Imported late, as it loads a second GDAL that a site with only GeoJSON has no use for.
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    suffix = path.suffix.lower()
    _check_whole(path, suffix)
    # Without a .cpg, a Shapefile's own mark of its encoding is often wrong. Latin-1 keeps bytes.
    encoding = "ISO-8859-1" if suffix == ".shp" and not _has_sidecar(path, ".cpg") else None
    try:
        with warnings.catch_warnings(action="ignore"):
            names = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            options = {"layer": _choose(path, names, layer), "encoding": encoding}
            _refuse_count(path, pyogrio.read_info(path, **options)["features"])
            meta, _, shapes, columns = pyogrio.raw.read(
                path, force_2d=True, datetime_as_string=True, **options
            )
        geometries = list(shapely.from_wkb(shapes))
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError) as error:
        raise InputError(path, f"it is damaged: {error}", EXPORT_AGAIN) from None
    except (UnicodeError, LookupError):
        cause = "its text is not in the encoding that it states"
        raise InputError(path, cause, "Correct or delete its .cpg file") from None
    table = [[name, *values.tolist()] for name, values in zip(meta["fields"], columns, strict=True)]
    if encoding:
        table = _decoded(table)
    rows = range(1, len(shapes) + 1)
    properties = [{column[0]: column[row] for column in table} for row in rows]
    return Layer(geometries, properties, meta["crs"])


def _check_whole(path: Path, suffix: str) -> None:
    with path.open("rb") as file:
        head = file.read(28)
    # GDAL goes by content, and some of its formats can point to other files and hosts.
    if not head.startswith(SIGNATURES[suffix]):
        raise InputError(path, f"its content is not that of a {suffix} file", EXPORT_AGAIN)
    if suffix != ".shp":
        return
    if not _has_sidecar(path, ".shx"):
        raise InputError(path, "its .shx file is missing", "Copy all the files of the Shapefile")
    # GDAL would read the shapes past the end as features that have none.
    if path.stat().st_size < 2 * int.from_bytes(head[24:], "big"):
        raise InputError(path, "it is damaged: its end is missing", "Copy it again")


def _has_sidecar(path: Path, suffix: str) -> bool:
    return path.with_suffix(suffix).exists() or path.with_suffix(suffix.upper()).exists()


def _decoded(table: list[list[Any]]) -> list[list[Any]]:
    """A table that was read as Latin-1, in the encoding that its bytes suggest."""
    texts = {cell: cell.encode("latin-1") for row in table for cell in row if isinstance(cell, str)}
    encoding = _guess_encoding(b"\n".join(texts.values()))
    decoded = {text: raw.decode(encoding, "replace") for text, raw in texts.items()}
    return [[decoded[cell] if isinstance(cell, str) else cell for cell in row] for row in table]


def _guess_encoding(raw: bytes) -> str:
    if _fits(raw, "utf-8"):
        return "utf-8"
    # Kana and the common kanji begin with one of these bytes, and no accented letter does.
    japanese = any(0x81 <= byte <= 0x9F for byte in raw)
    return "cp932" if japanese and _fits(raw, "cp932") else "cp1252"


def _fits(raw: bytes, encoding: str) -> bool:
    """Whether lines decode, but for the half character in which a fixed-width field can end."""
    text = (raw + b"\n").decode(encoding, "replace").replace("\ufffd\n", "")
    return "\ufffd" not in text and not text.isascii()
