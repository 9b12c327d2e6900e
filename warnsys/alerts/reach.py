"""Levels that the weather cannot change: it never brings them, or they always stand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, SlopeMetrics
from warnsys.alerts.rules import Level
from warnsys.alerts.zones import Zone
from warnsys.arrays import Bools, Floats
from warnsys.model.bounds import driest_state, wettest_state
from warnsys.model.slope import SlopeModel

# A metric's lowest and highest value, by zone or for all. NaN meets no condition.
Range = tuple[Floats | float, Floats | float]
ANY_VALUE: Range = (-np.inf, np.inf)


@dataclass(frozen=True)
class LevelReach:
    """Names of levels, lowest first, by the id of each zone that has any."""

    unreachable: dict[str, list[str]]
    permanent: dict[str, list[str]]


def slope_ranges(model: SlopeModel, metrics: SlopeMetrics) -> dict[str, Range]:
    """Measure each of `SLOPE_METRICS` in the driest and in the wettest soil."""
    ends = np.empty((2, len(SLOPE_METRICS), metrics.computed_fraction.size))
    for out, state in zip(ends, (driest_state, wettest_state), strict=True):
        metrics.measure(state(model), out)
    pairs = zip(ends.min(axis=0), ends.max(axis=0), strict=True)
    return dict(zip(SLOPE_METRICS, pairs, strict=True))


def find_reach(
    levels: Sequence[Level], zones: Sequence[Zone], ranges: Mapping[str, Range]
) -> LevelReach:
    """Judge each level by its own conditions. A metric with no range may take any value."""
    can_hold, must_hold = np.zeros((2, len(levels), len(zones)), np.bool_)
    for number, level in enumerate(levels):
        for entry, applies in level.entries:
            can, must = applies.copy(), applies.copy()
            for one in entry.conditions:
                lowest, highest = ranges.get(one.metric, ANY_VALUE)
                can &= lowest < one.threshold if one.below else highest >= one.threshold
                must &= highest < one.threshold if one.below else lowest >= one.threshold
            can_hold[number] |= can
            must_hold[number] |= must

    def names(found: Bools) -> dict[str, list[str]]:
        return {
            zone.id: [level.name for level in compress(levels, own)]
            for zone, own in zip(zones, found.T.tolist(), strict=True)
            if any(own)
        }

    meant = np.array([level.zones & ~np.asarray(level.sheltered) for level in levels])
    return LevelReach(names(~can_hold & meant), names(must_hold))


def zones_by_level(levels_by_zone: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Turn a part of a `LevelReach` round, to give the zones of each level that it names."""
    zones: dict[str, list[str]] = {}
    for zone, levels in levels_by_zone.items():
        for level in levels:
            zones.setdefault(level, []).append(zone)
    return zones
