"""Rain expected at the gauges or on a grid, as the engine takes a forecast."""

from collections.abc import Sequence

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.field import Field, RainMapper
from warnsys.rain.record import RainSeries
from warnsys.rain.steps import FULL_COVERAGE


class SeriesForecast:
    """A forecast from a series for each gauge (None if it has none), or one for the whole site."""

    def __init__(self, series: Sequence[RainSeries | None], mapper: RainMapper) -> None:
        self._mapper = mapper
        self._curves = [_mass_curves(one) if one and one.mm.size else None for one in series]

    def __call__(self, start_s: float, end_s: float) -> Field:
        gauge_mm = np.full(len(self._curves), np.nan)
        for gauge, curves in enumerate(self._curves):
            if curves is not None:
                times_s, total_mm, covered_s = curves
                before_s, after_s = np.interp((start_s, end_s), times_s, covered_s)
                if after_s - before_s >= FULL_COVERAGE * (end_s - start_s):
                    before_mm, after_mm = np.interp((start_s, end_s), times_s, total_mm)
                    gauge_mm[gauge] = max(after_mm - before_mm, 0.0)
        known = np.isfinite(gauge_mm)
        if gauge_mm.size == 1 or not known.any():
            return float(gauge_mm[0])
        field_mm = self._mapper.interpolate(gauge_mm)
        return field_mm if known.all() else np.where(self._mapper.blind(known), np.nan, field_mm)


class GridForecast:
    """A forecast from amounts as (interval, patch), with the intervals between `edges_s`."""

    def __init__(self, edges_s: Floats, mm: Floats) -> None:
        self._edges_s, self._mm = edges_s, mm

    def __call__(self, start_s: float, end_s: float) -> Field:
        overlap_s = np.diff(np.clip(self._edges_s, start_s, end_s))
        if overlap_s.sum() < FULL_COVERAGE * (end_s - start_s):
            return float("nan")
        used = overlap_s > 0
        return np.asarray((overlap_s / np.diff(self._edges_s))[used] @ self._mm[used])


def _mass_curves(series: RainSeries) -> np.ndarray:
    """Times, and the rain and the covered time up to each."""
    known = np.isfinite(series.mm)
    curves = np.zeros((3, series.mm.size, 2))
    curves[0] = np.column_stack([series.start_s, series.end_s])
    curves[1, :, 1] = np.where(known, series.mm, 0)
    curves[2, :, 1] = (series.end_s - series.start_s) * known
    flat = curves.reshape(3, -1)
    flat[1:] = flat[1:].cumsum(axis=1)
    return flat
