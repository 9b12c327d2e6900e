"""How a method refuses readings that cannot give a trustworthy number."""

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.errors import InputError

# A step back of less than this share of the whole movement is taken for reading error.
_JITTER = 0.1


class ReadingError(InputError):
    """Readings that a method cannot use. `row` is the index of the first, if one is to blame."""

    def __init__(self, cause: str, remedy: str, row: int | None = None) -> None:
        super().__init__(None, cause, remedy)
        self.row = row


def require(holds: bool | np.bool_ | Bools, cause: str, remedy: str) -> None:
    """Raise a `ReadingError` unless a condition holds. For an array it names the first bad row."""
    if not np.all(holds):
        raise ReadingError(cause, remedy, int(np.argmin(holds)) if np.ndim(holds) else None)


def require_count(count: int, least: int, what: str = "readings") -> None:
    """Refuse fewer than `least` of something, which `what` names in the plural."""
    require(count >= least, f"too few {what}: {count}", f"Give at least {least}")


def require_times(time_s: Floats, least: int) -> None:
    """Refuse fewer than `least` times, or times that do not rise strictly."""
    require_count(time_s.size, least)
    later = np.diff(time_s, prepend=-np.inf) > 0
    require(later, "the time does not advance", "Give one test, in order, with each time once")


def require_rising(values: Floats, cause: str, remedy: str) -> None:
    """Refuse readings that end no higher than they began, or go clearly back on the way."""
    require(values[-1] > values[0], cause, remedy)
    setback = np.maximum.accumulate(values) - values
    require(setback <= _JITTER * np.ptp(values), cause, remedy)
