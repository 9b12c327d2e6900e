"""Rain that a program gives as Python objects: numbers, lists, arrays, tables and grids."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from warnsys.arrays import Floats
from warnsys.errors import InputError, suggest
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.rain.steps import FULL_COVERAGE
from warnsys.site.site import Site
from warnsys.site.soil_overrides import on_grid
from warnsys.tables.cells import CellError
from warnsys.tables.times import DATE_ORDERS, parse_wall_times, to_instants_s

MOST_MM = 1e6


@dataclass(frozen=True, eq=False)
class GivenRain:
    """Amounts by interval, with NaN for missing. Without `spans_s`, each interval is a step."""

    gauge_mm: Floats  # (interval, gauge)
    patch_mm: Floats | None = None  # (interval, patch), for grids
    spans_s: Floats | None = None  # (interval, 2): its start and its end
    dated: bool = False  # the spans are instants. Otherwise they count from the first start
    warnings: tuple[str, ...] = ()

    def timed(self, now_s: float, step_s: int) -> "GivenRain":
        """Return it with the instants of its intervals. Rain that has none begins at `now_s`."""
        spans_s = self.spans_s
        if spans_s is None:
            spans_s = float(step_s) * (np.arange(len(self.gauge_mm))[:, np.newaxis] + [0, 1])
        return replace(self, spans_s=spans_s + (0 if self.dated else now_s), dated=True)

    def record(self, gauge_ids: list[str]) -> RainRecord:
        """Make the gauges' record of rain that is `timed`."""
        assert self.spans_s is not None
        start_s, end_s = self.spans_s.T.copy()
        usual_s = float(np.median(end_s - start_s))
        columns = zip(gauge_ids, self.gauge_mm.T.copy(), strict=True)
        return RainRecord({name: RainSeries(start_s, end_s, mm, usual_s) for name, mm in columns})

    def missing_from(self, from_s: float) -> "GivenRain":
        """Put an interval without data before rain that is `timed`."""
        assert self.spans_s is not None
        spans_s = np.vstack([[from_s, self.spans_s[0, 0]], self.spans_s])
        patch_mm = None if self.patch_mm is None else np.insert(self.patch_mm, 0, np.nan, axis=0)
        return GivenRain(np.insert(self.gauge_mm, 0, np.nan, axis=0), patch_mm, spans_s, True)

    @cached_property
    def radar_mm(self) -> Floats:
        """The grids at the site's radar points, as (interval, point)."""
        assert self.patch_mm is not None
        return np.hstack([self.patch_mm, self.gauge_mm])

    def mm(self, start_s: float, end_s: float) -> Floats:
        """Return the rain of `timed` grids at the radar points, or NaN if any time is missing."""
        assert self.spans_s is not None
        overlap_s = np.diff(np.clip(self.spans_s, start_s, end_s))[:, 0]
        if overlap_s.sum() < FULL_COVERAGE * (end_s - start_s):
            return np.full(self.radar_mm.shape[1], np.nan)
        used = overlap_s > 0
        return np.asarray(overlap_s[used] / np.diff(self.spans_s[used])[:, 0] @ self.radar_mm[used])


def read_given(site: Site, rain: Any) -> GivenRain:
    """Read a course of rain: one entry for each step, or anything with an index of times."""
    zone: tzinfo = site.settings.zone_info
    index = rain.index if isinstance(rain, pd.Series | pd.DataFrame) else None
    if isinstance(rain, xr.DataArray):
        along = [dim for dim in rain.dims if dim not in ("x", "y", "gauge")]
        if len(along) != 1:
            cause = f"the rain has the dimensions {', '.join(map(str, rain.dims)) or 'of a number'}"
            raise InputError(None, cause, "Give (time), (time, gauge) or (time, y, x)")
        rain = rain.transpose(along[0], ...)
        index, zone = rain.indexes.get(along[0]), UTC
    if isinstance(rain, Mapping) and rain and all(np.ndim(mm) == 1 for mm in rain.values()):
        return read_given(site, pd.DataFrame({gauge: pd.Series(mm) for gauge, mm in rain.items()}))
    if isinstance(rain, str | bytes | Mapping) or not np.iterable(rain):
        cause = f"a {type(rain).__name__} is no course of rain"
        raise InputError(None, cause, "Give an entry for each step, or call `step` or `replay`")
    if isinstance(rain, pd.DataFrame):
        # As in a file, one column that is no gauge's falls evenly.
        even = rain.shape[1] == 1 and rain.columns[0] not in site.gauge_ids
        rain = rain.iloc[:, 0] if even else [row for _, row in rain.iterrows()]
    given = _stacked(site, [_one_step(site, one) for one in rain])
    if index is None or not len(index):
        return given
    step_s = site.settings.step
    try:
        if _is_of_times(index):
            index = _parsed(index, zone)
        spans_s, dated = _spans_s(index, zone, step_s)
    except InputError as error:
        # Entries that are a step apart need no times, so their faults do no harm.
        is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
        spacing = pd.Series(index).diff().median() if is_timed else None
        if isinstance(index, pd.PeriodIndex) or (is_timed and spacing != pd.Timedelta(step_s, "s")):
            raise
        warning = f"Each entry of the rain is taken as one step, as {error.cause}. {error.remedy}."
        return replace(given, warnings=(warning,))
    return replace(given, spans_s=spans_s, dated=dated)


def _stacked(site: Site, steps: list[tuple[Floats, Floats | None]]) -> GivenRain:
    gauge_mm = np.reshape([mm for mm, _ in steps], (len(steps), len(site.gauge_ids)))
    if all(patch_mm is None for _, patch_mm in steps):
        return GivenRain(gauge_mm)
    no_grid = np.full(len(site.patches), np.nan)
    return GivenRain(gauge_mm, np.array([no_grid if mm is None else mm for _, mm in steps]))


def _one_step(site: Site, rain: Any) -> tuple[Floats, Floats | None]:
    """One interval's rain at the gauges and, if it is a grid, on the patches."""
    ids = site.gauge_ids
    if isinstance(rain, xr.DataArray) and rain.dims == ("gauge",):
        rain = rain.to_series()
    if isinstance(rain, pd.Series | Mapping):
        for gauge in set(rain.keys()) - set(ids):
            remedy = suggest(str(gauge), ids) or f"Use {', '.join(ids[:8])}"
            raise InputError(None, f'the site has no gauge "{gauge}"', remedy)
        if len(set(rain.keys())) < len(rain):
            raise InputError(None, "the rain has one gauge twice", "Give each one column")
        rain = [rain.get(gauge) for gauge in ids]
    mm = _amounts(rain)
    if mm.ndim == 2:
        is_placed = isinstance(rain, xr.DataArray)
        return _sampled(site, on_grid(rain if is_placed else mm, site.ground.grid, "the rain"))
    if mm.shape not in ((), (1,), (len(ids),)):
        cause = f"one step's rain has the shape {mm.shape}, and the site has {len(ids)} gauge(s)"
        remedy = f"Give one amount, one for each gauge, or a grid of {site.ground.grid.shape}"
        raise InputError(None, cause, remedy)
    return np.broadcast_to(mm, len(ids)), None


def _amounts(rain: Any) -> Floats:
    try:
        values = np.ma.asarray(rain)
        if values.dtype.kind in "cmM":
            raise TypeError
        if values.dtype == object:
            values[pd.isna(values.data)] = np.nan
        mm: Floats = np.ma.filled(values.astype(np.float64), np.nan)
    except (ValueError, TypeError):
        raise InputError(None, f"{rain!r:.60} is no amount of rain", "Give millimetres") from None
    if (wrong := (mm < 0) | (mm > MOST_MM)).any():
        cause = f"{mm[wrong][0]:g} mm is no amount of rain"
        raise InputError(None, cause, "Give zero or more, and None for missing")
    return mm


def _sampled(site: Site, raster_mm: Floats) -> tuple[Floats, Floats]:
    """Average a raster over each patch. A gauge gets the rain of the patch nearest to it."""
    of_cell, cell_mm = site.patches.of_cell, site.ground.terrain.from_grid(raster_mm)
    patch_mm = np.bincount(of_cell, cell_mm) / np.bincount(of_cell)
    return patch_mm[KDTree(site.patches.xy_m).query(site.gauges_xy_m)[1]], patch_mm


def _spans_s(index: Any, zone: tzinfo, step_s: int) -> tuple[Floats | None, bool]:
    """The intervals that an index stands for, if it has times, and whether these are instants."""
    if isinstance(index, pd.PeriodIndex):
        start_s, end_s = (_seconds(one.start_time, zone) for one in (index, index + 1))
        _refuse_disorder(end_s)
        return np.column_stack([start_s, end_s]), True
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return None, False
    dated = isinstance(index, pd.DatetimeIndex)
    end_s = _seconds(index, zone) if dated else index.total_seconds().to_numpy(np.float64)
    _refuse_disorder(end_s)
    spacings_s, counts = np.unique(np.diff(end_s), return_counts=True)
    usual_s = spacings_s[counts.argmax()] if counts.size else float(step_s)
    if not counts.size and index.freq is not None:
        usual_s = (index[0] - (index[0] - index.freq)).total_seconds()
    # A much longer spacing is rows that are missing. A little longer is jitter, or summer time.
    lengths_s = np.diff(end_s, prepend=end_s[0] - usual_s)
    spans_s = np.column_stack(
        [end_s - np.where(lengths_s < 1.5 * usual_s, lengths_s, usual_s), end_s]
    )
    return (spans_s if dated else spans_s - spans_s[0, 0]), dated


def _is_of_times(index: Any) -> bool:
    """Whether it holds times as objects or as text."""
    return index.inferred_type in ("datetime", "date") or (
        index.inferred_type == "string" and index.str.contains(r"\d[-/:年]\d").all()
    )


def _parsed(index: Any, zone: tzinfo) -> Any:
    """Make an index of times. Dates not in ISO's form may be ambiguous, and give only spacings."""
    is_text = index.inferred_type == "string"
    if is_text and index.str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
        with suppress(ValueError):
            clock = pd.to_timedelta(index.where(index.str.count(":") == 2, index + ":00"))
            return clock + pd.to_timedelta(np.cumsum(clock.diff() < pd.Timedelta(0)), "D")
    with suppress(ValueError):
        aware = pd.to_datetime(index[:1], format="ISO8601").tz is not None
        return pd.to_datetime(index, format="ISO8601", utc=aware)
    readings_s = []
    for order in DATE_ORDERS if is_text else ():
        with suppress(CellError):
            readings_s.append(to_instants_s(parse_wall_times(index.tolist(), order), zone))
    if not readings_s:
        cause = f'its index has text that is no clear time, such as "{index[0]}"'
        raise InputError(None, cause, "Convert it with pandas.to_datetime")
    times_s = min(readings_s, key=lambda one: np.abs(np.diff(one)).sum())
    return pd.to_timedelta(times_s - times_s[0], "s")


def _seconds(times: Any, zone: tzinfo) -> Floats:
    if times.tz is None:
        placed = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if (unclear := placed.isna() & times.notna()).any():
            cause = f"{times[unclear][0]} comes twice or never in {zone}"
            raise InputError(None, cause, "Give the index its time zone with `tz_localize`")
        times = placed
    return np.asarray((times - pd.Timestamp(0, tz=UTC)).total_seconds(), np.float64).round()


def _refuse_disorder(end_s: Floats) -> None:
    if (wrong := ~(np.diff(end_s, prepend=-np.inf) > 0)).any():
        cause = f"row {wrong.argmax() + 1} of the rain has no time, or none after the row before"
        raise InputError(None, cause, "Sort it by time, and drop repeated times")
