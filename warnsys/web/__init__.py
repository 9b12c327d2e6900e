"""The control-room page, the JSON API, /healthz and /metrics."""

from collections.abc import Iterator
from contextlib import contextmanager

from warnsys.service.daemon import Daemon


@contextmanager
def web_server(daemon: Daemon) -> Iterator[None]:
    """A companion of the daemon that serves at `service.http`."""
    yield
