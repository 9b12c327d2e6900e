"""The service's time, which does not take a machine's clock at its word.

A jump ahead is followed, since clocks are often late at boot, and the time that it skips is not
known to be dry. A jump back is not: the service's time runs on, until the clock is put right or is
shown to be right. Nothing is deleted either way.
"""

import math
import threading
from dataclasses import asdict, dataclass, field

from warnsys.engine.core import Engine
from warnsys.service.clock import Clock
from warnsys.service.stepping import recovery
from warnsys.service.store import retiming
from warnsys.service.store.database import Database
from warnsys.service.store.outages import Blackouts
from warnsys.service.store.readings import FUTURE_S
from warnsys.times import DAY_S, HOUR_S, format_duration

# A clock that stays behind for so long, with no gauge to say that it is wrong, is followed.
BELIEVED_AFTER_S = DAY_S
SHORTEST_LEAP_S = HOUR_S
LEAPS_KEPT = 10
# At a start nothing tells a clock that is ahead from a service that was off, but this is unlikely.
UNLIKELY_LEAP_S = recovery.LONGEST_LOOK_BACK_S


@dataclass
class _Kept:
    """What is stored about the clock."""

    behind_s: float = 0.0  # how far the machine's clock is behind the service's time
    behind_since_s: float = 0.0
    leaps_s: list[list[float]] = field(default_factory=list)  # the last times skipped: from, to


class KeptClock(Clock):
    """A clock that never goes back by itself. Any thread may read it."""

    def __init__(self, machine: Clock, database: Database) -> None:
        self.machine, self._db, self._lock = machine, database, threading.Lock()
        self._kept = _Kept(**database.meta.clock)
        self._stored = asdict(self._kept)
        self._setting_s = machine.setting_s()
        self._last_s = retiming.last_known_time_s(database)
        self._jumps: list[tuple[float, float]] = []  # ahead, and yet to be dealt with

    @property
    def faults(self) -> list[str]:
        """What the fault `clock_behind` affects."""
        return [_rounded(self._kept.behind_s)] if self._kept.behind_s else []

    def now_s(self) -> float:
        """Return the service's time, and note any jump of the machine's clock for `review`."""
        with self._lock:
            kept = self._kept
            machine_s, setting_s = self.machine.now_s(), self.machine.setting_s()
            set_by_s, self._setting_s = setting_s - self._setting_s, setting_s
            behind_s = kept.behind_s
            was_set, was_behind = abs(set_by_s) > FUTURE_S, behind_s > 0
            if was_set:
                kept.behind_s = max(kept.behind_s - set_by_s, 0)
            elif machine_s >= self._last_s - FUTURE_S:
                kept.behind_s = 0
            elif machine_s + kept.behind_s < self._last_s - FUTURE_S:
                kept.behind_s = self._last_s - machine_s
            kept.behind_s *= kept.behind_s > FUTURE_S
            now_s = machine_s + kept.behind_s
            leap_s = now_s - self._last_s if self._last_s > -math.inf else 0
            if kept.behind_s:
                kept.behind_since_s = kept.behind_since_s if was_behind else now_s
            else:
                # Of a clock that was behind, only what it is set beyond the service's time counts.
                skipped_s = set_by_s - behind_s if was_set else leap_s
                self._note_leap(now_s, skipped_s, was_set or was_behind)
            self._last_s = max(self._last_s, now_s)
            return now_s

    def review(self, engine: Engine) -> bool:
        """Deal with what the clock has done. Return whether stored readings or steps have moved."""
        now_s = self.now_s()
        jumps, settings = list(self._jumps), engine.site.settings
        pivot_s = self._pivot_s(engine, now_s) if self._kept.behind_s else None
        if not jumps and pivot_s is None and asdict(self._kept) == self._stored:
            return False
        moved = [f"+{_rounded(until_s - from_s)}" for from_s, until_s in jumps]
        kept, gauges, devices = asdict(self._kept), settings.gauges, settings.devices
        with self._db.transaction():
            for from_s, until_s in jumps:
                # A gauge that stamps its readings and reports in dry weather shows its own gaps.
                blind = [gauge.id for gauge in gauges if gauge.on_tip or not gauge.has_time]
                Blackouts(self._db).add(blind, from_s, until_s, "clock")
                retiming.take_back_refused(self._db, devices, "future", from_s - DAY_S, now_s)
            if pivot_s is not None:
                self._follow(engine, now_s, pivot_s)
                moved, kept = [*moved, f"-{_rounded(self._kept.behind_s)}"], asdict(_Kept())
            if moved:
                self._db.meta.events = self._db.meta.events | {"clock_changed": moved}
            self._db.meta.clock = kept
        with self._lock:
            self._stored, self._jumps = kept, self._jumps[len(jumps) :]
            if pivot_s is not None:
                self._kept, self._last_s = _Kept(), self.machine.now_s()
        return bool(moved)

    def _note_leap(self, now_s: float, skipped_s: float, was_set: bool) -> None:
        if skipped_s > (FUTURE_S if was_set else SHORTEST_LEAP_S):
            kept, from_s = self._kept, now_s - skipped_s
            kept.leaps_s = [*kept.leaps_s, [from_s, now_s]][-LEAPS_KEPT:]
            if was_set or skipped_s > UNLIKELY_LEAP_S:
                self._jumps.append((from_s, now_s))

    def _pivot_s(self, engine: Engine, now_s: float) -> float | None:
        """If the clock that went back is right, the time after which the service's was wrong."""
        kept, gauges = self._kept, engine.site.settings.devices
        machine_s = now_s - kept.behind_s
        undone_s = [
            from_s
            for from_s, to_s in kept.leaps_s
            if kept.behind_s <= to_s - from_s + FUTURE_S
            and (machine_s < to_s or kept.behind_s >= to_s - from_s - HOUR_S)
        ]
        for_machine, for_service = retiming.count_witnesses(
            self._db, gauges, kept.behind_since_s, kept.behind_s
        )
        if (
            for_machine > for_service
            or (undone_s and not retiming.any_stamped_after(self._db, gauges, machine_s))
            or (not for_service and now_s - kept.behind_since_s > BELIEVED_AFTER_S)
        ):
            return max(undone_s, default=-math.inf)
        return None

    def _follow(self, engine: Engine, now_s: float, pivot_s: float) -> None:
        """Move what was dated by the service's time back to the machine's, and compute anew."""
        settings, machine_s = engine.site.settings, now_s - self._kept.behind_s
        retiming.move_back(self._db, settings, self._kept.behind_s, pivot_s, machine_s)
        since_s = (
            pivot_s if pivot_s > -math.inf else self._kept.behind_since_s - self._kept.behind_s
        )
        retiming.take_back_refused(self._db, settings.devices, "too_late", since_s, machine_s)
        retiming.end_doubts(self._db, settings.gauges, self._kept.behind_s)
        # Readings that were refused meanwhile may hold a storm that nobody has heard of.
        self._db.meta.time_s = min(self._db.meta.time_s, since_s)
        recovery.rebuild(self._db, engine, ["clock set back"], machine_s)


def _rounded(duration_s: float) -> str:
    return format_duration(round(duration_s / 60) * 60)
