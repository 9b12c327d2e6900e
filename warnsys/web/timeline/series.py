"""The site, its zones and single cells over time, as the charts draw them."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.alerts.sensors import Sensor
from warnsys.alerts.zones import Zone
from warnsys.arrays import Floats
from warnsys.engine.change import Alert
from warnsys.engine.composer import tidy
from warnsys.engine.core import Engine
from warnsys.engine.wording import whereabouts
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.model.kernels.balance import find_water_table
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.stability import evaluate_cells
from warnsys.model.slope import SlopeModel
from warnsys.model.state import Stability
from warnsys.rain.field import Quality
from warnsys.service.stepping.stepper import Snapshot
from warnsys.terrain.graph import Indices
from warnsys.terrain.network import Terrain
from warnsys.web.refusals import Refusal
from warnsys.web.timeline.archive import Archive, unreported
from warnsys.web.timeline.frames import Frame
from warnsys.web.timeline.snake import snake_line

# The mean saturation of a larger zone is taken from an even sample of its cells.
MOST_SAMPLED_CELLS = 50_000
MOST_WATER_CELLS = 2000
SAME_SLOPE_M = 30
_CELLS_AT_ONCE = 1 << 16

# A zone's metrics whose thresholds mean the same for one of its cells.
_FOR_A_CELL = {
    "rain_1h_mm": "rain_1h_mm",
    "fs_min": "fs",
    "groundwater_ratio_max": "groundwater_ratio",
}


def timeline(archive: Archive, snapshot: Snapshot) -> dict[str, Any]:
    """List the times that have a map, and at each step the worst of all zones."""
    engine = archive.engine
    severities, rain = _severities(engine), engine.reported.index("rain_1h_mm")
    steps: dict[str, list[Any]] = {
        key: [] for key in ("times", "severity", "data", "unreported", "rain_1h_mm")
    }
    for part in archive.zone_steps(snapshot):
        steps["times"] += map(archive.time, part.times_s)
        worst = np.take_along_axis(severities, part.ranks.astype(np.intp), axis=0).max(axis=1)
        steps["severity"] += worst.tolist()
        steps["data"] += (Quality(quality).word for quality in part.quality.max(axis=1))
        steps["unreported"] += unreported(engine, snapshot, part.times_s).tolist()
        steps["rain_1h_mm"] += map(tidy, part.metrics[:, rain].max(axis=1))
    frames = [
        {"time": archive.time(f.time_s), "revision": f.revision} for f in archive.frames(snapshot)
    ]
    ahead = archive.forecaster.latest(snapshot)
    source = ahead.source if ahead else None
    return {
        "time": archive.time(snapshot.state.time_s),
        "forecast": source,
        "frames": frames,
        **steps,
    }


def zones_at(archive: Archive, time_s: float) -> dict[str, Any]:
    """Describe every zone at the last step at or before a time, worst first."""
    engine, (steps, step) = archive.engine, archive.zones_at(time_s)
    zones = []
    for number, zone in enumerate(archive.site.zones):
        rank, quality = int(steps.ranks[step, number]), Quality(steps.quality[step, number])
        values = map(tidy, steps.metrics[step, :, number])
        zones.append(
            {
                "zone": zone.id,
                "level": _level(engine, number, rank, quality),
                "rank": rank,
                "severity": archive.site.severity(number, rank),
                "data": quality.word,
                **dict(zip(engine.reported, values, strict=True)),
            }
        )
    return {"time": archive.time(steps.times_s[step]), "zones": sorted(zones, key=worst_first)}


def zone_series(archive: Archive, snapshot: Snapshot, number: int) -> dict[str, Any]:
    """Describe one zone's level and metrics at every step, with its thresholds and snake line."""
    engine, site = archive.engine, archive.site
    pieces = [
        (part.times_s, *(a[..., number].copy() for a in (part.metrics, part.ranks, part.quality)))
        for part in archive.zone_steps(snapshot)
    ]
    times_s, metrics, ranks, quality = map(np.concatenate, zip(*pieces, strict=True))
    values = dict(zip(engine.reported, metrics.T, strict=True))
    values["saturation"] = _at_frames(
        archive, snapshot, _sampled_cells(archive, number), times_s, np.mean
    )
    for name, zones in site.sensor_zones.items():
        # The forecast only holds a sensor's last value, which is nothing to draw.
        values[name][times_s > snapshot.state.time_s] = np.nan
        if not zones[number]:
            del values[name]
    sensors = [one for one in site.sensors if one.zones[number]]
    severities = _severities(engine)[:, number]
    return {
        "zone": site.zones[number].id,
        "time": archive.time(snapshot.state.time_s),
        "times": [archive.time(time_s) for time_s in times_s],
        "level": [_level(engine, number, *step) for step in zip(ranks, quality, strict=True)],
        "severity": severities[ranks].tolist(),
        "data": [Quality(one).word for one in quality],
        "unreported": unreported(engine, snapshot, times_s).tolist(),
        "values": {name: [tidy(value) for value in row] for name, row in values.items()},
        "thresholds": thresholds(engine, number),
        "snake": snake_line(engine, snapshot, number, times_s, quality),
        "sensors": [
            {"sensor": one.id, "kind": one.kind, "metrics": one.metrics}
            | _modelled_water(archive, snapshot, one, number, times_s)
            for one in sensors
        ],
    }


def cell_series(archive: Archive, snapshot: Snapshot, x_m: float, y_m: float) -> dict[str, Any]:
    """Describe the cell at a point in every frame, with the thresholds that apply to it."""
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
    times_s = np.array([frame.time_s for frame in frames])
    apart = np.diff(times_s, prepend=times_s[0]) >= archive.past.spacing_s + archive.engine.step_s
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
        "after_gap": (apart & (times_s <= snapshot.state.time_s)).tolist(),
        "values": {name: [tidy(value) for value in one] for name, one in values.items()},
        "thresholds": list({str(one): one for one in limits}.values()),
    }


def weakest_slope(
    archive: Archive, frame: Frame, number: int, alert: Alert | None = None
) -> dict[str, Any]:
    """Find the slope that an alert would name: the worst unstable patch that counts, if any.

    Otherwise it is the cell with the lowest safety factor. All is None if none is computed.
    """
    site = archive.site
    patches = site.slope_metrics.clusters(frame.water(site.ground.model), number, 1)
    found = [{"x": one.x_m, "y": one.y_m, "fs": tidy(one.fs_min)} for one in patches]
    slope: dict[str, Any] = found[0] if found else _lowest_cell(archive, frame, number)
    slope |= {"time": archive.time(frame.time_s), "place": None, "alerted": None}
    if slope["fs"] is None:
        return slope
    zone, xy_m = site.zones[number], (slope["x"], slope["y"])
    # People have been sent to the slope that a rise named, though another may be weaker now.
    named = alert["clusters"][:1] if alert and alert["rank"] > alert["previous_rank"] else []
    if alert and named and math.dist((named[0]["x"], named[0]["y"]), xy_m) > SAME_SLOPE_M:
        slope["alerted"] = {"time": alert["time"]} | _placed(zone, named[0]["x"], named[0]["y"])
    return slope | _placed(zone, *xy_m)


def _placed(zone: Zone, x_m: float, y_m: float) -> dict[str, Any]:
    words = {code: whereabouts(Words(code), zone, x_m, y_m) for code in LANGUAGES}
    return {"x": x_m, "y": y_m, "place": words}


def _lowest_cell(archive: Archive, frame: Frame, number: int) -> dict[str, Any]:
    ground, own = archive.site.ground, archive.site.zones[number].cells
    size = ground.terrain.n_cells if isinstance(own, slice) else own.size
    least = math.inf
    place: dict[str, float] = {}
    for first in range(0, size, _CELLS_AT_ONCE):
        picks = np.arange(first, min(first + _CELLS_AT_ONCE, size), dtype=np.int32)
        cells = picks if isinstance(own, slice) else own[picks]
        cells = cells[ground.model.computed[cells]]
        fs = _stability(ground.model, cells, frame.saturation(cells)).fs
        if (fs < least).any():
            at = np.nanargmin(fs)
            least = float(fs[at])
            row, column = divmod(int(ground.terrain.pixels[cells[at]]), ground.grid.columns)
            place = {"x": float(ground.grid.x_m[column]), "y": float(ground.grid.y_m[row])}
    return {"x": None, "y": None, "fs": tidy(least)} | place


def worst_first(zone: dict[str, Any]) -> tuple[float, ...]:
    """Give a zone's sort key: by severity, with unknown before normal.

    Zones of one level go by nearness to a rise, unstable area, safety factor and rain, in turn.
    """
    margin_mm = next(iter(zone.get("rain_margin_mm", {}).values()), None)
    nearness = (zone.get("next_level_in_s"), margin_mm)
    return (
        -zone["severity"],
        zone["level"] != UNKNOWN,
        -zone.get("rank", 0),
        *(math.inf if value is None else value for value in nearness),
        -(zone.get("unstable_area_m2") or 0),
        math.inf if zone.get("fs_min") is None else zone["fs_min"],
        -(zone.get("rain_1h_mm") or 0),
    )


def thresholds(engine: Engine, zone: int) -> list[dict[str, Any]]:
    """List each condition of the zone's levels. One that is not `alone` needs others too."""
    rules = engine.rules
    return [
        {
            "metric": condition.metric,
            "threshold": condition.threshold,
            "level": rules.levels[level].name,
            "severity": engine.site.severity(zone, int(level) + 1),
            "alone": len(entry.conditions) == 1,
        }
        for entry, level, applies in zip(
            rules.entries, rules.entry_level, rules.entry_zones[:, zone], strict=True
        )
        if applies
        for condition in entry.conditions
    ]


def _modelled_water(
    archive: Archive, snapshot: Snapshot, sensor: Sensor, zone: int, times_s: Floats
) -> dict[str, Any]:
    """The model's water table above the soil's base: in a well's cell, or else the zone's mean."""
    if sensor.kind != "water_level":
        return {}
    model = archive.site.ground.model
    cells, place = _sampled_cells(archive, zone, MOST_WATER_CELLS), "zone"
    with suppress(Refusal):
        if sensor.xy_m and model.computed[cell := _find_cell(model.terrain, *sensor.xy_m)[2]]:
            cells, place = np.array([cell], np.int32), "cell"
    depth_m = np.broadcast_to(model.soil.depth_m, model.computed.shape)[cells]

    def mean_height_m(saturation: Floats) -> Any:
        return (_stability(model, cells, saturation).groundwater_ratio * depth_m).mean()

    heights_m = _at_frames(archive, snapshot, cells, times_s, mean_height_m)
    return {"modelled_m": [tidy(one) for one in heights_m], "modelled_at": place}


def _sampled_cells(archive: Archive, zone: int, most: int = MOST_SAMPLED_CELLS) -> Indices:
    computed, own = archive.site.ground.model.computed, archive.site.zones[zone].cells
    size = computed.size if isinstance(own, slice) else own.size
    picks = np.arange(0, size, size // most + 1, dtype=np.int32)
    cells = picks if isinstance(own, slice) else own[picks]
    return cells[computed[cells]]


def _at_frames(
    archive: Archive,
    snapshot: Snapshot,
    cells: Indices,
    times_s: Floats,
    reduce: Callable[[Floats], Any],
) -> Floats:
    """Reduce these cells' saturation to one value a step; NaN at the steps that have no frame."""
    means = np.full(times_s.size, np.nan)
    for frame in archive.frames(snapshot) if cells.size else []:
        if step := int(np.searchsorted(times_s, frame.time_s, "right")):
            means[step - 1] = reduce(frame.saturation(cells))
    return means


def _level(engine: Engine, zone: int, rank: int, quality: int) -> str:
    if rank:
        return engine.rules.names[rank]
    return UNKNOWN if quality == Quality.NONE or engine.unjudged[zone] else NORMAL


def _severities(engine: Engine) -> np.ndarray:
    """As (rank, zone)."""
    site = engine.site
    ranks, zones = range(len(site.levels) + 1), range(len(site.zones))
    return np.array([[site.severity(zone, rank) for zone in zones] for rank in ranks])


def _find_cell(terrain: Terrain, x_m: float, y_m: float) -> tuple[int, int, int]:
    grid = terrain.grid
    west, south, east, north = grid.bounds_m
    if west <= x_m < east and south < y_m <= north:
        row = min(math.floor((north - y_m) / grid.cell_y_m), grid.rows - 1)
        column = min(math.floor((x_m - west) / grid.cell_x_m), grid.columns - 1)
        if (found := np.flatnonzero(terrain.pixels == row * grid.columns + column)).size:
            return row, column, int(found[0])
    raise Refusal(404, "there is no cell at that point", "Give x and y in the grid's coordinates")


def _stability(model: SlopeModel, cell: int | Indices, saturation: Floats) -> Stability:
    """The model's own kernels, on these cells, or on one copy of a cell for each time."""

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
