"""Storms in readings that are older than `late_window`, for which the model is not rewound.

A slope that has had one needs its inspection all the same. So that time is run aside, with and
without those readings, for the levels that only they bring.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Bools
from warnsys.engine.composer import Action
from warnsys.engine.core import LOOK_AHEAD_STEP_S, Engine
from warnsys.rain.indices import window_s
from warnsys.rain.steps import StepTable
from warnsys.service.stepping.recovery import LONGEST_LOOK_BACK_S, SHORTEST_GUESS_S
from warnsys.service.stepping.stops import Stops
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.sensor_log import SensorLog
from warnsys.times import DAY_S, format_time

# Groundwater can go on gathering for about this long after the rain.
AFTERMATH_S = DAY_S


class MissedStorm(NamedTuple):
    """A level whose conditions held in a zone from `first_s` to `last_s`, unknown to anyone."""

    zone: int
    rank: int
    first_s: float
    last_s: float


class MissedStorms:
    """Finds such storms with `search`, and records them with `act_on`."""

    def __init__(self, database: Database, engine: Engine, rain: StoredRain) -> None:
        self._db, self._engine, self._rain = database, engine, rain
        self._searched: list[tuple[str, float, str]] = []

    def search(self, time_s: float, live: Liveness, alive: Callable[[], None]) -> list[MissedStorm]:
        """Look through the readings that have come too late and have not been acted on."""
        self._searched = ReadingLog(self._db).unsearched()
        sensors = {sensor.id for sensor in self._engine.site.sensors}
        oldest_s, storms = time_s - LONGEST_LOOK_BACK_S, []
        late = [(one in sensors, at_s) for one, at_s, _ in self._searched if at_s > oldest_s]
        if times_s := [at_s for is_sensor, at_s in late if is_sensor]:
            storms += self._search_sensors(min(times_s), max(times_s))
        if times_s := [at_s for is_sensor, at_s in late if not is_sensor]:
            storms += self._search_rain(times_s, time_s, live, alive)
        return sorted(storms)

    def _search_sensors(self, first_s: float, last_s: float) -> list[MissedStorm]:
        """Find the entries on sensors alone that only the late readings meet."""
        engine, log, step_s = self._engine, SensorLog(self._db), LOOK_AHEAD_STEP_S
        ends_s = np.arange(first_s, last_s + step_s, step_s, dtype=np.float64)
        known = log.steps(engine.site, ends_s, step_s)
        whole = log.steps(engine.site, ends_s, step_s, with_late=True)
        if not (engine.sensors and known and whole):
            return []
        storms: dict[tuple[int, int], MissedStorm] = {}
        for step, end_s in enumerate(ends_s.tolist()):
            told, true = (engine.sensors.levels_met(one.values[step]) for one in (known, whole))
            _extend(storms, true & ~told, end_s)
        return list(storms.values())

    def _search_rain(
        self, times_s: list[float], time_s: float, live: Liveness, alive: Callable[[], None]
    ) -> list[MissedStorm]:
        site, step_s = self._engine.site, max(self._engine.step_s, LOOK_AHEAD_STEP_S)
        memory_s = max(SHORTEST_GUESS_S, *(window_s(name) or 0 for name in site.index_names))
        from_s = math.floor((min(times_s) - memory_s) / step_s) * step_s
        count = math.floor((min(max(times_s) + AFTERMATH_S, time_s) - from_s) / step_s)
        known = self._rain.table(from_s, step_s, count, live)
        with ReadingLog(self._db).with_late_readings(site.settings.gauges, from_s):
            whole = self._rain.table(from_s, step_s, count, live)
        recent = slice(max(math.floor((min(times_s) - from_s) / step_s) - 1, 0), None)
        if not (whole.mm[recent] > known.mm[recent] + 1e-6).any():
            return []
        return self._compare(Engine(site, step_s), known, whole, from_s, min(times_s), alive)

    def act_on(self, storms: list[MissedStorm], stops: Stops, time_s: float) -> bool:
        """Stop the zones that these storms should have stopped. Return whether any is news.

        A level that would have fallen by itself since is only told of.
        """
        if not self._searched:
            return False
        site, possible, actions = self._engine.site, [], {}
        now_s = time_s + self._engine.step_s  # a clock that was ahead may have dated one later
        stopped = {stop[:2] for stop in stops.all() if not stop.inspected_by}
        with self._db.transaction():
            for storm in storms:
                zone, level = site.zones[storm.zone].id, site.levels[storm.rank - 1]
                release = AlertStore(self._db).last_release(zone)
                inspected_since = release and storm.last_s < release[1] <= now_s
                if inspected_since or (zone, level.name) in stopped:
                    continue
                if level.manual:
                    stops.begin(zone, level.name, time_s)
                    when = format_time(storm.first_s, site.settings.zone_info)
                    actions[zone] = Action("late_storm", None, when)
                else:
                    possible.append(zone)
            if possible := [zone for zone in dict.fromkeys(possible) if zone not in actions]:
                self._db.meta.events = {"level_possible": possible}
            ReadingLog(self._db).mark_searched(self._searched)
        stops.expect(actions)
        return bool(actions or possible)

    @staticmethod
    def _compare(
        engine: Engine,
        known: StepTable,
        whole: StepTable,
        from_s: float,
        first_late_s: float,
        alive: Callable[[], None],
    ) -> list[MissedStorm]:
        told, true = engine.initial_state(from_s), engine.initial_state(from_s)
        storms: dict[tuple[int, int], MissedStorm] = {}
        for step in range(len(whole)):
            alive()
            engine.step(told, known[step], assume_inspections=True)
            result = engine.step(true, whole[step], assume_inspections=True)
            new, now_s = true.levels.holding & ~told.levels.active, result.time_s
            new &= ~result.evidence.unknown
            if now_s >= first_late_s:
                _extend(storms, new, now_s)
        return list(storms.values())


def _extend(storms: dict[tuple[int, int], MissedStorm], holds: Bools, now_s: float) -> None:
    """Begin or prolong a storm for each (level, zone) that holds."""
    for level, zone in np.argwhere(holds).tolist():
        storm = storms.get((zone, level), MissedStorm(zone, level + 1, now_s, now_s))
        storms[zone, level] = storm._replace(last_s=now_s)
