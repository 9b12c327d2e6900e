"""The site that the daemon runs: all of it, or only the cells that matter to its zones."""

from dataclasses import replace

import numpy as np

from warnsys.alerts.screening import FailingGround
from warnsys.model.parameters import value_at
from warnsys.site.loading import Site
from warnsys.site.memory import check_daemon_memory

CLUSTER_REACH_CELLS = 32  # so that alerts can tell the size of a cluster that leaves its zone


def for_the_daemon(site: Site) -> Site:
    """Its zones have the same metrics and levels as in `site`, to the last bit.

    Raises InputError if the daemon could not hold it.
    """
    narrow = _narrowed(site)
    warnings = check_daemon_memory(narrow, site)
    return replace(narrow, warnings=[*narrow.warnings, *warnings]) if warnings else narrow


def _narrowed(site: Site) -> Site:
    own = [zone.cells for zone in site.zones if not isinstance(zone.cells, slice)]
    if site.settings.service.compute == "all" or len(own) < len(site.zones):
        return site
    ground, wanted = site.ground, np.concatenate(own)
    reach = max(site.slope_metrics.least_cells - 1, CLUSTER_REACH_CELLS)
    joined = FailingGround(ground.model).joined_to(wanted, reach)
    model, cells = ground.model.above(np.append(wanted, joined))
    note = (
        f"The daemon computes the {cells.size:,} cells that matter to the zones,"
        f" {cells.size / ground.terrain.n_cells:.1%} of all."
    )
    ground = replace(
        ground,
        terrain=model.terrain,
        soil=model.soil,
        model=model,
        cohesion_sd_kpa=value_at(ground.cohesion_sd_kpa, cells),
        friction_sd_deg=value_at(ground.friction_sd_deg, cells),
        notes=[*ground.notes, note],
    )
    zones = [
        replace(zone, cells=np.searchsorted(cells, old).astype(np.int32))
        for zone, old in zip(site.zones, own, strict=True)
    ]
    patches = replace(site.patches, of_cell=site.patches.of_cell[cells])
    return replace(site, ground=ground, zones=zones, patches_of_whole=patches)
