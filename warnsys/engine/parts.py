"""A site divided for looking ahead: a few zones at a time, on only the cells that bear on them.

Each zone's margin is a search of its own, and on the whole site every trial would cost a run of all
the others. A part tells exactly which rules hold in its zones. Its metrics are right only where
they meet a threshold.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, SlopeMetrics
from warnsys.alerts.rules import Rulebook
from warnsys.alerts.screening import FailingGround, can_meet
from warnsys.arrays import Floats, Ints
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import SlopeModel
from warnsys.site.site import Site
from warnsys.terrain.graph import Indices

LEAST_PART_CELLS = 10_000  # on fewer, Python would take most of the time
MOST_COPIES = 2  # of the site. Zones that overlap more than that make one part


@dataclass(frozen=True, eq=False)
class PartSoil:
    """The model, metrics and patches of one part's cells alone."""

    model: SlopeModel
    metrics: SlopeMetrics
    patch_of_cell: Indices


@dataclass(frozen=True, eq=False)
class Part:
    """Some zones, and the site's cells that bear on their rules."""

    zones: Ints
    cells: Indices
    soil: PartSoil | None  # None if no cell can meet a rule

    @contextmanager
    def surveying(self, out: Floats, probability: bool) -> Iterator[Survey]:
        """Survey the part, and write its zones' columns of `out`, which has the whole site's."""
        assert self.soil is not None
        own = np.empty((len(SLOPE_METRICS), self.zones.size))
        with self.soil.metrics.surveying(own, probability=probability) as survey:
            yield survey
        out[:, self.zones] = own


def divide(site: Site, rules: Rulebook) -> list[Part]:
    """Divide the site into parts, with every zone in just one."""
    model, all_zones = site.ground.model, np.arange(len(site.zones))
    if rules.used_metrics.isdisjoint(SLOPE_METRICS):
        return [Part(all_zones, np.empty(0, np.int32), None)]
    conditions = [one for entry in rules.entries for one in entry.conditions]
    bearing = can_meet(conditions, model, site.slope_metrics)
    own = [
        np.flatnonzero(bearing).astype(np.int32)
        if isinstance(zone.cells, slice)
        else zone.cells[bearing[zone.cells]]
        for zone in site.zones
    ]
    failing = FailingGround(model) if site.slope_metrics.least_cells > 1 else None
    parts, room = [], MOST_COPIES * model.terrain.n_cells
    for zones in _groups([cells.size for cells in own]):
        parts.append(_part(site, zones, own, failing))
        if (room := room - parts[-1].cells.size) < 0:
            return [_part(site, all_zones, own, failing)]
    return parts


def _groups(sizes: list[int]) -> Iterator[Ints]:
    first = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if total >= LEAST_PART_CELLS or stop == len(sizes):
            yield np.arange(first, stop)
            first, total = stop, 0


def _part(site: Site, zones: Ints, own: list[Indices], failing: FailingGround | None) -> Part:
    wanted = np.concatenate([own[zone] for zone in zones])
    if not wanted.size:
        return Part(zones, wanted, None)
    if failing:
        wanted = np.append(wanted, failing.joined_to(wanted, site.slope_metrics.least_cells - 1))
    model, cells = site.ground.model.above(wanted)
    members = [
        replace(site.zones[zone], cells=np.searchsorted(cells, own[zone]).astype(np.int32))
        for zone in zones
    ]
    metrics = site.slope_metrics.of_part(model, cells, zones, members)
    return Part(zones, cells, PartSoil(model, metrics, site.patches.of_cell[cells]))
