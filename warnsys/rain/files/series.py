"""One column and its times made into a series, be it amounts, a running total or a log of tips."""

from dataclasses import dataclass, replace

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.files.columns import RainColumn
from warnsys.rain.files.formats import RainFile
from warnsys.rain.files.headings import (
    Hint,
    Unit,
    hint_of,
    names_daily_total,
    names_rain_so_far,
    names_running_total,
    names_tips,
    window_s,
)
from warnsys.rain.files.options import RainOptions, columns_like
from warnsys.rain.files.timestamps import Stamps, find_starts_s, find_step_s, merge_repeats
from warnsys.rain.files.totals import (
    FEWEST_WET_ROWS,
    find_reset,
    from_running_total,
    holds,
    looks_like_total,
    looks_rolling,
    mostly_rises,
    only_rises,
    outlasts_a_day,
    shows_reset,
)
from warnsys.rain.files.values import choose_unit, read_values
from warnsys.rain.gauges.meter import DailyReset
from warnsys.rain.record import RainSeries
from warnsys.tables.cells import quoted
from warnsys.times import DAY_S, format_duration

TIP_STEP_S = 60
_IF_AMOUNTS = "If each row is the rain of its own interval, give --running-total no"


@dataclass(frozen=True, eq=False)
class SeriesReader:
    """Reads the series of one file, and adds what it assumes to `notes`."""

    file: RainFile
    options: RainOptions
    marks_start: bool
    notes: list[str]

    def read(self, column: RainColumn, stamps: Stamps, gauge_id: str) -> RainSeries:
        """Make a column into mm over intervals. `gauge_id` is empty if it belongs to no gauge."""
        values = read_values(self.file, column.table, column.name)
        unit, note = choose_unit(self.file, column.name, values.unit, self.options, gauge_id)
        self.notes.extend(filter(None, [note, *values.notes]))
        timeless = np.isnan(stamps.end_s)
        for row in np.flatnonzero(timeless & (~np.isnan(values.numbers) | timeless.all()))[:1]:
            cause, remedy = "the row has no time", "Add its time, or remove the row"
            raise column.table.error(int(row), column.name, cause, remedy)
        label = column.name.replace(gauge_id, "")
        if self._is_tip_log(label, values.numbers):
            return self._from_tip_log(stamps.end_s[~timeless], values.numbers[~timeless], unit)
        said = self.options.running_total
        running = said == "yes" or (said is None and names_running_total(label))
        numbered = self.file.record_numbers and not running and said != "daily"
        records = column.table.columns[self.file.record_numbers or ""] if numbered else None
        rows, numbers = merge_repeats(
            column.table, column.name, stamps.end_s, values.numbers, records, self.notes
        )
        if running:
            return self._from_running_total(column, stamps, rows, numbers * unit.mm)
        daily = said == "daily" or (said is None and names_daily_total(label) and not unit.per_s)
        if daily and (series := self._from_daily_total(column, stamps, rows, numbers * unit.mm)):
            return series
        start_s, end_s, step_s = self._intervals(column, stamps, rows)
        if said is None and not unit.per_s:
            if looks_rolling(numbers, step_s, window_s(label)):
                self._doubt_window(column, step_s, window_s(label))
            hint = hint_of(column.name, gauge_id)
            self._doubt_amounts(column, numbers * unit.mm, stamps.clock_s[rows], step_s, hint)
        mm = numbers * unit.mm * ((end_s - start_s) / unit.per_s if unit.per_s else 1)
        series = RainSeries(start_s, end_s, mm, step_s, dict(values.flags))
        for name in columns_like(column.table, self.file.service.days_column)[:1]:
            series = _over_several_rows(series, column.table.numbers(name)[rows])
        return _with_dry_gaps(series, self.options.dry_gaps_s or 0)

    def _doubt_amounts(
        self, column: RainColumn, mm: Floats, clock_s: Floats, step_s: float, hint: Hint
    ) -> None:
        """Stop at what is likely a running total, and point out what may be one."""
        if self.file.service.rain:
            return
        likely = looks_like_total(mm, clock_s, step_s, hint)
        if likely or (len(mm) >= FEWEST_WET_ROWS and only_rises(mm)):
            self._ask_or_note(column, likely)

    def _doubt_window(self, column: RainColumn, step_s: float, span_s: float) -> None:
        """Stop at totals of the last so many hours, which count the same rain in several rows."""
        span, step = format_duration(span_s), format_duration(step_s)
        doubt = f"is headed as the rain of {span}, and its rows are only {step} apart"
        if not self.options.unattended:
            remedy = f"Read another column, or keep one row in each {span}. {_IF_AMOUNTS}"
            place = f"column {quoted(column.name)}"
            raise InputError(column.table.path, f"it {doubt}, so they may overlap", remedy, place)
        self.notes.append(f"{quoted(column.name)} {doubt}. Each is read as the rain of {step}.")

    def _ask_or_note(self, column: RainColumn, likely: bool) -> None:
        if likely and not self.options.unattended:
            cause = "it looks like a running total, as it climbs and hardly ever falls"
            remedy = f"If it is one, give --running-total yes or daily. {_IF_AMOUNTS}"
            raise InputError(column.table.path, cause, remedy, f"column {quoted(column.name)}")
        self.notes.append(
            f"{quoted(column.name)} never falls, yet is read as the rain of each interval. "
            'If it is a running total, put "cumulative" in its name.'
        )

    def _is_tip_log(self, label: str, numbers: Floats) -> bool:
        if self.file.tip_log and label.lower().startswith("event"):
            return True
        counts = self.file.tip_log or (self.options.tip_mm is not None and names_tips(label))
        return counts and only_rises(numbers)

    def _from_tip_log(self, time_s: Floats, counts: Floats, unit: Unit) -> RainSeries:
        order = np.lexsort((counts, time_s))
        rises = _count_tips(counts[order])
        if self.options.tip_mm and np.any(rises % 1 > 0):
            # The logger was set to add a fraction, such as 0.01, at each tip.
            rises = np.round(rises / rises[rises > 0].min())
        self.notes.append("It is a log of tips, so the time between them is taken to be dry.")
        step_s = self.options.interval_s or TIP_STEP_S
        return _from_tips(time_s[order], rises * unit.mm, step_s)

    def _from_running_total(
        self, column: RainColumn, stamps: Stamps, rows: Ints, total_mm: Floats
    ) -> RainSeries:
        if not mostly_rises(total_mm):
            raise _no_total(column)
        self.notes.append(f"{quoted(column.name)} is read as a running total.")
        end_s = stamps.end_s[rows]
        return from_running_total(end_s, total_mm, self._step_s(end_s, stamps))

    def _from_daily_total(
        self, column: RainColumn, stamps: Stamps, rows: Ints, total_mm: Floats
    ) -> RainSeries | None:
        """Give None for rows that are days apart, or that do not bear out the column's name."""
        end_s, day_end_s = stamps.end_s[rows], self.options.day_end_s()
        if stamps.start_s is not None or (step_s := self._step_s(end_s, stamps)) > DAY_S / 2:
            return None
        if not self.options.running_total and outlasts_a_day(end_s, total_mm):
            return None
        if (at := find_reset(stamps.clock_s[rows], total_mm, day_end_s)) is None:
            if self.options.running_total:
                raise _no_total(column)
            return None
        is_said = self.options.running_total or names_rain_so_far(column.name)
        # Amounts too may be headed "daily rain", so that name needs a reset to bear it out.
        if not (is_said or shows_reset(stamps.clock_s[rows], total_mm, at)):
            known = total_mm[~np.isnan(total_mm)]
            if known.any() and np.all(np.diff(known) >= 0):
                self._ask_or_note(column, holds(known) and known[0] < known[-1])
            return None
        self.notes.append(f"{quoted(column.name)} is read as a total that restarts each day.")
        return from_running_total(end_s, total_mm, step_s, DailyReset(at, stamps.zone))

    def _intervals(
        self, column: RainColumn, stamps: Stamps, rows: Ints
    ) -> tuple[Floats, Floats, float]:
        end_s = stamps.end_s[rows]
        if stamps.start_s is not None:
            if self.options.interval_s:
                cause = "its rows give their own start and end"
                raise InputError(column.table.path, cause, "Leave out --interval")
            start_s = stamps.start_s[rows]
            sound = (start_s < end_s) & (start_s >= np.append(-np.inf, end_s[:-1]))
            for row in rows[~sound][:1]:
                cause = "the interval is empty, or overlaps the one before"
                raise column.table.error(int(row), column.name, cause, "Mend its start or its end")
            return start_s, end_s, float(np.median(end_s - start_s))
        step_s = self._step_s(end_s, stamps)
        given = bool(self.options.interval_s or self.file.interval_s or stamps.whole_days)
        if self.marks_start:
            self.notes.append("Each time is the start of its interval.")
            return end_s, -find_starts_s(-end_s[::-1], step_s, given, self.notes)[::-1], step_s
        return find_starts_s(end_s, step_s, given, self.notes), end_s, step_s

    def _step_s(self, end_s: Floats, stamps: Stamps) -> float:
        path = self.file.table.path
        found_s = find_step_s(end_s) if len(end_s) > 1 else None
        if stamps.whole_days:
            edge = f"{'from' if self.marks_start else 'up to'} {self.options.day_ends}"
            day = f"the 24 hours {edge}" if self.options.day_ends else "its whole day"
            self.notes.append(f"The dates have no time of day, so each stands for {day}.")
        step_s = self.options.interval_s or self.file.interval_s or (stamps.whole_days and DAY_S)
        if self.options.interval_s and found_s and step_s > 1.5 * found_s:
            cause = f"its rows are {format_duration(found_s)} apart, closer than --interval"
            raise InputError(path, cause, "Leave out --interval")
        if self.file.interval_s and found_s and step_s > 1.5 * found_s:
            cause = f"its rows are {format_duration(found_s)} apart, so their rain may overlap"
            remedy = (
                f"Keep one row in each {format_duration(step_s)} with --where, or give --interval"
            )
            raise InputError(path, cause, remedy)
        if not (step_s := step_s or found_s or 0):
            cause = "a single time does not show how long its interval is"
            raise InputError(path, cause, "Give the length with --interval, such as --interval 1h")
        return float(step_s)


def _no_total(column: RainColumn) -> InputError:
    cause = "it is said to be a running total, but goes up and down"
    return InputError(column.table.path, cause, _IF_AMOUNTS, f"column {quoted(column.name)}")


def _over_several_rows(series: RainSeries, days: Floats) -> RainSeries:
    """Spread each total of several days back over the empty rows before it."""
    start_s, kept = series.start_s.copy(), np.ones(len(days), bool)
    for row in np.flatnonzero((days > 1) & ~np.isnan(series.mm)):
        first, earliest_s = row, series.end_s[row] - days[row] * DAY_S
        # Half a day's margin, as daylight saving makes days uneven.
        while first and np.isnan(series.mm[first - 1]):
            if series.start_s[first - 1] < earliest_s - DAY_S / 2:
                break
            first -= 1
        kept[first:row] = False
        floor_s = series.end_s[first - 1] if first else series.start_s[0] - 366 * DAY_S
        whole = series.start_s[first] < earliest_s + DAY_S / 2
        start_s[row] = series.start_s[first] if whole else max(earliest_s, floor_s)
    return replace(series, start_s=start_s[kept], end_s=series.end_s[kept], mm=series.mm[kept])


def _with_dry_gaps(series: RainSeries, longest_s: float) -> RainSeries:
    """Fill with no rain each gap up to this length that lies between two measured rows."""
    gaps_s, known = series.start_s[1:] - series.end_s[:-1], ~np.isnan(series.mm)
    after = np.flatnonzero((gaps_s > 0) & (gaps_s <= longest_s) & known[1:] & known[:-1]) + 1
    return replace(
        series,
        start_s=np.insert(series.start_s, after, series.end_s[after - 1]),
        end_s=np.insert(series.end_s, after, series.start_s[after]),
        mm=np.insert(series.mm, after, 0),
    )


def _count_tips(counts: Floats) -> Floats:
    """Return the rise at each row of a logger's count, which starts again at every launch."""
    known = np.flatnonzero(~np.isnan(counts))
    rises = np.zeros(len(counts))
    if known.size:
        changes = np.diff(counts[known])
        rises[known[1:]] = np.where(changes < 0, counts[known[1:]], changes)
        # A log that opens with its first tip has no row of zero.
        if changes.size and np.isclose(counts[known[0]], changes[0]):
            rises[known[0]] = changes[0]
    return rises


def _from_tips(time_s: Floats, mm: Floats, step_s: float) -> RainSeries:
    """Gather tips into steps, with one dry interval from each wet step to the next."""
    steps = np.ceil(time_s / step_s)
    wet = steps[mm > 0]
    first = steps.min() if time_s.min() % step_s == 0 else steps.min() - 1
    edges = np.unique(np.concatenate([wet - 1, wet, [first, steps.max()]]))
    amounts = np.bincount(np.searchsorted(edges, wet) - 1, mm[mm > 0], minlength=len(edges) - 1)
    return RainSeries(edges[:-1] * step_s, edges[1:] * step_s, amounts.astype(np.float64), step_s)
