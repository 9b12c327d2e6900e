"""What a checkpoint depends on, so that one made under other settings is never used."""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np

from warnsys.engine.core import Engine


def fingerprints(engine: Engine) -> dict[str, str]:
    """By what a user would call it. Thresholds are not in it: they apply from the next step."""
    site, settings = engine.site, engine.site.settings
    terrain, soil = site.ground.terrain, site.ground.soil
    meters = [(g.id, g.meter, g.mm_per_unit, g.on_tip and g.stale_after_s) for g in settings.gauges]
    modelled = [g.id for g in settings.gauges if g.modelled]
    return {
        "terrain": _digest(
            terrain.grid.shape,
            terrain.grid.bounds_m,
            terrain.pixels,
            terrain.outflow_width_m,
            terrain.routing.sink_kind,
        ),
        "soil": _digest(*(getattr(soil, field.name) for field in fields(soil))),
        "gauges": _digest(
            meters, site.gauges_xy_m.round(1), settings.rain.reach_km, not settings.radar, *modelled
        ),
        "zones": _digest(*(part for zone in site.zones for part in (zone.id, zone.cells))),
        "levels": _digest(engine.rules.names, engine.metric_names, engine.reported),
        "step": _digest(engine.step_s, settings.rain.dry_gap),
    }


def _digest(*parts: Any) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(np.ascontiguousarray(part).data if is_array else repr(part).encode())
    return digest.hexdigest()
