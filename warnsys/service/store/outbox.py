"""What each channel has yet to deliver."""

import json
from collections.abc import Sequence

from warnsys.engine.messages import Alert
from warnsys.service.store.database import Database


class Outbox:
    """Each channel works through the same list at its own pace."""

    def __init__(self, database: Database) -> None:
        self._db = database

    @property
    def end(self) -> int:
        return self._db.one("SELECT seq FROM sqlite_sequence WHERE name = 'outbox'") or 0

    def enrol(self, channels: Sequence[str]) -> None:
        """A new channel starts at the end, and one that is gone loses its place."""
        with self._db.transaction():
            known = self.cursors()
            gone = [(channel,) for channel in known if channel not in channels]
            self._db.many("DELETE FROM cursors WHERE channel = ?", gone)
            new = [(channel, self.end) for channel in channels if channel not in known]
            self._db.many("INSERT INTO cursors VALUES (?, ?)", new)

    def cursors(self) -> dict[str, int]:
        return dict(self._db.rows("SELECT * FROM cursors"))

    def next_after(self, position: int) -> tuple[int, Alert, bool] | None:
        """The next position, its message, and whether escalation channels get it too."""
        rows = self._db.rows(
            "SELECT position, json, repeat, for_escalation FROM outbox JOIN alerts USING (sequence)"
            " WHERE position > ? ORDER BY position LIMIT 1",
            position,
        )
        if not rows:
            return None
        position, text, repeat, for_escalation = rows[0]
        extra = {"repeat": repeat, "escalated": bool(for_escalation)} if repeat else {}
        return position, json.loads(text) | extra, bool(for_escalation)

    def waiting(self, position: int) -> int:
        return int(self._db.one("SELECT count(*) FROM outbox WHERE position > ?", position))

    def advance(self, channel: str, position: int) -> None:
        self._db.rows("UPDATE cursors SET position = ? WHERE channel = ?", position, channel)
