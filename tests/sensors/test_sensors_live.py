"""Sensors in the running service: what they raise, and what their silence does not clear."""

import json
import random
from contextlib import closing

import pytest

from tests.live.peers import Mosquitto, Peer, wait_until
from tests.sensors.sites import TILT, TILT_STOP, WIRE, WIRE_STOP, go, sense, sensor
from tests.service.bench import HandClock
from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, write_rain
from warnsys.engine.outlook import look_out
from warnsys.errors import InputError
from warnsys.service.daemon import Daemon
from warnsys.service.drill import with_simulated_gauges
from warnsys.service.ingest.intake import Message
from warnsys.service.ingest.listening import Interpreter
from warnsys.service.runtime import Runtime
from warnsys.service.stepping.recovery import fingerprints
from warnsys.service.store.database import Database
from warnsys.service.store.export import export
from warnsys.times import DAY_S, HOUR_S

SITE = gauge(), HALVES
SILENT = ("sensor_silent", False)


def test_a_wire_that_opens_for_a_moment_stops_its_own_zone_in_dry_weather(start):
    bench = start(*SITE, WIRE, WIRE_STOP)
    go(bench, wire=[0, 0])
    sense(bench, "wire", 2.3, "open")
    sense(bench, "wire", 2.31, "closed")
    zone = go(bench, wire=[0])
    assert (zone["level"], zone["wire_broken"], zone["data"]) == ("stop", 1, "ok")
    assert bench.alerts[0]["reason"].startswith("Trip-wire wire has broken.")
    assert "wire_broken" not in bench.zones["half-east"]
    go(bench, wire=[0] * 4)
    assert (bench.told(), bench.faults) == ([("stop", 3), ("normal", 6)], [])


@pytest.mark.parametrize("last_words", [[], [0]], ids=["broken", "intact"])
@pytest.mark.parametrize("silence", [None, "nonsense"])
def test_a_silent_sensor_is_a_fault_and_clears_nothing(start, last_words, silence):
    bench = start(*SITE, WIRE, WIRE_STOP)
    zone = go(bench, wire=[0, 1, *last_words, *[silence] * 9])
    assert (bench.told(), bench.faults) == ([("stop", 2)], [SILENT])
    assert (zone["easing_waits_for"], zone["data"]) == ("sensor_data", "degraded")
    assert zone["wire_broken"] is None
    assert bench.zones["half-east"]["data"] == "ok"
    outlook = look_out(bench.runtime.engine, bench.runtime.stepper.snapshot.state, None)
    assert outlook.clears_in_s[0] == float("inf")
    assert go(bench, wire=[0] * 3)["level"] == "normal"
    assert bench.faults[-1] == ("sensor_silent", True)


def test_looking_ahead_a_sensor_keeps_its_value(start):
    rule = level("stop", "{ well_m = 0.5, rain_1h_mm = 15 }, { wire_broken = 1 }", hold="20min")
    bench = start(*SITE, WIRE, sensor("well", "water_level"), rule)

    def outlook(**columns):
        go(bench, **columns)
        return look_out(bench.runtime.engine, bench.runtime.stepper.snapshot.state, None)

    assert outlook(wire=[0], well=[0.4]).margins_mm[HOUR_S][0] == float("inf")
    assert outlook(wire=[0], well=[0.6]).margins_mm[HOUR_S][0] == pytest.approx(15, rel=0.05)
    assert outlook(wire=[1], well=[0.6]).clears_in_s[0] == float("inf")
    assert outlook(wire=[0], well=[0.6]).clears_in_s[0] == 2 * STEP_S


def test_a_level_that_a_dead_sensor_holds_is_released_only_to_unknown(start):
    bench = start(*SITE, WIRE, level("stop", "{ wire_broken = 1 }", release="manual"))
    go(bench, wire=[1, *[None] * 5])
    with pytest.raises(InputError, match="a sensor that they look at is silent"):
        bench.runtime.operators.release("Inspector", "half-west")
    bench.runtime.operators.release("Inspector", "half-west", without_proof=True)
    assert bench.zone["level"] == "unknown"
    assert go(bench, wire=[1])["level"] == "stop"


def test_a_dead_well_holds_no_level_whose_other_condition_has_ended(start):
    rule = level("stop", "{ well_m = 0.5, rain_1h_mm = 15 }", hold="20min")
    bench = start(*SITE, sensor("well", "water_level"), rule)
    go(bench, 10.0, well=[0.6, 0.7])
    go(bench, well=[-9999] * 9)
    assert (bench.told(), bench.faults) == ([("stop", 2), ("normal", 9)], [SILENT])


def test_rain_that_lacks_only_a_dead_well_for_its_level_is_told_and_has_a_margin(start):
    rule = level("stop", "{ well_m = 0.5, rain_1h_mm = 15 }, { wire_broken = 1 }")
    bench = start(*SITE, WIRE, sensor("well", "water_level"), rule)
    go(bench, well=[0.4, *[None] * 4], wire=[0, *[None] * 4])
    assert bench.faults == [SILENT]
    outlook = look_out(bench.runtime.engine, bench.runtime.stepper.snapshot.state, None)
    assert outlook.margins_mm[HOUR_S][0] == pytest.approx(15, rel=0.05)
    go(bench, 10.0, well=[None] * 3)
    assert (bench.told(), bench.faults) == ([], [SILENT, ("level_possible", False)])
    assert bench.alerts[-1]["affected"] == ["half-west"]


def test_scenarios_say_that_they_leave_the_sensors_out(cli, tmp_path):
    site = make_site(tmp_path, *SITE, WIRE, level("stop", "{ wire_broken = 1 }"))
    done = cli("scenarios", site.file, "--total", 10, "--duration", "1h", "--out", tmp_path / "o")
    assert "The rules on sensors are left out" in done.err
    assert "normal" not in (tmp_path / "o/scenario_zones.csv").read_text()


def test_a_zone_of_sensors_alone_needs_no_rain_and_is_unknown_without_them(start):
    rule = level("stop", "{ wire_broken = 1 }", hold="20min")
    bench = start(sensor("wire", "contact", zones="all"), rule)
    zone = go(bench, None, wire=[0, 1, 0, 0, 0])
    assert (bench.told(), bench.faults, zone["data"]) == ([("stop", 2), ("normal", 5)], [], "ok")
    assert go(bench, None, wire=[None] * 4)["level"] == "unknown"
    assert bench.faults == [SILENT]


def test_an_alert_of_sensors_alone_tells_no_rain_that_nobody_measured(start):
    bench = start(*SITE, WIRE, level("stop", "{ wire_broken = 1 }", hold="0s"))
    go(bench, wire=[0])
    go(bench, None, wire=[0] * 6 + [1])
    go(bench, wire=[0])
    blind, after = (alert["reason"] for alert in bench.alerts if alert["kind"] == "level")
    assert " mm" not in blind
    assert "0 mm in 24 hours. Readings began only 1 h 30 min ago" in after
    assert "more may have fallen" in after


def test_a_sensor_that_is_always_late_is_not_silent(start):
    bench = start(*SITE, sensor("wire", "contact", interval="1min"), WIRE_STOP)
    for minute in range(1, 61):
        bench.clock.time_s = START_S + 60 * minute
        sense(bench, "wire", (minute - 6) / 10, 0)
        if minute % 10 == 0:
            bench.send(minute / 10, 0)
            bench.tick()
    assert bench.alerts == []


def test_testing_a_sensor_in_maintenance_raises_nothing(start):
    bench = start(*SITE, TILT, TILT_STOP)
    go(bench, tilt=[0.0] * 7)
    bench.runtime.operators.maintain("Fitter", "tilt", 5 * STEP_S)
    assert go(bench, tilt=[3.0, -2.0, None, None, 1.0])["data"] == "degraded"
    assert (go(bench, tilt=[1.0] * 8)["data"], bench.alerts) == ("ok", [])
    assert go(bench, tilt=[1.1])["level"] == "stop"


@pytest.mark.parametrize(("moved_deg", "told"), [(0.15, 1), (0.05, 0)])
def test_a_tilt_that_moved_during_a_silence_is_told(start, moved_deg, told):
    bench = start(*SITE, TILT, TILT_STOP)
    go(bench, tilt=[0.0, *[None] * 12, *[moved_deg] * 3])
    assert (bench.told(), bench.faults.count(("level_possible", False))) == ([], told)


@pytest.mark.parametrize("late_window", ["24h", "1h"])
def test_a_break_in_a_backlog_still_needs_its_inspection(start, late_window):
    rule = level("stop", "{ wire_broken = 1 }", release="manual")
    bench = start(*SITE, WIRE, rule, f'[service]\nlate_window = "{late_window}"\n')
    go(bench, wire=[0, *[None] * 11])
    bench.restart()
    for step in range(2, 13):
        sense(bench, "wire", step, step == 3)
    assert bench.tick()["level"] == "stop"
    bench.restart()
    assert [stop["zone"] for stop in bench.status["stops"]] == ["half-west"]


@pytest.mark.parametrize(("payload", "word"), [(b"1", "stop"), (b"0", "normal")])
def test_a_retained_state_of_unknown_age_counts_only_if_it_is_broken(start, payload, word):
    bench = start(*SITE, sensor("wire", "contact", value=None, time=None), WIRE_STOP)
    bench.clock.time_s += 1
    bench.publish("slope/wire", payload, retained=True)
    zone = go(bench, wire=[None])
    assert (zone["level"], zone["wire_broken"]) == (word, int(payload) or None)


def test_a_break_that_the_broker_sends_again_counts_once(start):
    bench = start(*SITE, sensor("wire", "contact", time=None, message_id="n"), WIRE_STOP)
    for step, (value, number) in enumerate([(1, 1), (0, 2), (0, 3), (0, 4), (1, 1), (0, 5)], 1):
        bench.tick(step)
        sense(bench, "wire", step, value, n=number)
        bench.send(step, 0)
        bench.tick()
    assert bench.told() == [("stop", 1), ("normal", 4)]


def test_a_sensor_that_counts_its_messages_anew_after_a_restart_is_heard(start):
    bench = start(*SITE, sensor("wire", "contact", time=None, message_id="n"), WIRE_STOP)
    for step in range(1, 17):
        number = (step - 1) % 10
        bench.tick(step)
        sense(bench, "wire", step, int(number == 5), n=number)
        if step == 13:
            bench.publish("slope/wire", {"v": 1, "n": 5}, retained=True)
        bench.send(step, 0)
        bench.tick()
    assert (bench.told(), bench.faults) == ([("stop", 6), ("normal", 9), ("stop", 16)], [])


def test_a_clock_that_was_wrong_loses_no_reading(start):
    bench = start(*SITE, TILT, TILT_STOP)
    go(bench, tilt=[0, 0])
    sense(bench, "tilt", 2 + HOUR_S / STEP_S, 1)
    assert bench.tick()["level"] == "normal"
    bench.clock.jump(HOUR_S)
    assert bench.tick()["level"] == "stop"


@pytest.mark.parametrize("off_s", [HOUR_S, -9000 * DAY_S], ids=["ahead", "reset"])
@pytest.mark.parametrize(("value", "told"), [(1, [("stop", 3)]), (0, [])])
def test_a_break_under_a_wrong_clock_counts_once_when_it_arrives(start, off_s, value, told):
    bench = start(*SITE, WIRE, WIRE_STOP)
    go(bench, wire=[0, 0])
    for _ in range(2):
        bench.clock.time_s += 1
        sense(bench, "wire", 2 + off_s / STEP_S, value)
        go(bench, wire=[0])
    assert (bench.told(), bench.zone["wire_broken"]) == (told, 0)


def test_only_a_site_with_sensors_has_them_in_its_fingerprint(start, tmp_path):
    assert "sensors" not in fingerprints(start(*SITE).runtime.engine)
    state_dir = '[service]\nstate_dir = "other"\n'
    bench = start(*SITE, TILT, TILT_STOP, state_dir)
    go(bench, tilt=[2.0])
    bench.restart(
        make_site(tmp_path, *SITE, sensor("tilt", "tilt", zero=1.5), TILT_STOP, state_dir)
    )
    assert (bench.zone["tilt_deg"], bench.alerts[-1]["affected"]) == (0.5, ["sensors changed"])


def test_a_drill_neither_hears_the_sensors_nor_waits_for_them(start, tmp_path):
    bench = start(*SITE, WIRE, WIRE_STOP)
    bench.restart(with_simulated_gauges(bench.runtime.site))
    assert "slope/wire" not in bench.runtime.ingest.intake.routes.topics(None)
    assert bench.runtime.engine.rules.entry_zones.tolist() == [[True, True], [False, False]]


def test_listen_shows_the_metric(tmp_path):
    site = make_site(tmp_path, *SITE, sensor("well", "water_level", unit="cm", time=None))
    explain = Interpreter(site.settings).explain
    assert explain(Message("slope/well", b'{"v": 42}', START_S))[1].endswith("well_m = 0.42")
    assert "NOT USED" in explain(Message("slope/well", b'{"v": 9999}', START_S))[1]


def replayed(cli, site, folder, n_steps):
    """The alerts and the western rows of a replay of the daemon's own log, in dry weather."""
    export(site.settings, folder / "log.csv", "readings", 0, START_S + DAY_S)
    rain = write_rain(folder / "rain.csv", a=[0] * n_steps)
    cli("replay", site.file, "--rain", rain, "--sensors", folder / "log.csv", "--out", folder / "o")
    return [json.loads(line) for line in (folder / "o" / "alerts.jsonl").read_text().splitlines()]


def gist(alerts):
    keys = "time", "zone", "level", "fault", "affected", "rules"
    return [[alert.get(key) for key in keys] for alert in alerts]


def test_readings_in_any_order_and_restarts_leave_the_same_steps(start):
    rng, histories = random.Random(5), []
    readings = [(n * 0.7, round(rng.gauss(0, 0.03), 3)) for n in range(34) if not 9 < n < 17]
    for name in ("punctual", "shuffled"):
        bench = start(*SITE, TILT, TILT_STOP, f'[service]\nstate_dir = "{name}"\n')
        waiting = [(at + (name == "shuffled") * rng.uniform(0, 5), at, v) for at, v in readings * 2]
        for step in range(1, 31):
            bench.clock.time_s = START_S + step * STEP_S
            bench.send(step, 0)
            for _, at, value in sorted(one for one in waiting if step - 1 < one[0] + 1e-9 <= step):
                sense(bench, "tilt", at, value)
            bench.restart() if name == "shuffled" and step % 11 == 0 else bench.tick()
        sql = "SELECT metrics FROM history WHERE time_s BETWEEN ? AND ? ORDER BY time_s"
        histories.append(bench.database.rows(sql, START_S + 1, START_S + 26 * STEP_S))
    assert len(histories[0]) == 26
    assert histories[0] == histories[1]


def test_over_mosquitto_a_wire_stops_its_zone_within_a_step_and_live_equals_replay(tmp_path, cli):
    wire = [0, 0, 1, 1, *[None] * 6, *[0] * 14]
    tilt = [0.0] * 14 + [0.06, 0.12] + [0.12] * 8
    rule = level("stop", "{ wire_broken = 1 }, { tilt_deg_per_h = 0.1 }", hold="20min")
    with Mosquitto(tmp_path / "broker") as broker, Peer(broker.port) as peer:
        service = f'[service]\nhttp = "off"\nspin_up = "0s"\n[[brokers]]\nurl = "{broker.url}"\n'
        site, clock = make_site(tmp_path, *SITE, WIRE, TILT, rule, service), HandClock(START_S)
        database = Database.for_writing(site.settings.service.state_dir)
        with closing(database), Daemon(runtime := Runtime(site, database, clock)) as daemon:
            peer.first("status", state="online")
            sent, stopped_at = 0, None
            for step, values in enumerate(zip(wire, tilt, strict=True), 1):
                clock.time_s = end_s = START_S + step * STEP_S
                for name, value in zip(("wire", "tilt"), values, strict=True):
                    if value is not None:
                        peer.publish(f"slope/{name}", {"time": end_s, "v": value})
                peer.publish("rain/a", {"time": end_s, "rain": 0})
                sent += 2 + (values[0] is not None)
                wait_until(lambda n=sent: runtime.ingest.intake.counts["stored"] == n, "readings")
                daemon.tick()
                if step == 3:
                    stopped_at = peer.first("alerts", level="stop")["sent"]
            last = runtime.alerts.last_sequence
            peer.first("alerts", sequence=last)
        live = sorted(peer.messages("alerts"), key=lambda alert: alert["sequence"])
    live = [alert for alert in live if not alert.get("repeat")]
    assert stopped_at == "2026-07-01T00:30:00+00:00"
    told = [alert.get("level") or (alert["fault"], alert["resolved"]) for alert in live]
    assert told == ["stop", SILENT, ("sensor_silent", True), "normal", "stop", "normal"]
    assert gist(live) == gist(replayed(cli, site, tmp_path, len(wire)))
