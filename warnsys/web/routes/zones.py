"""The site, its present state, and its zones and cells over time."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from fastapi import APIRouter, Response
from pydantic import FiniteFloat
from starlette.concurrency import run_in_threadpool

from warnsys.service.daemon import Daemon
from warnsys.service.station import View
from warnsys.service.store.alerts import AlertBook
from warnsys.service.store.database import Database
from warnsys.web import series
from warnsys.web.archive import Archive
from warnsys.web.board import present_state
from warnsys.web.cells import cell_series
from warnsys.web.description import describe_site
from warnsys.web.lane import Lane
from warnsys.web.routes.parameters import Time, read_time_s, zone_number

_LAST_ACTION = "SELECT max(id) FROM audit"


def zone_routes(daemon: Daemon, archive: Archive, lane: Lane, lists: Database) -> APIRouter:
    router, station = APIRouter(), daemon.station

    async def over_time(key: tuple[Any, ...], make: Callable[[View], Any]) -> Response:
        """Pages that ask for the same thing share one answer."""
        await run_in_threadpool(archive.forecaster.ask, archive.view())

        def job() -> bytes:
            view = archive.view()
            revisions = hash(tuple(frame.revision for frame in archive.frames(view)))
            return lane.cached((*key, revisions), lambda: _encode(make(view)))

        return _json(await lane.run(job))

    @router.get("/site")
    async def site() -> Response:
        """What does not change while it runs: zones, gauges, levels, layers and tiles."""
        make = partial(describe_site, station.engine)
        return _json(await lane.run(lambda: lane.cached("site", lambda: _encode(make()))))

    @router.get("/state")
    def state() -> Response:
        """How things stand now, with the zones worst first."""
        view = station.view
        ahead = archive.forecaster.latest(view) if view else None
        # By these a client knows when to ask for the rest again.
        marks = {
            "run": archive.run,
            "revision": archive.present(view).revision if view else None,
            "forecast_from": archive.time(ahead.from_s) if ahead else None,
            "record": AlertBook(lists).last_sequence + (lists.one(_LAST_ACTION) or 0),
        }
        return _json(_encode(present_state(daemon, lists, view, ahead) | marks))

    @router.get("/timeline")
    async def timeline() -> Response:
        """The times that have a map, and the worst level and rain at each step."""
        return await over_time(("timeline",), partial(series.timeline, archive))

    @router.get("/zones")
    async def zones(time: Time) -> Response:
        """Every zone's level and metrics at an earlier or a forecast time."""
        time_s = read_time_s(station.site, time)
        return _json(await lane.run(lambda: _encode(series.zones_at(archive, time_s))))

    @router.get("/zones/{zone}")
    async def zone(zone: str) -> Response:
        """One zone's metrics and level over time, and its thresholds."""
        number = zone_number(station.site, zone)
        return await over_time(("zone", zone), lambda v: series.zone_series(archive, v, number))

    @router.get("/cell")
    async def cell(x: FiniteFloat, y: FiniteFloat) -> Response:
        """The cell at a point of the grid, over time."""
        return await over_time(("cell", x, y), lambda view: cell_series(archive, view, x, y))

    return router


def _encode(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode()


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")
