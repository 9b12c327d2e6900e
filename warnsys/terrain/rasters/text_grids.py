"""ESRI and GRASS text grids, checked and mended before GDAL reads them.

GDAL reads any word as 0, cuts 29.9999 columns down to 29, and wraps rows that are too long.
"""

import codecs
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np

from warnsys.errors import InputError
from warnsys.text import MAX_TEXT_BYTES, decode_text

_SUFFIXES = (".asc", ".txt", ".xyz", ".csv", ".grd")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NO_VALUE = rb"\*+|[-+]?(?:nan(?:\(ind\))?|inf|1\.#\w+)|n/?a|null|none"
_HEADER = re.compile(rb"(?i)(?:\s*(?!(?:%b)\s)[a-z_]+[: \t]+\S[^\r\n]*)+" % _NO_VALUE)
_SIZE = re.compile(rb"(?i)(n?(?:cols|rows)[: \t]+)(\d{1,9}(?:[.,]\d*)?(?:e\+?0*\d)?)(?!\S)")
_WORD = re.compile(rb"(?<!\S)\S*?[^0-9+\-.,eE\s]\S*")
_NULL_WORD = re.compile(rb"(?i)((?:nodata_value|null):?[ \t]+)(?!nan\s)(%b)" % _WORD.pattern)
_NUMBER_BYTES = b"0123456789+-.,eE \t\r\n"
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_HEADER_BYTES, _CHUNK_BYTES = 2048, 1 << 22
_EXPORT_AGAIN = "Mend it, or export it again as a GeoTIFF"


@contextmanager
def mended_copy(path: Path, member: str | None, *, header_only: bool) -> Iterator[str | None]:
    """Yield the name of a copy that GDAL reads rightly, or None if it reads the file itself so."""
    name, data = PurePosixPath(member or path.name), None
    # GDAL says what is wrong with a file that cannot be read.
    with suppress(*_UNREADABLE):
        is_text = name.suffix.lower() in _SUFFIXES
        if is_text and not _is_plain(path, member, header_only, _version(path)):
            data = _mended(path, member, _content(path, member))
    if data is None:
        yield None
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, name.name)
        copy.write_bytes(data)
        for suffix in (".PRJ", ".prj"):
            with suppress(KeyError, *_UNREADABLE):
                inside = member and str(name.with_suffix(suffix))
                crs = _content(path if member else path.with_suffix(suffix), inside)
                copy.with_suffix(".prj").write_bytes(crs)
        yield str(copy)


def _version(path: Path) -> tuple[int, ...]:
    """What changes with a file's content, as a key of the caches."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=1)
def _archive(path: Path, _version: tuple[int, ...]) -> zipfile.ZipFile:
    """Keep the last zip open, as listing it anew for each of its tiles would take too long."""
    return zipfile.ZipFile(path)


def _open(path: Path, member: str | None) -> IO[bytes]:
    return _archive(path, _version(path)).open(member) if member else path.open("rb")


def _content(path: Path, member: str | None) -> bytes:
    with _open(path, member) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        cause = f"it needs mending, and is over the limit of {MAX_TEXT_BYTES:,} bytes for that"
        raise InputError(path, cause, "Export it again as a GeoTIFF", member)
    return decode_text(path, data).encode() if data.startswith(_MARKS) else data


@lru_cache(maxsize=4096)
def _is_plain(path: Path, member: str | None, header_only: bool, _version: tuple[int, ...]) -> bool:
    """Whether it is no text grid, or has whole sizes and no more than so many plain numbers."""
    with _open(path, member) as file:
        head = file.read(_HEADER_BYTES)
        if not (header := _HEADER.match(head)) or len(sizes := _sizes(header[0])) != 2:
            return not head.startswith(_MARKS)
        if not all(size.isdigit() for size in sizes) or _NULL_WORD.search(head):
            return False
        file.seek(header.end())
        count = 0 if header_only else _count_numbers(file)
    return count is not None and count <= int(sizes[0]) * int(sizes[1])


def _sizes(header: bytes) -> list[bytes]:
    """The columns and the rows, as they are written."""
    found = sorted(_SIZE.findall(header), key=lambda pair: b"rows" in pair[0].lower())
    return [number for _, number in found]


def _whole(number: bytes) -> int:
    return round(float(number.replace(b",", b".")))


def _count_numbers(file: IO[bytes]) -> int | None:
    """Count the values to the end of a file. None if one is a word other than "nan"."""
    count, after_space = 0, True
    while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
        if chunk.replace(b"nan", b"").translate(None, _NUMBER_BYTES):
            return None
        space = np.frombuffer(chunk, np.uint8) <= ord(" ")
        count += int(np.count_nonzero(space[:-1] & ~space[1:])) + (after_space and not space[0])
        after_space = bool(space[-1])
    return count


def _mended(path: Path, member: str | None, data: bytes) -> bytes:
    """Round the header's sizes, and write "nan" for each way of saying that there is no value."""
    header = _HEADER.match(data[:_HEADER_BYTES])
    if not header or len(sizes := _sizes(header[0])) != 2:
        return data
    columns, rows = map(_whole, sizes)
    nulls = {word for _, word in _NULL_WORD.findall(header[0])}

    def no_value(word: re.Match[bytes]) -> bytes:
        if word[0] in nulls or re.fullmatch(_NO_VALUE, word[0], re.IGNORECASE):
            return b"nan"
        line = len(data[: header.end() + word.end()].splitlines())
        cause = f'"{word[0][:30].decode(errors="replace")}" is no number'
        raise InputError(path, cause, _EXPORT_AGAIN, f"{member or ''} line {line}".strip())

    lines = data[header.end() :].rstrip(b"\0\x1a").splitlines(keepends=True)
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if len(filled) > rows and len(lines[filled[0]].split()) == columns:
        del lines[filled[rows] :]  # what follows the last row does no harm
    body = _WORD.sub(no_value, b"".join(lines))
    if (count := _count_numbers(io.BytesIO(body)) or 0) != columns * rows:
        cause = f"it has {count:,} values, and its header says {columns:,} × {rows:,}"
        raise InputError(path, cause, _EXPORT_AGAIN, member)
    head = _SIZE.sub(lambda size: b"%b%d" % (size[1], _whole(size[2])), header[0])
    return _NULL_WORD.sub(rb"\1nan", head) + body
