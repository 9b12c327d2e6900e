"""The parsers of live rain and forecasts, and the choice of stations."""

import json

import numpy as np
import pytest

from tests.sites import START_S
from tests.sources.weather import Weather, seconds
from warnsys.errors import InputError
from warnsys.site.schema.settings import Settings
from warnsys.sources import amedas, bright_sky, environment_agency, met_norway, open_meteo_live
from warnsys.sources.client import Client
from warnsys.sources.observations import BadReply
from warnsys.sources.stations import nearest_feeds


@pytest.fixture
def recorded(shared):
    return lambda name: json.loads((shared / "data/replies" / name).read_text(encoding="utf-8"))


def test_recorded_amedas(recorded):
    reply = recorded("jma-amedas/point_44132_20241123_18.json")
    seen = amedas.read_point(reply)
    assert seen[0] == (seconds("2024-11-23T09:00Z"), 0.0, 12.0)
    assert (len(seen), set(np.diff([one.time_s for one in seen]))) == (len(reply), {600})
    table = recorded("jma-amedas/amedastable.json")
    soya = amedas.stations(lambda url: table, 0, 0, 0)[0]
    assert (soya.id, soya.lon, soya.lat) == ("11001", pytest.approx(141.935), pytest.approx(45.52))


def test_recorded_bright_sky_is_a_forecast_and_so_no_measurement(recorded):
    reply = recorded("brightsky/hourly_weather.json")
    assert {one.rain_mm for one in bright_sky.read_weather(reply, "00399")} == {None}
    reply["sources"][0]["observation_type"] = "current"
    reply["weather"][1]["fallback_source_ids"] = {"precipitation": 7}
    seen = bright_sky.read_weather(reply, "00399")
    assert seen[0] == (seconds("2025-09-18T14:00Z"), 0.1, 19.6)
    assert seen[1][1:] == (None, 19.5)
    assert [one.rain_mm for one in seen[2:]] == [h["precipitation"] for h in reply["weather"][2:]]


def test_recorded_environment_agency(recorded):
    reply = recorded("uk-ea/readings_3680.json")
    seen = environment_agency.read_readings(reply)
    assert seen[0].time_s == seconds("2024-03-23T02:30Z")
    assert sum(one.rain_mm for one in seen) == sum(item["value"] for item in reply["items"]) >= 5
    table = recorded("uk-ea/stations_rainfall.json")
    stations = environment_agency.stations(lambda url: table, 0, 0, 0)
    assert stations[0][2:5] == (-3.214413, 54.760082, 900)
    assert "ea-6666LO" not in {one.name for one in stations}  # it has no position


def test_recorded_open_meteo(recorded):
    seen = open_meteo_live.read_hours(recorded("open-meteo/forecast_wet_gmt.json"))
    assert (seen[0].time_s, len(seen)) == (seconds("2025-12-28T00:00Z"), 14 * 24)
    assert sum(one.rain_mm for one in seen) == pytest.approx(26.7)
    local = recorded("open-meteo/forecast_hourly.json")
    first_s = seconds(local["hourly"]["time"][0] + "+09:30")
    assert open_meteo_live.read_hours(local)[0].time_s == first_s
    members = open_meteo_live.read_members(recorded("open-meteo/ensemble_excerpt.json"))
    assert (len(members), members[0].end_s[0]) == (6, 1790805600)


def test_recorded_met_norway(recorded):
    reply = recorded("met-norway/compact_new_york.json")["data"]
    issued_s, rain = met_norway.read_compact(reply)
    assert issued_s == seconds("2020-07-20T01:30:57Z")
    assert rain.start_s[0] == seconds("2020-07-20T11:00Z")
    assert np.isfinite(rain.mm).all()
    for entry in reply["properties"]["timeseries"][:-1]:
        hours, start_s = 1 if "next_1_hours" in entry["data"] else 6, seconds(entry["time"])
        mm = rain.mm[(rain.start_s >= start_s) & (rain.end_s <= start_s + hours * 3600)].sum()
        given = entry["data"][f"next_{hours}_hours"]["details"]["precipitation_amount"]
        assert mm == pytest.approx(given)
    with pytest.raises(BadReply, match="over a day old"):
        met_norway.forecast(lambda url: reply, 0, 0, issued_s + 90_000)


@pytest.mark.parametrize(
    ("given", "mm"),
    [([0, 0], 0), ([0, 1], 0), ([9, 2], 9), ([0, 2], None), ([9, 3], None), ([0, None], None)],
)
def test_a_flagged_zero_is_missing(given, mm):
    assert amedas.read_point({"20260701090000": {"precipitation10m": given}})[0][:2] == (
        START_S,
        mm,
    )


@pytest.mark.parametrize("reply", [[], {"a": 1}, "text", 3, {"items": [1], "hourly": {}}])
def test_a_reply_of_another_form_is_refused(reply):
    for read in (
        amedas.read_point,
        lambda reply: bright_sky.read_weather(reply, "1"),
        environment_agency.read_readings,
        open_meteo_live.read_hours,
        open_meteo_live.read_members,
        met_norway.read_compact,
    ):
        with pytest.raises(BadReply):
            read(reply)


@pytest.mark.parametrize(
    ("place", "open_meteo", "ids", "snow"),
    [
        ((130.72, 33.39), True, ["asakura", "hikosan"], True),
        ((7.9, 48.0), False, ["freiburg"], True),
        ((-3.1, 54.5), False, ["ea-e1"], False),
        ((-3.1, 54.5), True, ["ea-e1", "model"], True),
        ((127.0, 37.5), True, ["model"], True),
        ((-43.2, -22.5), False, [], False),
    ],
)
def test_the_nearest_feeds_make_a_site_file(mirror, place, open_meteo, ids, snow):
    Weather(mirror, lambda: START_S)
    near = nearest_feeds(Client(), *place, open_meteo=open_meteo, now_s=START_S)
    tables = {"feeds": near.tables, "forecast": near.forecast, "snow": near.snow}
    tables |= {"terrain": {"dem": "dem.tif"}, "open_meteo": {"non_commercial": open_meteo}}
    settings = Settings.model_validate(tables)
    assert [(g.id, g.modelled) for g in settings.gauges] == [(one, one == "model") for one in ids]
    assert bool(settings.snow) == bool(settings.sensors) == snow
    assert len(near.credits) == len(settings.services)
    assert near.notes


def test_a_station_that_does_not_report_is_passed_over(mirror):
    Weather(mirror, lambda: START_S)
    mirror.route(".*/point/82261/.*", {"20260701090000": {"precipitation10m": [None, 5]}})
    near = nearest_feeds(Client(), 130.72, 33.39, open_meteo=False, now_s=START_S)
    assert [table["id"] for table in near.tables] == ["hikosan"]
    mirror.route(".*/amedastable.json", [1])
    with pytest.raises(InputError, match="AMeDAS: its reply is not in the form"):
        nearest_feeds(Client(), 130.72, 33.39, open_meteo=False)


def test_fields_that_only_describe_a_reply_may_be_absent():
    hour = {"next_1_hours": {"details": {"precipitation_amount": 2}}}
    meta, entry = {"updated_at": "2026-07-01T00:00Z"}, {"time": "2026-07-01T00:00Z", "data": hour}
    _, rain = met_norway.read_compact({"properties": {"meta": meta, "timeseries": [entry]}})
    assert rain.mm.tolist() == [2]
    gauge = {"lat": 54, "long": -3, "measures": [{"@id": "http://ea/E7-rainfall-t-1_h-mm"}]}
    (station,) = environment_agency.stations(lambda url: {"items": [gauge]}, 0, 0, 0)
    assert station[:5] == ("E7-rainfall-t-1_h-mm", "ea-E7", -3, 54, 3600)


def test_a_station_that_is_half_a_day_behind_does_not_replace_the_model(mirror):
    Weather(mirror, lambda: START_S - 12 * 3600)
    near = nearest_feeds(Client(), 7.9, 48.0, open_meteo=True, now_s=START_S)
    assert [table["id"] for table in near.tables] == ["freiburg", "model"]
