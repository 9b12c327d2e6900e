"""Recorded rain, and the entries by which a format of rain file is recognised and read.

Tables are listed in `files.formats.READERS`, and grids in `grids.reading.READERS`. A new format is
one more entry there.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.steps import FULL_COVERAGE, Intervals, cut_into_steps

File = TypeVar("File")
Rain = TypeVar("Rain")


@dataclass(frozen=True, eq=False)
class RainSeries:
    """Amounts over sorted intervals that do not overlap, in seconds since 1970.

    Time that no interval covers is missing, and so is an amount of NaN.
    """

    start_s: Floats
    end_s: Floats
    mm: Floats
    step_s: float | None = None  # the usual length of an interval
    flags: dict[str, int] = field(default_factory=dict)  # how many values were marked, by mark


@dataclass(frozen=True, eq=False)
class Temperatures:
    """The air's temperature over sorted intervals that do not overlap. Other time is missing."""

    start_s: Floats
    end_s: Floats
    celsius: Floats

    def means_c(self, start_s: float, step_s: float, n_steps: int) -> Floats:
        """Return each step's mean, or NaN if part of it is missing."""
        used = (self.end_s > start_s) & (self.start_s < start_s + n_steps * step_s)
        from_s, until_s = self.start_s[used], self.end_s[used]
        sums = self.celsius[used] * (until_s - from_s) / step_s
        rows = Intervals(np.zeros(sums.size, np.int64), from_s, until_s, sums, np.isnan(sums))
        table = cut_into_steps(rows, 1, start_s, step_s, n_steps)
        # Rounding keeps a reading that lies on a threshold from crossing it.
        return np.where(table.coverage >= FULL_COVERAGE, table.mm.round(9), np.nan)[:, 0]


@dataclass(frozen=True, eq=False)
class RainRecord:
    """A file's rain, by gauge id or column name."""

    series: dict[str, RainSeries]
    notes: list[str] = field(default_factory=list)  # what was assumed or mended, as sentences
    format: str = "table"
    air: Temperatures | None = None

    @property
    def start_s(self) -> float:
        """The earliest start of any series."""
        return min(float(one.start_s[0]) for one in self.series.values() if one.mm.size)

    @property
    def end_s(self) -> float:
        """The latest end of any series."""
        return max(float(one.end_s[-1]) for one in self.series.values() if one.mm.size)


@dataclass(frozen=True)
class Reader(Generic[File, Rain]):
    """One format: its name, a cheap test of its signature, and the function that reads it.

    `read` returns the data, their quality and their units together. It is given only files that
    `matches` accepts, and raises InputError for one that it cannot use after all.
    """

    name: str
    matches: Callable[[File], bool]
    read: Callable[[File], Rain]


def find_reader(readers: Iterable[Reader[File, Rain]], file: File) -> Reader[File, Rain] | None:
    """Return the first reader whose signature the file has, or None."""
    return next((reader for reader in readers if reader.matches(file)), None)
