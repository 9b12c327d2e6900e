"""The storms of a rain record in each zone, set against the lines."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from warnsys.arrays import Bools, Floats, count_leading
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality, RainMapper
from warnsys.rain.indices import CONTINUOUS, RainIndices
from warnsys.rain.steps import FULL_COVERAGE, StepTable
from warnsys.scenarios.rules.lines import Lines
from warnsys.site.feed import RainFeed

DRAWN_STORMS = 5
_INDICES = ["rain_1h_mm", CONTINUOUS]
_MOST_STEPS, _MOST_VALUES = 1024, 1 << 21  # at a time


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
        on_steps: Callable[[int], None] = lambda count: None,
    ) -> None:
        n_zones = len(engine.site.zones)
        self.feed, self._lines = feed, lines
        self.crossings: Counter[tuple[int, int]] = Counter()  # by (level, zone)
        self.missing_s = np.zeros(n_zones)
        self._worst: list[list[Storm]] = [[] for _ in range(n_zones)]
        indices = RainIndices(_INDICES, n_zones, feed.step_s, engine.site.settings.rain.dry_gap)
        sums, done = indices.initial_state(), 0
        pieces: list[Floats] = []  # of the storm that is going on
        for zone_mm, blind in _zone_rain(engine.mapper, feed):
            self.missing_s += blind.sum(axis=0) * feed.step_s
            hourly_mm, continuous_mm = indices.step(sums, zone_mm).swapaxes(0, 1)[: len(_INDICES)]
            rows = np.stack([zone_mm, hourly_mm, continuous_mm, blind], 1)
            raining = np.asarray(continuous_mm.any(axis=1))
            for first, stop in pairwise([0, *np.flatnonzero(np.diff(raining)) + 1, len(rows)]):
                if raining[first]:
                    pieces.append(rows[first:stop])
                elif pieces:
                    self._add(done + first, np.concatenate(pieces))
                    pieces = []
            done += len(rows)
            on_steps(len(rows))
        if pieces:
            self._add(done, np.concatenate(pieces))

    def worst(self, zone: int) -> list[Storm]:
        """List the zone's most severe storms, the worst first."""
        return sorted(self._worst[zone], reverse=True)

    def _add(self, stop_step: int, rows: Floats) -> None:
        start_s = self.feed.start_s + float(stop_step - len(rows)) * self.feed.step_s
        step_mm, hourly_mm, continuous_mm, blind = rows.transpose(1, 2, 0)
        severities = step_mm.sum(axis=1)
        # Only a step with rain can come nearer to a line.
        wet = step_mm.any(axis=0)
        for (level, zone), line in sorted(self._lines.items()):
            track = {"rain_1h_mm": hourly_mm[zone, wet], CONTINUOUS: continuous_mm[zone, wet]}
            severities[zone] = line.ratio(track).max()
            self.crossings[level, zone] += bool(severities[zone] >= 1 - 1e-9)
        for zone in np.flatnonzero(continuous_mm.any(axis=1)).tolist():
            kept = self._worst[zone]
            if len(kept) < DRAWN_STORMS or severities[zone] > kept[0].severity:
                tracks = (values[zone].copy() for values in (step_mm, hourly_mm, continuous_mm))
                storm = Storm(float(severities[zone]), start_s, bool(blind[zone].any()), *tracks)
                (heapq.heappush if len(kept) < DRAWN_STORMS else heapq.heapreplace)(kept, storm)


def _zone_rain(mapper: RainMapper, feed: RainFeed) -> Iterator[tuple[Floats, Bools]]:
    """Yield runs of steps as (step, zone): the measured rain, and where there is no data."""
    state, no_doubt, done = mapper.initial_state(), np.zeros(mapper.n_gauges, np.bool_), 0
    most = max(min(_MOST_VALUES // len(mapper.patches), _MOST_STEPS), 1)
    while done < feed.n_steps:
        rain = feed.ahead(done, most)
        if isinstance(rain, StepTable):
            whole = count_leading((rain.coverage >= FULL_COVERAGE).all(axis=1))
            if whole and state.heard.all() and not state.missing_s.any():
                zone_mm = mapper.complete_steps(state, rain.mm[:whole]).zone_mm
                yield zone_mm, np.zeros(zone_mm.shape, np.bool_)
                done += whole
                continue
            rain = rain[0]
        fell = mapper.step(state, rain, no_doubt)
        yield fell.zone_mm[np.newaxis], fell.quality[np.newaxis] == Quality.NONE
        done += 1
