"""Missing is not dry."""

import numpy as np
import pytest

from tests.engine.test_levels import minutes, play
from tests.sites import HALVES, START_S, gauge, level, make_site, measured
from warnsys.engine.core import Engine
from warnsys.engine.reports import zone_reports

NAN = float("nan")


def steps(site, amounts):
    engine = Engine(site)
    state = engine.initial_state(START_S)
    for mm in amounts:
        result = engine.step(state, measured(*mm) if isinstance(mm, tuple) else measured(mm))
        yield engine, state, result, zone_reports(engine, result)


def test_before_any_data_a_zone_is_unknown_and_the_soil_stays_as_it_is(tmp_path):
    *_, (engine, state, _, (zone,)) = steps(make_site(tmp_path, gauge()), [NAN] * 20)
    assert (zone["level"], zone["data"]) == ("unknown", "none")
    assert np.array_equal(state.water.saturation, engine.model.initial_state().saturation)


def test_the_last_hours_rain_goes_on_for_six_hours_and_then_the_soil_is_held(tmp_path):
    site = make_site(tmp_path, gauge())
    area_m2 = site.ground.terrain.n_cells * 100
    ground_mm, saturation = [], []
    for engine, state, _, (zone,) in steps(site, [0, 0, 1, 1, 1, 3, 3, 3] + [NAN] * 60):
        ground_mm.append(engine.model.water_m3(state.water)["rain"] / area_m2 * 1000)
        saturation.append(state.water.saturation.copy())
        last = zone

    assert np.diff(ground_mm)[7:43] == pytest.approx(2.0, rel=1e-5)
    assert ground_mm[-1] == ground_mm[43]
    assert np.array_equal(saturation[-1], saturation[43])
    assert last["rain_24h_mm"] == 12  # assumed rain is not measured rain


def test_soil_does_not_dry_without_data(tmp_path):
    site = make_site(tmp_path, gauge())
    *_, (engine, dry, _, _) = steps(site, [0.0] * 12)
    *_, (_, blind, _, _) = steps(site, [0.0] + [NAN] * 11)
    drying = [engine.model.water_m3(state.water)["drying"] for state in (dry, blind)]
    assert drying[1] == pytest.approx(drying[0] / 12, rel=0.01)


def test_no_level_falls_without_data_and_the_fault_is_announced(tmp_path):
    site = make_site(tmp_path, gauge(), level("stop", "{ rain_10min_mm = 5 }", hold="20min"))

    levels, alerts = play(site, [9] + [NAN] * 100 + [0] * 4)

    assert {zones[0] for zones in levels[:103]} == {"stop"}
    told = [(a.get("fault") or a["level"], a.get("resolved"), minutes(a)) for a in alerts]
    assert told == [
        ("stop", None, 10),
        ("no_data", False, 20),
        ("no_data", True, 1020),
        ("normal", None, 1040),
    ]


def test_assumed_rain_can_raise_a_level(tmp_path):
    _, alerts = play(make_site(tmp_path, gauge()), [5.0] * 6 + [NAN] * 36)
    rise = next(alert for alert in alerts if alert["kind"] == "level")
    assert minutes(rise) > 60
    assert rise["data"] == "none"
    assert "assumed" in rise["reason"]


def test_a_neighbour_stands_in_and_the_zone_stays_degraded_while_the_gap_matters(tmp_path):
    site = make_site(tmp_path, gauge("w", 20000), gauge("e", 20140), HALVES)
    amounts = [(1, 1), (4, NAN), (4, NAN)] + [(0, 0)] * 150

    east = [zones[1] for *_, zones in steps(site, amounts)]

    assert east[2]["rain_1h_mm"] == 9
    assert [zone["data"] for zone in east[:3]] == ["ok", "degraded", "degraded"]
    assert {zone["data"] for zone in east[3:146]} == {"degraded"}
    assert east[146]["data"] == "ok"


def test_a_gap_in_dry_weather_is_forgotten_when_the_gauge_returns(tmp_path):
    site = make_site(tmp_path, gauge("w", 20000), gauge("e", 20140))
    data = [zones[0]["data"] for *_, zones in steps(site, [(0, 0), (0, NAN), (0, 0)])]
    assert data == ["ok", "degraded", "ok"]


def test_a_gauge_out_of_reach_does_not_stand_in(tmp_path):
    site = make_site(tmp_path, gauge("near"), gauge("far", 90000))
    *_, (*_, (zone,)) = steps(site, [(0, 0), (NAN, 0)])
    assert (zone["level"], zone["data"]) == ("unknown", "none")


def test_rain_is_spread_by_inverse_distance(tmp_path):
    site = make_site(tmp_path, gauge("w", 20005), gauge("e", 20135))
    *_, (_, _, result, _) = steps(site, [(8, 2)])
    weights = 1 / ((site.patches.xy_m[:, None] - site.gauges_xy_m) ** 2).sum(axis=2)
    assert result.rain.ground_mm == pytest.approx(weights @ [8, 2] / weights.sum(axis=1))


def test_a_zone_beside_a_blocked_gauge_still_reaches_its_level(tmp_path, shared):
    from warnsys.rain.files import RainOptions, read_rain
    from warnsys.rain.record import RainRecord, RainSeries
    from warnsys.replay.run import Run
    from warnsys.site.feed import RainFeed
    from warnsys.times import parse_time_s

    site = make_site(
        tmp_path,
        gauge("faulty", 20070),
        gauge("good", 22000),
        level("stop", "{ rain_24h_mm = 60 }"),
    )
    from_s, until_s = parse_time_s("2020-12-22"), parse_time_s("2020-12-27")
    series = {}
    for name in site.gauge_ids:
        file = shared / f"data/hubbard-brook/rain_{name}.dat"
        options = RainOptions(unit="in", column="ReportPCP")
        (one,) = read_rain(file, timezone=site.settings.zone_info, options=options).series.values()
        used = (one.start_s >= from_s) & (one.end_s <= until_s)
        series[name] = RainSeries(one.start_s[used], one.end_s[used], one.mm[used])
    assert np.nansum(series["faulty"].mm) < 5
    feed = RainFeed(site, RainRecord(series))
    run = Run(Engine(site), feed.start_s)

    alerts = [alert for rain in feed for alert in run.step(rain)[1]]

    stop = next(alert for alert in alerts if alert.get("level") == "stop")
    assert stop["time"].startswith("2020-12-25")
    assert stop["data"] == "degraded"
    faults = {
        (a["fault"], *a["affected"]) for a in alerts if a["kind"] == "fault" and a["affected"]
    }
    assert faults == {("gauge_blocked", "faulty"), ("level_possible", "all")}
    assert run.doubtful_zero_steps[1] == 0
