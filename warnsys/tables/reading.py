"""A file made into a table."""

import re
from collections import Counter
from pathlib import Path

from warnsys.errors import InputError
from warnsys.tables.cells import MAX_TABLE_BYTES, Cells, check_size, quoted, stem
from warnsys.tables.delimited import split_text
from warnsys.tables.header import Header, find_header
from warnsys.tables.kinds import Kind, kind_of
from warnsys.tables.table import Table
from warnsys.tables.workbook import read_workbook
from warnsys.text import decode_text, read_bytes

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|totale|sum|summe|suma|gesamt|mean|average)|[合総小]?計|平均|最大"
)
_LONGEST_NAME = 300


def read_table(path: Path, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    """The table in a CSV file or an Excel workbook, without its titles and totals."""
    content = read_content(path, encoding, sheet)
    return to_table(content if isinstance(content, Cells) else split_text(path, content))


def read_content(path: Path, encoding: str | None, sheet: str | None) -> Cells | str:
    """The cells of a workbook, or the text of any other file."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_OLD_EXCEL):
        cause = "it is an old (.xls) or password-protected workbook"
        raise InputError(path, cause, "Save it as .xlsx with no password, or as CSV")
    if data.startswith(_ZIP):
        return read_workbook(path, data, sheet)
    if sheet is not None:
        raise InputError(path, "it is no workbook, so it has no sheets", "Leave out --sheet")
    return decode_text(path, data, encoding)


def to_table(cells: Cells) -> Table:
    if not cells.rows:
        raise InputError(cells.path, "it is empty", "Give a header and at least one row of data")
    header = find_header(cells)
    kept, notes = _data_rows(cells, header)
    width = len(header.names) or max(map(len, cells.rows))
    for index in kept:
        if any(cells.rows[index][width:]):
            raise InputError(
                cells.path,
                f"the row has more cells than the header's {width}",
                "Name every column, and put quotes round a cell that holds the separator, "
                "such as a number with a decimal comma",
                f"line {cells.lines[index]}",
            )
    table = build_table(cells, header.names or [""] * width, kept)
    table.titles.extend(" ".join(row).strip() for row in cells.rows[: header.row])
    table.notes.extend(notes)
    return table


def build_table(cells: Cells, names: list[str], indices: list[int]) -> Table:
    """The table of some rows under given names. Cells beyond the names are left out."""
    if not indices:
        raise InputError(cells.path, "it has no rows of data", "Add them below the header")
    check_size(cells.path, rows=len(indices), columns=len(names))
    rows = [cells.rows[index] for index in indices]
    seen: Counter[str] = Counter()
    named = {}
    for at, heading in enumerate(names):
        column = [row[at] if at < len(row) else "" for row in rows]
        if heading or any(column):
            name = heading[:_LONGEST_NAME] or f"column {at + 1}"
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name} #{at + 1}"] = column
    lines = [cells.lines[index] for index in indices]
    repeated = frozenset(name for name, count in seen.items() if count > 1)
    return Table(cells.path, named, lines, cells.separator, repeated)


def _data_rows(cells: Cells, header: Header) -> tuple[list[int], list[str]]:
    """The rows that are not comments, totals, footnotes or the header over again."""
    rows = cells.rows
    heading = rows[: header.first_data_row]
    starts = {row[0] for row in heading}
    kept = [
        index
        for index, row in enumerate(rows[len(heading) :], start=len(heading))
        if not (row[0].startswith("# ") or (row[0] in starts and row in heading))
    ]
    notes: list[str] = []
    while kept and (label := _footer_label(rows[kept[-1]], header.kinds)):
        notes.insert(0, f"Line {cells.lines[kept.pop()]} ({quoted(label)}) is not read as data.")
    return kept, notes


def _footer_label(row: list[str], kinds: list[Kind]) -> str | None:
    filled = [(cell, kind) for cell, kind in zip(row, kinds, strict=False) if cell]
    if not filled:
        return None
    words = [cell for cell, _ in filled if kind_of(cell) is Kind.WORD]
    if any(kind_of(cell) is Kind.TIME for cell, _ in filled) or not words:
        return None
    if _SUMMARY.fullmatch(stem(words[0])):
        return words[0]
    alone = len(filled) == 1 and (len(kinds) > 1 or words[0] == "```")
    # In a column of labels, a short one is data whose values were left empty.
    is_label = filled[0][1] is Kind.WORD and 0 < len(stem(words[0]).split()) < 4
    return words[0] if alone and (not is_label or ":" in words[0]) else None
