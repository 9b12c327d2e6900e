"""What the readers of grids return, and what they share: units, times in names, and windows."""

import gzip
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.meshes import Mesh
from warnsys.terrain.rasters.tiles import Raster
from warnsys.times import JAPAN_TIME

GZIP_MARK = b"\x1f\x8b"
MOST_FRAMES = 500_000
MOST_WINDOW_CELLS = 4_000_000

_DEPTH_MM = {
    "kg ?(?:m-2|/ ?m2)": 1.0,
    "mm|millimet(?:er|re)s?": 1.0,
    "cm": 10.0,
    "m|met(?:er|re)s?": 1000.0,
    "in|inch|inches": 25.4,
}
_TIME_S = {"s|sec|seconds?": 1, "min|minutes?": 60, "h|hr|hours?": 3600, "d|days?": 86400}
_NUMBER = r"(\d{1,6}(?:\.\d{1,6})?)? ?"
GIVE_UNIT = 'Set the unit option, such as "mm", "mm/h", "0.1 mm" or "m accumulated"'

_DATE = r"(?<!\d)((?:19|20|21)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?(0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[-_T .]?([01]\d|2[0-4])(?:[-_:h]?([0-5]\d)(?:[-_:]?([0-5]\d))?)?)?"
_ZONE = r"(?:[_ ]?(Z(?![a-z])|z(?![a-z])|UTC|utc|JST|jst)|([+-])([01]\d):?([0-5]\d))?(?!\d)"
_IMERG = r"(\d{8})-S(\d{6})-E(\d{6})"
RENAME = "Put the end of its interval in its name, such as rain_20240701T0310Z.tif"

ReadCells = Callable[[Ints, Ints], Floats]  # the values at rows and columns, NaN where missing


@dataclass(frozen=True)
class GridFile:
    """A file that may hold grids, with what the user says of them."""

    path: Path
    zone: tzinfo = UTC  # of times in its name
    unit: str | None = None  # replaces its own
    variable: str | None = None  # one of several in a NetCDF file
    crs: CRS | None = None  # replaces that of its x and y

    @property
    def is_packed(self) -> bool:
        """Whether its name says that it is packed with gzip."""
        return self.path.suffix.lower() == ".gz"

    @cached_property
    def head(self) -> bytes:
        """Its first bytes, from within gzip if it is so named. Empty if it cannot be read."""
        with suppress(OSError, EOFError, zlib.error):
            if self.path.is_file():
                with (gzip.open if self.is_packed else open)(self.path, "rb") as file:
                    return file.read(8)
        return b""


@dataclass(frozen=True)
class Unit:
    """The millimetres that a value of 1 stands for, as an amount, a rate or a running total."""

    mm: float
    per_s: float | None = None  # of a rate
    accumulated: bool | None = None  # since the start of a run; None if nobody has said

    def mm_over(self, duration_s: float) -> float:
        """Return the rain that a value of 1 means in an interval."""
        return self.mm if self.per_s is None else self.mm * duration_s / self.per_s


@dataclass(frozen=True, eq=False, slots=True)
class Field:
    """One grid as its file gives it: values that are NaN where missing, with their unit.

    It may leave the start of its interval open.
    """

    path: Path
    mesh: Mesh
    read: ReadCells
    unit: Unit
    end_s: float
    start_s: float | None = None
    issued_s: float | None = None
    may_accumulate: bool = False  # its description speaks of accumulation
    from_ecmwf: bool = False  # it is "tp" in metres, as ERA5 and ERA5-Land have it


def choose_unit(path: Path, stated: str | None, given: str | None) -> Unit:
    """Parse the unit that the user has `given`, or else the one that the file has `stated`.

    "accumulated" or "not accumulated" alone says that of the file's own unit.
    """
    if given and (word := given.strip().lower()) in ("accumulated", "not accumulated"):
        own = choose_unit(path, stated, None)
        if own.per_s and word == "accumulated":
            raise InputError(path, f'a rate, "{stated}", cannot be accumulated', GIVE_UNIT)
        return replace(own, accumulated=word == "accumulated")
    text = given or stated
    if not text:
        raise InputError(path, "it does not state the unit of its rain", GIVE_UNIT)
    cleaned = " ".join(re.sub(r"[*^\[\](){}]", "", re.sub(r"\.(?!\d)", " ", text.lower())).split())
    cleaned = cleaned.replace(" per ", "/").removesuffix(" of water equivalent")
    cleaned, accumulated = re.subn(r",? accumulated$", "", cleaned)
    for depth, mm in _DEPTH_MM.items():
        found = re.fullmatch(f"{_NUMBER}(?:{depth})((?:[ /s].*)?)", cleaned)
        if found and (scale := float(found[1] or 1)):
            if not found[2]:
                return Unit(mm * scale, None, bool(accumulated) if given or accumulated else None)
            if (per_s := _per_s(found[2].strip())) and not accumulated:
                return Unit(mm * scale, per_s, False)
    raise InputError(path, f'"{text[:40]}" is no known unit of rain', GIVE_UNIT)


def _per_s(text: str) -> float | None:
    for word, size_s in _TIME_S.items():
        if found := re.fullmatch(f"/ ?{_NUMBER}(?:{word})|(?:{word})-1", text):
            return float(found[1] or 1) * size_s
    return None


def interval_in(name: str, path: Path, zone: tzinfo) -> tuple[float | None, float] | None:
    """Find the start, if it is known, and the end of an interval in a file's or band's name.

    The last time in the name counts, and a bare date is that whole day.
    """
    try:
        if imerg := re.search(_IMERG, name):
            start, end = (datetime.fromisoformat(f"{imerg[1]}T{imerg[i]}Z") for i in (2, 3))
            return start.timestamp(), end.timestamp() + 1
        if not (found := re.findall(_DATE + _CLOCK + _ZONE, name)):
            return None
        year, month, day, hour, minute, second, word, sign, hours, minutes = found[-1]
        if sign:
            zone = timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
        elif word.upper() == "JST":
            zone = JAPAN_TIME
        elif word or name.startswith(("Z__C_RJTD", "MRMS_")):
            zone = UTC
        midnight = datetime(int(year), int(month), int(day), tzinfo=zone)
    except ValueError:
        raise InputError(path, f'"{name}" holds an impossible date', RENAME) from None
    if not hour:
        return midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
    end = midnight + timedelta(hours=int(hour), minutes=int(minute or 0), seconds=int(second or 0))
    if end.utcoffset() != end.replace(fold=1).utcoffset():
        cause = f"{end:%Y-%m-%d %H:%M} is skipped or repeated when the clocks change in {zone}"
        raise InputError(path, cause, "Name the files in UTC, with a Z after the time")
    return None, end.timestamp()


def gather(read: Callable[[slice, slice], Raster], rows: Ints, columns: Ints) -> Floats:
    """Read the values at these cells, from windows that hold just them."""
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) + 1 - top, int(columns.max()) + 1 - left
    if height * width <= MOST_WINDOW_CELLS:
        window = read(slice(top, top + height), slice(left, left + width))
        return window[rows - top, columns - left].astype(np.float64)
    first = rows < top + height // 2 if height > width else columns < left + width // 2
    values = np.empty(rows.size)
    for part in (first, ~first):
        values[part] = gather(read, rows[part], columns[part])
    return values
