"""Named columns of text, read as numbers or times on demand."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from datetime import timezone as fixed_zone
from pathlib import Path

from warnsys.arrays import Floats
from warnsys.errors import InputError, suggest
from warnsys.tables.cells import CellError, fold, listed, quoted, stem
from warnsys.tables.clocks import WallTimes, parse_wall_times, stated_offset_s
from warnsys.tables.dates import DATE_ORDERS
from warnsys.tables.kinds import Kind, commonest, kind_of
from warnsys.tables.numbers import parse_numbers
from warnsys.tables.zones import to_instants_s

_SAMPLE_CELLS = 50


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
    def blaming(self, name: str) -> Iterator[None]:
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
        with self.blaming(name):
            return parse_numbers(self.text(name), comma_is_likely=self.separator == ";")

    def wall_times(self, name: str, date_order: str | None = None) -> WallTimes:
        if date_order not in (None, *DATE_ORDERS):
            cause = f"{quoted(str(date_order))} is no order of day, month and year"
            raise InputError(self.path, cause, "Give --date-order dmy, mdy or ymd")
        with self.blaming(name):
            return parse_wall_times(self.text(name), date_order)

    def times_s(self, name: str, timezone: tzinfo, date_order: str | None = None) -> Floats:
        """Seconds since 1970, NaN where empty. A zone in a cell or the name beats `timezone`."""
        times = self.wall_times(name, date_order)
        with self.blaming(name):
            return to_instants_s(times, stated_zone(self.find(name) or name) or timezone)

    def take(self, rows: Sequence[int]) -> "Table":
        """The table of some rows only."""
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def stated_zone(name: str) -> tzinfo | None:
    """The zone that a column's name gives, if any."""
    offset_s = stated_offset_s(name)
    return None if offset_s is None else fixed_zone(timedelta(seconds=offset_s))
