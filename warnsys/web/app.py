"""The routes, put together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from fastapi import FastAPI
from starlette.types import ASGIApp

from warnsys.service.daemon import Daemon
from warnsys.service.store.database import Database
from warnsys.web.access import Access
from warnsys.web.guard import Guard
from warnsys.web.monitoring import monitoring_routes
from warnsys.web.refusals import answer_errors


@contextmanager
def open_app(daemon: Daemon, access: Access) -> Iterator[ASGIApp]:
    path = daemon.station.database.path
    with closing(Database.for_reading(path.parent, path.name)) as database:
        app = FastAPI(openapi_url=None)
        answer_errors(app)
        app.include_router(monitoring_routes(daemon, database))
        yield Guard(app, access)
