"""Each zone's critical rain for each level, by the storm's duration and the soil at its start."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS
from warnsys.alerts.rules import Entry
from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.core import LOOK_AHEAD_STEP_S, Engine
from warnsys.engine.rain_search import RainSearch
from warnsys.engine.state import State
from warnsys.model.threads import share_out
from warnsys.rain.gauges.checks import record_mm

_FIRST_GUESS_MM = 100.0  # it only sets how soon the search ends

# What a search found: an amount, or the reason for none.
Result = Literal[
    "rain", "without_rain", "never", "needs_sensor", "not_computed", "in_tunnel", "no_level"
]


@dataclass(frozen=True, eq=False)
class Curves:
    """The least even rain that brings a zone to a level or a higher one; inf if none does.

    The arrays are (start, duration, level, zone).
    """

    engine: Engine
    starts: list[str]
    durations_s: list[int]
    after_s: int
    total_mm: Floats
    met_by: Ints  # the entry of the rules that held first

    @cached_property
    def lowest_mm(self) -> Floats:
        """The lowest curve of any start, as (duration, level, zone)."""
        return np.asarray(self.total_mm.min(axis=0))

    @cached_property
    def ground_missing(self) -> Bools:
        """The (level, zone) pairs whose rules look at slopes that are not all computed."""
        partly = self.engine.site.slope_metrics.computed_fraction < 1
        return np.asarray(self.engine.rules.using(SLOPE_METRICS) & partly)

    @cached_property
    def sensed(self) -> Bools:
        """The (level, zone) pairs with a rule on a metric that rain alone gives no value."""
        engine = self.engine
        metrics = engine.step_hypothetical(engine.initial_state(0.0), 1.0)
        blank = {name for name, row in engine.row.items() if np.isnan(metrics[row]).all()}
        return engine.rules.using(blank - set(SLOPE_METRICS))

    def result(self, total_mm: float, level: int, zone: int) -> Result:
        """Say what one of a level's amounts in a zone stands for."""
        if math.isfinite(total_mm):
            return "rain" if total_mm else "without_rain"
        site = self.engine.site
        if not site.ruled_zones[level, zone]:
            return "in_tunnel" if site.zones[zone].underground else "no_level"
        computed = site.slope_metrics.computed_fraction[zone]
        if self.ground_missing[level, zone] and not computed:
            return "not_computed"
        return "needs_sensor" if self.sensed[level, zone] else "never"

    def overall(self, level: int, zone: int) -> Result:
        """Give the `result` of the least rain of any duration and start."""
        return self.result(self.lowest_mm[:, level, zone].min(), level, zone)

    def entry(self, start: int, duration: int, level: int, zone: int) -> Entry | None:
        """Return the entry of the rules that sets an amount, if there is an amount."""
        at = start, duration, level, zone
        return self.engine.rules.entries[self.met_by[at]] if self.total_mm[at] < math.inf else None


def trial_step_s(engine: Engine) -> int:
    """Return the step of the trial storms: that with which the site's own rules look ahead."""
    longest_s = math.gcd(LOOK_AHEAD_STEP_S, *(entry.within_s for entry in engine.rules.entries))
    return max(longest_s // engine.step_s, 1) * engine.step_s


def find_curves(
    engine: Engine,
    starts: Mapping[str, State],
    durations_s: Sequence[int],
    after_s: int,
    on_search: Callable[[], None] = lambda: None,
) -> Curves:
    """Search from each named state. A level that comes up to `after_s` after the rain counts.

    Durations are rounded up to whole steps. `on_search` is called once for each of the engine's
    parts and each start.
    """
    rules, step_s = engine.rules, trial_step_s(engine)
    spans_s = sorted({math.ceil(duration_s / step_s) * step_s for duration_s in durations_s})
    at_or_above = rules.entry_level >= np.arange(len(rules.levels))[:, np.newaxis]
    goals = at_or_above[:, :, np.newaxis] & rules.entry_zones
    goals &= engine.site.ruled_zones[:, np.newaxis]
    shape = (len(starts), len(spans_s), *engine.site.ruled_zones.shape)
    total_mm, met_by = np.zeros(shape), np.zeros(shape, np.int64)
    parts = sorted(engine.parts, key=lambda part: -part.cells.size)
    states = list(starts.values())

    def search_one(job: int) -> None:
        part, start = parts[job // len(states)], job % len(states)
        state = replace(states[start], water=states[start].water.at(part.cells))
        coarse_engine, state = engine.coarse_copy(state, step_s)
        own = np.isin(np.arange(shape[-1]), part.zones)
        search = RainSearch(coarse_engine.on_part(part), state, goals & own, after_s)
        found: list[Floats] = []
        for number, span_s in enumerate(spans_s):
            guess_mm = _guess_mm(found, spans_s) if found else np.full(shape[2:], _FIRST_GUESS_MM)
            found.append(search.least_mm(span_s, ladder_mm(span_s), guess_mm))
            total_mm[start, number][:, own] = found[-1][:, own]
            met_by[start, number][:, own] = search.met_by[:, own]
        on_search()

    share_out(search_one, len(parts) * len(states), engine.model.threads)
    total_mm[:, :, ~engine.site.ruled_zones] = np.inf
    return Curves(engine, list(starts), spans_s, after_s, total_mm, met_by)


@cache
def ladder_mm(span_s: int) -> Floats:
    """List the round amounts to try: 0, and at most 2.5% apart from 0.1 mm to the world record."""
    decade, most_mm = np.r_[100:200:2, 200:500:5, 500:1000:10], math.floor(record_mm(span_s))
    rungs_mm = np.concatenate([decade * 10**power / 1000 for power in range(7)])
    return np.concatenate([[0.0], rungs_mm[rungs_mm < most_mm], [most_mm]])


def _guess_mm(found: list[Floats], spans_s: list[int]) -> Floats:
    """Extend the curves so far to the next duration, straight on logarithmic axes."""
    done = len(found)
    if done < 2:
        return found[-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        power = np.log(found[-1] / found[-2]) / math.log(spans_s[done - 1] / spans_s[done - 2])
    return found[-1] * (spans_s[done] / spans_s[done - 1]) ** np.clip(np.nan_to_num(power), 0, 1)
