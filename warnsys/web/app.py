"""The routes, put together."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from warnsys.messages import LANGUAGES, catalogue
from warnsys.service.daemon import Daemon
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.web.access import Access
from warnsys.web.archive import Archive
from warnsys.web.guard import Guard
from warnsys.web.refusals import answer_errors
from warnsys.web.routes.alerts import alert_routes
from warnsys.web.routes.commands import command_routes
from warnsys.web.routes.maps import map_routes
from warnsys.web.routes.monitoring import monitoring_routes
from warnsys.web.routes.zones import zone_routes
from warnsys.web.tile_worker import TileWorker

API = "/api/v1"
_STATIC = Path(__file__).parent / "static"


@contextmanager
def open_app(daemon: Daemon, access: Access) -> Iterator[ASGIApp]:
    runtime, path = daemon.runtime, daemon.runtime.database.path
    with ExitStack() as stack:
        # Two connections, so that a long chart holds up no list of alerts.
        for_charts, for_lists = (
            stack.enter_context(closing(Database.for_reading(path.parent, path.name)))
            for _ in range(2)
        )
        archive, book = Archive(runtime.stepper, for_charts), AlertStore(for_lists)
        stack.enter_context(archive.recording())
        tile_worker = stack.enter_context(closing(TileWorker()))
        app = _empty_app()
        app.include_router(monitoring_routes(daemon, for_lists))
        app.include_router(zone_routes(daemon, archive, tile_worker, for_lists), prefix=API)
        app.include_router(map_routes(archive, tile_worker), prefix=API)
        app.include_router(alert_routes(daemon.status_builder, book), prefix=API)
        app.include_router(command_routes(daemon, book), prefix=API)
        yield Guard(app, access)


def _empty_app() -> FastAPI:
    """FastAPI's own documentation pages are off, since they load scripts from the internet."""
    app = FastAPI(
        title="warnsys",
        version=version("warnsys"),
        openapi_url=f"{API}/openapi.json",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    answer_errors(app)

    # It lies among the page's files, which need no token, and so comes before their mount.
    @app.get("/static/js/catalogues.js", include_in_schema=False)
    async def catalogues() -> Response:
        texts = json.dumps({code: catalogue(code) for code in LANGUAGES}, ensure_ascii=False)
        return Response(f"export default {texts};", media_type="text/javascript")

    app.mount("/static", StaticFiles(directory=_STATIC))

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    return app
