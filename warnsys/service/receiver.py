"""Stores what the brokers send, in batches, and acknowledges each message only after that."""

import threading
import time
from collections import deque

from paho.mqtt.client import MQTTMessage

from warnsys.rain.payloads import MAX_PAYLOAD_BYTES
from warnsys.service.intake import Message
from warnsys.service.mqtt import Acknowledge
from warnsys.service.station import Station

MOST_IN_BATCH = 1000
# The broker limits how many QoS 1 messages wait here. Beyond this, those of QoS 0 are dropped.
MOST_WAITING_BYTES = 64 << 20
_OVERHEAD_BYTES = 500
RETRY_S = 1.0
BACKLOG_LULL_S = 0.5
LONGEST_BACKLOG_WAIT_S = 15.0


class Receiver:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._waiting: deque[tuple[Message, Acknowledge]] = deque()
        self._arrived = threading.Event()
        self._taken_bytes = self._done_bytes = 0
        self._backlog_at_s = 0.0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def take(self, broker: str | None, raw: MQTTMessage, acknowledge: Acknowledge) -> None:
        """Called on the network's thread."""
        if raw.qos == 0 and self._taken_bytes - self._done_bytes > MOST_WAITING_BYTES:
            self._station.intake.counts["over_rate"] += 1
            return
        try:
            topic = raw.topic
        except UnicodeDecodeError:
            topic = ""
        # One byte over the limit is enough for it to be refused.
        payload, now_s = bytes(raw.payload[: MAX_PAYLOAD_BYTES + 1]), self._station.clock.now_s()
        message = Message(topic, payload, now_s, broker, bool(raw.retain), bool(raw.dup))
        self._taken_bytes += len(payload) + _OVERHEAD_BYTES
        self._waiting.append((message, acknowledge))
        self._arrived.set()

    def expect_backlog(self) -> None:
        self._backlog_at_s = time.monotonic()

    def wait_for_lull(self, stopping: threading.Event) -> None:
        """Halfway through a backlog, the rest would look like an outage."""
        deadline_s = time.monotonic() + LONGEST_BACKLOG_WAIT_S
        while (left_s := self._backlog_at_s + BACKLOG_LULL_S - time.monotonic()) > 0:
            if time.monotonic() > deadline_s or stopping.wait(left_s):
                return

    def run(self, stopping: threading.Event) -> None:
        """When told to stop, it stores what it has."""
        while True:
            self._arrived.clear()
            if not self._waiting:
                if stopping.is_set():
                    return
                self._arrived.wait(0.2)
            elif not self._store_batch() and stopping.wait(RETRY_S):
                return

    def _store_batch(self) -> bool:
        station = self._station
        batch = [self._waiting[i] for i in range(min(len(self._waiting), MOST_IN_BATCH))]
        changed_s = station.accept([message for message, _ in batch])
        if changed_s is None:
            return False
        if station.clock.now_s() - changed_s > max(3 * station.engine.step_s, 60):
            self.expect_backlog()
        for message, acknowledge in batch:
            acknowledge()
            self._waiting.popleft()
            self._done_bytes += len(message.payload) + _OVERHEAD_BYTES
        return True
