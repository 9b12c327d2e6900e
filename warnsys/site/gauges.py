"""Where the gauges stand, and what a user should know about how they are set up."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.site.schema.feeds import FedThermometer, FeedTable
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.settings import Device
from warnsys.terrain.grid import Grid
from warnsys.warning_text import Translated, joined, warning

FARTHEST_GAUGE_M = 300_000.0


def place_gauges(gauges: Sequence[Device], grid: Grid, dem_crs: CRS | None, file: Path) -> Floats:
    """Return positions in metres as (gauge, 2). A site with no gauges gets one at its centre."""
    west, south, east, north = grid.bounds_m
    if not gauges:
        return np.array([[(west + east) / 2, (south + north) / 2]])
    in_degrees = np.array([gauge.lon is not None for gauge in gauges])
    xy_m = np.array([(g.x, g.y) if g.lon is None else (g.lon, g.lat) for g in gauges], np.float64)
    if in_degrees.any() and grid.crs is None:
        remedy = "Give the gauges x and y, or set `crs` under [terrain]"
        raise InputError(file, "lon and lat cannot be placed on a DEM with no CRS", remedy)
    for chosen, crs in ((in_degrees, CRS("EPSG:4326")), (~in_degrees, dem_crs)):
        if chosen.any() and crs and grid.crs and crs != grid.crs:
            to_grid = Transformer.from_crs(crs, grid.crs, always_xy=True)
            xy_m[chosen] = np.column_stack(to_grid.transform(*xy_m[chosen].T.tolist()))
    for gauge, distance_m in zip(gauges, _distances_m(xy_m, grid), strict=True):
        if not distance_m <= FARTHEST_GAUGE_M:
            raise InputError(
                file,
                f"it stands more than {FARTHEST_GAUGE_M / 1000:g} km from the DEM",
                "Give x (east) and y (north) in the DEM's coordinates, or lon and lat in degrees",
                f'{"gauge" if isinstance(gauge, GaugeTable) else "sensor"} "{gauge.id}"',
            )
    return xy_m


def gauge_warnings(
    gauges: Sequence[GaugeTable], xy_m: Floats, grid: Grid, reach_m: float
) -> list[Translated]:
    """Warn of gauges that stand farther than `reach_m` from the DEM."""
    far = [g.id for g, d in zip(gauges, _distances_m(xy_m, grid), strict=False) if d > reach_m]
    if not far:
        return []
    return [warning("far_gauges", km=reach_m / 1000, gauges=list_gauges(far))]


def live_warnings(devices: Sequence[Device]) -> list[str]:
    """Warn of what the daemon would never hear, or whose duplicates it would count twice."""
    devices = [one for one in devices if not isinstance(one, FeedTable | FedThermometer)]
    gauges = [one for one in devices if isinstance(one, GaugeTable)]
    warnings = [
        f"No topic, so silent in the daemon: sensor {one.id}."
        for one in devices
        if one.topic is None and not isinstance(one, GaugeTable)
    ]
    if unfed := [gauge.id for gauge in gauges if gauge.topic is None]:
        warnings.append(f"No topic, so silent in the daemon: {list_gauges(unfed)}.")
    increments = [gauge for gauge in gauges if gauge.topic and gauge.kind == "increment"]
    if unmarked := [g.id for g in increments if not (g.has_time or g.has_message_id)]:
        warnings.append(
            "Duplicates cannot be told apart and would count twice, since these increments have "
            f"neither `time` nor `message_id`: {list_gauges(unmarked)}."
        )
    return warnings


def list_gauges(ids: Sequence[str], most: int = 8) -> str:
    """Name gauges for a message, as in "gauges a, b and 3 more"."""
    return warning("gauges" if len(ids) > 1 else "gauge", names=joined(ids, most))


def _distances_m(xy_m: Floats, grid: Grid) -> Floats:
    west, south, east, north = grid.bounds_m
    nearest_m = np.clip(xy_m, (west, south), (east, north))
    return np.asarray(np.hypot(*(xy_m - nearest_m).T))
