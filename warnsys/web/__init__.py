"""The control-room page, the JSON API, /healthz and /metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from warnsys.web.access import Access

if TYPE_CHECKING:
    from warnsys.service.daemon import Daemon
    from warnsys.site.site import Site


def check_web(site: "Site") -> None:
    """Raise InputError for a missing token or an unprotected address. It opens no socket."""
    if site.settings.service.http_address:
        Access(site.settings, site.file)


@contextmanager
def web_server(daemon: "Daemon") -> Iterator[None]:
    """Serve at `service.http` within a `with` block, unless that is off."""
    site = daemon.runtime.site
    if (address := site.settings.service.http_address) is None:
        yield
        return
    from warnsys.web.server import listen, open_app, serving

    access = Access(site.settings, site.file)
    with listen(address, site.file) as listener, open_app(daemon, access) as app:  # noqa: SIM117
        with serving(app, listener):
            yield
