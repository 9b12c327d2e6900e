"""A site's sensors: the zones that they speak for, and the rules that look at them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from warnsys.alerts.rules import Level
from warnsys.alerts.sensors import Sensor
from warnsys.alerts.zones import Zone
from warnsys.site.gauges import place_gauges
from warnsys.site.ground import Ground
from warnsys.site.levels import required_zones
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.site import Site
from warnsys.tables.cells import listed
from warnsys.warning_text import Translated, warning


def build_sensors(
    tables: Sequence[SensorTable], zones: Sequence[Zone], ground: Ground, file: Path
) -> list[Sensor]:
    """Find each sensor's zones and position. Raises InputError for a pattern that matches none."""
    sensors = []
    for table in tables:
        place, xy_m = f'sensor "{table.id}"', None
        own = np.any([required_zones(one, zones, file, place) for one in table.zones], axis=0)
        if table.x is not None or table.lon is not None:
            ((x_m, y_m),) = place_gauges([table], ground.grid, ground.dem_crs, file).tolist()
            xy_m = x_m, y_m
        timing_s = table.stale_after_s, table.rate_over
        sensors.append(Sensor(table.id, table.kind, np.asarray(own), *timing_s, xy_m))
    return sensors


def sensor_warnings(
    sensors: Sequence[Sensor], levels: Sequence[Level], zones: Sequence[Zone]
) -> list[Translated]:
    """Warn of the sensors that no rule looks at in some zone of theirs."""
    warnings, entries = [], [pair for level in levels for pair in level.entries]
    for sensor in sensors:
        unruled = sensor.zones.copy()
        for entry, applies in entries:
            if any(one.metric in sensor.metrics for one in entry.conditions):
                unruled &= ~applies
        if ids := [zones[zone].id for zone in np.flatnonzero(unruled).tolist()]:
            warnings.append(
                warning(
                    "idle_sensor",
                    sensor=sensor.id,
                    zones=listed(ids, 4),
                    metrics=" or ".join(sensor.metrics),
                )
            )
    return warnings


def without_sensor_rules(site: Site, *, file_wanted: bool = False) -> Site:
    """Return the site for a run that has no readings of its sensors, warning if rules use them.

    Their rules apply nowhere, so they hold no level up, and a zone with no others is `unknown`.
    """
    if not site.sensors:
        return site
    names = set(site.sensor_zones)
    levels = [
        replace(
            level,
            entries=tuple(
                (entry, zones & names.isdisjoint(one.metric for one in entry.conditions))
                for entry, zones in level.entries
            ),
        )
        for level in site.levels
    ]
    settings = site.settings.model_copy(update={"sensors": []})
    used = {
        one.metric for level in levels for entry, _ in level.entries for one in entry.conditions
    }
    warnings = list(site.warnings)
    if names & used:
        warnings.append(warning("no_sensor_file" if file_wanted else "no_sensor_rules"))
    return replace(site, levels=levels, settings=settings, warnings=warnings)
