"""The record of what people were told and did: alerts, the operators' audit, and stops."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from warnsys.engine.announcer import subject_of
from warnsys.engine.composer import Alert
from warnsys.service.store.database import Database
from warnsys.times import DAY_S, parse_time_s

RECORD_KEPT_S = 5 * 366 * DAY_S
_AUDIT_COLUMNS = (
    "time_s",
    "operator",
    "action",
    "zone",
    "alert",
    "note",
    "until_s",
    "gauge",
    "level",
)


class Unanswered(NamedTuple):
    """An open alert that nobody has acknowledged, and how far its repeats have got."""

    subject: str
    raised_s: float
    reminded_s: float
    repeats: int


def is_open(alert: Alert) -> bool:
    """Return whether an alert tells of something that is still going on, or asks for an answer."""
    if alert["kind"] == "fault":
        return not alert["resolved"] and alert["fault"] != "state_rebuilt"
    return bool(alert.get("rank"))


class AlertStore:
    """The stored alerts, which of them stand or await an answer, and the audit.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._db = database

    @property
    def last_sequence(self) -> int:
        """The number of the last alert that was recorded."""
        return int(self._db.meta.last_sequence)

    @property
    def last_action(self) -> int:
        """The number of the last entry in the audit trail, or 0."""
        return int(self._db.one("SELECT max(id) FROM audit") or 0)

    def latest_by_subject(self) -> dict[str, Alert]:
        """Return the last alert on each subject."""
        rows = self._db.rows("SELECT s.subject, json FROM standing s JOIN alerts USING (sequence)")
        return {subject: json.loads(text) for subject, text in rows}

    def add(self, alerts: Iterable[Alert]) -> None:
        """Record alerts and put them in the outbox."""
        for alert in alerts:
            subject, sequence = subject_of(alert), alert["sequence"]
            sent_s = parse_time_s(alert["sent"])
            # Whoever was called in about a danger also hears how it goes on, and that it is over.
            follows_escalation = self._db.one(
                "SELECT escalated FROM alerts WHERE id = ?", alert.get("supersedes")
            )
            escalated = bool(follows_escalation) and is_open(alert)
            self._db.rows(
                "INSERT INTO alerts VALUES (?, ?, ?, ?, ?, ?)",
                *(sequence, alert["id"], subject, sent_s, escalated, json.dumps(alert)),
            )
            self._db.meta.last_sequence = sequence
            if subject:
                self._stand(subject, alert, sent_s)
            self._post(sequence, 0, bool(follows_escalation) or subject is None)

    def unanswered(self) -> list[Unanswered]:
        """Return the subjects whose alerts are being repeated."""
        return [Unanswered(*row) for row in self._db.rows("SELECT * FROM unanswered")]

    def repeat(self, entry: Unanswered, now_s: float, *, escalate: bool) -> None:
        """Put a subject's standing alert in the outbox again, in place of earlier repeats."""
        sequence = self._drop_repeats(entry.subject)
        self._db.rows(
            "UPDATE unanswered SET reminded_s = ?, repeats = repeats + 1 WHERE subject = ?",
            *(now_s, entry.subject),
        )
        if escalate:
            self._db.rows("UPDATE alerts SET escalated = 1 WHERE sequence = ?", sequence)
        self._post(sequence, entry.repeats + 1, escalate)

    def answer(self, subject: str) -> None:
        """End the repeats on a subject, until its next rise or fault."""
        self._db.rows("DELETE FROM unanswered WHERE subject = ?", subject)

    def forget(self, subject: str) -> None:
        """Drop the subject of a zone that the site no longer has. Its alerts stay in the record."""
        self.answer(subject)
        self._db.rows("DELETE FROM standing WHERE subject = ?", subject)

    def find(self, alert_id: str | None) -> Alert | None:
        """Return the alert with this id, if the record has it."""
        text = self._db.one("SELECT json FROM alerts WHERE id = ?", alert_id)
        return None if text is None else cast(Alert, json.loads(text))

    def recent(self, limit: int, before_sequence: int | None = None) -> list[Alert]:
        """Return the last alerts before a number, newest first."""
        rows = self._db.rows(
            "SELECT json FROM alerts WHERE sequence < ? ORDER BY sequence DESC LIMIT ?",
            *(before_sequence or 1 << 62, limit),
        )
        return [json.loads(text) for (text,) in rows]

    def write_audit(self, **entry: Any) -> None:
        """Record an operator's command. The columns that are not given are null."""
        self._db.rows(
            f"INSERT INTO audit ({', '.join(_AUDIT_COLUMNS)}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(entry.get(column) for column in _AUDIT_COLUMNS),
        )

    def audit(self, limit: int) -> list[dict[str, Any]]:
        """Return the operators' last commands, newest first; all of them for a `limit` of -1."""
        sql = f"SELECT {', '.join(_AUDIT_COLUMNS)} FROM audit ORDER BY id DESC LIMIT ?"
        return [dict(zip(_AUDIT_COLUMNS, row, strict=True)) for row in self._db.rows(sql, limit)]

    def last_audit_id(self) -> int:
        """Return a number that grows with each command of an operator; 0 before the first."""
        return self._db.one("SELECT max(id) FROM audit") or 0

    def last_release(self, zone: str) -> tuple[str, float] | None:
        """Return who last inspected a zone, and when."""
        sql = "SELECT operator, time_s FROM audit WHERE zone = ? AND action = 'release'"
        found = self._db.rows(f"{sql} ORDER BY id DESC LIMIT 1", zone)
        return (found[0][0], found[0][1]) if found else None

    def put_back(self, alerts: Iterable[Alert], last_sequence: int) -> None:
        """Record alerts that were sent and are not in this store, as the last on their subjects."""
        for alert in alerts:
            subject, sent_s = subject_of(alert) or "", parse_time_s(alert["sent"])
            if self.find(alert["id"]) is None:
                self._db.rows(
                    "INSERT OR REPLACE INTO alerts VALUES (?, ?, ?, ?, 0, ?)",
                    *(alert["sequence"], alert["id"], subject, sent_s, json.dumps(alert)),
                )
                self._stand(subject, alert, sent_s)
        self._db.meta.last_sequence = max(last_sequence, self.last_sequence)

    def prune(self, now_s: float) -> None:
        """Delete the record after five years, but no standing alert, and what is delivered."""
        before_s = now_s - RECORD_KEPT_S
        self._db.rows("DELETE FROM audit WHERE time_s < ?", before_s)
        self._db.rows(
            "DELETE FROM alerts WHERE sent_s < ?"
            " AND sequence NOT IN (SELECT sequence FROM standing)",
            before_s,
        )
        self._db.rows(
            "DELETE FROM outbox WHERE position <= (SELECT min(position) FROM cursors)"
            " OR sequence NOT IN (SELECT sequence FROM alerts)"
        )

    def _stand(self, subject: str, alert: Alert, sent_s: float) -> None:
        self._drop_repeats(subject)
        self._db.rows("INSERT OR REPLACE INTO standing VALUES (?, ?)", subject, alert["sequence"])
        if not is_open(alert):
            self.answer(subject)
        elif alert["kind"] == "fault" or alert["rank"] > alert["previous_rank"]:
            # A rise on top of one that nobody answered does not put off the escalation.
            self._db.rows(
                "INSERT INTO unanswered VALUES (?1, ?2, ?2, 0)"
                " ON CONFLICT (subject) DO UPDATE SET reminded_s = ?2, repeats = 0",
                *(subject, sent_s),
            )

    def _drop_repeats(self, subject: str) -> int:
        """Delete a subject's unsent repeats, now stale. Return its standing alert's sequence."""
        sequence: int = self._db.one("SELECT sequence FROM standing WHERE subject = ?", subject)
        self._db.rows("DELETE FROM outbox WHERE sequence = ? AND repeat > 0", sequence)
        return sequence

    def _post(self, sequence: int, repeat: int, for_escalation: bool) -> None:
        self._db.rows("INSERT INTO outbox VALUES (NULL, ?, ?, ?)", sequence, repeat, for_escalation)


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
    """The stored stops: the levels that only a person can end.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._db = database

    def all(self) -> list[Stop]:
        """Return every stop, oldest first."""
        return [Stop(*row) for row in self._db.rows("SELECT * FROM stops ORDER BY since_s, zone")]

    def put(self, stop: Stop) -> None:
        """Store a stop, in place of any at its zone and level."""
        self._db.rows("INSERT OR REPLACE INTO stops VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *stop)

    def delete(self, stop: Stop) -> None:
        """Delete the stop at this one's zone and level."""
        self._db.rows("DELETE FROM stops WHERE zone = ? AND level = ?", stop.zone, stop.level)
