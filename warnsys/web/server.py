"""The app, put together from its routes, and the HTTP server that runs it on a thread."""

import errno
import json
import logging
import socket
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from warnsys.errors import InputError
from warnsys.messages import LANGUAGES, catalogue
from warnsys.service.daemon import Daemon
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.web.access import Access, Guard
from warnsys.web.public.served import PublicPage
from warnsys.web.refusals import Refusal
from warnsys.web.routes.alerts import alert_routes
from warnsys.web.routes.commands import command_routes
from warnsys.web.routes.maps import map_routes
from warnsys.web.routes.monitoring import monitoring_routes
from warnsys.web.routes.zones import zone_routes
from warnsys.web.tile_worker import TileWorker
from warnsys.web.timeline.archive import Archive

log = logging.getLogger(__name__)

LAST_ANSWERS_S = 1

API = "/api/v1"
_SEE_ROUTES = "/api/v1/openapi.json lists the routes and what they take"
_STATIC = Path(__file__).parent / "static"


@contextmanager
def open_app(daemon: Daemon, access: Access) -> Iterator[ASGIApp]:
    """Build the guarded app, with its own readers of the store and its worker threads."""
    runtime, path = daemon.runtime, daemon.runtime.database.path
    with ExitStack() as stack:
        # Two connections, so that a long chart holds up no list of alerts.
        for_charts, for_lists = (
            stack.enter_context(closing(Database.for_reading(path.parent, path.name)))
            for _ in range(2)
        )
        archive, store = Archive(runtime.stepper, for_charts), AlertStore(for_lists)
        stack.enter_context(archive.recording())
        tile_worker = stack.enter_context(closing(TileWorker()))
        app = _empty_app()
        app.include_router(monitoring_routes(daemon, for_lists))
        app.include_router(zone_routes(daemon, archive, tile_worker, for_lists), prefix=API)
        app.include_router(map_routes(archive, tile_worker), prefix=API)
        app.include_router(alert_routes(daemon.status_builder, store), prefix=API)
        app.include_router(command_routes(daemon, runtime.operators, store), prefix=API)
        guarded, is_public = Guard(app, access), runtime.site.settings.service.public_page
        yield PublicPage(guarded, daemon.status_builder) if is_public else guarded


def listen(address: tuple[str, int], site_file: Path) -> socket.socket:
    """Open the listening socket. Raises InputError if the address cannot be used."""
    host, port = address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server(address, family=family)
    except (OSError, TypeError) as error:
        cause = f"the page cannot be served at {host}:{port}: {error}"
        remedy = "Give `http` an address of this machine and a port above 1023"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            cause = f"port {port} is in use, so the page cannot be served"
            remedy = 'Stop what is using it, or give `http` another port or "off"'
        raise InputError(site_file, cause, remedy, "[service]") from None
    # Connections inherit this. Without it each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def serving(app: ASGIApp, listener: socket.socket) -> Iterator[None]:
    """Serve the app within a `with` block, and give the last answers a moment to finish."""
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_graceful_shutdown=LAST_ANSWERS_S,
    )
    server = uvicorn.Server(config)
    host, port = listener.getsockname()[:2]
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    log.info("serving the page", extra={"host": host, "port": port})
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(5 * LAST_ANSWERS_S)


def _empty_app() -> FastAPI:
    """Serve only the page. FastAPI's own pages are off: they load scripts from the internet."""
    app = FastAPI(
        title="warnsys",
        version=version("warnsys"),
        openapi_url=f"{API}/openapi.json",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    _answer_errors(app)

    # It lies among the page's files, which need no token, and so comes before their mount.
    @app.get("/static/js/catalogues.js", include_in_schema=False)
    async def catalogues() -> Response:
        wanted = {
            code: {
                key: text for key, text in catalogue(code).items() if not key.startswith("warning.")
            }
            for code in LANGUAGES
        }
        texts = json.dumps(wanted, ensure_ascii=False)
        return Response(f"export default {texts};", media_type="text/javascript")

    app.mount("/static", StaticFiles(directory=_STATIC))

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    return app


def _answer_errors(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> JSONResponse:
        return _refusal_for(error).response()

    for kind in (Refusal, InputError, RequestValidationError, HTTPException, sqlite3.Error):
        app.add_exception_handler(kind, answer)


def _refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        return Refusal(409, error.cause, error.remedy)
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        return Refusal(422, f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}", _SEE_ROUTES)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, error.detail.lower(), _SEE_ROUTES)
    return Refusal(503, f"the store cannot be used: {error}", "Check the disk and its free space")
