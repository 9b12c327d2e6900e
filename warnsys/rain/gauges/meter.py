"""How a gauge measures, what it reads, and the rain that a reading stands for."""

from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta, tzinfo
from typing import Literal, NamedTuple

from warnsys.rain.gauges.checks import Flag

Kind = Literal["counter", "increment", "rate", "contact"]


class DailyReset(NamedTuple):
    """The local time at which a counter returns to zero each day."""

    at: time
    zone: tzinfo

    def last_before_s(self, time_s: float) -> float:
        """Return the last reset before a time. A total stamped with a reset is the old day's."""
        today = datetime.combine(datetime.fromtimestamp(time_s, self.zone), self.at, self.zone)
        return (today if today.timestamp() < time_s else today - timedelta(days=1)).timestamp()


@dataclass(frozen=True)
class Meter:
    """How a gauge measures. Values are in mm, or in mm/h for a rate.

    Its `repr` is hashed into stored fingerprints, so a new field must stay out of that.
    """

    kind: Kind
    interval_s: float
    wrap_mm: float | None = None
    on_tip: bool = False
    reset: DailyReset | None = field(default=None, repr=False)


class Sample(NamedTuple):
    """A reading as the decoder takes it: seconds since 1970, and mm or, for a rate, mm/h.

    A contact's value is nothing in one state, and the rain of a tip in the other.
    """

    time_s: float
    value: float


@dataclass(frozen=True, slots=True)
class Outcome:
    """The rain that a reading stands for, and what the next reading needs to know."""

    flag: Flag
    start_s: float
    end_s: float
    mm: float | None
    repeats: int = 0
    base_mm: float = 0.0  # the last total, or state of a contact, that was believed
    base_s: float = 0.0
    rate_mm_h: float = 0.0

    def then_set_aside(self, sample: Sample, flag: Flag) -> "Outcome":
        """Return the outcome of a next reading that is not believed."""
        return replace(self, flag=flag, start_s=sample.time_s, end_s=sample.time_s, mm=None)


def new_baseline(sample: Sample, flag: Flag) -> Outcome:
    """Return the outcome of a reading that gives no rain, and that the next is counted from."""
    return Outcome(flag, sample.time_s, sample.time_s, None, 0, sample.value, sample.time_s)
