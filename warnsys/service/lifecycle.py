"""The life of the service: start, reload and stop."""

import logging
import os
import signal
import socket
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from queue import SimpleQueue

import shapely

from warnsys.engine.core import Engine, precompile
from warnsys.errors import InputError
from warnsys.service import commands
from warnsys.service.clock import Clock, DrillClock
from warnsys.service.daemon import Daemon
from warnsys.service.drill import check_apart
from warnsys.service.ingest.feeds import check_feeds
from warnsys.service.mqtt.connection import BrokerConnection, brokers_of
from warnsys.service.mqtt.embedded_broker import EmbeddedBroker
from warnsys.service.notify.channels import build_channels
from warnsys.service.notify.delivery import keep_workers
from warnsys.service.ping import Ping
from warnsys.service.runtime import Runtime
from warnsys.service.store.database import STORE_NAME, Database, storage_error
from warnsys.site.brokers import broker_warnings
from warnsys.site.feed import RainFeed
from warnsys.site.gauges import live_warnings
from warnsys.site.loading import daemon_site, load_site, prepare_site
from warnsys.site.site import Site

log = logging.getLogger(__name__)

SETTLE_S = 2.0
LEAST_COMMON_GROUND = 0.5

Stamps = dict[Path, tuple[int, int, int] | None]

# Something that lives as long as a daemon does, such as its web page. It is entered just before
# the daemon starts, so that it sees every step.
Extension = Callable[[Daemon], AbstractContextManager[object]]


class Service:
    """Runs one daemon after another on the same store, as the site is reloaded.

    `check_extensions` raises InputError for a site that they could not serve, before it is used.
    `try_port` does so if the port of its page cannot be had now.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        extensions: Sequence[Extension] = (),
        warm_up: RainFeed | None = None,
        *,
        check_extensions: Callable[[Site], None] = lambda site: None,
        try_port: Callable[[Site], None] = lambda site: None,
    ) -> None:
        self.site, self._check_extensions, self._try_port = site, check_extensions, try_port
        self.daemon: Daemon | None = None
        self._clock, self._extensions, self._warm_up = clock, extensions, warm_up
        self._stop_asked = self._reload_asked = False
        self._state_dir = site.settings.service.state_dir
        self._broker: EmbeddedBroker | None = None

    def stop(self) -> None:
        """Ask `run` to end, from any thread or a signal handler."""
        self._stop_asked = True

    def reload(self) -> None:
        """Ask for the site file to be read again, from any thread or a signal handler."""
        self._reload_asked = True

    def handle_signals(self) -> None:
        """Stop on SIGTERM and SIGINT, and reload on SIGHUP."""
        signal.signal(signal.SIGTERM, lambda *_: self.stop())
        signal.signal(signal.SIGINT, lambda *_: self.stop())
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: self.reload())

    def run(self) -> None:
        """Open the store and serve until `stop` is called. A reload that fails changes nothing."""
        settings = self.site.settings
        self._check(self.site)
        with ExitStack() as stack:
            database = Database.for_writing(self._state_dir, self._store_name())
            stack.enter_context(closing(database))
            self._try_port(self.site)
            commands.clear_requests(self._state_dir)
            if not settings.brokers:
                port = settings.service.embedded_broker_port
                self._broker = stack.enter_context(EmbeddedBroker(port))
            while not self._stop_asked:
                try:
                    self.site = self._serve(database)
                except InputError as error:
                    if self.daemon is None or self.daemon.runtime.site is self.site:
                        raise
                    log.error("not reloaded; going on as before", extra={"problem": str(error)})
                    self.site = self.daemon.runtime.site
        log.info("stopped")

    def _check(self, site: Site) -> None:
        check_secrets(site)
        self._check_extensions(site)

    def _check_successor(self, site: Site) -> None:
        """Find what would refuse a reload while the running daemon is still at work."""
        self._check(site)
        old, new = (one.settings.service.http_address for one in (self.site, site))
        if not (old and new and old[1] == new[1]):
            self._try_port(site)
        precompile(Engine(site))

    def _serve(self, database: Database) -> Site:
        """Run until stopped, or until there is a checked site to run next."""
        site, watch = self.site, FileWatch(self.site)
        warnings = [*site.warnings, *site.daemon_warnings, *live_warnings(site.settings.devices)]
        for warning in warnings + broker_warnings(site.settings, len(site.zones)):
            log.warning(warning)
        # A new site reshapes the store, which must be undone if it is refused after all. Any other
        # start takes no transaction, since it has to work on a full disk too.
        is_new = self.daemon is not None and self.daemon.runtime.site is not site
        with ExitStack() as stack:
            with _explaining_errors(database), database.transaction() if is_new else nullcontext():
                runtime = Runtime(site, database, self._clock, self._warm_up)
                precompile(runtime.engine)
                daemon, self._warm_up = Daemon(runtime), None
                for extension in self._extensions:
                    stack.enter_context(extension(daemon))
                stack.enter_context(Ping(site).following(daemon))
            if self.daemon:
                daemon.workers = keep_workers(self.daemon.workers, daemon.workers)
            self.daemon = stack.enter_context(daemon)
            log.info("started", extra={"site": site.settings.name, "store": str(database.path)})
            _notify_systemd("READY=1")
            successor = self._supervise(daemon, watch)
            daemon.comes_back = successor is not None and not self._stop_asked
        return successor or site

    def _supervise(self, daemon: Daemon, watch: "FileWatch") -> Site | None:
        """Answer commands and feed the watchdog. Return the next site, or None to stop."""
        busy_s = checked_s = 0.0
        loading: SimpleQueue[Site | None] | None = None
        while not self._stop_asked:
            time.sleep(0.1)
            commands.answer_commands(daemon, self._state_dir)
            if not daemon.threads_alive():
                raise RuntimeError("a thread of the daemon has ended")
            if daemon.runtime.health.busy_s - busy_s > 1:
                busy_s = daemon.runtime.health.busy_s
                _notify_systemd("WATCHDOG=1")
                if self._broker and not self._stop_asked:
                    self._broker.keep_running()
            if time.monotonic() - checked_s > 1:
                checked_s = time.monotonic()
                with suppress(sqlite3.Error):  # a store that fails is the steps' to announce
                    if daemon.runtime.check_lateness():
                        daemon.wake()
            if loading is None:
                loading = self._begin_reload(watch)
            elif not loading.empty():
                if new := loading.get():
                    log.info("reloading")
                    return new
                loading = None
        return None

    def _begin_reload(self, watch: "FileWatch") -> SimpleQueue[Site | None] | None:
        """Start to load the site on a thread, if a reload is due.

        A large DEM takes minutes, and commands and the watchdog cannot wait.
        """
        if asked := self._reload_asked:
            self._reload_asked = False
        if isinstance(self._clock, DrillClock) or not (asked or watch.has_changed()):
            return None
        outcome: SimpleQueue[Site | None] = SimpleQueue()
        load = partial(reloaded, self.site, self._check_successor, site_file_too=asked)
        threading.Thread(target=lambda: outcome.put(load()), daemon=True).start()
        return outcome

    def _store_name(self) -> str:
        """Return the store's file name. Each drill has a store of its own."""
        if not isinstance(self._clock, DrillClock):
            return STORE_NAME
        check_apart(self.site)
        return f"drill-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}.sqlite"


class FileWatch:
    """Watches the rasters and zone files. The site file is reread only when someone asks."""

    def __init__(self, site: Site, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        self._files = [file for file in site.files if file != site.file]
        self._every_s, self._monotonic_s = site.settings.service.check_files_every, monotonic_s
        self._known = self._seen = self._stamps()
        self._next_s = monotonic_s() + self._every_s

    def has_changed(self) -> bool:
        """Return true once for each change, when the files have been left alone for a moment."""
        if self._monotonic_s() < self._next_s:
            return False
        before, self._seen = self._seen, self._stamps()
        being_written = self._seen != before
        self._next_s = self._monotonic_s() + (SETTLE_S if being_written else self._every_s)
        if being_written or self._seen == self._known:
            return False
        self._known = self._seen
        return True

    def _stamps(self) -> Stamps:
        stamps: Stamps = dict.fromkeys(self._files)
        for file in self._files:
            if file.exists():
                facts = file.stat()
                stamps[file] = facts.st_mtime_ns, facts.st_size, facts.st_ino
        return stamps


def check_secrets(site: Site) -> None:
    """Raise InputError unless every password and certificate can be read. Opens no connection."""
    for broker in brokers_of(site.settings):
        BrokerConnection(broker, "check", persistent=False)
    build_channels(site)
    Ping(site)
    check_feeds(site.settings)


def reloaded(site: Site, check: Callable[[Site], None], *, site_file_too: bool) -> Site | None:
    """Load the site as its files now have it; None, with the reason logged, if it is unusable."""
    try:
        new = load_site(site.file) if site_file_too else prepare_site(site.settings, site.file)
        new = daemon_site(new)
        check(new)
        _check_reload(site, new, unattended=not site_file_too)
    except Exception as error:
        log.error("not reloaded; going on as before", extra={"problem": str(error)})
        return None
    return new


@contextmanager
def _explaining_errors(database: Database) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise storage_error(database.path, "used", error) from None


def _check_reload(old: Site, new: Site, *, unattended: bool) -> None:
    def fixed(site: Site) -> dict[str, object]:
        service = site.settings.service
        embedded = None if site.settings.brokers else service.embedded_broker_port
        return {
            "name": site.settings.name,
            "state_dir": service.state_dir,
            "embedded broker": embedded,
        }

    for what, value in fixed(new).items():
        if value != fixed(old)[what]:
            raise InputError(new.file, f"the {what} has changed", "Restart the daemon for that")
    if unattended:
        was, now = (shapely.box(*site.ground.grid.bounds_m) for site in (old, new))
        was_m2, now_m2 = (
            site.ground.model.computed.sum() * site.ground.grid.cell_area_m2 for site in (old, new)
        )
        if (
            min(was.intersection(now).area / was.area, now_m2 / max(was_m2, 1))
            < LEAST_COMMON_GROUND
        ):
            cause = "the new rasters cover less than half of the ground that the old ones did"
            raise InputError(new.file, cause, "Check them, and send SIGHUP if that is meant")


def _notify_systemd(state: str) -> None:
    """Tell systemd that the service is ready or alive, where it has asked for that."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)  # a full queue must not hold up the daemon
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
