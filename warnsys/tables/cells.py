"""A file's cells before any is known to be a header, and the limits on them."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from warnsys.errors import InputError

MAX_TABLE_BYTES = 256 * 1024 * 1024  # of a file, and of a workbook once unpacked
MAX_ROWS = 3_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 20_000_000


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
    for what, count, limit in (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", max(cells, rows * columns), MAX_CELLS),
    ):
        if count > limit:
            remedy = "Divide it, or remove what is not needed"
            raise InputError(path, f"it is over the limit of {limit:,} {what}", remedy)


def plain(text: str) -> str:
    """Text with full-width forms, dashes and invisible marks made ordinary."""
    if text.isascii():
        return text
    text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def fold(name: str) -> str:
    """A name in lower case, with single spaces for its punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(name).casefold()))


def stem(name: str) -> str:
    """A folded name without whatever stands in brackets, which is usually a unit."""
    return fold(re.sub(r"[(\[][^()\[\]]*[)\]]", " ", plain(name)))


def quoted(text: str) -> str:
    """A cell or name for a message, cut short."""
    line = " ".join(text[:200].split())
    return f'"{line[:57]}..."' if len(line) > 60 else f'"{line}"'


def listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
