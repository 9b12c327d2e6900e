"""A manual stop ends only by a person, whatever happens to the site file or the store."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.service.stepping.test_falls import MANUAL, OWN, STOP, dry, lost, pour
from tests.sites import HALVES, gauge, level, make_site
from warnsys.errors import InputError
from warnsys.service.notify.cap import cap_xml
from warnsys.service.store.database import STORE_NAME

SLOW = level("slow", "{ rain_1h_mm = 20 }", hold="1h")
RENAMED = HALVES.replace('"half"', '"line"')
ELSEWHERE = """
[[zones]]
id = "house"
file = "house.geojson"
crs = "EPSG:6671"
"""


@pytest.fixture
def edit(tmp_path):
    point = '{"type": "Point", "coordinates": [20070, -189900]}'
    feature = f'{{"type": "Feature", "properties": {{}}, "geometry": {point}}}'
    (tmp_path / "house.geojson").write_text(
        f'{{"type": "FeatureCollection", "features": [{feature}]}}'
    )
    return lambda bench, *tables: bench.restart(make_site(tmp_path, *tables))


@pytest.fixture
def stopped(start):
    """Both halves await their inspection, long after the storm."""
    bench = start(OWN, HALVES, SLOW, MANUAL)
    bench.go(a=pour(6) + dry(20))
    return bench


def levels(bench):
    return {zone: report["level"] for zone, report in bench.zones.items()}


def listed(bench):
    return sorted((stop["zone"], stop["gone"]) for stop in bench.status["stops"])


def test_a_stop_outlives_its_zone_being_renamed_and_renamed_back(stopped, edit):
    for zones in (RENAMED, HALVES):
        edit(stopped, OWN, zones, SLOW, MANUAL)
        stopped.go(a=dry(12))
        assert set(levels(stopped).values()) == {"stop"}
    assert {name for name, _ in stopped.told()} == {"slow", "stop"}


def test_inspecting_the_renamed_zone_ends_the_stop_under_its_old_name_too(stopped, edit):
    edit(stopped, OWN, RENAMED, SLOW, MANUAL)
    stopped.go(a=dry(12))
    stopped.runtime.operators.release("Inspector", "line-west")
    assert levels(stopped) == {"line-west": "normal", "line-east": "stop"}
    assert listed(stopped) == [("half-east", True), ("line-east", False)]
    assert stopped.told("half-west")[-1][0] == "unknown"


def test_a_stop_whose_zone_is_briefly_missing_stays_listed_and_comes_back(stopped, edit):
    edit(stopped, OWN, ELSEWHERE, SLOW, MANUAL)
    stopped.go(a=dry(12))
    edit(stopped, OWN, HALVES, SLOW, MANUAL)
    stopped.go(a=dry(12))
    assert set(levels(stopped).values()) == {"stop"}


def test_a_stop_whose_zone_has_gone_is_listed_until_it_is_released(stopped, edit):
    edit(stopped, OWN, ELSEWHERE, SLOW, MANUAL)
    stopped.go(a=dry(12))
    stopped.restart()
    gone = stopped.runtime.status_builder.gone_zones(stopped.runtime.stepper.snapshot)
    assert {(one["zone"], one["level"]) for one in gone} == {
        ("half-east", "stop"),
        ("half-west", "stop"),
    }
    assert list(levels(stopped).values()) == ["normal"]

    stopped.runtime.operators.release("Inspector", "half-west", "line closed")

    assert listed(stopped) == [("half-east", True)]
    assert b"AllClear" not in cap_xml(stopped.alerts[-1], stopped.runtime.site)
    edit(stopped, OWN, HALVES, SLOW, MANUAL)
    assert levels(stopped) == {"half-west": "normal", "half-east": "stop"}


@pytest.mark.parametrize(
    ("new_levels", "name"),
    [
        (
            [
                level("halt", "{ rain_1h_mm = 90 }", release="manual"),
                level("top", "{ rain_1h_mm = 99 }"),
            ],
            "halt",
        ),
        (
            [
                SLOW,
                level("mid", "{ rain_1h_mm = 70 }"),
                level("halt", "{ rain_1h_mm = 90 }", release="manual"),
            ],
            "halt",
        ),
        ([SLOW, STOP], "stop"),
        ([level("halt", "{ rain_1h_mm = 90 }")], "halt"),
        ([SLOW, level("stop", "{ rain_1h_mm = 40 }", zones="half-east")], "stop"),
    ],
    ids=["moved down", "moved up", "made auto", "renamed and made auto", "no longer applies"],
)
def test_a_stop_outlives_any_edit_of_its_level(stopped, edit, new_levels, name):
    edit(stopped, OWN, HALVES, *new_levels)
    stopped.go(a=dry(20))
    stopped.restart()
    assert levels(stopped) == {"half-west": name, "half-east": name}
    assert [one for one, _ in stopped.told("half-west")] == ["slow", "stop"]
    stopped.runtime.operators.release("Inspector", "half-east")
    assert levels(stopped)["half-east"] == "normal"


def test_a_site_that_was_opened_and_never_run_leaves_no_trace_in_the_stops(stopped, tmp_path):
    from warnsys.service.runtime import Runtime

    site = stopped.runtime.site
    Runtime(make_site(tmp_path, OWN, RENAMED, MANUAL), stopped.database, stopped.clock)
    stopped.restart(site)
    stopped.go(a=dry(12))
    assert set(levels(stopped).values()) == {"stop"}
    assert listed(stopped) == [("half-east", False), ("half-west", False)]


def test_an_inspection_that_waits_for_its_hold_outlives_an_edit(start, edit):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6) + dry(4))
    bench.runtime.operators.release("Inspector", "all")
    edit(bench, gauge(x=20071), MANUAL)
    assert bench.go(a=dry(8))["level"] == "normal"
    assert "Inspection recorded by Inspector" in bench.alerts[-1]["reason"]


def test_a_backlog_from_before_an_edit_latches_its_stop(start, edit):
    bench = start(OWN, MANUAL)
    bench.go(a=[0.0, *lost(30)])
    edit(bench, gauge(x=20071), MANUAL)
    for step, mm in enumerate(pour(6) + dry(24), 2):
        bench.send(step, mm)
    assert bench.go(a=dry(12))["level"] == "stop"


@pytest.mark.parametrize("kind", ["increment", "counter"])
@pytest.mark.parametrize("rule", [MANUAL, STOP], ids=["manual", "auto"])
def test_a_storm_in_a_backlog_beyond_the_late_window_is_not_passed_over(start, kind, rule):
    bench = start(gauge(kind=kind), rule, '[service]\nlate_window = "2h"\n')
    bench.go(a=[0.0, *lost(60)])
    total_mm = 0.0
    for step, mm in enumerate(pour(6) + dry(54), 2):
        total_mm += mm
        bench.send(step, total_mm if kind == "counter" else mm)
    zone = bench.go(a=[total_mm * (kind == "counter")] * 30)

    if rule is MANUAL:
        assert (zone["level"], zone["awaiting_release"]) == ("stop", True)
        (rise,) = (alert for alert in bench.alerts if alert["kind"] == "level")
        assert "stop was reached at 2026-07-01 00:50" in rise["reason"]
    else:
        assert (zone["level"], bench.status["faults"]) == ("normal", ["level_possible"])


def test_a_harmless_backlog_beyond_the_late_window_raises_nothing(start):
    bench = start(OWN, MANUAL, '[service]\nlate_window = "2h"\n')
    bench.go(a=[0.0, *lost(60)])
    for step in range(2, 62):
        bench.send(step, step % 3)
    assert bench.go(a=dry(3))["level"] == "normal"
    assert bench.faults == [("no_data", False), ("no_data", True)]


def test_an_operator_raises_a_level_that_only_a_person_ends(start, edit):
    bench = start(OWN, SLOW, STOP)
    bench.go(a=dry(3))

    assert "now at slow" in bench.runtime.operators.raise_level("Patrol", "all", "slow", "a crack")

    assert bench.alerts[-1]["reason"].startswith("Raised by Patrol. Note: a crack. Rain up to ")
    assert bench.status["stops"][0]["raised_by"] == "Patrol"
    entry = bench.runtime.alerts.store.audit(1)[0]
    assert (entry["action"], entry["level"], entry["note"]) == ("raise", "slow", "a crack")
    bench.go(a=pour(6) + dry(20))
    edit(bench, gauge(x=20071), SLOW, STOP)
    assert bench.go(a=dry(20))["awaiting_release"]
    bench.runtime.operators.release("Inspector", "all")
    assert [name for name, _ in bench.told()] == ["slow", "stop", "slow", "normal"]


def test_a_level_can_be_raised_with_no_rain_data_at_all(start):
    bench = start(OWN, STOP)
    bench.runtime.operators.raise_level("Patrol", "all", "stop")
    assert bench.go(a=lost(20))["level"] == "stop"


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        ("raise_level", ("P", "all", "stpo"), 'Did you mean "stop"'),
        ("raise_level", ("P", "all", "normal"), "no level"),
        ("raise_level", ("", "all", "stop"), "name"),
        ("maintain", ("P", "b", 600), 'no gauge "b"'),
        ("maintain", ("P", "a", 8 * 86400), "within 7d"),
    ],
)
def test_a_bad_command_changes_nothing(start, command, arguments, message):
    bench = start(OWN, STOP)
    bench.go(a=dry(2))
    with pytest.raises(InputError, match=message):
        getattr(bench.runtime.operators, command)(*arguments)
    assert (bench.runtime.alerts.store.audit(9), bench.go(a=dry(2))["level"]) == ([], "normal")


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [45.0, 45.5, None, None, None, None, 0.0, 0.0, 2.0]),
        ({"kind": "counter"}, [45.0, 90.0, None, None, None, None, 90.0, 90.0, 92.0]),
        ({"on_tip": True}, [45.0, 45.5, None, None, None, None, None, None, 2.0]),
    ],
    ids=["increment", "counter", "on_tip"],
)
def test_testing_a_bucket_in_maintenance_stops_no_train_and_raises_no_fault(start, keys, values):
    bench = start(gauge(**keys), gauge("e", 23000), MANUAL)
    bench.go(a=dry(3), e=dry(3))
    bench.runtime.operators.maintain("Fitter", "a", 3600, "yearly test")
    bench.go(a=values[:3], e=dry(3))
    bench.restart()
    assert bench.runtime.status_builder.gauges()[0]["health"] == "maintenance"
    assert (bench.zone["data"], bench.zone["rain_source"]) == ("degraded", "borrowed")

    zone = bench.go(a=values[3:], e=dry(6))

    assert (bench.alerts, zone["rain_24h_mm"]) == ([], pytest.approx(2, abs=0.01))
    entry = bench.runtime.alerts.store.audit(1)[0]
    assert (entry["action"], entry["gauge"], entry["operator"]) == ("maintenance", "a", "Fitter")


def test_the_only_gauge_in_maintenance_leaves_the_zone_unknown_and_says_so_once(start):
    bench = start(OWN, STOP)
    bench.go(a=dry(3))
    bench.runtime.operators.maintain("Fitter", "a", 4 * 3600)
    assert bench.go(a=pour(12))["level"] == "unknown"
    assert [alert["fault"] for alert, _ in bench.outbox()] == ["no_data"]
    bench.runtime.operators.maintain("Fitter", "a", 0)
    assert bench.go(a=pour(4))["level"] == "stop"


def restore(bench, copy, *, whole_folder=False):
    folder = bench.runtime.site.settings.service.state_dir
    bench.close()
    for file in folder.glob("*" if whole_folder else f"{STORE_NAME}*"):
        file.unlink()
    if copy:
        shutil.copy(copy, folder / STORE_NAME)
    bench.restart()


@pytest.mark.parametrize("how", ["backup", "plain copy", "nothing"])
def test_a_restore_is_announced_and_keeps_the_stop_that_was_raised_since(start, tmp_path, how):
    bench, copy = start(OWN, MANUAL), tmp_path / "copy.sqlite"
    bench.go(a=dry(3))
    if how == "backup":
        bench.database.copy_to(copy)
    elif how == "plain copy":
        with (
            closing(sqlite3.connect(bench.database.path)) as source,
            closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
    bench.go(a=pour(6) + dry(20))
    rise = bench.alerts[-1]

    restore(bench, copy if copy.exists() else None)

    zone = bench.go(a=dry(30))
    assert (zone["level"], zone["alert"]) == ("stop", rise["id"])
    assert "restored" in bench.status["faults"]
    assert bench.told() == [("stop", 7)]


def test_a_restore_on_another_machine_tells_of_the_hole_before_any_all_clear(start, tmp_path):
    bench, copy = start(OWN, STOP), tmp_path / "copy.sqlite"
    bench.go(a=pour(6))
    bench.database.copy_to(copy)
    bench.go(a=pour(30))

    restore(bench, copy, whole_folder=True)

    assert bench.go(a=dry(11))["level"] == "stop"
    notice = bench.alerts[1]
    assert (notice["fault"], notice["affected"]) == ("restored", ["2026-07-01T01:00:00+00:00"])
    assert bench.go(a=dry(1))["level"] == "normal"


def test_a_stop_that_was_released_since_the_backup_does_not_come_back(start, tmp_path):
    bench, copy = start(OWN, MANUAL), tmp_path / "copy.sqlite"
    bench.go(a=pour(6) + dry(20))
    bench.database.copy_to(copy)
    bench.runtime.operators.release("Inspector", "all")
    restore(bench, copy)
    assert bench.go(a=dry(2))["level"] == "normal"


def test_ground_that_is_not_inspected_keeps_its_stop_when_zones_swap_ids(start, edit, tmp_path):
    bench = start(OWN, HALVES, MANUAL)
    bench.go(a=pour(6) + dry(4))
    bench.runtime.operators.release("Inspector", "half-east")
    text = (tmp_path / "halves.geojson").read_text()
    swapped = text.replace("west", "@").replace("east", "west").replace("@", "east")
    (tmp_path / "swapped.geojson").write_text(swapped)

    edit(bench, OWN, HALVES.replace("halves", "swapped"), MANUAL)

    bench.go(a=dry(20))
    assert levels(bench)["half-east"] == "stop"


def test_a_stop_follows_its_ground_through_a_renaming_in_two_edits(stopped, edit):
    edit(stopped, OWN, HALVES, RENAMED, SLOW, MANUAL)
    edit(stopped, OWN, RENAMED, SLOW, MANUAL)
    stopped.go(a=dry(12))
    assert levels(stopped) == {"line-west": "stop", "line-east": "stop"}


def interrupt_after_the_command(bench, monkeypatch):
    """As a reload does that comes between a command and its step."""
    write_audit = bench.runtime.alerts.store.write_audit
    interrupt = bench.runtime.stepper.interrupt
    monkeypatch.setattr(
        bench.runtime.alerts.store,
        "write_audit",
        lambda **entry: (write_audit(**entry), interrupt()),
    )


def test_a_raise_that_a_reload_overtakes_is_kept(start, edit, monkeypatch):
    bench = start(OWN, HALVES, STOP)
    bench.go(a=dry(3))
    interrupt_after_the_command(bench, monkeypatch)
    assert "takes effect" in bench.runtime.operators.raise_level("Patrol", "half-west", "stop")
    with pytest.raises(InputError, match="reloading"):
        bench.runtime.operators.raise_level("Patrol", "half-east", "stop")

    edit(bench, OWN, RENAMED, STOP)

    assert levels(bench) == {"line-west": "stop", "line-east": "normal"}
    (gone,) = bench.runtime.status_builder.gone_zones(bench.runtime.stepper.snapshot)
    assert (gone["zone"], gone["level"]) == ("half-west", "stop")
    bench.runtime.operators.release("Inspector", "half-west")
    assert listed(bench) == [("line-west", False)]


def test_a_release_without_proof_keeps_its_name_across_a_restart(start, monkeypatch):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6) + lost(12))
    interrupt_after_the_command(bench, monkeypatch)
    bench.runtime.operators.release("Inspector", "all", without_proof=True)
    bench.restart()
    assert bench.alerts[-1]["reason"].startswith("Released by Inspector without proof")


def test_a_gone_zone_shows_its_stop_and_not_an_automatic_level_above_it(start, edit):
    slow = level("slow", "{ rain_1h_mm = 20 }", release="manual")
    bench = start(OWN, HALVES, slow, STOP)
    bench.go(a=pour(6))
    edit(bench, OWN, ELSEWHERE, slow, STOP)
    gone = bench.runtime.status_builder.gone_zones(bench.runtime.stepper.snapshot)
    assert {one["level"] for one in gone} == {"slow"}


@pytest.mark.parametrize("zones", [ELSEWHERE, RENAMED], ids=["removed", "renamed"])
def test_an_automatic_level_whose_zone_goes_ends_once_and_as_unknown(start, edit, zones):
    bench = start(OWN, HALVES, SLOW, STOP)
    bench.go(a=pour(6))
    edit(bench, OWN, zones, SLOW, STOP)
    bench.restart()
    bench.go(a=pour(12))

    *_, rise, end = (one for one in bench.alerts if one.get("zone") == "half-west")
    assert (rise["level"], end["level"], end["supersedes"]) == ("stop", "unknown", rise["id"])
    assert end["reason"].endswith("this zone. The conditions are not known to have ended.")
    assert "last at stop, and not watched" in end["text"]["en"]["headline"]
    assert b"AllClear" not in cap_xml(end, bench.runtime.site)
    assert "zone:half-west" not in bench.runtime.alerts.unanswered
    assert set(levels(bench).values()) == {"stop"}


def test_a_raise_between_hourly_reports_says_that_rain_is_still_to_be_reported(start):
    bench = start(gauge(interval="1h"), SLOW, MANUAL)
    bench.go(a=[*[None] * 5, 9.0] * 2 + [None] * 5)
    bench.runtime.operators.raise_level("Patrol", "all", "slow", "")
    text = bench.alerts[-1]["text"]["en"]
    assert "1.5 mm in 1 hour" in text["reason"] and "have not all come" in text["reason"]
    assert "mm" not in text["sms"]


def test_a_stop_released_under_a_clock_that_was_ahead_stays_released(start):
    bench = start(gauge(time=None), MANUAL)
    bench.go(a=pour(6))
    bench.clock.jump(9 * 3600)
    bench.go(a=dry(16))
    bench.runtime.operators.release("Inspector", "all")
    bench.clock.jump(-9 * 3600)
    bench.go(a=dry(3))
    assert [name for name, _ in bench.told()] == ["stop", "normal"]


def test_the_hole_of_a_restore_is_not_dry_for_a_gauge_that_reports_only_tips(start, tmp_path):
    bench, copy = start(gauge(on_tip=True), STOP), tmp_path / "copy.sqlite"
    bench.go(a=[0.5])
    bench.runtime.database.copy_to(copy)
    bench.go(a=pour(12))
    restore(bench, copy)
    assert bench.go(a=lost(8))["level"] == "stop"
    assert bench.go(a=lost(4))["level"] == "normal"


@pytest.mark.parametrize("restored", [False, True])
def test_the_time_that_a_tipping_gauge_was_out_of_the_site_is_not_dry(
    start, edit, tmp_path, restored
):
    tipping, other = gauge(on_tip=True), gauge("b", 20130)
    bench, copy = start(tipping, STOP), tmp_path / "copy.sqlite"
    bench.go(a=pour(6))
    bench.runtime.database.copy_to(copy)
    edit(bench, other, STOP)
    bench.go(b=lost(6))
    edit(bench, other, STOP)
    bench.go(b=lost(6))
    if restored:
        restore(bench, copy)
    edit(bench, tipping, STOP)
    assert bench.go(a=lost(8))["level"] == "stop"
    assert bench.go(a=lost(4))["level"] == "normal"
