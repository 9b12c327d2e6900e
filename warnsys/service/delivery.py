"""Takes alerts from the outbox to each channel: at least once, in order, and each on its own."""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from warnsys.engine.messages import Alert
from warnsys.service.store.outbox import Outbox

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 60.0
DEAD_AFTER_S = 120.0


def to_payload(document: Any) -> str:
    return json.dumps(document, ensure_ascii=False, allow_nan=False)


class PartlyDelivered(Exception):
    """Some of a channel's readers have the alert. Trying again would hold up their next one."""


class Channel(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def escalation_only(self) -> bool: ...

    def send(self, alert: Alert) -> None:
        """Return once the other side has taken it, or raise, within a bounded time."""


class Courier:
    """Serves one channel. `unstored` gives the alerts that the store could not take."""

    def __init__(
        self,
        channel: Channel,
        outbox: Outbox,
        unstored: Callable[[], Sequence[Alert]],
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.channel = channel
        self.position = outbox.cursors()[channel.id]
        self.delivered = self.failed = 0
        self.problem: str | None = None
        self.shortfall: str | None = None  # who did not get the last alert that others did
        self._outbox, self._unstored, self._monotonic_s = outbox, unstored, monotonic_s
        self._sent_unstored: set[str] = set()
        self._failing_since_s = self._retry_s = 0.0
        self._wake, self._hurry = threading.Event(), threading.Event()

    @property
    def dead(self) -> bool:
        failing_s = self._monotonic_s() - self._failing_since_s
        return bool(self.shortfall or (self.problem and failing_s > DEAD_AFTER_S))

    def wake(self) -> None:
        self._wake.set()

    def hurry(self) -> None:
        """Like `wake`, but it also ends a back-off."""
        self._hurry.set()
        self._wake.set()

    def run(self, stopping: threading.Event) -> None:
        """When told to stop, it makes one last round."""
        while True:
            self._wake.clear()
            self._hurry.clear()
            last_round, wait_s = stopping.is_set(), self.deliver()
            if last_round:
                return
            if wait_s:
                self._hurry.wait(wait_s)
            else:
                self._wake.wait(1)

    def deliver(self) -> float:
        """Send all that waits. Returns how long to wait before trying again; 0 if all went."""
        try:
            while self._deliver_next():
                pass
        except Exception as error:
            if self.problem is None:
                self._failing_since_s = self._monotonic_s()
            self.failed += 1
            self.problem = str(error) or type(error).__name__
            self._retry_s = min(max(2 * self._retry_s, FIRST_RETRY_S), LONGEST_RETRY_S)
            facts = {"channel": self.channel.id, "problem": self.problem, "retry_s": self._retry_s}
            log.warning("alert not delivered", extra=facts)
            return self._retry_s
        self.problem, self._retry_s = None, 0.0
        return 0.0

    def _deliver_next(self) -> bool:
        # Read first: once the store has taken these, they are in the outbox that is read next.
        unstored = [alert for alert in self._unstored() if alert["id"] not in self._sent_unstored]
        try:
            entry = self._outbox.next_after(self.position)
        except sqlite3.Error:
            if not unstored:
                raise
            entry = None
        if entry:
            position, alert, for_escalation = entry
            sent = alert["id"] in self._sent_unstored and "repeat" not in alert
            if not sent and (for_escalation or not self.channel.escalation_only):
                self._send(alert)
            self.position = position
            # On a full disk the place is kept in memory, and a restart sends some alerts again.
            with suppress(sqlite3.Error):
                self._outbox.advance(self.channel.id, position)
        elif unstored:
            # It cannot be repeated or escalated later, so every channel gets it now.
            self._send(unstored[0])
            self._sent_unstored.add(unstored[0]["id"])
        return bool(entry or unstored)

    def _send(self, alert: Alert) -> None:
        try:
            self.channel.send(alert)
            self.shortfall = None
        except PartlyDelivered as error:
            self.failed += 1
            self.shortfall = str(error)
            facts = {"channel": self.channel.id, "problem": self.shortfall}
            log.error("alert not delivered to everyone", extra=facts)
        self.delivered += 1
        self.problem, self._retry_s = None, 0.0
