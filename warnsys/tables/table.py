"""Named columns of text, read as numbers or times on demand."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from datetime import timezone as fixed_zone
from enum import Enum, auto
from pathlib import Path

from warnsys.arrays import Floats
from warnsys.errors import InputError, suggest
from warnsys.tables.cells import (
    MISSING,
    CellError,
    fold,
    listed,
    parse_numbers,
    plain,
    quoted,
    stem,
)
from warnsys.tables.times import (
    DATE_ORDERS,
    WallTimes,
    looks_like_date,
    parse_wall_times,
    stated_offset_s,
    to_instants_s,
)

_SAMPLE_CELLS = 50
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?( ?(mm|cm|in|%|[)\]]))?", re.IGNORECASE)
_CLOCK = re.compile(r"(午[前後])? ?\d{1,2}(:\d\d|時(?!間)| ?[ap]m$)", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"\b(date|time|datetime|timestamp|year|day|hour|epoch|fecha|hora|datum|zeit|heure)\b"
    r"|日時|日付|時刻|年月日|^[年月日時]$"
)


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()  # a date, a time of day, or both
    WORD = auto()


@dataclass(frozen=True, eq=False)
class Table:
    """A row of units is part of the names, as in "suction (kPa)"."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str | None = None
    repeated: frozenset[str] = frozenset()  # names that several columns have
    titles: list[str] = field(default_factory=list)  # the lines above the header
    notes: list[str] = field(default_factory=list)  # what was left out, as sentences

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that holds a row of data."""
        return self.lines[row]

    def error(self, row: int, name: str, cause: str, remedy: str) -> InputError:
        """An error that points to a cell."""
        return InputError(self.path, cause, remedy, f"line {self.line(row)}, column {quoted(name)}")

    @contextmanager
    def errors_in(self, name: str) -> Iterator[None]:
        """Gives a `CellError` from the column `name` its file and place."""
        try:
            yield
        except CellError as error:
            raise self.error(error.row, name, error.cause, error.remedy) from None

    def find(self, name: str) -> str | None:
        """The one column so called, whatever its case, punctuation and bracketed unit."""
        if name in self.columns:
            return name
        for form in (fold, stem):
            found = [own for own in self.columns if form(own) == fold(name)]
            if len(found) == 1:
                return found[0]
        return None

    def text(self, name: str) -> list[str]:
        if (own := self.find(name)) is None:
            remedy = suggest(name, self.names) or f"Its columns are {listed(self.names)}"
            raise InputError(self.path, f"it has no column {quoted(name)}", remedy)
        if own in self.repeated:
            cause = f"several columns are called {quoted(own)}"
            raise InputError(self.path, cause, "Give each its own name")
        return self.columns[own]

    def kind(self, name: str) -> Kind:
        """What most of a column's cells look like."""
        cells = [cell for cell in self.columns[name] if cell]
        return commonest(map(kind_of, cells[:: len(cells) // _SAMPLE_CELLS + 1]))

    def numbers(self, name: str) -> Floats:
        """NaN where a cell is empty or says NaN, NA or the like."""
        with self.errors_in(name):
            return parse_numbers(self.text(name), comma_is_likely=self.separator == ";")

    def wall_times(self, name: str, date_order: str | None = None) -> WallTimes:
        if date_order not in (None, *DATE_ORDERS):
            cause = f"{quoted(str(date_order))} is no order of day, month and year"
            raise InputError(self.path, cause, "Give --date-order dmy, mdy or ymd")
        with self.errors_in(name):
            return parse_wall_times(self.text(name), date_order)

    def times_s(self, name: str, timezone: tzinfo, date_order: str | None = None) -> Floats:
        """Seconds since 1970, NaN where empty. A zone in a cell or the name beats `timezone`."""
        times = self.wall_times(name, date_order)
        with self.errors_in(name):
            return to_instants_s(times, stated_timezone(self.find(name) or name) or timezone)

    def take(self, rows: Sequence[int]) -> "Table":
        """The table of some rows only."""
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def stated_timezone(name: str) -> tzinfo | None:
    """The zone that a column's name gives, if any."""
    offset_s = stated_offset_s(name)
    return None if offset_s is None else fixed_zone(timedelta(seconds=offset_s))


def kind_of(cell: str) -> Kind:
    text = plain(cell[:100])
    if text.casefold() in MISSING or not text.strip("-/×"):
        return Kind.EMPTY
    if _CLOCK.match(text) or looks_like_date(text):
        return Kind.TIME
    return Kind.NUMBER if _NUMBER.fullmatch(text) else Kind.WORD


def commonest(kinds: Iterable[Kind]) -> Kind:
    """The kind of most cells that are not empty; in a tie, values beat words."""
    counts = Counter(kind for kind in kinds if kind is not Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.WORD), default=Kind.EMPTY)


def names_time(name: str) -> bool:
    return bool(_TIME_NAME.search(stem(name)))
