"""The stored readings as the engine takes them: every gauge's rain in every step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.rain.steps import FULL_COVERAGE, Intervals, StepTable, cut_into_steps
from warnsys.service.store.database import Database
from warnsys.service.store.readings import Latest, ReadingLog
from warnsys.site.rain_tables import GaugeTable


@dataclass(frozen=True)
class Liveness:
    """By gauge, at one moment."""

    heard_s: Floats  # -inf if never
    silent: Bools
    # After this time a step with no reading is not due yet or, for a gauge that reports only when
    # it tips, is lost. Before it, it is the other way round: lost, or dry. It may be inf.
    frontier_s: Floats


class StoredRain:
    """`gauge_ids` are those of `gauges`, or the one name of a site that has none."""

    def __init__(
        self, database: Database, gauges: Sequence[GaugeTable], gauge_ids: Sequence[str]
    ) -> None:
        self._db = database
        self._gauges = gauges
        self._numbers = {gauge: number for number, gauge in enumerate(gauge_ids)}
        self._stale_s = np.array([gauge.stale_after_s for gauge in gauges] or [0.0])
        self._on_tip = np.array([gauge.on_tip for gauge in gauges] or [False])
        self._warm_until_s = np.full(len(gauge_ids), -math.inf)
        self.flags: dict[str, str] = {}  # of each gauge's newest reading
        self.load()

    def load(self) -> None:
        """Find each gauge's newest reading in the store."""
        for gauge, end_s in self._db.get("warm_until_s", {}).items():
            if gauge in self._numbers:
                self._warm_until_s[self._numbers[gauge]] = end_s
        self._heard_s, self._accounted_s = self._warm_until_s.copy(), self._warm_until_s.copy()
        log = ReadingLog(self._db)
        self.note({gauge.id: last for gauge in self._gauges if (last := log.latest(gauge.id))})

    def note(self, latest: Mapping[str, Latest]) -> None:
        """Take note of readings that have been committed."""
        for gauge, last in latest.items():
            number = self._numbers[gauge]
            self._accounted_s[number] = max(last.accounted_s, self._warm_until_s[number])
            self._heard_s[number] = max(last.time_s, self._warm_until_s[number])
            self.flags[gauge] = last.flag

    def liveness(self, now_s: float, cut_off_s: Floats | float = math.inf) -> Liveness:
        """`cut_off_s` is since when each gauge's broker has been out of reach."""
        heard_s, accounted_s = self._heard_s.copy(), self._accounted_s.copy()
        stale = (now_s - heard_s > self._stale_s) | np.isinf(heard_s)
        tip_frontier_s = np.where(stale, heard_s, np.maximum(cut_off_s, heard_s))
        silent = stale | (self._on_tip & (tip_frontier_s < math.inf))
        frontier_s = np.where(self._on_tip, tip_frontier_s, np.where(stale, math.inf, accounted_s))
        return Liveness(heard_s, silent, np.where(np.isinf(heard_s), math.inf, frontier_s))

    def first_s(self, after_s: float) -> float:
        """The start of the first rain data that ends after a time; inf if there is none."""
        if (self._on_tip & (self._heard_s > -math.inf) & (self._heard_s <= after_s)).any():
            return after_s
        starts_s = (
            self._db.one("SELECT min(quiet_from_s) FROM readings WHERE time_s > ?", after_s),
            self._db.one("SELECT min(start_s) FROM warm_up WHERE end_s > ?", after_s),
        )
        return float(
            min((start_s for start_s in starts_s if start_s is not None), default=math.inf)
        )

    def table(self, from_s: float, step_s: int, n_steps: int, live: Liveness) -> StepTable:
        until_s = from_s + n_steps * step_s
        table = cut_into_steps(
            self._intervals(from_s, until_s, live), len(self._numbers), from_s, step_s, n_steps
        )
        np.minimum(table.coverage, 1, out=table.coverage)
        ends_s = from_s + step_s * np.arange(1, n_steps + 1)[:, np.newaxis]
        not_due = (ends_s > live.frontier_s) & ~self._on_tip
        table.pending[:] = not_due & (table.coverage < FULL_COVERAGE)
        return table

    def _intervals(self, from_s: float, until_s: float, live: Liveness) -> Intervals:
        with self._db.transaction():
            heard = self._db.rows(
                "SELECT gauge, start_s, time_s, mm, flag IN ('spike', 'stuck'), quiet_from_s"
                " FROM readings WHERE time_s > ? AND quiet_from_s < ?",
                *(from_s, until_s),
            )
            recorded = self._db.rows(
                "SELECT * FROM warm_up WHERE end_s > ? AND start_s < ?", from_s, until_s
            )
        rows = [row[:5] for row in heard if row[3] is not None]
        rows += [(row[0], row[5], row[1], 0, 0) for row in heard if row[5] < row[1]]
        for number in np.flatnonzero(self._on_tip & (live.heard_s > -math.inf)).tolist():
            dry_s = live.heard_s[number], min(live.frontier_s[number], until_s)
            rows.append((self._gauges[number].id, *dry_s, 0, 0))
        values = self._numbered(rows)
        # Where a live reading overlaps the warm-up, that time must not count twice.
        start_s = np.maximum(values[:, 1], self._warm_until_s[values[:, 0].astype(int)])
        span_s = np.maximum(values[:, 2] - values[:, 1], 1e-9)
        values[:, 3] *= np.where(start_s > values[:, 1], (values[:, 2] - start_s) / span_s, 1)
        values[:, 1] = start_s
        values = np.concatenate([self._numbered(recorded), values[values[:, 2] > start_s]])
        gauge, start_s, end_s, mm, suspect = np.ascontiguousarray(values.T)
        return Intervals(gauge.astype(np.int64), start_s, end_s, mm, suspect > 0)

    def _numbered(self, rows: Sequence[Sequence[Any]]) -> Floats:
        numbers = self._numbers
        known = [(numbers[row[0]], *row[1:]) for row in rows if row[0] in numbers]
        return np.array(known, np.float64).reshape(-1, 5)
