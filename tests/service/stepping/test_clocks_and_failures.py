"""Neither an edit nor a wrong clock loses rain, and trouble is heard of."""

import sqlite3

import pytest

from tests.service.stepping.test_falls import MANUAL, OWN, STOP, dry, lost, pour
from tests.sites import START_S, STEP_S, gauge, level, make_site
from warnsys.times import DAY_S, HOUR_S

DAY_STOP = level("stop", "{ rain_24h_mm = 150 }", hold="1h")
GAUGES = {"stamped": OWN, "unstamped": gauge(time=None)}


def stored(bench):
    return bench.database.one("SELECT total(mm) FROM readings WHERE refused IS NULL")


def test_removing_a_dead_gauge_keeps_the_rain_that_it_measured(start, tmp_path):
    other = gauge("b", 24000)
    bench = start(OWN, other, DAY_STOP)
    before = bench.go(a=pour(16) + lost(6), b=[4.0, 3.5] * 8 + dry(6))
    assert before["rain_24h_mm"] == pytest.approx(168, abs=0.1)

    bench.restart(make_site(tmp_path, other, DAY_STOP))
    bench.restart(make_site(tmp_path, gauge("b", 24001), DAY_STOP))

    zone = bench.go(b=dry(12))
    assert (zone["level"], zone["rain_24h_mm"]) == ("stop", pytest.approx(168, abs=0.1))


@pytest.mark.parametrize("at_boot", [False, True], ids=["at a tick", "at boot"])
@pytest.mark.parametrize("table", GAUGES.values(), ids=GAUGES)
def test_a_clock_that_goes_wrongly_back_is_a_fault_and_loses_no_rain(start, table, at_boot):
    bench = start(table, DAY_STOP)
    bench.go(a=pour(12))
    bench.clock.jump(-12 * HOUR_S)
    if at_boot:
        bench.restart()

    zone = bench.go(a=pour(4) + dry(2))
    assert (zone["level"], zone["rain_24h_mm"]) == ("stop", 168)
    assert bench.status["faults"] == ["clock_behind"]
    bench.restart()
    bench.clock.jump(12 * HOUR_S)
    zone = bench.go(a=dry(2))

    assert (zone["level"], zone["rain_24h_mm"], stored(bench)) == ("stop", 168, 168)
    assert bench.faults == [("clock_behind", False), ("clock_behind", True)]


@pytest.mark.parametrize("at_boot", [False, True], ids=["at a tick", "at boot"])
@pytest.mark.parametrize("table", GAUGES.values(), ids=GAUGES)
def test_a_clock_a_year_ahead_is_told_and_deletes_nothing(start, table, at_boot):
    bench = start(table, DAY_STOP, top='step = "1h"')
    bench.go(a=pour(18))
    bench.clock.jump(365 * DAY_S)
    if at_boot:
        bench.restart()
    assert bench.go(a=pour(6))["level"] == "stop"
    assert "clock_changed" in bench.status["faults"]

    bench.clock.jump(-365 * DAY_S)
    zone = bench.go(a=dry(6))

    assert (zone["level"], zone["rain_24h_mm"], stored(bench)) == ("stop", 252, 252)
    assert zone["time"] == "2026-07-01T05:00:00+00:00"
    assert [name for name, _ in bench.told()] == ["stop"]


@pytest.mark.parametrize("table", GAUGES.values(), ids=GAUGES)
def test_a_clock_that_goes_ahead_and_back_does_not_end_the_repeats(start, table):
    bench = start(table, MANUAL)
    bench.go(a=pour(6))
    bench.clock.jump(9 * HOUR_S)
    bench.go(a=pour(2))
    bench.clock.jump(-9 * HOUR_S)
    bench.go(a=pour(2))
    seen = len(bench.outbox())
    before = max(a.get("repeat", 0) for a, _ in bench.outbox() if a["kind"] == "level")

    bench.go(a=pour(7))

    assert seen < len(bench.outbox())
    assert max(a.get("repeat", 0) for a, _ in bench.outbox() if a["kind"] == "level") >= before + 2


@pytest.mark.parametrize("keys", [{"on_tip": True}, {"kind": "counter", "time": None}])
def test_the_time_that_a_clock_skips_runs_no_hold(start, keys):
    bench = start(gauge(**keys), STOP)
    values = [0.0, 20.0, 41.0, 41.0] if "kind" in keys else [0.0, 20.0, 21.0, None]
    bench.go(a=values)
    bench.clock.jump(9 * HOUR_S)
    assert bench.go(a=values[-1:] * 2)["level"] == "stop"


def test_a_clock_that_was_ahead_all_along_is_followed_once_the_gauges_agree(start):
    bench = start(OWN, STOP)
    bench.clock.jump(9 * HOUR_S)
    bench.database.rows("DELETE FROM meta WHERE key = 'clock'")
    bench.go(a=dry(70))
    bench.clock.jump(-9 * HOUR_S)
    zone = bench.go(a=pour(4))
    assert (zone["level"], zone["time"][11:16]) == ("stop", "12:20")
    assert "clock_behind" not in bench.status["faults"]


def test_readings_that_a_late_clock_refused_count_once_it_is_set(start):
    bench = start(OWN, STOP)
    bench.clock.set_by_s = -2 * HOUR_S  # the machine boots two hours late
    bench.restart()
    assert bench.go(a=pour(6))["level"] == "unknown"
    bench.clock.jump(2 * HOUR_S)
    assert bench.tick()["level"] == "stop"


def test_a_silent_gauge_is_not_resolved_by_the_others_dying_too(start):
    bench = start(OWN, gauge("b", 21000))
    bench.go(a=dry(2) + lost(20), b=dry(10) + lost(12))
    assert bench.faults == [("gauge_silent", False), ("no_data", False)]


def test_steps_that_fall_far_behind_are_a_fault_while_they_are_still_running(start):
    bench, during = start(OWN, STOP), []
    bench.go(a=dry(2))

    def crawl(*_):
        bench.runtime.stepper.watchers.clear()
        bench.clock.time_s += HOUR_S
        bench.runtime.check_lateness()
        during.extend(alert for alert, _ in bench.outbox())

    bench.runtime.stepper.watchers.append(crawl)
    bench.tick(3)
    assert [alert["fault"] for alert in during] == ["behind"]
    assert "behind" in bench.status["faults"]
    bench.tick()
    assert [one for one in bench.faults if "behind" in one] == [("behind", False), ("behind", True)]
    assert [alert["sequence"] for alert in bench.alerts] == list(range(1, len(bench.alerts) + 1))


def test_catching_up_after_a_night_off_is_not_lateness(start):
    bench = start(OWN, STOP)
    bench.go(a=dry(2))
    bench.clock.time_s = START_S + 100 * STEP_S
    bench.restart()
    assert not bench.runtime.check_lateness()
    assert "behind" not in bench.status["faults"]


def test_the_fault_of_a_full_disk_is_repeated_under_its_id(start):
    bench = start(OWN)
    bench.go(a=dry(1))
    bench.database.rows("PRAGMA query_only=ON")
    seen = []
    for step in range(2, 9):
        bench.tick(step)
        seen += [(alert["id"], alert.get("repeat", 0)) for alert in bench.runtime.alerts.unstored]
    assert [repeat for _, repeat in seen] == [0, 0, 0, 1, 1, 1, 2]
    assert len({alert_id for alert_id, _ in seen}) == 1


def test_the_fault_of_a_failing_model_is_repeated(start, monkeypatch):
    bench = start(OWN)
    bench.go(a=dry(1))
    monkeypatch.setattr(bench.runtime.engine, "step", lambda *_, **__: 1 / 0)
    for step in range(2, 6):
        bench.tick(step)
    assert [(a["fault"], a.get("repeat")) for a, _ in bench.outbox()] == [
        ("model", None),
        ("model", 1),
    ]


def test_a_corrupt_page_is_not_blamed_on_disk_space(start):
    bench = start(OWN)
    bench.go(a=dry(3))
    page = bench.database.one("SELECT rootpage FROM sqlite_master WHERE name = 'history'")
    size = bench.database.one("PRAGMA page_size")
    bench.database.rows("PRAGMA wal_checkpoint(TRUNCATE)")
    with bench.database.path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    bench.database.rows("PRAGMA shrink_memory")
    with pytest.raises(sqlite3.DatabaseError, match="malformed"):
        bench.database.rows("SELECT * FROM history")

    bench.tick(4)

    text = bench.runtime.alerts.unstored[0]["text"]["en"]
    assert "restore a backup" in text["advice"]
    assert "space" not in text["advice"]


def test_tips_that_a_clock_ahead_refused_count_once_it_is_right_even_after_a_night_off(start):
    bench = start(gauge(on_tip=True), STOP, '[service]\nlate_window = "2h"\n')
    bench.go(a=[0.0])
    bench.clock.jump(9 * HOUR_S)
    bench.restart()
    bench.go(a=[2.0, 3.0, 2.0])
    bench.clock.time_s += 8 * HOUR_S
    bench.restart()
    bench.clock.jump(-9 * HOUR_S)
    zone = bench.go(a=[1.0, *lost(3)])
    assert (zone["level"], zone["rain_24h_mm"]) == ("normal", 8)
