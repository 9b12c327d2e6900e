"""The step."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy as shallow_copy
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from warnsys.alerts.gate import Lack
from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import NORMAL, UNKNOWN, Rulebook
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.engine.parts import Part, divide
from warnsys.engine.state import PARTS, Directive, State, StepResult, Verdict
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import WaterState
from warnsys.rain.evidence import SUSPECTED_MM, Doubt, Evidence, EvidenceCheck, Source
from warnsys.rain.field import Field, Quality, RainField, RainMapper
from warnsys.rain.indices import IndexState, RainIndices, window_s
from warnsys.rain.interpolation import belied_zeros
from warnsys.rain.neighbours import NeighbourCheck
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain, Intervals, cut_into_steps
from warnsys.site.site import Site
from warnsys.times import HOUR_S

# The rain expected between two times, with NaN wherever the forecast says nothing.
Forecast = Callable[[float, float], Field]

LOOK_AHEAD_STEP_S = 600
# Within these the wettest state is as good as the estimate, and is no longer computed.
SAME_SATURATION = 1e-3
SAME_RAIN_MM = 0.01
# What a checkpoint of store format 1 calls a part, and the arrays that it has none of.
_FORMAT_1_PARTS = {"wettest_indices": "filled_indices"}
_SINCE_FORMAT_2 = (
    "evidence.",
    *(f"levels.{name}" for name in ("holding", "stopped", "waived", "ground_lost", "lacks")),
)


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
        self._modelled = np.array([gauge.modelled for gauge in settings.gauges] or [False])
        intervals_s = np.array([float(g.interval) for g in settings.gauges] or [self.step_s])
        self._evidence = EvidenceCheck(
            self.mapper, site.gauges_xy_m, intervals_s, self._modelled, self.step_s
        )
        self.needs_ground = self.rules.using(SLOPE_METRICS)
        self._coarse_engines = cache(lambda step_s: Engine(site, step_s))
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
            self._evidence.initial_state(),
        )

    def restore(self, time_s: float, arrays: Arrays) -> State:
        """The state that gave these arrays. Raises ValueError if they are not this engine's."""
        state = self.initial_state(time_s)

        def of_part(part: str) -> Arrays:
            return {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(part + ".")}

        state.water = self.model.restore(of_part("water"))
        if saved := of_part("wettest_water"):
            state.wettest_water = self.model.restore(saved)
        is_format_1 = bool(of_part("filled_indices"))
        for part in PARTS[1:]:
            saved = of_part(_FORMAT_1_PARTS.get(part, part) if is_format_1 else part)
            for name, array in getattr(state, part).to_arrays().items():
                if name in saved and saved[name].shape == array.shape:
                    array[...] = saved[name]
                elif not (is_format_1 and f"{part}.{name}".startswith(_SINCE_FORMAT_2)):
                    raise ValueError(f"the saved state has no {part}.{name} of {array.shape}")
        state.evidence.ever_doubted[0] |= is_format_1
        return state

    def step(
        self,
        state: State,
        rain: GaugeRain,
        *,
        forecast: Forecast | None = None,
        directives: Sequence[Directive] = (),
        extremes: Extremes | None = None,
        assume_inspections: bool = False,
    ) -> StepResult:
        """Advance `state` in place by one step."""
        metrics, rules, levels = self._unmeasured(), self.rules, state.levels
        with self._surveying(metrics, extremes=extremes) as survey:
            field, doubtful_zero, outlier, evidence = self.step_water(state, rain, survey)
        self._with_indices(metrics, state.indices)
        verdict = self.judge(state, metrics, forecast)
        possible = lacks = None
        # A level that is about to be latched needs to know what it lacks, too.
        if directives or levels.active.any() or verdict.fired.any():
            possible, lacks = self._weigh(state, metrics, evidence, forecast)
            rules.advance(
                *(levels, verdict.fired, self.step_s, possible, lacks),
                assume_inspections=assume_inspections,
            )
            for directive in directives:
                self._carry_out(state, directive, possible, lacks)
        ranks = rules.ranks(levels)
        return StepResult(
            *(state.time_s, metrics, ranks, verdict, field, doubtful_zero, outlier, evidence),
            lacks=ranks if lacks is None else rules.lacks(levels),
            lacks_by_level=lacks,
            waived=levels.waived.any(axis=0) & (ranks == 0),
            possible_ranks=self._possible_ranks(state, metrics, evidence.doubt),
        )

    def step_water(
        self, state: State, rain: GaugeRain, survey: Survey | None = None
    ) -> tuple[RainField, Bools, Bools, Evidence]:
        """Move one step's water. Return the rain, doubtful zeros, outliers and evidence."""
        if state.field.started[0] or rain.has_data:
            if self._modelled.any() and not self._modelled.all():
                rain = self._with_real_gauges_first(rain)
            doubtful_zero, outlier = self._neighbours.step(state.neighbours, rain)
            if self.site.settings.radar:
                doubtful_zero |= belied_zeros(rain, state.field.radar_unseen_mm, self.step_s)
            field = self.mapper.step(state.field, rain, doubtful_zero)
            evidence = self._evidence.step(state.evidence, state.field, rain, field, doubtful_zero)
            if evidence.doubt:
                degraded = (state.field.gap_matters_s > 0) | (evidence.source == Source.SPREAD)
                field = replace(field, quality=np.maximum(field.quality, degraded))
            self._take_wettest(state, field, evidence)
            self.indices.step(state.indices, field.zone_mm, field.settled.astype(np.float64))
            self._move_water(state.water, field, field.ground_mm, survey)
            self._drop_wettest_water(state)
        else:
            # Until the first reading there is nothing better than the initial state.
            doubtful_zero = outlier = np.zeros(rain.mm.size, np.bool_)
            field, evidence = self._nothing_known, self._evidence.nothing_known
            self.model.take_survey(state.water, survey)
        state.time_s += self.step_s
        return field, doubtful_zero, outlier, evidence

    def wettest(self, state: State, doubt: Doubt | None = None) -> State | None:
        """The state on the wettest rain that the evidence allows; None if that is no wetter.

        It shares its arrays with `state`. `doubt` is that of the last step.
        """
        if not state.evidence.ever_doubted[0]:
            return None
        indices = state.wettest_indices
        if doubt and doubt.untimed_mm.any():
            indices = indices.copy()
            self.indices.add_to_last_step(indices, doubt.untimed_mm)
        if state.wettest_water is None:
            wet, estimate = (
                self._with_indices(self._unmeasured(), one) for one in (indices, state.indices)
            )
            if not (wet > estimate + SAME_RAIN_MM).any():
                return None
        water = state.wettest_water or state.water
        return replace(state, water=water, indices=indices, wettest_water=None)

    def wettest_metrics(self, state: State, wettest: State, metrics: Floats) -> Floats:
        """The metrics that rules look at, on `wettest`. `metrics` are those of `state`."""
        found = metrics.copy()
        if wettest.water is not state.water:
            with self._surveying(found, for_rules=True) as survey:
                self.model.take_survey(wettest.water, survey)
        return self._with_indices(found, wettest.indices)

    def lacks(self, evidence: Evidence) -> Ints:
        """What any fall would lack for want of readings, as (level, zone)."""
        by_zone = np.where(evidence.unknown, Lack.RAIN_DATA, evidence.awaited * Lack.READINGS)
        return np.repeat(by_zone[np.newaxis].astype(np.int64), len(self.rules.levels), axis=0)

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
        first = len(SLOPE_METRICS)
        self.indices.values(indices, metrics[first : first + len(self.indices.names)])
        if self.site.lines:
            self._with_lines(metrics)
        return metrics

    def _with_lines(self, metrics: Floats) -> None:
        by_name = dict(zip(self.metric_names, metrics, strict=True))
        for line in self.site.lines:
            metrics[self.row[line.name]] = line.ratio(by_name)

    def _with_more_rain(self, metrics: Floats, rain_mm: Floats) -> Floats:
        """The metrics if this much more had just fallen on each zone. The slopes' stay."""
        more, first = metrics.copy(), len(SLOPE_METRICS)
        more[first : first + len(self.indices.names)] += rain_mm
        self._with_lines(more)
        return more

    def judge(self, state: State, metrics: Floats, forecast: Forecast | None = None) -> Verdict:
        """Which entries hold now or, for those with `within`, soon enough."""
        verdict = Verdict(np.where(self.rules.holding(metrics), 0.0, np.inf), {0.0: metrics})
        if self.rules.look_ahead_s and self._can_worsen(state, forecast):
            coarse_engine, copy = self.coarse_copy(state, self.look_ahead_step_s)
            for lead_s, ahead in coarse_engine.run_ahead(copy, self.rules.look_ahead_s, forecast):
                in_reach = self.rules.within_s > lead_s - coarse_engine.step_s
                new = self.rules.holding(ahead) & in_reach & ~verdict.fired
                if new.any():
                    verdict.lead_s[new] = lead_s
                    verdict.metrics_at[lead_s] = ahead
        return verdict

    def run_ahead(
        self, copy: State, duration_s: float, forecast: Forecast | None, *, soil: bool = False
    ) -> Iterator[tuple[float, Floats]]:
        """Step a copy through the forecast, and yield each step's lead and metrics.

        Where the forecast is silent the last hour's rain goes on. `soil` has the water computed
        even if no rule needs it.
        """
        going_on_mm = self.mapper.persistence(copy.field)
        for number in range(1, math.ceil(duration_s / self.step_s) + 1):
            rain_mm = going_on_mm
            if forecast is not None:
                rain_mm = _filled(forecast(copy.time_s, copy.time_s + self.step_s), going_on_mm)
            yield float(number * self.step_s), self.step_hypothetical(copy, rain_mm, soil=soil)

    def step_hypothetical(self, copy: State, rain_mm: Field, *, soil: bool = False) -> Floats:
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
        stride, state = longest_step_s // self.step_s, replace(state, wettest_water=None)
        if stride < 2:
            return self, state.copy()
        coarse_engine = self._coarse_engines(stride * self.step_s)
        return coarse_engine, coarsen(state, stride, coarse_engine.indices, coarse_engine.mapper)

    def on_part(self, part: Part) -> "Engine":
        """A coarse engine as one that only looks ahead, for states that have this part's water."""
        narrow = shallow_copy(self)
        narrow._part, narrow._rules_need_soil = part, part.soil is not None
        if part.soil:
            narrow.model, narrow._patch_of_cell = part.soil.model, part.soil.patch_of_cell
        return narrow

    def level_words(self, result: StepResult) -> list[str]:
        """Each zone's level. Without data, computed cells or proof, nobody may read `normal`."""
        blind = (result.rain.quality == Quality.NONE) | self.unjudged | result.waived
        return [
            self.rules.names[rank] if rank else UNKNOWN if unknown else NORMAL
            for rank, unknown in zip(result.ranks.tolist(), blind.tolist(), strict=True)
        ]

    def _with_real_gauges_first(self, rain: GaugeRain) -> GaugeRain:
        """Let modelled rain add to what real gauges measure, but neither lessen nor accuse them."""
        real = ~self._modelled & ((rain.coverage >= FULL_COVERAGE) | (rain.mm > 0))
        least_mm = np.zeros(len(self.site.patches)) if rain.least_mm is None else rain.least_mm
        least_mm = np.maximum(least_mm, self.mapper.interpolate(np.where(real, rain.mm, np.nan)))
        return replace(rain, suspect=rain.suspect | self._modelled, least_mm=least_mm)

    def _weigh(
        self, state: State, metrics: Floats, evidence: Evidence, forecast: Forecast | None
    ) -> tuple[Bools, Ints]:
        """Return where the conditions hold on the wettest rain, and what else a fall lacks."""
        rules, doubt, lacks = self.rules, evidence.doubt, self.lacks(evidence)
        possible = np.zeros(lacks.shape, np.bool_)
        if wettest := self.wettest(state, doubt):
            metrics = self.wettest_metrics(state, wettest, metrics)
            possible = rules.by_level(self.judge(wettest, metrics, forecast).fired)
        if doubt:
            possible |= self.unplaced_on_slopes(doubt.untimed_mm)
            near = rules.by_level(rules.holding(self._with_more_rain(metrics, doubt.nearby_mm)))
            near = (near & (doubt.nearby_mm > 0)) | self.unplaced_on_slopes(doubt.nearby_mm)
            lacks[near & (lacks != Lack.RAIN_DATA)] = Lack.NEARBY_RAIN_TO_END
        return possible, lacks

    def unplaced_on_slopes(self, rain_mm: Floats) -> Bools:
        """The (level, zone) pairs whose slope rules this rain, which no soil has had, may meet."""
        return np.asarray(self.needs_ground & (rain_mm >= SUSPECTED_MM))

    def _possible_ranks(self, state: State, metrics: Floats, doubt: Doubt | None) -> Ints | None:
        """The highest levels that measured rain may have met, had it fallen elsewhere or at once.

        The wettest rain alone would count any long gap, which is a fault of its own.
        """
        if not doubt or not (zones := doubt.unplaced_mm >= SUSPECTED_MM).any():
            return None
        wet = self.wettest_metrics(state, self.wettest(state, doubt) or state, metrics)
        wet, first = self._with_more_rain(wet, doubt.nearby_mm), len(SLOPE_METRICS)
        wet[first:] = np.minimum(wet, self._with_more_rain(metrics, doubt.unplaced_mm))[first:]
        met = self.rules.by_level(self.rules.holding(wet)) & zones
        return np.asarray((met * np.arange(1, len(met) + 1)[:, np.newaxis]).max(axis=0))

    def _carry_out(self, state: State, directive: Directive, possible: Bools, lacks: Ints) -> None:
        rules, levels, (action, zone, rank) = self.rules, state.levels, directive
        if action == "inspect":
            rules.inspect(levels, zone, rank)
        elif action == "waive":
            rules.waive(levels, zone, rank)
        elif action == "unground":
            lost = levels.standing[:, zone] & self.needs_ground[:, zone]
            levels.ground_lost[lost, zone], levels.lacks[lost, zone] = True, Lack.COMPUTED_GROUND
        else:
            at = rank - 1, zone
            if not levels.active[at]:
                levels.lacks[at] = lacks[at] or possible[at] * Lack.DOUBTFUL_RAIN_TO_PASS
            (rules.latch if action == "latch" else rules.stop)(levels, zone, rank)

    def _take_wettest(self, state: State, field: RainField, evidence: Evidence) -> None:
        """Step the wettest indices and water. The estimate's water must not have moved yet."""
        rain_mm, zone_mm, doubt = field.ground_mm, field.zone_mm, evidence.doubt
        if doubt:
            rain_mm = np.maximum(rain_mm + doubt.extra_mm, 0)
            self.indices.add_to_last_step(state.wettest_indices, doubt.before_mm)
        if rain_mm is not field.measured_mm:
            zone_mm = self.mapper.zone_means(rain_mm)
        known = ~(evidence.unknown | evidence.awaited)
        self.indices.step(state.wettest_indices, zone_mm, known.astype(np.float64))
        if doubt and self._rules_need_soil:
            rain_mm = rain_mm + self.mapper.over_patches(doubt.before_mm)
            if state.wettest_water is None and np.any(rain_mm != field.ground_mm):
                state.wettest_water = state.water.copy()
        if state.wettest_water is not None:
            self._move_water(state.wettest_water, replace(field, frozen=None), rain_mm, None)

    def _move_water(
        self, water: WaterState, field: RainField, rain_mm: Field, survey: Survey | None
    ) -> None:
        if field.frozen is not None and field.frozen.all():
            self.model.take_survey(water, survey)
            return
        of_cell = self._patch_of_cell
        self.model.step(
            water,
            rain_mm,
            self.step_s,
            patches=of_cell,
            no_drying=_cell_mask(field.unmeasured, of_cell),
            frozen=None if field.frozen is None else field.frozen[of_cell],
            survey=survey,
        )

    def _drop_wettest_water(self, state: State) -> None:
        """Stop computing it once the soil has forgotten the doubt. That is looked at hourly."""
        if state.wettest_water is not None and state.time_s % HOUR_S < self.step_s:
            apart = np.abs(state.wettest_water.saturation - state.water.saturation).max()
            if apart < SAME_SATURATION:
                state.wettest_water = None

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
        """The zones to which no level applies, or that have slope rules and no computed cell."""
        unruled = ~self.site.level_zones.any(axis=0)
        bare = (self.site.slope_metrics.computed_fraction == 0) & self.needs_ground.any(axis=0)
        return np.asarray(bare | unruled)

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


def coarsen(state: State, stride: int, indices: RainIndices, mapper: RainMapper) -> State:
    """`indices` and `mapper` are those of the coarse engine."""
    copy = state.copy()
    fine_mm, coarse = copy.indices.total_mm, indices.initial_state()
    steps_back = np.arange(len(coarse.total_mm))
    fine_back = np.minimum(steps_back * stride, len(fine_mm) - 1)
    coarse.total_mm[-steps_back] = fine_mm[copy.indices.position[0] - fine_back]
    copy.indices = replace(copy.indices, total_mm=coarse.total_mm, position=coarse.position)

    field = mapper.initial_state()
    field.last_hour_mm[:] = mapper.last_hour_means(copy.field) * stride
    copy.field = replace(
        copy.field,
        last_hour_mm=field.last_hour_mm,
        position=field.position,
        assumed_mm=copy.field.assumed_mm * stride,
    )
    return copy


_LATCH = Directive("latch", 0, 1)


def precompile(engine: Engine) -> None:
    """Call every compiled loop once, so that none is first compiled in the middle of a storm."""
    state, n_gauges = engine.initial_state(0.0), len(engine.site.gauge_ids)
    one = np.ones(1)
    cut_into_steps(Intervals(np.zeros(1, np.int64), 0 * one, one, one, one < 0), 1, 0.0, 1, 1)
    engine.step(state, GaugeRain.measured(np.arange(1.0, n_gauges + 1)))
    engine.step(state, GaugeRain.measured(np.full(n_gauges, np.nan)), directives=[_LATCH])
    engine.step(state, GaugeRain.measured(np.zeros(n_gauges)))
    engine.site.slope_metrics.clusters(state.water, 0)
