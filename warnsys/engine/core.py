"""The engine: one step from the gauges' rain to each zone's level, and the look ahead from it.

`rainfall` spreads the readings, `meter` measures the zones, `wettest` weighs what is in doubt, and
`alerts.fall_gate` decides whether a level may fall. `batches` takes many steps at a time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import UNKNOWN, Rulebook
from warnsys.alerts.sensors import SensorSteps
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.engine.meter import ZoneMeter
from warnsys.engine.parts import Part, divide
from warnsys.engine.rainfall import Rainfall, StepRain
from warnsys.engine.sensors import SensorRules
from warnsys.engine.state import Directive, State, StepResult, Verdict, coarsen
from warnsys.engine.wettest import WettestRain
from warnsys.hazard.index import HazardIndex
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import WaterState
from warnsys.rain.field import CompleteRain, Field, Quality, RainField, as_field, as_row
from warnsys.rain.indices import RainIndices, window_s
from warnsys.rain.snow import SnowStore
from warnsys.rain.steps import GaugeRain, Intervals, cut_into_steps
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
        hazard = None
        if site.timing:
            hazard = HazardIndex(site.timing, site.hillsides, list(site.zone_numbers), self.step_s)
        self.indices = RainIndices(
            [*site.index_names, *for_lines], n_zones, self.step_s, settings.rain.dry_gap, hazard
        )
        self.metric_names = [*SLOPE_METRICS, *self.indices.names, *(ln.name for ln in site.lines)]
        self.metric_names += site.sensor_zones
        self.row = {name: row for row, name in enumerate(self.metric_names)}
        self.reported = [
            name
            for name in self.metric_names
            if name in site.index_names or name not in self.indices.amounts
        ]
        self.rules = Rulebook(site.levels, self.metric_names, n_zones)
        self.sensors = SensorRules(site, self.rules, self.row) if site.sensors else None
        self.shown_names = [*self.rules.names, UNKNOWN]
        gap_memory_s = max(window_s(name) or 0 for name in self.indices.names)
        self.rainfall = Rainfall(site, self.step_s, gap_memory_s)
        self.mapper = self.rainfall.mapper
        self.snow = None
        if settings.snow:
            self.snow = SnowStore(settings.snow.rule, len(site.patches), self.step_s)
        self._meter = ZoneMeter(site, self.indices, self.metric_names, self.rules)
        self.wettest = WettestRain(self._meter, self.mapper, self.step_s)
        self._coarse_engines = cache(lambda step_s: Engine(site, step_s))
        self._patch_of_cell = site.patches.of_cell

    def initial_state(self, time_s: float) -> State:
        """Return the state before any rain: the initial water, and no level."""
        return State(
            time_s,
            self.model.initial_state(),
            self.rainfall.neighbours.initial_state(),
            self.mapper.initial_state(),
            self.indices.initial_state(),
            self.indices.initial_state(),
            self.rules.initial_state(),
            self.rainfall.evidence.initial_state(),
            snow=self.snow.initial_state() if self.snow else None,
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
        sensors: SensorSteps | None = None,
        forecast: Forecast | None = None,
        directives: Sequence[Directive] = (),
        extremes: Extremes | None = None,
        assume_inspections: bool = False,
    ) -> StepResult:
        """Advance `state` in place by one step: move the water, measure, and set the levels.

        `forecast` serves the entries with `within`. `extremes` gathers each cell's worst values.
        With `assume_inspections`, manual levels fall as if they were inspected at once. Without
        `sensors`, the rules on them neither raise a level nor hold one up.
        """
        rules, levels, by_step = self.rules, state.levels, self._meter.unmeasured(1)
        if self.snow and self.sensors and sensors:
            rain = self.sensors.with_air(rain, sensors)
        field, doubtful_zero, outlier, evidence = self.step_water(state, rain, by_step, extremes)
        state.sensors = sensors
        metrics = self._with_sensors(by_step[0], state)
        verdict = self.judge(state, metrics, forecast)
        possible = lacks = None
        # A level that is about to be latched needs to know what it lacks, too.
        if directives or levels.active.any() or verdict.fired.any():
            possible, lacks = self.wettest.weigh(
                state, metrics, evidence, partial(self.judge, forecast=forecast)
            )
            if self.sensors and sensors:
                wettest = self.wettest.most(state, metrics, evidence.doubt)
                self.sensors.add_lacks(sensors, wettest, lacks)
            rules.advance(
                *(levels, verdict.fired, self.step_s, possible, lacks),
                assume_inspections=assume_inspections,
            )
            for directive in directives:
                self._carry_out(state, directive, possible, lacks)
        ranks = rules.ranks(levels)
        result = StepResult(
            *(state.time_s, metrics, ranks, verdict, field, doubtful_zero, outlier, evidence),
            lacks=ranks if lacks is None else rules.lacks(levels),
            lacks_by_level=lacks,
            waived=levels.waived.any(axis=0) & (ranks == 0),
            possible_ranks=self.wettest.possible_ranks(state, metrics, evidence.doubt),
        )
        return self.sensors.finish(result, sensors) if self.sensors and sensors else result

    def sound_steps(
        self, state: State, rain: CompleteRain, extremes: Extremes | None, assume_inspections: bool
    ) -> tuple[Floats, int]:
        """Do as `step` does for rain that is in no doubt, where there is nothing to see ahead.

        Returns the metrics as (step, metric, zone), and the number of steps before a level changes.
        If one does, `state` is of no further use.
        """
        metrics, wet = self._meter.unmeasured(len(rain.zone_mm)), None
        if state.wettest_water is not None:
            wet = metrics.copy()
            self._meter.follow(
                wet, state.wettest_water, rain.ground_mm, self.step_s, for_rules=True
            )
        self._meter.follow(metrics, state.water, rain.ground_mm, self.step_s, extremes=extremes)
        self._meter.take_rain(metrics, state.indices, rain.zone_mm)
        state.time_s += len(metrics) * self.step_s
        possible = self.wettest.sound_steps(state, rain.zone_mm, metrics, wet)
        return metrics, self.rules.advance(
            *(state.levels, self.rules.holding(metrics), self.step_s, possible),
            assume_inspections=assume_inspections,
        )

    def step_water(
        self,
        state: State,
        rain: GaugeRain,
        metrics: Floats | None = None,
        extremes: Extremes | None = None,
    ) -> StepRain:
        """Move one step's water and return its rain. Fill `metrics`, as (1, metric, zone)."""
        if not (state.field.started[0] or rain.has_data):
            # Until the first reading there is nothing better than the initial state.
            found = self.rainfall.nothing_known
            if metrics is not None:
                metrics[0] = self.measure(state, extremes)
        else:
            field, _, _, evidence = found = self.rainfall.step(state, rain)
            wettest_mm = self.wettest.take_rain(state, field, evidence)
            if self.snow and state.snow:
                # Rain that is in doubt is taken not to have been snow.
                doubted_mm = wettest_mm - field.ground_mm
                field = self.snow.step(state.snow, field, rain)
                found = found._replace(field=field)
                wettest_mm = np.maximum(doubted_mm + field.ground_mm, 0)
            if state.wettest_water is not None:
                self._move_water(state.wettest_water, replace(field, frozen=None), wettest_mm, None)
            if metrics is None:
                self._move_water(state.water, field, field.ground_mm, None)
                metrics = self._meter.unmeasured(1)
            else:
                with self._meter.surveying(metrics[0], extremes=extremes) as survey:
                    self._move_water(state.water, field, field.ground_mm, survey)
            self._meter.take_rain(metrics, state.indices, field.zone_mm, field.settled)
            self.wettest.drop_water(state)
        state.time_s += self.step_s
        return found

    def measure(self, state: State, extremes: Extremes | None = None) -> Floats:
        """Return every metric as (metric, zone)."""
        metrics = self._meter.unmeasured()
        with self._meter.surveying(metrics, extremes=extremes) as survey:
            self.model.take_survey(state.water, survey)
        return self._meter.with_indices(self._with_sensors(metrics, state), state.indices)

    def judge(self, state: State, metrics: Floats, forecast: Forecast | None = None) -> Verdict:
        """Find which entries hold now or, for those with `within`, soon enough."""
        verdict = Verdict(np.where(self.rules.holding(metrics), 0.0, np.inf), {0.0: metrics})
        if self.rules.look_ahead_s and self.can_worsen(state, forecast):
            leads_s, ahead, in_reach = self.look_ahead(state, forecast)
            holding = self.rules.holding(ahead) & in_reach
            new = holding.any(axis=0) & ~verdict.fired
            first = holding.argmax(axis=0)[new]
            verdict.lead_s[new] = leads_s[first]
            verdict.metrics_at.update({float(leads_s[step]): ahead[step] for step in set(first)})
        return verdict

    def look_ahead(self, state: State, forecast: Forecast | None) -> tuple[Floats, Floats, Bools]:
        """Run a copy of `state` as far ahead as any entry's `within`.

        Returns by step the lead in seconds, the metrics, and which entries look that far.
        """
        coarse, copy = self.coarse_copy(state, self._look_ahead_step_s)
        rain_mm = list(coarse._expected_mm(copy, self.rules.look_ahead_s, forecast))
        metrics = coarse.steps_hypothetical(copy, rain_mm)
        leads_s = coarse.step_s * np.arange(1.0, len(metrics) + 1)
        return leads_s, metrics, self.rules.within_s > leads_s[:, None, None] - coarse.step_s

    def run_ahead(
        self, copy: State, duration_s: float, forecast: Forecast | None, *, soil: bool = False
    ) -> Iterator[tuple[float, Floats]]:
        """Step a copy through the forecast, and yield each step's lead and metrics.

        Where the forecast is silent the last hour's rain goes on. `soil` has the water computed
        even if no rule needs it.
        """
        for number, rain_mm in enumerate(self._expected_mm(copy, duration_s, forecast), 1):
            yield float(number * self.step_s), self.step_hypothetical(copy, rain_mm, soil=soil)

    def step_hypothetical(self, copy: State, rain_mm: Field, *, soil: bool = False) -> Floats:
        """Let rain that was not measured fall on a copy of the state for one step.

        Returns the metrics, with NaN where no rule would look.
        """
        metrics = self._with_sensors(self._meter.unmeasured(1), copy)
        if soil or self._meter.rules_need_soil:
            with self._meter.surveying(metrics[0], for_rules=True) as survey:
                patches, soil_mm = self._patch_of_cell, rain_mm
                if self.snow and copy.snow:
                    soil_mm = as_field(self.snow.ahead(copy.snow, as_row(rain_mm)))
                self.model.step(copy.water, soil_mm, self.step_s, patches=patches, survey=survey)
        copy.time_s += self.step_s
        self._meter.take_rain(metrics, copy.indices, self.mapper.zone_means(rain_mm))
        return np.asarray(metrics[0])

    def can_worsen(self, state: State, forecast: Forecast | None) -> bool:
        """Tell whether rain or melt is to come, or groundwater moves. Else nothing gets worse."""
        if np.any(self.mapper.persistence(state.field)):
            return True
        if forecast is not None and self.expects_rain(state.time_s, forecast):
            return True
        if not self._meter.rules_need_soil:
            return False
        melting = self.snow and state.snow and self.snow.is_melting(state.snow)
        return bool(melting or state.water.groundwater_ratio.any())

    def expects_rain(self, time_s: float, forecast: Forecast) -> bool:
        """Tell whether the forecast has rain, or is silent, as far ahead as any entry looks."""
        return bool(np.any(forecast(time_s, time_s + self.rules.look_ahead_s + self.step_s)))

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
        """Name each zone's level."""
        shown = self.shown_ranks(result.ranks, result.rain.quality, result.waived)
        return [self.shown_names[rank] for rank in shown.tolist()]

    def shown_ranks(self, ranks: Ints, quality: Ints, waived: Bools) -> Ints:
        """Index `shown_names`. Without data, computed cells or proof, no zone is `normal`."""
        blind = (quality == Quality.NONE) | self.unjudged | waived
        return np.where(blind & (ranks == 0), len(self.rules.names), ranks)

    def _with_sensors(self, metrics: Floats, state: State) -> Floats:
        """Write what the sensors last said, which a look ahead takes to go on."""
        if self.sensors and state.sensors:
            self.sensors.write(metrics, state.sensors.values)
        return metrics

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

    def _expected_mm(
        self, state: State, duration_s: float, forecast: Forecast | None
    ) -> Iterator[Field]:
        going_on_mm, from_s = self.mapper.persistence(state.field), state.time_s
        for _ in range(math.ceil(duration_s / self.step_s)):
            until_s = from_s + self.step_s
            yield _filled(forecast(from_s, until_s), going_on_mm) if forecast else going_on_mm
            from_s = until_s

    def steps_hypothetical(self, copy: State, rain_mm: Sequence[Field]) -> Floats:
        """Do as `step_hypothetical` does for each rain, all at once."""
        metrics = self._with_sensors(self._meter.unmeasured(len(rain_mm)), copy)
        zone_mm = np.empty((len(rain_mm), len(self.site.zones)))
        ground_mm = np.empty((len(rain_mm), max(map(np.size, rain_mm))))
        for step, mm in enumerate(rain_mm):
            again = step and mm is rain_mm[step - 1]
            zone_mm[step] = zone_mm[step - 1] if again else self.mapper.zone_means(mm)
            ground_mm[step] = mm
        if self._meter.rules_need_soil:
            if self.snow and copy.snow:
                ground_mm = self.snow.ahead(copy.snow, ground_mm)
            self._meter.follow(metrics, copy.water, ground_mm, self.step_s, for_rules=True)
        copy.time_s += len(metrics) * self.step_s
        return self._meter.take_rain(metrics, copy.indices, zone_mm)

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
