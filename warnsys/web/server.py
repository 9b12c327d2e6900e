"""The HTTP server, on a thread of its own."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from warnsys.errors import InputError

log = logging.getLogger(__name__)

LAST_ANSWERS_S = 1


def listen(address: tuple[str, int], site_file: Path) -> socket.socket:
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
