"""The sensors' readings. They share the gauges' log, in rows that stand for no rain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from warnsys.alerts.sensors import SensorSeries, SensorSteps, cut_readings
from warnsys.arrays import Floats
from warnsys.rain.gauges.checks import Flag
from warnsys.rain.gauges.payloads import Reading
from warnsys.service.store.database import Database
from warnsys.service.store.outages import Blackouts
from warnsys.service.store.readings import FUTURE_S, LONGEST_USUAL_DELAY_S
from warnsys.service.store.repeats import LATEST_REPEAT_S, RECENT_READINGS, Arrival
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.site import Site
from warnsys.times import DAY_S

# A stamp that is so old comes from a clock that was reset, and not from a backlog.
_RESET_CLOCK_S = 30 * DAY_S
_USABLE = "gauge = ?1 AND value BETWEEN ?2 AND ?3 AND coalesce(refused, '') IN ('', ?4)"


class Heard(NamedTuple):
    """A sensor's usable reading, in its own unit."""

    time_s: float
    value: float
    received_s: float

    @property
    def delay_s(self) -> float:
        """How late it came, as far as that can be a habit."""
        return min(max(self.received_s - self.time_s, 0), LONGEST_USUAL_DELAY_S)


class SensorLog:
    """Stores each reading once, and cuts them into steps. Write within a transaction."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(
        self, sensor: SensorTable, reading: Reading, arrival: Arrival, oldest_s: float
    ) -> tuple[str, float]:
        """Store a reading. Return what became of it, and the time from which it changes steps.

        That is "stored", "duplicate", or the flag "future", "too_late" or "impossible".
        A break whose time cannot be right is stored under that of its arrival too.
        """
        received_s = arrival.received_s
        # Two values for one time are both kept, since either may be the alarming one.
        tag = f"{reading.value!r} {reading.message_id or ''}"
        time_s = reading.time_s or received_s
        if reading.time_s is None and reading.message_id and self._is_repeat(sensor, tag, arrival):
            return "duplicate", math.inf
        low, high = sensor.usable
        flag = Flag.OK if low <= reading.value <= high else Flag.IMPOSSIBLE
        refused = None
        if not oldest_s <= time_s <= received_s + FUTURE_S:
            refused = Flag.TOO_LATE if time_s < oldest_s else Flag.FUTURE
            tag = f"future {tag}" if refused == Flag.FUTURE else tag
        key, where = (sensor.id, time_s, tag), "gauge = ? AND time_s = ? AND tag = ?"
        if self._db.one(f"SELECT 1 FROM readings WHERE {where}", *key):
            return "duplicate", math.inf
        before = self.last(sensor, time_s)
        self._db.rows(
            "INSERT INTO readings (gauge, time_s, tag, received_s, value, refused, flag)"
            " VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(*key, received_s, reading.value, refused, None if refused else flag),
        )
        is_misdated = refused == Flag.FUTURE or time_s < received_s - _RESET_CLOCK_S
        if refused and is_misdated and sensor.is_broken(reading.value) and flag == Flag.OK:
            return refused, self.add(sensor, Reading(reading.value), arrival, oldest_s)[1]
        if refused or flag != Flag.OK:
            return refused or flag, math.inf
        # It confirms the steps since the one before, or else shows where a silence began.
        from_s = time_s - 1e-3
        if before:
            goes_on = time_s - before.time_s <= sensor.stale_after_s
            from_s = min(from_s, before.time_s + sensor.stale_after_s * (not goes_on))
        return "stored", max(from_s, oldest_s)

    def last(self, sensor: SensorTable, until_s: float = math.inf) -> Heard | None:
        """Return a sensor's newest usable reading up to a time, if it has any."""
        found = self._db.rows(
            f"SELECT time_s, value, received_s FROM readings WHERE {_USABLE} AND time_s <= ?5"
            " ORDER BY time_s DESC LIMIT 1",
            *(sensor.id, *sensor.usable, "", until_s),
        )
        return Heard(*found[0]) if found else None

    def first_s(self, sensors: Sequence[SensorTable]) -> float:
        """Return the time of these sensors' oldest reading; inf if there is none."""
        sql = "SELECT time_s FROM readings WHERE gauge = ? AND refused IS NULL ORDER BY 1 LIMIT 1"
        return min((self._db.one(sql, one.id) or math.inf for one in sensors), default=math.inf)

    def steps(
        self, site: Site, ends_s: Floats, step_s: int, *, with_late: bool = False
    ) -> SensorSteps | None:
        """Cut the readings into consecutive steps; None if the site has no sensors.

        `with_late` takes in those that came too late.
        """
        if not (tables := site.settings.sensors):
            return None
        with self._db.transaction():
            span_s = float(ends_s[0] - step_s), float(ends_s[-1])
            series = [self._series(table, *span_s, with_late) for table in tables]
        return cut_readings(site.sensors, series, ends_s, step_s)

    def _series(
        self, sensor: SensorTable, from_s: float, until_s: float, with_late: bool
    ) -> SensorSeries:
        from_s -= sensor.stale_after_s + LONGEST_USUAL_DELAY_S + sensor.rate_over
        before, newest = self.last(sensor, from_s), self.last(sensor)
        from_s, until_s = before.time_s if before else from_s, until_s + sensor.stale_after_s
        rows = self._db.rows(
            f"SELECT time_s, value FROM readings WHERE {_USABLE} AND time_s BETWEEN ?5 AND ?6",
            *(sensor.id, *sensor.usable, Flag.TOO_LATE if with_late else "", from_s, until_s),
        )
        times_s, readings = np.array(rows, np.float64).reshape(-1, 2).T
        values = sensor.to_metric(readings)
        for start_s, end_s, _ in Blackouts(self._db).after(from_s).get(sensor.id, ()):
            outside = (times_s <= start_s) | (times_s > end_s) | np.isnan(values)
            times_s = np.append(times_s[outside], start_s)
            values = np.append(values[outside], np.nan)
        is_newest = newest is not None and newest.time_s <= until_s
        return SensorSeries(times_s, values, newest.delay_s if newest and is_newest else 0.0)

    def _is_repeat(self, sensor: SensorTable, tag: str, arrival: Arrival) -> bool:
        """Whether its id and value came lately. A sensor that restarts uses its ids anew."""
        since_s = -math.inf if arrival.may_be_old else arrival.received_s - LATEST_REPEAT_S
        recent = "SELECT tag, time_s FROM readings WHERE gauge = ? ORDER BY time_s DESC LIMIT ?"
        sql = f"SELECT 1 FROM ({recent}) WHERE tag = ? AND time_s > ?"
        return bool(self._db.one(sql, sensor.id, RECENT_READINGS, tag, since_s))
