"""The dead man's ping: a monitor elsewhere raises the alarm when these calls stop."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from warnsys.errors import InputError
from warnsys.network import tls_context
from warnsys.service.clock import DrillClock
from warnsys.service.daemon import Daemon
from warnsys.service.notify.channels import wire
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import check_url
from warnsys.site.site import Site

log = logging.getLogger(__name__)

# healthchecks.io may drop pings beyond five a minute.
LEAST_GAP_S = 15.0
LOOK_EVERY_S = 0.5


class Ping:
    """Calls a monitor's URL after each healthy step.

    Making one opens no connection, and raises InputError if the URL cannot be read or used.
    """

    def __init__(self, site: Site, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        service = site.settings.service
        url = read_secret(service, "ping_url")
        try:
            self._url = None if url is None else check_url(url.strip(), "https", "http")
        except ValueError:
            remedy = "Give one that begins with https:// or http://, and has no login or space"
            raise InputError(site.file, "the ping URL cannot be used", remedy) from None
        secure = urlsplit(self._url or "").scheme == "https"
        if service.ping_ca_file and not secure:
            raise InputError(site.file, "`ping_ca_file` needs TLS", "Give an https:// ping URL")
        self._tls = tls_context(service.ping_ca_file) if secure else None
        self._monotonic_s = monotonic_s
        self._told_step_s: float | None = None
        self._tried_s = -math.inf
        self._problem: str | None = None

    @contextmanager
    def following(self, daemon: Daemon) -> Iterator[None]:
        """Send the pings from a thread of their own, for which nothing ever waits."""
        done = threading.Event()

        def run() -> None:
            while not done.wait(LOOK_EVERY_S):
                try:
                    self.send_if_due(daemon)
                except Exception as error:
                    self._note(type(error).__name__)

        if self._url:
            threading.Thread(target=run, name="ping", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def send_if_due(self, daemon: Daemon) -> None:
        """Call the URL if the daemon is healthy, and the monitor has not heard of its last step."""
        snapshot, now_s = daemon.runtime.stepper.snapshot, self._monotonic_s()
        # A drill's pings would vouch for a real daemon that may be dead.
        if not self._url or snapshot is None or isinstance(daemon.runtime.clock, DrillClock):
            return
        if snapshot.state.time_s == self._told_step_s or now_s - self._tried_s < LEAST_GAP_S:
            return
        if daemon.health_problems():
            return
        self._tried_s = now_s
        try:
            wire.request(self._url, self._tls)
        except ConnectionError as error:
            self._note(str(error))
        else:
            self._told_step_s, self._problem = snapshot.state.time_s, None

    def _note(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("ping not delivered", extra={"problem": problem})
        self._problem = problem
