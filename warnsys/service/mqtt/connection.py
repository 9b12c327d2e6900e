"""One connection to an MQTT broker."""

import logging
import math
import socket
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from warnsys.errors import InputError
from warnsys.network import describe, tls_context
from warnsys.service.mqtt.embedded_broker import embedded_broker_table
from warnsys.site.brokers import publishes_per_s, publishing_brokers
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import BrokerTable
from warnsys.site.schema.settings import Settings

log = logging.getLogger(__name__)

KEEPALIVE_S = 20
LONGEST_RECONNECT_S = 5
WITNESS_TIMEOUT_S = 1.0
MOST_IN_FLIGHT = 100
# AWS IoT hangs up on a request with more.
TOPICS_IN_REQUEST = 8
# Messages bunch on their way, so only this share of a broker's rate is used.
SHARE_OF_RATE = 0.8

Acknowledge = Callable[[], None]


class BrokerConnection:
    """An MQTT client that reconnects and resubscribes by itself. It opens nothing until `start`."""

    def __init__(self, broker: BrokerTable, client_id: str, *, persistent: bool) -> None:
        self.broker, self.client_id = broker, client_id
        self.ready = threading.Event()  # connected and subscribed
        self.tried = threading.Event()  # the first attempt has ended, well or not
        self.problem: str | None = "not connected yet"
        self.refused: Sequence[str] = ()  # the topics that the broker last refused
        self.drops = 0  # connections that were ready and then lost
        self.evictions = 0  # drops that the broker is known to have lived through
        self._persistent = persistent
        self._witness: socket.socket | None = None
        self._topics: Sequence[str] = ()
        self._former: Sequence[str] = ()
        self._renew_former = False
        self._asking = threading.Lock()
        self._asked: dict[int | None, Sequence[str]] = {}  # by each request yet to be answered
        self._found_refused: set[str] = set()  # by the answers so far
        rate = publishes_per_s(broker)
        self.gap_s = 1 / (SHARE_OF_RATE * rate) if rate else 0.0  # between two publications
        self._next_turn_s = 0.0
        self._accepted = False
        self._hang_ups = 0  # in a row, at the request to subscribe
        self._connection = 0  # message ids mean nothing on the next one
        self._answered = False  # whether the broker has answered on this connection
        self._meeting = threading.Lock()
        self._confirmations: dict[int, threading.Event] = {}
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not persistent, manual_ack=True
        )
        try:
            broker.address[0].encode("idna")
        except UnicodeError:
            raise InputError(None, f"{broker.url} has no host name", "Check its dots") from None
        if broker.username:
            client.username_pw_set(broker.username, read_secret(broker, "password"))
        if broker.tls:
            client.tls_set_context(tls_context(broker.ca_file, broker.cert_file, broker.key_file))
        client.reconnect_delay_set(1, LONGEST_RECONNECT_S)
        # All that are in flight are sent again at once after a reconnection.
        in_flight = min(math.ceil((1 - SHARE_OF_RATE) * rate), MOST_IN_FLIGHT) if rate else None
        client.max_inflight_messages_set(in_flight or MOST_IN_FLIGHT)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect, client.on_publish = self._on_disconnect, self._on_publish
        # paho calls this while it handles the error.
        client.on_connect_fail = lambda *_: self._down(describe(sys.exception()))
        self._on_ready: Callable[[], None] = lambda: None

    def listen(
        self,
        topics: Sequence[str],
        on_message: Callable[[MQTTMessage, Acknowledge], None],
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        """Set the topics to subscribe to, before `start`.

        Both callbacks run on the network's thread, where they must neither block nor raise.
        """

        def receive(_client: Client, _data: Any, message: MQTTMessage) -> None:
            connection, mid, qos = self._connection, message.mid, message.qos

            def acknowledge() -> None:
                if connection == self._connection:
                    self._client.ack(mid, qos)

            on_message(message, acknowledge)

        self._topics, self._on_ready, self._client.on_message = topics, on_ready, receive

    def forget(self, topics: Sequence[str], *, renew_first: bool) -> None:
        """Name, before `start`, topics that the session may still have and must give up.

        The embedded broker gives up only what a connection has subscribed to, hence `renew_first`.
        """
        self._former, self._renew_former = topics, renew_first

    @property
    def topics(self) -> Sequence[str]:
        """The filters that it subscribes to."""
        return self._topics

    def start(self, will: tuple[str, str, bool] | None = None) -> None:
        """Connect in the background. `will` is a topic, a payload and whether it is retained."""
        if will:
            topic, payload, retain = will
            self._client.will_set(topic, payload, qos=1, retain=retain)
        self._client.connect_async(*self.broker.address, keepalive=KEEPALIVE_S)
        self._client.loop_start()

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> threading.Event:
        """Publish at QoS 1, and return an event that is set once the broker has it.

        Until then paho keeps sending it. Its own `wait_for_publish` raises for a message that was
        first published offline. On a broker with a rate, each caller waits its turn.
        """
        if self.gap_s:
            with self._meeting:
                turn_s = max(self._next_turn_s, time.monotonic())
                self._next_turn_s = turn_s + self.gap_s
            time.sleep(max(turn_s - time.monotonic(), 0))
        mid = self._client.publish(topic, payload, qos=1, retain=retain).mid
        return self._meet(mid)

    def refuses(self, topic: str) -> bool:
        """Return whether the broker has refused the subscription that would bring this topic."""
        return any(one == topic or topic_matches_sub(one, topic) for one in self.refused)

    def ask_again(self) -> None:
        """Subscribe once more to what was refused."""
        if (refused := self.refused) and self.ready.is_set():
            self._subscribe(refused)

    @property
    def unconfirmed(self) -> int:
        """The number of published messages that the broker has yet to confirm."""
        return len(self._confirmations)

    def is_alive(self) -> bool:
        """Return whether the network's thread runs.

        After an exception paho's thread is gone, though it still calls itself connected.
        """
        thread = self._client._thread
        return thread is not None and thread.is_alive()

    def stop(self) -> None:
        """Disconnect cleanly, so that the broker publishes no will."""
        self.problem = "stopped"
        self._client.disconnect()
        self._client.loop_stop()
        if self._witness:
            self._witness.close()

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        self._answered, self._accepted = True, not reason.is_failure
        if reason.is_failure:
            self._down(f"the broker refuses the connection: {reason}")
            return
        if self.drops and self._persistent:
            self._change_witness()
        # First, since a broker may allow only so many subscriptions.
        for topics in _in_requests(self._former):
            if self._renew_former:
                self._client.subscribe([(topic, 1) for topic in topics])
            self._client.unsubscribe(list(topics))
        if self._topics:
            self._subscribe(self._topics)
        else:
            self._up()

    def _change_witness(self) -> None:
        """Tell an eviction from a restart, for which MQTT 3.1.1 gives no reason.

        An idle socket to the broker outlives the one and not the other. It names no client, so it
        can evict nobody, and it is opened only once a connection has been lost. The broker may log
        it as a client that never spoke.
        """
        if self._witness:
            with self._witness as witness, suppress(OSError):
                try:
                    witness.recv(1)
                except BlockingIOError:
                    self.evictions += 1
        self._witness = None
        with suppress(OSError):
            self._witness = socket.create_connection(self.broker.address, WITNESS_TIMEOUT_S)
            self._witness.setblocking(False)

    def _subscribe(self, topics: Sequence[str]) -> None:
        with self._asking:
            self._asked, self._found_refused = {}, set()
            for some in _in_requests(topics):
                self._asked[self._client.subscribe([(topic, 1) for topic in some])[1]] = some

    def _on_subscribe(self, _client: Client, _data: Any, mid: int, reasons: Any, _: Any) -> None:
        with self._asking:
            if (asked := self._asked.pop(mid, None)) is None:
                return
            fails = [reason.is_failure for reason in reasons]
            if len(fails) != len(asked):  # some brokers refuse a whole request with one code
                fails = [any(fails)] * len(asked)
            self._found_refused.update(compress(asked, fails))
            if self._asked:
                return
            refused = sorted(self._found_refused)
        self._hang_ups = 0
        is_news, self.refused = refused != self.refused, refused
        if not self.ready.is_set():
            self._up()
        self.problem = self.refusal
        if refused and is_news:
            log.error(self.problem, extra={"broker": self.broker.name})

    @property
    def refusal(self) -> str | None:
        """The subscriptions that the broker refuses, in words; None if there are none."""
        if self._hang_ups > 1:  # one may be a restart
            return self._hang_up
        topics = ", ".join(self.refused[:5])
        return f"the broker refuses the subscription to {topics}" if topics else None

    @property
    def _hang_up(self) -> str:
        return (
            f"the broker hangs up when asked for {len(self._topics)} subscriptions; "
            "it may allow fewer, or forbid one of the topics"
        )

    def _on_disconnect(self, *_: Any) -> None:
        self._connection += 1
        was_accepted, self._accepted = self._accepted, False
        if self.ready.is_set():
            self.drops += 1
            self._down("the connection was lost")
        elif was_accepted:
            self._hang_ups += 1
            self._down(self._hang_up)
        elif not self._answered:
            self._down("the broker hangs up; it may want TLS or another client certificate")
        self._answered = False

    def _on_publish(self, _client: Client, _data: Any, mid: int, *_: Any) -> None:
        self._meet(mid).set()

    def _meet(self, mid: int) -> threading.Event:
        """The publisher and the broker's answer share one event, whichever comes first."""
        with self._meeting:
            if mid in self._confirmations:
                return self._confirmations.pop(mid)
            return self._confirmations.setdefault(mid, threading.Event())

    def _up(self) -> None:
        self.problem = None
        self.ready.set()
        self.tried.set()
        log.info("connected", extra={"broker": self.broker.name})
        self._on_ready()

    def _down(self, problem: str) -> None:
        self.ready.clear()
        if self.problem not in (problem, "stopped"):
            self.problem = problem
            log.warning("not connected", extra={"broker": self.broker.name, "problem": problem})
        self.tried.set()


def brokers_of(settings: Settings) -> list[BrokerTable]:
    """Return the site's brokers, or the embedded one if it names none."""
    return settings.brokers or [embedded_broker_table(settings.service.embedded_broker_port)]


def publishing(settings: Settings, connections: list[BrokerConnection]) -> list[BrokerConnection]:
    """Pick the connections to publish on."""
    brokers = publishing_brokers(settings)
    return [one for one in connections if one.broker in brokers or not settings.brokers]


def _in_requests(topics: Sequence[str]) -> list[Sequence[str]]:
    return [topics[n : n + TOPICS_IN_REQUEST] for n in range(0, len(topics), TOPICS_IN_REQUEST)]
