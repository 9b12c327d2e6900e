"""JMA's GRIB2 with run-length packing (template 5.200), which GDAL and ecCodes cannot read.

Offsets count from 0 at the start of a section.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from affine import Affine

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import Field, GridFile, choose_unit
from warnsys.rain.grids.meshes import MOST_MESH_CELLS, WGS84, EvenMesh, cached_crs

MOST_SECTION_BYTES = 32 * 1024**2
LONGEST_INTERVAL_S = 31 * 86400
# JMA's numbers in the category "moisture": totals of 60, 10 and 5 minutes, and intensities.
_UNITS = {8: "mm", 200: "mm", 202: "mm", 201: "mm/h", 203: "mm/h"}
# Parameter 8 is rain only as an accumulation. With another code it is the nowcast's error.
_TOTAL, _ACCUMULATION = 8, 1
_TEST_STATUSES = (1, 5, 7, 9)  # of code table 1.3
_INTERVAL_TEMPLATES = (8, 50008, 50009, 50011, 50012)
_TIME_UNITS_S = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600, 13: 1}


def read_fields(grib: GridFile) -> Iterator[Field]:
    """Yield a field for each data section of rain, without unpacking its values."""
    path, unit = grib.path, grib.unit
    others: list[str | None] = []
    with opened(path) as file:
        sections: dict[int, bytes] = {}
        for number, offset, length in _sections(file):
            if number != 7:
                sections[number] = file.read(min(length, 1024))
                continue
            if not {1, 3, 4, 5, 6} <= sections.keys():
                raise Fault("a section is missing")
            refuse_test_data(path, sections[1])
            others.append(_other_parameter(sections[4]))
            if others[-1]:
                continue
            mesh = read_mesh(sections[3])
            levels, highest = _levels(sections[5], sections[6])
            start_s, end_s, stated = _product(sections[4], issued_s := read_time_s(sections[1], 12))
            read = partial(_read, path, offset + 5, length - 5, levels, highest, mesh.shape)
            forecast_s = issued_s if end_s > issued_s else None
            yield Field(
                path, mesh, read, choose_unit(path, stated, unit), end_s, start_s, forecast_s
            )
        if others and all(others):
            raise Fault(f"it holds parameter {others[0]}, which is not rain")


def refuse_test_data(path: Path, identification: bytes) -> None:
    """Refuse a message whose first section marks it as a test."""
    if struct.unpack_from(">B", identification, 19)[0] in _TEST_STATUSES:
        cause = "it is marked as test data, so its rain never fell"
        raise InputError(path, cause, "Remove it, and use the operational product")


class Fault(Exception):
    """What is wrong with a file."""


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file, and turn a `Fault` or a short section into an InputError."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None
    except (Fault, struct.error) as error:
        fault = error if isinstance(error, Fault) else "a section is cut short"
        remedy = "Fetch it again. Convert GRIB other than JMA's and MRMS's rain to CF NetCDF"
        raise InputError(path, f"it cannot be used as GRIB2 of rain: {fault}", remedy) from None


def _sections(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The number, offset and length of each section of each message, with the file at its start."""
    size, offset = file.seek(0, 2), 0
    while offset < size:
        file.seek(offset)
        mark, edition, length = struct.unpack(">4s3xBQ", file.read(16))
        if (mark, edition) != (b"GRIB", 2):
            raise Fault(f"there is no message of edition 2 at byte {offset}")
        end, offset = offset + length - 4, offset + 16
        if not offset <= end <= size - 4:
            raise Fault("it is cut short")
        while offset < end:
            file.seek(offset)
            length, number = struct.unpack(">IB", file.read(5))
            if not (5 <= length <= min(end - offset, MOST_SECTION_BYTES) and 1 <= number <= 7):
                raise Fault(f"the section at byte {offset} is broken, or too large")
            file.seek(offset)
            yield number, offset, length
            offset += length
        file.seek(end)
        if file.read(4) != b"7777":
            raise Fault("its end mark is missing")
        offset = end + 4


def _signed(section: bytes, offset: int) -> int:
    """GRIB writes a sign and a magnitude."""
    value: int = struct.unpack_from(">I", section, offset)[0]
    return 2**31 - value if value >= 2**31 else value


def read_time_s(section: bytes, offset: int) -> float:
    """Read the seven bytes of a time in UTC."""
    year, month, day, hour, minute, second = struct.unpack_from(">H5B", section, offset)
    try:
        if 1900 <= year <= 2200:
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        pass
    raise Fault("it holds an impossible date")


def read_mesh(section: bytes) -> EvenMesh:
    """Read the section that defines the grid."""
    template, columns, rows, scanning = struct.unpack_from(">H16xII33xB", section, 12)
    if template != 0 or scanning & 0b0011_1111:
        raise Fault("its grid is not plain rows of latitude and longitude")
    if min(rows, columns) < 1 or rows * columns > MOST_MESH_CELLS:
        raise Fault(f"it has {columns} × {rows} cells, and the limit is {MOST_MESH_CELLS:,}")
    lat, lon, last_lat, last_lon, step_x, step_y = (
        _signed(section, offset) / 1e6 for offset in (46, 50, 55, 59, 63, 67)
    )
    # The stored steps are rounded, by enough to misplace the last row by 120 m.
    step_x = (last_lon - lon) / (columns - 1) if columns > 1 else step_x
    step_y = (last_lat - lat) / (rows - 1) if rows > 1 else step_y
    if not (step_x and step_y and max(abs(lat), abs(last_lat)) <= 90):
        raise Fault("its corners are impossible")
    transform = Affine(step_x, 0, lon - step_x / 2, 0, step_y, lat - step_y / 2)
    return EvenMesh((rows, columns), cached_crs(WGS84), transform)


def _other_parameter(section: bytes) -> str | None:
    """Name what a product holds, unless that is rain."""
    template, category, number = struct.unpack_from(">HBB", section, 7)
    if category != 1 or number not in _UNITS:
        return f"{category}.{number}"
    if number == _TOTAL and template in _INTERVAL_TEMPLATES:
        (code,) = struct.unpack_from(">B", section, 46)
        return None if code == _ACCUMULATION else f"1.{number} with the statistical code {code}"
    return None


def _product(section: bytes, issued_s: float) -> tuple[float, float, str]:
    """The interval and the unit."""
    template, number, time_unit = struct.unpack_from(">HxB6xB", section, 7)
    if template not in _INTERVAL_TEMPLATES or time_unit not in _TIME_UNITS_S:
        raise Fault(f"its product template 4.{template} or its unit of time is unknown")
    start_s = issued_s + _signed(section, 18) * _TIME_UNITS_S[time_unit]
    end_s = read_time_s(section, 34)
    if not 0 < end_s - start_s <= LONGEST_INTERVAL_S:
        raise Fault("its interval is impossible")
    return start_s, end_s, _UNITS[number]


def _levels(section: bytes, bitmap: bytes) -> tuple[Floats, int]:
    """The value of each level, of which level 0 is missing; and the highest level in use."""
    (template,) = struct.unpack_from(">H", section, 9)
    if template != 200:
        raise Fault(f"it is packed by template 5.{template}, and only 5.200 is read")
    bits, highest, count, decimals = struct.unpack_from(">BHHB", section, 11)
    if bits != 8 or highest > min(count, 255) or decimals > 9 or bitmap[5:6] != b"\xff":
        raise Fault("its table of levels is broken, or it has a bit map")
    stored = np.array(struct.unpack_from(f">{highest}H", section, 17), np.float64)
    return np.r_[np.nan, np.where(stored < 2**15, stored / 10**decimals, np.nan)], highest


def _read(
    path: Path,
    offset: int,
    length: int,
    levels: Floats,
    highest: int,
    shape: tuple[int, int],
    rows: Ints,
    columns: Ints,
) -> Floats:
    """Unpack the values at some cells.

    A byte up to `highest` is a level. Those above it are the digits of its run, lowest first.
    """
    with opened(path) as file:
        file.seek(offset)
        data = np.frombuffer(file.read(length), np.uint8)
        is_level = data <= highest
        if not (data.size and is_level[0]):
            raise Fault("its data do not start with a level")
        starts = np.flatnonzero(is_level)
        place = np.arange(data.size) - starts[np.cumsum(is_level) - 1] - 1
        weights = float(255 - highest) ** np.clip(place, 0, 40)
        ends = np.cumsum(
            np.add.reduceat(np.where(is_level, 1, (data - 1.0 - highest) * weights), starts)
        )
        if ends[-1] != shape[0] * shape[1]:
            raise Fault("its runs do not add up to its grid")
    return levels[data[starts[np.searchsorted(ends, rows * shape[1] + columns, side="right")]]]
