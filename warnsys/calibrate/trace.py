"""A run of the engine, kept so that it can be judged again with higher thresholds."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from warnsys.alerts.rules import Entry
from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.calibrate.alarms import Spans, Steps, held, running_count
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.rain.field import Quality
from warnsys.replay.feed import RainFeed
from warnsys.site.loading import Site


@dataclass(frozen=True, eq=False)
class Firing:
    """The steps at which one entry held in one zone.

    `ratio` is by how much: the factor on all its thresholds up to which it still would.
    """

    level: int
    entry: Entry
    steps: Ints
    ratio: Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """Arrays are (zone, step). Manual levels fall after their hold, as if inspected at once."""

    steps: Steps
    hold_steps: list[int]  # by level
    firings: list[list[Firing]]  # by zone, for every entry that applies to it
    settled: Bools
    measured: Bools
    rain_1h_mm: Floats32

    def alarms(
        self, zone: int, level: int, cuts: Mapping[int, float], clock: Ints | None = None
    ) -> Spans:
        """When the level or a higher one is in force. `cuts` gives firings a ratio to exceed."""
        clock = running_count(self.settled[zone]) if clock is None else clock
        return Spans.joining(
            [
                held(one.steps[one.ratio > cuts.get(number, 0)], clock, self.hold_steps[one.level])
                for number, one in enumerate(self.firings[zone])
                if one.level >= level
            ]
        )


def run_trace(feed: RainFeed, site: Site) -> Trace:
    engine = Engine(site)
    rules, state = engine.rules, engine.initial_state(feed.start_s)
    shape = (feed.n_steps, len(site.zones))
    settled, quality = np.empty(shape, np.bool_), np.empty(shape, np.int8)
    rain_1h_mm, rain_row = np.empty(shape, np.float32), engine.row["rain_1h_mm"]
    found: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
    for step, rain in enumerate(feed):
        result = engine.step(state, rain)
        settled[step], quality[step] = result.rain.settled, result.rain.quality
        rain_1h_mm[step] = result.metrics[rain_row]
        if (fired := result.verdict.fired).any():
            ratios = _ratios_in_reach(engine, state, result)
            for entry, zone in np.argwhere(fired).tolist():
                found[entry, zone].append((step, ratios[entry, zone]))
    firings: list[list[Firing]] = [[] for _ in site.zones]
    for entry, zone in np.argwhere(rules.entry_zones).tolist():
        steps, ratio = np.array(found[entry, zone]).reshape(-1, 2).T
        level = int(rules.entry_level[entry])
        firings[zone].append(Firing(level, rules.entries[entry], steps.astype(np.int64), ratio))
    axis = Steps(feed.start_s, feed.step_s, feed.n_steps)
    holds = [axis.lasting(level.hold_s) for level in site.levels]
    return Trace(axis, holds, firings, settled.T, quality.T != Quality.NONE, rain_1h_mm.T)


def _ratios_in_reach(engine: Engine, state: State, result: StepResult) -> Floats:
    """As (entry, zone). An entry with `within` takes the highest that it sees ahead."""
    rules, ratios = engine.rules, _ratios(engine, result.metrics)
    if (result.verdict.fired & (rules.within_s > 0)).any():
        twin, copy = engine.coarse_copy(state, engine.look_ahead_step_s)
        for lead_s, ahead in twin.run_ahead(copy, rules.look_ahead_s, None):
            in_reach = rules.within_s > lead_s - twin.step_s
            ratios = np.fmax(ratios, np.where(in_reach, _ratios(engine, ahead), np.nan))
    return ratios


def _ratios(engine: Engine, metrics: Floats) -> Floats:
    ratios = np.full((len(engine.rules.entries), metrics.shape[1]), np.inf)
    for least, entry in zip(ratios, engine.rules.entries, strict=True):
        for condition in entry.conditions:
            ratio = metrics[engine.row[condition.metric]] / condition.threshold
            np.minimum(least, 1 / np.maximum(ratio, 1e-9) if condition.below else ratio, out=least)
    return ratios
