"""The baseline in time: so much rain in so many hours, the same in every zone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.calibrate.alarms import Judge, Spans, held, running_count
from warnsys.times import HOUR_S, format_duration

DURATIONS_H = (1, 3, 6, 12, 24, 48, 72, 168, 360)


def best_threshold(
    judge: Judge, rain_1h_mm: Floats32, measured: Bools, hits: int, hold_s: int
) -> dict[str, Any] | None:
    """The one with at least so many hits in the fewest hours. Arrays are (zone, step).

    It is chosen with hindsight, which flatters it. Fewest false alarms would be no measure: a
    threshold that is always exceeded has none.
    """
    found = []
    hold_steps = judge.steps.lasting(hold_s)
    settled = [running_count(steps) for steps in measured]
    for duration_s, totals_mm in _totals(rain_1h_mm, judge.steps.step_s) if hits else ():
        peaks_mm = []
        for event in judge.events:
            first, stop = judge.steps.warning_of(event, judge.tolerance_s)
            zones = range(len(measured)) if event.zone is None else [event.zone]
            # A hold carries an exceedance forward to the event.
            since = [np.searchsorted(settled[z], settled[z][first + 1] - hold_steps) for z in zones]
            reaching = [
                totals_mm[z, max(s - 1, 0) : stop] for z, s in zip(zones, since, strict=True)
            ]
            peaks_mm.append(max(part.max(initial=0) for part in reaching))
        if (threshold_mm := sorted(peaks_mm)[-hits]) > 0:
            alarms = [
                Spans.joining([held(np.flatnonzero(mm >= threshold_mm), clock, hold_steps)])
                for mm, clock in zip(totals_mm, settled, strict=True)
            ]
            rule = {"duration": format_duration(duration_s), "mm": float(threshold_mm)}
            found.append(rule | judge.tally(alarms))
    return min(found, key=lambda rule: (rule["hours"], rule["false_alarms"]), default=None)


def _totals(rain_1h_mm: Floats32, step_s: int) -> Iterator[tuple[int, Floats]]:
    """Rolling sums, made of the hourly ones. A longer step has the same rain in all its hours."""
    stride, (zones, count) = max(round(HOUR_S / step_s), 1), rain_1h_mm.shape
    piece_s = max(step_s, HOUR_S)
    padded = np.pad(np.nan_to_num(rain_1h_mm), ((0, 0), (0, -count % stride)))
    running = np.cumsum(padded.reshape(zones, -1, stride), axis=1, dtype=np.float64)
    running = running.reshape(zones, -1)[:, :count] * (piece_s / HOUR_S)
    for pieces in sorted({max(round(hours * HOUR_S / piece_s), 1) for hours in DURATIONS_H}):
        totals_mm, lag = running.copy(), pieces * stride
        totals_mm[:, lag:] -= running[:, :-lag]
        yield pieces * piece_s, totals_mm.round(2)
