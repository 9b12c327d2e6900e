"""A site file and all that it names made into a `Site`, whole or as the daemon needs it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.alerts.screening import FailingGround
from warnsys.model.parameters import value_at
from warnsys.site.gauges import gauge_warnings, place_gauges
from warnsys.site.ground import load_ground
from warnsys.site.levels import build_levels, build_lines, wanted_indices
from warnsys.site.memory import check_daemon_memory, check_memory
from warnsys.site.schema.settings import Settings, read_settings
from warnsys.site.sensors import build_sensors, sensor_warnings
from warnsys.site.site import Site
from warnsys.site.timing import read_timing, require_timing
from warnsys.site.zones import load_zones
from warnsys.warning_text import warning

CLUSTER_REACH_CELLS = 32  # so that alerts can tell the size of a cluster that leaves its zone


def load_site(
    file: Path, soil: Mapping[str, Any] | None = None, *, to_be_timed: bool = False
) -> Site:
    """Read a site file and every file that it names. Raises InputError for a fault in any.

    `soil` has keys that replace those of [soil], and of any soil class.
    A site that is `to_be_timed` gets no timing, though its rules may need one, and cannot be run.
    """
    return prepare_site(read_settings(file), file, soil, to_be_timed=to_be_timed)


def prepare_site(
    settings: Settings,
    file: Path,
    soil: Mapping[str, Any] | None = None,
    *,
    to_be_timed: bool = False,
) -> Site:
    """Build the ground, zones, levels and gauges of settings that were read from `file`."""
    timing = read_timing(settings.timing.file) if settings.timing and not to_be_timed else None
    ground = load_ground(settings, file, soil or {})
    zones, zone_warnings = load_zones(settings.zones, ground.terrain, ground.heights_m)
    lines = build_lines(settings)
    sensors = build_sensors(settings.sensors, zones, ground, file)
    levels = build_levels(settings, zones, lines, sensors, file)
    xy_m = place_gauges(settings.gauges, ground.grid, ground.dem_crs, file)
    for_rules = [one for one in sensors if not (settings.snow and one.kind == "temperature")]
    warnings = [
        *ground.warnings,
        *zone_warnings,
        *sensor_warnings(for_rules, levels, zones),
        *gauge_warnings(settings.gauges, xy_m, ground.grid, settings.rain.reach_km * 1000),
    ]
    covered = np.any([level.zones for level in levels], axis=0)
    if unruled := [zone.id for zone, ruled in zip(zones, covered, strict=True) if not ruled]:
        warnings.append(warning("no_level", zones=", ".join(unruled)))
    indices = wanted_indices(settings, levels, file)
    site = Site(
        *(file, settings, ground, zones, xy_m, levels, lines, indices, warnings),
        sensors=sensors,
        timing=timing,
    )
    if not to_be_timed:
        require_timing(levels, timing, file)
    check_memory(site)
    return site


def daemon_site(site: Site) -> Site:
    """Cut a site down to the cells that matter to its zones, if it has `compute = "zones"`.

    Its zones have the same metrics and levels as in `site`, to the last bit. Raises InputError if
    the daemon could not hold it.
    """
    narrow = _narrowed(site)
    warnings = check_daemon_memory(narrow, site)
    has_thermometer = any(sensor.kind == "temperature" for sensor in site.sensors)
    if site.settings.snow and site.settings.gauges and not has_thermometer:
        warnings.append('The daemon stores no snow without a sensor of kind = "temperature".')
    return replace(narrow, daemon_warnings=warnings) if warnings else narrow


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
