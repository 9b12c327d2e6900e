"""Users' text in the CSV files that we write."""

import csv
from itertools import dropwhile
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def safe_cell(text: str) -> str:
    """Escape text that a spreadsheet would run as a formula. Quoting is left to `csv_writer`."""
    first_seen = next(dropwhile(lambda char: char.isspace() or not char.isprintable(), text), "")
    risky = text.startswith(("\t", "\r", "\n")) or first_seen in _FORMULA_STARTS
    return f"'{text}" if risky else text


def csv_writer(file: TextIO) -> Any:
    """Make a `csv.writer` whose rows end in a line feed, and that no text can make split a row."""
    # It quotes only the line ends that it writes itself, so it is told to write both.
    return csv.writer(_LineFeeds(file), lineterminator="\r\n")


class _LineFeeds:
    """Passes on rows, each of which comes in one piece, with a line feed alone at their end."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, row: str) -> int:
        return self._file.write(row.removesuffix("\r\n") + "\n")
