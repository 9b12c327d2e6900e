"""A rain file made into a record."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.files.choice import choose_series
from warnsys.rain.files.formats import is_toa5, read_amedas, read_download, read_hobo, read_toa5
from warnsys.rain.files.layouts import unfold_hours
from warnsys.rain.files.options import RainOptions
from warnsys.rain.files.series import SeriesReader
from warnsys.rain.files.source import Source
from warnsys.rain.files.stamps import Stamps, fill_dates, find_time_columns, read_stamps
from warnsys.rain.record import RainRecord
from warnsys.tables import Table
from warnsys.tables.reading import open_table, to_table

_NO_OPTIONS = RainOptions()


def read_rain(
    path: Path,
    *,
    timezone: tzinfo,
    gauge_ids: Sequence[str] = (),
    options: RainOptions = _NO_OPTIONS,
) -> RainRecord:
    """The rain of a table or a logger's file. `timezone` is for times that state none.

    Series are keyed by gauge id where the file names gauges. Otherwise there is one, under its
    own name, unless `options.column` lists several and `gauge_ids` is empty.
    """
    source = _open(path, options)
    times = find_time_columns(source.table)
    source = replace(source, table=fill_dates(source.table, times))
    if options.tip_mm and times.used.issuperset(source.table.names):
        source = _one_tip_a_row(source)
    notes = list(source.table.notes)
    stated = source.zone or times.zone()
    if stated and stated.utcoffset(None) != timezone.utcoffset(None):
        notes.append(f"The file's times are in {stated}.")
    reader = SeriesReader(source, options, times.marks_start, notes)
    stamps: dict[Table, Stamps] = {}
    series = {}
    for key, pick in choose_series(source.table, times, gauge_ids, options.column, notes).items():
        if pick.table not in stamps:
            zone = stated or timezone
            stamps[pick.table] = read_stamps(pick.table, times, zone, options.date_order)
        series[key] = reader.read(pick, stamps[pick.table], key if key in gauge_ids else "")
    if all(np.isnan(one.mm).all() for one in series.values()):
        remedy = "Check the column: an empty cell is missing, and no rain is written as 0"
        raise InputError(path, "it holds no measured rain at all, not even zeros", remedy)
    return RainRecord(series, list(dict.fromkeys(notes)), source.format)


def _open(path: Path, options: RainOptions) -> Source:
    file = open_table(path, options.encoding, options.sheet)
    if re.match(r'\s*(\{|\[\s*[{\["])', file.text):
        return read_amedas(path, file.text)
    cells = file.cells
    known = read_toa5(file) if is_toa5(file) else read_hobo(cells) or read_download(cells)
    return known or Source(unfold_hours(to_table(cells)))


def _one_tip_a_row(source: Source) -> Source:
    counts = [str(count) for count in range(1, len(source.table) + 1)]
    table = replace(source.table, columns={**source.table.columns, "events": counts})
    return replace(source, table=table, tip_log=True)
