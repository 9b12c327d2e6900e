"""Stores what the brokers send, in batches, and acknowledges each message only after that."""

import logging
import threading
import time
from collections import deque

from paho.mqtt.client import MQTTMessage

from warnsys.rain.gauges.payloads import MAX_PAYLOAD_BYTES
from warnsys.service.intake import Message
from warnsys.service.mqtt import Acknowledge
from warnsys.service.station import Station

log = logging.getLogger(__name__)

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
        try:
            topic = raw.topic
        except UnicodeDecodeError:
            topic = ""
        # One byte over the limit is enough for it to be refused.
        payload, now_s = bytes(raw.payload[: MAX_PAYLOAD_BYTES + 1]), self._station.clock.now_s()
        packet_id = getattr(raw, "mid", 0) or None  # QoS 0 has none
        message = Message(topic, payload, now_s, broker, bool(raw.retain), bool(raw.dup), packet_id)
        if raw.qos == 0 and self._taken_bytes - self._done_bytes > MOST_WAITING_BYTES:
            self._station.intake.drop(message, "over_rate")
            return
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
        """When told to stop, it stores what it has by then, however much more keeps coming."""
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
        return self._station.failures["readings"][0] != "storage" and self._store_singly(batch)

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
            elif self._station.failures["readings"][0] == "storage":
                break
            else:
                failed.append(message)
        return left == 0

    def _give_up(self, messages: list[Message]) -> None:
        log.error("messages that cannot be stored were dropped", extra={"count": len(messages)})
        for message in messages:
            self._station.intake.drop(message, "malformed")
        self._store([])

    def _store(self, messages: list[Message]) -> bool:
        station = self._station
        changed_s = station.accept(messages)
        if changed_s is None:
            return False
        if station.clock.now_s() - changed_s > max(3 * station.engine.step_s, 60):
            self.expect_backlog()
        return True

    def _acknowledge(self, count: int) -> None:
        for _ in range(count):
            message, acknowledge = self._waiting.popleft()
            acknowledge()
            self._done_bytes += len(message.payload) + _OVERHEAD_BYTES
