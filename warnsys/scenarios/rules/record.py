"""The storms of a rain record in each zone, set against the lines."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from warnsys.arrays import Floats
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality
from warnsys.rain.indices import CONTINUOUS, RainIndices
from warnsys.scenarios.rules.lines import Lines
from warnsys.site.feed import RainFeed

DRAWN_STORMS = 5
_INDICES = ["rain_1h_mm", CONTINUOUS]


@dataclass(frozen=True, order=True)
class Storm:
    """One zone's rain between two dry gaps, step by step. The greater storm is the more severe."""

    severity: float  # its ratio to the line of the zone's highest level, or with none its total
    start_s: float
    has_gap: bool = field(compare=False)
    step_mm: Floats = field(compare=False)
    hourly_mm: Floats = field(compare=False)
    continuous_mm: Floats = field(compare=False)

    def most_mm(self, steps: Sequence[int]) -> Floats:
        """Return the most rain that fell in so many steps on end."""
        fallen_mm = np.r_[np.zeros(max(steps)), self.step_mm.cumsum()]
        return np.array([(fallen_mm[count:] - fallen_mm[:-count]).max() for count in steps])


class RecordedStorms:
    """Each zone's most severe storms in a record, and how many storms reached each line.

    A storm lasts until no zone has any continuous rain. `engine` has the steps of the feed.
    """

    def __init__(
        self,
        engine: Engine,
        feed: RainFeed,
        lines: Lines,
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        n_zones = len(engine.site.zones)
        self.feed, self._lines = feed, lines
        self.crossings: Counter[tuple[int, int]] = Counter()  # by (level, zone)
        self.missing_s = np.zeros(n_zones)
        self._worst: list[list[Storm]] = [[] for _ in range(n_zones)]
        indices = RainIndices(_INDICES, n_zones, feed.step_s, engine.site.settings.rain.dry_gap)
        sums, values = indices.initial_state(), np.empty((len(indices.names), n_zones))
        state, no_doubt = engine.mapper.initial_state(), np.zeros(engine.mapper.n_gauges, np.bool_)
        rows: list[Floats] = []
        for step, rain in enumerate(feed):
            fell = engine.mapper.step(state, rain, no_doubt)
            blind = fell.quality == Quality.NONE
            self.missing_s += blind * feed.step_s
            if rows or fell.zone_mm.any():
                indices.step(sums, fell.zone_mm)
                indices.values(sums, values)
                rows.append(np.array([fell.zone_mm, *values[: len(_INDICES)], blind]))
                if step + 1 == feed.n_steps or not sums.continuous_mm.any():
                    self._add(feed.start_s + (step + 1 - len(rows)) * feed.step_s, np.array(rows))
                    rows = []
            on_step()

    def worst(self, zone: int) -> list[Storm]:
        """List the zone's most severe storms, the worst first."""
        return sorted(self._worst[zone], reverse=True)

    def _add(self, start_s: float, rows: Floats) -> None:
        step_mm, hourly_mm, continuous_mm, blind = rows.transpose(1, 2, 0)
        severities = step_mm.sum(axis=1)
        # Only a step with rain can come nearer to a line.
        wet = step_mm.any(axis=0)
        for (level, zone), line in sorted(self._lines.items()):
            track = {"rain_1h_mm": hourly_mm[zone, wet], CONTINUOUS: continuous_mm[zone, wet]}
            severities[zone] = line.ratio(track).max()
            self.crossings[level, zone] += bool(severities[zone] >= 1 - 1e-9)
        for zone in np.flatnonzero(step_mm.any(axis=1)).tolist():
            kept = self._worst[zone]
            if len(kept) < DRAWN_STORMS or severities[zone] > kept[0].severity:
                tracks = (values[zone].copy() for values in (step_mm, hourly_mm, continuous_mm))
                storm = Storm(float(severities[zone]), start_s, bool(blind[zone].any()), *tracks)
                (heapq.heappush if len(kept) < DRAWN_STORMS else heapq.heapreplace)(kept, storm)
