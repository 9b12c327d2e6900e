"""A long record of rain, and what is known to have happened in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from warnsys.arrays import Bools, Ints
from warnsys.calibrate.runs import FOLDS
from warnsys.site.feed import RainFeed
from warnsys.times import DAY_S
from warnsys.verification.contingency import YEAR_S, Steps
from warnsys.verification.observed.events import Event

EVENT_MARGIN_S = 3 * DAY_S  # the storm round an event was not survived, nor was its recession


@dataclass(frozen=True)
class Budget:
    """The most hours of alarm, and alerts, in a year: at a level or above, in each zone."""

    hours: float = math.inf
    alerts: float = math.inf


@dataclass(frozen=True, eq=False)
class History:
    """A record of rain with its events and quiet periods, and what to fit to them.

    With events, the list is taken to be complete. Without, only the quiet periods are known.
    """

    rain: RainFeed
    events: Sequence[Event] = ()
    tolerance_s: float = 0
    quiet_s: Sequence[tuple[float, float]] = ()
    survived: bool = False
    budgets: Mapping[int, Budget] = field(default_factory=dict)  # by level

    @cached_property
    def steps(self) -> Steps:
        """The time axis of the record."""
        return Steps(self.rain.start_s, self.rain.step_s, self.rain.n_steps)

    @cached_property
    def known(self) -> Bools:
        """The steps of which it is known whether anything slid."""
        return np.ones(self.steps.count, np.bool_) if self.events else self._quiet

    @cached_property
    def stood(self) -> Bools:
        """The steps through which every slope stood."""
        stood = (self._quiet if self.quiet_s else self.known).copy()
        margin_s = EVENT_MARGIN_S + self.tolerance_s
        for event in self.events:
            stood[self.steps.between(event.start_s - margin_s, event.end_s + margin_s)] = False
        return stood

    @cached_property
    def fold(self) -> Ints:
        """Each step's fold of years, from 0 with none left out; −1 where nothing is known."""
        fold = np.full(self.steps.count, -1)
        years = year_folds(np.flatnonzero(self.known) * float(self.steps.step_s))
        fold[self.known] = np.unique(years, return_inverse=True)[1]
        return fold

    def windows(self, zone: int, counted: Bools) -> list[tuple[int, int]]:
        """List the steps of each event that may have been in this zone, if they all count."""
        own = (event for event in self.events if event.zone in (None, zone))
        windows = (self.steps.window_of(event, self.tolerance_s) for event in own)
        return [(first, stop) for first, stop in windows if counted[first:stop].all()]

    @cached_property
    def _quiet(self) -> Bools:
        quiet = np.zeros(self.steps.count, np.bool_)
        for period_s in self.quiet_s:
            quiet[self.steps.between(*period_s)] = True
        return quiet


def year_folds(times_s: np.ndarray) -> Ints:
    """Give each time a fold, by dealing out the years from the first time on in turn.

    Under a quarter of a year at the end joins the year before.
    """
    years = (times_s - times_s.min()) / YEAR_S
    last = max(math.ceil(years.max() - 0.25) - 1, 0)
    return np.asarray(np.minimum(years.astype(np.int64), last) % FOLDS)
