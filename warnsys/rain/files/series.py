"""One column and its times made into a series, be it amounts, a running total or a log of tips."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.files.columns import RainColumn
from warnsys.rain.files.formats import RainFile, RainOptions
from warnsys.rain.files.headings import Unit, names_running_total, names_tips
from warnsys.rain.files.timestamps import Stamps, find_starts_s, find_step_s, merge_repeats
from warnsys.rain.files.values import choose_unit, read_values
from warnsys.rain.gauges.checks import Flag
from warnsys.rain.gauges.decoding import JITTER_MM, Meter, Sample, decode
from warnsys.rain.record import RainSeries
from warnsys.tables.cells import quoted
from warnsys.times import DAY_S, format_duration

_SUSPECT_RISING_ROWS = 24
TIP_STEP_S = 60
_FALLING_SHARE = 0.2
_COUNTER_EVENTS = (Flag.RESET, Flag.GLITCH, Flag.IMPOSSIBLE, Flag.UNCONFIRMED)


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
        numbered = self.file.record_numbers and not names_running_total(label)
        records = column.table.columns[self.file.record_numbers or ""] if numbered else None
        rows, numbers = merge_repeats(
            column.table, column.name, stamps.end_s, values.numbers, records, self.notes
        )
        if names_running_total(label):
            return self._from_running_total(column, stamps, rows, numbers * unit.mm)
        if len(numbers) >= _SUSPECT_RISING_ROWS and _only_rises(numbers):
            self.notes.append(
                f"{quoted(column.name)} never falls, yet is read as the rain of each interval. "
                'If it is a running total, put "cumulative" in its name.'
            )
        start_s, end_s, step_s = self._intervals(column, stamps, rows)
        mm = numbers * unit.mm * ((end_s - start_s) / unit.per_s if unit.per_s else 1)
        return RainSeries(start_s, end_s, mm, step_s, dict(values.flags))

    def _is_tip_log(self, label: str, numbers: Floats) -> bool:
        if self.file.tip_log and label.lower().startswith("event"):
            return True
        counts = self.file.tip_log or (self.options.tip_mm is not None and names_tips(label))
        return counts and _only_rises(numbers)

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
        if not _mostly_rises(total_mm):
            cause = "it is named as a running total, but goes up and down"
            remedy = 'If each row is the rain of its own interval, call the column "rain"'
            raise InputError(column.table.path, cause, remedy, f"column {quoted(column.name)}")
        self.notes.append(f"{quoted(column.name)} is read as a running total.")
        end_s = stamps.end_s[rows]
        return from_running_total(end_s, total_mm, self._step_s(end_s, stamps))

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
            self.notes.append("The times are named as starts, so each begins its interval.")
            return end_s, -find_starts_s(-end_s[::-1], step_s, given, self.notes)[::-1], step_s
        return find_starts_s(end_s, step_s, given, self.notes), end_s, step_s

    def _step_s(self, end_s: Floats, stamps: Stamps) -> float:
        path = self.file.table.path
        found_s = find_step_s(end_s) if len(end_s) > 1 else None
        if stamps.whole_days:
            self.notes.append("The dates have no time of day, so each stands for its whole day.")
        step_s = self.options.interval_s or self.file.interval_s or (stamps.whole_days and DAY_S)
        if self.options.interval_s and found_s and step_s > 1.5 * found_s:
            cause = f"its rows are {format_duration(found_s)} apart, closer than --interval"
            raise InputError(path, cause, "Leave out --interval")
        if not (step_s := step_s or found_s or 0):
            cause = "a single time does not show how long its interval is"
            raise InputError(path, cause, "Give the length with --interval, such as --interval 1h")
        return float(step_s)


def _mostly_rises(total_mm: Floats) -> bool:
    """Tell whether it can be a running total, which seldom falls. Amounts fall as often as not."""
    known = total_mm[~np.isnan(total_mm)]
    falls = np.diff(known) < -np.minimum(JITTER_MM, 0.05 * known[:-1])
    return bool(falls.sum() <= _FALLING_SHARE * np.count_nonzero(known))


def _only_rises(values: Floats) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    return bool(np.all(changes >= 0) and np.sum(changes > 0) > 2)


def from_running_total(end_s: Floats, total_mm: Floats, step_s: float) -> RainSeries:
    """Decode a running total into amounts as a live counter is, with its resets and glitches."""
    known = ~np.isnan(total_mm)
    samples = list(map(Sample, end_s[known].tolist(), total_mm[known].tolist()))
    outcomes = list(decode(Meter("counter", step_s), None, samples, ended=True))
    rows = [(one.start_s, one.end_s, one.mm) for one in outcomes if one.mm is not None]
    start_s, stop_s, mm = np.array(rows, np.float64).reshape(-1, 3).T.copy()
    flags = Counter(str(one.flag) for one in outcomes if one.flag in _COUNTER_EVENTS)
    return RainSeries(start_s, stop_s, mm, step_s, dict(flags))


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
