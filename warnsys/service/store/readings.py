"""The log of raw readings, and the rain that each stands for."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from warnsys.rain.gauges.checks import Flag
from warnsys.rain.gauges.counters import LONGEST_RUN_S, SHORT_RUN
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import Outcome, Sample
from warnsys.rain.gauges.payloads import Reading
from warnsys.rain.gauges.totals import JITTER_MM
from warnsys.rain.steps import PUNCTUAL_INTERVALS, SHORTEST_INTERVAL_S
from warnsys.service.store.database import Database
from warnsys.service.store.outages import lost_tips_s
from warnsys.service.store.repeats import Arrival, Repeats
from warnsys.site.schema.rain import GaugeTable

FUTURE_S = 300
LONGEST_USUAL_DELAY_S = 900
# Tips that come further apart than this, with one stamp, show a clock that has stopped.
LONGEST_STAMP_S = 900
# Readings that a broker has queued come this close together, and are through in this time.
BURST_GAP_S = 2.0
LONGEST_BURST_S = 60.0
_LEAST_GAP_S = 1e-3
_DECODED = "flag, quiet_from_s, start_s, mm, repeats, base_mm, base_s, rate_mm_h"


@dataclass(frozen=True)
class Latest:
    """A gauge's newest reading that was not refused."""

    time_s: float
    accounted_s: float  # what fell after this is still to be reported
    alive_s: float  # its silence is counted from here
    flag: str


class ReadingLog:
    """Stores each reading once, and decodes the readings into rain.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._db = database
        self.repeats = Repeats(database)

    def add(
        self, gauge: GaugeTable, reading: Reading, arrival: Arrival, oldest_s: float
    ) -> tuple[str, float]:
        """Store a reading. Returns what became of it, and its time.

        That is "stored", "duplicate", or the flag "future" or "too_late".
        """
        time_s, received_s = reading.time_s, arrival.received_s
        if time_s is None:
            latest = self.latest(gauge)
            time_s = max(received_s, latest.time_s + _LEAST_GAP_S if latest else 0)
        refused, prefix = None, ""
        if reading.time_s is not None and time_s > received_s + FUTURE_S:
            # Its own tag keeps it out of the way of the true reading for that time.
            refused, prefix = Flag.FUTURE, "future "
        elif time_s < oldest_s:
            refused = Flag.TOO_LATE
        tag = self.repeats.tag(gauge, reading, arrival, prefix)
        if tag is None:
            return "duplicate", reading.time_s or received_s
        key = (gauge.id, time_s, tag)
        where = "WHERE gauge = ? AND time_s = ? AND tag = ?"
        known = self._db.one(f"SELECT value FROM readings {where}", *key)
        if known is None:
            self._db.rows(
                "INSERT INTO readings (gauge, time_s, tag, received_s, value, refused)"
                " VALUES (?, ?, ?, ?, ?, ?)",
                *(*key, received_s, reading.value, refused),
            )
            return refused or "stored", time_s
        if refused and gauge.on_tip and not arrival.may_be_old:
            return refused, time_s  # a clock that stands still gives each tip the same time
        # Of two values for one time the larger stands, in whichever order they come.
        if refused or reading.value <= known:
            return "duplicate", time_s
        self._db.rows(f"UPDATE readings SET value = ? {where}", reading.value, *key)
        return "stored", time_s

    def unsound(self, gauge: GaugeTable, from_s: float) -> dict[tuple[float, float], str]:
        """Find stored readings that do not show a working gauge, by their time and time of arrival.

        Each is "impossible", "unconfirmed" if it may be much rain, or "stopped_clock" if its stamp
        has been in use for too long.
        """
        found, first_received_s = {}, dict[float, float]()
        for time_s, received_s, flag, value in self._db.rows(
            "SELECT time_s, received_s, flag, value FROM readings"
            " WHERE gauge = ? AND time_s >= ? AND refused IS NULL ORDER BY received_s",
            *(gauge.id, from_s),
        ):
            if flag == Flag.IMPOSSIBLE or (flag == Flag.GLITCH and gauge.kind != "counter"):
                found[time_s, received_s] = "impossible"
            elif flag == Flag.UNCONFIRMED and value * gauge.mm_per_unit > JITTER_MM:
                found[time_s, received_s] = "unconfirmed"
            elif received_s - first_received_s.setdefault(time_s, received_s) > LONGEST_STAMP_S:
                found[time_s, received_s] = "stopped_clock"
        return found

    def decode(self, gauge: GaugeTable, from_s: float) -> float:
        """Work out the readings from this time on. Return the time from which the rain changed."""
        select = (
            f"SELECT time_s, tag, value, {_DECODED} FROM readings"
            " WHERE gauge = ? AND refused IS NULL AND time_s"
        )
        if gauge.kind == "counter":
            from_s = self._revisable_from_s(gauge, from_s)
        # The reading before may be read differently now, and needs the one before it in turn.
        earlier = self._db.rows(
            f"{select} < ? ORDER BY time_s DESC, tag DESC LIMIT 2", gauge.id, from_s
        )
        rows = earlier[:1] + self._db.rows(f"{select} >= ? ORDER BY time_s, tag", gauge.id, from_s)
        before = _outcome(earlier[1]) if len(earlier) == 2 else None
        doubted = () if gauge.kind == "counter" else (Flag.UNCONFIRMED, Flag.GLITCH)
        if len(earlier) == 1 and earlier[0][3] not in (None, Flag.BASELINE, *doubted):
            # What came before it has been pruned, so its outcome has to stand.
            before, rows = _outcome(rows[0]), rows[1:]
        samples = [Sample(row[0], row[2] * gauge.mm_per_unit) for row in rows]
        changed_s, updates = math.inf, []
        counts_tips = gauge.counts_tips and bool(rows)
        reach_s = PUNCTUAL_INTERVALS * gauge.interval
        lost_s = lost_tips_s(self._db, gauge.id, rows[0][0] - reach_s) if counts_tips else []
        for row, outcome in zip(rows, decode(gauge.meter, before, samples), strict=True):
            now = _since_lost_tip(outcome, lost_s) if lost_s else outcome
            quiet_from_s = now.start_s
            if gauge.on_tip and before and now.end_s - before.end_s <= gauge.stale_after_s:
                quiet_from_s = min(before.end_s, now.start_s)
            decoded = (now.flag.value, quiet_from_s, now.start_s, now.mm, now.repeats)
            decoded_all = (*decoded, now.base_mm, now.base_s, now.rate_mm_h)
            if decoded_all != row[3:]:
                updates.append((*decoded_all, gauge.id, *row[:2]))
                was_from_s = now.start_s if row[5] is None else row[5]
                changed_s = min(changed_s, now.start_s, was_from_s)
            before = now
        self._db.many(
            f"UPDATE readings SET ({_DECODED}) = (?, ?, ?, ?, ?, ?, ?, ?)"
            " WHERE gauge = ? AND time_s = ? AND tag = ?",
            updates,
        )
        return changed_s

    def _revisable_from_s(self, gauge: GaugeTable, from_s: float) -> float:
        """The time of the first of a counter's totals that those from this time on can revise."""
        own = "FROM readings WHERE gauge = ? AND refused IS NULL AND time_s"
        recent = self._db.rows(
            f"SELECT time_s {own} < ? AND value >= 0 ORDER BY time_s DESC LIMIT ?",
            *(gauge.id, from_s, 2 * SHORT_RUN + 1),
        )
        if not recent:
            return from_s
        start_s = recent[-1][0]
        sql = f"SELECT min(value), max(value) {own} >= ? AND value >= 0"
        ((least, most),) = self._db.rows(sql, gauge.id, start_s)
        if least != most:
            # A longer run can be ending only if the counter is at totals that it has shown before.
            crossed_s = self._db.one(
                f"SELECT min(time_s) {own} BETWEEN ? AND ? AND value > ? AND value <= ?",
                *(gauge.id, start_s - LONGEST_RUN_S, start_s, least, most),
            )
            start_s = crossed_s or start_s
        # A run of totals that were set aside is judged as a whole, from the last that was believed.
        sql = f"SELECT base_s {own} < ? ORDER BY time_s DESC, tag DESC LIMIT 1"
        believed_s = self._db.one(sql, gauge.id, start_s) or start_s
        return float(min(max(believed_s + _LEAST_GAP_S, start_s - LONGEST_RUN_S), start_s))

    def latest(self, gauge: GaugeTable) -> Latest | None:
        """Return a gauge's newest reading that was not refused, if it has any."""
        found = self._db.rows(
            "SELECT time_s, received_s, base_s, flag FROM readings"
            " WHERE gauge = ? AND refused IS NULL ORDER BY time_s DESC, tag DESC LIMIT 2",
            gauge.id,
        )
        if not found:
            return None
        time_s, received_s, base_s, flag = found[0]
        alive_s = time_s
        if flag == Flag.IMPOSSIBLE and not gauge.on_tip:
            # Error codes are no sign of life.
            since_s = time_s - gauge.stale_after_s - 1
            sql = "SELECT max(time_s) FROM readings WHERE gauge = ? AND time_s > ? AND flag != ?"
            alive_s = self._db.one(sql, gauge.id, since_s, flag) or since_s
        elif len(found) == 2 and received_s - found[1][1] >= gauge.interval / 2:
            # It reports at its own pace, as a backlog does not, so its delay is its habit.
            alive_s += min(max(received_s - time_s, 0), LONGEST_USUAL_DELAY_S)
        # The next reading can still tell what fell since the last that was believed.
        is_open = flag == Flag.UNCONFIRMED or (flag == Flag.IMPOSSIBLE and gauge.kind == "counter")
        is_open = is_open and time_s - base_s <= gauge.stale_after_s
        return Latest(time_s, base_s if is_open else time_s, alive_s, flag)

    def date_backlog(self, gauge: GaugeTable, oldest_s: float) -> float:
        """Spread readings with no time, which came at once after a silence, back over it.

        None goes before `oldest_s`. Returns the earliest new time, or inf if they did not come so.
        """
        burst: list[Any] = []
        for row in self._db.rows(
            "SELECT time_s, tag, received_s FROM readings WHERE gauge = ? AND refused IS NULL"
            " ORDER BY time_s DESC, tag DESC LIMIT ?",
            *(gauge.id, self._burst_size(gauge) + 1),
        ):
            if burst and burst[-1][2] - row[2] > min(BURST_GAP_S, gauge.interval / 4):
                break
            burst.append(row)
        else:
            return math.inf
        end_s, silent_since_s = burst[0][0], max(row[0], oldest_s)
        if len(burst) < 2 or burst[-1][2] - silent_since_s <= PUNCTUAL_INTERVALS * gauge.interval:
            return math.inf
        spacing_s = (end_s - silent_since_s) / len(burst)
        spacing_s = (
            spacing_s if spacing_s <= PUNCTUAL_INTERVALS * gauge.interval else gauge.interval
        )
        moves = [(end_s - n * spacing_s, gauge.id, *one[:2]) for n, one in enumerate(burst)][::-1]
        self._db.many(
            "UPDATE OR IGNORE readings SET time_s = min(?, time_s)"
            " WHERE gauge = ? AND time_s = ? AND tag = ?",
            moves,
        )
        return float(min(moves[0][0], moves[0][2]))

    def _burst_size(self, gauge: GaugeTable) -> int:
        """How many readings have come in the last moments, by doubling the number looked at."""
        size = 2
        while True:
            ((count, span_s),) = self._db.rows(
                "SELECT count(*), max(received_s) - min(received_s) FROM (SELECT received_s"
                " FROM readings WHERE gauge = ? ORDER BY time_s DESC LIMIT ?)",
                *(gauge.id, size),
            )
            if count < size or span_s > LONGEST_BURST_S:
                return size
            size *= 2

    def mark_doubts(self, from_s: float, doubts: Sequence[tuple[str, str, float, float]]) -> None:
        """Replace the doubts after a time with these (flag, gauge, step's start, step's end)."""
        self._db.rows(
            "UPDATE readings SET doubt = NULL WHERE time_s > ? AND start_s >= ? AND doubt NOT NULL",
            *(from_s, from_s),
        )
        self._db.many(
            "UPDATE readings SET doubt = ?1 WHERE gauge = ?2 AND time_s > ?3 AND start_s < ?4"
            " AND time_s <= coalesce("
            "(SELECT min(time_s) FROM readings WHERE gauge = ?2 AND time_s >= ?4), ?4)",
            doubts,
        )

    def unsearched(self) -> list[tuple[str, float, str]]:
        """Return the (gauge, time, tag) of readings that came too late, until `mark_searched`."""
        return self._db.rows(
            "SELECT gauge, time_s, tag FROM readings INDEXED BY readings_refused"
            " WHERE refused NOT NULL AND refused = 'too_late' AND flag IS NULL"
        )

    def mark_searched(self, readings: Sequence[tuple[str, float, str]]) -> None:
        """Record that these late readings have been searched for storms."""
        where = "gauge = ? AND time_s = ? AND tag = ? AND refused = 'too_late'"
        self._db.many(f"UPDATE readings SET flag = refused WHERE {where}", readings)

    @contextmanager
    def with_late_readings(self, gauges: Sequence[GaugeTable], from_s: float) -> Iterator[None]:
        """Let the readings that came too late count within this block, and undo that after it."""
        with self._db.transaction():
            self._db.rows("SAVEPOINT late")
            sql = "UPDATE readings SET refused = NULL WHERE refused = 'too_late' AND time_s > ?"
            self._db.rows(sql, from_s)
            for gauge in gauges:
                self.decode(gauge, from_s)
            yield
            self._db.rows("ROLLBACK TO late")

    def refuse_after(self, time_s: float) -> None:
        """Set aside the readings dated after a time, as being in the future."""
        self._db.rows(
            "UPDATE readings SET refused = 'future', quiet_from_s = NULL WHERE time_s > ?", time_s
        )

    def prune(self, before_s: float) -> None:
        """Delete earlier readings, but for each gauge's newest: a counter needs its baseline."""
        self._db.rows(
            "DELETE FROM readings AS old WHERE time_s < ? AND time_s < (SELECT max(time_s)"
            " FROM readings WHERE gauge = old.gauge AND refused IS NULL)",
            before_s,
        )
        self._db.rows("DELETE FROM readings WHERE refused NOT NULL AND received_s < ?", before_s)
        self._db.rows("DELETE FROM warm_up WHERE end_s < ?", before_s)


def _since_lost_tip(tip: Outcome, lost_s: Sequence[float]) -> Outcome:
    """Shorten a tip's span, since it says nothing of the rain that a lost one stood for."""
    before = bisect_right(lost_s, tip.end_s)
    start_s = min(lost_s[before - 1], tip.end_s - SHORTEST_INTERVAL_S) if before else -math.inf
    return replace(tip, start_s=max(tip.start_s, start_s))


def _outcome(row: Any) -> Outcome:
    time_s, _, _, flag, _, start_s, *rest = row
    return Outcome(Flag(flag), start_s, time_s, *rest)
