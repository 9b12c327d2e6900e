"""`warnsys listen`."""

import queue
import time
from contextlib import suppress
from typing import Annotated

import typer

from warnsys.cli.common import SiteArgument, duration_s, say
from warnsys.errors import InputError

CONNECT_WITHIN_S = 10


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Live")(listen)


def listen(
    site_file: SiteArgument,
    count: Annotated[int | None, typer.Option(help="End after so many messages.", min=1)] = None,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="End after so long.")
    ] = None,
) -> None:
    """Show each live message and how it is read. Stores and publishes nothing."""
    from warnsys.service.listening import listening
    from warnsys.site.reading import read_settings

    for_s = duration_s(duration, "--for") if duration else float("inf")
    settings, heard = read_settings(site_file), queue.SimpleQueue[list[str]]()
    if not any(gauge.topic for gauge in settings.gauges):
        raise InputError(site_file, "no gauge has a topic", "Add one under [[gauges]]")
    with listening(settings, heard.put) as links, suppress(KeyboardInterrupt):
        for link in links:
            link.ready.wait(CONNECT_WITHIN_S)
            say(f"{link.broker.url}: {link.problem or 'listening'}", err=True)
        if not any(link.ready.is_set() for link in links):
            raise InputError(site_file, "no broker can be reached", "Check [[brokers]]")
        until_s, shown = time.monotonic() + for_s, 0
        while shown != count and time.monotonic() < until_s:
            with suppress(queue.Empty):
                say("\n".join(heard.get(timeout=0.2)))
                shown += 1
