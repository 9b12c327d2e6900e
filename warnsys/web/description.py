"""What does not change while a site runs."""

from typing import Any

import numpy as np
import shapely

from warnsys.alerts.rules import UNKNOWN
from warnsys.engine.core import Engine
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.report import palette
from warnsys.web.tiling import Tiling


def describe_site(engine: Engine) -> dict[str, Any]:
    """Positions are in the grid's own coordinates."""
    site, languages = engine.site, [Words(language) for language in LANGUAGES]
    settings, grid, tiling = site.settings, site.ground.grid, Tiling(site.ground.grid)
    return {
        "name": settings.name,
        "timezone": settings.timezone,
        "language": settings.language,
        "step_s": settings.step,
        "horizon_s": settings.forecast.horizon,
        "crs": grid.crs.to_string() if grid.crs else None,
        "bounds": grid.bounds_m,
        "tiles": {"pixel_m": tiling.pixel_m(0), "max_zoom": tiling.max_zoom},
        "levels": {
            name: {words.language: words.level(name, site.levels) for words in languages}
            for name in [*engine.rules.names, UNKNOWN]
        },
        "metrics": {
            name: {words.language: words.metric(name) for words in languages}
            for name in engine.reported
        },
        "zones": [
            {
                "zone": zone.id,
                "name": {words.language: words.own(zone.names) or zone.id for words in languages},
                "geometry": _outline(zone.geometry, tiling.cell_m),
                "levels": [level.name for level in site.levels if level.zones[number]],
            }
            for number, zone in enumerate(site.zones)
        ],
        "gauges": [
            {"gauge": gauge.id, "x": x_m, "y": y_m}
            for gauge, (x_m, y_m) in zip(settings.gauges, site.gauges_xy_m.tolist(), strict=False)
        ],
        "layers": {name: scale._asdict() for name, scale in palette.SCALES.items()},
        "colours": {
            "severity": palette.SEVERITY_COLOURS,
            "severity_ink": palette.SEVERITY_INKS,
            "unknown": palette.UNKNOWN_COLOUR,
            "unknown_ink": palette.UNKNOWN_INK,
            "no_result": palette.NO_RESULT_COLOUR,
            "gully": palette.GULLY_COLOUR,
            "stream": palette.STREAM_COLOUR,
        },
    }


def _outline(geometry: Any, cell_m: float) -> Any:
    simple = shapely.simplify(geometry, cell_m / 4)
    return shapely.transform(simple, lambda xy_m: np.round(xy_m, 1)).__geo_interface__
