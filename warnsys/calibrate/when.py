"""How well a replay's levels timed the known events, beside a plain rainfall threshold."""

from collections.abc import Sequence
from typing import Any

from warnsys.calibrate.alarms import YEAR_S, Judge, Spans
from warnsys.calibrate.events import Event, Events
from warnsys.calibrate.rain_threshold import best_threshold
from warnsys.calibrate.replayed import Course
from warnsys.times import HOUR_S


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
