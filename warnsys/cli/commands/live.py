"""`warnsys run` and `listen`: the commands that read live gauges."""

import queue
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.cli import options
from warnsys.cli.options import SiteArgument, duration_s, time_s
from warnsys.cli.output import say
from warnsys.errors import InputError

if TYPE_CHECKING:
    from warnsys.service.daemon import Daemon
    from warnsys.site.site import Site

CONNECT_WITHIN_S = 10


def _drill(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Drills", **more)


@options.with_rain_flags
def run(
    site_file: SiteArgument,
    warm_up: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Recorded rain to begin a first start from.")
    ] = None,
    drill_rain: Annotated[
        Path | None, _drill("FILE", "Play this rain through simulated gauges, and then stop.")
    ] = None,
    drill_start: Annotated[
        str | None, _drill("TIME", "Start a simulated clock here, for readings that you publish.")
    ] = None,
    drill_speed: Annotated[
        float | None, _drill("FACTOR", "How many times faster the drill runs.", min=0.001, max=1e6)
    ] = None,
    *,
    rain_flags: options.RainFlags,
) -> None:
    """The daemon: live gauges in, alerts out. In a drill, every alert says `exercise`."""
    from warnsys.service.clock import Clock, DrillClock
    from warnsys.service.drill import StormPlayer, running_clock, with_simulated_gauges
    from warnsys.service.lifecycle import Extension, Service
    from warnsys.service.logs import start_logging
    from warnsys.site.feed import read_feed
    from warnsys.site.loading import daemon_site, load_site
    from warnsys.web import check_web, web_server

    if drill_rain and drill_start:
        raise InputError(None, "a drill with rain starts where that does", "Drop --drill-start")
    if drill_speed and not (drill_rain or drill_start):
        raise InputError(None, "only a drill has a speed", "Add --drill-rain or --drill-start")
    how = rain_flags.parse()
    start_logging()
    site = daemon_site(load_site(site_file))
    recorded = read_feed(site, warm_up, how) if warm_up else None
    clock = Clock()
    extensions: list[Extension] = [web_server, _say_address]
    if drill_rain:
        feed = read_feed(site, drill_rain, how)
        site, clock = with_simulated_gauges(site), DrillClock(feed.start_s, drill_speed or 1)
        extensions.append(StormPlayer(feed, clock, lambda: service.stop()))
    elif drill_start:
        start_s = time_s(drill_start, site.settings.zone_info, "--drill-start")
        clock = DrillClock(start_s, drill_speed or 1)
        extensions.append(running_clock)
    service = Service(
        site, clock, extensions, recorded, check_extensions=check_web, try_port=_try_port
    )
    service.handle_signals()
    service.run()


def listen(
    site_file: SiteArgument,
    count: Annotated[int | None, typer.Option(help="End after so many messages.", min=1)] = None,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="End after so long.")
    ] = None,
) -> None:
    """Show each live message and how it is read. Stores and publishes nothing."""
    from warnsys.service.ingest.listening import listening
    from warnsys.site.schema.settings import read_settings

    for_s = duration_s(duration, "--for") if duration else float("inf")
    settings, heard = read_settings(site_file), queue.SimpleQueue[list[str]]()
    if not any(device.topic for device in settings.devices):
        raise InputError(site_file, "no gauge has a topic", "Add one under [[gauges]]")
    with listening(settings, heard.put) as links, suppress(KeyboardInterrupt):
        for link in links:
            link.ready.wait(CONNECT_WITHIN_S)
            say(f"{link.broker.url}: {link.problem or 'listening'}", err=True)
            if link.broker.client_id == link.client_id and link.ready.is_set():
                say("  in the daemon's session, so the broker may soon stop sending", err=True)
            elif link.broker.client_id and link.problem:
                say("  if it takes only the `client_id`, no daemon may be running", err=True)
        if not any(link.ready.is_set() for link in links):
            raise InputError(site_file, "no broker can be reached", "Check [[brokers]]")
        until_s, shown = time.monotonic() + for_s, 0
        while shown != count and time.monotonic() < until_s:
            with suppress(queue.Empty):
                say("\n".join(heard.get(timeout=0.2)))
                shown += 1


def _say_address(daemon: "Daemon") -> AbstractContextManager[None]:
    host, port = daemon.runtime.site.settings.service.http_address or ("", 0)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    # The output may be a full disk or a closed pipe, which must not stop the warnings.
    with suppress(OSError):
        if port:  # with 0 the system picks one, and the log has it
            say(f"Page: http://{f'[{host}]' if ':' in host else host}:{port}/")
    return nullcontext()


def _try_port(site: "Site") -> None:
    from warnsys.web.server import listen

    if address := site.settings.service.http_address:
        listen(address, site.file).close()
