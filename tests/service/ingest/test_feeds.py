"""Polled feeds and forecasts, from a loopback server into the runtime."""

import json
import threading

import pytest
from pyproj import Transformer

from tests.service.bench import assert_same_water
from tests.sites import START_S, STEP_S, gauge, level, make_site
from tests.sources.server import Answer
from tests.sources.weather import DAY_S, HOUR_S, MEASURE, Weather, ends_s, iso, seconds
from warnsys.errors import InputError
from warnsys.service.ingest.feeds import FeedSource, check_feeds, try_feeds
from warnsys.service.notify.days_ahead import DaysWatch
from warnsys.site.gauges import live_warnings
from warnsys.sources.client import Client

LON, LAT = Transformer.from_crs(6671, 4326, always_xy=True).transform(20070, -189920)
FREE = "\n[open_meteo]\nnon_commercial = true\n"
SHORT = '\n[service]\nkeep = "2d"\nlate_window = "1h"\n'  # feeds then reach back a day
WARNING = level("warning", "{ rain_1h_mm = 20 }", hold="30min")
JSON_KEYS = {"url": "https://town.example/rain?from={since}", "records": "data.rows"}
JSON_KEYS |= {"value": "cm", "time": "at", "kind": "increment", "unit": "cm"}
KEYS = {
    "amedas": {"station": "82261"},
    "bright_sky": {"station": "01443"},
    "environment_agency": {"station": MEASURE},
    "open_meteo": {},
    "json": JSON_KEYS,
}


def feed(service="amedas", **keys):
    keys = {"id": "f", "service": service, "lon": LON, "lat": LAT} | KEYS.get(service, {}) | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    return "\n[[feeds]]\n" + "\n".join(lines) + "\n"


def forecast(service, more=""):
    return f'\n[forecast]\nservice = "{service}"\nlon = {LON}\nlat = {LAT}\n{more}\n'


def shower(from_h, until_h, mm_h):
    return lambda end_s: mm_h / 12 * (from_h < (end_s - START_S) / HOUR_S <= until_h)


@pytest.fixture
def fed(start, mirror):
    """Starts a bench whose `poll(hours)` lets time pass, polls once and ticks."""

    def fed(*tables, **weather):
        bench = start(*tables, FREE)
        bench.weather = Weather(mirror, bench.clock.now_s, **weather)
        bench.source = FeedSource(bench.runtime.ingest)

        def rows(request):
            times_s = ends_s(seconds(request.query["from"]), bench.clock.now_s(), 600)
            found = [{"at": iso(s), "cm": bench.weather.mm(s, 600) / 10} for s in times_s]
            return {"data": {"rows": found}}

        def poll(hours=0):
            bench.clock.time_s += hours * HOUR_S
            bench.runtime.tick()
            for one in bench.source.polls:
                one.run()
            return bench.tick()

        mirror.route("town.example/rain", rows)
        bench.poll = poll
        return bench

    return fed


def stored(bench):
    sql = "SELECT min(start_s), max(time_s), sum(mm) FROM readings WHERE gauge = 'f' AND mm > 0"
    return bench.database.rows(sql)[0]


@pytest.mark.parametrize("service", KEYS)
def test_a_first_start_warms_up_on_the_past_and_announces_only_the_present(fed, service):
    bench = fed(feed(service), WARNING, SHORT, rain=shower(-20, -18, 24))
    zone = bench.poll()
    assert stored(bench) == (START_S - 20 * HOUR_S, START_S - 18 * HOUR_S, pytest.approx(48))
    assert (zone["level"], zone["data"], zone["rain_24h_mm"]) == ("normal", "ok", 48)
    assert zone["rain_source"] == ("modelled" if service == "open_meteo" else "measured")
    assert (bench.levels, bench.faults) == ([], [])
    assert not live_warnings(bench.runtime.site.settings.devices)


@pytest.mark.parametrize(("mm_h", "meanwhile"), [(0, "unknown"), (24, "warning")])
def test_no_zone_is_normal_until_the_model_has_a_new_feeds_past(fed, monkeypatch, mm_h, meanwhile):
    bench, seen = fed(feed(), WARNING, SHORT, rain=shower(-1, 0, mm_h)), []
    accept = bench.runtime.ingest.accept

    def tick_first(messages):
        seen.append(bench.tick()["level"])
        changed_s = accept(messages)
        seen.append(bench.zone["level"])
        return changed_s

    monkeypatch.setattr(bench.runtime.ingest, "accept", tick_first)
    bench.source.polls[0].run()
    assert [*seen[2:], bench.zone["level"]] == [meanwhile] * 3
    assert bench.tick()["level"] == meanwhile.replace("unknown", "normal")
    seen.clear()
    bench.poll(0.2)
    assert "unknown" not in seen


@pytest.mark.parametrize(("release", "standing"), [("auto", []), ("manual", ["warning"])])
def test_a_stop_that_the_warm_up_meets_is_told_and_waits_for_an_inspection(fed, release, standing):
    stop = level("warning", "{ rain_1h_mm = 20 }", hold="30min", release=release)
    bench = fed(feed(), stop, SHORT, rain=shower(-20, -18, 24))
    bench.poll()
    assert bench.poll(1)["level"] == [*standing, "normal"][0]
    assert [name for name, _ in bench.levels] == standing


def test_nine_days_come_in_pages_and_only_once(fed, mirror):
    bench = fed(feed("environment_agency"), rain=shower(-200, -199, 12))
    bench.poll()
    assert stored(bench)[2] == pytest.approx(12)
    assert bench.runtime.stepper.first_data_s <= START_S - 8.9 * DAY_S
    assert [one.query["_offset"] for one in mirror.requests] == ["0", "0", "500"]
    bench.poll(0.25)
    assert len(mirror.requests) == 4


@pytest.mark.parametrize(
    "failure", [Answer(status=503), Answer("<html>"), Answer(status=404), Answer([1] * 9, cut=True)]
)
def test_six_hours_of_failure_give_a_fault_and_no_all_clear_and_are_filled_in(fed, mirror, failure):
    def rain(end_s):
        return shower(-1, 0, 24)(end_s) + shower(1, 2, 18)(end_s)

    bench = fed(feed(), WARNING, SHORT, rain=rain)
    assert bench.poll()["level"] == "warning"
    mirror.route(".*", failure)
    for _ in range(6):
        zone = bench.poll(1)
        assert (zone["level"], zone["data"]) == ("warning", "none")
    assert bench.faults == [("no_data", False)]
    assert bench.runtime.status_builder.gauges()[0]["problem"]
    Weather(mirror, bench.clock.now_s, rain)
    zone = bench.poll()
    assert (zone["level"], zone["data"], zone["rain_24h_mm"]) == ("normal", "ok", 42)
    assert bench.faults == [("no_data", False), ("no_data", True)]
    assert bench.runtime.status_builder.gauges()[0]["problem"] is None


def test_after_a_stop_the_soil_is_as_if_there_had_been_none(fed, tmp_path):
    bench = fed(feed(), SHORT, rain=shower(1, 3, 12))
    for hours in (0, *[0.5] * 16):
        bench.poll(hours)
    saturation = bench.runtime.stepper.snapshot.state.water.saturation
    bench.close()
    bench.database = None
    (tmp_path / "state").rename(tmp_path / "undisturbed")
    bench = fed(feed(), SHORT, rain=shower(1, 3, 12))
    bench.poll()
    bench.clock.time_s += 8 * HOUR_S
    bench.restart()
    bench.source = FeedSource(bench.runtime.ingest)
    bench.poll()
    assert_same_water(bench, saturation)


def test_a_broken_old_file_holds_back_no_new_rain_and_a_lasting_gap_is_not_pestered(fed, mirror):
    bench = fed(feed(), WARNING, SHORT, rain=shower(-0.5, 0, 60))
    mirror.route(".*/20260630_21.json", Answer(status=404))
    mirror.route(".*/20260630_21.json", Answer(status=500), times=1)
    assert bench.poll()["level"] == "warning"
    assert "past rain" in bench.runtime.status_builder.gauges()[0]["problem"]
    for hours, asked in [(0.1, 2), (0.1, 2), (1, 2), (6, 3)]:
        bench.poll(hours)
        assert len(mirror.asked("20260630_21")) == asked


def test_a_revised_amount_is_not_added_to_the_first(fed):
    bench = fed(feed("open_meteo"), SHORT, rain=shower(-1, 9, 6))
    bench.poll()
    bench.weather.rain = shower(-1, 9, 12)
    assert bench.poll()["rain_24h_mm"] == 12


def test_the_feeds_temperature_fills_the_snow_store(fed):
    weather = {"rain": shower(-5, -3, 12), "air": lambda time_s: -4.0}
    bench = fed(feed(temperature=True), SHORT, "\n[snow]\n", **weather)
    bench.poll()
    assert bench.runtime.stepper.snapshot.state.snow.water_mm.mean() == pytest.approx(24)


def test_a_request_that_hangs_holds_up_no_step_and_no_stop(fed, mirror):
    bench, asked, stopping = fed(feed(), SHORT), threading.Event(), threading.Event()
    mirror.route(".*", lambda request: asked.set() or Answer({}, delay_s=60))
    thread = threading.Thread(target=bench.source.jobs()[0], args=(stopping,))
    thread.start()
    try:
        assert asked.wait(20)
        assert bench.tick(6)["level"] == "unknown"
        assert bench.runtime.stepper.time_s == START_S + 6 * STEP_S
    finally:
        stopping.set()
        thread.join(20)
    assert not thread.is_alive()


@pytest.mark.parametrize("service", ["open_meteo", "met_norway"])
def test_a_forecast_gives_three_days_and_an_ensemble_their_chances(fed, mirror, service):
    danger = level("danger", "{ rain_1h_mm = 40 }")
    table = forecast(service, "ensemble = true")
    bench = fed(feed(), WARNING, danger, SHORT, table, rain=shower(30, 32, 24))
    bench.poll()
    assert bench.runtime.stepper.snapshot.forecast(
        START_S + 30 * HOUR_S, START_S + 31 * HOUR_S
    ) == pytest.approx(24)
    watch = DaysWatch(bench.runtime.status_builder)
    watch.renew(threading.Event())
    days = bench.zone["days_ahead"]
    assert [day["level"] for day in days] == ["normal", "warning", "normal"]
    assert [list(day["chances"].values()) for day in days] == [[0, 0], [0.5, 0.25], [0, 0]]
    assert seconds(days[2]["until"]) == START_S + 3 * DAY_S
    mirror.route(".*(open-meteo|met.no).*", Answer(status=500))
    zone = bench.poll(4)
    assert (zone["data"], bench.runtime.stepper.snapshot.forecast) == ("ok", None)
    assert "days_ahead" not in zone


def test_a_forecast_that_has_run_out_is_a_fault_until_one_comes_or_none_is_wanted(fed, mirror):
    bench = fed(feed(), SHORT, forecast("met_norway"))
    begun, ended = ("forecast_silent", False), ("forecast_silent", True)
    bench.poll()
    mirror.route(".*met.no.*", Answer(status=500), times=2)
    for hours, faults in [(0.25, []), (4, [begun]), (0.25, [begun, ended])]:
        bench.clock.time_s += hours * HOUR_S
        for one in bench.source.polls:
            one.run()
        bench.tick()
        assert bench.faults == faults
    mirror.route(".*met.no.*", Answer(status=500))
    bench.poll(4)
    bench.restart()
    assert "forecast_silent" in bench.status["faults"]
    bench.restart(make_site(bench.runtime.site.file.parent, feed(), SHORT))
    assert bench.faults[-1] == ended


def test_a_key_goes_to_the_paid_host_and_into_no_message(tmp_path, mirror, monkeypatch):
    tables = feed("open_meteo"), forecast("met_norway"), '[open_meteo]\nkey_env = "KEY"\n'
    settings = make_site(tmp_path, *tables).settings
    with pytest.raises(InputError, match="KEY is not set"):
        check_feeds(settings)
    monkeypatch.setenv("KEY", "secret")
    results = try_feeds(settings, Client())
    assert [one[:2] for one in results] == [("feed f", False), ("forecast", False)]
    assert mirror.asked("customer-api.open-meteo.com")[0].query["apikey"] == "secret"
    assert "secret" not in str(results)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (feed("open_meteo"), "non-commercial"),
        (forecast("met_norway", "ensemble = true"), "non-commercial"),
        (feed(station=None), "names no station"),
        (feed(station="../x"), "cannot be used"),
        (feed(topic="a"), "by MQTT"),
        (feed(unit="in"), "settles `unit`"),
        (feed(every="5s"), "too often"),
        (feed(every="1h"), "silent between"),
        (feed("json", time=None), "old reply"),
        (feed("json", url="ftp://a/b"), "URL cannot be used"),
        (feed("radio"), "It should be 'amedas'"),
        (feed() + gauge("f"), 'are called "f"'),
        ('[forecast]\nservice = "met_norway"\n', "go together"),
    ],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        make_site(tmp_path, tables)
