"""The site, its present state, and its zones and cells over time."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from fastapi import APIRouter, Response
from pydantic import FiniteFloat
from starlette.concurrency import run_in_threadpool

from warnsys.service.daemon import Daemon
from warnsys.service.stepping.stepper import Snapshot
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.web import series
from warnsys.web.archive import Archive
from warnsys.web.board import present_state
from warnsys.web.cells import cell_series
from warnsys.web.description import describe_site
from warnsys.web.routes.parameters import Time, read_time_s, zone_number
from warnsys.web.tile_worker import TileWorker

_LAST_ACTION = "SELECT max(id) FROM audit"


def zone_routes(
    daemon: Daemon, archive: Archive, tile_worker: TileWorker, lists: Database
) -> APIRouter:
    router, status_builder = APIRouter(), daemon.status_builder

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
        """What does not change while it runs: zones, gauges, levels, layers and tiles."""
        make = partial(describe_site, status_builder.engine)
        return _json(
            await tile_worker.run(lambda: tile_worker.cached("site", lambda: _encode(make())))
        )

    @router.get("/state")
    def state() -> Response:
        """How things stand now, with the zones worst first."""
        snapshot = status_builder.stepper.snapshot
        ahead = archive.forecaster.latest(snapshot) if snapshot else None
        # By these a client knows when to ask for the rest again.
        marks = {
            "run": archive.run,
            "revision": archive.present(snapshot).revision if snapshot else None,
            "forecast_from": archive.time(ahead.from_s) if ahead else None,
            "record": AlertStore(lists).last_sequence + (lists.one(_LAST_ACTION) or 0),
        }
        return _json(_encode(present_state(daemon, lists, snapshot, ahead) | marks))

    @router.get("/timeline")
    async def timeline() -> Response:
        """The times that have a map, and the worst level and rain at each step."""
        return await over_time(("timeline",), partial(series.timeline, archive))

    @router.get("/zones")
    async def zones(time: Time) -> Response:
        """Every zone's level and metrics at an earlier or a forecast time."""
        time_s = read_time_s(status_builder.site, time)
        return _json(await tile_worker.run(lambda: _encode(series.zones_at(archive, time_s))))

    @router.get("/zones/{zone}")
    async def zone(zone: str) -> Response:
        """One zone's metrics and level over time, and its thresholds."""
        number = zone_number(status_builder.site, zone)
        return await over_time(("zone", zone), lambda v: series.zone_series(archive, v, number))

    @router.get("/cell")
    async def cell(x: FiniteFloat, y: FiniteFloat) -> Response:
        """The cell at a point of the grid, over time."""
        return await over_time(
            ("cell", x, y), lambda snapshot: cell_series(archive, snapshot, x, y)
        )

    return router


def _encode(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode()


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")
