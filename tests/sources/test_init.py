"""`warnsys init --at`, `--zones` and `check --online`, against the loopback mirror."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.sources import ground
from tests.sources.server import Answer
from tests.sources.weather import Weather
from warnsys.cli import online
from warnsys.newsite import ground as newsite
from warnsys.newsite import history
from warnsys.site.loading import load_site
from warnsys.site.schema.settings import read_settings
from warnsys.sources.reanalysis import History, last_years, new_year_s

JAPAN = ("--at", "33.39,130.72", "--radius-km", 0.2)
NO_HOURS = {
    "hourly_units": {"precipitation": "mm"},
    "hourly": {"time": [], "precipitation": [], "temperature_2m": []},
}


@pytest.fixture
def town(mirror, monkeypatch, tmp_path):
    monkeypatch.setattr(history, "YEARS", 1)
    monkeypatch.setattr(newsite, "MARGINS_CELLS", (20, 40))
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    Weather(mirror, time.time)
    ground.serve_gsi(mirror)
    ground.serve_archive(mirror)
    return tmp_path / "new" / "town"


def test_a_point_becomes_a_timed_site_with_its_worst_storm_and_its_credits(cli, mirror, town):
    done = cli("init", *JAPAN, "--out", town, "--non-commercial")
    assert done.status == 0, done.err
    site = load_site((moved := town.rename(town.with_name("moved"))) / "site.toml")
    assert site.settings.timezone == "Asia/Tokyo"
    assert [level.when[0].conditions[0].threshold for level in site.settings.levels] == [0.2, 1, 5]
    assert [gauge.id for gauge in site.settings.gauges] == ["asakura", "hikosan"]
    for credit in ("国土地理院", "気象庁", "Open-Meteo.com", "smoother than a gauge"):
        assert credit in done.out + done.err
        for report in ("storm", "timing"):
            assert credit in (moved / report / "report.html").read_text()
    storm = (moved / "storm.csv").read_text().partition("\n")[2]
    assert storm in (moved / "rain.csv").read_text()
    total_mm = sum(float(line.split(",")[1]) for line in storm.splitlines())
    summary = json.loads((moved / "storm/summary.json").read_text())
    assert summary["rain_mm"] == pytest.approx(total_mm, abs=0.1)
    assert summary["zones"]["area"]["highest_level"] in ("watch", "warning", "danger")
    assert cli("init", *JAPAN, "--out", moved).status == 2

    mirror.requests.clear()
    assert (cli("check", site.file).status, mirror.requests) == (0, [])
    assert cli("check", site.file, "--online").status == 0
    mirror.route(ground.ARCHIVE, "<html>")
    done = cli("check", site.file, "--online", "--json")
    failed = [row["source"] for row in json.loads(done.out)["online"] if not row["ok"]]
    assert (done.status, failed) == (1, ["ERA5, through Open-Meteo"])


def test_a_company_gets_no_open_meteo_and_is_told_what_it_lacks(cli, mirror, town, tmp_path):
    ground.serve_copernicus(mirror, -43, -22.4)
    line = {"type": "LineString", "coordinates": [[-43.003, -22.4], [-42.997, -22.401]]}
    (tmp_path / "new").mkdir()
    (tmp_path / "new/line.geojson").write_text(json.dumps(line))
    done = cli("init", "--zones", tmp_path / "new/line.geojson", "--out", town)
    assert done.status == 0, done.err
    for words in (
        "cannot show a cutting",
        "levels are guesses",
        "no live rain",
        "--non-commercial",
    ):
        assert words in done.out + done.err
    assert not mirror.asked("open-meteo")
    assert '"../line.geojson"' in (town / "site.toml").read_text()
    site = load_site(town / "site.toml")
    assert site.settings.timezone == "America/Sao_Paulo"
    assert [zone.on_dem_fraction for zone in site.zones] == [1, 1, 1, 1][: len(site.zones)]
    assert len(site.zones) >= 3


@pytest.mark.parametrize("key", ["", "secret"])
def test_a_gauges_record_is_used_as_it_is_or_corrects_the_reanalysis(
    cli, mirror, town, tmp_path, monkeypatch, key
):
    monkeypatch.setenv("OPEN_METEO_API_KEY", key)
    year = last_years(datetime.now(UTC).date(), 1)[0]
    mm, file = ground.gauge_mm(year, 8760), tmp_path / "gauge.csv"
    history.write_history(file, History(new_year_s(year) - 3600, 3600, mm, mm * np.nan))
    done = cli("init", *JAPAN, "--out", town, "--rain", file)
    assert done.status == 0, done.err
    assert ((town / "rain.csv").read_text() == file.read_text()) == (not key)
    notices = [notice["en"] for notice in read_settings(town / "site.toml").notices]
    assert ["corrected" in notice for notice in notices] == [True] * bool(key)
    assert len(mirror.asked("open-meteo")) == len(mirror.asked("customer-")) == bool(key)
    assert "secret" not in done.out + done.err + (town / "site.toml").read_text()


@pytest.mark.parametrize(
    ("pattern", "answer", "words"),
    [
        (".*", Answer(status=404), "no source has ground"),
        (ground.ARCHIVE, Answer(status=404), "HTTP 404"),
        (ground.ARCHIVE, "<html>", "a web page, not JSON"),
        (ground.ARCHIVE, {"hourly": None}, "no hourly rain"),
        (ground.ARCHIVE, NO_HOURS, "no rain for this place"),
        (ground.ARCHIVE, Answer(status=429, headers={"Retry-After": 3600}), "left alone"),
    ],
)
def test_a_failure_leaves_no_site(cli, mirror, town, pattern, answer, words):
    mirror.route(pattern, answer)
    done = cli("init", *JAPAN, "--out", town, "--non-commercial")
    assert (done.status, words in done.err, town.parent.exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "no place is given"),
        (("--at", "Asakura"), "is no position"),
        (("--at", "130.72,33.39"), "latitude first"),
        (("--at", "33.39,130.72", "--radius-km", 50), "too large"),
        (("--at", "33.39,130.72", "--radius-km", "nan"), "out of range"),
        ((*JAPAN, "--rain", "absent.csv"), "absent.csv"),
        ((*JAPAN, "dem.tif"), "do not go with a DEM"),
    ],
)
def test_bad_options_are_refused_before_any_request(cli, mirror, town, arguments, words):
    done = cli("init", *arguments, "--out", town)
    assert (done.status, words in done.err) == (2, True)
    assert not mirror.requests
    assert not town.parent.exists()


def test_a_german_stations_own_past_times_a_companys_site(cli, mirror, town):
    year = last_years(datetime.now(UTC).date(), 1)[0]
    mm = ground.gauge_mm(year, 8784)

    def rain_mm(end_s):
        return 0 if end_s % 3600 else mm[int(end_s - new_year_s(year)) // 3600 % mm.size]

    Weather(mirror, time.time, rain_mm)
    ground.serve_copernicus(mirror, 7.85, 48.05)
    done = cli("init", "--at", "48.05,7.85", "--radius-km", 0.1, "--out", town)
    assert done.status == 0, done.err
    rows = [line.split(",") for line in (town / "rain.csv").read_text().splitlines()[1:]]
    assert rows[0][0] == f"{year}-01-01T01:00:00Z"
    assert [float(row[1]) for row in rows[:8000]] == mm[1:8001].tolist()
    assert read_settings(town / "site.toml").timing
    assert not mirror.asked("open-meteo")


def test_a_line_may_cross_the_antimeridian(tmp_path):
    halves = [[[179.99, -16.8], [180, -16.8]], [[-180, -16.8], [-179.98, -16.8]]]
    file = tmp_path / "line.geojson"
    file.write_text(json.dumps({"type": "MultiLineString", "coordinates": halves}))
    area = newsite.area_of(file)
    assert (area.lon, area.crs.to_epsg()) == (pytest.approx(-179.995), 32701)


def test_downloads_are_trimmed_to_those_used_last(cli, mirror, town, tmp_path, monkeypatch):
    monkeypatch.setenv("WARNSYS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(online, "MOST_KEPT_BYTES", 2_000_000)
    (old := tmp_path / "downloads/old").parent.mkdir()
    old.write_bytes(bytes(1_900_000))
    mirror.route(ground.ARCHIVE, "<html>")
    for _ in range(2):
        mirror.requests.clear()
        assert cli("init", *JAPAN, "--out", town, "--non-commercial").status == 2
    assert not old.exists()
    assert not mirror.asked("/dem_png/")
