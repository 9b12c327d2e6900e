"""Delivery and retries of alerts: at least once, the worst first, each channel on its own."""

import json
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol, runtime_checkable

from warnsys.engine.composer import Alert
from warnsys.service.notify.audience import Audience
from warnsys.service.notify.backlog import Backlog, Entry
from warnsys.service.store.outbox import Outbox
from warnsys.times import HOUR_S

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 60.0
# A receiver may ask for any wait, but the next alert may be a stop.
LONGEST_ASKED_WAIT_S = 30.0
DEAD_AFTER_S = 120.0
# A mailbox can be full for weeks, and a restart sends what it is owed to all readers again.
GIVE_UP_READER_AFTER_S = HOUR_S


def to_payload(document: Any) -> str:
    """Write JSON for the wire. A NaN raises ValueError, since receivers could not parse it."""
    return json.dumps(document, ensure_ascii=False, allow_nan=False)


class NotTaken(ConnectionError):
    """The other side has answered, and may have asked to be left alone for a time."""

    def __init__(self, problem: str, wait_s: float) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


class PartlyDelivered(Exception):
    """Some readers lack the alert, which must not hold up the next one for the others.

    Those in `put_off` may take it later. `refused` says whether any never will, and `wait_s` how
    long the other side has asked to be left alone.
    """

    def __init__(
        self, problem: str, put_off: Collection[str] = (), refused: bool = True, wait_s: float = 0
    ) -> None:
        super().__init__(problem)
        self.put_off, self.refused, self.wait_s = put_off, refused, wait_s


class Channel(Protocol):
    """A way to reach people, such as a webhook. Retries are left to its `DeliveryWorker`."""

    @property
    def id(self) -> str:
        """Its kind and name, under which the outbox keeps its place."""

    @property
    def escalation_only(self) -> bool:
        """Whether it hears only of what nobody has answered in time, and of heartbeats."""

    def send(self, alert: Alert) -> None:
        """Return once the other side has taken it, or raise, within a bounded time."""


@runtime_checkable
class Mailing(Protocol):
    """A channel whose readers can be served one by one."""

    @property
    def readers(self) -> Sequence[str]:
        """The addresses that each alert goes to."""

    def send_to(self, alert: Alert, readers: Sequence[str]) -> None:
        """Send to these readers only. Raise PartlyDelivered also if all of them are refused."""


@runtime_checkable
class ForPeople(Mailing, Protocol):
    """A channel that people read, who may want only some alerts, and several in one message."""

    @property
    def audience(self) -> Audience:
        """What they hear."""

    def send(self, alert: Alert, more: Sequence[Alert] = ()) -> None:
        """Send every reader one message of an alert and `more`, which are no worse."""

    def send_to(self, alert: Alert, readers: Sequence[str], more: Sequence[Alert] = ()) -> None:
        """Send that message to these readers only."""


class DeliveryWorker:
    """Sends one channel its alerts, and retries with a wait that doubles up to a minute.

    `unstored` gives the alerts that the store could not take.
    """

    def __init__(
        self,
        channel: Channel,
        outbox: Outbox,
        unstored: Callable[[], Sequence[Alert]],
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.channel = channel
        self.delivered = self.failed = 0
        self.problem: str | None = None
        self.shortfall: str | None = None  # who did not get the last alert that others did
        self._unstored, self._monotonic_s = unstored, monotonic_s
        said_dead = channel.id in outbox.said_dead()
        self._backlog = Backlog(channel.id, outbox, overdue=said_dead)
        # Only a delivery ends this, and no restart does.
        self._failing_since_s = -math.inf if said_dead else math.inf
        self._unreadable_since_s = math.inf  # the store is at fault, and not the channel
        self._retry_s = 0.0
        self._dismissed = False
        self._lock = threading.Lock()
        self._wake, self._hurry = threading.Event(), threading.Event()

    @property
    def position(self) -> int:
        """The place in the outbox up to which it is done with every alert."""
        return self._backlog.position

    @property
    def backlog_age_s(self) -> float:
        """For how long the oldest alert has waited, reminders aside."""
        return max(self._monotonic_s() - self._backlog.waiting_since_s, 0)

    @property
    def dead(self) -> bool:
        """Whether its readers cannot count on it: it fails, misses some of them, or is behind."""
        failing_s = self._monotonic_s() - min(self._failing_since_s, self._unreadable_since_s)
        return bool(self.shortfall) or max(failing_s, self.backlog_age_s) > DEAD_AFTER_S

    def wake(self) -> None:
        """Have it look for new alerts, unless it is waiting to retry."""
        self._wake.set()

    def hurry(self) -> None:
        """Have it send at once, even if it is waiting to retry."""
        self._hurry.set()
        self._wake.set()

    def run(self, stopping: threading.Event) -> None:
        """Deliver and retry until told to stop, and then make one last round."""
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
        """Send all that is due. Return the seconds to wait before a retry; 0 if all went."""
        with self._lock:
            try:
                while not self._dismissed and self._deliver_next():
                    pass
            except Exception as error:
                return self._schedule_retry(error)
            if self._failing_since_s == math.inf and not self._backlog.has_put_off:
                self.problem = None
            self._retry_s = 0.0
            return 0.0

    def _deliver_next(self) -> bool:
        channel = self.channel
        # Read first: once the store has taken these, they are in the outbox that is read next.
        unstored = self._unstored()
        audience = channel.audience if isinstance(channel, ForPeople) else None
        due = self._backlog.next_due(
            unstored,
            self._monotonic_s(),
            escalation_only=channel.escalation_only,
            audience=audience,
        )
        self._unreadable_since_s = math.inf
        if due is None:
            return False
        entry, alert = due
        gathers = audience and audience.gathers
        entries, alerts = self._backlog.gather(entry, alert) if gathers else ([entry], [alert])
        owed, asked_s = self._send(channel, entry, alerts)
        done, now_s = [], self._monotonic_s()
        for one in entries:
            one.owed, one.owed_since_s = frozenset(owed), min(one.owed_since_s, now_s)
            if owed and now_s - one.owed_since_s < GIVE_UP_READER_AFTER_S:
                wait_s = min(max(now_s - one.owed_since_s, FIRST_RETRY_S), LONGEST_RETRY_S)
                one.retry_at_s = now_s + max(wait_s, asked_s)
                self._backlog.put_off(one)
            else:
                done.append(one)
        if done:
            if owed:
                self._fall_short(f"the server keeps putting off {', '.join(sorted(owed))}")
            self.delivered += len(done)
            self._backlog.finish(*done)
        return True

    def _send(
        self, channel: Channel, entry: Entry, alerts: Sequence[Alert]
    ) -> tuple[set[str], float]:
        """Returns the readers who are still owed the message, and the wait that was asked for."""
        asked_s = 0.0
        owed, (alert, *more) = self._backlog.readers_behind(entry), alerts
        try:
            if (entry.owed or owed) and isinstance(channel, Mailing):
                lacking = [one for one in channel.readers if not entry.owed or one in entry.owed]
                owed &= set(lacking)
                if not (readers := [one for one in lacking if one not in owed]):
                    return owed, asked_s
                if more and isinstance(channel, ForPeople):
                    channel.send_to(alert, readers, more)
                else:
                    channel.send_to(alert, readers)
            else:
                if more and isinstance(channel, ForPeople):
                    channel.send(alert, more)
                else:
                    channel.send(alert)
                self.shortfall = None
            if not owed:
                self.problem = None
        except PartlyDelivered as error:
            self.failed += 1
            owed |= set(error.put_off)
            asked_s = min(error.wait_s, LONGEST_ASKED_WAIT_S)
            self.problem = str(error) if error.put_off else None
            if error.refused:
                self._fall_short(str(error))
            else:
                log.warning("alert put off", extra={"channel": channel.id, "problem": str(error)})
        self._failing_since_s, self._retry_s = math.inf, 0.0
        return owed, asked_s

    def _fall_short(self, problem: str) -> None:
        self.shortfall = problem
        facts = {"channel": self.channel.id, "problem": problem}
        log.error("alert not delivered to everyone", extra=facts)

    def _schedule_retry(self, error: Exception) -> float:
        now_s = self._monotonic_s()
        if isinstance(error, sqlite3.Error):
            self._unreadable_since_s = min(self._unreadable_since_s, now_s)
        else:
            self._failing_since_s = min(self._failing_since_s, now_s)
        self.failed += 1
        self.problem = str(error) or type(error).__name__
        self._retry_s = min(max(2 * self._retry_s, FIRST_RETRY_S), LONGEST_RETRY_S)
        asked_s = min(error.wait_s, LONGEST_ASKED_WAIT_S) if isinstance(error, NotTaken) else 0
        wait_s = max(self._retry_s, asked_s)
        facts = {"channel": self.channel.id, "problem": self.problem, "retry_s": wait_s}
        log.warning("alert not delivered", extra=facts)
        return wait_s


def keep_workers(
    before: Sequence[DeliveryWorker], after: Sequence[DeliveryWorker]
) -> list[DeliveryWorker]:
    """Return the workers for a reloaded site: a channel that it had before keeps its worker.

    That one knows how the channel has fared. It may also be still at work on a slow backlog, where
    a second one could make an older alert arrive last.
    """
    known = {worker.channel.id: worker for worker in before}
    workers = [known.pop(new.channel.id, new) for new in after]
    for worker, new in zip(workers, after, strict=True):
        worker.channel, worker._unstored = new.channel, new._unstored
    for gone in known.values():
        gone._dismissed = True
    return workers
