"""The control-room page, the residents' page, the JSON API, /healthz and /metrics."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from warnsys.errors import InputError
from warnsys.web.access import Access

if TYPE_CHECKING:
    from warnsys.service.daemon import Daemon
    from warnsys.site.site import Site


def check_web(site: "Site") -> None:
    """Raise InputError for a missing token, an unprotected address or an unusable folder.

    So it does for a base map that cannot be placed. It opens no socket.
    """
    service = site.settings.service
    if service.http_address:
        from warnsys.web.base_map import base_map

        Access(site.settings, site.file)
        base_map(site)
    elif service.public_page and not service.public_dir:
        cause = 'with http = "off", nothing would serve `public_page`'
        raise InputError(site.file, cause, "Give `http` an address, or `public_dir`", "[service]")
    if service.public_dir:
        from warnsys.web.public.files import check_folder

        check_folder(service.public_dir, site.file)


@contextmanager
def web_server(daemon: "Daemon") -> Iterator[None]:
    """Serve at `service.http` and write `service.public_dir`, where set, within a `with` block."""
    site = daemon.runtime.site
    service = site.settings.service
    with ExitStack() as stack:
        if address := service.http_address:
            from warnsys.web.server import listen, open_app, serving

            access = Access(site.settings, site.file)
            listener = stack.enter_context(listen(address, site.file))
            stack.enter_context(serving(stack.enter_context(open_app(daemon, access)), listener))
        # A drill must not replace what residents are really told.
        if service.public_dir and daemon.runtime.clock.status == "actual":
            from warnsys.web.public.files import writing_files

            stack.enter_context(writing_files(daemon, service.public_dir))
        yield
