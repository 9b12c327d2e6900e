"""A level falls only on proof, and does fall once there is proof."""

from dataclasses import replace

import numpy as np
import pytest

from tests.service.bench import undisturbed
from tests.sites import (
    HALVES,
    START_S,
    STEP_S,
    VALLEY_DEM,
    gauge,
    level,
    make_site,
    measured,
    write_rain,
)
from warnsys import Simulation
from warnsys.engine.core import Engine
from warnsys.engine.outlook import look_out
from warnsys.errors import InputError
from warnsys.rain.files.series import from_running_total
from warnsys.rain.record import RainRecord
from warnsys.replay.run import Run
from warnsys.service.notify.cap import cap_xml
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.times import parse_time_s
from warnsys.web.timeline.forecast import run_forecast

STOP = level("stop", "{ rain_1h_mm = 40 }", hold="1h")
MANUAL = level("stop", "{ rain_1h_mm = 40 }", hold="1h", release="manual")
SLOPE = level("stop", "{ unstable_area_m2 = 1000 }", hold="1h")
OWN, EAST, WEST, FAR = gauge(), gauge("e", 23000), gauge("w", 17000), gauge("far", 45000)


def pour(steps):
    """63 mm/h. Equal amounts would look like a stuck gauge."""
    return ([10.0, 11.0] * steps)[:steps]


def dry(steps):
    return [0.0] * steps


def lost(steps):
    return [None] * steps


def true_fall(folder, amounts, rule=STOP):
    """The step at which the level falls when one sound gauge has this rain."""

    _, levels = undisturbed(make_site(folder / "truth", OWN, rule), amounts)
    assert [name for name, _ in levels] == ["stop", "normal"]
    return round((parse_time_s(levels[-1][1]) - START_S) / STEP_S)


@pytest.mark.parametrize("caught_mm", [0.0, 0.5, 2.0])
@pytest.mark.parametrize("wet_steps", [12, 30])
def test_a_clogged_gauge_lowers_nothing_until_its_neighbours_rain_has_ended(
    start, tmp_path, caught_mm, wet_steps
):
    bench, around = start(OWN, EAST, WEST, STOP), pour(6 + wet_steps)
    zone = bench.go(a=pour(6) + [caught_mm] * wet_steps, e=around, w=around)
    assert (zone["level"], zone["data"]) == ("stop", "degraded")
    assert ("gauge_blocked", False) in bench.faults

    bench.go(a=dry(20), e=dry(20), w=dry(20))

    assert bench.told() == [("stop", 4), ("normal", true_fall(tmp_path, around + dry(20)))]


def test_neighbours_that_look_stuck_still_contradict_a_clogged_gauge(start):
    bench = start(OWN, EAST, WEST, STOP)
    zone = bench.go(a=[10.5] * 14 + dry(20), e=[10.5] * 34, w=[10.5] * 34)
    assert (zone["level"], zone["easing_waits_for"]) == ("stop", "doubtful_rain_to_pass")


def test_a_slope_level_falls_on_the_soil_that_the_neighbours_rain_would_have_left(start, tmp_path):
    bench, around = start(OWN, EAST, WEST, SLOPE), pour(24) + dry(300)
    bench.go(a=pour(12) + dry(312), e=around, w=around)
    falls = [true_fall(tmp_path, mm, SLOPE) for mm in (pour(12) + dry(312), around)]
    assert [name for name, _ in bench.told()] == ["stop", "normal"]
    assert falls[0] < falls[1] <= bench.told()[1][1] <= falls[1] + 1


def test_a_clog_from_the_start_is_told_long_before_the_neighbours_stand_in(start):
    bench = start(OWN, EAST, WEST, STOP)
    bench.go(a=dry(9), e=pour(6) + dry(3), w=pour(6) + dry(3))
    assert [(a["fault"], a["affected"], a["time"][11:16]) for a in bench.alerts] == [
        ("level_possible", ["all"], "00:40"),
        ("gauge_blocked", ["a"], "01:00"),
    ]


def test_a_dry_gauge_beside_one_wet_one_waits_for_that_rain_and_no_longer(start):
    bench = start(OWN, EAST, STOP)
    zone = bench.go(a=pour(6) + dry(9), e=pour(15))
    assert (zone["level"], zone["easing_waits_for"]) == ("stop", "nearby_rain_to_end")
    bench.go(a=dry(9), e=dry(9))
    assert (bench.told(), bench.faults) == ([("stop", 4), ("normal", 15 + 6)], [])


def test_a_dry_gauge_far_off_does_not_speak_for_a_dead_one(start):
    bench = start(OWN, FAR, STOP)
    zone = bench.go(a=pour(6) + lost(100), far=dry(106))
    assert (zone["level"], zone["data"]) == ("stop", "degraded")
    assert (zone["rain_source"], zone["easing_waits_for"]) == ("borrowed", "rain_data")

    zone = bench.go(a=dry(14), far=dry(14))

    # The gap may have ended in a downpour, which stays in the hourly total for five more steps.
    assert bench.told() == [("stop", 4), ("normal", 106 + 6 + 6)]
    assert (zone["rain_source"], zone["easing_waits_for"]) == ("measured", None)


def test_gauges_close_by_speak_for_a_dead_one_with_the_wettest_of_them(start, tmp_path):
    bench, east = start(OWN, EAST, WEST, STOP), pour(24) + dry(20)
    zone = bench.go(a=pour(6) + lost(38), e=east, w=pour(6) + dry(38))
    assert bench.told() == [("stop", 4), ("normal", true_fall(tmp_path, east))]
    assert (zone["level"], zone["rain_source"]) == ("normal", "borrowed")


def test_one_sound_gauge_of_a_zones_own_is_enough(start):
    bench = start(gauge("a", 12000), gauge("b", 28000, stale_after="24h"), STOP)
    bench.go(a=pour(6) + dry(20), b=pour(6) + lost(20))
    assert [name for name, _ in bench.told()] == ["stop", "normal"]


def test_one_lost_message_delays_a_fall_by_its_own_length(start):
    bench = start(OWN, STOP)
    bench.go(a=pour(6) + dry(4) + lost(1) + dry(9))
    assert bench.told() == [("stop", 4), ("normal", 6 + 3 + 6 + 1)]


@pytest.mark.parametrize("stale_after", [None, "6h"])
def test_no_hold_runs_on_a_counters_spread_total(start, stale_after):
    bench = start(gauge(kind="counter", stale_after=stale_after), STOP)
    bench.send(0, 0.0)
    zone = bench.go(a=[*np.cumsum(pour(6)).tolist(), *lost(17), 63.0 + 90])
    assert (zone["level"], zone["data"], zone["rain_source"]) == ("stop", "degraded", "spread")
    bench.go(a=[153.0] * 14)
    assert bench.told() == [("stop", 4), ("normal", 24 + 6 + 6)]


def test_a_counters_total_that_could_meet_no_rule_is_proof(start):
    bench = start(gauge(kind="counter"), STOP)
    bench.send(0, 0.0)
    zone = bench.go(a=[*np.cumsum(pour(6)).tolist(), *lost(17), 64.0])
    assert zone["level"] == "normal"
    assert ("level_possible", False) not in bench.faults


@pytest.mark.parametrize(("total_mm", "told"), [(90.0, 1), (35.0, 0)])
def test_a_counter_that_returns_with_a_possible_storm_is_told_once(start, total_mm, told):
    bench = start(gauge(kind="counter", stale_after="6h"), STOP)
    bench.send(0, 0.0)
    zone = bench.go(a=[0.0, *lost(17), total_mm])
    assert (zone["data"], zone["rain_source"]) == ("degraded", "spread")
    bench.restart()
    bench.go(a=[total_mm] * 3)
    assert bench.faults == [("level_possible", False)] * told
    assert bench.status["faults"] == ["level_possible"] * told


def test_a_replay_of_running_totals_doubts_them_as_the_daemon_does(tmp_path):

    site, totals_mm = make_site(tmp_path, OWN, STOP), [0, 0, *[np.nan] * 17, 90, 90]
    series = from_running_total(START_S + STEP_S * np.arange(21.0), np.array(totals_mm), STEP_S)
    run = Run(Engine(site), START_S)
    alerts = [a for rain in RainFeed(site, RainRecord({"a": series})) for a in run.step(rain)[1]]
    assert [alert["fault"] for alert in alerts] == ["level_possible"]


def with_hole(bench, tmp_path, rows):
    """Restart on a DEM that has no heights in these rows."""
    lines = VALLEY_DEM.read_text().splitlines()
    header = [line for line in lines if line[0].isalpha() and "nodata" not in line.lower()]
    heights = np.loadtxt([line for line in lines if not line[0].isalpha()])
    heights[rows, :6] = -9999
    np.savetxt(
        tmp_path / "hole.asc",
        heights,
        header="\n".join([*header, "NODATA_value -9999"]),
        comments="",
    )
    file = bench.runtime.site.file
    file.write_text(file.read_text().replace(str(VALLEY_DEM), "hole.asc"))
    bench.restart(load_site(file))


@pytest.mark.parametrize("rows", [slice(None), slice(8)], ids=["all of it", "half"])
def test_a_hole_in_a_new_dem_is_no_all_clear(start, tmp_path, rows):
    bench = start(OWN, HALVES, level("stop", "{ unstable_area_m2 = 300 }", hold="1h"))
    bench.go(a=pour(24))
    text = bench.runtime.site.file.read_text()
    with_hole(bench, tmp_path, rows)
    bench.go(a=dry(400))
    assert [name for name, _ in bench.told("half-east")] == ["stop", "normal"]
    assert [name for name, _ in bench.told("half-west")] == ["stop"]
    assert bench.zones["half-west"]["easing_waits_for"] == "computed_ground"

    bench.runtime.site.file.write_text(text)
    bench.restart(load_site(bench.runtime.site.file))
    bench.go(a=dry(8))
    assert bench.zones["half-west"]["level"] == "normal"


def test_only_slope_rules_need_computed_ground(start, tmp_path):
    bench = start(OWN, HALVES, STOP)
    bench.go(a=pour(6))
    with_hole(bench, tmp_path, slice(None))
    bench.go(a=dry(12))
    assert [name for name, _ in bench.told("half-west")] == ["stop", "normal"]
    assert bench.zones["half-west"]["level"] == "normal"


def test_a_site_with_only_modelled_rain_falls_on_it_and_says_so(start):
    bench = start(gauge(modelled=True), STOP)
    zone = bench.go(a=pour(6) + dry(12))
    assert (zone["level"], zone["rain_source"]) == ("normal", "modelled")
    assert all("weather model" in alert["reason"] for alert in bench.alerts)
    assert len(bench.alerts) == 2


def test_modelled_rain_does_not_speak_for_a_dead_gauge(start):
    bench = start(OWN, gauge("model", 21000, modelled=True), STOP)
    zone = bench.go(a=pour(6) + lost(30), model=pour(6) + dry(30))
    assert (zone["level"], zone["easing_waits_for"]) == ("stop", "rain_data")


def test_an_inspection_lowers_nothing_until_the_steps_readings_are_in(start):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6) + dry(12))
    bench.tick(20)  # two readings are late
    bench.runtime.operators.release("Inspector", "all")
    assert (bench.zone["level"], bench.zone["easing_waits_for"]) == ("stop", "readings")

    bench.send(19, 25.0)
    bench.send(20, 25.0)

    assert (bench.tick()["level"], bench.told()) == ("stop", [("stop", 4)])
    assert bench.faults == [("inspection_lapsed", False)]


def test_an_inspection_that_lapses_in_new_rain_is_told_and_needed_again(start):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6) + dry(4))
    bench.runtime.operators.release("Inspector", "all")
    zone = bench.go(a=pour(6) + dry(20))
    assert (zone["level"], zone["awaiting_release"]) == ("stop", True)
    assert bench.faults == [("inspection_lapsed", False)]
    bench.runtime.operators.acknowledge("Dispatcher", "inspection_lapsed")
    assert bench.status["faults"] == []


@pytest.mark.parametrize("rule", [STOP, MANUAL, SLOPE], ids=["auto", "manual", "slope"])
def test_a_level_that_a_dead_gauge_holds_can_be_released_to_unknown(start, rule):
    bench = start(OWN, FAR, rule)
    bench.go(a=pour(24) + lost(12), far=dry(36))
    with pytest.raises(InputError, match=r"no trusted gauge.*without proof"):
        bench.runtime.operators.release("Inspector", "all")

    bench.runtime.operators.release("Inspector", "all", "gauge washed away", without_proof=True)

    alert = bench.alerts[-1]
    assert (alert["level"], alert["rank"], alert["operator"]) == ("unknown", 0, "Inspector")
    assert b"AllClear" not in cap_xml(alert, bench.runtime.site)
    assert bench.runtime.alerts.store.audit(1)[0]["action"] == "release_without_proof"
    bench.restart(make_site(bench.runtime.site.file.parent, gauge(x=20071), FAR, rule))
    assert bench.go(a=lost(12), far=dry(12))["level"] == "unknown"
    assert bench.go(a=dry(400), far=dry(400))["level"] == "normal"
    # When the gauge returns the soil is still as wet as it was assumed to be.
    again = ["stop"] * (rule is SLOPE)
    assert [name for name, _ in bench.told()] == ["stop", "unknown", *again, "normal"]


def test_a_level_that_was_released_without_proof_comes_back_with_the_storm(start):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6) + lost(12))
    bench.runtime.operators.release("Inspector", "all", without_proof=True)
    bench.go(a=pour(6) + dry(30))
    assert [name for name, _ in bench.told()] == ["stop", "unknown", "stop"]


def test_measured_conditions_cannot_be_released_without_proof(start):
    bench = start(OWN, MANUAL)
    bench.go(a=pour(6))
    with pytest.raises(InputError, match="no level that lacks proof"):
        bench.runtime.operators.release("Inspector", "all", without_proof=True)


@pytest.mark.parametrize("rule", [STOP, SLOPE], ids=["rain", "slope"])
def test_the_time_to_clear_and_the_pages_look_ahead_pass_the_same_gate(start, rule):

    bench = start(OWN, rule, '[forecast]\nhorizon = "72h"\nmargins = false\n')

    def outlook_s():
        snapshot = bench.runtime.stepper.snapshot
        found = look_out(
            bench.runtime.engine, snapshot.state, None, doubt=snapshot.result.evidence.doubt
        )
        return found.clears_in_s[0]

    bench.go(a=pour(15) + dry(6 * (rule is SLOPE)) + lost(12))
    assert outlook_s() == np.inf
    bench.go(a=dry(6))
    now_s, clears_in_s = bench.clock.time_s, outlook_s()
    ahead = run_forecast(bench.runtime.engine, bench.runtime.stepper.snapshot, lambda: True).zones

    bench.go(a=dry(300))

    fall_s = START_S + STEP_S * bench.told()[-1][1]
    assert [name for name, _ in bench.told()] == ["stop", "normal"]
    assert now_s + clears_in_s == ahead.times_s[ahead.ranks[:, 0] == 0][0] == fall_s


def test_a_punctual_rise_does_not_say_that_it_came_late(start):
    bench = start(OWN, STOP)
    bench.go(a=pour(4))
    (alert,) = bench.alerts
    assert not alert["correction"]
    assert "late" not in alert["reason"]


def test_a_rise_from_a_backlog_says_that_it_came_late(start):
    bench = start(gauge(stale_after="6h"), STOP)
    bench.go(a=[0.0, *lost(9)])
    for step, mm in enumerate(pour(9), 2):
        bench.send(step, mm)
    bench.tick()
    assert "came late" in bench.alerts[0]["reason"]


@pytest.mark.parametrize("missing", [0, 2])
def test_one_lost_message_that_may_have_decided_is_told(start, missing):
    bench, amounts = start(OWN, STOP), pour(4)
    amounts[missing] = None
    bench.go(a=[0.0, *amounts, 0.0])
    assert (bench.told(), bench.faults) == ([], [("level_possible", False)])


def test_a_lost_message_in_light_rain_is_not_told(start):
    bench = start(OWN, STOP)
    bench.go(a=[3.0, 4.0, None, 3.0, None, 4.0, 3.0])
    assert bench.alerts == []


@pytest.mark.parametrize("wet_steps", [3, 6, 9])
def test_a_clog_that_is_too_brief_to_prove_still_waits_for_the_rain_around(
    start, tmp_path, wet_steps
):
    bench, around = start(OWN, EAST, WEST, STOP), pour(6 + wet_steps) + dry(20)
    bench.go(a=pour(6) + dry(wet_steps + 20), e=around, w=around)
    # At the step that proves the clog, all that was missed is taken to have just fallen.
    late = 3 * (wet_steps == 6)
    assert bench.told() == [("stop", 4), ("normal", true_fall(tmp_path, around) + late)]


@pytest.mark.parametrize("lag", [-4, -3, 3])
def test_a_storm_that_comes_to_one_gauge_earlier_or_later_discredits_none(start, lag):
    bench, storm = start(OWN, EAST, WEST, STOP), dry(6) + pour(9) + dry(30)
    zone = bench.go(a=np.roll(storm, lag).tolist(), e=storm, w=storm)
    # While the storm is late, it cannot be told from a clog.
    told = [("level_possible", False)] * (lag > 0)
    assert (bench.faults, zone["data"], zone["level"]) == (told, "ok", "normal")


@pytest.mark.parametrize("caught_mm", [0.0, 1.8])
def test_a_possible_clog_beside_the_only_neighbour_is_told(start, caught_mm):
    bench = start(OWN, EAST, STOP)
    bench.go(a=[caught_mm] * 10, e=pour(10))
    assert bench.faults == [("level_possible", False)]


@pytest.mark.parametrize("others", [[EAST], [EAST, WEST]], ids=["one", "two"])
def test_a_witness_that_dies_in_the_storm_has_not_seen_it_end(start, others):
    bench, around = start(OWN, *others, STOP), pour(14)
    bench.go(a=pour(6) + dry(200), e=around + lost(192), w=around + lost(192))
    assert [name for name, _ in bench.told()] == ["stop"]
    bench.go(a=dry(30), e=dry(30), w=dry(30))
    assert [name for name, _ in bench.told()] == ["stop", "normal"]


def test_two_gauges_too_far_to_speak_for_it_still_cast_doubt_on_a_dry_one(start):
    bench = start(OWN, gauge("e", 28000), gauge("w", 12000), STOP)
    bench.go(a=pour(6) + dry(30), e=pour(36), w=pour(36))
    assert [name for name, _ in bench.told()] == ["stop"]


def test_a_dry_gauge_waits_for_the_next_report_of_wet_hourly_neighbours(start):
    hourly = gauge("e", 23000, interval="1h"), gauge("w", 17000, interval="1h")
    bench = start(OWN, *hourly, level("stop", "{ rain_1h_mm = 40 }", hold="0s"))
    around = [*lost(5), 63.0, *lost(5), 62.0] * 2
    bench.go(a=pour(5) + dry(19), e=around, w=around)
    assert [name for name, _ in bench.told()] == ["stop"]


def test_a_trickle_does_not_cancel_the_radar(tmp_path):

    (tmp_path / "radar").mkdir()
    site = make_site(tmp_path, OWN, STOP, '[radar]\nfolder = "radar"\n')
    run, radar_mm = Run(Engine(site), START_S), np.full(len(site.radar_points_m), 10.5)
    steps = [replace(measured(mm), radar_mm=radar_mm) for mm in [10.5] * 6 + [1.6] * 30]
    alerts = [alert for rain in steps for alert in run.step(rain)[1]]
    assert [a.get("level") or a["fault"] for a in alerts] == ["stop", "gauge_blocked"]


def test_modelled_rain_does_not_lessen_what_a_real_gauge_measures(start):
    bench = start(gauge("model", modelled=True), gauge("a", 21000), STOP)
    zone = bench.go(model=dry(12), a=pour(12))
    assert (bench.told(), zone["rain_source"]) == ([("stop", 4)], "measured")


def test_far_gauges_do_not_time_a_total_that_a_close_one_vouches_for(start):
    bench = start(gauge(kind="counter"), EAST, FAR, STOP)
    bench.send(0, 0.0)
    counter = [0.0, *lost(17), 63.0, *[63.0] * 12]
    bench.go(a=counter, e=dry(13) + pour(6) + dry(12), far=pour(6) + dry(25))
    assert bench.told()[-1] == ("normal", 19 + 3 + 6)


def test_three_lost_minutes_of_an_hourly_step_hide_no_downpour(start):
    rule = level("stop", "{ rain_1h_mm = 40 }, { rain_24h_mm = 150 }", hold="1h")
    bench = start(gauge(on_tip=True), rule, top='step = "1h"')
    bench.send(0, 0.0)
    bench.tick(7)
    bench.runtime.health.report_unheard([bench.clock.time_s])
    bench.tick(7.3)
    bench.runtime.health.report_unheard([np.inf])
    bench.tick()
    bench.tick(12)
    bench.go(a=pour(6) + lost(18))
    assert [name for name, _ in bench.told()] == ["stop", "normal"]


@pytest.mark.parametrize("late_window", ["24h", "1h"])
def test_a_release_without_proof_does_not_cover_a_stop_that_a_backlog_brings(start, late_window):
    slow, service = (
        level("slow", "{ rain_1h_mm = 20 }"),
        f'[service]\nlate_window = "{late_window}"\n',
    )
    bench = start(OWN, slow, MANUAL, service)
    bench.go(a=pour(2) + lost(18))
    bench.runtime.operators.release("Inspector", "all", without_proof=True)
    bench.go(a=lost(12))
    for step, mm in enumerate(pour(6) + dry(24), 3):
        bench.send(step, mm)
    assert bench.go(a=dry(30))["level"] == "stop"


def test_a_dead_gauge_shares_the_doubt_about_the_total_that_stands_in_for_it(start):
    bench = start(gauge("a", 20010), gauge("b", 20130, kind="counter"), HALVES, STOP)
    bench.send(0, 0.0, "b")
    totals_mm = np.cumsum(pour(7)).tolist()
    bench.go(a=pour(5) + lost(20), b=[*totals_mm[:5], *lost(12), *totals_mm[-1:] * 8])
    assert bench.told("half-west")[-1][1] >= 7 + 3 + 6


def test_one_lost_hour_of_an_hourly_record_hides_no_downpour(tmp_path):
    site = make_site(tmp_path, OWN, level("stop", "{ rain_1h_mm = 20 }, { rain_24h_mm = 100 }"))
    file = write_rain(tmp_path / "rain.csv", 3600, a=[0, 0, None, 0, 0, 25, *dry(8)])
    simulation = Simulation(site.file)
    simulation.replay(file)
    assert [a["level"] for a in simulation.alerts if "level" in a] == ["stop", "normal"]


def test_a_gauge_that_returns_before_the_total_that_it_borrowed_keeps_that_doubt(start):
    bench = start(gauge("a", 20010), gauge("b", 20130, kind="counter"), HALVES, STOP)
    bench.send(0, 0.0, "b")
    bench.go(a=pour(5) + lost(18), b=[*np.cumsum(pour(5)).tolist(), *lost(18)])
    bench.go(a=dry(20), b=[52.0 + 84] * 20)
    assert bench.told("half-west")[-1][1] >= 23 + 3 + 6


def test_a_clog_two_hours_after_a_storm_that_the_gauge_did_catch_is_told(start):
    bench, around = start(OWN, EAST, WEST, STOP), pour(18) + dry(11) + pour(5)
    bench.go(a=pour(18) + dry(16), e=around, w=around)
    assert ("level_possible", False) in bench.faults


@pytest.mark.parametrize("clogged", [(3, 4), (1, 2), (0, 1)], ids=["last", "middle", "first"])
def test_a_brief_clog_that_decides_a_level_is_told(start, clogged):
    bench, around = start(OWN, EAST, WEST, STOP), pour(5) + dry(2)
    bench.go(a=[mm * (step not in clogged) for step, mm in enumerate(around)], e=around, w=around)
    assert (bench.told(), bench.faults) == ([], [("level_possible", False)])


def test_a_replay_too_tells_of_a_brief_clog_that_has_by_then_left_the_last_hour(start):
    bench = start(OWN, EAST, WEST, level("stop", "{ rain_1h_mm = 50 }"))
    own, around = dry(2) + pour(3) + dry(6), pour(5) + dry(6)
    bench.go(a=own, e=around, w=around)
    run = Run(bench.runtime.engine, START_S)
    steps = zip(own, around, around, strict=True)
    replayed = [alert for mm in steps for alert in run.step(measured(*mm))[1]]
    for alerts in (bench.alerts, replayed):
        assert [(a["fault"], a["time"][11:16]) for a in alerts] == [("level_possible", "01:20")]


@pytest.mark.parametrize(
    ("own", "around"),
    [(dry(2) + pour(5), pour(5)), (pour(5), dry(2) + pour(5)), (pour(1), pour(3))],
    ids=["later", "earlier", "too little to decide"],
)
def test_a_shower_that_is_briefly_missed_and_decides_nothing_is_not_told(start, own, around):
    bench = start(OWN, EAST, WEST, level("slow", "{ rain_10min_mm = 15 }"), STOP)
    own, around = ((mm + dry(20))[:20] for mm in (own, around))
    bench.go(a=own, e=around, w=around)
    assert bench.faults == []


def test_a_gauge_that_catches_again_after_a_brief_clog_ends_no_level_early(start, tmp_path):
    bench, around = start(OWN, EAST, WEST, STOP), pour(9) + dry(12)
    bench.go(a=pour(6) + dry(2) + around[8:], e=around, w=around)
    assert bench.told() == [("stop", 4), ("normal", true_fall(tmp_path, around))]


@pytest.mark.parametrize("clogged_steps", [3, 9])
def test_a_gauge_that_leaves_the_site_stays_a_witness_of_a_clog(start, tmp_path, clogged_steps):
    around, falls = pour(6 + clogged_steps), []
    for name, gauges in (("kept", [OWN, EAST, WEST]), ("removed", [OWN, EAST])):
        state_dir = f'[service]\nstate_dir = "{name}"\n'
        bench = start(OWN, EAST, WEST, STOP, state_dir)
        bench.go(a=pour(6) + dry(clogged_steps), e=around, w=around)
        bench.restart(make_site(tmp_path, *gauges, STOP, state_dir))
        bench.go(a=dry(14), e=dry(14), w=dry(14))
        falls.append(bench.told()[-1])
    assert falls == [("normal", true_fall(tmp_path, around + dry(14)))] * 2


@pytest.mark.parametrize("in_gap_mm", [0, 30])
def test_a_total_is_not_thinned_out_over_its_neighbours_own_gap(start, tmp_path, in_gap_mm):
    bench = start(gauge(kind="counter"), EAST, STOP)
    bench.go(a=[0, 0, *lost(23), 126 + in_gap_mm], e=[0, 0, *lost(12), *pour(12)])
    assert bench.zone["rain_1h_mm"] == pytest.approx(63)
    assert bench.zone["rain_24h_mm"] == pytest.approx(126 + in_gap_mm)
    bench.go(a=[126 + in_gap_mm] * 20, e=dry(20))
    fall = true_fall(tmp_path, dry(14) + pour(12) + dry(20))
    # Nothing tells when the rest fell, so all of it may have come last.
    assert bench.told()[-1] == ("normal", fall + 3 * bool(in_gap_mm))
