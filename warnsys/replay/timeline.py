"""A run's course in a fixed number of bins, so that memory does not grow with the record."""

import math

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.engine.core import Engine
from warnsys.engine.state import StepResult
from warnsys.times import HOUR_S

MOST_BINS = 1500
TOP_SEVERITY = 3  # that of the highest level that applies to a zone
_ROUND_BINS_S = (10, 60, 600, *(hours * HOUR_S for hours in (1, 3, 6, 12, 24, 72, 168)))


class Timeline:
    """Each bin has the sum of its steps' rain and the worst of all else, as (bin, zone).

    The tallies by (rank, zone) and by zone are exact.
    """

    def __init__(self, engine: Engine, start_s: float, n_steps: int) -> None:
        self._engine = engine
        self._steps_in_bin = _steps_in_bin(n_steps, engine.step_s)
        self._steps = 0
        bounds = np.minimum(np.arange(0, n_steps + self._steps_in_bin, self._steps_in_bin), n_steps)
        self.edges_s = start_s + bounds * float(engine.step_s)
        shape = (bounds.size - 1, len(engine.site.zones))
        self.rain_mm = np.zeros(shape[0])  # the site's mean
        self.ranks = np.zeros(shape, np.int64)
        self.quality = np.zeros(shape, np.int64)
        self.fs_min = np.full(shape, np.nan)
        self.unstable_area_m2 = np.full(shape, np.nan)
        self.peak_rain_1h_mm = np.zeros(shape[1])
        self.last_ranks = np.zeros(shape[1], np.int64)
        self.last_quality = np.zeros(shape[1], np.int64)
        self.first_at_rank_s = np.full((len(engine.rules.names), shape[1]), np.inf)
        self.seconds_at_rank = np.zeros((len(engine.rules.names), shape[1]))
        self.seconds_at_quality = np.zeros((3, shape[1]))
        self._zones = np.arange(shape[1])

    def add(self, result: StepResult, site_mean_mm: float) -> None:
        at, row, metrics = self._steps // self._steps_in_bin, self._engine.row, result.metrics
        self._steps += 1
        self.rain_mm[at] += site_mean_mm
        for worst, value, choose in (
            (self.ranks[at], result.ranks, np.maximum),
            (self.quality[at], result.rain.quality, np.maximum),
            (self.fs_min[at], metrics[row["fs_min"]], np.fmin),
            (self.unstable_area_m2[at], metrics[row["unstable_area_m2"]], np.fmax),
            (self.peak_rain_1h_mm, metrics[row["rain_1h_mm"]], np.maximum),
        ):
            choose(worst, value, out=worst)
        if (result.ranks != self.last_ranks).any():
            self.last_ranks[:] = result.ranks
            np.minimum.at(self.first_at_rank_s, (result.ranks, self._zones), result.time_s)
        self.last_quality = result.rain.quality
        self.seconds_at_rank[result.ranks, self._zones] += self._engine.step_s
        self.seconds_at_quality[result.rain.quality, self._zones] += self._engine.step_s

    @property
    def highest_ranks(self) -> Ints:
        return np.asarray(self.ranks.max(axis=0))

    @property
    def highest_from_s(self) -> Floats:
        """When each zone first stood at its highest level; inf for one that never rose."""
        ranks = self.highest_ranks
        return np.where(ranks > 0, self.first_at_rank_s[ranks, self._zones], np.inf)

    @property
    def severities(self) -> Ints:
        """That of each zone's highest level."""
        severity = self._engine.site.severity
        return np.array([severity(zone, rank) for zone, rank in enumerate(self.highest_ranks)])


def _steps_in_bin(n_steps: int, step_s: int) -> int:
    """Enough to keep within `MOST_BINS`, and if possible a span that people think in."""
    least = math.ceil(n_steps / MOST_BINS)
    fitting = (s // step_s for s in _ROUND_BINS_S if s % step_s == 0 and s >= least * step_s)
    return next(fitting, least) if least > 1 else 1
