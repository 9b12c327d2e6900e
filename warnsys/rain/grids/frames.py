"""Grids as the rain of one interval each: open intervals closed, and running totals undone."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import Field, ReadCells
from warnsys.rain.grids.meshes import Mesh
from warnsys.times import DAY_S, HOUR_S, format_duration, format_time

ROUNDING_MM = 0.05  # packed values may fall this far below zero, or below an earlier total
SURE_RISES = 12
ENOUGH_RISES = 30  # more than the hours of a day, so that a daily restart is seen
MOST_PROBED = 1000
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


def to_frames(fields: Sequence[Field], interval_s: float | None, notes: list[str]) -> list[Frame]:
    """Give each field an interval and its own rain, in time order.

    `interval_s` is for fields that give only their end. What is assumed is added to `notes`.
    """
    runs: dict[float | None, list[Field]] = defaultdict(list)
    for field in sorted(fields, key=lambda field: field.end_s):
        runs[field.issued_s].append(field)
    frames = []
    for run in runs.values():
        frames += _bounded([field for field in run if field.start_s is not None], notes)
        if stamped := [field for field in run if field.start_s is None]:
            frames += _stamped(stamped, interval_s, notes)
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


def _stamped(fields: list[Field], interval_s: float | None, notes: list[str]) -> list[Frame]:
    first = fields[0]
    stamps = sorted({field.end_s for field in fields})
    running, daily = _is_running(fields, notes)
    if running:
        notes.append(_RUNNING)
        return _differences(fields, daily)
    if interval_s is None and first.issued_s is not None and stamps[-1] > first.issued_s:
        # A forecast's steps lengthen with its lead, and leave no gaps.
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
    notes.append(f"Each grid was taken as the {format_duration(interval_s)} up to its time.")
    return [_frame(field, field.end_s - interval_s) for field in fields]


def _differences(fields: list[Field], daily: bool) -> list[Frame]:
    frames, first = [], fields[0]
    if first.issued_s is not None and first.issued_s < first.end_s:
        frames.append(_frame(first, first.issued_s))
    for before, field in pairwise(fields):
        midnight_s = (field.end_s - 1) // DAY_S * DAY_S
        if daily and before.end_s <= midnight_s:
            frames.append(_frame(field, midnight_s))
        elif before.end_s < field.end_s:
            if before.mesh != field.mesh:
                remedy = "Keep each product in a folder of its own"
                raise InputError(field.path, "its grid differs from the total before it", remedy)
            frames.append(_frame(field, before.end_s, before))
    return frames


def _is_running(fields: list[Field], notes: list[str]) -> tuple[bool, bool]:
    """Whether the values are running totals, and whether these restart at midnight UTC.

    "Accumulated" is also said of plain totals, so the values must bear the word out.
    """
    first = fields[0]
    if first.unit.accumulated is not None:
        return first.unit.accumulated, False
    if not first.may_accumulate and first.issued_s is None:
        return False, False
    spread = [np.unique(np.linspace(0, size - 1, 40).astype(np.int64)) for size in first.mesh.shape]
    rows, columns = (index.ravel() for index in np.meshgrid(*spread))
    alike = islice((field for field in fields if field.mesh == first.mesh), MOST_PROBED)
    probes = ((field.end_s, field.read(rows, columns) * field.unit.mm) for field in alike)
    rises, daily = 0, False
    for (earlier_s, earlier_mm), (later_s, later_mm) in pairwise(probes):
        if not (later_mm < earlier_mm - ROUNDING_MM).any():
            rises += bool((later_mm > earlier_mm + ROUNDING_MM).any())
        elif earlier_s % DAY_S == 0 and later_s - earlier_s < DAY_S:
            daily = True
        else:
            return False, False
        if rises >= ENOUGH_RISES:
            break
    # Plain totals also rise for a while as a storm sets in.
    if first.may_accumulate and rises >= (SURE_RISES if first.issued_s is None else 2):
        return True, daily
    doubt = "values never fall, so they may be running totals"
    remedy = 'Set the unit option: "mm accumulated" if they are, and "mm" if they are not'
    if rises >= 2 and first.issued_s is not None:
        raise InputError(first.path, f"its {doubt}", remedy)
    if rises and first.may_accumulate:
        notes.append(f"The grids' {doubt}, but were taken as plain ones. {remedy}.")
    return False, False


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
