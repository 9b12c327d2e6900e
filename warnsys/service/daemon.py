"""The running service: a `Runtime` with its sources, its channels and its threads.

Two timers call `Daemon.tick`. The scheduler does so at the very end of each step, so that a warning
is punctual. A loop does so twice a second, for late readings and for a clock that is set back.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from warnsys.service.clock import DrillClock
from warnsys.service.ingest.feeds import FeedSource
from warnsys.service.ingest.mqtt_source import MqttSource
from warnsys.service.ingest.sources import Source
from warnsys.service.mqtt.connection import BrokerConnection, brokers_of, publishing
from warnsys.service.notify.channels import build_channels
from warnsys.service.notify.days_ahead import DaysWatch
from warnsys.service.notify.delivery import Channel, DeliveryWorker
from warnsys.service.notify.publisher import MqttChannel, Publisher, topic_of
from warnsys.service.runtime import Runtime
from warnsys.service.store.outbox import Outbox
from warnsys.site.brokers import topics_on
from warnsys.site.schema.service import BrokerTable
from warnsys.times import format_duration

log = logging.getLogger(__name__)

CORRECT_EVERY_S = 0.5
WAIT_FOR_BROKERS_S = 5.0
LAST_DELIVERY_S = 5.0
# Gauges that report at the same minute are heard within this time of each other.
ROUND_S = 15.0
MOST_FORMER_TOPICS = 2000


class Daemon:
    """Runs the service within a `with` block."""

    def __init__(self, runtime: Runtime) -> None:
        settings, drill = runtime.site.settings, isinstance(runtime.clock, DrillClock)
        self.runtime = runtime
        self.status_builder = runtime.status_builder
        self.connections = [
            BrokerConnection(broker, _client_id(runtime, broker, drill), persistent=not drill)
            for broker in brokers_of(settings)
        ]
        self._publishing = publishing(settings, self.connections)
        self._publisher = Publisher(self.status_builder, self._publishing)
        alerts_topic = topic_of(settings.name, "alerts")
        channels: list[Channel] = [MqttChannel(one, alerts_topic) for one in self._publishing]
        channels += build_channels(runtime.site)
        self.outbox = Outbox(runtime.database)
        self.outbox.enrol([channel.id for channel in channels])
        self.workers = [
            DeliveryWorker(one, self.outbox, lambda: runtime.alerts.unstored) for one in channels
        ]
        self.tick_s = 0.0  # how long the last tick that computed a step took
        self.stopping = threading.Event()
        self.comes_back = False  # it stops only to be replaced at once
        self._last_call = threading.Event()  # for the workers, once no more alerts can come
        self._threads: list[threading.Thread] = []
        self._worker_threads: list[threading.Thread] = []
        self.sources: list[Source] = [MqttSource(runtime.ingest, self.connections, self._on_ready)]
        if settings.services and not drill:
            self.sources.append(FeedSource(runtime.ingest))
        self._forget_former_topics()
        # An operator's command can bring a tick before the first of ours.
        self._report_channels()
        self._scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )

    def __enter__(self) -> Self:
        self.runtime.stepper.watchers[:0] = [source.check_step for source in self.sources]
        for connection in self.connections:
            connection.start(self._publisher.will if connection in self._publishing else None)
        jobs = [job for source in self.sources for job in source.jobs()]
        for job in (self._publisher.run, *jobs):
            self._threads.append(_start(job, self.stopping))
        _start(self._publisher.run_outlooks, self.stopping)
        forecast, service = self.runtime.site.settings.forecast, self.runtime.site.settings.service
        if forecast.service or service.public_page or service.public_dir:
            _start(DaysWatch(self.status_builder).run, self.stopping)
        self._worker_threads = [_start(one.run, self._last_call) for one in self.workers]
        deadline_s = time.monotonic() + WAIT_FOR_BROKERS_S
        for connection in self.connections:
            connection.ready.wait(max(deadline_s - time.monotonic(), 0))
        self._schedule()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self.runtime.stepper.interrupt()
        self._scheduler.shutdown()
        with self.runtime.stepper.step_lock:
            pass  # a command that has begun is stored before a successor opens the store
        for thread in self._threads:
            thread.join()
        self._last_call.set()
        for worker in self.workers:
            worker.hurry()
        deadline_s = time.monotonic() + LAST_DELIVERY_S
        for thread in self._worker_threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        if not self.comes_back:
            self._publisher.say_offline()
        for connection in self.connections:
            connection.stop()

    def tick(self) -> None:
        """Bring the model up to date, and have what is new sent."""
        runtime = self.runtime
        for source in self.sources:
            source.wait_for_lull(self.stopping)
        if self._awaits_rest_of_round():
            return
        self._report_channels()
        with runtime.stepper.step_lock, ExitStack() as stack:
            for source in self.sources:
                stack.enter_context(source.during_tick())
            started_s, snapshot = time.monotonic(), runtime.stepper.snapshot
            runtime.tick()
            if runtime.stepper.snapshot is not snapshot:
                self.tick_s = time.monotonic() - started_s
        self.wake()

    def wake(self) -> None:
        """Have whatever is new sent at once."""
        for worker in self.workers:
            worker.wake()
        self._publisher.wake()

    def threads_alive(self) -> bool:
        """Return whether every thread that receives, steps or delivers is still running."""
        threads = [*self._threads, *self._worker_threads]
        return all(one.is_alive() for one in threads) and all(
            one.is_alive() for one in self.connections
        )

    def health_problems(self) -> list[str]:
        """Return why the warnings cannot be trusted now; empty if they can."""
        runtime, snapshot = self.runtime, self.runtime.stepper.snapshot
        problems = [f"{one.fault}: {one.cause}" for one in list(runtime.health.failures.values())]
        now_s = runtime.clock.now_s()
        if snapshot is None or now_s > self.status_builder.valid_until_s(snapshot.state.time_s):
            behind = format_duration(max(now_s - runtime.stepper.time_s, 0))
            problems.append(f"the model is {behind} behind")
        elif blind := sum(zone["data"] == "none" for zone in snapshot.zones):
            problems.append(f"no rain data for {blind} of {len(snapshot.zones)} zones")
        problems += [problem for source in self.sources for problem in source.problems()]
        return problems + [f"channel {one.channel.id} is dead" for one in self.workers if one.dead]

    def _forget_former_topics(self) -> None:
        """A session outlives the site file, and would go on bringing the topics that have left."""
        meta, settings = self.runtime.database.meta, self.runtime.site.settings
        known = meta.subscriptions
        for connection in self.connections:
            broker, wanted = connection.broker, set(connection.topics)
            session = " ".join(filter(None, [broker.url, broker.username, broker.client_id]))
            # The first release kept no record, and subscribed to overlapping topics too.
            before = known.get(session, topics_on(settings, broker) if settings.brokers else [])
            unwanted = [one for one in dict.fromkeys(before) if one not in wanted]
            former = unwanted[:MOST_FORMER_TOPICS]
            connection.forget(former, renew_first=not settings.brokers)
            known[session] = [*connection.topics, *former]
        if known != meta.subscriptions:
            with suppress(sqlite3.OperationalError):  # it has to start on a full disk too
                meta.subscriptions = known

    def _report_channels(self) -> None:
        self.runtime.health.report("channel", [one.channel.id for one in self.workers if one.dead])

    def _schedule(self) -> None:
        """Each tick catches up from the stored time, so a skipped one loses nothing."""
        runtime, step_s = self.runtime, self.runtime.engine.step_s
        if not isinstance(runtime.clock, DrillClock):
            closing = datetime.fromtimestamp(runtime.stepper.due_s(time.time()) + step_s, UTC)
            self._scheduler.add_job(self.tick, "interval", seconds=step_s, start_date=closing)
        self._scheduler.start()
        self._threads.append(_start(self._tick_between_steps, self.stopping))

    def _tick_between_steps(self, stopping: threading.Event) -> None:
        """Not by the scheduler, which stands still for as long as the clock has been set back."""
        step_s = self.runtime.engine.step_s / self.runtime.clock.speed
        while not stopping.is_set():
            try:
                self.tick()
            except Exception:
                log.exception("a tick failed")
            stopping.wait(min(CORRECT_EVERY_S, max(step_s / 2, 0.02)))

    def _on_ready(self, connection: BrokerConnection) -> None:
        if connection in self._publishing:
            self._publisher.start_afresh(connection)
            self.workers[self._publishing.index(connection)].hurry()

    def _awaits_rest_of_round(self) -> bool:
        """The first gauge to report would stand in for all, and could raise a false level."""
        runtime, within_s = self.runtime, min(ROUND_S, self.runtime.engine.step_s / 10)
        if (
            isinstance(runtime.clock, DrillClock)
            or time.monotonic() - runtime.health.busy_s > within_s
        ):
            return False
        return runtime.stepper.snapshot is not None and runtime.ingest.rain.in_mid_round(
            runtime.clock.now_s(), within_s
        )


def _client_id(runtime: Runtime, broker: BrokerTable, drill: bool) -> str:
    """Return the client id to connect with. A drill must never take the real daemon's session."""
    return broker.client_id if broker.client_id and not drill else f"warnsys-{runtime.alerts.id}"


def _start(job: Callable[[threading.Event], None], stopping: threading.Event) -> threading.Thread:
    thread = threading.Thread(target=job, args=(stopping,), name=job.__qualname__, daemon=True)
    thread.start()
    return thread
