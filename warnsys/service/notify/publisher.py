"""What goes out over MQTT: the retained zone and status topics, and the alerts."""

import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from warnsys.engine.composer import Alert
from warnsys.engine.outlook import look_out
from warnsys.service.clock import DrillClock
from warnsys.service.mqtt.connection import BrokerConnection
from warnsys.service.notify.delivery import to_payload
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.stepping.stepper import Snapshot

log = logging.getLogger(__name__)

# A zone's message waits so long for its outlook, and is else sent again when that is ready.
OUTLOOK_PATIENCE_S = 1.5
# A slow broker gets fewer rounds, or alerts would queue behind them without end.
MOST_UNCONFIRMED = 1000
ACK_TIMEOUT_S = 10.0


def topic_of(site_name: str, rest: str) -> str:
    """Return the full name of one of a site's topics, such as "alerts"."""
    return f"warnsys/{site_name}/{rest}"


class Publisher:
    """Keeps the retained zone and status topics up to date, and works out their outlook."""

    def __init__(
        self, status_builder: StatusBuilder, connections: Sequence[BrokerConnection]
    ) -> None:
        self._status_builder, self._connections = status_builder, connections
        self._name = status_builder.site.settings.name
        drill = isinstance(status_builder.clock, DrillClock)
        # A real daemon may take this name at any time, on any broker but the drill's own.
        self._retain = not (drill and status_builder.site.settings.brokers)
        offline = {"state": "offline"} | ({"status": "exercise"} if drill else {})
        self.will = topic_of(self._name, "status"), to_payload(offline), self._retain
        self._sent: dict[BrokerConnection, dict[str, str]] = {one: {} for one in connections}
        self._wake, self._new_snapshot = threading.Event(), threading.Event()
        self._outlook_for: Snapshot | None = None
        self._outlook_s = 0.0  # how long the last one took
        self._gone = self._note_zones()

    def wake(self) -> None:
        """Have it look for a new step at once."""
        self._new_snapshot.set()
        self._wake.set()

    def start_afresh(self, connection: BrokerConnection) -> None:
        """Publish all again after a reconnection.

        The broker may have lost what it retained, and has surely published the will.
        """
        self._sent[connection] = {}
        self._wake.set()

    def run(self, stopping: threading.Event) -> None:
        """Publish each payload that changes, until told to stop."""
        published: Snapshot | None = None
        while not stopping.is_set():
            self._wake.wait(0.5)
            self._wake.clear()
            if (snapshot := self._status_builder.stepper.snapshot) is None:
                continue
            if snapshot is not published and self._outlook_s < self._patience_s:
                deadline_s = time.monotonic() + self._patience_s
                while self._outlook_for is not snapshot and time.monotonic() < deadline_s:
                    stopping.wait(0.01)
            self._publish(snapshot, stopping)
            published = snapshot

    def run_outlooks(self, stopping: threading.Event) -> None:
        """Look ahead from each new step, on a thread of its own so that no warning is delayed."""
        status_builder = self._status_builder
        while not stopping.is_set():
            self._new_snapshot.wait(0.5)
            self._new_snapshot.clear()
            snapshot = status_builder.stepper.snapshot
            if snapshot is None or snapshot is self._outlook_for:
                continue
            started_s = time.monotonic()
            try:
                judged = any(zone["data"] != "none" for zone in snapshot.zones)
                present = status_builder.engine, snapshot.state, snapshot.forecast
                outlook = (
                    look_out(*present, stopping.is_set, snapshot.result.evidence.doubt)
                    if judged
                    else None
                )
            except Exception:
                log.exception("the outlook failed")
                outlook = None
            if stopping.is_set():
                return
            self._status_builder.outlook, self._outlook_for = outlook, snapshot
            self._outlook_s = time.monotonic() - started_s
            self._wake.set()
            if self._outlook_s > self._patience_s:
                stopping.wait(min(self._outlook_s, 5))  # leaves the processor to the steps

    def say_offline(self) -> None:
        """Publish the will, which a broker does not do after a clean disconnection."""
        topic, payload, retain = self.will
        for connection in self._connections:
            if connection.ready.is_set():
                connection.publish(topic, payload, retain=retain).wait(2)

    @property
    def _patience_s(self) -> float:
        status_builder = self._status_builder
        return min(
            OUTLOOK_PATIENCE_S, status_builder.engine.step_s / status_builder.clock.speed / 2
        )

    def _publish(self, snapshot: Snapshot, stopping: threading.Event) -> None:
        # An empty message takes away the retained one of a zone that the site no longer has.
        payloads = {f"zones/{zone}": "" for zone in self._gone}
        zones = self._status_builder.zones(snapshot) + self._status_builder.gone_zones(snapshot)
        payloads |= {f"zones/{one['zone']}": to_payload(one) for one in zones}
        payloads["status"] = to_payload(self._status_builder.status(snapshot))
        # A broker that takes only so many a second must not keep the others waiting.
        for connection in sorted(self._connections, key=lambda one: one.gap_s):
            if connection.unconfirmed > MOST_UNCONFIRMED:
                continue
            sent = self._sent[connection]
            for rest, payload in payloads.items():
                if connection.gap_s and stopping.is_set():
                    return
                if connection.ready.is_set() and sent.get(rest) != payload:
                    connection.publish(topic_of(self._name, rest), payload, retain=self._retain)
                    sent[rest] = payload

    def _note_zones(self) -> list[str]:
        """Record the zones that have had a topic, and return those that are gone."""
        database = self._status_builder.ingest.database
        zones = self._status_builder.site.zone_numbers
        gone = [zone for zone in database.meta.zone_topics if zone not in zones]
        with suppress(sqlite3.OperationalError):  # a full disk must not keep it from saying so
            database.meta.zone_topics = [*zones, *gone[:10_000]]
        return gone


class MqttChannel:
    """The alerts topic of one broker."""

    escalation_only = False

    def __init__(self, connection: BrokerConnection, topic: str) -> None:
        self.id = f"mqtt:{connection.broker.name}"
        self._connection, self._topic = connection, topic
        self._unconfirmed: tuple[str, threading.Event] | None = None

    def send(self, alert: Alert) -> None:
        """Publish an alert and wait for the broker to confirm it, or raise."""
        payload = to_payload(alert)
        # One that paho still holds is waited for again, not queued a second time.
        if self._unconfirmed is None or self._unconfirmed[0] != payload:
            self._connection.tried.wait(ACK_TIMEOUT_S)
            if not self._connection.ready.is_set():
                raise ConnectionError(self._connection.problem)
            self._unconfirmed = payload, self._connection.publish(self._topic, payload)
        if not self._unconfirmed[1].wait(ACK_TIMEOUT_S):
            raise TimeoutError("the broker has not confirmed the alert")
        self._unconfirmed = None
