"""The step."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy as shallow_copy
from functools import cache, cached_property

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import NORMAL, UNKNOWN, Rulebook
from warnsys.arrays import Arrays, Bools, Floats
from warnsys.engine.coarsening import coarsen
from warnsys.engine.parts import Part, divide
from warnsys.engine.state import PARTS, Directive, State, StepResult, Verdict
from warnsys.model.tallies import Survey
from warnsys.rain.field import Field, Quality, RainField, RainMapper
from warnsys.rain.indices import IndexState, RainIndices, window_s
from warnsys.rain.neighbours import NeighbourCheck
from warnsys.rain.radar import belied_zeros
from warnsys.rain.steps import GaugeRain
from warnsys.site.loading import Site

# The rain expected between two times, with NaN wherever the forecast says nothing.
Forecast = Callable[[float, float], Field]

LOOK_AHEAD_STEP_S = 600


class Engine:
    """It holds no state of its own, so threads can share it."""

    def __init__(self, site: Site, step_s: int | None = None) -> None:
        settings, n_zones = site.settings, len(site.zones)
        self.site = site
        self.model = site.ground.model
        self.step_s = step_s or settings.step
        for_lines = [name for line in site.lines for name in line.needs]
        self.indices = RainIndices(
            [*site.index_names, *for_lines], n_zones, self.step_s, settings.rain.dry_gap
        )
        self.metric_names = [*SLOPE_METRICS, *self.indices.names, *(ln.name for ln in site.lines)]
        self.row = {name: row for row, name in enumerate(self.metric_names)}
        self.reported = [
            name
            for name in self.metric_names
            if name in site.index_names or name not in self.indices.names
        ]
        self.rules = Rulebook(site.levels, self.metric_names, n_zones)
        reach_m = settings.rain.reach_km * 1000
        self._neighbours = NeighbourCheck(site.gauges_xy_m, reach_m, self.step_s)
        self.mapper = RainMapper(
            site.gauges_xy_m,
            site.patches,
            site.zone_shares,
            reach_m=reach_m,
            step_s=self.step_s,
            gap_memory_s=max(window_s(name) or 0 for name in self.indices.names),
            has_radar=settings.radar is not None,
            gauges_declared=bool(settings.gauges),
        )
        self._twins = cache(lambda step_s: Engine(site, step_s))
        self._rules_need_soil = not self.rules.used_metrics.isdisjoint(SLOPE_METRICS)
        self._part: Part | None = None
        self._patch_of_cell = site.patches.of_cell

    def initial_state(self, time_s: float) -> State:
        return State(
            time_s,
            self.model.initial_state(),
            self._neighbours.initial_state(),
            self.mapper.initial_state(),
            self.indices.initial_state(),
            self.indices.initial_state(),
            self.rules.initial_state(),
        )

    def restore(self, time_s: float, arrays: Arrays) -> State:
        """The state that gave these arrays. Raises ValueError if they are not this engine's."""
        state = self.initial_state(time_s)
        state.water = self.model.restore({k.removeprefix("water."): v for k, v in arrays.items()})
        for part in PARTS[1:]:
            for name, array in getattr(state, part).to_arrays().items():
                saved = arrays.get(f"{part}.{name}")
                if saved is None or saved.shape != array.shape:
                    raise ValueError(f"the saved state has no {part}.{name} of {array.shape}")
                array[...] = saved
        return state

    def step(
        self,
        state: State,
        rain: GaugeRain,
        *,
        forecast: Forecast | None = None,
        directives: Sequence[Directive] = (),
        extremes: Extremes | None = None,
    ) -> StepResult:
        """Advance `state` in place by one step."""
        metrics = self._unmeasured()
        with self._surveying(metrics, extremes=extremes) as survey:
            field, doubtful_zero, outlier = self.soak(state, rain, survey)
        self._with_indices(metrics, state.indices)
        verdict = self.judge(state, metrics, forecast)
        settled = field.settled
        if state.field.gap_matters_s.any():
            settled = settled & ~self._held_by_assumed_rain(state, metrics)
        self.rules.advance(state.levels, verdict.fired, settled, self.step_s)
        for action, zone, rank in directives:
            if action == "latch":
                self.rules.latch(state.levels, zone, rank)
            else:
                self.rules.inspect(state.levels, zone, field.quality[zone] != Quality.NONE)
        ranks = self.rules.ranks(state.levels)
        return StepResult(state.time_s, metrics, ranks, verdict, field, doubtful_zero, outlier)

    def soak(
        self, state: State, rain: GaugeRain, survey: Survey | None = None
    ) -> tuple[RainField, Bools, Bools]:
        """The part of a step that moves water: the rain, the doubtful zeros and the outliers."""
        if state.field.started[0] or rain.has_data:
            doubtful_zero, outlier = self._neighbours.step(state.neighbours, rain)
            if self.site.settings.radar:
                doubtful_zero |= belied_zeros(rain, state.field.radar_unseen_mm, self.step_s)
            field = self.mapper.step(state.field, rain, doubtful_zero)
            self._take(state, field, survey)
        else:
            # Until the first reading there is nothing better than the initial state.
            doubtful_zero = outlier = np.zeros(rain.mm.size, np.bool_)
            field = self._nothing_known
            self.model.take_survey(state.water, survey)
        state.time_s += self.step_s
        return field, doubtful_zero, outlier

    def measure(self, state: State) -> Floats:
        """Every metric as (metric, zone)."""
        metrics = self._unmeasured()
        with self._surveying(metrics) as survey:
            self.model.take_survey(state.water, survey)
        return self._with_indices(metrics, state.indices)

    def _unmeasured(self) -> Floats:
        return np.full((len(self.metric_names), len(self.site.zones)), np.nan)

    def _surveying(
        self, metrics: Floats, *, for_rules: bool = False, extremes: Extremes | None = None
    ) -> AbstractContextManager[Survey | None]:
        """Once the survey is taken and this is left, `metrics` has those of the slopes."""
        if for_rules and not self._rules_need_soil:
            return nullcontext()
        probability = not for_rules or "failure_probability" in self.rules.used_metrics
        out = metrics[: len(SLOPE_METRICS)]
        if self._part:
            return self._part.surveying(out, probability)
        return self.site.slope_metrics.surveying(out, probability=probability, extremes=extremes)

    def _with_indices(self, metrics: Floats, indices: IndexState) -> Floats:
        first, lines = len(SLOPE_METRICS), self.site.lines
        self.indices.values(indices, metrics[first : first + len(self.indices.names)])
        if lines:
            by_name = dict(zip(self.metric_names, metrics, strict=True))
            metrics[-len(lines) :] = [line.ratio(by_name) for line in lines]
        return metrics

    def judge(self, state: State, metrics: Floats, forecast: Forecast | None = None) -> Verdict:
        """Which entries hold now or, for those with `within`, soon enough."""
        verdict = Verdict(np.where(self.rules.holding(metrics), 0.0, np.inf), {0.0: metrics})
        if self.rules.look_ahead_s and self._can_worsen(state, forecast):
            twin, copy = self.coarse_copy(state, self.look_ahead_step_s)
            for lead_s, ahead in twin.run_ahead(copy, self.rules.look_ahead_s, forecast):
                in_reach = self.rules.within_s > lead_s - twin.step_s
                new = self.rules.holding(ahead) & in_reach & ~verdict.fired
                if new.any():
                    verdict.lead_s[new] = lead_s
                    verdict.metrics_at[lead_s] = ahead
        return verdict

    def run_ahead(
        self, copy: State, duration_s: float, forecast: Forecast | None, *, soil: bool = False
    ) -> Iterator[tuple[float, Floats]]:
        """Step a copy through the forecast, and yield each step's lead and what `imagine` gives.

        Where the forecast is silent the last hour's rain goes on. `soil` has the water computed
        even if no rule needs it.
        """
        going_on_mm = self.mapper.persistence(copy.field)
        for number in range(1, math.ceil(duration_s / self.step_s) + 1):
            rain_mm = going_on_mm
            if forecast is not None:
                rain_mm = _filled(forecast(copy.time_s, copy.time_s + self.step_s), going_on_mm)
            yield float(number * self.step_s), self.imagine(copy, rain_mm, soil=soil)

    def imagine(self, copy: State, rain_mm: Field, *, soil: bool = False) -> Floats:
        """Let rain that was not measured fall on a copy of the state for one step.

        Returns the metrics, with NaN where no rule would look.
        """
        self.indices.step(copy.indices, self.mapper.zone_means(rain_mm))
        metrics = self._unmeasured()
        if soil or self._rules_need_soil:
            with self._surveying(metrics, for_rules=True) as survey:
                patches = self._patch_of_cell
                self.model.step(copy.water, rain_mm, self.step_s, patches=patches, survey=survey)
        copy.time_s += self.step_s
        return self._with_indices(metrics, copy.indices)

    def coarse_copy(
        self, state: State, longest_step_s: int = LOOK_AHEAD_STEP_S
    ) -> tuple["Engine", State]:
        """An engine and a state for looking hours ahead, which steps of seconds would make slow."""
        stride = longest_step_s // self.step_s
        if stride < 2:
            return self, state.copy()
        twin = self._twins(stride * self.step_s)
        return twin, coarsen(state, stride, twin.indices, twin.mapper)

    def on_part(self, part: Part) -> "Engine":
        """A coarse engine as one that only looks ahead, for states that have this part's water."""
        narrow = shallow_copy(self)
        narrow._part, narrow._rules_need_soil = part, part.soil is not None
        if part.soil:
            narrow.model, narrow._patch_of_cell = part.soil.model, part.soil.patch_of_cell
        return narrow

    def level_words(self, result: StepResult) -> list[str]:
        """Each zone's level. Without data or computed cells, nobody may read `normal`."""
        blind = (result.rain.quality == Quality.NONE) | self.unjudged
        return [
            self.rules.names[rank] if rank else UNKNOWN if unknown else NORMAL
            for rank, unknown in zip(result.ranks.tolist(), blind.tolist(), strict=True)
        ]

    def _held_by_assumed_rain(self, state: State, metrics: Floats) -> Bools:
        """The zones in which a level's conditions are false only as a gap counts as no rain."""
        filled = self._with_indices(metrics.copy(), state.filled_indices)
        would, does = (self.rules.by_level(self.rules.holding(one)) for one in (filled, metrics))
        return np.asarray((would & ~does & state.levels.active).any(axis=0))

    def _take(self, state: State, field: RainField, survey: Survey | None) -> None:
        measured, filled_mm = field.settled.astype(np.float64), field.zone_mm
        if field.ground_mm is not field.measured_mm:
            filled_mm = self.mapper.zone_means(field.ground_mm)
        self.indices.step(state.indices, field.zone_mm, measured)
        self.indices.step(state.filled_indices, filled_mm, measured)
        if field.frozen is not None and field.frozen.all():
            self.model.take_survey(state.water, survey)
            return
        of_cell = self._patch_of_cell
        self.model.step(
            state.water,
            field.ground_mm,
            self.step_s,
            patches=of_cell,
            no_drying=_cell_mask(field.unmeasured, of_cell),
            frozen=None if field.frozen is None else field.frozen[of_cell],
            survey=survey,
        )

    def _can_worsen(self, state: State, forecast: Forecast | None) -> bool:
        """With no rain to come and no groundwater on the move, nothing gets worse."""
        rain_mm = self.mapper.persistence(state.field)
        if forecast is not None:
            until_s = state.time_s + self.rules.look_ahead_s + self.step_s
            rain_mm = rain_mm + _filled(forecast(state.time_s, until_s), 1.0)
        if np.any(rain_mm):
            return True
        return self._rules_need_soil and bool(state.water.groundwater_ratio.any())

    @cached_property
    def parts(self) -> list[Part]:
        return divide(self.site, self.rules)

    @cached_property
    def look_ahead_step_s(self) -> int:
        return math.gcd(LOOK_AHEAD_STEP_S, *(entry.within_s for entry in self.rules.entries))

    @cached_property
    def unjudged(self) -> Bools:
        """The zones that have no computed cell, or no level that applies."""
        unruled = ~self.site.level_zones.any(axis=0)
        return np.asarray((self.site.slope_metrics.computed_fraction == 0) | unruled)

    @cached_property
    def _nothing_known(self) -> RainField:
        n_zones = len(self.site.zones)
        quality = np.full(n_zones, Quality.NONE, np.int64)
        return RainField(0.0, 0.0, np.zeros(n_zones), quality, np.zeros(n_zones, np.bool_))


def _filled(rain_mm: Field, otherwise_mm: Field) -> Field:
    if isinstance(rain_mm, float):
        return otherwise_mm if math.isnan(rain_mm) else rain_mm
    return np.where(np.isnan(rain_mm), otherwise_mm, rain_mm)


def _cell_mask(by_patch: Bools | None, of_cell: np.ndarray) -> bool | Bools:
    if by_patch is None:
        return False
    return True if by_patch.all() else by_patch[of_cell]
