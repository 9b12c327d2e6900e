"""Shows how each live message would be read. It stores and publishes nothing."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from paho.mqtt.client import MQTTMessage

from warnsys.rain.gauges.counters import SHORT_RUN
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import Sample
from warnsys.rain.gauges.payloads import Reading, read_contents
from warnsys.service.ingest.intake import Message, Routes
from warnsys.service.mqtt.connection import Acknowledge, BrokerConnection, brokers_of
from warnsys.service.mqtt.embedded_broker import EmbeddedBroker, free_port
from warnsys.service.store.readings import FUTURE_S
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.settings import Settings
from warnsys.times import format_duration, format_time


class Interpreter:
    """Explains messages to someone who is setting up a gauge.

    Payloads can hold keys, so only what was read from them is told.
    """

    def __init__(self, settings: Settings) -> None:
        self.routes = Routes(settings)
        self._settings = settings
        self._heard: dict[str, list[Sample]] = defaultdict(list)

    def explain(self, message: Message) -> list[str]:
        """Return lines that say what a message holds, and what rain would be taken from it."""
        zone = self._settings.zone_info
        arrival = format_time(message.received_s, zone)
        head = f"{arrival} {message.topic} ({len(message.payload)} bytes)"
        lines = ["  a forecast"] if self.routes.is_forecast(message) else []
        for gauge in self.routes.gauges(message):
            contents = read_contents(
                message.payload, gauge.payload_format(zone), message.received_s
            )
            for reading in contents.readings:
                lines.append(f"  {gauge.id}: {self._meaning(gauge, reading, message)}")
            if contents.malformed or (contents.problem and gauge.on_tip):
                lines.append(f"  {gauge.id}: NOT READ: {contents.problem}")
        return [head, *(lines or ["  for no gauge of this site: another device, or no rain in it"])]

    def _meaning(self, gauge: GaugeTable, reading: Reading, message: Message) -> str:
        time_s, heard = reading.time_s or message.received_s, self._heard[gauge.id]
        when = format_time(time_s, self._settings.zone_info) if reading.time_s else "its arrival"
        read = f"{gauge.kind} {reading.value:g} {gauge.unit} at {when}"
        if message.retained and reading.time_s is None:
            return f"{read}; not used, as it is retained and has no time"
        if time_s > message.received_s + FUTURE_S:
            return f"{read}; NOT USED, as that is in the future: check the clock and time zone"
        sample = Sample(time_s, reading.value * gauge.mm_per_unit)
        is_another = gauge.counts_tips or (gauge.kind == "increment" and sample not in heard)
        if heard and (time_s < heard[-1].time_s or (time_s == heard[-1].time_s and not is_another)):
            return f"{read}; a repeat, or late"
        heard[:] = [*heard[-10 * SHORT_RUN :], sample]
        *_, now = decode(gauge.meter, None, heard)
        if now.mm is None:
            return f"{read}; no rain taken ({now.flag})"
        return f"{read}; {now.mm:g} mm in {format_duration(now.end_s - now.start_s)} ({now.flag})"


@contextmanager
def listening(
    settings: Settings, show: Callable[[list[str]], None]
) -> Iterator[list[BrokerConnection]]:
    """Subscribe to the site's topics within the block, and `show` each message explained.

    It has a client id of its own, so that the daemon's session is left alone.
    """
    interpreter, port = Interpreter(settings), settings.service.embedded_broker_port

    def on_message(broker: str | None, raw: MQTTMessage, acknowledge: Acknowledge) -> None:
        acknowledge()
        message = Message(raw.topic, bytes(raw.payload), time.time(), broker, bool(raw.retain))
        show(interpreter.explain(message))

    client_id = f"warnsys-listen-{secrets.token_hex(4)}"
    connections = [
        BrokerConnection(broker, client_id, persistent=False) for broker in brokers_of(settings)
    ]
    with ExitStack() as stack:
        if not settings.brokers and free_port(port) == port:
            stack.enter_context(EmbeddedBroker(port))
        for connection in connections:
            connection.listen(
                interpreter.routes.topics(connection.broker.id),
                partial(on_message, connection.broker.id),
            )
            connection.start()
            stack.callback(connection.stop)
        yield connections
