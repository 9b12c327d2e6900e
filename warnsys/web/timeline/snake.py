"""A zone's snake line: its hourly rain against a long-term index, and its levels on those axes."""

from collections.abc import Iterator, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import shapely

from warnsys.alerts.rules import Condition, Entry
from warnsys.arrays import Floats, Ints
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality
from warnsys.rain.indices import HOURLY_RAIN, SOIL_WATER_INDEX, CriticalLine, is_long_term
from warnsys.service.stepping.stepper import Snapshot
from warnsys.site.site import Site
from warnsys.times import HOUR_S
from warnsys.web.timeline.archive import unreported

FAR_MM = 10_000.0  # beyond any chart: where a line without an end stops


class LevelLine(TypedDict):
    """Where a level is met on the two axes, and what else brings it."""

    level: str
    severity: int
    points_mm: list[tuple[float, float]]  # (index, hourly rain), from the left; met on and beyond
    others: list[str]  # the metrics that keep its other entries off the chart
    by_forecast: bool  # an entry that is drawn also holds before the track gets there


class StormTrack(TypedDict):
    """One of the record's worst storms, hour by hour; None where its rain is missing."""

    time: str
    return_period_years: float
    points_mm: list[tuple[float, float] | None]


class Snake(TypedDict):
    """What the snake line needs beside the zone's series."""

    index: str
    data: list[str]  # as the series' own, but rain that is still awaited counts as missing
    levels: list[LevelLine]
    storms: NotRequired[list[StormTrack]]  # only on a timed site


def snake_line(
    engine: Engine, snapshot: Snapshot, zone: int, times_s: Floats, quality: Ints
) -> Snake:
    """Describe a zone's snake line, for the steps that end at `times_s` and have this quality."""
    site = engine.site
    entries = {
        rank: [entry for entry, zones in level.entries if zones[zone]]
        for rank, level in enumerate(site.levels, 1)
    }
    index = _best_index(site, [entry for own in entries.values() for entry in own])
    awaited = _awaited_quality(engine, snapshot, zone, times_s)
    snake: Snake = {
        "index": index,
        "data": [Quality(one).word for one in np.maximum(quality, awaited)],
        "levels": [
            _level_line(site, zone, rank, own, index) for rank, own in entries.items() if own
        ],
    }
    if site.timing:
        snake["storms"] = list(_storm_tracks(site, index))
    return snake


def _best_index(site: Site, entries: Sequence[Entry]) -> str:
    """JMA's soil water index, unless more of the zone's entries can be drawn against another."""

    def drawn(index: str) -> int:
        return sum(not _off_chart(site, entry, index) for entry in entries)

    return max([SOIL_WATER_INDEX, *filter(is_long_term, site.index_names)], key=drawn)


def _level_line(
    site: Site, zone: int, rank: int, entries: Sequence[Entry], index: str
) -> LevelLine:
    drawn = [entry for entry in entries if not _off_chart(site, entry, index)]
    met = shapely.union_all(
        [
            shapely.intersection_all([_where_met(site, one, index) for one in entry.conditions])
            for entry in drawn
        ]
    )
    others = (name for entry in entries for name in _off_chart(site, entry, index))
    return {
        "level": site.levels[rank - 1].name,
        "severity": site.severity(zone, rank),
        "points_mm": _near_edge(met),
        "others": list(dict.fromkeys(others)),
        "by_forecast": any(entry.within_s for entry in drawn),
    }


def _off_chart(site: Site, entry: Entry, index: str) -> list[str]:
    return [one.metric for one in entry.conditions if _where_met(site, one, index) is None]


def _where_met(site: Site, condition: Condition, index: str) -> shapely.Polygon | None:
    """The part of the plane in which a condition holds, or None if the axes do not settle it.

    It reaches below zero, so that its edge runs off the chart and never along an axis.
    """
    at = min(condition.threshold, FAR_MM / 2)
    if condition.metric == index:
        return shapely.box(at, -FAR_MM, FAR_MM, FAR_MM)
    if condition.metric == HOURLY_RAIN:
        return shapely.box(-FAR_MM, at, FAR_MM, FAR_MM)
    line = next((one for one in site.lines if one.name == condition.metric), None)
    if not isinstance(line, CriticalLine) or line.index != index:
        return None
    points = np.minimum(condition.threshold * np.array(line.points_mm), FAR_MM / 2)
    left, bottom = (-FAR_MM, points[0, 1]), (points[-1, 0], -FAR_MM)
    far = [(FAR_MM, -FAR_MM), (FAR_MM, FAR_MM), (-FAR_MM, FAR_MM)]
    return shapely.Polygon([left, *points, bottom, *far])


def _near_edge(met: shapely.Geometry) -> list[tuple[float, float]]:
    """More rain never ends a condition, so the edge that faces the origin only ever falls."""
    corners = shapely.get_coordinates(shapely.simplify(met, 0)).round(3).tolist()
    near = {(x, y) for x, y in corners if min(abs(x), abs(y)) < FAR_MM}
    return sorted(near, key=lambda point: (point[0], -point[1]))


def _awaited_quality(engine: Engine, snapshot: Snapshot, zone: int, times_s: Floats) -> Ints:
    """Until its readings come a step counts as dry, which would bend the track away from danger."""
    state, quality = snapshot.state, np.zeros(times_s.size, np.int64)
    age_s, awaited_s = state.time_s - times_s, state.evidence.awaited_s
    own = engine.mapper.zone_gauges[zone]
    own_s = max(
        awaited_s[own].max(initial=0), engine.step_s * snapshot.result.evidence.awaited[zone]
    )
    if own_s:  # the forecast's first hour sums those steps too
        quality[(age_s < own_s) & (age_s > -HOUR_S)] = Quality.DEGRADED
    quality[unreported(engine, snapshot, times_s)] = Quality.NONE
    return quality


def _storm_tracks(site: Site, index: str) -> Iterator[StormTrack]:
    for storm in site.timing.storms if site.timing else ():
        if index in storm.indices_mm:
            pairs = zip(storm.indices_mm[index], storm.indices_mm[HOURLY_RAIN], strict=True)
            yield {
                "time": storm.time,
                "return_period_years": storm.return_period_years,
                "points_mm": [None if x is None or y is None else (x, y) for x, y in pairs],
            }
