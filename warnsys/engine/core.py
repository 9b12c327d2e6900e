"""The engine: one step from the gauges' rain to each zone's level, and the look ahead from it.

`meter` measures the zones, `wettest` weighs what is in doubt, and `alerts.fall_gate` decides
whether a level may fall.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import NORMAL, UNKNOWN, Rulebook
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.engine.meter import ZoneMeter
from warnsys.engine.parts import Part, divide
from warnsys.engine.state import Directive, State, StepResult, Verdict, coarsen
from warnsys.engine.wettest import WettestRain
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import WaterState
from warnsys.rain.evidence import Evidence, EvidenceCheck, RainSource
from warnsys.rain.field import Field, Quality, RainField, RainMapper
from warnsys.rain.indices import RainIndices, window_s
from warnsys.rain.neighbours import NeighbourCheck, belied_zeros
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain, Intervals, cut_into_steps
from warnsys.site.site import Site

# The rain expected between two times, with NaN wherever the forecast says nothing.
Forecast = Callable[[float, float], Field]

LOOK_AHEAD_STEP_S = 600
_LATCH = Directive("latch", 0, 1)


class Engine:
    """Steps a site's states through rain. It holds no state itself, so threads can share it."""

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
        self._meter = ZoneMeter(site, self.indices, self.metric_names, self.rules)
        self.wettest = WettestRain(self._meter, self.mapper, self.step_s)
        self._coarse_engines = cache(lambda step_s: Engine(site, step_s))
        self._patch_of_cell = site.patches.of_cell

    def initial_state(self, time_s: float) -> State:
        """Return the state before any rain: the initial water, and no level."""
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
        """Rebuild a state from its arrays. Raises ValueError if they are not this engine's."""
        state = self.initial_state(time_s)
        state.load(arrays, self.model)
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
        """Advance `state` in place by one step: move the water, measure, and set the levels.

        `forecast` serves the entries with `within`. `extremes` gathers each cell's worst values.
        With `assume_inspections`, manual levels fall as if they were inspected at once.
        """
        metrics, rules, levels = self._meter.unmeasured(), self.rules, state.levels
        with self._meter.surveying(metrics, extremes=extremes) as survey:
            field, doubtful_zero, outlier, evidence = self.step_water(state, rain, survey)
        self._meter.with_indices(metrics, state.indices)
        verdict = self.judge(state, metrics, forecast)
        possible = lacks = None
        # A level that is about to be latched needs to know what it lacks, too.
        if directives or levels.active.any() or verdict.fired.any():
            possible, lacks = self.wettest.weigh(
                state, metrics, evidence, partial(self.judge, forecast=forecast)
            )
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
            possible_ranks=self.wettest.possible_ranks(state, metrics, evidence.doubt),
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
                degraded = (state.field.gap_matters_s > 0) | (evidence.source == RainSource.SPREAD)
                field = replace(field, quality=np.maximum(field.quality, degraded))
            wettest_mm = self.wettest.take_rain(state, field, evidence)
            if state.wettest_water is not None:
                self._move_water(state.wettest_water, replace(field, frozen=None), wettest_mm, None)
            self.indices.step(state.indices, field.zone_mm, field.settled.astype(np.float64))
            self._move_water(state.water, field, field.ground_mm, survey)
            self.wettest.drop_water(state)
        else:
            # Until the first reading there is nothing better than the initial state.
            doubtful_zero = outlier = np.zeros(rain.mm.size, np.bool_)
            field, evidence = self._nothing_known, self._evidence.nothing_known
            self.model.take_survey(state.water, survey)
        state.time_s += self.step_s
        return field, doubtful_zero, outlier, evidence

    def measure(self, state: State) -> Floats:
        """Return every metric as (metric, zone)."""
        metrics = self._meter.unmeasured()
        with self._meter.surveying(metrics) as survey:
            self.model.take_survey(state.water, survey)
        return self._meter.with_indices(metrics, state.indices)

    def judge(self, state: State, metrics: Floats, forecast: Forecast | None = None) -> Verdict:
        """Find which entries hold now or, for those with `within`, soon enough."""
        verdict = Verdict(np.where(self.rules.holding(metrics), 0.0, np.inf), {0.0: metrics})
        if self.rules.look_ahead_s and self._can_worsen(state, forecast):
            for lead_s, ahead, in_reach in self.look_ahead(state, forecast):
                new = self.rules.holding(ahead) & in_reach & ~verdict.fired
                if new.any():
                    verdict.lead_s[new] = lead_s
                    verdict.metrics_at[lead_s] = ahead
        return verdict

    def look_ahead(
        self, state: State, forecast: Forecast | None
    ) -> Iterator[tuple[float, Floats, Bools]]:
        """Run a copy of `state` as far ahead as any entry's `within`.

        Yields each step's lead in seconds, its metrics, and which entries look that far.
        """
        coarse_engine, copy = self.coarse_copy(state, self._look_ahead_step_s)
        for lead_s, metrics in coarse_engine.run_ahead(copy, self.rules.look_ahead_s, forecast):
            yield lead_s, metrics, self.rules.within_s > lead_s - coarse_engine.step_s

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
        metrics = self._meter.unmeasured()
        if soil or self._meter.rules_need_soil:
            with self._meter.surveying(metrics, for_rules=True) as survey:
                patches = self._patch_of_cell
                self.model.step(copy.water, rain_mm, self.step_s, patches=patches, survey=survey)
        copy.time_s += self.step_s
        return self._meter.with_indices(metrics, copy.indices)

    def coarse_copy(
        self, state: State, longest_step_s: int = LOOK_AHEAD_STEP_S
    ) -> tuple["Engine", State]:
        """Return an engine and a copy of the state with steps long enough to look hours ahead."""
        stride, state = longest_step_s // self.step_s, replace(state, wettest_water=None)
        if stride < 2:
            return self, state.copy()
        coarse_engine = self._coarse_engines(stride * self.step_s)
        return coarse_engine, coarsen(state, stride, coarse_engine.indices, coarse_engine.mapper)

    def on_part(self, part: Part) -> "Engine":
        """Narrow a coarse engine to one that only looks ahead, on one part's cells and water."""
        narrow = shallow_copy(self)
        narrow._meter = self._meter.on_part(part)
        if part.soil:
            narrow.model, narrow._patch_of_cell = part.soil.model, part.soil.patch_of_cell
        return narrow

    def level_words(self, result: StepResult) -> list[str]:
        """Name each zone's level. Without data, computed cells or proof, it is never `normal`."""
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

    def _carry_out(self, state: State, directive: Directive, possible: Bools, lacks: Ints) -> None:
        rules, levels, (action, zone, rank) = self.rules, state.levels, directive
        if action == "inspect":
            rules.inspect(levels, zone, rank)
        elif action == "waive":
            rules.waive(levels, zone, rank)
        elif action == "unground":
            lost = levels.standing[:, zone] & self._meter.needs_ground[:, zone]
            levels.ground_lost[lost, zone], levels.lacks[lost, zone] = True, Lack.COMPUTED_GROUND
        else:
            at = rank - 1, zone
            if not levels.active[at]:
                levels.lacks[at] = lacks[at] or possible[at] * Lack.DOUBTFUL_RAIN_TO_PASS
            (rules.latch if action == "latch" else rules.stop)(levels, zone, rank)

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

    def _can_worsen(self, state: State, forecast: Forecast | None) -> bool:
        """With no rain to come and no groundwater on the move, nothing gets worse."""
        rain_mm = self.mapper.persistence(state.field)
        if forecast is not None:
            until_s = state.time_s + self.rules.look_ahead_s + self.step_s
            rain_mm = rain_mm + _filled(forecast(state.time_s, until_s), 1.0)
        if np.any(rain_mm):
            return True
        return self._meter.rules_need_soil and bool(state.water.groundwater_ratio.any())

    @cached_property
    def parts(self) -> list[Part]:
        """The groups of zones, with their cells, that the outlook works on one at a time."""
        return divide(self.site, self.rules)

    @cached_property
    def _look_ahead_step_s(self) -> int:
        return math.gcd(LOOK_AHEAD_STEP_S, *(entry.within_s for entry in self.rules.entries))

    @cached_property
    def unjudged(self) -> Bools:
        """The zones to which no level applies, or that have slope rules and no computed cell."""
        unruled = ~self.site.level_zones.any(axis=0)
        bare = (self.site.slope_metrics.computed_fraction == 0) & self._meter.needs_ground.any(
            axis=0
        )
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


def precompile(engine: Engine) -> None:
    """Call every compiled loop once, so that none is first compiled in the middle of a storm."""
    state, n_gauges = engine.initial_state(0.0), len(engine.site.gauge_ids)
    one = np.ones(1)
    cut_into_steps(Intervals(np.zeros(1, np.int64), 0 * one, one, one, one < 0), 1, 0.0, 1, 1)
    engine.step(state, GaugeRain.measured(np.arange(1.0, n_gauges + 1)))
    engine.step(state, GaugeRain.measured(np.full(n_gauges, np.nan)), directives=[_LATCH])
    engine.step(state, GaugeRain.measured(np.zeros(n_gauges)))
    engine.site.slope_metrics.clusters(state.water, 0)
