"""How well a replay's levels timed the known events, beside a plain rainfall threshold.

That baseline is so much rain in so many hours, the same in every zone.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.times import HOUR_S, format_duration
from warnsys.verification.contingency import (
    EventScorer,
    RainThreshold,
    Spans,
    Tally,
    hold_spans,
    running_count,
)
from warnsys.verification.observed.events import Event, EventOptions, read_events
from warnsys.verification.replay_results import ReplayLevels, read_levels

DURATIONS_H = (1, 3, 6, 12, 24, 48, 72, 168, 360)
LEAST_YEARS = 0.95  # of rain, for a figure by the year


def score_replay_events(folder: Path, events_file: Path, options: EventOptions) -> dict[str, Any]:
    """Score a replay's folder against dated events, with a `Tally` for each level."""
    replay = read_levels(folder)
    period_s = (replay.steps.start_s, replay.steps.end_s)
    record = read_events(events_file, replay.timezone, replay.zone_ids, period_s, options)
    years = replay.steps.years_of(replay.measured)
    scorer = EventScorer(replay.steps, record.events, options.tolerance_s, years)
    events: list[dict[str, Any]] = [
        event.describe(replay.zone_ids) | {"has_data": _has_data(replay, event)}
        for event in record.events
    ]
    warnings = list[str](record.warnings)
    if blind := [event["time"] for event in events if not event["has_data"]]:
        warnings.append(
            f"There was no rain data at these events, which still count: {', '.join(blind)}."
        )
    if (years := round(years, 4)) < LEAST_YEARS:
        warnings.append("The rain covers less than a year, so figures by the year are a guess.")
    levels = dict(_level_tallies(replay, scorer))
    return {"years": years, "events": events, "levels": levels, "notes": [], "warnings": warnings}


def best_rain_threshold(
    scorer: EventScorer, rain_1h_mm: Floats32, measured: Bools, hits: int, hold_s: int
) -> RainThreshold | None:
    """Find the rainfall threshold that has at least `hits` hits in the fewest hours of alarm.

    Arrays are (zone, step). It is chosen with hindsight, which flatters it. Fewest false alarms
    would be no measure: a threshold that is always exceeded has none.
    """
    found: list[RainThreshold] = []
    hold_steps = scorer.steps.lasting(hold_s)
    settled = [running_count(steps) for steps in measured]
    for duration_s, totals_mm in _totals(rain_1h_mm, scorer.steps.step_s) if hits else ():
        peaks_mm = []
        for event in scorer.events:
            first, stop = scorer.steps.window_of(event, scorer.tolerance_s)
            zones = range(len(measured)) if event.zone is None else [event.zone]
            # A hold carries an exceedance forward to the event.
            since = [np.searchsorted(settled[z], settled[z][first + 1] - hold_steps) for z in zones]
            reaching = [
                totals_mm[z, max(s - 1, 0) : stop] for z, s in zip(zones, since, strict=True)
            ]
            peaks_mm.append(max(part.max(initial=0) for part in reaching))
        if (threshold_mm := sorted(peaks_mm)[-hits]) > 0:
            alarms = [
                Spans.joining([hold_spans(np.flatnonzero(mm >= threshold_mm), clock, hold_steps)])
                for mm, clock in zip(totals_mm, settled, strict=True)
            ]
            duration, tally = format_duration(duration_s), scorer.tally(alarms)
            found.append({"duration": duration, "mm": float(threshold_mm), **tally})
    return min(found, key=lambda rule: (rule["hours"], rule["false_alarms"]), default=None)


def _level_tallies(replay: ReplayLevels, scorer: EventScorer) -> Iterator[tuple[str, Tally]]:
    """Score each level, which counts as in force while it or a higher one is."""
    for rank, (name, hold_s) in enumerate(replay.holds_s.items(), 1):
        alarms = [Spans.where(ranks >= rank) for ranks in replay.ranks]
        tally = scorer.tally(alarms)
        tally["zone_hours"] = {
            zone: round(replay.steps.hours_in(spans), 3)
            for zone, spans in zip(replay.zone_ids, alarms, strict=True)
        }
        rain = replay.rain_1h_mm, replay.measured
        tally["rain_threshold"] = best_rain_threshold(scorer, *rain, tally["hits"], hold_s)
        yield name, tally


def _has_data(replay: ReplayLevels, event: Event) -> bool:
    first, stop = replay.steps.window_of(event, 0)
    zones = slice(None) if event.zone is None else event.zone
    return bool(replay.measured[zones, first : stop + 1].any())


def _totals(rain_1h_mm: Floats32, step_s: int) -> Iterator[tuple[int, Floats]]:
    """Yield each duration with its rolling sums of rain, made of the hourly ones.

    A step of over an hour has the same rain in all its hours.
    """
    stride, (zones, count) = max(round(HOUR_S / step_s), 1), rain_1h_mm.shape
    piece_s = max(step_s, HOUR_S)
    padded = np.pad(np.nan_to_num(rain_1h_mm), ((0, 0), (0, -count % stride)))
    running = np.cumsum(padded.reshape(zones, -1, stride), axis=1, dtype=np.float64)
    running = running.reshape(zones, -1)[:, :count] * (piece_s / HOUR_S)
    for pieces in sorted({max(round(hours * HOUR_S / piece_s), 1) for hours in DURATIONS_H}):
        totals_mm, lag = running.copy(), pieces * stride
        totals_mm[:, lag:] -= running[:, :-lag]
        yield pieces * piece_s, totals_mm.round(2)
