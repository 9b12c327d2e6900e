"""A rain file made into a record."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.files.columns import choose_series
from warnsys.rain.files.formats import RainFile, open_rain_file
from warnsys.rain.files.options import RainOptions, split_codes
from warnsys.rain.files.rows import filter_rows, mark_cells, refuse_mixed_reports
from warnsys.rain.files.series import SeriesReader
from warnsys.rain.files.statements import (
    given_zone,
    missing_in_titles,
    zone_in_headings,
    zone_in_titles,
)
from warnsys.rain.files.temperature import find_temperature, read_temperatures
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
from warnsys.tables.cells import quoted

_NO_OPTIONS = RainOptions()


def read_rain(
    path: Path,
    *,
    timezone: tzinfo,
    gauge_ids: Sequence[str] = (),
    options: RainOptions = _NO_OPTIONS,
    temperature: str | None = None,
) -> RainRecord:
    """Read the rain of a table or a logger's file. `timezone` is for times that state none.

    Series are keyed by gauge id where the file names gauges. Otherwise there is one, under its own
    name, unless `options.column` lists several and `gauge_ids` is empty. `temperature` names the
    column of the air's, or is empty to have it found.
    """
    if options.grid_crs:
        raise InputError(path, "it is a table, and no grid", "Leave out --grid-crs")
    format_name, file = open_rain_file(path, options)
    options = options.over(file.service.options)
    notes = [*file.table.notes, *filter(None, [file.service.note])]
    times = find_time_columns(file.table, options)
    table = filter_rows(fill_dates(file.table, times), options, notes)
    missing = (*file.missing, *split_codes(options.missing), *missing_in_titles(table))
    file = replace(file, table=table, missing=missing, traces=split_codes(options.trace))
    if options.tip_mm and times.used.issuperset(table.names):
        file = _one_tip_a_row(file)
    zone = _stated_zone(file, times, options, timezone, notes) or timezone
    reader = SeriesReader(file, options, times.marks_start, notes)
    stamps: dict[Table, Stamps] = {}
    series = {}
    air_column = None if temperature is None else find_temperature(file.table, temperature)
    not_rain = replace(times, used=times.used | {air_column}) if air_column else times
    chosen = choose_series(file.table, not_rain, gauge_ids, options.column, notes, file.service)
    for key, column in chosen.items():
        table = _without_unreal_days(file, column.table, column.name, times)
        if table not in stamps:
            refuse_mixed_reports(table, column.name, options)
            stamps[table] = read_stamps(table, times, zone, options)
        column = replace(column, table=mark_cells(file, table, column.name, options))
        series[key] = reader.read(column, stamps[table], key if key in gauge_ids else "")
    if all(np.isnan(one.mm).all() for one in series.values()):
        remedy = "Check the column: an empty cell is missing, and no rain is written as 0"
        raise InputError(path, "it holds no measured rain at all, not even zeros", remedy)
    air = None
    if air_column:
        notes.append(f"The air temperature is taken from {quoted(air_column)}.")
        table, first = next(iter(stamps.items()))
        air = read_temperatures(table, air_column, first, times.marks_start, missing)
    return RainRecord(series, list(dict.fromkeys(notes)), format_name, air)


def _stated_zone(
    file: RainFile, times: TimeColumns, options: RainOptions, site: tzinfo, notes: list[str]
) -> tzinfo | None:
    """The zone that the options, the format, the headings or the titles give, in that order."""
    zone = given_zone(options.file_timezone, site) if options.file_timezone else file.zone
    zone = zone or times.zone() or zone_in_headings([times.hour or "", times.date[0]], site)
    zone = zone or zone_in_titles(file.table, site)
    offset = zone and zone.utcoffset(None)
    if zone and zone != site and (offset is None or offset != site.utcoffset(None)):
        notes.append(f"The file's times are in {zone}.")
    return zone


def _without_unreal_days(file: RainFile, table: Table, name: str, times: TimeColumns) -> Table:
    """Leave out the rows of days that do not exist, if they hold no rain."""
    if not (unreal := days_beyond_month(table, times)):
        return table
    numbers = read_values(file, table.take(unreal), name).numbers
    empty = {row for row, number in zip(unreal, numbers, strict=True) if np.isnan(number)}
    return table.take([row for row in range(len(table)) if row not in empty] or unreal)


def _one_tip_a_row(file: RainFile) -> RainFile:
    counts = [str(count) for count in range(1, len(file.table) + 1)]
    table = replace(file.table, columns={**file.table.columns, "events": counts})
    return replace(file, table=table, tip_log=True)
