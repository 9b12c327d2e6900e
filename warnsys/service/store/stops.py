"""The stored stops: the levels that only a person can end."""

from typing import NamedTuple

from warnsys.service.store.database import Database


class Stop(NamedTuple):
    """One level in one zone. `place` is the WKT of the ground that is yet to be inspected."""

    zone: str
    level: str
    since_s: float
    place: str
    crs: str | None
    raised_by: str | None = None
    inspected_by: str | None = None
    without_proof: bool = False  # the kind of that release


class StopTable:
    """The methods that write must be called within a transaction."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def all(self) -> list[Stop]:
        return [Stop(*row) for row in self._db.rows("SELECT * FROM stops ORDER BY since_s, zone")]

    def put(self, stop: Stop) -> None:
        self._db.rows("INSERT OR REPLACE INTO stops VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *stop)

    def delete(self, stop: Stop) -> None:
        self._db.rows("DELETE FROM stops WHERE zone = ? AND level = ?", stop.zone, stop.level)
