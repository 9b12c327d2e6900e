"""Recorded rain for a site: gauges, grids, or grids scaled to gauges; and the gaps in it."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions
from warnsys.rain.grids import is_rain_grid, open_rain_grids
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.site.feed import GridRain, RainFeed, read_record
from warnsys.site.gauges import place_gauges
from warnsys.site.schema.rain import GaugeTable, GridKeys, RadarTable
from warnsys.site.schema.settings import SHORTEST_RADAR_STEP_S
from warnsys.site.site import Site
from warnsys.times import format_time
from warnsys.warning_text import Translated, duration, warning

MOST_GAUGES_TOLD = 5


@dataclass(frozen=True, eq=False)
class Instruments:
    """The gauges and the radar that a record of rain comes from, which may not be a site's own."""

    gauges: list[GaugeTable]
    gauges_xy_m: Floats
    radar: RadarTable | None

    @classmethod
    def of(cls, site: Site) -> Self:
        """Return those that a site has."""
        return cls(site.settings.gauges, site.gauges_xy_m, site.settings.radar)

    def on(self, site: Site) -> Site:
        """Return the site with these in place of its own."""
        own = with_settings(site, gauges=self.gauges, radar=self.radar)
        return site if own is site else replace(own, gauges_xy_m=self.gauges_xy_m)


@dataclass(frozen=True, eq=False)
class KeptGrids:
    """Grids at a site's radar points, step by step, for any number of runs on any worker.

    Compressed, a dry step takes next to no memory.
    """

    edges_s: Floats
    steps: list[bytes]
    n_points: int
    factor: float = 1.0

    def mm(self, start_s: float, end_s: float) -> Floats:
        """Return the rain at each point, or NaN if any of the period is missing."""
        edges_s = self.edges_s
        if start_s < edges_s[0] or end_s > edges_s[-1]:
            return np.full(self.n_points, np.nan)
        mm = np.zeros(self.n_points)
        for step in range(edges_s.searchsorted(start_s, "right") - 1, edges_s.searchsorted(end_s)):
            from_s, until_s = edges_s[step : step + 2]
            share = (min(end_s, until_s) - max(start_s, from_s)) / (until_s - from_s)
            mm += share * np.frombuffer(zlib.decompress(self.steps[step]))
        return mm * self.factor


@dataclass(frozen=True, eq=False)
class RecordedRain:
    """The gauges' record and the grids, if any, that were read from `files`."""

    instruments: Instruments
    record: RainRecord
    grids: GridRain | None
    files: list[Path]
    file: Path  # the one that messages name
    warnings: Sequence[Translated] = ()  # of the grids

    def feed(self, site: Site, after_s: float = 0) -> RainFeed:
        """Cut it into the site's steps. The feed's own `site` has these instruments."""
        own = self.instruments.on(site)
        feed = RainFeed(own, self.record, after_s=after_s, file=self.file, radar=self.grids)
        feed.warnings += self.warnings
        return feed

    def in_memory(self, site: Site) -> Self:
        """Read its grids once and for all, into `KeptGrids`."""
        if self.grids is None:
            return self
        start_s, end_s = math.floor(self.record.start_s), self.record.end_s
        edges_s = np.append(np.arange(start_s, end_s, float(site.settings.step)), end_s)
        by_step = map(self.grids.mm, edges_s[:-1], edges_s[1:])
        steps = [zlib.compress(mm.tobytes(), 1) for mm in by_step]
        n_points = len(site.patches) + len(self.instruments.gauges_xy_m)
        return replace(self, grids=KeptGrids(edges_s, steps, n_points))

    def scaled(self, record: RainRecord, factor: float) -> Self:
        """Multiply grids that are `in_memory`, and take this `record`, which is multiplied too."""
        assert self.grids is None or isinstance(self.grids, KeptGrids)
        return replace(self, record=record, grids=self.grids and replace(self.grids, factor=factor))


def open_rain(
    site: Site,
    rain: Path,
    radar: Path | None,
    options: RainOptions,
    *,
    variable: str | None = None,
    after_s: float = 0,
) -> tuple[Site, RainFeed, list[Path]]:
    """Open a replay's rain. Return the site as this rain has it, its feed, and the files read."""
    recorded = read_recorded(site, rain, radar, options, variable)
    feed = recorded.feed(site, after_s)
    return feed.site, feed, recorded.files


def read_recorded(
    site: Site, rain: Path, radar: Path | None, options: RainOptions, variable: str | None = None
) -> RecordedRain:
    """Read a table of rain or open grids, or both.

    `options` tell of `rain`. What `radar` leaves open is under [radar] in the site file.
    """
    settings, grids_alone = site.settings, rain.is_dir() or is_rain_grid(rain)
    if grids_alone and radar:
        raise InputError(rain, "it holds grids, and so does --radar", "Give --rain the gauges")
    instruments = Instruments.of(site)
    if not grids_alone:
        for_table = replace(options, grid_crs=None) if radar else options
        record = read_record(site, rain, for_table)
        if not radar:
            return RecordedRain(replace(instruments, radar=None), record, None, [rain], rain)
    instruments = with_radar(site, radar or rain)
    keys, own = settings.radar or GridKeys(), options if grids_alone else RainOptions()
    grids = open_rain_grids(
        radar or rain,
        timezone=settings.zone_info,
        unit=own.unit or keys.unit,
        interval_s=own.interval_s or keys.interval,
        variable=variable or keys.variable,
        stamp=own.stamp or keys.stamp,
        crs=options.grid_crs or keys.crs,
        site=site.ground.grid,
    )
    if grids_alone:
        centre_m = place_gauges([], site.ground.grid, None, site.file)
        instruments = replace(instruments, gauges=[], gauges_xy_m=centre_m)
        nothing = RainSeries(*np.array([[grids.start_s], [grids.end_s], [np.nan]]))
        record = RainRecord({"rain": nothing})
    sampler = grids.at(instruments.on(site).radar_points_m, site.ground.grid.crs)
    within = (f for f in grids.frames if f.end_s > record.start_s and f.start_s < record.end_s)
    if not any(np.isfinite(sampler.mm(frame.start_s, frame.end_s)).any() for frame in within):
        cause = "it has no value over the site" + ("" if grids_alone else " in the gauges' period")
        raise InputError(radar or rain, cause, "Check its extent, its CRS and its times")
    record = replace(record, notes=[*record.notes, *grids.notes])
    files = grids.files if grids_alone else [rain, *grids.files]
    return RecordedRain(instruments, record, sampler, files, rain, grids.warnings)


def with_radar(site: Site, folder: Path) -> Instruments:
    """Return the site's gauges with a radar. Raises InputError if its step is too short for one."""
    if site.settings.step < SHORTEST_RADAR_STEP_S:
        raise InputError(site.file, "the step is too short for grids", 'Use "1min" or more')
    return replace(Instruments.of(site), radar=RadarTable.model_validate({"folder": folder}))


def with_settings(site: Site, **changes: object) -> Site:
    """Return a site with some top-level settings changed, which its ground does not depend on."""
    if all(getattr(site.settings, key) == value for key, value in changes.items()):
        return site
    return replace(site, settings=site.settings.model_copy(update=changes))


def holds_rain(feed: RainFeed) -> bool:
    """Tell whether any rain falls in a feed, at its gauges or on its grids."""
    if any(one is not None and np.nansum(one.mm) > 0 for one in feed.series):
        return True
    return feed.radar is not None and any(
        np.nansum(feed.radar_mm(start_s, start_s + feed.step_s)) > 0 for start_s in _starts_s(feed)
    )


def describe_gaps(feed: RainFeed) -> list[Translated]:
    """Say for how long, and from when, each gauge and the grids lack rain data."""
    site, gaps_s = feed.site, {}
    names = [warning("rain_at", name=name) for name in site.gauge_ids]
    names = [warning("the_rain")] if feed.even else names
    for name, one in zip(names, feed.series, strict=True):
        if one is not None and ((known := np.isfinite(one.mm)).any() or feed.radar is None):
            ends_s = np.append(one.start_s[known], feed.record_end_s)
            gaps_s[name] = np.append(feed.start_s, one.end_s[known]), ends_s
    if feed.radar is not None:
        starts_s, n_patches = _starts_s(feed), len(site.patches)
        holes = [np.isnan(feed.radar_mm(s, s + feed.step_s)[:n_patches]).any() for s in starts_s]
        turns_s = feed.start_s + feed.step_s * np.flatnonzero(np.diff(np.r_[0, holes, 0]))
        gaps_s[warning("gridded_rain")] = turns_s[::2], turns_s[1::2]
    told: list[tuple[float, Translated]] = []
    for name, (from_s, until_s) in gaps_s.items():
        lengths_s = np.floor(np.maximum(until_s - from_s, 0))
        if count := np.count_nonzero(lengths_s):
            since = format_time(from_s[lengths_s.argmax()], site.settings.zone_info)
            key, span = "gaps" if count > 1 else "gap", duration(lengths_s.sum())
            line = warning(key, what=name, span=span, count=count, time=since)
            told.append((lengths_s.sum(), line))
    lines = [line for _, line in sorted(told, reverse=True)]
    if (more := len(lines) - MOST_GAUGES_TOLD) > 0:
        lines[MOST_GAUGES_TOLD:] = [warning("more_gaps", count=more)]
    return lines


def _starts_s(feed: RainFeed) -> Floats:
    return np.arange(feed.start_s, feed.record_end_s, feed.step_s, dtype=np.float64)
