"""What a user, or a service's entry, says of a rain file that does not say it itself."""

import re
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any

from warnsys.errors import InputError, suggest
from warnsys.tables import Table
from warnsys.tables.cells import listed, plain, quoted
from warnsys.times import DAY_S, HOUR_S

LARGEST_TIP_MM = 25.4
_CHOICES = {"stamp": ("start", "end"), "running_total": ("yes", "daily", "no")}
_WIDTH = re.compile(r"(?:([^:]*):)? *([1-9][0-9]{0,3}) *")


@dataclass(frozen=True)
class RainOptions:
    """The options of `warnsys rain --help`, under the names of their flags."""

    unit: str | None = None
    column: str | None = None
    date_order: str | None = None
    interval_s: float | None = None
    encoding: str | None = None
    sheet: str | None = None
    tip_mm: float | None = None
    time_column: str | None = None
    file_timezone: str | None = None
    stamp: str | None = None
    day_ends: str | None = None
    running_total: str | None = None
    missing: str | None = None
    trace: str | None = None
    blank_is_dry: bool = False
    dry_gaps_s: float | None = None
    where: tuple[str, ...] = ()
    quality: str | None = None
    widths: str | None = None
    formats: str | None = None
    grid_crs: str | None = None
    unattended: bool = False  # nobody can be asked, so a likely running total gets only a note

    def __post_init__(self) -> None:
        if self.interval_s is not None and not self.interval_s >= 1:
            raise InputError(None, "the interval is under a second", "Use 1s or more", "--interval")
        if self.tip_mm is not None and not 0 < self.tip_mm <= LARGEST_TIP_MM:
            remedy = f"Give a value above 0 and up to {LARGEST_TIP_MM}, such as 0.2 or 0.254"
            raise InputError(None, f"no bucket tips at {self.tip_mm:g} mm", remedy, "--tip-mm")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                cause, remedy = f"{quoted(value)} is no choice", f"Give {' or '.join(choices)}"
                raise InputError(None, cause, remedy, f"--{name.replace('_', '-')}")
        self.day_end_s()
        self.fixed_widths()
        for text in self.where:
            RowTest.parse(text, "--where")
        if self.quality is not None:
            RowTest.parse(self.quality, "--quality")

    def day_end_s(self) -> float | None:
        """Return `day_ends` as seconds after midnight, up to a whole day."""
        if self.day_ends is None:
            return None
        found = re.fullmatch(r"([0-9]{1,2})(?::([0-5][0-9]))?", self.day_ends.strip())
        if not found or (seconds := int(found[1]) * HOUR_S + int(found[2] or 0) * 60) > DAY_S:
            cause = f"{quoted(self.day_ends)} is no time of day"
            raise InputError(None, cause, "Write it as 09:00", "--day-ends")
        return seconds or DAY_S

    def fixed_widths(self) -> list[tuple[str, int]]:
        """Return each column of `widths` as its name, which may be empty, and its width."""
        columns = []
        for part in [] if self.widths is None else self.widths.split(","):
            if not (found := _WIDTH.fullmatch(part)):
                remedy = "Write 8,3,5 or, if the file has no header, date:8,hour:3,rain:5"
                raise InputError(None, f"{quoted(part)} is no width", remedy, "--widths")
            columns.append(((found[1] or "").strip(), int(found[2])))
        return columns

    def over(self, defaults: "RainOptions") -> "RainOptions":
        """Fill what is not given from `defaults`. The filters and missing codes of both apply."""
        own: dict[str, Any] = {f.name: v for f in fields(self) if (v := getattr(self, f.name))}
        own["where"] = (*defaults.where, *self.where)
        own["missing"] = ",".join(filter(None, (defaults.missing, self.missing))) or None
        return replace(defaults, **own)


@dataclass(frozen=True)
class RowTest:
    """A test of one column, written as `NAME=A,B` or `NAME!=A,B`."""

    column: str
    codes: tuple[str, ...]
    negated: bool

    @classmethod
    def parse(cls, text: str, flag: str) -> "RowTest":
        """Read a test, or refuse it under the name `flag`."""
        column, equals, codes = text.partition("=")
        if not (equals and column.strip("! ")):
            remedy = "Write COLUMN=VALUE or COLUMN!=VALUE, with commas between several values"
            raise InputError(None, f"{quoted(text)} is no test of a column", remedy, flag)
        return cls(column.removesuffix("!").strip(), split_codes(codes), column.endswith("!"))

    def applies_to(self, table: Table) -> bool:
        """Tell whether the table has the column."""
        return bool(columns_like(table, self.column))

    def passes(self, table: Table) -> list[bool]:
        """Test each row. Raises InputError if there is no such column."""
        cells = table.columns[column_like(table, self.column)]
        verdicts = {cell: is_code(cell, self.codes) != self.negated for cell in set(cells)}
        return [verdicts[cell] for cell in cells]


def split_codes(text: str | None) -> tuple[str, ...]:
    """Split a list at its commas. An empty item stands for an empty cell."""
    return () if text is None else tuple(code.strip() for code in text.split(","))


def is_code(cell: str, codes: tuple[str, ...]) -> bool:
    """Tell whether a cell is one of some codes, as a number or by `is_like`."""
    number = _number(cell)
    return any(is_like(cell, code) or number == _number(code) for code in codes)


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return float("nan")


def comparable(text: str) -> str:
    """Take from a text the differences of case, and of spaces from underscores."""
    return plain(text).casefold().replace("_", " ")


def is_like(text: str, pattern: str) -> bool:
    """Match whatever the case. `*` is any text, `?` any character, and `|` parts alternatives."""
    text, pattern = comparable(text), comparable(pattern).replace("[", "[[]")
    # Asterisks alone are a mark that many services use, and would match all.
    return any(
        fnmatchcase(text, one) if one.strip("*") else text == one for one in pattern.split("|")
    )


def columns_like(table: Table, pattern: str) -> list[str]:
    """List the columns that a name or pattern means. Of alternatives, the first found counts."""
    for one in pattern.split("|"):
        if found := [name for name in table.names if is_like(name, one)]:
            return found
    return list(filter(None, [table.find(pattern)]))


def column_like(table: Table, pattern: str) -> str:
    """Find the first column that a name or pattern means, or raise InputError."""
    if found := columns_like(table, pattern):
        return found[0]
    remedy = suggest(pattern, table.names) or f"Its columns are {listed(table.names)}"
    raise InputError(table.path, f"it has no column {quoted(pattern)}", remedy)
