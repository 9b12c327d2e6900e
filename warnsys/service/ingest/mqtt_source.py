"""Readings from MQTT brokers, and the times at which they could not have been heard.

`MqttSource` joins the two halves: `Receiver` stores what comes, and `OutageWatch` tells when
silence cannot be taken for dry weather.
"""

import logging
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from paho.mqtt.client import MQTTMessage

from warnsys.engine.state import State, StepResult
from warnsys.rain.gauges.payloads import MAX_PAYLOAD_BYTES
from warnsys.service.ingest.health import Interrupted
from warnsys.service.ingest.intake import Message
from warnsys.service.ingest.sources import Ingest, Job
from warnsys.service.mqtt.connection import Acknowledge, BrokerConnection
from warnsys.service.store.outages import BRIEF_OUTAGE_S

log = logging.getLogger(__name__)

MOST_IN_BATCH = 1000
# The broker limits how many QoS 1 messages wait here. Beyond this, those of QoS 0 are dropped.
MOST_WAITING_BYTES = 64 << 20
_OVERHEAD_BYTES = 500
RETRY_S = 1.0
BACKLOG_LULL_S = 0.5
LONGEST_BACKLOG_WAIT_S = 15.0
LOOK_EVERY_S = 0.25
SAVE_EVERY_S = 15.0
ASK_AGAIN_S = 30.0
# So many evictions show a rival, until a connection has lasted for this long.
EVICTIONS_OF_A_RIVAL = 2
CALM_S = 60.0


class MqttSource:
    """The `Source` of gauges and forecasts that publish to brokers.

    The connections are the caller's to start and stop, since it also publishes on them.
    `on_ready` is called whenever one has connected and subscribed.
    """

    def __init__(
        self,
        ingest: Ingest,
        connections: Sequence[BrokerConnection],
        on_ready: Callable[[BrokerConnection], None],
    ) -> None:
        self.receiver, self.outage_watch = Receiver(ingest), OutageWatch(ingest, connections)
        self.wait_for_lull, self.during_tick = (
            self.receiver.wait_for_lull,
            self.outage_watch.during_tick,
        )
        self.check_step, self._connections = self.outage_watch.check_step, connections

        def ready(connection: BrokerConnection) -> None:
            self.receiver.expect_backlog()
            on_ready(connection)

        for connection in connections:
            topics, take = ingest.intake.routes.topics(connection.broker.id), self.receiver.take
            connection.listen(
                topics, partial(take, connection.broker.id), partial(ready, connection)
            )

    def jobs(self) -> list[Job]:
        """Return the storing of messages, and the looking for pauses."""
        return [self.receiver.run, self.outage_watch.run]

    def problems(self) -> list[str]:
        """Return the brokers that are out of reach, refuse something, or serve a rival."""
        problems = [f"{one.broker.name}: {one.problem}" for one in self._connections if one.problem]
        return [f"broker {problem}" for problem in problems + self.outage_watch.rivalries()]


class Receiver:
    """Stores what the brokers send, in batches, and acknowledges each message only after that."""

    def __init__(self, ingest: Ingest) -> None:
        self._ingest = ingest
        self._waiting: deque[tuple[Message, Acknowledge]] = deque()
        self._arrived = threading.Event()
        self._taken_bytes = self._done_bytes = 0
        self._backlog_at_s = 0.0

    @property
    def waiting(self) -> int:
        """The number of messages that have come and are not yet stored."""
        return len(self._waiting)

    def take(self, broker: str | None, raw: MQTTMessage, acknowledge: Acknowledge) -> None:
        """Queue a message to be stored. It is called on the network's thread."""
        try:
            topic = raw.topic
        except UnicodeDecodeError:
            topic = ""
        # One byte over the limit is enough for it to be refused.
        payload, now_s = bytes(raw.payload[: MAX_PAYLOAD_BYTES + 1]), self._ingest.clock.now_s()
        packet_id = getattr(raw, "mid", 0) or None  # QoS 0 has none
        message = Message(topic, payload, now_s, broker, bool(raw.retain), bool(raw.dup), packet_id)
        if raw.qos == 0 and self._taken_bytes - self._done_bytes > MOST_WAITING_BYTES:
            self._ingest.intake.drop(message, "over_rate")
            return
        self._taken_bytes += len(payload) + _OVERHEAD_BYTES
        self._waiting.append((message, acknowledge))
        self._arrived.set()

    def expect_backlog(self) -> None:
        """Note that old messages may be pouring in, so that ticks wait for a lull."""
        self._backlog_at_s = time.monotonic()

    def wait_for_lull(self, stopping: threading.Event) -> None:
        """Wait, briefly, until a backlog is through.

        Halfway, the rest would look like an outage.
        """
        deadline_s = time.monotonic() + LONGEST_BACKLOG_WAIT_S
        while (left_s := self._backlog_at_s + BACKLOG_LULL_S - time.monotonic()) > 0:
            if time.monotonic() > deadline_s or stopping.wait(left_s):
                return

    def run(self, stopping: threading.Event) -> None:
        """Store batches until told to stop, and then what it has, however much more is coming."""
        while not stopping.is_set():
            self._arrived.clear()
            if not self._waiting:
                self._arrived.wait(0.2)
            elif not self._store_batch():
                stopping.wait(RETRY_S)
        last_bytes = self._taken_bytes
        while self._waiting and self._done_bytes < last_bytes and self._store_batch():
            pass

    def _store_batch(self) -> bool:
        batch = [self._waiting[i][0] for i in range(min(len(self._waiting), MOST_IN_BATCH))]
        if self._store(batch):
            self._acknowledge(len(batch))
            return True
        failure = self._ingest.health.failures["readings"]
        return failure.fault != "storage" and self._store_singly(batch)

    def _store_singly(self, batch: list[Message]) -> bool:
        """Give up a message that cannot be stored, once a later one shows that others can."""
        failed: list[Message] = []
        left = len(batch)
        for message in batch:
            if self._store([message]):
                if failed:
                    self._give_up(failed)
                self._acknowledge(len(failed) + 1)
                failed, left = [], left - len(failed) - 1
            elif self._ingest.health.failures["readings"].fault == "storage":
                break
            else:
                failed.append(message)
        return left == 0

    def _give_up(self, messages: list[Message]) -> None:
        log.error("messages that cannot be stored were dropped", extra={"count": len(messages)})
        for message in messages:
            self._ingest.intake.drop(message, "malformed")
        self._store([])

    def _store(self, messages: list[Message]) -> bool:
        ingest = self._ingest
        changed_s = ingest.accept(messages)
        if changed_s is None:
            return False
        if ingest.clock.now_s() - changed_s > max(3 * ingest.site.settings.step, 60):
            self.expect_backlog()
        return True

    def _acknowledge(self, count: int) -> None:
        for _ in range(count):
            message, acknowledge = self._waiting.popleft()
            acknowledge()
            self._done_bytes += len(message.payload) + _OVERHEAD_BYTES


@dataclass
class _Disconnects:
    """The drops of a connection since it was last calm."""

    drops: int = 0
    evictions: int = 0  # the connection's count when the disconnects began
    since_s: float = math.inf
    last_s: float = -math.inf
    has_rival: bool = False


class OutageWatch:
    """Tracks when the tipping gauges could not be heard.

    A gauge is heard while the daemon runs and has its subscription to itself. A thread of its own
    keeps looking, so a gap between two looks is a pause of the whole process or a leap of the
    clock, and never a long step.
    """

    def __init__(self, ingest: Ingest, connections: Sequence[BrokerConnection]) -> None:
        self._ingest, self._lock = ingest, threading.RLock()
        now_s, stored = ingest.clock.now_s(), ingest.database.meta.hearing
        by_id = {connection.broker.id: connection for connection in connections}
        self._tipping = {
            number: (gauge, by_id[gauge.broker] if gauge.broker else connections[0])
            for number, gauge in enumerate(ingest.site.settings.gauges)
            if gauge.on_tip
        }
        self._heard_s = np.full(ingest.health.cut_off_s.size, now_s)
        for number, (gauge, _) in self._tipping.items():
            self._heard_s[number] = stored.get("heard_s", {}).get(gauge.id, now_s)
        # An outage stays here until a tick has taken it in, even if it is over by then.
        self._untold_s = np.full(ingest.health.cut_off_s.size, math.inf)
        self._disconnects = {connection: _Disconnects() for connection in connections}
        for connection in connections:
            if since_s := stored.get("rival_since_s", {}).get(_session(connection)):
                self._disconnects[connection] = _Disconnects(
                    since_s=since_s, last_s=now_s, has_rival=True
                )
        self._saved_s, self._saved = now_s, stored
        self._asked_s = self._reported_s = now_s

    def run(self, stopping: threading.Event) -> None:
        """Keep looking until told to stop."""
        while not stopping.wait(LOOK_EVERY_S):
            self._look()
        self.save()

    @contextmanager
    def during_tick(self) -> Iterator[None]:
        """Report what is not heard, for the tick within. The caller holds the step lock."""
        ingest = self._ingest
        self._report()
        told_s, reported_s = ingest.health.cut_off_s.copy(), self._reported_s
        yield
        if not ingest.health.failures and self._reported_s == reported_s:
            with self._lock:
                self._untold_s[self._untold_s == told_s] = math.inf
        rivals_changed = self._rival_since_s() != self._saved.get("rival_since_s", {})
        if rivals_changed or abs(reported_s - self._saved_s) >= SAVE_EVERY_S:
            self.save()

    def check_step(self, result: StepResult, state: State) -> None:
        """Give up a tick that was paused between reporting outages and looking at the clock."""
        ingest = self._ingest
        if result.time_s > self._reported_s + BRIEF_OUTAGE_S * ingest.clock.speed:
            told_s = ingest.health.cut_off_s.copy()
            self._report()
            if (ingest.health.cut_off_s < told_s).any():
                raise Interrupted

    def rivalries(self) -> list[str]:
        """Describe each broker at which another client seems to use our id."""
        return [
            f"{connection.broker.name}: it keeps dropping the connection, as when another daemon "
            f'has the client id "{connection.client_id}"'
            for connection, disconnects in self._disconnects.items()
            if disconnects.has_rival
        ]

    def save(self) -> None:
        """Leave word for the next daemon, to which the time between is a pause like any other."""
        with self._lock:
            heard_s = np.minimum(self._heard_s, self._untold_s)
            by_gauge = {gauge.id: heard_s[number] for number, (gauge, _) in self._tipping.items()}
            facts = {"heard_s": by_gauge, "rival_since_s": self._rival_since_s()}
        self._saved_s = self._reported_s
        if facts != self._saved:
            with suppress(sqlite3.Error):  # the next step reports a store that cannot be written
                self._ingest.database.meta.hearing = facts
                self._saved = facts

    def _rival_since_s(self) -> dict[str, float]:
        return {_session(one): u.since_s for one, u in self._disconnects.items() if u.has_rival}

    def _report(self) -> None:
        with self._lock:
            self._reported_s = self._look()
            self._ingest.health.report_unheard(self._untold_s)
            refusals = [
                f"{one.broker.name}: {why}" for one in self._disconnects if (why := one.refusal)
            ]
            self._ingest.health.report("broker", refusals + self.rivalries())

    def _look(self) -> float:
        """Update since when each gauge has not been heard, and return the present time."""
        with self._lock:
            clock, shared_since_s = self._ingest.clock, {}
            now_s = clock.now_s()
            for connection in self._disconnects:
                self._track_disconnects(connection, now_s)
            for number, (gauge, connection) in self._tipping.items():
                disconnects, refused = (
                    self._disconnects[connection],
                    connection.refuses(gauge.topic or ""),
                )
                heard_s = min(self._heard_s[number], now_s)
                if disconnects.has_rival:
                    heard_s = shared_since_s[gauge.id] = min(heard_s, disconnects.since_s)
                is_denied = refused or disconnects.has_rival
                if is_denied or now_s - heard_s > BRIEF_OUTAGE_S * clock.speed:
                    self._untold_s[number] = min(self._untold_s[number], heard_s)
                self._heard_s[number] = (
                    now_s if connection.ready.is_set() and not is_denied else heard_s
                )
            self._ingest.intake.report_shared(shared_since_s)
            if abs(now_s - self._asked_s) >= ASK_AGAIN_S * clock.speed:
                self._asked_s = now_s
                for connection in self._disconnects:
                    connection.ask_again()
            return now_s

    def _track_disconnects(self, connection: BrokerConnection, now_s: float) -> None:
        disconnects, drops, evictions = (
            self._disconnects[connection],
            connection.drops,
            connection.evictions,
        )
        if drops != disconnects.drops:
            disconnects.drops, disconnects.since_s, disconnects.last_s = (
                drops,
                min(disconnects.since_s, now_s),
                now_s,
            )
        elif not connection.ready.is_set() or now_s < disconnects.last_s:
            disconnects.last_s = now_s
        elif now_s - disconnects.last_s >= CALM_S * self._ingest.clock.speed:
            self._disconnects[connection] = _Disconnects(drops, evictions)
            return
        if evictions - disconnects.evictions >= EVICTIONS_OF_A_RIVAL and not disconnects.has_rival:
            disconnects.has_rival = True
            facts = {"broker": connection.broker.name, "client_id": connection.client_id}
            log.error("another client has this id", extra=facts)


def _session(connection: BrokerConnection) -> str:
    return f"{connection.client_id} at {connection.broker.name}"
