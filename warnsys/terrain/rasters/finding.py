"""The tiles in a list of files, folders and zips."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath

from warnsys.errors import InputError
from warnsys.terrain.rasters import jpgis
from warnsys.terrain.rasters.opening import (
    MOST_MEMBER_BYTES,
    MOST_TILES,
    MOST_UNPACKED_BYTES,
    refuse_beyond,
    require_local,
)
from warnsys.terrain.rasters.tiles import Tile, open_tile

# Only in folders and zips, where rasters lie among sidecars, does the name decide.
RASTER_SUFFIXES = {".tif", ".tiff", ".asc", ".img", ".hgt", ".bil", ".flt", ".dem", ".sdat", ".xyz"}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


@contextmanager
def blaming(file: Path | str, place: str | None = None) -> Iterator[None]:
    """Name `file` in any InputError that names none."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(file, error.cause, error.remedy, error.place or place) from None


def find_tiles(paths: Iterable[Path], nodata: float | None = None) -> list[Tile]:
    """Open every raster in these files, folders and zips, reading only their headers."""
    tiles: list[Tile] = []
    for path in paths:
        require_local(path)
        found = list(islice(_tiles_at(path, nodata), MOST_TILES + 1))
        if not found:
            remedy = "Give rasters such as GeoTIFFs, or GSI's elevation tiles (FG-GML-…-DEM….xml)"
            raise InputError(path, "it holds no raster", remedy)
        tiles += found
        refuse_beyond(path, len(tiles), MOST_TILES, "tiles or more", "Give only those of the site")
    return tiles


def files_of(tiles: Iterable[Tile]) -> list[Path]:
    """List each file that these tiles are read from once, sidecars too."""
    return list(dict.fromkeys(file for tile in tiles for file in tile.files))


def notes_of(tiles: Iterable[Tile]) -> list[str]:
    """Gather what reading these tiles has found, without repeats."""
    return list(dict.fromkeys(note for tile in tiles for note in tile.notes))


def _tiles_at(path: Path, nodata: float | None) -> Iterator[Tile]:
    if path.is_dir() and not (path / "hdr.adf").exists() and path.suffix != ".zarr":
        for file in _listing(path):
            if _is_wanted(file.name) and file.is_file():
                yield from _tiles_at(file, nodata)
    elif path.suffix.lower() == ".zip":
        yield from _tiles_in_zip(path, (), nodata, [0])
    elif path.suffix.lower() == ".xml":
        yield from jpgis.open_tiles(path, None, partial(_read_file, path))
    else:
        yield open_tile(path, nodata=nodata)


def _listing(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*"))


def _is_wanted(name: str) -> bool:
    file = PurePosixPath(name.lower())
    if file.name.startswith("."):
        return False
    if file.suffix == ".xml":  # not "dem.tif.aux.xml", nor GSI's "fmdid….xml" of metadata
        return len(file.suffixes) == 1 and not file.name.startswith("fmdid")
    return file.suffix == ".zip" or file.suffix in RASTER_SUFFIXES


def _read_file(path: Path) -> bytes:
    try:
        refuse_beyond(path, path.stat().st_size, MOST_MEMBER_BYTES, "bytes", "Give single tiles")
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None


@contextmanager
def _open_zip(path: Path, inside: tuple[str, ...]) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(_unpack(path, inside)) if inside else path) as archive:
            yield archive
    except InputError:
        raise
    except (*_ZIP_ERRORS, OSError, KeyError) as error:
        remedy = "Download it again, or unpack it"
        raise InputError(path, f"the zip cannot be read: {error}", remedy) from None


def _unpack(path: Path, names: tuple[str, ...]) -> bytes:
    with _open_zip(path, names[:-1]) as archive, archive.open(names[-1]) as member:
        size = archive.getinfo(names[-1]).file_size
        refuse_beyond(path, size, MOST_MEMBER_BYTES, f"bytes in {names[-1]}", "Unpack it")
        return member.read(size)


def _tiles_in_zip(
    path: Path, inside: tuple[str, ...], nodata: float | None, unpacked: list[int]
) -> Iterator[Tile]:
    """GSI's download is a zip of zips. `unpacked` counts bytes across them all."""
    with _open_zip(path, inside) as archive:
        members = archive.infolist()
    unpacked[0] += sum(member.file_size for member in members)
    remedy = "Unpack the tiles that you need"
    refuse_beyond(path, unpacked[0], MOST_UNPACKED_BYTES, "bytes when unpacked", remedy)
    refuse_beyond(path, len(members), 5 * MOST_TILES, "files in it", remedy)
    for name in sorted(member.filename for member in members if _is_wanted(member.filename)):
        names, suffix = (*inside, name), PurePosixPath(name).suffix.lower()
        if suffix == ".xml":
            load: Callable[[], bytes] = partial(_unpack, path, names)
            yield from jpgis.open_tiles(path, "/".join(names), load)
        elif len(inside) > (1 if suffix == ".zip" else 0):
            raise InputError(path, f"{name} lies too deep among zips", "Unpack the outer zip")
        elif suffix == ".zip":
            yield from _tiles_in_zip(path, names, nodata, unpacked)
        else:
            yield open_tile(path, name, nodata)
