"""A daemon that could not have heard a tip does not call that time dry."""

import json
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest
from paho.mqtt.client import Client

from tests.live.peers import Mosquitto, Peer, wait_until
from tests.live.sites import NOON_S, gauge, reading, write_site
from tests.live.strict_broker import strict_broker
from warnsys.service.clock import Clock
from warnsys.service.daemon import Daemon
from warnsys.service.ingest.intake import Message
from warnsys.service.runtime import Runtime
from warnsys.service.store.database import Database
from warnsys.site.loading import load_site
from warnsys.times import DAY_S, HOUR_S

PATIENCE_S = 30


class HandClock(Clock):
    time_s = NOON_S

    def now_s(self):
        return self.time_s


@contextmanager
def running(folder, broker, clock=None):
    """A daemon with two gauges that report only tips, and that have each been heard at noon."""
    gauges = [gauge(name, "increment", n, on_tip=True) for n, name in enumerate(["yard", "ridge"])]
    site = load_site(write_site(folder, broker, gauges=gauges, service={"spin_up": "0s"}))
    with closing(Database.for_writing(site.settings.service.state_dir)) as database:
        runtime = Runtime(site, database, clock or HandClock())
        first = json.dumps(reading(NOON_S, 0)).encode()
        runtime.ingest.accept([Message(one["topic"], first, NOON_S) for one in gauges])
        with Daemon(runtime) as daemon:
            daemon.tick()
            yield daemon


def live_through(daemon, seconds):
    for _ in range(int(seconds) // 30):
        daemon.runtime.clock.machine.time_s += 30
        daemon.tick()


def dry_share(daemon, from_s, steps=1):
    """By gauge, how much of these steps is accounted for."""
    runtime = daemon.runtime
    return (
        runtime.ingest.rain.table(from_s, 600, steps, runtime.ingest.liveness())
        .coverage.mean(axis=0)
        .tolist()
    )


def faults(daemon, name):
    alerts = daemon.runtime.alerts.store.recent(1000)[::-1]
    return [one for one in alerts if one.get("fault") == name]


def test_a_refused_subscription_is_missing_rain_until_it_is_granted(tmp_path):
    refused = {"rain/yard"}
    with strict_broker(refused) as broker, running(tmp_path, broker.url) as daemon:
        live_through(daemon, 600)
        assert dry_share(daemon, NOON_S) == [0, 1]
        assert faults(daemon, "gauge_silent")[0]["affected"] == ["yard"]
        assert "rain/yard" in faults(daemon, "broker")[0]["reason"]
        assert any("rain/yard" in one for one in daemon.health_problems())

        refused.clear()
        live_through(daemon, 60)
        wait_until(lambda: daemon.connections[0].problem is None, patience_s=PATIENCE_S)
        live_through(daemon, 1140)
        assert [one["resolved"] for one in faults(daemon, "broker")] == [False, True]
        assert (dry_share(daemon, NOON_S), dry_share(daemon, NOON_S + 1200)) == ([0, 1], [1, 1])


def test_mosquitto_grants_a_subscription_that_its_acl_file_starves(tmp_path):
    """The limit that docs/gauges.md states."""
    (acl := tmp_path / "acl").write_text("topic write rain/yard\ntopic readwrite rain/ridge\n")
    with (
        Mosquitto(tmp_path / "broker", "allow_anonymous true", f"acl_file {acl}") as broker,
        running(tmp_path, broker.url) as daemon,
        Peer(broker.port) as peer,
    ):
        for name in ("yard", "ridge"):
            peer.publish(f"rain/{name}", reading(NOON_S + 1, 1))
        wet = "SELECT gauge FROM readings WHERE value > 0"
        assert wait_until(lambda: daemon.runtime.database.rows(wet)) == [("ridge",)]
        assert daemon.connections[0].problem is None


@pytest.mark.parametrize("within_a_tick", [False, True])
def test_a_pause_is_never_called_dry(tmp_path, broker, monkeypatch, within_a_tick):
    with running(tmp_path, broker.url) as daemon:
        runtime, tick, seen = daemon.runtime, daemon.runtime.tick, []
        live_through(daemon, 600)

        def pause_and_tick():
            runtime.clock.machine.time_s = NOON_S + 600 + HOUR_S
            tick()

        with runtime.stepper.step_lock:
            runtime.stepper.watchers.append(
                lambda result, _: seen.append(dry_share(daemon, NOON_S + 600))
            )
            if within_a_tick:
                monkeypatch.setattr(runtime, "tick", pause_and_tick)
            else:
                runtime.clock.machine.time_s += HOUR_S
            daemon.tick()
            monkeypatch.undo()
        live_through(daemon, 600)
        assert seen and all(shares == [0, 0] for shares in seen)
        assert [one["resolved"] for one in faults(daemon, "no_data")] == [False, True]
        assert dry_share(daemon, NOON_S + 600, 6) == [0, 0]
        assert min(dry_share(daemon, NOON_S + 600 + HOUR_S)) > 0.85


def test_a_long_step_is_no_pause(tmp_path, broker):
    with running(tmp_path, broker.url) as daemon:
        clock, now_s, lookers = daemon.runtime.clock, daemon.runtime.clock.now_s, []
        clock.now_s = lambda: lookers.append(threading.current_thread().name) or now_s()
        with daemon.runtime.stepper.step_lock:
            for _ in range(4):
                clock.machine.time_s += 45
                lookers.clear()
                wait_until(lambda: lookers.count("OutageWatch.run") > 1, patience_s=PATIENCE_S)
        live_through(daemon, 420)
        assert (dry_share(daemon, NOON_S), faults(daemon, "no_data")) == ([1, 1], [])


def test_a_stop_shorter_than_a_step_is_not_dry(tmp_path, broker):
    clock = HandClock()
    with running(tmp_path, broker.url, clock) as daemon:
        live_through(daemon, 60)
    clock.time_s += 300
    with running(tmp_path, broker.url, clock) as daemon:
        live_through(daemon, 240)
        assert dry_share(daemon, NOON_S) == pytest.approx([0.5, 0.5], abs=0.06)


def test_a_clock_that_leaps_ahead_and_back_blinds_no_gauge_for_the_time_to_come(tmp_path, broker):
    with running(tmp_path, broker.url) as daemon:
        daemon.runtime.clock.machine.time_s += DAY_S
        live_through(daemon, 60)
        daemon.runtime.clock.machine.time_s = NOON_S + 300
        live_through(daemon, 900)
        assert dry_share(daemon, NOON_S + 600) == [1, 1]


def test_equal_tips_count_once_each_when_mosquitto_sends_them_again(
    tmp_path, broker, peer, monkeypatch
):
    with running(tmp_path, broker.url) as daemon:
        counts, accept = daemon.runtime.ingest.intake.counts, daemon.runtime.ingest.accept
        monkeypatch.setattr(Client, "ack", lambda *_: None)
        for _ in range(3):
            peer.publish("rain/yard", reading(NOON_S, 1))
        wait_until(lambda: counts["stored"] == 2 + 3, patience_s=PATIENCE_S)
        lost = []  # these reach the daemon and not its store
        daemon.runtime.ingest.accept = lambda messages: lost.extend(messages) or accept([])
        for _ in range(2):
            peer.publish("rain/yard", reading(NOON_S, 1))
        wait_until(lambda: len(lost) == 2)
    monkeypatch.undo()
    with running(tmp_path, broker.url) as daemon:
        wait_until(lambda: daemon.runtime.ingest.intake.counts.total() == 2 + 5)
        assert daemon.runtime.database.one("SELECT sum(mm) FROM readings") == 5


def test_two_daemons_with_one_client_id(tmp_path, broker, peer):
    table = {"url": broker.url, "client_id": "shared"}
    with running(tmp_path / "one", table) as daemon:
        runtime = daemon.runtime
        with ExitStack() as rivalry:
            rival = rivalry.enter_context(running(tmp_path / "two", table))
            for one in (daemon, rival):
                wait_until(lambda one=one: faults(one, "broker"), patience_s=PATIENCE_S)
                assert 'client id "shared"' in faults(one, "broker")[0]["reason"]
                assert any("client id" in problem for problem in one.health_problems())
        # A tip that does come says nothing of those that went to the other daemon.
        peer.publish("rain/yard", reading(NOON_S + 30, 45))
        wait_until(lambda: runtime.database.one("SELECT max(mm) FROM readings"))
        live_through(daemon, 30)
        assert max(dry_share(daemon, NOON_S)) == pytest.approx(15 / 600)
    with running(tmp_path / "one", table, runtime.clock.machine) as daemon:
        assert len(faults(daemon, "broker")) == 1
        live_through(daemon, 1170)
        assert [one["resolved"] for one in faults(daemon, "broker")] == [False, True]
        assert max(dry_share(daemon, NOON_S)) < 0.95
        assert dry_share(daemon, NOON_S + 600) == [1, 1]
        assert daemon.runtime.stepper.snapshot.zones[0]["rain_1h_mm"] > 0


def test_a_broker_that_restarts_again_and_again_is_no_rival(tmp_path, broker):
    with running(tmp_path, broker.url) as daemon:
        link = daemon.connections[0]
        for _ in range(4):
            broker.stop()
            wait_until(lambda: not link.ready.is_set())
            broker.start()
            wait_until(link.ready.is_set)
            daemon.tick()
        live_through(daemon, 600)
        assert (faults(daemon, "broker"), dry_share(daemon, NOON_S)) == ([], [1, 1])
