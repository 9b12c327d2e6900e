"""The time that the daemon lives by."""

import time

# Unlike the monotonic clock of Linux, this one goes on while the machine is suspended.
_STEADY = getattr(time, "CLOCK_BOOTTIME", None)


class Clock:
    """Real time."""

    speed = 1.0
    status = "actual"  # of every alert that is raised by this clock

    def now_s(self) -> float:
        """Return the seconds since 1970."""
        return time.time()

    def setting_s(self) -> float:
        """Return a number that stays the same while the clock runs, and moves when it is set."""
        return time.time() - (time.monotonic() if _STEADY is None else time.clock_gettime(_STEADY))


class DrillClock(Clock):
    """Simulated time. It stands where it was last set until it is let run, at `speed`."""

    status = "exercise"

    def __init__(self, start_s: float, speed: float = 1.0) -> None:
        self.start_s = self._set_s = start_s
        self.speed = speed
        self._running_since_s: float | None = None

    def set(self, time_s: float) -> None:
        """Put the clock at a time, before it is let run."""
        self._set_s = time_s

    def run(self) -> None:
        """Let the clock run from now on. A second call changes nothing."""
        self._running_since_s = self._running_since_s or time.monotonic()

    def now_s(self) -> float:
        """Return the simulated time, in seconds since 1970."""
        if self._running_since_s is None:
            return self._set_s
        return self._set_s + (time.monotonic() - self._running_since_s) * self.speed
