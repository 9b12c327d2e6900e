"""A file made into a table, with its header told from the titles above it and the data below."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from warnsys.errors import InputError
from warnsys.tables.cells import MAX_TABLE_BYTES, Cells, check_size, plain, quoted, stem
from warnsys.tables.formats import read_workbook, split_text
from warnsys.tables.table import Kind, Table, commonest, kind_of, names_time
from warnsys.text import decode_text, read_bytes
from warnsys.warning_text import Translated, warning

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|totale|sum|summe|suma|gesamt|mean|average)|[合総小]?計|平均|最大"
)
_LONGEST_NAME = 300
_SAMPLE_ROWS = 400
_SAMPLE_COLUMNS = 40
_HEADER_ROWS = 4
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%°]|[ymdhs]{2,4}[-/:.][-/:.ymdhs ]+|(utc|gmt|jst)[-+\d:]*|local"
    r"|(0\.\d+ ?)?([mck]?m|in|inch(es)?|ft|[mk]?g|ml|cc|l|s|sec|min|h|hr|d|days?|[hkm]?pa|k?n"
    r"|m?bar|psi|tips|deg(rees)?|°[cf]|v|vol ?%|cm ?h2o)(\^?[23])?(/[\w^]+)?",
    re.IGNORECASE,
)
_VALUES = (Kind.NUMBER, Kind.TIME)


@dataclass(frozen=True, eq=False)
class TableFile:
    """An opened CSV file or workbook, in which no header has yet been looked for."""

    path: Path
    content: Cells | str  # the cells of a workbook, or the text of any other file

    @property
    def text(self) -> str:
        """The decoded text, which is empty for a workbook."""
        return self.content if isinstance(self.content, str) else ""

    @cached_property
    def cells(self) -> Cells:
        """The rows of cells. Text is split only when they are first asked for."""
        return self.content if isinstance(self.content, Cells) else split_text(self.path, self.text)


@dataclass(frozen=True)
class _Header:
    names: list[str]  # empty if the file has no header
    row: int  # titles lie above it
    first_data_row: int
    kinds: list[Kind]  # of the first columns


def read_table(path: Path, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    """Read the table in a CSV file or an Excel workbook, without its titles and totals."""
    return to_table(open_table(path, encoding, sheet).cells)


def open_table(path: Path, encoding: str | None, sheet: str | None) -> TableFile:
    """Read a file as a workbook or as text, whichever its first bytes show it to be."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_OLD_EXCEL):
        cause = "it is an old (.xls) or password-protected workbook"
        raise InputError(path, cause, "Save it as .xlsx with no password, or as CSV")
    if data.startswith(_ZIP):
        return TableFile(path, read_workbook(path, data, sheet))
    if sheet is not None:
        raise InputError(path, "it is no workbook, so it has no sheets", "Leave out --sheet")
    return TableFile(path, decode_text(path, data, encoding))


def to_table(cells: Cells, header_row: int | None = None) -> Table:
    """Find the header, unless its row is given, and make a table of the rows of data below it."""
    if not cells.rows:
        raise InputError(cells.path, "it is empty", "Give a header and at least one row of data")
    header = _find_header(cells) if header_row is None else _header_at(cells, header_row)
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
    """Make a table of some rows under given names. Cells beyond the names are left out."""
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


def _data_rows(cells: Cells, header: _Header) -> tuple[list[int], list[Translated]]:
    """The rows that are not comments, totals, footnotes or the header over again."""
    rows = cells.rows
    heading = rows[: header.first_data_row]
    starts = {row[0] for row in heading}
    kept = [
        index
        for index, row in enumerate(rows[len(heading) :], start=len(heading))
        if not (row[0].startswith("# ") or (row[0] in starts and row in heading))
    ]
    notes: list[Translated] = []
    while kept and (label := _footer_label(rows[kept[-1]], header.kinds)):
        notes.insert(0, warning("footer", line=cells.lines[kept.pop()], label=quoted(label)))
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


def _kinds(rows: list[list[str]]) -> tuple[list[list[Kind]], list[Kind]]:
    """The kind of each cell, and that of each column if any row has values."""
    kinds = [[kind_of(cell) for cell in row[:_SAMPLE_COLUMNS]] for row in rows]
    width = max(map(len, kinds), default=0)
    kinds = [row + [Kind.EMPTY] * (width - len(row)) for row in kinds]
    valued = [row for row in kinds if any(kind in _VALUES for kind in row)]
    return kinds, [commonest(column) for column in zip(*valued[len(valued) // 2 :], strict=True)]


def _header_at(cells: Cells, row: int) -> _Header:
    """Take a row as the header, and pass over any units or rules below it."""
    kinds, body = _kinds(cells.rows[row + 1 :][:_SAMPLE_ROWS])
    valued = (at for at, below in enumerate(kinds[:_HEADER_ROWS]) if set(below) & set(_VALUES))
    return _Header(cells.rows[row], row, row + 1 + next(valued, 0), body)


def _find_header(cells: Cells) -> _Header:
    rows = cells.rows[:_SAMPLE_ROWS]
    kinds, body = _kinds(rows)
    first = _first_data_row(rows, kinds, body) if body else 0
    if first == 0:
        # With no times to say otherwise, a first row that has words is the header.
        if Kind.TIME in kinds[0] or Kind.WORD not in kinds[0]:
            return _Header([], 0, 0, body)
        return _Header(rows[0], 0, 1, body)
    near = range(max(first - _HEADER_ROWS, 0), first)
    main = max(near, key=lambda index: (_merit(rows[index], kinds[index], body), index))
    below = main + 1
    while below < first and _continues_header(rows[below], kinds[below], body):
        below += 1
    adjoins = main > 0 and cells.lines[main - 1] == cells.lines[main] - 1
    names = _join(rows[main], rows[main - 1] if adjoins else [], rows[main + 1 : below])
    return _Header(names, main, below, body)


def _first_data_row(rows: list[list[str]], kinds: list[list[Kind]], body: list[Kind]) -> int:
    typed = [column for column, kind in enumerate(body) if kind in _VALUES]
    dated = [column for column in typed if body[column] is Kind.TIME]
    enough = min(3, sum(kind is not Kind.EMPTY for kind in body))

    def begins_data(index: int) -> bool:
        row = kinds[index]
        if any(row[column] not in (body[column], Kind.EMPTY) for column in typed):
            return False
        if dated and row[dated[0]] is Kind.TIME and sum(map(bool, rows[index])) > 1:
            return True
        # A narrow row such as "Latitude, 35.2" above a wider table is none of its data.
        return not dated and resembles_data(index) and sum(map(bool, rows[index])) >= enough

    def resembles_data(index: int) -> bool:
        return any(kinds[index][column] is body[column] for column in dated or typed)

    indices = range(len(rows))
    first = next(filter(begins_data, indices), None)
    if first is None:
        return next(filter(resembles_data, indices), 0)
    while first > 1 and resembles_data(first - 1):  # rows with a bad cell are data all the same
        first -= 1
    return first


def _continues_header(row: list[str], kinds: list[Kind], body: list[Kind]) -> bool:
    """Whether it has words or rules where values belong, and no values."""
    over_values = any(cell and kind in _VALUES for cell, kind in zip(row, body, strict=False))
    return over_values and not any(kind in _VALUES for kind in kinds)


def _merit(row: list[str], kinds: list[Kind], body: list[Kind]) -> tuple[bool, bool, int]:
    """How much a row looks like the names of the columns."""
    over_data = [
        (cell, kind, below)
        for cell, kind, below in zip(row, kinds, body, strict=False)
        if cell and below is not Kind.EMPTY
    ]
    wide = len(over_data) > 1
    timed = any(below is Kind.TIME and names_time(cell) for cell, _, below in over_data)
    words = sum(kind is Kind.WORD for _, kind, _ in over_data)
    return wide and timed, not _are_units(row), words


def _are_units(row: list[str]) -> bool:
    filled = [plain(cell[:100]) for cell in row if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2


def _join(names: list[str], above: list[str], below: list[list[str]]) -> list[str]:
    """Names with their units from below and, if they repeat, their groups from above."""
    names = [" ".join(name.split()) for name in names]
    names[0] = names[0].removeprefix("# ")
    repeated = {name for name, count in Counter(names).items() if count > 1}
    group = ""
    for column, cell in enumerate(above[: len(names)]):
        group = cell or group
        if not names[column]:
            names[column] = cell
        elif names[column] in repeated:
            names[column] = f"{group} {names[column]}".strip()
    for row in below:
        for column, cell in enumerate(row[: len(names)]):
            unit = plain(cell).strip("()[] ")
            if unit.strip("-") and _UNIT.fullmatch(plain(cell[:100])):
                names[column] = f"{names[column]} ({unit})".strip()
            elif not names[column]:
                names[column] = cell
    return names
