"""One cell over time."""

import math
from typing import Any

import numpy as np

from warnsys.alerts.zones import Zone
from warnsys.arrays import Floats
from warnsys.engine.composer import tidy
from warnsys.model.kernels.balance import find_water_table
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.stability import evaluate_cells
from warnsys.model.slope import SlopeModel
from warnsys.model.state import Stability
from warnsys.service.stepping.stepper import Snapshot
from warnsys.terrain.network import Terrain
from warnsys.web.archive import Archive
from warnsys.web.refusals import Refusal
from warnsys.web.series import thresholds

# A zone's metrics whose thresholds mean the same for one of its cells.
_FOR_A_CELL = {
    "rain_1h_mm": "rain_1h_mm",
    "fs_min": "fs",
    "groundwater_ratio_max": "groundwater_ratio",
}


def cell_series(archive: Archive, snapshot: Snapshot, x_m: float, y_m: float) -> dict[str, Any]:
    site, frames = archive.site, archive.frames(snapshot)
    ground, model = site.ground, site.ground.model
    row, column, cell = _find_cell(ground.terrain, x_m, y_m)
    saturation = np.concatenate([frame.saturation(slice(cell, cell + 1)) for frame in frames])
    stability = _stability(model, cell, saturation)
    values: dict[str, Any] = {
        "rain_1h_mm": [frame.rain_1h_mm[site.patches.of_cell[cell]] for frame in frames],
        "saturation": np.where(model.computed[cell], saturation, np.nan),
        "groundwater_ratio": stability.groundwater_ratio,
        "fs": stability.fs,
    }
    zones = [number for number, zone in enumerate(site.zones) if _holds(zone, cell)]
    limits = [
        one | {"metric": _FOR_A_CELL[one["metric"]]}
        for zone in zones
        for one in thresholds(archive.engine, zone)
        if one["metric"] in _FOR_A_CELL
    ]
    return {
        "x": float(ground.grid.x_m[column]),
        "y": float(ground.grid.y_m[row]),
        "height_m": tidy(ground.heights_m[row, column]),
        "slope_deg": tidy(ground.terrain.slope_deg[cell]),
        "depth_m": tidy(np.broadcast_to(model.soil.depth_m, model.computed.shape)[cell]),
        "strengthened": bool(model.strengthened[cell]),
        "zones": [site.zones[zone].id for zone in zones],
        "time": archive.time(snapshot.state.time_s),
        "times": [archive.time(frame.time_s) for frame in frames],
        "values": {name: [tidy(value) for value in one] for name, one in values.items()},
        "thresholds": list({str(one): one for one in limits}.values()),
    }


def _find_cell(terrain: Terrain, x_m: float, y_m: float) -> tuple[int, int, int]:
    grid = terrain.grid
    west, south, east, north = grid.bounds_m
    if west <= x_m < east and south < y_m <= north:
        row = min(math.floor((north - y_m) / grid.cell_y_m), grid.rows - 1)
        column = min(math.floor((x_m - west) / grid.cell_x_m), grid.columns - 1)
        if (found := np.flatnonzero(terrain.pixels == row * grid.columns + column)).size:
            return row, column, int(found[0])
    raise Refusal(404, "there is no cell at that point", "Give x and y in the grid's coordinates")


def _stability(model: SlopeModel, cell: int, saturation: Floats) -> Stability:
    """The model's own kernels, on one copy of the cell for each time."""

    def copies(columns: Any) -> Any:
        own = (per_cell(column, model.terrain.n_cells)[cell] for column in columns)
        return type(columns)(*(np.full(saturation.size, value, np.float32) for value in own))

    ratio, out = np.empty(saturation.size, np.float32), Stability.empty(saturation.size)
    find_water_table(copies(model.hydraulics), saturation, ratio)
    strength = copies(model.strength)
    evaluate_cells(0, saturation.size, strength, saturation, ratio, out.fs, out.groundwater_ratio)
    return out


def _holds(zone: Zone, cell: int) -> bool:
    if isinstance(zone.cells, slice):
        return True
    at = np.searchsorted(zone.cells, np.int32(cell))
    return bool(at < zone.cells.size and zone.cells[at] == cell)
