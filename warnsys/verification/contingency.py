"""Alarms as spans of steps, and their tally against dated events.

A level that is found at step k is in force from the end of that step to the end of the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from warnsys.arrays import Bools, Ints
from warnsys.times import DAY_S, HOUR_S
from warnsys.verification.observed.events import Event

YEAR_S = 365.25 * DAY_S


@dataclass(frozen=True, eq=False)
class Spans:
    """Sorted runs of steps that do not touch, each from `first` up to `stop`."""

    first: Ints
    stop: Ints

    @classmethod
    def where(cls, active: Bools) -> Self:
        edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
        return cls(edges[::2], edges[1::2])

    @classmethod
    def joining(cls, parts: Sequence["Spans"]) -> Self:
        """The parts may be in any order, and overlap."""
        first = np.concatenate([np.empty(0, np.int64), *(part.first for part in parts)])
        stop = np.concatenate([np.empty(0, np.int64), *(part.stop for part in parts)])
        if not first.size:
            return cls(first, stop)
        order = np.argsort(first, kind="stable")
        first, stop = first[order], np.maximum.accumulate(stop[order])
        apart = first[1:] > stop[:-1]
        return cls(first[np.append(True, apart)], stop[np.append(apart, True)])

    def meeting(self, first: int, stop: int) -> Bools:
        return (self.first < stop) & (self.stop > first)

    def steps_in(self, counted: Ints) -> int:
        """`counted` is the `running_count` of the steps that count."""
        return int(np.sum(counted[self.stop] - counted[self.first]))

    def within(self, chosen: Bools) -> "Spans":
        active = np.zeros(chosen.size + 1, np.int8)
        active[self.first], active[self.stop] = 1, -1
        return Spans.where((np.cumsum(active[:-1]) > 0) & chosen)


def running_count(steps: Bools) -> Ints:
    """How many of these steps lie before each step, and before the end."""
    return np.append(0, np.cumsum(steps))


def held(fired: Ints, settled: Ints, hold_steps: int) -> Spans:
    """For each step at which a rule held, how long it keeps its level up. These overlap.

    That is what the gate gives where no rain is in doubt, and else the least that it can give.
    `settled` is the `running_count` of the steps with measured rain, since only they run a hold.
    """
    return Spans(fired, np.searchsorted(settled, settled[fired + 1] + hold_steps + 1) - 1)


@dataclass(frozen=True)
class Steps:
    """The time axis of a run."""

    start_s: float
    step_s: int
    count: int

    @property
    def end_s(self) -> float:
        return self.start_s + self.count * self.step_s

    def lasting(self, duration_s: float) -> int:
        return math.ceil(duration_s / self.step_s)

    def warning_of(self, event: Event, tolerance_s: float) -> tuple[int, int]:
        """The steps whose level is in force during an event, as first and stop."""
        first = math.floor((event.start_s - tolerance_s - self.start_s) / self.step_s) - 1
        stop = max(self.lasting(event.end_s + tolerance_s - self.start_s) - 1, first + 1)
        return max(first, 0), min(max(stop, 0), self.count)

    def between(self, from_s: float, until_s: float) -> slice:
        """The steps that overlap a period."""
        first = math.floor((from_s - self.start_s) / self.step_s)
        return slice(max(first, 0), max(self.lasting(until_s - self.start_s), 0))


@dataclass(frozen=True, eq=False)
class Judge:
    """Tallies alarms against events."""

    steps: Steps
    events: Sequence[Event]
    tolerance_s: float
    years: float  # of measured rain

    def tally(self, alarms: Sequence[Spans]) -> dict[str, Any]:
        """`alarms` are by zone. Counts and hours are summed over the zones."""
        true = [np.zeros(spans.first.size, np.bool_) for spans in alarms]
        leads_h = [self._lead_h(event, alarms, true) for event in self.events]
        hit = [lead for lead in leads_h if lead is not None]
        count = sum(marks.size for marks in true)
        false = count - sum(int(marks.sum()) for marks in true)
        hours = sum(int((s.stop - s.first).sum()) for s in alarms) * self.steps.step_s / HOUR_S
        return {
            "hits": len(hit),
            "misses": len(leads_h) - len(hit),
            "alarms": count,
            "false_alarms": false,
            "false_alarms_per_year": round(false / self.years, 3),
            "hours": round(hours, 3),
            "hours_per_year": round(hours / self.years, 3),
            "median_lead_h": round(float(np.median(hit)), 3) if hit else None,
            "lead_h": leads_h,
        }

    def _lead_h(self, event: Event, alarms: Sequence[Spans], true: list[Bools]) -> float | None:
        """From the earliest alarm that meets the event to its start. Marks those alarms true."""
        window = self.steps.warning_of(event, self.tolerance_s)
        raised = []
        for zone in range(len(alarms)) if event.zone is None else [event.zone]:
            meeting = alarms[zone].meeting(*window)
            true[zone] |= meeting
            raised += alarms[zone].first[meeting].tolist()
        if not raised:
            return None
        raised_s = self.steps.start_s + (int(min(raised)) + 1) * self.steps.step_s
        return round((event.start_s - raised_s) / HOUR_S, 3)
