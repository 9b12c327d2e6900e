"""A site in figures, for a person who is checking it."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from warnsys import memory_limit
from warnsys.alerts.rules import Entry, Level
from warnsys.alerts.zones import StructureKind
from warnsys.site.brokers import broker_warnings
from warnsys.site.gauges import live_warnings
from warnsys.site.loading import daemon_site
from warnsys.site.memory import daemon_bytes, replay_bytes
from warnsys.site.schema.feeds import FeedTable
from warnsys.site.site import Site
from warnsys.terrain.gullies import Kind
from warnsys.times import format_duration


class LevelDescription(TypedDict):
    """A level, with each of its entries in words."""

    name: str
    when: list[str]
    hold: str
    release: str


class ZoneDescription(TypedDict):
    """A zone, with the kinds of its structures."""

    id: str
    name: str
    cells: int
    computed_fraction: float
    kinds: list[StructureKind]


class SensorDescription(TypedDict):
    """A sensor, with the metrics that it gives its zones."""

    id: str
    kind: str
    topic: str | None
    metrics: list[str]
    zones: list[str]


class SiteDescription(TypedDict):
    """What `warnsys check --json` prints."""

    name: str
    timezone: str
    step: str
    substeps_per_step: int
    crs: str | None
    rows: int
    columns: int
    cell_m: list[float]  # across and down
    cells: int
    computed_cells: int
    height_m: list[float]  # lowest and highest
    median_slope_deg: float
    gullies: int
    streams: int
    hollows: int
    strengthened_fraction: float
    gauges: list[dict[str, str | None]]
    sensors: list[SensorDescription]
    zones: list[ZoneDescription]
    levels: list[LevelDescription]
    unreachable_levels: dict[str, list[str]]  # by zone
    permanent_levels: dict[str, list[str]]
    memory_bytes: dict[str, int | None]
    notes: list[str]
    warnings: list[str]


def describe(site: Site) -> SiteDescription:
    """Work out the figures, notes and warnings that `warnsys check` shows."""
    settings, ground, model = site.settings, site.ground, site.ground.model
    kinds = Counter(ground.terrain.gullies.kind.tolist())
    computed = max(int(model.computed.sum()), 1)
    unstable = int(np.count_nonzero(model.fs_initial < 1))
    live, limit_bytes = daemon_site(site), memory_limit.find_limit().size_bytes
    warnings = [*live.warnings, *live.daemon_warnings, *live_warnings(settings.devices)]
    warnings += broker_warnings(settings, len(site.zones))
    if unstable:
        warnings.append(f"{unstable / computed:.2%} of the cells are unstable before any rain.")
    return {
        "name": settings.name,
        "timezone": settings.timezone,
        "step": format_duration(settings.step),
        "substeps_per_step": model.substeps(settings.step),
        "crs": ground.grid.crs.name if ground.grid.crs else None,
        "rows": ground.grid.rows,
        "columns": ground.grid.columns,
        "cell_m": [ground.grid.cell_x_m, ground.grid.cell_y_m],
        "cells": ground.terrain.n_cells,
        "computed_cells": int(model.computed.sum()),
        "height_m": [float(np.nanmin(ground.heights_m)), float(np.nanmax(ground.heights_m))],
        "median_slope_deg": float(np.median(ground.terrain.slope_deg)),
        "gullies": ground.terrain.n_gullies,
        "streams": kinds[Kind.STREAM],
        "hollows": kinds[Kind.HOLLOW],
        "strengthened_fraction": float(model.strengthened.sum() / computed),
        "gauges": [
            {"id": g.id, "kind": g.kind, "unit": g.unit, "topic": g.topic}
            | ({"service": g.service} if isinstance(g, FeedTable) else {})
            for g in settings.gauges
        ],
        "sensors": [
            {
                "id": sensor.id,
                "kind": sensor.kind,
                "topic": table.topic,
                "metrics": sensor.metrics,
                "zones": [site.zones[zone].id for zone in np.flatnonzero(sensor.zones)],
            }
            for sensor, table in zip(site.sensors, settings.sensors, strict=True)
        ],
        "zones": [
            {
                "id": zone.id,
                "name": zone.names[settings.language],
                "cells": int(model.computed[zone.cells].size),
                "computed_fraction": float(fraction),
                "kinds": zone.kinds,
            }
            for zone, fraction in zip(site.zones, site.slope_metrics.computed_fraction, strict=True)
        ],
        "levels": [_level(level) for level in site.levels],
        "unreachable_levels": site.level_reach.unreachable,
        "permanent_levels": site.level_reach.permanent,
        "memory_bytes": {
            "daemon": daemon_bytes(live, site),
            "replay": replay_bytes(site),
            "available": int(limit_bytes) if math.isfinite(limit_bytes) else None,
        },
        "notes": [*live.ground.notes, *_unused_keys(site)],
        "warnings": warnings,
    }


def _unused_keys(site: Site) -> Iterator[str]:
    """Point to the keys whose defaults are there only so that older sites keep their results."""
    if "rest_rule" not in site.settings.soil.model_fields_set and np.any(
        site.ground.soil.min_rest_fs
    ):
        yield (
            "min_rest_fs adds cohesion, which can make the steepest ground look the safest."
            ' Set rest_rule = "scale" under [soil], or "cohesion" to keep that.'
        )
    lines = {zone.group for zone in site.zones if zone.span_m}
    for table in site.settings.zones:
        if "undercut_m" not in table.model_fields_set:
            yield (
                f'Ground that fails below the zones "{table.id}" is not watched. Set undercut_m,'
                " such as 20, and for the weight of track or houses, surcharge_kpa under [soil]."
            )
        if table.id in lines and not table.structures:
            yield (
                f'All of "{table.id}" is taken as open track. List its tunnels, bridges, fills and'
                " cuttings in a table, and name that with `structures`."
            )


def _level(level: Level) -> LevelDescription:
    return {
        "name": level.name,
        "when": [_entry(entry, int(zones.sum()), zones.size) for entry, zones in level.entries],
        "hold": format_duration(level.hold_s),
        "release": "manual" if level.manual else "auto",
    }


def _entry(entry: Entry, zones: int, all_zones: int) -> str:
    text = " and ".join(
        f"{one.metric} {'<' if one.below else '>='} {one.threshold:g}" for one in entry.conditions
    )
    within = f" within {format_duration(entry.within_s)}" if entry.within_s else ""
    return text + within + (f" (in {zones} of {all_zones} zones)" if zones < all_zones else "")
