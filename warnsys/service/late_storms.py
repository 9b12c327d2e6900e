"""Storms in readings that came too late to change the state.

A slope that has had one needs its inspection all the same. So that time is run aside, with and
without those readings, for the levels that only they bring.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from warnsys.engine.core import LOOK_AHEAD_STEP_S, Engine
from warnsys.rain.indices import window_s
from warnsys.rain.steps import StepTable
from warnsys.service.origins import LONGEST_LOOK_BACK_S, SHORTEST_GUESS_S
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import Liveness, StoredRain
from warnsys.service.store.readings import ReadingLog
from warnsys.times import DAY_S

# Groundwater can go on gathering for about this long after the rain.
AFTERMATH_S = DAY_S
_UNSEARCHED = "refused = 'too_late' AND flag IS NULL"


class LateStorm(NamedTuple):
    """A level whose conditions held in a zone from `first_s` to `last_s`, unknown to anyone."""

    zone: int
    rank: int
    first_s: float
    last_s: float


class _Undo(Exception):
    """Rolls a transaction back."""


class LateStorms:
    """Call `search`, and then `settle` within the transaction that records what it found."""

    def __init__(self, database: Database, engine: Engine, rain: StoredRain) -> None:
        self._db, self._engine, self._rain = database, engine, rain
        self._searched: list[tuple[str, float, str]] = []

    @property
    def unsettled(self) -> bool:
        return bool(self._searched)

    def search(self, time_s: float, live: Liveness, alive: Callable[[], None]) -> list[LateStorm]:
        """Look through the readings that have come too late since the last call to `settle`."""
        self._searched = self._db.rows(
            f"SELECT gauge, time_s, tag FROM readings INDEXED BY readings_refused"
            f" WHERE refused NOT NULL AND {_UNSEARCHED}"
        )
        times_s = [at_s for _, at_s, _ in self._searched if at_s > time_s - LONGEST_LOOK_BACK_S]
        if not times_s:
            return []
        site, step_s = self._engine.site, max(self._engine.step_s, LOOK_AHEAD_STEP_S)
        memory_s = max(SHORTEST_GUESS_S, *(window_s(name) or 0 for name in site.index_names))
        from_s = math.floor((min(times_s) - memory_s) / step_s) * step_s
        count = math.floor((min(max(times_s) + AFTERMATH_S, time_s) - from_s) / step_s)
        known = self._rain.table(from_s, step_s, count, live)
        with suppress(_Undo), self._db.transaction():
            self._db.rows(
                "UPDATE readings SET refused = NULL WHERE refused = 'too_late' AND time_s > ?",
                from_s,
            )
            for gauge in site.settings.gauges:
                ReadingLog(self._db).decode(gauge, from_s)
            whole = self._rain.table(from_s, step_s, count, live)
            raise _Undo
        recent = slice(max(math.floor((min(times_s) - from_s) / step_s) - 1, 0), None)
        if not (whole.mm[recent] > known.mm[recent] + 1e-6).any():
            return []
        return self._compare(Engine(site, step_s), known, whole, from_s, min(times_s), alive)

    def settle(self) -> None:
        sql = "UPDATE readings SET flag = refused WHERE gauge = ? AND time_s = ? AND tag = ?"
        self._db.many(f"{sql} AND {_UNSEARCHED}", self._searched)

    @staticmethod
    def _compare(
        engine: Engine,
        known: StepTable,
        whole: StepTable,
        from_s: float,
        first_late_s: float,
        alive: Callable[[], None],
    ) -> list[LateStorm]:
        told, true = engine.initial_state(from_s), engine.initial_state(from_s)
        storms: dict[tuple[int, int], LateStorm] = {}
        for step in range(len(whole)):
            alive()
            engine.step(told, known[step], assume_inspections=True)
            result = engine.step(true, whole[step], assume_inspections=True)
            new, now_s = true.levels.holding & ~told.levels.active, result.time_s
            new &= ~result.evidence.unknown
            for level, zone in np.argwhere(new).tolist() if now_s >= first_late_s else ():
                storm = storms.get((zone, level), LateStorm(zone, level + 1, now_s, now_s))
                storms[zone, level] = storm._replace(last_s=now_s)
        return sorted(storms.values())
