"""The wettest rain that the evidence allows, and what it says against a level's fall.

Beside the estimate, a state carries indices and soil water that have had this rain. `rain.evidence`
says how much it is, and `alerts.fall_gate` acts on what is found here.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.metrics import SLOPE_METRICS
from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.meter import ZoneMeter
from warnsys.engine.state import State, Verdict
from warnsys.rain.evidence import Doubt, Evidence
from warnsys.rain.field import Field, RainField, RainMapper
from warnsys.rain.indices import window_s
from warnsys.rain.witnesses import DOUBTED_WET_S, SUSPECTED_MM
from warnsys.times import HOUR_S

# Within these the wettest state is as good as the estimate, and is no longer computed.
SAME_SATURATION = 1e-3
SAME_RAIN_MM = 0.01


class WettestRain:
    """Steps the wettest side of a state, and tries the rules on it."""

    def __init__(self, meter: ZoneMeter, mapper: RainMapper, step_s: int) -> None:
        self._meter, self._mapper, self._step_s = meter, mapper, step_s
        self._rules, self._indices = meter.rules, meter.indices
        windows_s = np.array([[window_s(name) or HOUR_S] for name in self._indices.amounts])
        self._share_of_hour = np.minimum(windows_s / HOUR_S, 1)  # by index

    def weigh(
        self,
        state: State,
        metrics: Floats,
        evidence: Evidence,
        judge: Callable[[State, Floats], Verdict],
    ) -> tuple[Bools, Ints]:
        """Return where the conditions hold on the wettest rain, and what else a fall lacks."""
        rules, doubt, lacks = self._rules, evidence.doubt, self.lacks(evidence)
        possible = np.zeros(lacks.shape, np.bool_)
        if wettest := self.state(state, doubt):
            metrics = self.metrics(state, wettest, metrics)
            possible = rules.by_level(judge(wettest, metrics).fired)
        if doubt:
            possible |= self.unplaced_on_slopes(doubt.untimed_mm)
            with_nearby = self._meter.with_more_rain(
                metrics, (wettest or state).indices, doubt.nearby_mm
            )
            near = rules.by_level(rules.holding(with_nearby))
            near = (near & (doubt.nearby_mm > 0)) | self.unplaced_on_slopes(doubt.nearby_mm)
            lacks[near & (lacks != Lack.RAIN_DATA)] = Lack.NEARBY_RAIN_TO_END
        return possible, lacks

    def state(self, state: State, doubt: Doubt | None = None) -> State | None:
        """Return the state on the wettest rain; None if that is no wetter than the estimate.

        It shares its arrays with `state`. `doubt` is that of the last step.
        """
        if not state.evidence.ever_doubted[0]:
            return None
        indices = state.wettest_indices
        if doubt and (loose_mm := doubt.untimed_mm + doubt.hour_mm).any():
            indices = indices.copy()
            self._indices.add_to_last_step(indices, loose_mm)
        if state.wettest_water is None:
            wet, estimate = (
                self._meter.with_indices(self._meter.unmeasured(), one)
                for one in (indices, state.indices)
            )
            if not _is_wetter(wet, estimate):
                return None
        water = state.wettest_water or state.water
        return replace(state, water=water, indices=indices, wettest_water=None)

    def metrics(self, state: State, wettest: State, metrics: Floats) -> Floats:
        """Return the metrics that rules look at, on `wettest`. `metrics` are those of `state`."""
        found = metrics.copy()
        if wettest.water is not state.water:
            with self._meter.surveying(found, for_rules=True) as survey:
                self._meter.site.ground.model.take_survey(wettest.water, survey)
        return self._meter.with_indices(found, wettest.indices)

    def most(self, state: State, metrics: Floats, doubt: Doubt | None) -> Floats:
        """Return the metrics on the wettest rain, with what suspected gauges may be missing."""
        wettest = self.state(state, doubt) or state
        wet = self.metrics(state, wettest, metrics)
        return self._meter.with_more_rain(wet, wettest.indices, doubt.nearby_mm) if doubt else wet

    def lacks(self, evidence: Evidence) -> Ints:
        """Return what any fall would lack for want of readings, as (level, zone)."""
        by_zone = np.where(evidence.unknown, Lack.RAIN_DATA, evidence.awaited * Lack.READINGS)
        return np.repeat(by_zone[np.newaxis].astype(np.int64), len(self._rules.levels), axis=0)

    def unplaced_on_slopes(self, rain_mm: Floats) -> Bools:
        """Find the (level, zone) pairs whose slope rules this rain, in no soil yet, may meet."""
        return np.asarray(self._meter.needs_soil & (rain_mm >= SUSPECTED_MM))

    def possible_ranks(self, state: State, metrics: Floats, doubt: Doubt | None) -> Ints | None:
        """Find the ranks that measured rain may have met, had it fallen elsewhere or at once.

        The wettest rain alone would count any long gap, which is a fault of its own. Call it once
        in each step.
        """
        missed = self._missed_ranks(state, metrics, doubt)
        if not doubt or not (zones := doubt.unplaced_mm >= SUSPECTED_MM).any():
            return missed
        wet, first = self.most(state, metrics, doubt), len(SLOPE_METRICS)
        most = self._meter.with_more_rain(metrics, state.indices, doubt.unplaced_mm)
        wet[first:] = np.minimum(wet, most)[first:]
        ranks = self._rules.ranks_met(wet) * zones
        return ranks if missed is None else np.maximum(ranks, missed)

    def _missed_ranks(self, state: State, metrics: Floats, doubt: Doubt | None) -> Ints | None:
        """Find the ranks that a brief blockage may have cost, and that late rain has not brought.

        A shower that merely reaches the gauge later has half an hour to raise them itself.
        """
        ranks, waited_s = state.evidence.missed_rank, state.evidence.missed_rank_s
        if doubt and doubt.missed_mm.any():
            more = self._meter.with_more_rain(
                metrics, state.indices, doubt.missed_mm, self._share_of_hour
            )
            met = self._rules.ranks_met(more)
        elif ranks.any():
            met = np.zeros_like(ranks)
        else:
            return None
        waited_s[:] = (waited_s + self._step_s) * (met <= ranks)
        np.maximum(ranks, met, out=ranks)
        ranks *= ranks > self._rules.ranks(state.levels)
        overdue = ranks * (waited_s >= DOUBTED_WET_S)
        ranks -= overdue
        waited_s *= ranks > 0
        return np.asarray(overdue)

    def take_rain(self, state: State, field: RainField, evidence: Evidence) -> Field:
        """Step the wettest indices, and return the step's rain for the wettest water.

        That water starts as a copy of the estimate's, which must not have moved yet.
        """
        rain_mm, zone_mm, doubt = field.ground_mm, field.zone_mm, evidence.doubt
        if doubt:
            rain_mm = np.maximum(rain_mm + doubt.extra_mm, 0)
            self._indices.add_to_last_step(state.wettest_indices, doubt.before_mm)
        if rain_mm is not field.measured_mm:
            zone_mm = self._mapper.zone_means(rain_mm)
        known = ~(evidence.unknown | evidence.awaited)
        self._indices.step(state.wettest_indices, zone_mm, known.astype(np.float64))
        if doubt and self._meter.rules_need_soil:
            rain_mm = rain_mm + self._mapper.over_patches(doubt.before_mm)
            if state.wettest_water is None and np.any(rain_mm != field.ground_mm):
                state.wettest_water = state.water.copy()
        return rain_mm

    def sound_steps(
        self, state: State, zone_mm: Floats, metrics: Floats, wet: Floats | None
    ) -> Bools | None:
        """Do as `take_rain` and `weigh` do, for (step, zone) rain that is in no doubt.

        `metrics` are the estimate's, and `wet` has those of the wettest water, if there is any.
        Returns where the conditions hold, as (step, level, zone).
        """
        if not state.evidence.ever_doubted[0]:
            self._indices.step(state.wettest_indices, zone_mm)
            return None
        found = metrics.copy() if wet is None else wet
        self._meter.take_rain(found, state.wettest_indices, zone_mm)
        possible = self._rules.by_level(self._rules.holding(found))
        if wet is None:
            possible[~_is_wetter(found, metrics)] = False
        return possible

    def drop_water(self, state: State) -> None:
        """Drop the wettest water once the soil has forgotten the doubt, as checked hourly."""
        if state.wettest_water is not None and not self.steps_before_check(state):
            apart = np.abs(state.wettest_water.saturation - state.water.saturation).max()
            if apart < SAME_SATURATION:
                state.wettest_water = None

    def steps_before_check(self, state: State) -> float:
        """Count the steps that come before the next in which the wettest water may be dropped."""
        if state.wettest_water is None:
            return math.inf
        past_s = state.time_s % HOUR_S
        return 0 if past_s < self._step_s else math.ceil((HOUR_S - past_s) / self._step_s)


def _is_wetter(wet: Floats, estimate: Floats) -> Bools:
    """Compare metrics, for one moment or by step."""
    return np.asarray((wet > estimate + SAME_RAIN_MM).any(axis=(-2, -1)))
