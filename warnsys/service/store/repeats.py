"""Tells a reading that has come before from a new one with the same time, id or value."""

from collections.abc import Sequence
from dataclasses import dataclass

from warnsys.rain.gauges.payloads import Reading
from warnsys.service.store.database import Database
from warnsys.site.schema.rain import GaugeTable
from warnsys.times import HOUR_S

# A reading with no time is known again by its message id and value, among so many before it.
RECENT_READINGS = 100
# An increment is known again by them under another stamp for so long. Ids are used anew later.
LATEST_REPEAT_S = HOUR_S
_MINUTE_S = 60


@dataclass(frozen=True)
class Arrival:
    """How a reading came."""

    received_s: float
    retained: bool = False
    resent: bool = False
    packet_id: int | None = None  # the broker's, which it keeps when it sends a message again
    in_window: bool = False  # its list goes over old ground, as a logger's sliding window does
    copy: int = 1  # it is the nth with its time and value in its message

    @property
    def may_be_old(self) -> bool:
        """Whether the broker may have delivered it before."""
        return self.retained or self.resent


class Repeats:
    """Gives each reading the tag that it is stored under, beside its gauge and time."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def tag(self, gauge: GaugeTable, reading: Reading, arrival: Arrival, prefix: str) -> str | None:
        """Return a reading's tag, which begins with `prefix`, or None if it is a copy.

        A tag that is in use for its time makes it another value for that reading.
        """
        time_s, message_id = reading.time_s, reading.message_id or ""
        if time_s is None:
            # A total that the broker sends again adds nothing, and would look like a reset.
            recognisable = message_id or (arrival.resent and gauge.kind == "counter")
            is_copy = recognisable and self._seen_lately(gauge.id, message_id, reading.value)
            return None if is_copy else message_id
        if message_id:
            is_copy = not prefix and self._is_restamped(gauge, reading, time_s)
            return None if is_copy else prefix + message_id
        if _may_share_its_stamp(gauge, reading):
            if self._has_tip(gauge.id, reading, arrival, prefix):
                return None
            number = self._tips_at(gauge.id, time_s, prefix) + 1
            return f"{prefix}tip {number:09} {arrival.packet_id or ''}"
        if gauge.kind == "increment" and not prefix and time_s % 1 == 0:
            return self._increment_tag(gauge, reading, arrival)
        return prefix

    def overlaps(self, gauge: GaugeTable, readings: Sequence[Reading]) -> bool:
        """Return whether a list of tips overlaps the log by more than the stamp two may share."""
        stamps_s = {one.time_s for one in readings if _may_share_its_stamp(gauge, one)}
        sql = "SELECT 1 FROM readings WHERE gauge = ? AND time_s = ? LIMIT 1"
        return len(stamps_s) > 1 and sum(bool(self._db.one(sql, gauge.id, s)) for s in stamps_s) > 1

    def _is_restamped(self, gauge: GaugeTable, reading: Reading, time_s: float) -> bool:
        """Whether its id and value are in the log under a time close by."""
        adds_rain = gauge.kind == "increment" and reading.value != 0
        reach_s = LATEST_REPEAT_S if adds_rain else gauge.interval / 2
        values = self._db.rows(
            "SELECT DISTINCT value FROM readings WHERE gauge = ? AND time_s > ? AND time_s < ?"
            " AND time_s != ? AND +tag = ? AND refused IS NULL LIMIT 2",
            *(gauge.id, time_s - reach_s, time_s + reach_s, time_s, reading.message_id),
        )
        # An id that has come with other values does not name a message.
        return values == [(reading.value,)]

    def _increment_tag(self, gauge: GaugeTable, reading: Reading, arrival: Arrival) -> str:
        """Other amounts that come with one stamp are more rain. One that comes later revises."""
        known = self._db.rows(
            "SELECT tag, value, received_s FROM readings WHERE gauge = ? AND time_s = ?"
            " AND tag NOT LIKE 'future %' ORDER BY tag",
            *(gauge.id, reading.time_s),
        )
        for tag, value, _ in known:
            if value == reading.value:
                return str(tag)
        is_more = known and min(reading.value, known[0][1]) > 0 and not arrival.retained
        if is_more and arrival.received_s - known[0][2] <= _MINUTE_S:
            return f"and {reading.value!r}"
        return ""

    def _tips_at(self, gauge_id: str, time_s: float, prefix: str) -> int:
        # Without the plus signs, SQLite 3.34 searches an index backwards and finds no tag.
        last = self._db.one(
            "SELECT max(tag) FROM readings"
            " WHERE gauge = ? AND time_s = ? AND +tag > ? AND +tag < ?",
            *(gauge_id, time_s, f"{prefix}tip 0", f"{prefix}tip 1"),
        )
        number = last.removeprefix(f"{prefix}tip ")[:9] if last else ""
        return int(number) if number.isdecimal() else 0

    def _has_tip(self, gauge_id: str, reading: Reading, arrival: Arrival, prefix: str) -> bool:
        """Whether a tip is known to be in the log. Where that cannot be told, it counts again."""
        known = [
            (tag.rpartition(" ")[2], received_s)
            for tag, received_s in self._db.rows(
                "SELECT tag, received_s FROM readings WHERE gauge = ? AND time_s = ? AND value = ?",
                *(gauge_id, reading.time_s, reading.value),
            )
            if tag.startswith("future ") == bool(prefix)
        ]
        if len(known) < arrival.copy:
            return False
        if arrival.retained or arrival.in_window:
            return True
        if arrival.resent:
            # A message that was on its way at a crash is marked as resent, though it is new to us.
            own = ("", str(arrival.packet_id))
            return not arrival.packet_id or sum(one in own for one, _ in known) >= arrival.copy
        after_s = arrival.received_s - max(received_s for _, received_s in known)
        return self._is_sent_again(gauge_id, reading.time_s or 0, after_s)

    def _is_sent_again(self, gauge_id: str, time_s: float, after_s: float) -> bool:
        """Whether a tip comes too long after its like to have been another with that stamp."""
        stamp_lasts_s = 1 if time_s % _MINUTE_S else _MINUTE_S
        if after_s <= 2 * stamp_lasts_s:
            return False
        # Unless the gauge's clock has moved on, that may have stopped, which `unsound` finds.
        sql = "SELECT 1 FROM readings WHERE gauge = ? AND time_s > ? AND refused IS NULL LIMIT 1"
        return after_s <= _MINUTE_S or bool(self._db.one(sql, gauge_id, time_s))

    def _seen_lately(self, gauge_id: str, tag: str, value: float) -> bool:
        return bool(
            self._db.rows(
                "SELECT 1 FROM (SELECT tag, value FROM readings WHERE gauge = ?"
                " ORDER BY time_s DESC LIMIT ?) WHERE tag = ? AND value = ?",
                *(gauge_id, RECENT_READINGS, tag, value),
            )
        )


def _may_share_its_stamp(gauge: GaugeTable, reading: Reading) -> bool:
    """Whether it is a tip that nothing tells from another in the same minute or second."""
    coarse = reading.time_s is not None and reading.time_s % 1 == 0
    is_tip = gauge.counts_tips and (reading.value != 0 or gauge.kind == "contact")
    return is_tip and coarse and not reading.message_id
