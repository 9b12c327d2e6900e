"""The cells of delimited text, at whichever separator it uses, and of Excel workbooks."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import accumulate, islice, pairwise
from pathlib import Path
from typing import Any

from warnsys.errors import InputError, suggest
from warnsys.tables.cells import MAX_TABLE_BYTES, Cells, check_size, fold, listed, quoted
from warnsys.tables.table import Kind, kind_of

# The comma comes last, because it also stands inside the numbers of the other kinds of file.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 200_000
_COMMENTS = ("# ", "##", "```")
_SAMPLE_ROWS = 200
_DAY_BEFORE_EXCEL = datetime.fromisoformat("1899-12-31")


def split_text(path: Path, text: str, separator: str | None = None) -> Cells:
    """Split text into cells at `separator`, or at its tab, semicolon, bar, comma or space."""
    lines = _lines(path, text)
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = separator or (declared[1] if declared else _detect_separator(_sample(lines)))
    if separator == " ":
        check_size(path, cells=sum(1 for _ in re.finditer(r"\S\s", text)))
        lines = [line.strip().replace("\t", " ") for line in lines]
    else:
        check_size(path, cells=text.count(separator))
    return _parse(path, lines, separator)


def split_fixed(path: Path, text: str, widths: list[int]) -> Cells:
    """Split text into cells of so many characters. What lies beyond the last is left out."""
    lines = _lines(path, text)
    check_size(path, rows=len(lines), columns=len(widths))
    spans = list(pairwise(accumulate(widths, initial=0)))
    rows = ([line[start:end].strip() for start, end in spans] for line in lines)
    found = {number: row for number, row in enumerate(rows, start=1) if any(row)}
    return Cells(path, list(found.values()), list(found), " ")


def _lines(path: Path, text: str) -> list[str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    check_size(path, rows=text.count("\n"))
    return text.split("\n")


def read_workbook(path: Path, data: bytes, sheet: str | None) -> Cells:
    """Read an .xlsx file's cells as text, from `sheet` or else from the one that holds data."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                cause = f"it unpacks to more than the limit of {MAX_TABLE_BYTES:,} bytes"
                raise InputError(path, cause, "Save the one sheet as CSV")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            found = list(_rows(path, _choose_sheet(path, book.worksheets, sheet)))
    except InputError:
        raise
    except Exception:  # openpyxl lets the errors of every layer beneath it through
        cause = "it is a zip file, but no readable Excel workbook"
        raise InputError(path, cause, "Unpack it, or save it again as .xlsx or CSV") from None
    width = max((len(row) for _, row in found), default=0)
    check_size(path, rows=len(found), columns=width)
    rows = [row + [""] * (width - len(row)) for _, row in found]
    return Cells(path, rows, [line for line, _ in found])


def _sample(lines: list[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in lines:
        if len(sample) == _SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
            break
        if line.strip() and not line.startswith(_COMMENTS):
            sample.append(re.sub(r'"[^"]*"', "x", line[:10_000]).strip(" "))
            size += len(sample[-1])
    return sample


def _detect_separator(sample: list[str]) -> str:
    """Of those that divide most of the later lines, the first that also divides a header."""
    later = sample[len(sample) // 2 :]
    common = [mark for mark in _SEPARATORS if sum(mark in line for line in later) > len(later) / 2]
    for mark in common or _SEPARATORS:
        for line in sample:
            if mark in line and _is_wordy(line, mark):
                return mark
    if common:
        return common[0]
    words = [line.split() for line in later]
    spaced = sum(len(row) > 1 and kind_of(row[-1]) is Kind.NUMBER for row in words)
    same_width = any(len(line.split()) == len(words[-1]) for line in sample[:1])
    return " " if same_width and spaced > len(later) / 2 else ","


def _is_wordy(line: str, mark: str) -> bool:
    """Whether it may be a header, whose later names can be numbers."""
    first, second = line.split(mark)[:2]
    kinds = {kind_of(piece.strip()) for piece in first.split(",")[:10]}
    return kinds <= {Kind.WORD, Kind.EMPTY} and kind_of(second.strip()) is not Kind.TIME


def _parse(path: Path, lines: list[str], separator: str) -> Cells:
    rows, numbers = [], []
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for raw in reader:
            if reader.line_num > done + 1:
                # A stray quotation mark would swallow rows unseen; strict parsing exposes it.
                spanned = lines[done : reader.line_num]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            row = list(map(str.strip, raw))
            if any(row):
                rows.append(row)
                numbers.append(done + 1)
            done = reader.line_num
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is far too long"
        raise InputError(path, cause, "Close or remove the mark", f"line {done + 1}") from None
    return Cells(path, rows, numbers, separator)


def _choose_sheet(path: Path, sheets: list[Any], wanted: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        named = [sheet for sheet in sheets if sheet.title == wanted]
        if named := named or [sheet for sheet in sheets if fold(sheet.title) == fold(wanted)]:
            return named[0]
        remedy = suggest(wanted, titles) or f"Give --sheet one of {listed(titles)}"
        raise InputError(path, f"it has no sheet {quoted(wanted)}", remedy)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    filled = [sheet for sheet in visible if _holds_data(path, sheet)]
    if len(filled) > 1:
        cause = f"several sheets hold data: {listed([sheet.title for sheet in filled])}"
        raise InputError(path, cause, "Choose one with --sheet")
    return (filled or visible)[0]


def _holds_data(path: Path, sheet: Any) -> bool:
    """Whether it has two rows with values, which a cover sheet or a sheet of notes has not."""
    sample = islice(_rows(path, sheet), _SAMPLE_ROWS)
    return sum(bool({Kind.NUMBER, Kind.TIME} & set(map(kind_of, row))) for _, row in sample) > 1


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # other programs often state them wrongly
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        count += len(cells)
        check_size(path, rows=line, cells=count)
        row = [_to_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def _to_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        if value.year > 1900:
            shows_clock = "h" in cell.number_format.lower()
            return str(value) if shows_clock else str(value).removesuffix(" 00:00:00")
        value -= _DAY_BEFORE_EXCEL  # a time of 24:00 comes as the first day of the calendar
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()
