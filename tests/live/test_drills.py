"""A storm through the broker gives what its replay gives."""

import time
import tomllib

import pytest

from tests.live.peers import Peer, wait_until
from tests.live.processes import Forked, Process
from tests.live.sites import NOON_S, reading, write_site
from warnsys.rain.files import RainOptions
from warnsys.service.mqtt.embedded_broker import free_port
from warnsys.simulation import Simulation
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site
from warnsys.times import format_time, parse_time_s


def changes(alerts):
    found = {one["id"]: one for one in alerts if one["kind"] == "level"}
    return [(one["time"], one["zone"], one["level"]) for one in found.values()]


@pytest.fixture
def drill_site(tmp_path, storm_folder, broker):
    """The site with one gauge, its rain file, and the changes of level in its replay."""
    folder = storm_folder
    tables = tomllib.loads((folder / "site.toml").read_text())
    tables["terrain"]["dem"] = str(folder / "dem.tif")
    tables["soil"]["depth_m"] = str(folder / "depth.tif")
    original = Simulation(folder / "site.toml")
    original.replay(folder / "rain.csv")
    x_m, y_m = (float(original.grids()[axis].mean()) for axis in "xy")
    gauge = {"id": "g", "x": x_m, "y": y_m, "topic": "rain/g", "kind": "counter", "unit": "mm"}
    # On a fast clock, a publisher that is a moment late would else be taken for silent.
    gauge |= {"value": "rain", "time": "time", "stale_after": "30d"}
    site = write_site(tmp_path, broker.url, gauges=[gauge], levels=None, **tables)
    assert len(changes(original.alerts)) >= 2
    return site, folder / "rain.csv", changes(original.alerts)


def test_a_storm_from_simulated_gauges(drill_site, peer):
    site, rain, expected = drill_site
    with Forked("run", site, "--drill-rain", rain, "--drill-speed", 1e6) as drill:
        assert drill.wait() == 0
    peer.latest("status", state="offline")
    assert changes(peer.messages("alerts")) == expected
    assert {one["status"] for one in peer.messages("alerts")} == {"exercise"}


def test_a_storm_from_a_publisher_of_ones_own(drill_site, peer):
    site, rain, expected = drill_site
    feed, total_mm = read_feed(load_site(site), rain, RainOptions()), 0.0
    start, speed = format_time(feed.start_s), 2000
    with Forked("run", site, "--drill-start", start, "--drill-speed", speed):
        peer.latest("status", state="online")
        # A gauge keeps its own time. One that waited for each step would fall hours behind.
        zero_s = parse_time_s(peer.latest("zones/all")["time"]) - speed * time.monotonic()
        peer.publish("rain/g", reading(feed.start_s, total_mm))
        for number, step in enumerate(feed, 1):
            end_s, total_mm = feed.start_s + number * feed.step_s, total_mm + step.mm[0]
            if end_s > parse_time_s(expected[-1][0]):
                break
            # A reading from the future would be refused.
            time.sleep(max((end_s - zero_s) / speed - time.monotonic(), 0))
            peer.publish("rain/g", reading(end_s, total_mm))
        wait_until(lambda: len(changes(peer.messages("alerts"))) >= len(expected))
    assert changes(peer.messages("alerts"))[: len(expected)] == expected


def drill_on(site):
    return Forked("run", site, "--drill-start", format_time(NOON_S))


def retained(broker):
    """What a new subscriber is given, before a message that it sends to itself."""
    with Peer(broker.port) as newcomer:
        newcomer.publish("warnsys/end", {})
        newcomer.first("end")
        return {one.topic: one.payload for one in newcomer.heard if one.retain}


def test_a_drill_under_the_real_name_is_refused(tmp_path, broker, peer):
    def refusal():
        with drill_on(write_site(tmp_path / "drill", broker.url)) as drill:
            wait_until(lambda: drill.popen.poll() is not None or '"started"' in drill.output)
            assert drill.popen.poll() is not None and drill.wait() == 2
        return drill.output

    with Forked("run", write_site(tmp_path / "real", broker.url)):
        peer.latest("hill/status", state="online")
        assert "another `name`" in refusal()
    peer.latest("hill/status", state="offline")
    before = retained(broker)
    assert "another `name`" in refusal()
    assert retained(broker) == before and not peer.messages("hill/zones/all", status="exercise")


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_drill_leaves_alone_what_a_later_daemon_retains(tmp_path, broker, peer, ending):
    with drill_on(write_site(tmp_path / "drill", broker.url)) as drill:
        peer.latest("hill/status", state="online", status="exercise")
        peer.latest("hill/zones/all", status="exercise")
        assert not retained(broker)
        with Forked("run", write_site(tmp_path / "real", broker.url)):
            peer.first("hill/status", state="online", status="actual")
            getattr(drill.popen, ending)()
            drill.wait()
            assert peer.first("hill/status", state="offline")["status"] == "exercise"
            assert b'"actual"' in retained(broker)["warnsys/hill/status"]


def test_the_demo():
    with Process("demo", "--exit", "--speed", 1_000_000, "--port", free_port()) as demo:
        assert demo.wait() == 0
    assert "→ stop" in demo.output and "The storm is over" in demo.output
