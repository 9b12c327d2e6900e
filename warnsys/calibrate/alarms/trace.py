"""A run of the engine, kept so that it can be judged again with higher thresholds."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from warnsys.alerts.fall_gate import standing_over_time
from warnsys.alerts.rules import Entry
from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.engine.batches import take_batch
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.rain.field import Quality
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.verification.contingency import Spans, Steps

_Rows = dict[tuple[int, ...], list[tuple[float, ...]]]


@dataclass(frozen=True, eq=False)
class Firing:
    """The steps at which one entry held in one zone.

    `ratio` is by how much: the factor on all its thresholds up to which it still would. The
    other two are the same on the wettest rain that the evidence allowed, where that was wetter.
    """

    level: int
    entry: Entry
    steps: Ints
    ratio: Floats
    wettest_steps: Ints
    wettest_ratio: Floats


@dataclass(frozen=True, eq=False)
class Spells:
    """The steps at which one level stood or fell in one zone, and what the gate was told at them.

    With higher thresholds it stands at no other steps.
    """

    steps: Ints
    lacks: Ints
    possible: Bools  # whatever the thresholds
    hold_s: float


@dataclass(frozen=True, eq=False)
class Trace:
    """What a run's rules and gate saw at each step, from which its alarms can be found again.

    Arrays are (zone, step). Manual levels fall after their hold, as if inspected at once.
    """

    steps: Steps
    hold_steps: list[int]  # by level
    firings: list[list[Firing]]  # by zone, for every entry that applies to it
    spells: list[list[Spells]]  # by zone and level
    settled: Bools
    measured: Bools
    rain_1h_mm: Floats32

    def alarms(self, zone: int, level: int, cuts: Mapping[int, float]) -> Spans:
        """Find when this level or a higher is in force. `cuts` gives firings a ratio to exceed."""
        parts = []
        for own_level, spells in enumerate(self.spells[zone][level:], level):
            holds, possible = np.zeros(spells.steps.size, np.bool_), spells.possible.copy()
            for number, one in enumerate(self.firings[zone]):
                if one.level == own_level:
                    cut = cuts.get(number, 0)
                    holds[spells.steps.searchsorted(one.steps[one.ratio > cut])] = True
                    wettest = one.wettest_steps[one.wettest_ratio > cut]
                    possible[spells.steps.searchsorted(wettest)] = True
            times_s = float(self.steps.step_s), spells.hold_s
            steps = spells.steps[standing_over_time(holds, possible, spells.lacks, *times_s)]
            parts.append(Spans(steps, steps + 1))
        return Spans.joining(parts)


def run_trace(feed: RainFeed, site: Site) -> Trace:
    """Run the engine over a record, noting where each entry held and by how much."""
    engine = Engine(site)
    rules, state = engine.rules, engine.initial_state(feed.start_s)
    shape = (feed.n_steps, len(site.zones))
    settled, quality = np.empty(shape, np.bool_), np.empty(shape, np.int8)
    rain_1h_mm, rain_row = np.empty(shape, np.float32), engine.row["rain_1h_mm"]
    # By (entry, zone) the steps and their ratios, and by (level, zone) the rows of its spells.
    found: _Rows = defaultdict(list)
    found_wettest: _Rows = defaultdict(list)
    stood: _Rows = defaultdict(list)
    step = -1
    while (first := step + 1) < feed.n_steps:
        at_stake = state.levels.active.copy()
        # While a level stands, each step is noted.
        rain = feed.ahead(first, 1 if at_stake.any() else feed.n_steps)
        batch = take_batch(engine, state, rain, assume_inspections=True)
        result, step = batch.last, step + len(batch)
        evidence, doubt = result.evidence, result.evidence.doubt
        settled[first:step], settled[step] = True, ~(evidence.unknown | evidence.awaited)
        quality[first : step + 1] = batch.course.quality
        rain_1h_mm[first : step + 1] = batch.course.metrics[:, rain_row]
        if result.lacks_by_level is None:
            continue
        at_stake |= state.levels.active
        unplaced = (
            engine.wettest.unplaced_on_slopes(doubt.untimed_mm) if doubt else at_stake & False
        )
        for at in map(tuple, np.argwhere(at_stake).tolist()):
            stood[at].append((step, result.lacks_by_level[at], unplaced[at]))
        _note_ratios(found, step, engine, state, result.metrics, result.verdict.fired)
        if wettest := engine.wettest.state(state, doubt):
            metrics = engine.wettest.metrics(state, wettest, result.metrics)
            fired = engine.judge(wettest, metrics).fired & at_stake[rules.entry_level]
            _note_ratios(found_wettest, step, engine, wettest, metrics, fired)
    firings: list[list[Firing]] = [[] for _ in site.zones]
    for entry, zone in np.argwhere(rules.entry_zones).tolist():
        columns = (*_columns(found[entry, zone], 2), *_columns(found_wettest[entry, zone], 2))
        firings[zone].append(Firing(int(rules.entry_level[entry]), rules.entries[entry], *columns))
    spells: list[list[Spells]] = [[] for _ in site.zones]
    for zone, level in np.ndindex(len(site.zones), len(site.levels)):
        steps, lacks, possible = _columns(stood[level, zone], 3)
        hold_s = float(site.levels[level].hold_s)
        spells[zone].append(Spells(steps, lacks.astype(np.int64), possible > 0, hold_s))
    axis = Steps(feed.start_s, feed.step_s, feed.n_steps)
    holds = [axis.lasting(level.hold_s) for level in site.levels]
    return Trace(axis, holds, firings, spells, settled.T, quality.T != Quality.NONE, rain_1h_mm.T)


def _columns(rows: list[tuple[float, ...]], width: int) -> tuple[Any, ...]:
    """The first column is of step numbers."""
    steps, *rest = np.array(rows, np.float64).reshape(-1, width).T
    return steps.astype(np.int64), *rest


def _note_ratios(
    found: _Rows, step: int, engine: Engine, state: State, metrics: Floats, fired: Bools
) -> None:
    """Add the entries that fired. One with `within` takes the highest ratio that it sees ahead."""
    if not fired.any():
        return
    rules, ratios = engine.rules, _ratios(engine, metrics)
    if (fired & (rules.within_s > 0)).any():
        _, metrics_ahead, in_reach = engine.look_ahead(state, None)
        for ahead, reached in zip(metrics_ahead, in_reach, strict=True):
            ratios = np.fmax(ratios, np.where(reached, _ratios(engine, ahead), np.nan))
    for entry, zone in np.argwhere(fired).tolist():
        found[entry, zone].append((step, ratios[entry, zone]))


def _ratios(engine: Engine, metrics: Floats) -> Floats:
    ratios = np.full((len(engine.rules.entries), metrics.shape[1]), np.inf)
    for least, entry in zip(ratios, engine.rules.entries, strict=True):
        for condition in entry.conditions:
            ratio = metrics[engine.row[condition.metric]] / condition.threshold
            np.minimum(least, 1 / np.maximum(ratio, 1e-9) if condition.below else ratio, out=least)
    return ratios
