"""False days: a measure of timing that needs no threshold, so that any two indices compare.

Take an index's highest value on each day. Find the value that catches half of the landslide days,
and count the other days that reach it. False days is the mean of that count for 50 to 90%.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd

from warnsys.arrays import Bools, Floats, Ints
from warnsys.verification.contingency import Steps
from warnsys.verification.observed.events import Event

CAUGHT_SHARES = (0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True, eq=False)
class Days:
    """The local days of a run. A step that ends at midnight belongs to the day that it ends."""

    dates: pd.DatetimeIndex
    steps: Ints  # (day, step of the day); a short day repeats its last step
    zone: tzinfo

    @classmethod
    def of(cls, steps: Steps, zone: tzinfo) -> Self:
        """Group the steps by the day on which they end."""
        ends_s = steps.start_s + steps.step_s * np.arange(1, steps.count + 1)
        dates = _dates(ends_s - 0.5, zone)
        first = np.flatnonzero(np.append(True, dates[1:] != dates[:-1]))
        last = np.append(first[1:], steps.count) - 1
        numbers = first[:, np.newaxis] + np.arange((last - first).max() + 1)
        return cls(dates[first], np.minimum(numbers, last[:, np.newaxis]), zone)

    def peaks(self, values: Floats) -> Floats:
        """Return the highest value of each day."""
        return np.asarray(values[self.steps].max(axis=1))

    def of_events(self, events: Sequence[Event]) -> Ints:
        """Return the number of the day on which each event began."""
        dates = _dates(np.array([event.start_s for event in events]), self.zone)
        return np.asarray(np.minimum(self.dates.searchsorted(dates), len(self.dates) - 1), np.int64)


def catching(peaks: Floats, share: float) -> float:
    """Return the highest threshold that at least this share of the peaks reach."""
    return float(np.sort(peaks)[-math.ceil(share * peaks.size - 1e-9)])


def false_days(peaks: Floats, slid: Bools) -> float:
    """Score the days' peaks against the days on which something slid. Fewer is better."""
    counts = [np.sum(peaks[~slid] >= catching(peaks[slid], share)) for share in CAUGHT_SHARES]
    return float(np.mean(counts))


def _dates(times_s: Floats, zone: tzinfo) -> pd.DatetimeIndex:
    moments = pd.to_datetime(np.round(times_s * 1000).astype(np.int64), unit="ms", utc=True)
    return moments.tz_convert(zone).tz_localize(None).normalize()
