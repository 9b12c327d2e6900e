"""Which rows of a rain table count: filters, quality flags, and tables that mix kinds of report."""

import re
from dataclasses import replace

from warnsys.errors import InputError
from warnsys.rain.files.formats import RainFile
from warnsys.rain.files.options import RainOptions, RowTest, column_like
from warnsys.rain.files.values import REJECTED
from warnsys.tables import Table
from warnsys.tables.cells import fold, listed, quoted
from warnsys.tables.table import Kind, kind_of

_REPORT_HEADING = re.compile(r"(report|rpt|obs|observation) ?(type|kind)|type of report")
_REPORT = re.compile(
    r"metar|speci(al)?|routine|synop|fm ?\d\d|so[dm]|(hour|dai|month)ly( \w+)?|summary"
    r"|\d+ ?(h|hr|min)"
)
_MOST_KINDS = 20


def filter_rows(table: Table, options: RainOptions, notes: list[str]) -> Table:
    """Keep the rows that pass every test of --where."""
    for text in options.where:
        test = RowTest.parse(text, "--where")
        kept = [row for row, passes in enumerate(test.passes(table)) if passes]
        if not kept:
            cells = list(dict.fromkeys(table.columns[column_like(table, test.column)]))
            remedy = f"The column holds {listed(cells)}; check --where, or give --formats none"
            raise InputError(table.path, f"no row has {quoted(text)}", remedy)
        if len(kept) < len(table):
            notes.append(f"Rows without {quoted(text)} are left out: {len(table) - len(kept):,}.")
            table = table.take(kept)
    return table


def refuse_mixed_reports(table: Table, rain: str, options: RainOptions) -> None:
    """Stop at rain from several kinds of report, which may count the same rain more than once."""
    chosen = {column_like(table, RowTest.parse(text, "").column) for text in options.where}
    for name, cells in table.columns.items():
        if name == rain or name in chosen or not 1 < len(labels := set(cells)) <= _MOST_KINDS:
            continue
        reports = sum(bool(_REPORT.fullmatch(fold(label))) for label in labels)
        if reports > 1 or _REPORT_HEADING.fullmatch(fold(name)):
            pairs = dict.fromkeys(zip(cells, table.columns[rain], strict=True))
            kinds = list({kind: 0 for kind, mm in pairs if kind and kind_of(mm) is Kind.NUMBER})
            if len(kinds) > 1:
                cause = f"it mixes kinds of report ({listed(kinds)}), whose rain may overlap"
                remedy = f"Name those to read, as in --where {quoted(f'{name}={kinds[0]}')}"
                raise InputError(table.path, cause, remedy, f"column {quoted(name)}")


def mark_cells(file: RainFile, table: Table, name: str, options: RainOptions) -> Table:
    """Write into the rain's cells what blanks mean, and what other columns say of quality."""
    cells = table.text(name)
    if options.blank_is_dry:
        cells = [cell or "0" for cell in cells]
    for text, mark in ((file.service.incomplete, "]"), (file.service.suspect, "s")):
        if text and (test := RowTest.parse(text, "")).applies_to(table):
            pairs = zip(cells, test.passes(table), strict=True)
            cells = [cell + mark * (passes and cell[-1:].isdigit()) for cell, passes in pairs]
    if text := options.quality or file.service.quality:
        test = RowTest.parse(text, "--quality")
        if options.quality or test.applies_to(table):
            pairs = zip(cells, test.passes(table), strict=True)
            cells = [cell if passes else REJECTED for cell, passes in pairs]
    return replace(table, columns=table.columns | {name: cells})
