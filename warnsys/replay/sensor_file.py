"""The sensors' readings of a replay, from a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from warnsys.alerts.sensors import SensorSeries, SensorSteps, cut_readings
from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.files.formats import is_toa5, read_toa5
from warnsys.rain.gauges.payloads import CONTACT_STATES
from warnsys.site.feed import RainFeed
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.site import Site
from warnsys.tables import Table
from warnsys.tables.cells import fold, listed, quoted
from warnsys.tables.reading import open_table, to_table
from warnsys.tables.table import with_time_column
from warnsys.warning_text import warning

_STEPS_AT_ONCE = 1 << 12
_EXPORTED = {"time", "gauge", "value", "flag"}  # by `warnsys export --what readings`


class SensorFile:
    """A file with a column of times and one for each sensor, or an export of the daemon's log.

    The readings are in each sensor's own unit, and an empty cell is none. Raises InputError if
    none lies within the rain.
    """

    def __init__(
        self, file: Path, site: Site, feed: RainFeed, date_order: str | None = None
    ) -> None:
        if not site.sensors:
            raise InputError(site.file, "it has no sensors", "Add [[sensors]], or drop --sensors")
        self._sensors, self._step_s, self._start_s = site.sensors, feed.step_s, feed.start_s
        opened = open_table(file, None, None)
        table = read_toa5(opened).table if is_toa5(opened) else to_table(opened.cells)
        table, time = with_time_column(table)
        times_s = table.times_s(time, site.settings.zone_info, date_order)
        self.warnings = list(table.notes)
        self._series = [self._read(table, time, times_s, one) for one in site.settings.sensors]
        self._refuse_if_unused(table, site.settings.sensors, feed)
        self._first, self._steps = 0, self._cut(0)

    def at(self, end_s: float) -> SensorSteps:
        """Return what the sensors say of the step that ends at this time."""
        step = round((end_s - self._start_s) / self._step_s) - 1
        if not 0 <= step - self._first < _STEPS_AT_ONCE:
            self._first, self._steps = step, self._cut(step)
        return self._steps.at(step - self._first)

    def _cut(self, first: int) -> SensorSteps:
        ends_s = self._start_s + self._step_s * (first + np.arange(1.0, _STEPS_AT_ONCE + 1))
        return cut_readings(self._sensors, self._series, ends_s, self._step_s)

    def _read(self, table: Table, time: str, times_s: Floats, sensor: SensorTable) -> SensorSeries:
        if set(table.names) >= _EXPORTED:
            marks = zip(table.text("gauge"), table.text("flag"), strict=True)
            # An id that begins with "-" is exported behind an apostrophe.
            rows = [
                row
                for row, (name, flag) in enumerate(marks)
                if name.removeprefix("'") == sensor.id and flag != "future"
            ]
            table, times_s = table.take(rows), times_s[rows]
            readings = table.numbers("value")
        elif (heading := _column_of(table, sensor)) is None:
            return SensorSeries(np.empty(0), np.empty(0))
        else:
            readings = _numbers(table, heading, sensor)
        given, (low, high) = ~np.isnan(readings), sensor.usable
        for row in np.flatnonzero(given & np.isnan(times_s))[:1].tolist():
            raise table.error(row, time, "a reading has no time", "Give it one, or delete the row")
        usable = (readings >= low) & (readings <= high)
        if (wrong := np.flatnonzero(given & ~usable)).size:
            self.warnings.append(
                warning(
                    "unusable_readings",
                    count=wrong.size,
                    sensor=sensor.id,
                    line=table.line(wrong[0]),
                    low=low,
                    high=high,
                )
            )
        return SensorSeries(times_s[usable], sensor.to_metric(readings[usable]))

    def _refuse_if_unused(
        self, table: Table, sensors: Sequence[SensorTable], feed: RainFeed
    ) -> None:
        unheard = [
            sensor.id
            for sensor, (times_s, *_) in zip(sensors, self._series, strict=True)
            if not ((times_s >= feed.start_s) & (times_s <= feed.end_s)).any()
        ]
        if len(unheard) == len(sensors):
            cause = f"it has no usable reading of {listed(unheard)} within the rain's period"
            remedy = "Name its columns after the sensors' ids, and check its times and units"
            raise InputError(table.path, cause, remedy)
        if unheard:
            self.warnings.append(warning("absent_sensors", sensors=listed(unheard)))


def _column_of(table: Table, sensor: SensorTable) -> str | None:
    """Find the column named after a sensor, and refuse one that states another unit."""
    heading = table.find(sensor.id)
    heading = heading or next(
        filter(None, (table.find(f"{sensor.id} {unit}") for unit in sensor.units)), None
    )
    stated = fold(heading or "").removeprefix(fold(sensor.id)).strip()
    other = next((unit for unit in sensor.units if stated and fold(unit) == stated), None)
    if heading and other and other != (own := sensor.unit or sensor.units[0]):
        cause = f"it is in {other}, and the sensor reports in {own}"
        remedy = "Give the readings as the sensor sends them, or change its `unit`"
        raise InputError(table.path, cause, remedy, f"column {quoted(heading)}")
    return heading


def _numbers(table: Table, heading: str, sensor: SensorTable) -> Floats:
    if sensor.kind == "contact":
        cells = [str(CONTACT_STATES.get(cell.casefold(), cell)) for cell in table.text(heading)]
        table = replace(table, columns=table.columns | {heading: cells})
    return table.numbers(heading)
