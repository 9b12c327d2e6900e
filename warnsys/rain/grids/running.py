"""Whether grids are running totals, which their values must show where their words do not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.errors import InputError
from warnsys.rain.grids.fields import Field
from warnsys.rain.grids.meshes import AxesMesh, Mesh
from warnsys.times import DAY_S

ROUNDING_MM = 0.05  # packed values may fall this far below zero, or below an earlier total
SURE_RISES = 12
ENOUGH_RISES = 30  # more than the hours of a day, so that a daily restart is seen
MOST_PROBED = 1000
PROBED_SIDE = 100  # cells, of the window round the site
_SPREAD = 40
Locate = Callable[[Mesh], tuple[Bools, Ints, Ints]]  # the site's cells, as `cells_under` gives them


@dataclass
class _Evidence:
    """What the values do from each grid to the next."""

    rises: int = 0
    holds: int = 0  # rain stands unchanged
    falls: bool = False  # within a day
    restarts: bool = False  # a fall across midnight UTC
    carries: bool = False  # rain stands or rises across midnight UTC
    highest: float = 0.0  # in the file's own numbers


def is_running(fields: Sequence[Field], site: Locate | None, notes: list[str]) -> tuple[bool, bool]:
    """Tell whether the values are running totals, and whether these restart at midnight UTC.

    "Accumulated" is also said of plain totals, so the values must bear the word out.
    """
    first = fields[0]
    said, forecast = first.unit.accumulated, first.issued_s is not None
    if not (said or first.from_ecmwf or (said is None and (first.may_accumulate or forecast))):
        return False, False
    seen = _probe(fields, site)
    if first.from_ecmwf and first.unit.mm == 1 and 0 < seen.highest < 1:
        cause = "its rain is in metres, as it states, and the unit option makes it millimetres"
        raise InputError(first.path, cause, 'Leave the option out, or give "m" or "m accumulated"')
    # ERA5-Land restarts each day, and ERA5 has plain totals under the same name.
    daily = seen.restarts or (first.from_ecmwf and not forecast and not seen.carries)
    if said is not None:
        return said, said and daily
    if seen.falls:
        return False, False
    # Plain totals also rise for a while as a storm sets in.
    sure = seen.rises >= (2 if forecast or (seen.restarts and first.from_ecmwf) else SURE_RISES)
    if first.from_ecmwf and not _is_era5s(first.mesh):
        sure = sure or (seen.rises > 0 and seen.rises + seen.holds > 2)
    if first.may_accumulate and sure:
        return True, daily
    doubt = "values never fall, so they may be running totals"
    remedy = 'Set the unit option: "accumulated" if they are, and "not accumulated" if they are not'
    if seen.rises >= 2 and forecast:
        raise InputError(first.path, f"its {doubt}", remedy)
    if seen.rises and first.may_accumulate:
        notes.append(f"The grids' {doubt}, but were taken as plain ones. {remedy}.")
    return False, False


def midnight_before_s(time_s: float) -> float:
    """Return the start of the UTC day that an interval with this end lies in."""
    return (time_s - 1) // DAY_S * DAY_S


def _is_era5s(mesh: Mesh) -> bool:
    """Whether its cells are of a quarter of a degree. ERA5-Land's are of a tenth."""
    return isinstance(mesh, AxesMesh) and bool(np.allclose(np.abs(np.diff(mesh.x)), 0.25))


def _probe(fields: Sequence[Field], site: Locate | None) -> _Evidence:
    mesh, seen = fields[0].mesh, _Evidence()
    rows, columns = _probed_cells(mesh, site)
    # Only rain tells ERA5-Land from ERA5, and a dry season may come first.
    most = None if fields[0].from_ecmwf else MOST_PROBED
    alike = list(islice((field for field in fields if field.mesh == mesh), most))
    within_days = any(0 < b.end_s - a.end_s < DAY_S for a, b in pairwise(alike))

    def read(field: Field) -> tuple[float, Floats]:
        values = field.read(rows, columns)
        seen.highest = float(np.fmax.reduce(values, initial=seen.highest))
        return field.end_s, values * field.unit.mm

    for (earlier_s, earlier_mm), (later_s, later_mm) in pairwise(map(read, alike)):
        new_day = within_days and earlier_s <= midnight_before_s(later_s)
        wet = bool((earlier_mm > ROUNDING_MM).any())
        if not (later_mm < earlier_mm - ROUNDING_MM).any():
            rose = bool((later_mm > earlier_mm + ROUNDING_MM).any())
            seen.rises += rose
            seen.holds += wet and not rose
            seen.carries |= wet and new_day
        elif new_day:
            seen.restarts = True
        else:
            seen.falls = True
        if (seen.falls and not fields[0].unit.accumulated) or seen.rises >= ENOUGH_RISES:
            break
    return seen


def _probed_cells(mesh: Mesh, site: Locate | None) -> tuple[Ints, Ints]:
    """Cells spread over a window round the site, or over the whole grid if there is no site."""
    _, *own = site(mesh) if site else (None, np.zeros(0, np.int64), np.zeros(0, np.int64))
    spread, kept = [], []
    for cells, size in zip(own, mesh.shape, strict=True):
        side = min(size, PROBED_SIDE) if site else size
        first = np.clip(int(np.median(cells)) - side // 2, 0, size - side) if cells.size else 0
        spread.append(np.unique(np.linspace(first, first + side - 1, _SPREAD).astype(np.int64)))
        kept.append(cells[:: cells.size // _SPREAD + 1])
    rows, columns = (index.ravel() for index in np.meshgrid(*spread))
    return np.append(rows, kept[0]), np.append(columns, kept[1])
