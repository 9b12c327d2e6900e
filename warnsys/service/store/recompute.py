"""What the next run of the model must take into account, beside the readings themselves."""

import math
from collections import defaultdict

from warnsys.engine.core import Engine
from warnsys.engine.state import Directive
from warnsys.service.store.database import Database


class RecomputeQueue:
    """The times from which steps have to be computed again.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._db = database

    def note_change(self, from_s: float) -> None:
        """Have the steps that end after this time computed again, by a rewind if need be."""
        self._db.rows("INSERT INTO changes VALUES (NULL, ?)", from_s)

    def changes(self, after_receipt: int = 0) -> tuple[float, int]:
        """Return the earliest time that has changed, and a receipt for `settle`."""
        sql = "SELECT min(from_s), max(id) FROM changes WHERE id > ?"
        ((from_s, receipt),) = self._db.rows(sql, after_receipt)
        return (math.inf, 0) if receipt is None else (from_s, receipt)

    def settle(self, receipt: int) -> None:
        """Delete the changes up to a receipt, once their steps have been computed."""
        self._db.rows("DELETE FROM changes WHERE id <= ?", receipt)


class DirectiveLog:
    """The rises, stops and releases that a recomputed step must repeat. Write in a transaction."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def direct(self, time_s: float, action: str, zone: str, level: str | None = None) -> None:
        """Add a directive to the step that ends at a time, for whenever that is computed."""
        self._db.rows(
            "INSERT INTO directives VALUES (NULL, ?, ?, ?, ?)", time_s, action, zone, level
        )

    def direct_now(self, time_s: float, action: str, zone: str, level: str | None = None) -> None:
        """Add a directive to a step that has been computed, and have that computed again."""
        self.direct(time_s, action, zone, level)
        RecomputeQueue(self._db).note_change(time_s - 1)

    def directives(self, engine: Engine, after_s: float) -> dict[float, list[Directive]]:
        """Return the directives by their step's end, but none for a zone or level that is gone."""
        found = defaultdict(list)
        zones, levels = engine.site.zone_numbers, engine.rules.names
        for time_s, action, zone, level in self._db.rows(
            "SELECT time_s, action, zone, level FROM directives WHERE time_s > ? ORDER BY id",
            after_s,
        ):
            if zone in zones and (level is None or level in levels):
                rank = levels.index(level) if level else 0
                found[time_s].append(Directive(action, zones[zone], rank))
        return dict(found)

    def withdraw_for_rebuild(self, time_s: float) -> None:
        """Keep only people's releases up to this time. What stands is then directed anew."""
        self._db.rows(
            "DELETE FROM directives WHERE time_s > ? OR action NOT IN ('inspect', 'waive')", time_s
        )

    def prune(self, before_s: float) -> None:
        """Delete the directives of earlier steps."""
        self._db.rows("DELETE FROM directives WHERE time_s < ?", before_s)
