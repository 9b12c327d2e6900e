"""A long record of rain, hour by hour in each zone, and what it can and cannot support."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.sparse import csr_array

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.interpolation import Interpolator
from warnsys.rain.steps import Intervals, cut_into_steps
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.times import DAY_S, HOUR_S, format_duration
from warnsys.verification.contingency import YEAR_S, Steps
from warnsys.verification.false_days import Days
from warnsys.warning_text import Translated, duration, joined, warning

LEAST_DAYS = 90
LEAST_WET_DAYS = 10
WET_DAY_MM = 1.0
MOST_VALUES = 50_000_000  # of steps times gauges
SOUND_YEARS = 10
SEES_BURSTS_S = 2 * HOUR_S  # a record with longer intervals does not
NOTABLE_GAPS = 0.02
LEAST_COVERAGE = 0.5  # of a step, whose rest is taken to be like the part that is known
ARID_WET_DAYS = 20  # in a year


@dataclass(frozen=True, eq=False)
class Record:
    """The gauges' rain in steps of an hour, or of the site's own if those are longer."""

    site: Site
    steps: Steps
    gauge_mm: Floats  # (step, gauge), NaN where it is missing; one column if it falls evenly
    span_s: float  # of the intervals in which the file gives its rain
    interval_ends: Ints  # the steps with which its intervals end

    @cached_property
    def days(self) -> Days:
        """The local days."""
        return Days.of(self.steps, self.site.settings.zone_info)

    @cached_property
    def site_mm(self) -> Floats:
        """The mean of the zones' rain, NaN where no gauge knows it."""
        return self.rain_mm(slice(None))

    @cached_property
    def known(self) -> Bools:
        """The steps whose rain is known."""
        return np.isfinite(self.site_mm)

    @cached_property
    def known_days(self) -> Bools:
        """The days of which at least half is known."""
        return np.asarray(self.known[self.days.steps].mean(axis=1) >= 0.5)

    @cached_property
    def wet_days(self) -> int:
        """The number of days with rain."""
        return int(np.sum(np.nansum(self.site_mm[self.days.steps], axis=1) >= WET_DAY_MM))

    @property
    def interval_s(self) -> float:
        """The shortest time that the steps resolve."""
        return max(self.span_s, self.steps.step_s)

    @property
    def is_even(self) -> bool:
        """Whether every zone has the same rain."""
        return bool(self.gauge_mm.shape[1] == 1)

    def years(self, known: Bools) -> float:
        """Count the years that these steps make."""
        return float(known.sum()) * self.steps.step_s / YEAR_S

    def rain_mm(self, zones: slice) -> Floats:
        """Return the mean of these zones' rain, from whichever gauges know each step."""
        if self.is_even:
            return np.ascontiguousarray(self.gauge_mm[:, 0])
        rain_mm = np.full(self.steps.count, np.nan)
        for steps, by_zone in self._weights:
            if (weights := by_zone[zones].sum(axis=0)).any():
                rain_mm[steps] = np.nan_to_num(self.gauge_mm[steps]) @ (weights / weights.sum())
        return rain_mm

    @cached_property
    def _weights(self) -> list[tuple[Ints, csr_array]]:
        """For each set of gauges that know some steps: those steps, and (zone, gauge) weights."""
        site, usable = self.site, np.isfinite(self.gauge_mm)
        # However far off the gauges that are left stand, they tell more than a gap does.
        to_zones = Interpolator(site.gauges_xy_m, site.patches.xy_m, math.inf)
        _, first, kind = np.unique(
            np.packbits(usable, axis=1), axis=0, return_index=True, return_inverse=True
        )
        order = np.argsort(kind.ravel(), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(kind.ravel()))[:-1])
        return [
            (steps, site.zone_shares @ to_zones.weights(usable[step]).matrix)
            for step, steps in zip(first, groups, strict=True)
        ]


def cut_record(site: Site, feed: RainFeed) -> Record:
    """Cut a feed into the steps of a timing. Raises InputError if it is too short or coarse."""
    if feed.radar is not None:
        remedy = "Give a table of rain at a gauge, or at one point of the grids"
        raise InputError(feed.file, "a site cannot be timed on gridded rain", remedy)
    step_s, n_gauges = max(feed.step_s, HOUR_S), 1 if feed.even else len(site.gauge_ids)
    steps = Steps(feed.start_s, step_s, max(int((feed.record_end_s - feed.start_s) // step_s), 1))
    if steps.count * n_gauges > MOST_VALUES:
        cause = f"it has {steps.count * n_gauges:,} values, and {MOST_VALUES:,} can be timed"
        raise InputError(feed.file, cause, "Give fewer gauges, or fewer years")
    intervals = feed.intervals(steps.start_s, steps.end_s)
    own = intervals.gauge < n_gauges
    intervals = Intervals(*(column[own] for column in vars(intervals).values()))
    table = cut_into_steps(intervals, n_gauges, steps.start_s, step_s, steps.count)
    gauge_mm = table.mm / np.where(table.coverage >= LEAST_COVERAGE, table.coverage, np.nan)
    # A record that is daily in part is judged by where a good share of its rain fell.
    spans_s = np.sort(intervals.end_s - intervals.start_s)
    sums_mm = np.cumsum(intervals.mm[np.argsort(intervals.end_s - intervals.start_s)])
    span_s = float(spans_s[np.searchsorted(sums_mm, 0.75 * sums_mm[-1])])
    if max(span_s, step_s) > 1.5 * DAY_S:
        cause = f"its rain comes in steps of {format_duration(round(max(span_s, step_s)))}"
        raise InputError(feed.file, cause, "Give hourly or daily rain, and a `step` of up to a day")
    ends = np.unique(np.ceil((intervals.end_s - steps.start_s) / step_s)).astype(np.int64) - 1
    record = Record(site, steps, gauge_mm, span_s, ends[ends < steps.count])
    days = record.years(record.known) * YEAR_S / DAY_S
    if (wet_days := record.wet_days) < LEAST_WET_DAYS or days < LEAST_DAYS:
        cause = (
            f"it has {days:,.0f} days of known rain, {wet_days:,} of them wet, and it takes"
            f" {LEAST_DAYS} and {LEAST_WET_DAYS} to tell what is rare"
        )
        raise InputError(feed.file, cause, f"Give a longer record; {SOUND_YEARS} years are good")
    return record


def record_limits(record: Record, longest_years: float) -> Iterator[Translated]:
    """Say what the record cannot support. `longest_years` is the rarest level's return period."""
    years = record.years(record.known)
    if years < max(SOUND_YEARS, 2 * longest_years) * 0.95:
        yield warning("short_record", years=years, longest=years / 3, enough=SOUND_YEARS)
    if record.interval_s > SEES_BURSTS_S:
        interval = duration(round(record.interval_s))
        cause, remedy = warning("long_steps", span=interval), warning("use_hourly")
        if record.span_s <= SEES_BURSTS_S:
            cause, remedy = warning("long_site_step", span=interval), warning("shorten_step")
        elif record.interval_s > 0.75 * DAY_S:
            cause = warning("daily_record")
        yield warning("no_bursts", cause=cause, remedy=remedy)
    if record.wet_days < ARID_WET_DAYS * years:
        yield warning("arid", days=record.wet_days / years)
    if (missing := 1 - record.known.mean()) > NOTABLE_GAPS:
        yield warning("record_gaps", share=missing)
    by_month = np.bincount(record.days.dates.month[record.known_days], minlength=13)[1:]
    # A record that ends in mid-year has some months once more than the others, which is no fault.
    if thin := list(compress(range(1, 13), by_month < 0.4 * by_month.max())):
        yield warning("thin_months", months=joined([warning(f"month_{one}") for one in thin]))
