"""The demo: the real daemon and a real broker, with what is published shown in the terminal."""

import json
import logging
import secrets
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import MQTTMessage
from rich.console import Console
from rich.text import Text

from warnsys.hazard.index import RETURN_PERIOD
from warnsys.messages.words import Words
from warnsys.rain.files import RainOptions
from warnsys.service.clock import DrillClock
from warnsys.service.daemon import Daemon
from warnsys.service.drill import StormPlayer
from warnsys.service.lifecycle import Service
from warnsys.service.logs import start_logging
from warnsys.service.mqtt.connection import Acknowledge, BrokerConnection
from warnsys.service.mqtt.embedded_broker import LOOPBACK, free_port
from warnsys.service.notify.publisher import topic_of
from warnsys.site.examples import example_file
from warnsys.site.feed import read_feed
from warnsys.site.loading import prepare_site
from warnsys.site.schema.service import OperatorTable
from warnsys.site.schema.settings import Settings, read_settings
from warnsys.web import web_server

_STYLES = ("cyan", "yellow", "bold red", "bold magenta")  # by severity


def run_demo(*, exit_after: bool, speed: float, http_port: int) -> None:
    """Play the example storm through a daemon on free ports, `speed` times faster than life.

    Its state is in a temporary folder. Unless `exit_after`, the page stays up after the storm.
    """
    file, console = example_file("demo.toml"), Console(highlight=False, markup=False)
    with tempfile.TemporaryDirectory(prefix="warnsys-demo-") as state_dir:
        settings = _on_free_ports(read_settings(file), Path(state_dir), http_port)
        token = secrets.token_urlsafe(18)
        site = prepare_site(_with_operator(settings, token), file)
        feed = read_feed(site, example_file("storm.csv"), RainOptions())
        clock, listener = DrillClock(feed.start_s, speed), _Listener(console, token)

        def on_end() -> None:
            assert service.daemon is not None
            listener.sum_up(service.daemon)
            if exit_after:
                service.stop()
            else:
                console.print("The page stays up. Press Ctrl-C to end.")

        service = Service(site, clock, [web_server, listener, StormPlayer(feed, clock, on_end)])
        start_logging(logging.ERROR)
        service.handle_signals()
        service.run()


def _on_free_ports(settings: Settings, state_dir: Path, http_port: int) -> Settings:
    changes = {
        "state_dir": state_dir,
        "http": f"{LOOPBACK}:{free_port(http_port)}",
        "embedded_broker_port": free_port(),
    }
    return settings.model_copy(update={"service": settings.service.model_copy(update=changes)})


def _with_operator(settings: Settings, token: str) -> Settings:
    """The token lasts for this run only, in a folder that only its user can read."""
    token_file = settings.service.state_dir / "token"
    token_file.write_text(token)
    operator = OperatorTable(name="Demo operator", token_file=token_file)
    return settings.model_copy(update={"operators": [operator]})


class _Listener:
    """An extension of the daemon that subscribes to its alerts, as any receiver would."""

    def __init__(self, console: Console, token: str) -> None:
        self._console, self._token = console, token
        self._heard = threading.Condition()
        self._last_sequence = 0

    @contextmanager
    def __call__(self, daemon: Daemon) -> Iterator[None]:
        site, broker = daemon.runtime.site, daemon.connections[0].broker
        topic = topic_of(site.settings.name, "alerts")
        link = BrokerConnection(broker, "warnsys-demo-listener", persistent=False)
        link.listen([topic], self._show)
        link.start()
        link.ready.wait(10)
        self._console.print(
            f"An exercise on synthetic hills: {site.ground.terrain.n_cells:,} cells, "
            f"{len(site.zones)} zones, {len(site.gauge_ids)} simulated gauges.\n"
            "It is timed on 30 made-up years of rain, as `warnsys calibrate --timing` does.\n"
            f"Page:   http://{site.settings.service.http}/#token={self._token}\n"
            f"Alerts: {topic} on {broker.url}\n",
            soft_wrap=True,
        )
        try:
            yield
        finally:
            link.stop()

    def sum_up(self, daemon: Daemon) -> None:
        """Wait for the last alert to arrive, then list the zones that stay raised."""
        runtime = daemon.runtime
        last = runtime.alerts.store.last_sequence
        with self._heard:
            self._heard.wait_for(lambda: self._last_sequence >= last, 10)
        self._console.print(f"\nThe storm is over, after {last} alerts.")
        for zone in (
            daemon.status_builder.zones(runtime.stepper.snapshot)
            if runtime.stepper.snapshot
            else []
        ):
            if zone["rank"]:
                waits = ", until someone records an inspection" * zone["awaiting_release"]
                self._console.print(f"  {zone['zone_name']} stays at {zone['level']}{waits}.")

    def _show(self, message: MQTTMessage, acknowledge: Acknowledge) -> None:
        alert: dict[str, Any] = json.loads(message.payload)
        acknowledge()
        line = Text(f"{alert['time'][5:10]} {alert['time'][11:16]}  ")
        if alert["kind"] == "level":
            line.append(f"{alert['zone_name']:<14} {alert['previous']:>7} → ")
            line.append(f"{alert['level']:<8}", _STYLES[alert["severity"]])
        line.append(alert["reason"].split(". ")[0].removesuffix("."), "dim")
        if alert.get("return_period_years", 0) >= 1 and alert["rank"] > alert["previous_rank"]:
            period = Words("en").value(RETURN_PERIOD, alert["return_period_years"])
            line.append(f"; once in {period}", "dim")
        if "repeat" not in alert:
            self._console.print(line, soft_wrap=True)
        with self._heard:
            self._last_sequence = max(self._last_sequence, alert["sequence"])
            self._heard.notify_all()
