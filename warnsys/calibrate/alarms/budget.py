"""Raising a zone's thresholds until its alarms fit a budget, but never past a known event.

Every entry is allowed the same number of steps, and only those that hold more often are raised.
So a rule that is rarely met stays as it is, however noisy its neighbour.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from warnsys.alerts.rules import Condition, Entry
from warnsys.arrays import Bools, Ints
from warnsys.calibrate.alarms.trace import Firing, Trace
from warnsys.calibrate.history import Budget
from warnsys.site.levels import SHARES
from warnsys.times import HOUR_S
from warnsys.verification.contingency import YEAR_S, Spans, hold_spans, running_count

LOWEST_FS_THRESHOLD = 0.5
# For each raised firing of a zone: the ratio that it must now exceed, and one that must still do.
Raises = dict[int, tuple[float, float]]


class AlarmMeter:
    """Measures a zone's alarms by the year, on the steps that count."""

    def __init__(self, trace: Trace, zone: int, counted: Bools) -> None:
        self._counted, self._running = counted, running_count(counted)
        self._step_s = trace.steps.step_s
        self._years = max(int((counted & trace.measured[zone]).sum()), 1) * self._step_s / YEAR_S

    def use(self, alarms: Spans) -> Budget:
        """Return the hours and the alerts in a year that these alarms come to."""
        hours = alarms.steps_in(self._running) * self._step_s / HOUR_S
        return Budget(hours / self._years, int(self._counted[alarms.first].sum()) / self._years)


def fit_zone(
    trace: Trace,
    zone: int,
    area_m2: float,
    budgets: Mapping[int, Budget],
    counted: Bools,
    windows: Sequence[tuple[int, int]],
) -> Raises:
    """Find how far each entry of a zone must be raised for its levels to meet their budgets.

    `budgets` are by level, and are met from the highest down. Only `counted` steps are measured.
    `windows` are the steps of the events that must still be warned of, which may leave a budget
    unmet.
    """
    firings, clock = trace.firings[zone], running_count(trace.settled[zone])
    meter = AlarmMeter(trace, zone, counted)
    seen = [np.sort(one.ratio[counted[one.steps]])[::-1] for one in firings]
    limits = [_physical_limit(one.entry, area_m2) for one in firings]
    for level, hold_steps in enumerate(trace.hold_steps):
        for window in windows:
            if kept := _cheapest_hit(firings, seen, level, clock, hold_steps, window):
                limits[kept[0]] = min(limits[kept[0]], kept[1])

    def cuts_for(allowed: int, level: int, before: dict[int, float]) -> dict[int, float]:
        cuts = dict(before)
        for number, ratios in enumerate(seen):
            spare = ratios[allowed:][ratios[allowed:] < limits[number]]
            if firings[number].level >= level and spare.size:
                cuts[number] = max(float(spare[0]), before.get(number, 0))
        return cuts

    def meet(level: int, budget: Budget, before: dict[int, float]) -> dict[int, float]:
        def use(allowed: int) -> Budget:
            return meter.use(trace.alarms(zone, level, cuts_for(allowed, level, before)))

        def too_much(allowed: int) -> bool:
            used = use(allowed)
            return used.hours > max(budget.hours, least.hours) or used.alerts > max(
                budget.alerts, least.alerts
            )

        # Where the events alone break the budget, nothing is raised in vain.
        least, most = use(0), max(map(len, seen), default=0)
        allowed = bisect_left(range(most), True, key=too_much) - 1 if too_much(most) else most
        return cuts_for(allowed, level, before)

    cuts: dict[int, float] = {}
    for level in sorted(budgets, reverse=True):
        cuts = meet(level, budgets[level], cuts)
    return {
        number: (cut, float(seen[number][seen[number] > cut].min(initial=limits[number])))
        for number, cut in cuts.items()
    }


def raise_thresholds(entry: Entry, above: float, up_to: float) -> Entry:
    """Tighten an entry by a factor just over `above`, in as few figures as stay under `up_to`."""

    def moved(condition: Condition) -> Condition:
        sign = -1 if condition.below else 1
        near, far = (condition.threshold * factor**sign for factor in (above, up_to))
        for figures in range(3, 13):
            unit = 10.0 ** (math.floor(math.log10(near)) + 1 - figures)
            value = sign * (math.floor(sign * near / unit + 1e-6) + 1) * unit
            if sign * value < sign * far:
                break
        return replace(condition, threshold=float(f"{value:.12g}"))

    return replace(entry, conditions=tuple(map(moved, entry.conditions)))


def _physical_limit(entry: Entry, area_m2: float) -> float:
    """Return the factor beyond which the entry could never hold."""
    most = dict.fromkeys(SHARES, 1.0) | {"unstable_area_m2": area_m2}
    return min(
        c.threshold / LOWEST_FS_THRESHOLD if c.below else most.get(c.key, math.inf) / c.threshold
        for c in entry.conditions
    )


def _cheapest_hit(
    firings: Sequence[Firing],
    seen: Sequence[np.ndarray],
    level: int,
    clock: Ints,
    hold_steps: int,
    window: tuple[int, int],
) -> tuple[int, float] | None:
    """Find the firing of this level that keeps an event at the least cost, and its peak ratio."""
    choices = []
    for number, one in enumerate(firings):
        if (
            one.level == level
            and (near := hold_spans(one.steps, clock, hold_steps).meeting(*window)).any()
        ):
            peak = float(one.ratio[near].max())
            choices.append((int((seen[number] >= peak).sum()), number, peak))
    return min(choices)[1:] if choices else None
