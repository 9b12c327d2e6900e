"""A GeoTIFF on a server, of which GDAL reads only the parts that it needs, through our client."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rasterio
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from warnsys.sources.client import Client, SourceError, wrong_content

PIECE_BYTES = 256 << 10
MOST_BYTES = 1 << 30  # of one file
_NAME = "remote.tif"


class _Pieces:
    """A remote file's bytes. GDAL would swallow an exception, so the first one is held here."""

    def __init__(self, client: Client, url: str) -> None:
        self._client, self._url = client, url
        head = client.get(url, span=range(4))
        size = re.fullmatch(r"bytes 0-3/(\d+)", head.headers.get("Content-Range", ""))
        if not size or head.body[:2] not in (b"II", b"MM"):
            raise wrong_content(url, head.body, "GeoTIFF")
        self.size = int(size[1])
        self._edition = f"{self.size} {head.headers.get('ETag')}"
        self._held: dict[int, bytes] = {}
        self.error: BaseException | None = None

    def read(self, start: int, stop: int) -> bytes:
        first, last = start // PIECE_BYTES, (min(stop, self.size) - 1) // PIECE_BYTES
        try:
            whole = b"" if self.error else b"".join(map(self._piece, range(first, last + 1)))
        except BaseException as error:
            self.error, whole = error, b""
        return whole[start - first * PIECE_BYTES : stop - first * PIECE_BYTES]

    def _piece(self, number: int) -> bytes:
        span = range(number * PIECE_BYTES, min((number + 1) * PIECE_BYTES, self.size))

        def whole(body: bytes) -> bytes:
            if len(body) != len(span):
                raise wrong_content(self._url, body, "GeoTIFF")
            return body

        if number not in self._held:
            if len(self._held) * PIECE_BYTES >= MOST_BYTES:
                cause = f"the area needs more than {MOST_BYTES >> 20} MB of it"
                raise SourceError(self._url, cause, "Choose a smaller area")
            self._held[number] = self._client.read(
                self._url, whole, span=span, keep=True, edition=self._edition
            )
        return self._held[number]


class _File(io.RawIOBase):
    def __init__(self, pieces: _Pieces) -> None:
        self._pieces, self._at = pieces, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._pieces.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self._pieces.read(self._at, self._at + len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


@contextmanager
def open_remote(client: Client, url: str) -> Iterator[DatasetReader]:
    """Open a remote GeoTIFF. Raises NotFound if there is none, and SourceError for a bad read."""
    pieces = _Pieces(client, url)

    def opener(name: str, mode: str = "rb") -> _File:
        if name != _NAME:
            raise FileNotFoundError(name)
        return _File(pieces)

    try:
        with (
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
            rasterio.open(_NAME, driver="GTiff", opener=opener) as dataset,
        ):
            yield dataset
    except RasterioError:
        raise pieces.error or wrong_content(url, b"", "GeoTIFF") from None
    if pieces.error:
        raise pieces.error
