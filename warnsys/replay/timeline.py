"""A run's course in a fixed number of bins, so that memory does not grow with the record."""

import math

import numpy as np

from warnsys.engine.core import Engine
from warnsys.engine.state import StepResult

MOST_BINS = 1500


class Timeline:
    """Each bin has the sum of its steps' rain and the worst of all else, as (bin, zone).

    The tallies by (rank, zone) and by zone are exact.
    """

    def __init__(self, engine: Engine, start_s: float, n_steps: int) -> None:
        self._engine = engine
        self._steps_in_bin = math.ceil(n_steps / MOST_BINS)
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
        self.seconds_at_rank[result.ranks, self._zones] += self._engine.step_s
        self.seconds_at_quality[result.rain.quality, self._zones] += self._engine.step_s
