"""What lies ahead of each zone: how soon its next level comes, how much rain away, and its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.rain_search import RainSearch
from warnsys.engine.state import State
from warnsys.model.threads import share_out
from warnsys.rain.evidence import Doubt
from warnsys.rain.gauges.checks import record_mm
from warnsys.times import DAY_S, HOUR_S

CLEARING_HORIZON_S = 3 * DAY_S

MARGIN_SPANS_S = (HOUR_S, 3 * HOUR_S, 6 * HOUR_S)
# A margin is at most this many times the exact one, or this much above it.
RUNG_RATIO = 1.04
LEAST_RUNG_MM = 0.01
FIRST_GUESS_MM = 150.0  # it only sets how soon the search ends


@dataclass(frozen=True)
class Outlook:
    """What lies ahead, by zone. A time or an amount that is out of reach is inf."""

    time_s: float
    ranks: Ints
    next_ranks: Ints  # 0 for a zone at its highest level
    next_level_in_s: Floats
    clears_in_s: Floats
    margins_mm: dict[int, Floats]  # by span in seconds; empty if margins are turned off


def look_out(
    engine: Engine,
    state: State,
    forecast: Forecast | None,
    given_up: Callable[[], bool] = lambda: False,
    doubt: Doubt | None = None,
) -> Outlook:
    """Work out each zone's outlook, and leave `state` as it is.

    Once `given_up`, it soon returns an outlook that is of no use. `doubt` is that of the last step.
    """
    rules, settings = engine.rules, engine.site.settings.forecast
    ranks = rules.ranks(state.levels)
    higher = rules.entry_zones & (rules.entry_level[:, np.newaxis] >= ranks)
    open_levels = rules.by_level(higher)
    next_ranks = np.where(open_levels.any(axis=0), open_levels.argmax(axis=0) + 1, 0)
    next_in_s, clears_in_s = np.zeros((2, ranks.size))
    margins_mm = {span_s: np.zeros(ranks.size) for span_s in MARGIN_SPANS_S if settings.margins}
    parts = sorted(engine.parts, key=lambda part: -part.cells.size)
    coarse_engine, dry_start = engine.coarse_copy(replace(state, water=state.water.at(slice(0))))
    wettest = engine.wettest.state(state, doubt) if ranks.any() else None
    wet_start = wettest and engine.coarse_copy(replace(wettest, water=dry_start.water))[1]

    def look_at(number: int) -> None:
        if given_up():
            return
        part = parts[number]
        narrow, zones = coarse_engine.on_part(part), part.zones
        start = replace(dry_start, water=state.water.at(part.cells)).copy()
        own = np.isin(np.arange(ranks.size), zones)
        start.levels.active &= own
        trips_s = _time_to_trip_s(narrow, start.copy(), higher & own, forecast, settings.horizon)
        next_in_s[zones] = trips_s[zones]
        wet = None
        if wettest and wet_start:
            wet = replace(wet_start, water=wettest.water.at(part.cells)).copy()
        clears_in_s[zones] = _time_to_clear_s(narrow, start.copy(), wet, own)[zones]
        if settings.margins:
            entries = higher & own
            if engine.sensors and start.sensors:
                # A silent sensor must not make any rain look harmless.
                start.sensors, informed = engine.sensors.at_worst(start.sensors)
                entries &= informed
            for span_s, mm in find_margins_mm(narrow, start, entries).items():
                margins_mm[span_s][zones] = mm[zones]

    share_out(look_at, len(parts), engine.model.threads)
    return Outlook(state.time_s, ranks, next_ranks, next_in_s, clears_in_s, margins_mm)


def _time_to_trip_s(
    engine: Engine, copy: State, entries: Bools, forecast: Forecast | None, horizon_s: int
) -> Floats:
    """Find when each zone first trips. An entry with `within` does so that much early."""
    rules = engine.rules
    soonest_s = np.full(entries.shape[1], np.inf)
    if not (asked := entries.any(axis=0)).any():
        return soonest_s
    run_s = horizon_s + rules.look_ahead_s
    for lead_s, metrics in engine.run_ahead(copy, run_s, forecast):
        trips_s = np.where(rules.holding(metrics) & entries, lead_s - rules.within_s, np.inf)
        np.minimum(soonest_s, trips_s.min(axis=0), out=soonest_s)
        if (soonest_s[asked] <= max(lead_s - rules.look_ahead_s, 0)).all():
            break
    return np.where(soonest_s <= horizon_s, np.maximum(soonest_s, 0), np.inf)


def _time_to_clear_s(engine: Engine, copy: State, wettest: State | None, zones: Bools) -> Floats:
    """When each zone passes the gate if the rain stops, and any inspection is made in time.

    Readings that are not due yet are supposed to come. Nobody knows when a dead gauge will return.
    """
    rules, levels = engine.rules, copy.levels
    lasting = Lack.RAIN_DATA, Lack.COMPUTED_GROUND, Lack.SENSOR_DATA
    blind = levels.active & np.isin(levels.lacks, lasting)
    zones = zones & ~blind.any(axis=0)
    clears_s = np.where(levels.active.any(axis=0), np.inf, 0.0)
    levels.stopped[:] = False

    def fired_when_dry(state: State) -> Bools:
        metrics = engine.step_hypothetical(state, 0.0)
        engine.mapper.remember(state.field, 0.0)
        # Once the last hour is dry too, looking ahead adds nothing to this very run.
        raining = np.any(engine.mapper.persistence(state.field))
        return (engine.judge(state, metrics).fired if raining else rules.holding(metrics)) & zones

    elapsed_s = 0
    while np.isinf(clears_s[zones]).any() and elapsed_s < CLEARING_HORIZON_S:
        elapsed_s += engine.step_s
        possible = rules.by_level(fired_when_dry(wettest)) if wettest else None
        fired = fired_when_dry(copy)
        rules.advance(levels, fired, engine.step_s, possible, assume_inspections=True)
        clears_s[zones & np.isinf(clears_s) & ~levels.active.any(axis=0)] = elapsed_s
    return clears_s


def find_margins_mm(engine: Engine, state: State, entries: Bools) -> dict[int, Floats]:
    """Find margins by span and zone for these (entry, zone) pairs; inf if a record would not do.

    The margin is the least even rain that brings a higher level within the span.
    """
    search = RainSearch(engine, state, entries[np.newaxis])
    within_s = np.where(entries, engine.rules.within_s, 0).max(axis=0)
    margins_mm: dict[int, Floats] = {}
    seen_mm = np.full(within_s.size, FIRST_GUESS_MM)
    for span_s in MARGIN_SPANS_S:
        # Whatever the span, it takes about as much rain, counting what a look-ahead adds to it.
        seen_per_mm = 1 + within_s / span_s
        guess_mm = (seen_mm / seen_per_mm)[np.newaxis]
        margins_mm[span_s] = search.least_mm(span_s, _ladder_mm(span_s), guess_mm)[0]
        seen_mm = margins_mm[span_s] * seen_per_mm
    return margins_mm


@cache
def _ladder_mm(span_s: int) -> Floats:
    rungs_mm, most_mm = [0.0], record_mm(span_s)
    while rungs_mm[-1] < most_mm:
        digits = 1 if rungs_mm[-1] >= 10 else 2
        wide_mm = math.floor(rungs_mm[-1] * RUNG_RATIO * 10**digits) / 10**digits
        rungs_mm.append(min(max(wide_mm, round(rungs_mm[-1] + LEAST_RUNG_MM, 2)), most_mm))
    return np.array(rungs_mm)
