"""Shows how each live message would be read. It stores and publishes nothing."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from paho.mqtt.client import MQTTMessage

from warnsys.alerts.sensors import SUFFIXES
from warnsys.rain.gauges.counters import SHORT_RUN
from warnsys.rain.gauges.decoding import decode
from warnsys.rain.gauges.meter import Sample
from warnsys.rain.gauges.payloads import Reading, read_contents
from warnsys.service.ingest.intake import Message, Routes
from warnsys.service.mqtt.connection import Acknowledge, BrokerConnection, brokers_of
from warnsys.service.mqtt.embedded_broker import EmbeddedBroker, free_port
from warnsys.service.store.folder import daemon_is_running
from warnsys.service.store.readings import FUTURE_S
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.schema.service import BrokerTable
from warnsys.site.schema.settings import Device, Settings
from warnsys.times import format_duration, format_time

_ANSWER_WITHIN_S = 10.0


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
        for gauge in self.routes.devices(message):
            contents = read_contents(
                message.payload, gauge.payload_format(zone), message.received_s
            )
            for reading in contents.readings:
                lines.append(f"  {gauge.id}: {self._meaning(gauge, reading, message)}")
            if contents.malformed or (
                contents.problem and isinstance(gauge, GaugeTable) and gauge.on_tip
            ):
                lines.append(f"  {gauge.id}: NOT READ: {contents.problem}")
        return [head, *(lines or ["  for no gauge of this site: another device, or no rain in it"])]

    def _meaning(self, gauge: Device, reading: Reading, message: Message) -> str:
        time_s, heard = reading.time_s or message.received_s, self._heard[gauge.id]
        when = format_time(time_s, self._settings.zone_info) if reading.time_s else "its arrival"
        read = f"{gauge.kind} {reading.value:g}{f' {gauge.unit}' if gauge.unit else ''} at {when}"
        broken = isinstance(gauge, SensorTable) and gauge.is_broken(reading.value)
        if message.retained and reading.time_s is None and not broken:
            return f"{read}; not used, as it is retained and has no time"
        if time_s > message.received_s + FUTURE_S:
            return f"{read}; NOT USED, as that is in the future: check the clock and time zone"
        if isinstance(gauge, SensorTable):
            return f"{read}; {_sensed(gauge, reading.value)}"
        sample = Sample(time_s, reading.value * gauge.mm_per_unit)
        is_another = gauge.counts_tips or (gauge.kind == "increment" and sample not in heard)
        if heard and (time_s < heard[-1].time_s or (time_s == heard[-1].time_s and not is_another)):
            return f"{read}; a repeat, or late"
        heard[:] = [*heard[-10 * SHORT_RUN :], sample]
        *_, now = decode(gauge.meter, None, heard)
        if now.mm is None:
            return f"{read}; no rain taken ({now.flag})"
        return f"{read}; {now.mm:g} mm in {format_duration(now.end_s - now.start_s)} ({now.flag})"


def _sensed(sensor: SensorTable, reading: float) -> str:
    low, high = sensor.usable
    if not low <= reading <= high:
        return f"NOT USED, as it is not from {low:g} to {high:g}: check `unit`, `zero` and `valid`"
    return f"{sensor.id}_{SUFFIXES[sensor.kind]} = {sensor.to_metric(np.array(reading)):g}"


@contextmanager
def listening(
    settings: Settings, show: Callable[[list[str]], None]
) -> Iterator[list[BrokerConnection]]:
    """Subscribe to the site's topics within the block, and `show` each message explained.

    It has a client id of its own, so that the daemon's session is left alone. If a broker takes
    only its `client_id` and no daemon runs, it joins that session and acknowledges nothing, so
    that the daemon still gets every reading.
    """
    interpreter, port = Interpreter(settings), settings.service.embedded_broker_port

    def connect(broker: BrokerTable, client_id: str) -> BrokerConnection:
        is_daemons = client_id == broker.client_id

        def on_message(raw: MQTTMessage, acknowledge: Acknowledge) -> None:
            if not is_daemons:
                acknowledge()
            payload, retained = bytes(raw.payload), bool(raw.retain)
            show(interpreter.explain(Message(raw.topic, payload, time.time(), broker.id, retained)))

        connection = BrokerConnection(broker, client_id, persistent=is_daemons)
        connection.listen(interpreter.routes.topics(broker.id), on_message)
        connection.start()
        stack.callback(connection.stop)
        return connection

    def connect_as_allowed(broker: BrokerTable) -> BrokerConnection:
        own = connect(broker, f"{broker.client_id or 'warnsys'}-listen-{secrets.token_hex(4)}")
        if not broker.client_id or daemon_is_running(settings.service.state_dir):
            return own
        if own.tried.wait(_ANSWER_WITHIN_S) and not own.problem:
            return own
        own.stop()
        return connect(broker, broker.client_id)

    with ExitStack() as stack:
        if not settings.brokers and free_port(port) == port:
            stack.enter_context(EmbeddedBroker(port))
        yield [connect_as_allowed(broker) for broker in brokers_of(settings)]
