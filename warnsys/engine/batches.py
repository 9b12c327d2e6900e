"""Many steps at a time, for long records, to the same bits as the engine's steps taken singly.

Most steps are quiet: their rain is measured and in no doubt, no level changes, and looking ahead
would find nothing. Each stage of the engine takes a run of those in one call. A batch is such a
run and the step after it, so whatever is worth telling happens in a batch's last step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from warnsys.alerts.metrics import Extremes
from warnsys.alerts.sensors import SensorSteps
from warnsys.arrays import Bools, Floats, Ints, count_leading
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.state import Directive, State, StepResult
from warnsys.rain.steps import GaugeRain, StepTable

MOST_STEPS = 1024
# A run in which a level turns out to change is taken again up to there, so none should take much
# more than ten milliseconds. Where a change is likely, in rain or during a hold, a step counts as
# many: it costs more, too, if water moves.
MOST_CELL_SUBSTEPS = 1 << 25
STORM_STEP_COST = 32
MOST_METRICS = 1 << 19  # values in a batch


class Course(NamedTuple):
    """What consecutive steps found. The first axis is the step."""

    times_s: Floats
    metrics: Floats  # (step, metric, zone)
    ranks: Ints  # (step, zone)
    waived: Bools
    quality: Ints
    site_mm: Floats  # the site's mean of the measured rain
    outlier: Bools  # (step, gauge)

    @classmethod
    def joining(cls, parts: Sequence[Self]) -> Self:
        """Join courses that follow one another."""
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Batch:
    """One or more steps, of which all but the last were quiet."""

    course: Course
    last: StepResult

    def __len__(self) -> int:
        return len(self.course.times_s)


def take_batch(
    engine: Engine,
    state: State,
    rain: StepTable | GaugeRain,
    *,
    sensors: SensorSteps | None = None,
    forecast: Forecast | None = None,
    directives: Mapping[float, Sequence[Directive]] = {},
    extremes: Extremes | None = None,
    assume_inspections: bool = False,
) -> Batch:
    """Advance `state` in place through the first steps of `rain`, at least one.

    `directives` are by the end of their step. The other options are those of `Engine.step`.
    With `sensors` it takes only the one step that they are about.
    """
    parts: list[Course] = []
    if isinstance(rain, StepTable) and sensors:
        rain = rain[0]
    elif isinstance(rain, StepTable):
        directed_s = min((at_s for at_s in directives if at_s > state.time_s), default=np.inf)
        most = min(MOST_STEPS, MOST_METRICS // (len(engine.row) * len(engine.site.zones)) + 1)
        most = min(most, len(rain), np.ceil((directed_s - state.time_s) / engine.step_s))
        if count := _count_likely_quiet(engine, state, rain.part(0, int(most) - 1), forecast):
            parts = _take_quiet(engine, state, rain.part(0, count), extremes, assume_inspections)
        rain = rain[sum(len(part.times_s) for part in parts)]
    last = engine.step(
        *(state, rain),
        sensors=sensors,
        forecast=forecast,
        directives=directives.get(state.time_s + engine.step_s, ()),
        extremes=extremes,
        assume_inspections=assume_inspections,
    )
    site_mm = engine.mapper.site_mean(last.rain.measured_mm)
    row = last.time_s, last.metrics, last.ranks, last.waived, last.rain.quality, site_mm
    parts.append(Course(*(np.asarray(value)[np.newaxis] for value in (*row, last.outlier))))
    return Batch(Course.joining(parts), last)


def _count_likely_quiet(
    engine: Engine, state: State, table: StepTable, forecast: Forecast | None
) -> int:
    """Count the leading steps that are quiet unless a level changes, and worth trying at once."""
    model, levels = engine.model, state.levels
    most = MOST_CELL_SUBSTEPS // (model.terrain.n_cells * model.substeps(engine.step_s))
    # A run of one wet step would not repay its copy of the state, in time or in memory.
    if not len(table) or most < 2 * STORM_STEP_COST:
        return 0
    wet = np.asarray(table.mm.any(axis=1))
    if engine.snow and state.snow:
        wet |= engine.snow.may_melt(state.snow, table.temperatures_c)
    if engine.rules.look_ahead_s:
        wettest = replace(state, water=state.wettest_water or state.water)
        if wet[0] or engine.can_worsen(state, None) or engine.can_worsen(wettest, None):
            return 0
        count = count_leading(~wet)
        if forecast is not None:
            ends_s = (state.time_s + engine.step_s * np.arange(1, count + 1)).tolist()
            rainy = (n for n, at_s in enumerate(ends_s) if engine.expects_rain(at_s, forecast))
            count = next(rainy, count)
        wet = wet[:count]
    may_fall = levels.active & (levels.inspected | ~engine.rules.needs_inspection(levels))
    costs = np.where(wet | may_fall.any(), STORM_STEP_COST, 1)
    affordable = int(np.searchsorted(costs.cumsum(), most, "right"))
    count = int(min(affordable, engine.wettest.steps_before_check(state)))
    return count and engine.rainfall.count_sound(state, table.part(0, count))


def _take_quiet(
    engine: Engine,
    state: State,
    table: StepTable,
    extremes: Extremes | None,
    assume_inspections: bool,
) -> list[Course]:
    """Take the steps before the first in which a level changes."""
    before, worst_before = state.copy(), extremes and extremes.copy()
    ranks = engine.rules.ranks(state.levels)
    waived = state.levels.waived.any(axis=0) & (ranks == 0)
    rain, outlier = engine.rainfall.sound_steps(state, table)
    if engine.snow and state.snow:
        rain = engine.snow.steps(state.snow, rain, table.temperatures_c)
    metrics, count = engine.sound_steps(state, rain, extremes, assume_inspections)
    if count < len(table):
        vars(state).update(vars(before))
        if extremes and worst_before:
            vars(extremes).update(vars(worst_before))
        table = table.part(0, count)
        return _take_quiet(engine, state, table, extremes, assume_inspections) if count else []
    times_s = before.time_s + engine.step_s * np.arange(1.0, count + 1)
    ranks, waived = (np.tile(by_zone, (count, 1)) for by_zone in (ranks, waived))
    return [Course(times_s, metrics, ranks, waived, rain.quality, rain.site_mm, outlier)]
