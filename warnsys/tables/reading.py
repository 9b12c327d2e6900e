"""A file made into a table."""

import csv
import io
from pathlib import Path

from warnsys.errors import InputError
from warnsys.tables.table import Table
from warnsys.text import read_text


def read_table(path: Path, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    """The table in a CSV file."""
    reader = csv.reader(io.StringIO(read_text(path, encoding=encoding), newline=""))
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(row)]
    if len(rows) < 2:
        raise InputError(path, "it has no rows of data", "Give a header and at least one row")
    names = rows[0][1]
    columns = [[row[i] if i < len(row) else "" for _, row in rows[1:]] for i in range(len(names))]
    return Table(path, names, columns, [line for line, _ in rows[1:]])
