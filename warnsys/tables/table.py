"""Named columns of text, read as numbers or times on demand."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError, suggest
from warnsys.times import parse_time_s


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: list[str]
    columns: list[list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that holds a row of data."""
        return self.lines[row]

    def error(self, row: int, name: str, cause: str, remedy: str) -> InputError:
        """An error that points to a cell."""
        return InputError(self.path, cause, remedy, f'line {self.line(row)}, column "{name}"')

    def text(self, name: str) -> list[str]:
        if name not in self.names:
            remedy = suggest(name, self.names) or f"Its columns are {', '.join(self.names)}"
            raise InputError(self.path, f'it has no column "{name}"', remedy)
        return self.columns[self.names.index(name)]

    def numbers(self, name: str) -> Floats:
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name)):
            try:
                values[row] = float(cell or "nan")
            except ValueError:
                raise self.error(row, name, f'"{cell}" is no number', "Mend it") from None
        return values

    def times_s(self, name: str, timezone: tzinfo, date_order: str | None = None) -> Floats:
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name)):
            try:
                values[row] = parse_time_s(cell, timezone)
            except ValueError:
                raise self.error(row, name, f'"{cell}" is no time', "Mend it") from None
        return values
