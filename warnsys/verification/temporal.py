"""How well a replay's levels timed the known events, beside a plain rainfall threshold."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.times import HOUR_S, format_duration
from warnsys.verification.contingency import YEAR_S, Judge, Spans, held, running_count
from warnsys.verification.observed.events import Event, EventOptions, Events, read_events
from warnsys.verification.replay_results import Course, read_course


def score_replay_events(folder: Path, events: Path, options: EventOptions) -> dict[str, Any]:
    course = read_course(folder)
    period_s = (course.steps.start_s, course.steps.end_s)
    record = read_events(events, course.timezone, course.zone_ids, period_s, options)
    score = score_course(course, record)
    warnings = list(record.warnings)
    if blind := [event["time"] for event in score["events"] if not event["has_data"]]:
        warnings.append(
            f"There was no rain data at these events, which still count: {', '.join(blind)}."
        )
    if score["years"] < 0.95:
        warnings.append("The rain covers less than a year, so figures by the year are a guess.")
    return score | {"notes": [], "warnings": warnings}


def score_course(course: Course, record: Events) -> dict[str, Any]:
    """A level counts as in force while it or a higher one is."""
    steps = course.steps
    years = float(course.measured.mean(axis=0).sum()) * steps.step_s / YEAR_S
    judge = Judge(steps, record.events, record.tolerance_s, years)
    levels = {}
    for rank, (name, hold_s) in enumerate(course.holds_s.items(), 1):
        alarms = [Spans.where(ranks >= rank) for ranks in course.ranks]
        tally = judge.tally(alarms)
        tally["zone_hours"] = {
            zone: round(int((spans.stop - spans.first).sum()) * steps.step_s / HOUR_S, 3)
            for zone, spans in zip(course.zone_ids, alarms, strict=True)
        }
        plain = best_threshold(judge, course.rain_1h_mm, course.measured, tally["hits"], hold_s)
        levels[name] = tally | {"rain_threshold": plain}
    events = [
        describe(event, course.zone_ids) | {"has_data": _has_data(course, event)}
        for event in record.events
    ]
    return {"years": round(years, 4), "events": events, "levels": levels}


def describe(event: Event, zone_ids: Sequence[str]) -> dict[str, Any]:
    return {"time": event.label, "zone": None if event.zone is None else zone_ids[event.zone]}


def _has_data(course: Course, event: Event) -> bool:
    first, stop = course.steps.warning_of(event, 0)
    zones = slice(None) if event.zone is None else event.zone
    return bool(course.measured[zones, first : stop + 1].any())


# MERGED: The baseline in time: so much rain in so many hours, the same in every zone.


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
