"""Named columns of text, told apart by what they look like and read as numbers or times."""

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
from warnsys.warning_text import Translated

_SAMPLE_CELLS = 50
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?( ?(mm|cm|in|%|[)\]]))?", re.IGNORECASE)
_CLOCK = re.compile(r"(午[前後])? ?\d{1,2}(:\d\d|時(?!間)| ?[ap]m$)", re.IGNORECASE)
_ONLY_CLOCK = re.compile(r"(午[前後])? ?\d{1,2}(:\d\d|時| ?[ap]m$)", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"\b(date|time|datetime|timestamp|year|day|hour|epoch|fecha|hora|datum|zeit|heure)\b"
    r"|日時|日付|時刻|年月日|^[年月日時]$"
)


class Kind(Enum):
    """What a cell looks like, judged cheaply and without parsing it."""

    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()  # a date, a time of day, or both
    WORD = auto()


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text. A row of units is part of the names, as in "suction (kPa)"."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str | None = None
    repeated: frozenset[str] = frozenset()  # names that several columns have
    titles: list[str] = field(default_factory=list)  # the lines above the header
    notes: list[Translated] = field(default_factory=list)  # what was left out, as sentences

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        """The columns' headings, from left to right."""
        return list(self.columns)

    def line(self, row: int) -> int:
        """Return the line of the file, counted from 1, that holds a row of data."""
        return self.lines[row]

    def error(self, row: int, name: str, cause: str, remedy: str) -> InputError:
        """Make an error that points to a cell by its line and column."""
        return InputError(self.path, cause, remedy, f"line {self.line(row)}, column {quoted(name)}")

    @contextmanager
    def errors_in(self, name: str) -> Iterator[None]:
        """Turn a `CellError` from the column `name` into an InputError with its file and place."""
        try:
            yield
        except CellError as error:
            raise self.error(error.row, name, error.cause, error.remedy) from None

    def find(self, name: str) -> str | None:
        """Find the one column so called, whatever its case, punctuation and bracketed unit."""
        if name in self.columns:
            return name
        for form in (fold, stem):
            found = [own for own in self.columns if form(own) == fold(name)]
            if len(found) == 1:
                return found[0]
        return None

    def text(self, name: str) -> list[str]:
        """Return a column's cells. Raises InputError if no column, or several, have the name."""
        if (own := self.find(name)) is None:
            remedy = suggest(name, self.names) or f"Its columns are {listed(self.names)}"
            raise InputError(self.path, f"it has no column {quoted(name)}", remedy)
        if own in self.repeated:
            cause = f"several columns are called {quoted(own)}"
            raise InputError(self.path, cause, "Give each its own name")
        return self.columns[own]

    def kind(self, name: str) -> Kind:
        """Tell what most of a column's cells look like, from a sample of them."""
        cells = [cell for cell in self.columns[name] if cell]
        return commonest(map(kind_of, cells[:: len(cells) // _SAMPLE_CELLS + 1]))

    def numbers(self, name: str) -> Floats:
        """Read a column as numbers, with NaN where a cell is empty or says NaN, NA or the like."""
        with self.errors_in(name):
            return parse_numbers(self.text(name), comma_is_likely=self.separator == ";")

    def wall_times(self, name: str, date_order: str | None = None) -> WallTimes:
        """Read a column as a clock showed it. `date_order` settles dates such as 01/02/2024."""
        if date_order not in (None, *DATE_ORDERS):
            cause = f"{quoted(str(date_order))} is no order of day, month and year"
            raise InputError(self.path, cause, "Give --date-order dmy, mdy or ymd")
        with self.errors_in(name):
            return parse_wall_times(self.text(name), date_order)

    def times_s(self, name: str, timezone: tzinfo, date_order: str | None = None) -> Floats:
        """Read a column as seconds since 1970, with NaN where it is empty.

        A time zone in a cell or in the column's name beats `timezone`.
        """
        times = self.wall_times(name, date_order)
        with self.errors_in(name):
            return to_instants_s(times, stated_timezone(self.find(name) or name) or timezone)

    def take(self, rows: Sequence[int]) -> "Table":
        """Make a table of some rows only, which keep their line numbers."""
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def with_time_column(table: Table) -> tuple[Table, str]:
    """Return the table and the name of its column of times, joined from date and clock if apart."""
    timed = [name for name in table.names if table.kind(name) is Kind.TIME]
    clocks = [n for n in timed if _ONLY_CLOCK.match(next(filter(None, table.columns[n])))]
    dates = [name for name in timed if name not in clocks]
    dates = dates or [name for name in table.names if names_time(name) and name not in clocks]
    if len(dates) > 1:
        dates = [name for name in dates if stem(name) in ("time", "date", "timestamp")] or dates
    if len(dates) != 1:
        how_many = "several columns" if dates else "no column"
        cause = f"it has {how_many} of dates among {listed(dates or table.names)}"
        raise InputError(table.path, cause, 'Give one column called "time", as 2026-07-14 03:20')
    name = dates[0]
    if len(clocks) == 1:
        pairs = zip(table.columns[name], table.columns[clocks[0]], strict=True)
        joined = [f"{day.removesuffix(' 00:00:00')} {clock}".strip() for day, clock in pairs]
        name = clocks[0]  # which is the one that may state a zone
        table = replace(table, columns=table.columns | {name: joined})
    return table, name


def stated_timezone(name: str) -> tzinfo | None:
    """Return the time zone that a column's name gives, if any."""
    offset_s = stated_offset_s(name)
    return None if offset_s is None else fixed_zone(timedelta(seconds=offset_s))


def kind_of(cell: str) -> Kind:
    """Tell what a cell looks like. A mark for a missing value counts as empty."""
    text = plain(cell[:100])
    if text.casefold() in MISSING or not text.strip("-/×"):
        return Kind.EMPTY
    if _CLOCK.match(text) or looks_like_date(text):
        return Kind.TIME
    return Kind.NUMBER if _NUMBER.fullmatch(text) else Kind.WORD


def commonest(kinds: Iterable[Kind]) -> Kind:
    """Find the kind of most cells that are not empty; in a tie, values beat words."""
    counts = Counter(kind for kind in kinds if kind is not Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.WORD), default=Kind.EMPTY)


def names_time(name: str) -> bool:
    """Tell whether a heading has a word for a date or a time."""
    return bool(_TIME_NAME.search(stem(name)))
