"""The site, its present state, and its zones and cells over time."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import shapely
from fastapi import APIRouter, Response
from pydantic import FiniteFloat
from starlette.concurrency import run_in_threadpool

from warnsys.alerts.rules import UNKNOWN
from warnsys.engine.core import Engine
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.report import palette
from warnsys.service.daemon import Daemon
from warnsys.service.stepping.stepper import Snapshot
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.web.base_map import base_map
from warnsys.web.board import present_state
from warnsys.web.maps import Tiling
from warnsys.web.routes.parameters import OptionalTime, Time, read_time_s, zone_number
from warnsys.web.tile_worker import TileWorker
from warnsys.web.timeline import series
from warnsys.web.timeline.archive import Archive


def zone_routes(
    daemon: Daemon, archive: Archive, tile_worker: TileWorker, lists: Database
) -> APIRouter:
    """Route the site, its state and its series. `lists` is a connection for quick reads."""
    router, status_builder, store = APIRouter(), daemon.status_builder, AlertStore(lists)

    async def over_time(key: tuple[Any, ...], make: Callable[[Snapshot], Any]) -> Response:
        """Pages that ask for the same thing share one answer."""
        await run_in_threadpool(archive.forecaster.ask, archive.snapshot())

        def job() -> bytes:
            snapshot = archive.snapshot()
            revisions = hash(tuple(frame.revision for frame in archive.frames(snapshot)))
            return tile_worker.cached((*key, revisions), lambda: _encode(make(snapshot)))

        return _json(await tile_worker.run(job))

    @router.get("/site")
    async def site() -> Response:
        """What does not change while it runs: zones, gauges, levels, layers and tiles.

        Each of `zones` has its `name`, its GeoJSON `geometry`, the `levels` that apply to it, and
        its `unreachable_levels` and `permanent_levels`. A section of line also has its `km`, its
        `structures` (`kind`, `from_km`, `to_km`, `name`) and whether it is `underground`.
        `levels` and `metrics` have their names by language, and `layers` their classes and
        colours. `bounds` and all positions, such as those of `gauges`, are in the grid's `crs`.
        `base_map` is null, or has its tiles' `url`, its `credit`, and a `mesh` that places it.
        """
        make = partial(_describe_site, status_builder.engine)
        return _json(
            await tile_worker.run(lambda: tile_worker.cached("site", lambda: _encode(make())))
        )

    @router.get("/state")
    def state() -> Response:
        """How things stand now, with the zones worst first. docs/http-api.md lists its keys."""
        snapshot = status_builder.stepper.snapshot
        ahead = archive.forecaster.latest(snapshot) if snapshot else None
        # By these a client knows when to ask for the rest again.
        marks = {
            "run": archive.run,
            "revision": archive.present(snapshot).revision if snapshot else None,
            "forecast_from": archive.time(ahead.from_s) if ahead else None,
            "record": store.last_sequence + store.last_audit_id(),
        }
        return _json(_encode(present_state(daemon, lists, snapshot, ahead) | marks))

    @router.get("/timeline")
    async def timeline() -> Response:
        """The times that have a map, and the worst level and rain at each step.

        `frames` are the times that have a map. For each of `times`, `severity`, `data` and
        `rain_1h_mm` have the worst of all zones. Times after `time` are forecast, and `forecast`
        says how: `series`, `persistence` or null. The forecast is computed only when this, a zone
        or a cell is asked for, so ask for this before a forecast time. `unreported` marks the
        latest steps, for which no gauge has reported yet, so that their rain is too low.
        """
        return await over_time(("timeline",), partial(series.timeline, archive))

    @router.get("/zones")
    async def zones(time: Time) -> Response:
        """Every zone's level and metrics at an earlier or a forecast time.

        `time` is the end of that step. Each of `zones` has `zone`, `level`, `rank`, `severity`,
        `data` and the metrics.
        """
        time_s = read_time_s(status_builder.site, time)
        return _json(await tile_worker.run(lambda: _encode(series.zones_at(archive, time_s))))

    @router.get("/zones/{zone}")
    async def zone(zone: str) -> Response:
        """One zone's metrics and level over time, and its thresholds.

        For each of `times` it has `level`, `severity`, `data`, `values` by metric, and
        `unreported` as in /timeline. Times after `time` are forecast. Each of `thresholds` has
        `metric`, `threshold`, `level`, `severity`, and whether it raises that level `alone`. Among
        `sensors`, a water level has the model's water table as `modelled_m`, and `modelled_at`
        says whether of its `cell` or of the `zone`.
        `snake` has what the page's snake line needs: the `index` against which hourly rain is
        drawn, the `levels` as lines of `points_mm`, and on a timed site the record's `storms`.
        """
        number = zone_number(status_builder.site, zone)
        return await over_time(("zone", zone), partial(series.zone_series, archive, number=number))

    @router.get("/zones/{zone}/weakest")
    async def weakest(zone: str, time: OptionalTime = None) -> Response:
        """The `x`, `y`, `fs` and `place` of the zone's weakest slope, as an alert would name it.

        `alerted` is the slope that the standing alert named, if that lies elsewhere.
        """
        number = zone_number(status_builder.site, zone)
        frame = archive.frame_at(None if time is None else read_time_s(status_builder.site, time))
        alert = status_builder.alerts.standing.get(f"zone:{zone}") if time is None else None

        def find() -> bytes:
            return _encode(series.weakest_slope(archive, frame, number, alert))

        key = ("weakest", number, frame.revision, alert and alert["id"])
        return _json(await tile_worker.run(lambda: tile_worker.cached(key, find)))

    @router.get("/cell")
    async def cell(x: FiniteFloat, y: FiniteFloat) -> Response:
        """The cell at a point of the grid, over time.

        It has its `height_m`, `slope_deg`, `depth_m`, `zones` and `thresholds`, and `values` by
        metric for each of `times`. `after_gap` marks the times before which frames are missing.
        """
        return await over_time(("cell", x, y), partial(series.cell_series, archive, x_m=x, y_m=y))

    return router


def _describe_site(engine: Engine) -> dict[str, Any]:
    """Describe what does not change while a site runs, in the grid's own coordinates."""
    site, languages = engine.site, [Words(language) for language in LANGUAGES]
    settings, grid, tiling = site.settings, site.ground.grid, Tiling(site.ground.grid)
    return {
        "name": settings.name,
        "timezone": settings.timezone,
        "language": settings.language,
        "credits": settings.credit_lines,
        "notices": [
            {words.language: words.own(notice) for words in languages}
            for notice in settings.notices
        ],
        "step_s": settings.step,
        "horizon_s": settings.forecast.horizon,
        "crs": grid.crs.to_string() if grid.crs else None,
        "bounds": grid.bounds_m,
        "tiles": {"pixel_m": tiling.pixel_m(0), "max_zoom": tiling.max_zoom},
        "base_map": base_map(site),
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
                "group": zone.group,
                "km": zone.span_m and [metres / 1000 for metres in zone.span_m],
                "structures": [
                    {
                        "kind": one.kind,
                        "from_km": one.from_m / 1000,
                        "to_km": one.to_m / 1000,
                        "name": one.name or None,
                    }
                    for one in zone.structures
                ],
                "underground": zone.underground,
                "unreachable_levels": site.level_reach.unreachable.get(zone.id, []),
                "permanent_levels": site.level_reach.permanent.get(zone.id, []),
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


def _encode(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode()


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")
