"""A rain file made into a record."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.files.columns import RainColumn, choose_series
from warnsys.rain.files.formats import RainFile, RainOptions, open_rain_file
from warnsys.rain.files.series import SeriesReader
from warnsys.rain.files.timestamps import (
    Stamps,
    TimeColumns,
    days_beyond_month,
    fill_dates,
    find_time_columns,
    read_stamps,
)
from warnsys.rain.files.values import read_values
from warnsys.rain.record import RainRecord
from warnsys.tables import Table

_NO_OPTIONS = RainOptions()


def read_rain(
    path: Path,
    *,
    timezone: tzinfo,
    gauge_ids: Sequence[str] = (),
    options: RainOptions = _NO_OPTIONS,
) -> RainRecord:
    """Read the rain of a table or a logger's file. `timezone` is for times that state none.

    Series are keyed by gauge id where the file names gauges. Otherwise there is one, under its own
    name, unless `options.column` lists several and `gauge_ids` is empty.
    """
    format_name, file = open_rain_file(path, options)
    times = find_time_columns(file.table)
    file = replace(file, table=fill_dates(file.table, times))
    if options.tip_mm and times.used.issuperset(file.table.names):
        file = _one_tip_a_row(file)
    notes = list(file.table.notes)
    stated = file.zone or times.zone()
    if stated and stated.utcoffset(None) != timezone.utcoffset(None):
        notes.append(f"The file's times are in {stated}.")
    reader = SeriesReader(file, options, times.marks_start, notes)
    stamps: dict[Table, Stamps] = {}
    series = {}
    for key, column in choose_series(file.table, times, gauge_ids, options.column, notes).items():
        column = _without_unreal_days(file, column, times)
        if column.table not in stamps:
            zone = stated or timezone
            stamps[column.table] = read_stamps(column.table, times, zone, options.date_order)
        series[key] = reader.read(column, stamps[column.table], key if key in gauge_ids else "")
    if all(np.isnan(one.mm).all() for one in series.values()):
        remedy = "Check the column: an empty cell is missing, and no rain is written as 0"
        raise InputError(path, "it holds no measured rain at all, not even zeros", remedy)
    return RainRecord(series, list(dict.fromkeys(notes)), format_name)


def _without_unreal_days(file: RainFile, column: RainColumn, times: TimeColumns) -> RainColumn:
    """Leave out the rows of days that do not exist, if they hold no rain."""
    table = column.table
    if not (unreal := days_beyond_month(table, times)):
        return column
    numbers = read_values(file, table.take(unreal), column.name).numbers
    empty = {row for row, number in zip(unreal, numbers, strict=True) if np.isnan(number)}
    kept = [row for row in range(len(table)) if row not in empty]
    return replace(column, table=table.take(kept or unreal))


def _one_tip_a_row(file: RainFile) -> RainFile:
    counts = [str(count) for count in range(1, len(file.table) + 1)]
    table = replace(file.table, columns={**file.table.columns, "events": counts})
    return replace(file, table=table, tip_log=True)
