"""A file's cells before any is known to be a header: their limits, their text and their numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.warning_text import joined

MAX_TABLE_BYTES = 256 * 1024 * 1024  # of a file, and of a workbook once unpacked
MAX_ROWS = 3_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 20_000_000

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none"})
_PLAIN = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][-+]?0?[0-9]{1,2})?")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that are not empty, trimmed, each with its line in the file."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None  # None in a workbook


class CellError(ValueError):
    """A fault in one row of a column. The table adds the file and the place."""

    def __init__(self, row: int, cause: str, remedy: str) -> None:
        super().__init__(row, cause, remedy)
        self.row = row
        self.cause = cause
        self.remedy = remedy


def check_size(path: Path, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a file that has too many rows, columns or cells to be held in memory."""
    for what, count, limit in (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", max(cells, rows * columns), MAX_CELLS),
    ):
        if count > limit:
            remedy = "Divide it, or remove what is not needed"
            raise InputError(path, f"it is over the limit of {limit:,} {what}", remedy)


def plain(text: str) -> str:
    """Make full-width forms, dashes and invisible marks ordinary."""
    if text.isascii():
        return text
    text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def fold(name: str) -> str:
    """Put a name in lower case, with single spaces for its punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(name).casefold()))


def stem(name: str) -> str:
    """Fold a name without whatever stands in brackets, which is usually a unit."""
    return fold(re.sub(r"[(\[][^()\[\]]*[)\]]", " ", plain(name)))


def quoted(text: str) -> str:
    """Quote a cell or name for a message, cut short."""
    line = " ".join(text[:200].split())
    return f'"{line[:57]}..."' if len(line) > 60 else f'"{line}"'


def listed(names: list[str], most: int = 12) -> str:
    """Quote the first few names for a message, and count the rest."""
    return joined([quoted(name) for name in names], most)


def parse_numbers(cells: list[str], *, comma_is_likely: bool = False) -> Floats:
    """Read a column with a decimal point or a decimal comma, as NaN where a cell is empty.

    `comma_is_likely` settles 1,234 where no other cell does. Raises CellError for a cell that is no
    number, or may be two.
    """
    texts = {cell: plain(cell) for cell in dict.fromkeys(cells)}
    marks = _decimal_marks(texts.values()) if any("," in t for t in texts.values()) else {"."}
    if not marks and comma_is_likely:
        marks = {","}
    values = {}
    for cell, text in texts.items():
        if _ONE_GROUP.fullmatch(text) and text[-4] not in marks:
            if marks != {"."}:
                cause = f"{quoted(cell)} may have a decimal mark or a thousands separator"
                remedy = "Write the column's numbers with a decimal point and no separators"
                raise CellError(cells.index(cell), cause, remedy)
            text = text.replace(",", "")
        if (value := _to_float(text)) is None:
            remedy = "Write the number alone, or leave the cell empty if it is missing"
            raise CellError(cells.index(cell), f"{quoted(cell)} is no number", remedy)
        values[cell] = value
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some cell shows to be decimal, as 0,5 does and 1,234 does not."""
    marks = set()
    for text in texts:
        last = max(text.rfind("."), text.rfind(","))
        if last >= 0 and text.count(text[last]) == 1 and not _ONE_GROUP.fullmatch(text):
            marks.add(text[last])
    return marks


def _to_float(text: str) -> float | None:
    pointed = text.replace(",", ".")
    if _PLAIN.fullmatch(pointed):
        return float(pointed)
    if len(text) < 40 and (grouped := _GROUPED.fullmatch(text)):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    return math.nan if text.casefold() in MISSING else None
