"""Grids as the rain of one interval each: open intervals closed, and running totals undone."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import Field, ReadCells
from warnsys.rain.grids.meshes import Mesh
from warnsys.rain.grids.running import ROUNDING_MM, Locate, is_running, midnight_before_s
from warnsys.times import DAY_S, HOUR_S, format_duration, format_time
from warnsys.warning_text import Translated, warning

_RUNNING = "The grids are running totals, and their differences were taken."


@dataclass(frozen=True, eq=False, slots=True)
class Frame:
    """The rain of one interval. `read_mm` opens the file. Only a forecast has `issued_s`."""

    path: Path
    mesh: Mesh
    read_mm: ReadCells
    start_s: float
    end_s: float
    issued_s: float | None


@dataclass(frozen=True)
class Reading:
    """What the user says of fields that give only one time, and what is told back."""

    interval_s: float | None = None
    marks_start: bool = False  # that time is the start of the interval, and not its end
    site: Locate | None = None
    notes: list[str] = dataclasses.field(default_factory=list)  # what was assumed
    warnings: list[Translated] = dataclasses.field(default_factory=list)  # what is likely wrong


def to_frames(fields: Sequence[Field], how: Reading) -> list[Frame]:
    """Give each field an interval and its own rain, in time order."""
    runs: dict[float | None, list[Field]] = defaultdict(list)
    for field in sorted(fields, key=lambda field: field.end_s):
        runs[field.issued_s].append(field)
    frames = []
    for run in runs.values():
        frames += _bounded([field for field in run if field.start_s is not None], how.notes)
        if stamped := [field for field in run if field.start_s is None]:
            frames += _stamped(stamped, how)
    return sorted(frames, key=lambda frame: (frame.start_s, frame.end_s))


def _plausible(mm: Floats, duration_s: float) -> Floats:
    """Put NaN for radars' undeclared codes: below zero, or beyond any rain on earth."""
    # The world's records roughly follow 422 mm × hours^0.475.
    most_mm = 2 * 422 * (duration_s / HOUR_S) ** 0.475
    return np.where((mm >= -ROUNDING_MM) & (mm <= most_mm), np.maximum(mm, 0), np.nan)


def _bounded(fields: list[Field], notes: list[str]) -> list[Frame]:
    """Make frames of fields with both ends. Those with one start are running totals or means."""
    frames = []
    latest: dict[tuple[float, Mesh], Field] = {}
    for field in fields:
        assert field.start_s is not None
        if field.end_s < field.start_s:
            cause = f"the interval that ends at {format_time(field.end_s)} starts after that"
            raise InputError(field.path, cause, "Mend its time bounds")
        before = latest.get((field.start_s, field.mesh))
        if before is not None and before.end_s < field.end_s:
            frames.append(_frame(field, before.end_s, before))
            notes.append(_RUNNING)
        elif field.start_s < field.end_s:
            frames.append(_frame(field, field.start_s))
        else:
            continue
        latest[field.start_s, field.mesh] = field
    return frames


def _stamped(fields: list[Field], how: Reading) -> list[Frame]:
    first, interval_s, notes = fields[0], how.interval_s, how.notes
    stamps = sorted({field.end_s for field in fields})
    running, daily = is_running(fields, how.site, notes)
    _doubt_hours(fields, running, how)
    if running:
        notes.append(_RUNNING)
        return _differences(fields, daily)
    if interval_s is None and first.issued_s is not None and stamps[-1] > first.issued_s:
        # A forecast's steps lengthen with its lead, and leave no gaps.
        if how.marks_start and stamps[1:]:
            ends = dict(pairwise([*stamps, 2 * stamps[-1] - stamps[-2]]))
            return [_frame(replace(f, end_s=ends[f.end_s]), f.end_s) for f in fields]
        lead_in_s = stamps[1] - stamps[0] if stamps[1:] else stamps[0] - first.issued_s
        starts = dict(zip(stamps, [stamps[0] - lead_in_s, *stamps], strict=False))
        return [_frame(f, starts[f.end_s]) for f in fields if f.end_s > first.issued_s]
    if interval_s is None:
        if len(stamps) == 1:
            remedy = 'Set the interval option, such as "10min"'
            raise InputError(first.path, "it does not say how long its rain took to fall", remedy)
        spacings = Counter(later - earlier for earlier, later in pairwise(stamps))
        # Wider spacings are missing grids, unless a stray stamp made the narrowest.
        interval_s = min(s for s, count in spacings.items() if 4 * count >= max(spacings.values()))
    if how.marks_start:
        notes.append(f"Each grid was taken as the {format_duration(interval_s)} from its time.")
        return [_frame(replace(f, end_s=f.end_s + interval_s), f.end_s) for f in fields]
    notes.append(f"Each grid was taken as the {format_duration(interval_s)} up to its time.")
    return [_frame(field, field.end_s - interval_s) for field in fields]


def _differences(fields: list[Field], daily: bool) -> list[Frame]:
    frames, first = [], fields[0]
    if first.issued_s is not None and first.issued_s < first.end_s:
        frames.append(_frame(first, first.issued_s))
    elif daily and fields[1:]:
        # The first total is a step's own rain only if that step began the day.
        midnight_s = midnight_before_s(first.end_s)
        if first.end_s - midnight_s <= fields[1].end_s - first.end_s:
            frames.append(_frame(first, midnight_s))
    for before, field in pairwise(fields):
        midnight_s = midnight_before_s(field.end_s)
        if daily and before.end_s <= midnight_s:
            frames.append(_frame(field, midnight_s))
        elif before.end_s < field.end_s:
            if before.mesh != field.mesh:
                remedy = "Keep each product in a folder of its own"
                raise InputError(field.path, "its grid differs from the total before it", remedy)
            frames.append(_frame(field, before.end_s, before))
    return frames


def _doubt_hours(fields: list[Field], running: bool, how: Reading) -> None:
    """Warn of ERA5 or ERA5-Land that was ordered with only some hours of the day."""
    first = fields[0]
    hours = {field.end_s % DAY_S for field in fields}
    spacings = {later.end_s - earlier.end_s for earlier, later in pairwise(fields)}
    if first.from_ecmwf and first.issued_s is None and len(hours) < 24 and spacings - {0, HOUR_S}:
        found = warning("few_hours", hours=len(hours))
        if running:
            how.warnings.append(warning("few_hours_spread", found=found))
        elif how.interval_s is None:
            how.warnings.append(warning("few_hours_absent", found=found))


def _frame(field: Field, start_s: float, before: Field | None = None) -> Frame:
    forecast = field.issued_s is not None and field.end_s > field.issued_s
    read_mm = partial(_read_mm, field, start_s, before)
    issued_s = field.issued_s if forecast else None
    return Frame(field.path, field.mesh, read_mm, start_s, field.end_s, issued_s)


def _read_mm(
    field: Field, start_s: float, before: Field | None, rows: Ints, columns: Ints
) -> Floats:
    def total_mm(of: Field) -> Floats:
        since_s = start_s if of.start_s is None else of.start_s
        mm = of.read(rows, columns) * of.unit.mm_over(of.end_s - since_s)
        return np.where(mm >= -ROUNDING_MM, mm, np.nan)

    mm = total_mm(field)
    if before is not None:
        mm -= total_mm(before)
    return _plausible(mm, field.end_s - start_s)
