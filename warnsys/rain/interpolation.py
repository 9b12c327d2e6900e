"""Inverse-distance weights from whichever gauges are usable."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from warnsys.arrays import Bools, Floats

NEAREST_GAUGES = 8


@dataclass(frozen=True)
class Weights:
    matrix: csr_array  # (point, gauge); a row sums to 1, or to 0 where blind
    blind: Bools  # no usable gauge is within reach of the point
    any_blind: bool


class Interpolator:
    """Weights 1/d² of the nearest usable gauges within reach of each point."""

    def __init__(self, gauges_xy_m: Floats, points_xy_m: Floats, reach_m: float) -> None:
        self._gauges_xy_m = gauges_xy_m
        self._points_xy_m = points_xy_m
        # However far off it is, a point's nearest gauge serves it.
        nearest_m, _ = KDTree(gauges_xy_m).query(points_xy_m)
        self._reach_m = np.maximum(reach_m, nearest_m * 1.001)[:, np.newaxis]
        self._cached = lru_cache(maxsize=8)(self._compute)

    def weights(self, usable: Bools) -> Weights:
        return self._cached(usable.tobytes())

    def _compute(self, usable_bytes: bytes) -> Weights:
        usable = np.flatnonzero(np.frombuffer(usable_bytes, dtype=np.bool_))
        shape = (len(self._points_xy_m), len(self._gauges_xy_m))
        if usable.size == 0:
            return Weights(csr_array(shape), np.ones(shape[0], dtype=np.bool_), True)
        ranks = list(range(1, min(NEAREST_GAUGES, usable.size) + 1))
        distance_m, found = KDTree(self._gauges_xy_m[usable]).query(self._points_xy_m, ranks)
        weight = (distance_m <= self._reach_m) / np.maximum(distance_m, 1e-3) ** 2
        total = weight.sum(axis=1, keepdims=True)
        np.divide(weight, total, out=weight, where=total > 0)
        starts = np.arange(shape[0] + 1) * len(ranks)
        matrix = csr_array((weight.ravel(), usable[found].ravel(), starts), shape=shape)
        blind = total[:, 0] == 0
        return Weights(matrix, blind, bool(blind.any()))
