"""The times in which a gauge says nothing of the rain, whatever it sends."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from warnsys.service.store.database import Database
from warnsys.service.store.recompute import RecomputeQueue


class Blackout(NamedTuple):
    """In `maintenance` the readings are no rain. The time that a `clock` skipped never passed."""

    start_s: float
    end_s: float
    cause: Literal["maintenance", "clock"]


class Blackouts:
    """The methods that write must be called within a transaction."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, gauges: Iterable[str], start_s: float, end_s: float, cause: str) -> None:
        rows = [(gauge, start_s, end_s, cause) for gauge in gauges]
        self._db.many("INSERT INTO blackouts VALUES (?, ?, ?, ?)", rows)
        RecomputeQueue(self._db).note_change(start_s)

    def set_maintenance(self, gauge: str, now_s: float, until_s: float) -> None:
        """Have a gauge in maintenance from now until then, and no longer."""
        sql = "UPDATE blackouts SET end_s = ?1 WHERE gauge = ?2 AND cause = ?3 AND end_s > ?1"
        self._db.rows(sql, now_s, gauge, "maintenance")
        if until_s > now_s:
            self.add([gauge], now_s, until_s, "maintenance")

    def after(self, time_s: float) -> dict[str, list[Blackout]]:
        """Those that end after a time, by gauge and in order."""
        found = defaultdict(list)
        sql = "SELECT * FROM blackouts WHERE end_s > ? ORDER BY start_s"
        for gauge, *rest in self._db.rows(sql, time_s):
            found[gauge].append(Blackout(*rest))
        return dict(found)

    def maintained_until_s(self, now_s: float) -> dict[str, float]:
        """The gauges whose maintenance ends after this time."""
        sql = "SELECT gauge, end_s FROM blackouts WHERE cause = 'maintenance' AND end_s > ?"
        return dict(self._db.rows(sql, now_s))

    def prune(self, before_s: float) -> None:
        self._db.rows("DELETE FROM blackouts WHERE end_s < ?", before_s)
