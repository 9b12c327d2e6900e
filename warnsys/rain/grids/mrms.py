"""NOAA's MRMS GRIB2, packed with gzip or not.

Its header is read here, because GDAL unpacks a whole grid merely to open it. GDAL reads the values.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import GZIP_MARK, Field, GridFile, choose_unit, gather
from warnsys.rain.grids.grib import Fault, opened, read_mesh, read_time_s, refuse_test_data
from warnsys.rain.grids.meshes import EvenMesh
from warnsys.terrain.rasters.opening import open_raster, refuse_beyond
from warnsys.terrain.rasters.tiles import Raster
from warnsys.times import HOUR_S

DISCIPLINE = 209
MOST_CELLS = 100_000_000  # GDAL holds eight bytes for each
_HEADER_BYTES = 4096
_PRECIPITATION, _RATE = 6, 1
# Six products, such as radar alone and the two passes of all sensors, each have these periods.
_PERIODS_S = dict(enumerate([hours * HOUR_S for hours in (1, 3, 6, 12, 24, 48, 72)] * 6, start=2))
_PERIODS_S[45] = 15 * 60


def read_fields(file: GridFile) -> Iterator[Field]:
    """Yield the file's one field, without unpacking its values."""
    path = file.path
    with opened(path):
        sections = _first_sections(path)
        refuse_test_data(path, sections[1])
        mesh, end_s = read_mesh(sections[3]), read_time_s(sections[1], 12)
        category, number = struct.unpack_from(">BB", sections[4], 9)
        if category != _PRECIPITATION or number not in (_RATE, *_PERIODS_S):
            cause = f"it holds MRMS's parameter {category}.{number}, which is not rain"
            raise InputError(path, cause, "Give a QPE product, or PrecipRate")
    refuse_beyond(path, mesh.shape[0] * mesh.shape[1], MOST_CELLS, "cells", "Give one region")
    start_s = None if number == _RATE else end_s - _PERIODS_S[number]
    unit = choose_unit(path, "mm/h" if number == _RATE else "mm", file.unit)
    yield Field(path, mesh, partial(_read, path, mesh), unit, end_s, start_s)


def _first_sections(path: Path) -> dict[int, bytes]:
    """The sections before the values, of a file that is whole and holds one message."""
    with path.open("rb") as file:
        head, size = file.read(_HEADER_BYTES), file.seek(0, 2)
        if head.startswith(GZIP_MARK):
            file.seek(-4, 2)  # gzip ends with the size of what it holds
            size = int.from_bytes(file.read(4), "little")
            try:
                with gzip.open(path) as unpacked:
                    head = unpacked.read(_HEADER_BYTES)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                raise Fault("it is cut short, or its packing is broken") from None
    if struct.unpack_from(">Q", head, 8)[0] != size:
        raise Fault("it is cut short, or holds several messages")
    sections, offset = {}, 16
    while 5 not in sections:
        length, number = struct.unpack_from(">IB", head, offset)
        sections[number], offset = head[offset : offset + length], offset + max(length, 5)
    if not {1, 3, 4} <= sections.keys():
        raise Fault("a section is missing")
    if not sections[3][6:10] == sections[5][5:9] == _cell_count(sections[3]):
        raise Fault("its values do not fill its grid")
    return sections


def _cell_count(grid: bytes) -> bytes:
    rows, columns = read_mesh(grid).shape
    return struct.pack(">I", rows * columns)


def _read(path: Path, mesh: EvenMesh, rows: Ints, columns: Ints) -> Floats:
    with open_raster(path) as dataset:
        if dataset.shape != mesh.shape:
            raise InputError(path, "it changed while it was being read", "Try again")

        def read(down: slice, across: slice) -> Raster:
            return np.asarray(dataset.read(1, window=Window.from_slices(down, across)))

        # GDAL turns every grid so that north is up.
        return gather(read, rows if mesh.transform.e < 0 else mesh.shape[0] - 1 - rows, columns)
