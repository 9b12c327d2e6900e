"""Telling the header from the titles above it and the data below it."""

import re
from collections import Counter
from dataclasses import dataclass

from warnsys.tables.cells import Cells, plain
from warnsys.tables.kinds import Kind, commonest, kind_of, names_time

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


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty if the file has no header
    row: int  # titles lie above it
    first_data_row: int
    kinds: list[Kind]  # of the first columns


def find_header(cells: Cells) -> Header:
    rows = cells.rows[:_SAMPLE_ROWS]
    kinds = [[kind_of(cell) for cell in row[:_SAMPLE_COLUMNS]] for row in rows]
    width = max(map(len, kinds))
    kinds = [row + [Kind.EMPTY] * (width - len(row)) for row in kinds]
    valued = [row for row in kinds if any(kind in _VALUES for kind in row)]
    body = [commonest(column) for column in zip(*valued[len(valued) // 2 :], strict=True)]
    first = _first_data_row(rows, kinds, body) if valued else 0
    if first == 0:
        # With no times to say otherwise, a first row that has words is the header.
        if Kind.TIME in kinds[0] or Kind.WORD not in kinds[0]:
            return Header([], 0, 0, body)
        return Header(rows[0], 0, 1, body)
    near = range(max(first - _HEADER_ROWS, 0), first)
    main = max(near, key=lambda index: (_merit(rows[index], kinds[index], body), index))
    below = main + 1
    while below < first and _continues_header(rows[below], kinds[below], body):
        below += 1
    adjoins = main > 0 and cells.lines[main - 1] == cells.lines[main] - 1
    names = _join(rows[main], rows[main - 1] if adjoins else [], rows[main + 1 : below])
    return Header(names, main, below, body)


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
