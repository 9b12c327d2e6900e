"""Hits, misses, false alarms and lead times, from alarms as spans of steps and dated events.

A level that is found at step k is in force from the end of that step to the end of the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NotRequired, Self, TypedDict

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
        """Find the runs of true steps in a mask."""
        edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
        return cls(edges[::2], edges[1::2])

    @classmethod
    def joining(cls, parts: Sequence["Spans"]) -> Self:
        """Return the union of spans, which may be in any order and overlap."""
        first = np.concatenate([np.empty(0, np.int64), *(part.first for part in parts)])
        stop = np.concatenate([np.empty(0, np.int64), *(part.stop for part in parts)])
        if not first.size:
            return cls(first, stop)
        order = np.argsort(first, kind="stable")
        first, stop = first[order], np.maximum.accumulate(stop[order])
        apart = first[1:] > stop[:-1]
        return cls(first[np.append(True, apart)], stop[np.append(apart, True)])

    def meeting(self, first: int, stop: int) -> Bools:
        """Tell which spans overlap the steps from `first` up to `stop`."""
        return (self.first < stop) & (self.stop > first)

    def steps_in(self, counted: Ints) -> int:
        """Count the chosen steps within the spans, given the `running_count` of those chosen."""
        return int(np.sum(counted[self.stop] - counted[self.first]))

    def within(self, chosen: Bools) -> "Spans":
        """Cut the spans down to the steps that are true in a mask."""
        active = np.zeros(chosen.size + 1, np.int8)
        active[self.first], active[self.stop] = 1, -1
        return Spans.where((np.cumsum(active[:-1]) > 0) & chosen)


def running_count(steps: Bools) -> Ints:
    """Count the true steps that lie before each step, and before the end."""
    return np.append(0, np.cumsum(steps))


def hold_spans(fired: Ints, settled: Ints, hold_steps: int) -> Spans:
    """Return how long each step at which a rule held keeps its level up. The spans overlap.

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
        """The end of the last step, in seconds since the epoch."""
        return self.start_s + self.count * self.step_s

    def hours_in(self, *alarms: Spans) -> float:
        """Add up the hours that these spans last."""
        return sum(int((s.stop - s.first).sum()) for s in alarms) * self.step_s / HOUR_S

    def years_of(self, measured: Bools) -> float:
        """Return the years that a (zone, step) mask covers in the average zone."""
        return float(measured.mean(axis=0).sum()) * self.step_s / YEAR_S

    def lasting(self, duration_s: float) -> int:
        """Count the steps that a duration takes, rounding up."""
        return math.ceil(duration_s / self.step_s)

    def window_of(self, event: Event, tolerance_s: float) -> tuple[int, int]:
        """Return the steps whose level is in force during an event, as first and stop."""
        first = math.floor((event.start_s - tolerance_s - self.start_s) / self.step_s) - 1
        stop = max(self.lasting(event.end_s + tolerance_s - self.start_s) - 1, first + 1)
        return max(first, 0), min(max(stop, 0), self.count)

    def between(self, from_s: float, until_s: float) -> slice:
        """Select the steps that overlap a period."""
        first = math.floor((from_s - self.start_s) / self.step_s)
        return slice(max(first, 0), max(self.lasting(until_s - self.start_s), 0))


class Tally(TypedDict):
    """The contingency figures of one level, summed over the zones."""

    hits: int
    misses: int
    alarms: int
    false_alarms: int
    false_alarms_per_year: float
    hours: float
    hours_per_year: float
    median_lead_h: float | None
    lead_h: list[float | None]  # by event; None if it was missed
    zone_hours: NotRequired[dict[str, float]]
    rain_threshold: NotRequired["RainThreshold | None"]  # the baseline with as many hits


class RainThreshold(Tally):
    """A rule of so many `mm` within a `duration`, with the tally of its alarms."""

    duration: str
    mm: float


@dataclass(frozen=True, eq=False)
class EventScorer:
    """Counts hits, misses and false alarms against a list of events.

    An event is hit if an alarm is in force in its zone within `tolerance_s` of it. An alarm that
    meets no event is false.
    """

    steps: Steps
    events: Sequence[Event]
    tolerance_s: float
    years: float  # of measured rain

    def tally(self, alarms: Sequence[Spans]) -> Tally:
        """Score one level's alarms, which are given by zone."""
        correct = [np.zeros(spans.first.size, np.bool_) for spans in alarms]
        leads_h = [self._lead_h(event, alarms, correct) for event in self.events]
        hit = [lead for lead in leads_h if lead is not None]
        count = sum(marks.size for marks in correct)
        false = count - sum(int(marks.sum()) for marks in correct)
        hours = self.steps.hours_in(*alarms)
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

    def _lead_h(self, event: Event, alarms: Sequence[Spans], correct: list[Bools]) -> float | None:
        """Return the hours from an event's earliest alarm to it, and mark its alarms correct."""
        window = self.steps.window_of(event, self.tolerance_s)
        raised = []
        for zone in range(len(alarms)) if event.zone is None else [event.zone]:
            meeting = alarms[zone].meeting(*window)
            correct[zone] |= meeting
            raised += alarms[zone].first[meeting].tolist()
        if not raised:
            return None
        raised_s = self.steps.start_s + (int(min(raised)) + 1) * self.steps.step_s
        return round((event.start_s - raised_s) / HOUR_S, 3)
