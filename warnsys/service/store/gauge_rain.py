"""The stored readings as the engine takes them: every gauge's rain in every step."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.rain.neighbours import NEIGHBOURS
from warnsys.rain.steps import (
    FULL_COVERAGE,
    SHORTEST_INTERVAL_S,
    Intervals,
    StepTable,
    Total,
    cut_into_steps,
    share_out,
    spans_silence,
)
from warnsys.rain.witnesses import DOUBTED_MM, SPEAKS_WITHIN_M
from warnsys.service.store.database import Database
from warnsys.service.store.outages import Blackout, Blackouts, without
from warnsys.service.store.readings import Latest, ReadingLog
from warnsys.site.schema.rain import GaugeTable

# A gauge close by tells when a total fell, if the total is at most so many times its own.
VOUCHED_TIMES = 1.25

Row = tuple[str, float, float, float, bool]  # gauge, start, end, mm, suspect


@dataclass(frozen=True)
class Liveness:
    """When each gauge was last heard, and whether it is silent, at one moment."""

    heard_s: Floats  # -inf if never
    silent: Bools
    # After this time a step with no reading is not due yet or, for a gauge that reports only when
    # it tips, is lost. Before it, it is the other way round: lost, or dry. It may be inf.
    frontier_s: Floats


class StoredRain:
    """Cuts the stored readings into steps, and knows when each gauge was last heard.

    `gauge_ids` are those of `gauges`, or the one name of a site that has none.
    """

    def __init__(
        self, database: Database, gauges: Sequence[GaugeTable], gauge_ids: Sequence[str]
    ) -> None:
        self._db = database
        self._gauges = gauges
        self._numbers = {gauge: number for number, gauge in enumerate(gauge_ids)}
        self._stale_s = np.array([gauge.stale_after_s for gauge in gauges] or [0.0])
        self._interval_s = np.array([float(gauge.interval) for gauge in gauges] or [0.0])
        self._on_tip = np.array([gauge.on_tip for gauge in gauges] or [False])
        self._warm_until_s = np.full(len(gauge_ids), -math.inf)
        self.flags: dict[str, str] = {}  # of each gauge's newest reading
        self.load()

    def load(self) -> None:
        """Find each gauge's newest reading in the store."""
        for gauge, end_s in self._db.meta.warm_until_s.items():
            if gauge in self._numbers:
                self._warm_until_s[self._numbers[gauge]] = end_s
        self._heard_s, self._accounted_s, self._alive_s = np.tile(self._warm_until_s, (3, 1))
        log = ReadingLog(self._db)
        self.note({gauge.id: last for gauge in self._gauges if (last := log.latest(gauge))})

    def note(self, latest: Mapping[str, Latest]) -> None:
        """Take note of readings that have been committed."""
        for gauge, last in latest.items():
            number = self._numbers[gauge]
            warm_s = self._warm_until_s[number]
            self._alive_s[number] = max(last.alive_s, warm_s)
            self._accounted_s[number] = max(last.accounted_s, warm_s)
            self._heard_s[number] = max(last.time_s, warm_s)
            self.flags[gauge] = last.flag

    def liveness(self, now_s: float, cut_off_s: Floats | float = math.inf) -> Liveness:
        """Find which gauges are silent, and how far each has reported.

        `cut_off_s` is since when each gauge's broker has been out of reach.
        """
        heard_s, accounted_s = self._heard_s.copy(), self._accounted_s.copy()
        stale = (now_s - self._alive_s > self._stale_s) | np.isinf(heard_s)
        tip_frontier_s = np.where(stale, heard_s, np.maximum(cut_off_s, heard_s))
        silent = stale | (self._on_tip & (tip_frontier_s < math.inf))
        frontier_s = np.where(self._on_tip, tip_frontier_s, np.where(stale, math.inf, accounted_s))
        return Liveness(heard_s, silent, np.where(np.isinf(heard_s), math.inf, frontier_s))

    def in_mid_round(self, now_s: float, within_s: float) -> bool:
        """Return whether some gauges have just reported, and others that are due have not."""
        just_heard = abs(now_s - self._alive_s) <= within_s
        due = abs(now_s - self._alive_s - self._interval_s) <= within_s
        return bool(just_heard.any() and (due & ~just_heard & ~self._on_tip).any())

    def first_s(self, after_s: float) -> float:
        """Return the start of the first rain data that ends after a time; inf if there is none."""
        if (self._on_tip & (self._heard_s > -math.inf) & (self._heard_s <= after_s)).any():
            return after_s
        starts_s = (
            self._db.one("SELECT min(quiet_from_s) FROM readings WHERE time_s > ?", after_s),
            self._db.one("SELECT min(start_s) FROM warm_up WHERE end_s > ?", after_s),
        )
        return float(min((at_s for at_s in starts_s if at_s is not None), default=math.inf))

    def reach_of_change_s(self, from_s: float, step_s: int) -> float:
        """Return how far back a change of rain at `from_s` reaches.

        It changes how any long total across that time is shared out.
        """
        across = self._db.rows(
            "SELECT gauge, start_s, time_s, mm FROM readings WHERE time_s > ?1 AND start_s < ?1",
            from_s,
        )
        return min([from_s, *(row[1] for row in across if self._is_long(row, step_s))])

    def table(self, from_s: float, step_s: int, n_steps: int, live: Liveness) -> StepTable:
        """Return each gauge's rain in these steps, with its coverage and whether it is awaited."""
        until_s = from_s + n_steps * step_s
        with self._db.transaction():
            blackouts = Blackouts(self._db).after(-math.inf)
            intervals, totals = self._intervals(from_s, until_s, step_s, live, blackouts)
        table = cut_into_steps(intervals, len(self._numbers), from_s, step_s, n_steps, totals)
        np.minimum(table.coverage, 1, out=table.coverage)
        ends_s = from_s + step_s * np.arange(1, n_steps + 1)[:, np.newaxis]
        not_due = (ends_s > live.frontier_s) & ~self._on_tip
        for gauge in blackouts.keys() & self._numbers.keys():
            for start_s, end_s, _ in blackouts[gauge]:
                within = (ends_s[:, 0] > start_s) & (ends_s[:, 0] - step_s < end_s)
                not_due[within, self._numbers[gauge]] = False
        table.pending[:] = not_due & (table.coverage < FULL_COVERAGE)
        return table

    def _intervals(
        self,
        from_s: float,
        until_s: float,
        step_s: int,
        live: Liveness,
        blackouts: Mapping[str, list[Blackout]],
    ) -> tuple[Intervals, list[Total]]:
        heard = self._db.rows(
            "SELECT gauge, start_s, time_s, mm, flag IN ('spike', 'stuck'), quiet_from_s"
            " FROM readings WHERE time_s > ? AND quiet_from_s < ?",
            *(from_s, until_s),
        )
        rows, totals = [], []
        for row in _outside(blackouts, (row[:5] for row in heard if row[3] is not None)):
            if self._is_long(row, step_s):
                totals.append(self._shared_out(row, step_s, blackouts))
            else:
                rows.append(row)
        quiet = [(row[0], row[5], row[1]) for row in heard if row[5] < row[1]]
        for number in np.flatnonzero(self._on_tip & (live.heard_s > -math.inf)).tolist():
            dry_s = live.heard_s[number], min(live.frontier_s[number], until_s)
            quiet.append((self._gauges[number].id, *dry_s))
        values = _numbered(rows + self._dry_rows(quiet, from_s, blackouts), self._numbers)
        # Where a live reading overlaps the warm-up, that time must not count twice.
        start_s = np.maximum(values[:, 1], self._warm_until_s[values[:, 0].astype(int)])
        span_s = np.maximum(values[:, 2] - values[:, 1], 1e-9)
        values[:, 3] *= np.where(start_s > values[:, 1], (values[:, 2] - start_s) / span_s, 1)
        values[:, 1] = start_s
        sql = "SELECT * FROM warm_up WHERE end_s > ? AND start_s < ?"
        recorded = _numbered(self._db.rows(sql, from_s, until_s), self._numbers)
        return _as_intervals(np.concatenate([recorded, values[values[:, 2] > start_s]])), totals

    def _dry_rows(
        self,
        quiet: list[tuple[str, float, float]],
        after_s: float,
        blackouts: Mapping[str, list[Blackout]],
    ) -> list[Row]:
        outages = {gauge: [span[:2] for span in spans] for gauge, spans in blackouts.items()}
        sql = "SELECT * FROM outages WHERE end_s > ?"
        for gauge, start_s, end_s in self._db.rows(sql, after_s) if quiet else ():
            outages.setdefault(gauge, []).append((start_s, end_s))
        return [
            (gauge, *dry_s, 0.0, False)
            for gauge, start_s, end_s in quiet
            for dry_s in without((start_s, end_s), sorted(outages.get(gauge, ())))
        ]

    def _is_long(self, row: Sequence[Any], step_s: int) -> bool:
        """Whether a total spans a time in which its gauge was silent."""
        number = self._numbers.get(row[0])
        if not row[3] or number is None or row[1] < self._warm_until_s[number]:
            return False
        return bool(spans_silence(row[2] - row[1], self._interval_s[number], step_s))

    def _shared_out(self, row: Row, step_s: int, blackouts: Mapping[str, list[Blackout]]) -> Total:
        """Let a total fall when its neighbours' rain did. Those close by can vouch for that."""
        gauge, start_s, end_s, mm, _ = row
        places = self._db.meta.gauge_places_m
        here = places.pop(gauge, (0, 0))
        nearest = sorted(places, key=lambda near: math.dist(places[near], here))[:NEIGHBOURS]
        seen: list[Row] = []
        vouching: list[Row] = []
        for near in nearest:
            found = self._db.rows(
                "SELECT gauge, start_s, time_s, mm, 0 FROM readings"
                " WHERE gauge = ? AND time_s > ? AND start_s < ? AND mm NOT NULL",
                *(near, start_s, end_s),
            )
            timed = [one for one in _outside(blackouts, found) if not self._is_long(one, step_s)]
            seen += timed
            if math.dist(places[near], here) <= SPEAKS_WITHIN_M:
                vouching += timed * (mm <= VOUCHED_TIMES * sum(one[3] for one in timed))
        neighbours = _as_intervals(_numbered(vouching or seen, self._numbers))
        edges_s, amounts, seen_pieces = share_out(start_s, end_s, mm, neighbours, step_s)
        # What fell in their own gap may have fallen in any one piece of it.
        unseen_mm = amounts[~seen_pieces]
        vouched_for = bool(vouching) and unseen_mm.sum() - unseen_mm.max(initial=0) < DOUBTED_MM
        return Total(self._numbers[gauge], edges_s, amounts, bool(vouched_for))


def add_warm_up(database: Database, rows: Sequence[Row]) -> None:
    """Store recorded rain, from before the gauges' own readings."""
    database.many("INSERT OR REPLACE INTO warm_up VALUES (?, ?, ?, ?, ?)", rows)


def copy_to_warm_up(database: Database, old: str, new: str) -> float | None:
    """Give a new gauge the past rain of an old one. Return when that ends, if there is any."""
    database.rows(
        "INSERT OR IGNORE INTO warm_up"
        " SELECT ?1, start_s, end_s, mm, suspect FROM warm_up WHERE gauge = ?2"
        " UNION ALL SELECT ?1, start_s, time_s, mm, 0 FROM readings"
        " WHERE gauge = ?2 AND mm NOT NULL AND start_s >= ?3"
        " UNION ALL SELECT ?1, quiet_from_s, start_s, 0, 0 FROM readings"
        " WHERE gauge = ?2 AND quiet_from_s < start_s AND quiet_from_s >= ?3",
        *(new, old, database.meta.warm_until_s.get(old, -math.inf)),
    )
    end_s: float | None = database.one("SELECT max(end_s) FROM warm_up WHERE gauge = ?", new)
    return end_s


def former_rain(
    database: Database, gauges: Sequence[str], from_s: float, step_s: int, n_steps: int
) -> StepTable:
    """Return the rain of gauges that the site no longer has, as it was read at the time."""
    rows = [
        row
        for gauge in gauges
        for row in database.rows(
            "SELECT gauge, start_s, time_s, mm, 0 FROM readings WHERE gauge = ?1 AND time_s > ?2"
            " AND quiet_from_s < ?3 AND mm NOT NULL AND start_s >="
            " coalesce((SELECT max(end_s) FROM warm_up WHERE gauge = ?1), start_s)"
            " UNION ALL SELECT * FROM warm_up WHERE gauge = ?1 AND end_s > ?2 AND start_s < ?3",
            *(gauge, from_s, from_s + n_steps * step_s),
        )
    ]
    rows = list(_outside(Blackouts(database).after(-math.inf), rows))
    values = _numbered(rows, {gauge: number for number, gauge in enumerate(gauges)})
    return cut_into_steps(_as_intervals(values), len(gauges), from_s, step_s, n_steps)


def _outside(blackouts: Mapping[str, list[Blackout]], rows: Iterable[Row]) -> Iterator[Row]:
    """Leave out amounts that reach into a maintenance. One across a clock's jump came after it."""
    for gauge, start_s, end_s, mm, suspect in rows:
        for from_s, until_s, cause in blackouts.get(gauge, ()):
            if start_s < until_s and end_s > from_s:
                if cause == "maintenance":
                    break
                start_s = until_s if end_s >= until_s else start_s
        else:
            yield gauge, min(start_s, end_s - SHORTEST_INTERVAL_S), end_s, mm, suspect


def _numbered(rows: Sequence[Row], numbers: Mapping[str, int]) -> Floats:
    known = [(numbers[row[0]], *row[1:]) for row in rows if row[0] in numbers]
    return np.array(known, np.float64).reshape(-1, 5)


def _as_intervals(values: Floats) -> Intervals:
    gauge, start_s, end_s, mm, suspect = np.ascontiguousarray(values.T)
    return Intervals(gauge.astype(np.int64), start_s, end_s, mm, suspect > 0)
