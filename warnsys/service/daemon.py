"""A station with its brokers, its scheduler and its threads."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from warnsys.service.bulletins import Bulletins
from warnsys.service.channels import build_channels
from warnsys.service.clock import DrillClock
from warnsys.service.delivery import Channel, Courier
from warnsys.service.embedded_broker import embedded_broker_table
from warnsys.service.hearing import Hearing
from warnsys.service.mqtt import Link, MqttChannel
from warnsys.service.publisher import Publisher, topic_of
from warnsys.service.receiver import Receiver
from warnsys.service.station import Station
from warnsys.service.store.outbox import Outbox
from warnsys.site.schema.service import BrokerTable
from warnsys.site.schema.settings import Settings
from warnsys.times import format_duration

log = logging.getLogger(__name__)

CORRECT_EVERY_S = 0.5
WAIT_FOR_BROKERS_S = 5.0
LAST_DELIVERY_S = 5.0
# Gauges that report at the same minute are heard within this time of each other.
ROUND_S = 15.0


def brokers_of(settings: Settings) -> list[BrokerTable]:
    return settings.brokers or [embedded_broker_table(settings.service.embedded_broker_port)]


def publishing(links: list[Link]) -> list[Link]:
    """The first broker and any other that says so."""
    return [
        link
        for number, link in enumerate(links)
        if (number == 0 if link.broker.publish is None else link.broker.publish)
    ]


class Daemon:
    """It runs within a `with` block."""

    def __init__(self, station: Station) -> None:
        settings, drill = station.site.settings, isinstance(station.clock, DrillClock)
        self.station = station
        self.bulletins = Bulletins(station)
        self.receiver = Receiver(station)
        self.links = [
            Link(broker, _client_id(station, broker, drill), persistent=not drill)
            for broker in brokers_of(settings)
        ]
        self._outlets = publishing(self.links)
        self._publisher = Publisher(station, self.bulletins, self._outlets)
        alerts_topic = topic_of(settings.name, "alerts")
        channels: list[Channel] = [MqttChannel(link, alerts_topic) for link in self._outlets]
        channels += build_channels(station.site)
        self.outbox = Outbox(station.database)
        self.outbox.enrol([channel.id for channel in channels])
        self.couriers = [Courier(one, self.outbox, lambda: station.unstored) for one in channels]
        self.tick_s = 0.0  # how long the last tick that computed a step took
        self.stopping = threading.Event()
        self.comes_back = False  # it stops only to be replaced at once
        self._last_call = threading.Event()  # for the couriers, once no more alerts can come
        self._threads: list[threading.Thread] = []
        self._couriers_at_work: list[threading.Thread] = []
        self._hearing = Hearing(station, self.links)
        self._scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )

    def __enter__(self) -> Self:
        routes = self.station.intake.routes
        for link in self.links:
            on_message = partial(self.receiver.take, link.broker.id)
            link.listen(routes.topics(link.broker.id), on_message, partial(self._on_ready, link))
            link.start(self._publisher.will if link in self._outlets else None)
        self.station.watchers.insert(0, self._hearing.check_step)
        for job in (self.receiver.run, self._publisher.run, self._hearing.run):
            self._threads.append(_start(job, self.stopping))
        _start(self._publisher.run_outlooks, self.stopping)
        self._couriers_at_work = [_start(one.run, self._last_call) for one in self.couriers]
        deadline_s = time.monotonic() + WAIT_FOR_BROKERS_S
        for link in self.links:
            link.ready.wait(max(deadline_s - time.monotonic(), 0))
        self._schedule()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self.station.keeper.interrupt()
        self._scheduler.shutdown()
        for thread in self._threads:
            thread.join()
        self._hearing.save()
        self._last_call.set()
        for courier in self.couriers:
            courier.hurry()
        deadline_s = time.monotonic() + LAST_DELIVERY_S
        for thread in self._couriers_at_work:
            thread.join(max(deadline_s - time.monotonic(), 0))
        if not self.comes_back:
            self._publisher.say_offline()
        for link in self.links:
            link.stop()

    def tick(self) -> None:
        station = self.station
        self.receiver.wait_for_lull(self.stopping)
        if self._awaits_rest_of_round():
            return
        station.dead_channels = [one.channel.id for one in self.couriers if one.dead]
        with station.turn, self._hearing.briefing():
            started_s, view = time.monotonic(), station.view
            station.tick()
            if station.view is not view:
                self.tick_s = time.monotonic() - started_s
        self.wake()

    def wake(self) -> None:
        """Have whatever is new sent at once."""
        for courier in self.couriers:
            courier.wake()
        self._publisher.wake()

    def threads_alive(self) -> bool:
        threads = [*self._threads, *self._couriers_at_work]
        return all(one.is_alive() for one in threads) and all(one.is_alive() for one in self.links)

    def health_problems(self) -> list[str]:
        """Why the warnings cannot be trusted now; empty if they can."""
        station, view = self.station, self.station.view
        problems = [f"{fault}: {cause}" for fault, cause in list(station.failures.values())]
        now_s = station.clock.now_s()
        if view is None or now_s > self.bulletins.valid_until_s(view.state.time_s):
            behind = format_duration(max(now_s - station.keeper.time_s, 0))
            problems.append(f"the model is {behind} behind")
        elif blind := sum(zone["data"] == "none" for zone in view.zones):
            problems.append(f"no rain data for {blind} of {len(view.zones)} zones")
        problems += [
            f"broker {one.broker.name}: {one.problem}" for one in self.links if one.problem
        ]
        problems += [f"broker {rivalry}" for rivalry in self._hearing.rivalries()]
        return problems + [f"channel {one.channel.id} is dead" for one in self.couriers if one.dead]

    def _schedule(self) -> None:
        """Each tick catches up from the stored time, so a skipped one loses nothing."""
        station, step_s = self.station, self.station.engine.step_s
        if not isinstance(station.clock, DrillClock):
            closing = datetime.fromtimestamp(station.keeper.due_s(time.time()) + step_s, UTC)
            self._scheduler.add_job(self.tick, "interval", seconds=step_s, start_date=closing)
        self._scheduler.start()
        self._threads.append(_start(self._tick_between_steps, self.stopping))

    def _tick_between_steps(self, stopping: threading.Event) -> None:
        """Not by the scheduler, which stands still for as long as the clock has been set back."""
        step_s = self.station.engine.step_s / self.station.clock.speed
        while not stopping.is_set():
            try:
                self.tick()
            except Exception:
                log.exception("a tick failed")
            stopping.wait(min(CORRECT_EVERY_S, max(step_s / 2, 0.02)))

    def _on_ready(self, link: Link) -> None:
        self.receiver.expect_backlog()
        if link in self._outlets:
            self._publisher.start_afresh(link)
            self.couriers[self._outlets.index(link)].hurry()

    def _awaits_rest_of_round(self) -> bool:
        """The first gauge to report would stand in for all, and could raise a false level."""
        station, within_s = self.station, min(ROUND_S, self.station.engine.step_s / 10)
        if isinstance(station.clock, DrillClock) or time.monotonic() - station.busy_s > within_s:
            return False
        return station.view is not None and station.rain.in_mid_round(
            station.clock.now_s(), within_s
        )


def _client_id(station: Station, broker: BrokerTable, drill: bool) -> str:
    """A drill must never take over the real daemon's session."""
    return broker.client_id if broker.client_id and not drill else f"warnsys-{station.id}"


def _start(job: Callable[[threading.Event], None], stopping: threading.Event) -> threading.Thread:
    thread = threading.Thread(target=job, args=(stopping,), name=job.__qualname__, daemon=True)
    thread.start()
    return thread
