"""Recorded rain, checked as the daemon checks its readings and dealt out step by step."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions, read_rain
from warnsys.rain.gauges.checks import Flag, doubtful_amounts
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.rain.steps import (
    GaugeRain,
    Intervals,
    StepTable,
    Total,
    cut_into_steps,
    spans_silence,
)
from warnsys.site.gauges import list_gauges
from warnsys.site.site import Site
from warnsys.times import format_duration, format_time
from warnsys.warning_text import Translated, duration, warning

MAX_STEPS = 20_000_000
_VALUES_AT_ONCE = 1 << 18
_WARNING_KEYS = {Flag.IMPOSSIBLE: "impossible", Flag.SPIKE: "spike", Flag.STUCK: "stuck"}


class GridRain(Protocol):
    """Gridded rain at a site's radar points."""

    def mm(self, start_s: float, end_s: float) -> Floats:
        """Return the rain of a period at each point, with NaN where any of it is missing."""


class RainFeed:
    """A record of rain, checked, which yields each step's rain at a site's gauges.

    It runs from the start of the first interval to the end of the last, and `after_s` more with no
    rain.
    """

    def __init__(
        self,
        site: Site,
        record: RainRecord,
        *,
        after_s: float = 0,
        file: Path | None = None,
        radar: GridRain | None = None,
    ) -> None:
        self.radar = radar
        self.site = site
        self.file = file
        self.record_end_s = record.end_s
        self.step_s = site.settings.step
        self.start_s = float(math.floor(record.start_s))
        self.n_steps = math.ceil(round((record.end_s + after_s - self.start_s) / self.step_s, 6))
        self.end_s = self.start_s + self.n_steps * self.step_s
        if self.n_steps > MAX_STEPS:
            cause = f"it spans {self.n_steps:,} steps of {format_duration(self.step_s)}"
            remedy = f"Check its first and last times, or use a longer step: {MAX_STEPS:,} at most"
            raise InputError(file, cause, remedy)
        self.notes = list(record.notes)
        self.warnings: list[Translated] = []
        checked = {name: self._checked(name, one) for name, one in record.series.items()}
        # The steps after the record are dry, and so is what is left of the step in which it ends.
        dry_until_s = (
            self.end_s if any(np.isfinite(one.mm).any() for one, _ in checked.values()) else 0
        )
        padded = {name: _padded(*pair, record.end_s, dry_until_s) for name, pair in checked.items()}
        self.even = len(padded) == 1
        if self.even and len(site.gauge_ids) > 1:
            self.notes.append("The file's one column of rain falls evenly on the site.")
        names = list(padded) if self.even else site.gauge_ids
        self._columns = [padded.get(name) for name in names]
        usual_s = [record.series[name].step_s if name in padded else None for name in names]
        self._usual_s = [one or math.inf for one in usual_s]
        self._air = record.air
        self._cut: tuple[int, StepTable] | None = None  # the last table, and its first step
        if absent := [name for name in names if name not in padded]:
            self.warnings.append(warning("absent", gauges=list_gauges(absent)))
        snow = site.settings.snow
        self.air_warnings = _air_warnings(record, snow.column) if file and snow else []
        self.warnings += self.air_warnings

    @property
    def series(self) -> list[RainSeries | None]:
        """The checked rain of each gauge, or a lone series that falls evenly."""
        return [column[0] if column else None for column in self._columns]

    def __iter__(self) -> Iterator[GaugeRain]:
        for step in range(self.n_steps):
            rain = self.ahead(step, 1)
            yield rain[0] if isinstance(rain, StepTable) else rain

    def ahead(self, step: int, most: int) -> StepTable | GaugeRain:
        """Return the rain of up to `most` steps from this one on; with radar, of this one alone."""
        chunk = max(1, _VALUES_AT_ONCE // len(self.site.gauge_ids))
        first, cut = step - step % chunk, self._cut
        if cut is None or cut[0] != first:
            cut = self._cut = first, self._table(first, min(chunk, self.n_steps - first))
        if self.radar is not None:
            from_s = self.start_s + step * self.step_s
            radar_mm = self.radar_mm(from_s, from_s + self.step_s)
            return replace(cut[1][step - first], radar_mm=radar_mm)
        return cut[1].part(step - first, step - first + most) if most > 1 else cut[1][step - first]

    def radar_mm(self, from_s: float, until_s: float) -> Floats:
        """Sample the grids at the site's radar points; dry after the record, like the gauges."""
        assert self.radar is not None
        if from_s >= self.record_end_s:
            return np.zeros(len(self.site.radar_points_m))
        return self.radar.mm(from_s, min(until_s, self.record_end_s))

    def intervals(self, from_s: float, until_s: float) -> Intervals:
        """Collect every gauge's known amounts that overlap a span."""
        parts = []
        for gauge in range(len(self.site.gauge_ids)):
            if column := self._columns[0 if self.even else gauge]:
                one, suspect = column
                first = np.searchsorted(one.end_s, from_s, "right")
                used = np.arange(first, np.searchsorted(one.start_s, until_s))
                used = used[np.isfinite(one.mm[used])]
                arrays = (one.start_s, one.end_s, one.mm, suspect)
                parts.append((np.full(used.size, gauge), *(array[used] for array in arrays)))
        return Intervals(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _table(self, first: int, count: int) -> StepTable:
        n_gauges, from_s = len(self.site.gauge_ids), self.start_s + first * self.step_s
        intervals, totals = self._apart(self.intervals(from_s, from_s + count * self.step_s))
        table = cut_into_steps(intervals, n_gauges, from_s, self.step_s, count, totals)
        usual_s = np.resize(np.nan_to_num(self._usual_s, posinf=0), n_gauges)
        air_c = self._air.means_c(from_s, self.step_s, count) if self._air else None
        return replace(table, intervals_s=np.maximum(usual_s, self.step_s), air_c=air_c)

    def _apart(self, all_of: Intervals) -> tuple[Intervals, list[Total]]:
        """Take out the totals across a silence, which a running total gives after missing rows."""
        usual_s = np.array(self._usual_s)[all_of.gauge * (not self.even)]
        spans_s = all_of.end_s - all_of.start_s
        # Rows of one length in a row are a slower logging interval.
        alone = np.diff(spans_s, prepend=0).astype(bool) & np.diff(spans_s, append=0).astype(bool)
        long = (all_of.mm > 0) & alone & spans_silence(spans_s, usual_s, self.step_s)
        totals = [
            Total(all_of.gauge[i], np.array([all_of.start_s[i], all_of.end_s[i]]), all_of.mm[[i]])
            for i in np.flatnonzero(long)
        ]
        return Intervals(*(column[~long] for column in vars(all_of).values())), totals

    def _checked(self, name: str, one: RainSeries) -> tuple[RainSeries, Bools]:
        mm, suspect = one.mm.copy(), np.zeros(one.mm.size, np.bool_)
        counts: Counter[Flag] = Counter()
        first_s: dict[Flag, float] = {}
        for i, flag in doubtful_amounts(one.mm, one.end_s - one.start_s):
            counts[flag] += 1
            first_s.setdefault(flag, one.end_s[i])
            suspect[i] = True
            mm[i] = np.nan if flag is Flag.IMPOSSIBLE else mm[i]
        for flag, count in counts.items():
            first = format_time(first_s[flag], self.site.settings.zone_info)
            amounts = warning("amounts" if count > 1 else "amount", count=count)
            self.warnings.append(
                warning(_WARNING_KEYS[flag], name=name, time=first, amounts=amounts)
            )
        return RainSeries(one.start_s, one.end_s, mm), suspect


def read_feed(site: Site, file: Path, options: RainOptions, *, after_s: float = 0) -> RainFeed:
    """Read a rain file for a site's gauges, in its time zone, and cut it into its steps."""
    return RainFeed(site, read_record(site, file, options), after_s=after_s, file=file)


def read_record(site: Site, file: Path, options: RainOptions) -> RainRecord:
    """Read a rain file for a site's gauges, in its time zone, with the temperature for [snow]."""
    settings = site.settings
    return read_rain(
        file,
        timezone=settings.zone_info,
        gauge_ids=[gauge.id for gauge in settings.gauges],
        options=options,
        temperature=settings.snow.column if settings.snow else None,
    )


def _air_warnings(record: RainRecord, column: str) -> list[Translated]:
    air, span_s = record.air, (record.start_s, record.end_s)
    known_s = np.sum(air.end_s.clip(*span_s) - air.start_s.clip(*span_s)) if air else 0
    if (missing_s := record.end_s - record.start_s - known_s) < 1:
        return []
    named = f'"{column}"' if column else warning("a_temperature")
    why = "" if air else warning("no_air_column", column=named)
    return [warning("no_air", span=duration(missing_s), why=why)]


def _padded(
    one: RainSeries, suspect: Bools, from_s: float, until_s: float
) -> tuple[RainSeries, Bools]:
    if until_s <= from_s:
        return one, suspect
    arrays = (np.append(one.start_s, from_s), np.append(one.end_s, until_s), np.append(one.mm, 0))
    return RainSeries(*arrays), np.append(suspect, False)
