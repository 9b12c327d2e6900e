"""What each channel has yet to deliver."""

import json
from collections.abc import Collection, Sequence

from warnsys.engine.composer import Alert
from warnsys.service.store.database import Database

_UNDELIVERED = "position > ? AND position NOT IN (SELECT position FROM delivered WHERE channel = ?)"


class Outbox:
    """The list of alerts to send, which each channel works through at its own pace.

    A channel is done with every position up to its cursor, and with those beyond that are in
    `delivered`, since it sends in an order of its own.
    """

    def __init__(self, database: Database) -> None:
        self._db = database

    @property
    def end(self) -> int:
        """The last position that was ever given out; 0 if none was."""
        return self._db.one("SELECT seq FROM sqlite_sequence WHERE name = 'outbox'") or 0

    def enrol(self, channels: Sequence[str]) -> None:
        """Set which channels there are.

        A new one starts at the end, and one that is gone loses its place.
        """
        with self._db.transaction():
            known = self.cursors()
            gone = [(channel,) for channel in known if channel not in channels]
            self._db.many("DELETE FROM cursors WHERE channel = ?", gone)
            self._db.rows(
                "DELETE FROM delivered WHERE channel NOT IN (SELECT channel FROM cursors)"
            )
            followed = self._db.meta.followed
            if followed.keys() - set(channels):
                self._db.meta.followed = {c: followed[c] for c in channels if c in followed}
            new = [(channel, self.end) for channel in channels if channel not in known]
            self._db.many("INSERT INTO cursors VALUES (?, ?)", new)

    def cursors(self) -> dict[str, int]:
        """Return by channel the position up to which it is done."""
        return dict(self._db.rows("SELECT * FROM cursors"))

    def next_after(self, position: int) -> tuple[int, Alert, bool] | None:
        """Return the next position, its message, and whether escalation channels get it too."""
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

    def at(self, position: int) -> Alert | None:
        """Return the message at a position, or None if that has been withdrawn."""
        entry = self.next_after(position - 1)
        return entry[1] if entry and entry[0] == position else None

    def undelivered(self, channel: str, after: int) -> list[tuple[int, str, int, bool]]:
        """List what a channel has yet to send after a position.

        Each row has a position, its alert's id, its repeat, and whether escalation channels get it
        too.
        """
        return self._db.rows(
            "SELECT position, id, repeat, for_escalation FROM outbox JOIN alerts USING (sequence)"
            f" WHERE {_UNDELIVERED} ORDER BY position",
            *(after, channel),
        )

    def waiting(self, channel: str, after: int) -> int:
        """Count what a channel has yet to send after a position."""
        sql = f"SELECT count(*) FROM outbox WHERE {_UNDELIVERED}"
        return int(self._db.one(sql, after, channel))

    def followed(self, channel: str) -> set[str]:
        """Return the subjects that a channel's readers have heard of, and not yet of their end."""
        return set(self._db.meta.followed.get(channel, ()))

    def advance(
        self, channel: str, cursor: int, done: Collection[int], followed: Collection[str] = ()
    ) -> None:
        """Record that a channel is done with all up to `cursor`, and with these positions."""
        with self._db.transaction():
            if self.followed(channel) != set(followed):
                self._db.meta.followed |= {channel: sorted(followed)}
            beyond = [(channel, position) for position in done if position > cursor]
            self._db.many("INSERT OR IGNORE INTO delivered VALUES (?, ?)", beyond)
            self._db.rows("UPDATE cursors SET position = ? WHERE channel = ?", cursor, channel)
            sql = "DELETE FROM delivered WHERE channel = ? AND position <= ?"
            self._db.rows(sql, channel, cursor)

    def said_dead(self) -> list[str]:
        """Return the channels that the last `channel` fault names."""
        text = self._db.one(
            "SELECT json FROM standing s JOIN alerts USING (sequence)"
            " WHERE s.subject = 'fault:channel'"
        )
        return list(json.loads(text)["affected"]) if text else []
