"""The state outlives restarts, damage, changes of the site, and a full disk."""

import sqlite3
from contextlib import closing

import pytest

from tests.service.bench import Bench, assert_same_water, undisturbed
from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, storm, write_rain
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions
from warnsys.service.store import schema
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.service.store.database import STORE_NAME, Database
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site

MANUAL = level("stop", "{ rain_1h_mm = 20 }", hold="30min", release="manual")


def test_a_restart_changes_nothing_and_repeats_no_alert(start):
    amounts, bench = storm(3), start(gauge())
    bench.play(amounts[:30])
    before = bench.zone, bench.alerts
    bench.restart()
    assert (bench.zone, bench.alerts) == before
    bench.play(amounts[30:], first=31)
    saturation, levels = undisturbed(bench.runtime.site, amounts)
    assert bench.levels == levels
    assert_same_water(bench, saturation)


def test_after_days_away_it_catches_up_on_the_backlog(start):
    amounts, bench = [0.0] * 300 + storm(3, dry_steps=2), start(gauge())
    bench.play(amounts[:2])
    bench.clock.time_s = START_S + len(amounts) * STEP_S
    for step, mm in enumerate(amounts, 1):
        bench.send(step, mm)
    bench.tick()
    saturation, levels = undisturbed(bench.runtime.site, amounts)
    assert bench.levels == levels
    assert_same_water(bench, saturation)


def test_a_first_start_takes_readings_from_its_spin_up(start):
    amounts, bench = storm(4, dry_steps=0), start(gauge(), at=36)
    for step, mm in enumerate(amounts, 1):
        bench.send(step, mm)
    assert bench.tick()["rain_24h_mm"] == sum(amounts)
    assert_same_water(bench, undisturbed(bench.runtime.site, amounts)[0])


@pytest.mark.parametrize("which", ["min(time_s)", "max(time_s)", "all"])
def test_a_damaged_checkpoint_is_rebuilt_from_the_log_and_told(start, which):
    amounts, bench = storm(5, dry_steps=0), start(gauge())
    bench.play(amounts)
    where = "" if which == "all" else f" WHERE time_s = (SELECT {which} FROM checkpoints)"
    bench.database.rows(f"UPDATE checkpoints SET npz = substr(npz, 1, 900) || x'00'{where}")
    levels = bench.levels

    bench.restart()

    assert_same_water(bench, undisturbed(bench.runtime.site, amounts)[0])
    assert bench.levels == levels
    assert bench.alerts[-1]["affected"] == ["checkpoint damaged"]


def test_a_checkpoint_that_is_damaged_while_running_is_survived(start):
    bench = start(gauge())
    bench.play([2.0, 3.0])
    bench.play([1.0] * 8, first=4)
    bench.database.rows("UPDATE checkpoints SET crc32 = 0")
    bench.send(3, 4.0)
    bench.tick()
    assert_same_water(bench, undisturbed(bench.runtime.site, [2, 3, 4] + [1] * 8)[0])


def test_changed_soil_rebuilds_the_water_and_keeps_the_levels(start):
    amounts, bench = storm(6, dry_steps=30), start(gauge(), MANUAL)
    assert bench.play(amounts)["level"] == "stop"
    file = bench.runtime.site.file
    file.write_text(file.read_text().replace("2e-4", "5e-5"))

    bench.restart(load_site(file))

    assert_same_water(bench, undisturbed(bench.runtime.site, amounts)[0])
    assert bench.zone["level"] == "stop"
    assert [name for name, _ in bench.levels] == ["stop"]
    assert bench.alerts[-1]["affected"] == ["soil changed"]


def test_a_new_rule_does_not_stop_trains_for_a_storm_that_is_long_over(start, tmp_path):
    bench = start(gauge(), level("slow", "{ rain_1h_mm = 900 }"))
    bench.play(storm(6))
    bench.restart(make_site(tmp_path, gauge(), HALVES, MANUAL))
    assert (bench.zone["zone"], bench.zone["level"], bench.levels) == ("half-west", "normal", [])


def test_a_corrected_unit_applies_to_the_readings_in_the_log(start, tmp_path):
    bench = start(gauge())
    bench.play([0.1, 0.2])
    bench.restart(make_site(tmp_path, gauge(unit="cm")))
    assert bench.zone["rain_1h_mm"] == 3


def test_a_clock_that_ran_ahead_and_is_set_back_does_not_silence_the_next_storm(start):
    bench = start(gauge(), level("stop", "{ rain_1h_mm = 20 }", hold="0s"))
    bench.play([0.0] * 3)
    bench.play([25.0] + [0.0] * 7, first=1000)
    bench.tick(4)
    assert bench.play([0.0, 30.0], first=4)["level"] == "stop"
    assert bench.levels[-1] == ("stop", "2026-07-01T00:50:00+00:00")


def test_the_status_says_for_how_long_the_soil_is_a_guess(start):
    bench = start(gauge())
    bench.play([0.0])
    # ln(0.655 / 0.4) / 0.0053 per hour is 93 hours.
    assert bench.status["soil_guess_until"].startswith("2026-07-04")
    assert bench.tick(600) and bench.status["soil_guess_until"] is None


def test_a_warm_up_starts_from_recorded_rain_and_announces_only_the_present(tmp_path):
    site, amounts = make_site(tmp_path, gauge()), storm(7, dry_steps=700) + storm(8, dry_steps=0)
    feed = read_feed(site, write_rain(tmp_path / "rain.csv", a=amounts), RainOptions())
    with closing(Bench(site, at=len(amounts), warm_up=feed)) as bench:
        assert bench.status["soil_guess_until"] is None
        assert bench.levels == [("danger", bench.zone["time"])]
        bench.send(len(amounts), amounts[-1])  # the record has this one already
        bench.play([2.0], first=len(amounts) + 1)
        bench.restart(warm_up=feed)
        assert_same_water(bench, undisturbed(site, [*amounts, 2.0])[0])


def test_a_warm_up_from_long_ago_is_refused_and_leaves_no_state(tmp_path):
    site = make_site(tmp_path, gauge())
    feed = read_feed(site, write_rain(tmp_path / "rain.csv", a=[1, 2, 3]), RainOptions())
    bench = Bench.__new__(Bench)
    with pytest.raises(InputError, match="no rain data from the last 30d"):
        bench.__init__(site, at=10_000, warm_up=feed)
    assert bench.database.meta.id == ""
    bench.close()


def test_checkpoints_stay_few_and_reach_back_over_the_late_window(start):
    bench = start(gauge(), '[service]\nkeep = "48h"\n')
    checkpoints = Checkpoints(bench.database, bench.runtime.engine)
    for last in range(6, 700, 6):
        bench.clock.time_s = START_S + last * STEP_S
        for step in range(last - 5, last + 1):
            bench.send(step, 0.0)
        bench.tick()
        times_s = checkpoints.times_s()
        assert len(times_s) <= 20
        assert times_s[0] <= bench.clock.time_s - 86400
    assert bench.database.one("SELECT count(*) FROM readings") <= 288 + 7


def test_a_full_disk_is_a_fault_that_refuses_readings_and_passes(start):
    bench = start(gauge())
    bench.play([1.0])
    bench.database.rows("PRAGMA query_only=ON")

    bench.tick(2)
    assert bench.send(2, 3.0) is None
    assert (bench.tick()["level"], bench.zone["data"]) == ("unknown", "none")
    (fault,) = bench.runtime.alerts.unstored
    assert (fault["kind"], fault["fault"]) == ("fault", "storage")

    bench.database.rows("PRAGMA query_only=OFF")
    assert bench.send(2, 3.0) is not None
    assert (bench.tick()["level"], bench.zone["rain_1h_mm"]) == ("normal", 4)
    assert bench.faults == [("storage", False), ("storage", True)]
    assert bench.alerts[0] == fault


def test_a_level_is_not_changed_without_its_place_in_the_outbox(start, monkeypatch):
    bench = start(gauge(), MANUAL)
    bench.play([0.0])
    with monkeypatch.context() as patch:
        patch.setattr(bench.runtime.alerts.store, "_post", lambda *_: 1 / 0)
        bench.play([30.0], first=2)
        assert bench.runtime.health.failures == {"steps": ("model", "ZeroDivisionError", None)}
        assert bench.levels == []
    bench.restart()
    assert [alert.get("level") for alert, _ in bench.outbox()] == ["stop"]


def test_a_second_daemon_is_refused(start):
    folder = start(gauge()).runtime.site.settings.service.state_dir
    with pytest.raises(InputError, match="another daemon"):
        Database.for_writing(folder)


def test_the_store_is_durable(tmp_path):
    with closing(Database.for_writing(tmp_path)) as database:
        assert (database.one("PRAGMA synchronous"), database.one("PRAGMA journal_mode")) == (
            2,
            "wal",
        )


def test_a_migration_runs_once_and_whole_or_not_at_all(tmp_path, monkeypatch):
    with closing(Database.for_writing(tmp_path)) as database:
        database.meta.revision = 7
    released = list(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE new (x); nonsense"])
    with pytest.raises(InputError):
        Database.for_writing(tmp_path)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE new (x)"])
    for _ in range(2):
        with closing(Database.for_writing(tmp_path)) as database:
            assert (database.meta.revision, database.rows("SELECT * FROM new")) == (7, [])
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(InputError, match="a later warnsys"):
        Database.for_writing(tmp_path)


def test_a_file_that_is_not_ours_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / STORE_NAME)) as other:
        other.execute("CREATE TABLE theirs (x)")
    for content in ((tmp_path / STORE_NAME).read_bytes(), b"not a database" * 100):
        (tmp_path / STORE_NAME).write_bytes(content)
        with pytest.raises(InputError, match=STORE_NAME):
            Database.for_writing(tmp_path)
        assert (tmp_path / STORE_NAME).read_bytes() == content
