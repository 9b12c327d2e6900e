"""The times at which a gauge says nothing of the rain, so that its silence was not dry.

In an outage a tip could not be heard, and in a doubt it could not be used. Both end as rows of
`outages`, where one of no length marks a lost tip. A blackout holds whatever the gauge sends.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from warnsys.arrays import Floats
from warnsys.service.store.database import Database
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.site.schema.rain import GaugeTable
from warnsys.times import DAY_S, HOUR_S

# A connection or a daemon that is back within this time is not counted as having been away.
BRIEF_OUTAGE_S = 60.0
# A broken gauge still sends at each tip, so quiet after an unusable message shows dry weather.
STRAY_DOUBT_S = HOUR_S
# But unusable messages on so many occasions in a day show a gauge that needs mending. Messages
# within a minute are one occasion, as a burst of junk or an old backlog is.
OCCASIONS_OF_A_FAULT = 3
OCCASION_S = 60.0

Span = tuple[float, float]


class Outages:
    """Follows the tipping gauges' outages, and stores each as it ends.

    `since_s` has, by gauge, the start of the outage that is going on, or inf.
    """

    def __init__(
        self, database: Database, gauges: Sequence[GaugeTable], heard_s: Floats, away_s: float
    ) -> None:
        """The daemon itself was away if its last step is older than `away_s`."""
        self._db = database
        self._tipping = {number: gauge.id for number, gauge in enumerate(gauges) if gauge.on_tip}
        self._cut_off_s: dict[str, float] = {}
        self._updated_s = math.inf
        meta = database.meta
        known, hole_s = meta.cut_off_s, meta.hole_from_s
        # Nobody listens to a gauge that has left the site, and it may come back.
        unlisted = {*meta.gauge_places_m, *meta.former_gauges_m} - {gauge.id for gauge in gauges}
        left_s = min(meta.time_s, hole_s)
        self._unlisted_s = {gauge: known.get(gauge, left_s) for gauge in sorted(unlisted)}
        for number, gauge in self._tipping.items():
            alive_s = max(meta.time_s, heard_s[number])
            was_away = heard_s[number] > -math.inf and alive_s < away_s
            away_since_s = float(alive_s) if was_away else math.inf
            # Tips that came in a restore's hole are lost, however short it was.
            if (since_s := min(known.get(gauge, math.inf), away_since_s, hole_s)) < math.inf:
                self._cut_off_s[gauge] = since_s
        if hole_s < math.inf:
            with database.transaction():
                meta.cut_off_s = self._cut_off_s | self._unlisted_s
                del meta.hole_from_s
        self.since_s = np.full(heard_s.size, math.inf)
        self._combine(Doubts(database))

    def update(self, cut_off_s: Floats, now_s: float) -> None:
        """Begin and end outages. `cut_off_s` is since when each gauge could not be heard."""
        if not self._tipping and self._db.meta.cut_off_s == self._unlisted_s:
            return
        going_on = {
            gauge: min(self._cut_off_s.get(gauge, math.inf), float(cut_off_s[number]), now_s)
            for number, gauge in self._tipping.items()
            if cut_off_s[number] < math.inf
        }
        with self._db.transaction():
            if now_s < self._updated_s:
                self._end_at(now_s)
            for gauge, start_s in self._cut_off_s.items():
                if gauge not in going_on and start_s < now_s:
                    record_outage(self._db, gauge, start_s, now_s)
            if self._db.meta.cut_off_s != going_on | self._unlisted_s:
                self._db.meta.cut_off_s = going_on | self._unlisted_s
            doubts = Doubts(self._db)
            doubts.update_to(now_s)
            doubts.save()
        self._cut_off_s, self._updated_s = going_on, now_s
        self._combine(doubts)

    def _combine(self, doubts: "Doubts") -> None:
        since_s = np.full(self.since_s.size, math.inf)
        for number, gauge in self._tipping.items():
            doubt = doubts.by_gauge.get(gauge)
            cut_off_s = self._cut_off_s.get(gauge, math.inf)
            since_s[number] = min(cut_off_s, doubt.since_s if doubt else math.inf)
        self.since_s = since_s

    def _end_at(self, now_s: float) -> None:
        """Cut short the outages that a clock has left over the future, by leaping and returning."""
        across = "WHERE start_s < ?1 AND end_s > ?1 + ?2"
        if self._db.one(f"SELECT 1 FROM outages {across}", now_s, BRIEF_OUTAGE_S):
            self._db.rows(f"UPDATE outages SET end_s = ?1 {across}", now_s, BRIEF_OUTAGE_S)
            RecomputeQueue(self._db).note_change(now_s)

    def prune(self, before_s: float) -> None:
        """Delete the outages that ended earlier."""
        self._db.rows("DELETE FROM outages WHERE end_s < ?", before_s)


@dataclass
class UnusableMessages:
    """The unusable messages of a gauge since its last usable one."""

    since_s: float  # inf once the doubt has lapsed
    last_s: float
    problem: str
    occasions_s: list[float] = field(default_factory=list)

    @property
    def until_s(self) -> float:
        """When it lapses if nothing more comes; inf for a gauge that needs mending."""
        is_fault = len(self.occasions_s) >= OCCASIONS_OF_A_FAULT
        return math.inf if is_fault else self.last_s + STRAY_DOUBT_S


class Doubts:
    """Which tipping gauges send what cannot be used. Read, change and save in one transaction."""

    def __init__(self, database: Database) -> None:
        self._db = database
        self._stored = database.meta.doubts
        self.by_gauge = {
            gauge: UnusableMessages(**one) for gauge, one in database.meta.doubts.items()
        }

    def miss(self, gauge: GaugeTable, at_s: float, problem: str, stamp_s: float | None) -> None:
        """Note a message that may have been a tip. With a stamp, the doubt reaches back to that."""
        doubt = self.by_gauge.setdefault(gauge.id, UnusableMessages(math.inf, at_s, problem))
        self._lapse(gauge.id, at_s)
        if doubt.until_s < math.inf:
            doubt.occasions_s = [one_s for one_s in doubt.occasions_s if at_s - one_s < DAY_S]
            if at_s - max(doubt.occasions_s, default=-math.inf) >= OCCASION_S:
                doubt.occasions_s.append(at_s)
        doubt.since_s = min(doubt.since_s, at_s - gauge.interval, stamp_s or at_s)
        doubt.last_s, doubt.problem = max(doubt.last_s, at_s), problem

    def hear(self, gauge_id: str, at_s: float) -> bool:
        """Note a usable reading. Return whether that ended a doubt."""
        doubt = self.by_gauge.get(gauge_id)
        if doubt is None or at_s < doubt.last_s:
            return False
        self._end(gauge_id, min(at_s, doubt.until_s))
        del self.by_gauge[gauge_id]
        return True

    def update_to(self, now_s: float) -> None:
        """End the doubts that have lapsed by now, allowing for a clock that was set back."""
        for gauge_id, doubt in self.by_gauge.items():
            if doubt.last_s > now_s + BRIEF_OUTAGE_S:  # the clock has been set back
                doubt.since_s = min(doubt.since_s, now_s) if doubt.since_s < math.inf else math.inf
                doubt.last_s = now_s
                doubt.occasions_s = [min(one_s, now_s) for one_s in doubt.occasions_s]
            self._lapse(gauge_id, now_s)

    def save(self) -> None:
        """Store the doubts, if they have changed."""
        doubts = {gauge: asdict(doubt) for gauge, doubt in self.by_gauge.items()}
        if doubts != self._stored:
            self._db.meta.doubts = doubts

    def _lapse(self, gauge_id: str, now_s: float) -> None:
        if now_s >= (until_s := self.by_gauge[gauge_id].until_s):
            self._end(gauge_id, until_s)

    def _end(self, gauge_id: str, end_s: float) -> None:
        doubt = self.by_gauge[gauge_id]
        if doubt.since_s < math.inf:
            record_outage(self._db, gauge_id, doubt.since_s, end_s, lost_tip_s=doubt.last_s)
            doubt.since_s = math.inf


class Blackout(NamedTuple):
    """A time that a gauge's readings do not speak for.

    In `maintenance` the readings are no rain. The time that a `clock` skipped never passed.
    """

    start_s: float
    end_s: float
    cause: Literal["maintenance", "clock"]


class Blackouts:
    """The stored maintenances, and the times that a clock skipped.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, gauges: Iterable[str], start_s: float, end_s: float, cause: str) -> None:
        """Store a blackout of these gauges, and have its steps computed again."""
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
        """Return those that end after a time, by gauge and in order."""
        found = defaultdict(list)
        sql = "SELECT * FROM blackouts WHERE end_s > ? ORDER BY start_s"
        for gauge, *rest in self._db.rows(sql, time_s):
            found[gauge].append(Blackout(*rest))
        return dict(found)

    def maintained_until_s(self, now_s: float) -> dict[str, float]:
        """Return by gauge the end of each maintenance that ends after this time."""
        sql = "SELECT gauge, end_s FROM blackouts WHERE cause = 'maintenance' AND end_s > ?"
        return dict(self._db.rows(sql, now_s))

    def prune(self, before_s: float) -> None:
        """Delete the blackouts that ended earlier."""
        self._db.rows("DELETE FROM blackouts WHERE end_s < ?", before_s)


def record_outage(
    database: Database, gauge_id: str, start_s: float, end_s: float, lost_tip_s: float | None = None
) -> None:
    """Store an outage that has ended, within a transaction."""
    spans = [(start_s, end_s)] + ([] if lost_tip_s is None else [(lost_tip_s, lost_tip_s)])
    database.many("INSERT INTO outages VALUES (?, ?, ?)", [(gauge_id, *span) for span in spans])
    RecomputeQueue(database).note_change(start_s)


def lost_tips_s(database: Database, gauge_id: str, after_s: float) -> list[float]:
    """Return the moments of a gauge's lost tips, in order."""
    sql = "SELECT end_s FROM outages WHERE end_s > ? AND start_s = end_s AND gauge = ? ORDER BY 1"
    return [at_s for (at_s,) in database.rows(sql, after_s, gauge_id)]


def unheard_since_s(database: Database, gauge_id: str, now_s: float) -> float:
    """Return the start of a gauge's outage that is going on or has just ended, or else inf."""
    sql = "SELECT min(start_s) FROM outages WHERE end_s > ? AND gauge = ?"
    ended_s = database.one(sql, now_s - BRIEF_OUTAGE_S, gauge_id)
    return float(min(ended_s or math.inf, database.meta.cut_off_s.get(gauge_id, math.inf)))


def without(span: Span, outages: Iterable[Span]) -> Iterator[Span]:
    """Yield what is left of a span. The outages are in order."""
    from_s, until_s = span
    for start_s, end_s in outages:
        if from_s < min(start_s, until_s):
            yield from_s, min(start_s, until_s)
        from_s = max(from_s, end_s)
    if from_s < until_s:
        yield from_s, until_s
