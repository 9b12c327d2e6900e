"""The elevation tiles of Japan's GSI (基盤地図情報 数値標高モデル), in JPGIS XML."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from affine import Affine
from defusedxml import DefusedXmlException, ElementTree
from pyproj import CRS

from warnsys.errors import InputError
from warnsys.terrain.rasters.tiles import Raster, Tile

MOST_TILE_CELLS = 4_000_000  # the real ones have up to 843,750
MOST_HEADER_BYTES = 1024**2
NODATA = -9999.0
_SEA = {"海水面".encode(), "海水面".encode("cp932")}
# JGD2024 changed heights only.
_EPSG = {"jgd2000": 4612, "jgd2011": 6668, "jgd2024": 6668}
_TILE_NAME = re.compile(r"FG-GML-[\d-]+-DEM[^/]*$", re.IGNORECASE)
_DEM_START = re.compile(rb"<(?:\w{1,20}:)?DEM[\s>]")
_LIST_START = re.compile(rb"<(?:\w{1,20}:)?tupleList[^<>]{0,200}(?<!/)>")


class _Fault(Exception):
    """What is wrong with a tile."""


def open_tiles(path: Path, member: str | None, load: Callable[[], bytes]) -> Iterator[Tile]:
    """Yield the tile in the document that `load` reads, or none if it is of something else."""
    try:
        data = _as_ascii_superset(load())
        if not (_DEM_START.search(data) or _TILE_NAME.search(member or path.name)):
            return
        document, _ = _split(data)
        shape = _shape(document)
        transform, crs = _place(document, shape)
    except _Fault as fault:
        raise _error(path, member, fault) from None
    notes: list[str] = []
    read = partial(_read, path, member, load, notes)
    files = (path.absolute(),)
    yield Tile(path, shape, transform, crs, read, files, unit="m", notes=notes, member=member)


def _error(path: Path, member: str | None, fault: _Fault) -> InputError:
    cause = f"it is no valid GSI elevation tile: {fault}"
    return InputError(path, cause, "Download it again", member)


def _as_ascii_superset(data: bytes) -> bytes:
    is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16", errors="replace").encode() if is_utf16 else data


def _split(data: bytes) -> tuple[Element, bytes]:
    """The document without its list of heights, which is far quicker read apart; and the list."""
    listed = b""
    if (start := _LIST_START.search(data)) and (end := data.find(b"<", start.end())) > 0:
        data, listed = data[: start.end()] + data[end:], data[start.end() : end]
    if len(data) > MOST_HEADER_BYTES:
        raise _Fault("it is cut short, or holds more than one grid")
    # What we need of the header is ASCII, whether the rest is UTF-8 or Shift_JIS.
    text = re.sub(r"^\W*<\?xml[^>]*>", "", data.decode("ascii", errors="ignore"))
    try:
        return ElementTree.fromstring(text), listed
    except (ParseError, DefusedXmlException) as error:
        raise _Fault(f"the XML is broken ({error})") from None


def _pair(document: Element, name: str) -> tuple[float, float]:
    try:
        first, second = map(float, document.findtext(f".//{{*}}{name}", "").split())
    except ValueError:
        raise _Fault(f"<{name}> does not hold two numbers") from None
    if not (abs(first) < 1e9 and abs(second) < 1e9):
        raise _Fault(f"<{name}> is out of range")
    return first, second


def _shape(document: Element) -> tuple[int, int]:
    low, high = _pair(document, "low"), _pair(document, "high")
    rows, columns = int(high[1] - low[1]) + 1, int(high[0] - low[0]) + 1
    if min(rows, columns) < 1 or rows * columns > MOST_TILE_CELLS:
        raise _Fault(f"it has {columns} × {rows} cells, and the limit is {MOST_TILE_CELLS:,}")
    rule = document.find(".//{*}sequenceRule")
    if rule is not None and rule.get("order", "+x-y").replace(" ", "") != "+x-y":
        raise _Fault('its cells are not in the order "+x-y"')
    return rows, columns


def _place(document: Element, shape: tuple[int, int]) -> tuple[Affine, CRS]:
    corners = (*_pair(document, "lowerCorner"), *_pair(document, "upperCorner"))
    # The corners are whole hundredths of a second, written to nine places of a degree.
    south, west, north, east = (round(degrees * 360_000) / 360_000 for degrees in corners)
    if not (-90 <= south < north <= 90 and -180 <= west < east <= 180):
        raise _Fault("its corners are no latitudes and longitudes")
    envelope = document.find(".//{*}Envelope")
    system = "" if envelope is None else envelope.get("srsName", "")
    code = _EPSG.get(system.lower().removeprefix("fguuid:").removesuffix(".bl"))
    if code is None:
        raise _Fault(f'its CRS "{system[:40]}" is unknown')
    transform = Affine((east - west) / shape[1], 0, west, 0, (south - north) / shape[0], north)
    return transform, CRS.from_epsg(code)


def _read(
    path: Path,
    member: str | None,
    load: Callable[[], bytes],
    notes: list[str],
    rows: slice,
    columns: slice,
) -> Raster:
    try:
        document, listed = _split(_as_ascii_superset(load()))
        shape = _shape(document)
        heights_m = np.full(shape[0] * shape[1], np.nan, np.float32)
        has_start = document.find(".//{*}startPoint") is not None
        x, y = _pair(document, "startPoint") if has_start else (0, 0)
        first = int(y) * shape[1] + int(x)
        values = _heights(listed, heights_m.size)
        if min(x, y) < 0 or first + values.size > heights_m.size:
            raise _Fault("its heights do not fit in its grid")
    except _Fault as fault:
        raise _error(path, member, fault) from None
    heights_m[first : first + values.size] = values
    if np.isnan(heights_m).any() and not notes:
        notes.append("Sea, and cells for which GSI gives no height, are nodata.")
    return heights_m.reshape(shape)[rows, columns]


def _heights(listed: bytes, most: int) -> Raster:
    """Entries of "type,height", with white space between them."""
    count = listed.count(b",")
    if count > most:
        raise _Fault("its heights do not fit in its grid")
    words = listed.replace(b",", b" ").split(maxsplit=2 * count)
    try:
        heights_m = np.fromiter(map(float, words[1::2]), np.float64)
        if len(words) != 2 * count or not (np.abs(heights_m) < 1e5).all():
            raise ValueError
    except ValueError:
        raise _Fault("an entry of its list is not a type and a height") from None
    is_sea = np.fromiter(map(_SEA.__contains__, words[::2]), np.bool_)
    return np.where(is_sea | (heights_m == NODATA), np.nan, heights_m)
