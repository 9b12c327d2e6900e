"""A column of numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

import numpy as np

from warnsys.arrays import Floats
from warnsys.tables.cells import CellError, plain, quoted

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none"})
_PLAIN = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][-+]?0?[0-9]{1,2})?")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")


def parse_numbers(cells: list[str], *, comma_is_likely: bool = False) -> Floats:
    """NaN for an empty cell. `comma_is_likely` settles 1,234 where no other cell does."""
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
