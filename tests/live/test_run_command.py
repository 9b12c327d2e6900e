"""`warnsys run` in real time."""

import csv
import json
import os
import socket
import time
from contextlib import ExitStack

import pytest

from tests.live.peers import Mosquitto, Peer, wait_until
from tests.live.processes import Forked, Process, stored
from tests.live.sites import LEVELS, publish_past, reading, three_gauges, write_dem, write_site
from warnsys.rain.gauges.payloads import MAX_PAYLOAD_BYTES
from warnsys.service.mqtt.embedded_broker import free_port
from warnsys.simulation import Simulation
from warnsys.times import parse_time_s


@pytest.mark.parametrize("embedded", [False, True], ids=["mosquitto", "embedded"])
def test_live_gauges_of_each_kind_and_the_three_topics(tmp_path, embedded):
    port = free_port()
    with ExitStack() as stack:
        brokers = (
            [] if embedded else [stack.enter_context(Mosquitto(tmp_path / "b", port=port)).url]
        )
        site = write_site(
            tmp_path,
            *brokers,
            step="1s",
            service={"embedded_broker_port": port},
            gauges=three_gauges(interval="1s", stale_after="10min"),
            levels=[{"name": "stop", "when": [{"rain_1h_mm": 0.07}]}],
        )
        daemon = stack.enter_context(Forked("run", site))
        daemon.logged("started")
        peer = stack.enter_context(Peer(port))
        status = peer.latest("hill/status", state="online")
        assert status["valid_until"] > status["time"]
        assert peer.latest("hill/zones/all", level="unknown")["data"] == "none"

        junk = [b"", b"\xff\xfe", "{", '{"rain": "NaN"}', "[" * 100_000, '{"rain": 1e999}']
        oversized = json.dumps(reading(time.time(), 9) | {"more": "x" * MAX_PAYLOAD_BYTES})
        for payload in [*junk, oversized, reading(time.time() + 3600, 9)]:
            peer.publish("rain/yard", payload)
        start_s, total_mm = int(time.time()), 400.0
        peer.publish("rain/ridge", reading(start_s, total_mm))
        for second, mm in enumerate([0.02, 0.06, 0.04], 1):
            time.sleep(max(start_s + second - time.time(), 0))
            total_mm += mm
            for name, value in {"ridge": total_mm, "yard": mm, "school": mm * 3600}.items():
                peer.publish(f"rain/{name}", reading(start_s + second, value))
        sums = "SELECT gauge, round(sum(mm), 6) FROM readings GROUP BY 1"
        expected = [("ridge", 0.12), ("school", 0.12), ("yard", 0.12)]
        wait_until(lambda: stored(tmp_path / "state", sums) == expected)
        alert = peer.first("hill/alerts", kind="level")
        assert (alert["level"], alert["previous"], alert["status"]) == ("stop", "normal", "actual")
        assert parse_time_s(alert["time"]) == start_s + 2
        assert peer.latest("hill/zones/all", level="stop", rain_1h_mm=0.12)["data"] != "none"

        if embedded:
            return
        daemon.kill()
        peer.latest("hill/status", state="offline")
        with Peer(port) as latecomer:
            assert latecomer.first("hill/status") == {"state": "offline"}
            assert latecomer.first("hill/zones/all")["level"] == "stop"
            assert not latecomer.messages("hill/alerts")


def test_a_backlog_a_restart_and_a_second_daemon(tmp_path, broker, peer):
    http = f"127.0.0.1:{free_port()}"
    site = write_site(tmp_path, broker.url, service={"http": http})
    end_s = time.time() // 600 * 600
    with Process("run", site) as first:
        peer.latest("hill/status", state="online")
        first.logged("started")
        assert f"Page: http://{http}/\n" in first.lines
        for age in range(36, 1, -1):
            peer.publish("rain/yard", reading(end_s - 600 * age, 21 if age == 2 else 0))
        slow = peer.first("hill/alerts", level="slow")
        with Forked("run", site) as second:
            assert second.wait() == 2 and "another daemon" in second.lines[-1]
    peer.latest("hill/status", state="offline")

    # The broker keeps these for the daemon's session, also through its own restart.
    for age, mm in [(2, 21), (1, 20), (0, 0)]:
        peer.publish("rain/yard", reading(end_s - 600 * age, mm))
    peer.flush()
    broker.stop()
    with Forked("run", site) as daemon:
        assert "refused" in daemon.logged("not connected")["problem"]
        broker.start()
        stop = peer.first("hill/alerts", level="stop")
        assert stop["supersedes"] == slow["id"] and parse_time_s(stop["time"]) == end_s - 600
        peer.latest("hill/zones/all", level="stop", rain_24h_mm=41)
    assert {one["id"] for one in peer.messages("hill/alerts", kind="level")} == {
        slow["id"],
        stop["id"],
    }


def test_the_operators_commands(tmp_path, broker, peer, cli):
    levels = [{"name": "stop", "when": [{"rain_1h_mm": 20}], "hold": "0s", "release": "manual"}]
    site = write_site(tmp_path, broker.url, levels=levels)
    assert "no daemon" in cli("ack", site, "all", "--by", "operators").err
    assert cli("test-alert", site).status == 0
    assert peer.first("hill/alerts", kind="heartbeat")["status"] == "test"
    with Forked("run", site):
        peer.latest("hill/status", state="online")
        publish_past(peer, 0, 25, *[0] * 10)
        stop = peer.first("hill/alerts", level="stop")
        peer.latest("hill/zones/all", unacknowledged=True, awaiting_release=True)
        assert cli("ack", site, "nowhere", "--by", "operators").status == 2
        assert cli("mute", site, "all", "--for", "1h", "--by", "operators").status == 0
        assert stop["id"] in cli("ack", site, "all", "--by", "operators", "--note", "=1+1").out
        assert peer.latest("hill/zones/all", unacknowledged=False)["muted_until"]
        assert cli("release", site, "all", "--by", "track").status == 0
        assert "track" in peer.first("hill/alerts", level="normal")["reason"]
        assert cli("test-alert", site).out == f"mqtt:127.0.0.1:{broker.port}: delivered\n"
        wait_until(lambda: len(peer.messages("hill/alerts", kind="heartbeat")) == 2)

        assert cli("backup", site, "--out", tmp_path / "copy/state/warnsys.sqlite").status == 0
        assert cli("export", site, "--out", tmp_path / "rain.csv").status == 0
        assert cli("export", site, "--what", "audit", "--out", tmp_path / "audit.csv").status == 0
    audit = list(csv.DictReader((tmp_path / "audit.csv").read_text().splitlines()))
    assert [row["action"] for row in audit] == ["mute", "acknowledge", "release"]
    assert Simulation(site).replay(tmp_path / "rain.csv")["rain_24h_mm"].max() == 25

    peer.latest("hill/status", state="offline")
    with Forked("run", write_site(tmp_path / "copy", broker.url, levels=levels)):
        peer.latest("hill/status", state="online")
        peer.latest("hill/zones/all", level="normal", rain_24h_mm=25)
    assert len({one["id"] for one in peer.messages("hill/alerts", kind="level")}) == 2


def test_reloads_and_a_replaced_dem(tmp_path, broker, peer):
    service = {"check_files_every": "1s"}
    site = write_site(tmp_path, broker.url, service=service)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0warnsys-test-{os.getpid()}")
        systemd.settimeout(90)
        with Forked("run", site, NOTIFY_SOCKET=f"@warnsys-test-{os.getpid()}") as daemon:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            peer.latest("hill/status", state="online")
            publish_past(peer, 0, 0, 0, 0, 0, 0, 25)
            before = peer.latest("hill/zones/all", level="slow")

            site.write_text(site.read_text().replace("hold", "hodl"))
            daemon.reload()
            assert "hodl" in daemon.logged("not reloaded")["problem"]

            lower = [LEVELS[0], LEVELS[1] | {"when": [{"rain_1h_mm": 22}]}]
            write_site(tmp_path, broker.url, service=service, levels=lower)
            daemon.reload()
            peer.first("hill/alerts", level="stop")

            # Nobody reads what is meant for systemd by now, which must hold nothing up.
            write_dem(tmp_path / "dem.asc", steepness=0.4)
            assert "terrain" in peer.first("hill/alerts", fault="state_rebuilt")["reason"]
            wait_until(lambda: peer.latest("hill/zones/all")["fs_min"] > before["fs_min"])
            peer.latest("hill/zones/all", level="stop", rain_24h_mm=25)
            assert not peer.messages("hill/status", state="offline")
