"""The broker that a site with none gets. It has no passwords, so it listens on loopback only."""

import logging
import socket
from typing import Self

import iotcore

from warnsys.errors import InputError
from warnsys.rain.gauges.payloads import MAX_PAYLOAD_BYTES
from warnsys.site.schema.service import BrokerTable

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"


def embedded_broker_table(port: int) -> BrokerTable:
    """Describe the embedded broker as if the site file had named it."""
    return BrokerTable(url=f"mqtt://{LOOPBACK}:{port}")


def free_port(wanted: int = 0) -> int:
    """Return the wanted port on loopback if nothing has it, and else any other."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class EmbeddedBroker:
    """Runs the broker within a `with` block, as a child process that ends with this one."""

    def __init__(self, port: int) -> None:
        self.port = port
        self._broker = iotcore.Broker(
            port=port, listen=LOOPBACK, max_payload_size=4 * MAX_PAYLOAD_BYTES, max_connections=2000
        )

    def __enter__(self) -> Self:
        try:
            self._broker.start(timeout=60)
        except OSError:
            raise InputError(
                None,
                f"port {self.port} is in use, so the embedded broker cannot start",
                "If that is your broker, name it under [[brokers]]; or set another "
                "`embedded_broker_port` under [service]",
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._broker.stop()

    def keep_running(self) -> None:
        """Start the broker again if it has ended. A failure is only logged."""
        if not self._broker.is_running:
            log.warning("the embedded broker has ended, and is started again")
            try:
                self._broker.start()
            except (OSError, RuntimeError) as error:
                log.error("the embedded broker cannot start", extra={"problem": str(error)})
