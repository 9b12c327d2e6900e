"""Drills: keeping them apart from the real site, and gauges that play a rain record."""

import json
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from paho.mqtt.client import MQTTMessage

from warnsys.errors import InputError
from warnsys.rain.steps import FULL_COVERAGE
from warnsys.service.clock import DrillClock
from warnsys.service.daemon import WAIT_FOR_BROKERS_S, Daemon
from warnsys.service.mqtt.connection import Acknowledge, BrokerConnection, publishing
from warnsys.service.notify.delivery import to_payload
from warnsys.service.notify.publisher import topic_of
from warnsys.service.store.database import STORE_NAME
from warnsys.site.feed import RainFeed
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.sensors import without_sensor_rules
from warnsys.site.site import Site
from warnsys.times import HOUR_S, format_duration, format_time

# Should a reading be lost on its way, the drill goes on without it.
_PATIENCE_S = 10.0


def check_apart(site: Site) -> None:
    """Raise InputError if a drill on this site would use a real daemon's folder or topics."""
    settings = site.settings
    remedy = "Drill on a copy of the site file with another `name` and `state_dir`"
    if (settings.service.state_dir / STORE_NAME).exists():
        raise InputError(site.file, "this site's `state_dir` holds a real store", remedy)
    client_id = f"warnsys-drill-{secrets.token_hex(4)}"
    for connection in publishing(
        settings, [BrokerConnection(one, client_id, persistent=False) for one in settings.brokers]
    ):
        if _retains_real_levels(connection, settings.name):
            cause = f'the broker {connection.broker.name} has real levels under "{settings.name}"'
            raise InputError(site.file, f"{cause}, whose readers would get the drill's", remedy)


def _retains_real_levels(connection: BrokerConnection, site_name: str) -> bool:
    """False also if the broker does not tell. A drill retains nothing there in any case."""
    found = threading.Event()

    def look(message: MQTTMessage, acknowledge: Acknowledge) -> None:
        acknowledge()
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            if json.loads(message.payload)["status"] == "actual":
                found.set()

    connection.listen([topic_of(site_name, "zones/+")], look)
    connection.start()
    try:
        if connection.tried.wait(WAIT_FOR_BROKERS_S) and connection.ready.is_set():
            # What is retained comes before the answer to anything that follows the subscription.
            connection.publish(topic_of(f"{site_name}-drill", "check/end"), "").wait(
                WAIT_FOR_BROKERS_S
            )
    finally:
        connection.stop()
    return found.is_set()


def with_simulated_gauges(site: Site) -> Site:
    """Put the gauges on topics of their own, so that no made-up rain lands on a real one.

    The sensors are left out.
    """
    site = without_sensor_rules(site)
    settings = site.settings
    gauges = [
        GaugeTable.model_validate(
            {"id": gauge, "x": x_m, "y": y_m, "topic": f"warnsys/{settings.name}-drill/{gauge}"}
            | {"kind": "increment", "unit": "mm", "value": "mm", "time": "time"}
            | {"interval": format_duration(settings.step)}
        )
        for gauge, (x_m, y_m) in zip(site.gauge_ids, site.gauges_xy_m.tolist(), strict=True)
    ]
    return replace(site, settings=settings.model_copy(update={"gauges": gauges, "radar": None}))


@contextmanager
def running_clock(daemon: Daemon) -> Iterator[None]:
    """Let the drill's clock run once the daemon is ready for readings. It is an `Extension`."""
    clock = daemon.runtime.clock
    assert isinstance(clock, DrillClock)
    daemon.runtime.stepper.watchers.append(lambda *_: clock.run())
    yield


class StormPlayer:
    """An `Extension` that publishes a rain record as the gauges would.

    It moves the clock itself, so a slow machine only slows it.
    """

    def __init__(self, feed: RainFeed, clock: DrillClock, on_end: Callable[[], None]) -> None:
        self._feed, self._clock, self._on_end = feed, clock, on_end

    @contextmanager
    def __call__(self, daemon: Daemon) -> Iterator[None]:
        connection = BrokerConnection(
            daemon.connections[0].broker,
            f"warnsys-{daemon.runtime.alerts.id}-gauges",
            persistent=False,
        )
        connection.start()
        thread = threading.Thread(target=self._play, args=(daemon, connection), daemon=True)
        thread.start()
        try:
            yield
        finally:
            daemon.stopping.set()
            thread.join()
            connection.stop()

    def _play(self, daemon: Daemon, connection: BrokerConnection) -> None:
        feed, runtime = self._feed, daemon.runtime
        gauges, totals_mm = runtime.site.settings.gauges, np.zeros(len(runtime.site.gauge_ids))
        while not (
            connection.ready.is_set()
            and daemon.connections[0].ready.is_set()
            and runtime.stepper.snapshot
        ):
            if daemon.stopping.wait(0.05):
                return
        for gauge in gauges:
            if gauge.kind == "counter":
                connection.publish(gauge.topic or "", _payload(gauge, feed.start_s, 0.0))
        due_s = time.monotonic()
        for step, rain in enumerate(feed, 1):
            due_s = max(due_s + feed.step_s / self._clock.speed, time.monotonic())
            if daemon.stopping.wait(due_s - time.monotonic()):
                return
            end_s, reporting = feed.start_s + step * feed.step_s, rain.coverage >= FULL_COVERAGE
            totals_mm += rain.mm
            self._clock.set(end_s - 1e-3)
            for number in np.flatnonzero(reporting):
                gauge, mm = gauges[number], rain.mm[number]
                values = {
                    "increment": mm,
                    "counter": totals_mm[number],
                    "rate": mm * HOUR_S / feed.step_s,
                }
                connection.publish(gauge.topic or "", _payload(gauge, end_s, values[gauge.kind]))
            deadline_s = time.monotonic() + _PATIENCE_S
            while (runtime.ingest.liveness().heard_s[reporting] < end_s).any():
                if daemon.stopping.wait(0.005) or time.monotonic() > deadline_s:
                    break
            self._clock.set(end_s)
            daemon.tick()
        self._on_end()


def _payload(gauge: GaugeTable, time_s: float, mm: float) -> str:
    document: dict[str, Any] = {gauge.value or "": float(mm) / gauge.mm_per_unit}
    return to_payload(document | {gauge.time or "": format_time(time_s)})
