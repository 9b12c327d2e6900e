"""The snow store, from a rain file's column to the soil."""

import numpy as np
import pytest

from tests.sites import START_S, gauge, level, make_site, write_rain
from warnsys.engine.core import Engine
from warnsys.errors import InputError
from warnsys.rain.field import Quality
from warnsys.rain.files import RainOptions
from warnsys.replay.run import Run
from warnsys.site.feed import read_feed

HOURLY = 'step = "1h"'
SNOW = "\n[snow]\n"


def feed_of(site, mm, **columns):
    file = write_rain(site.file.parent / "rain.csv", 3600, rain_mm=mm, **columns)
    return read_feed(site, file, RainOptions())


def replayed(site, mm, celsius):
    """The run, each step's result, and the millimetres that reached the soil in each."""
    run, feed = Run(Engine(site), START_S), feed_of(site, mm, air_temp=celsius)
    results, ledger_m3 = [], [0.0]
    for rain in feed:
        results.append(run.step(rain)[0])
        ledger_m3.append(run.engine.model.water_m3(run.state.water)["rain"])
    area_m2 = site.ground.terrain.n_cells * site.ground.grid.cell_area_m2
    return run, results, np.diff(ledger_m3) / area_m2 * 1000


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("snow"), SNOW, top=HOURLY)


def test_snow_waits_and_melts_by_degree_days_and_the_rains_heat(site):
    run, results, soil_mm = replayed(site, [5, 5, 0, 0, 10, 0], [-2, -2, -1, 8, 8, 40])
    with_rain_mm = 1 + 10 * 8 * 4.19 / 334
    np.testing.assert_allclose(soil_mm, [0, 0, 0, 1, 10 + with_rain_mm, 5], atol=1e-5)
    np.testing.assert_allclose(run.state.snow.water_mm, 4 - with_rain_mm)
    caught_mm = [result.metrics[run.engine.row["rain_1h_mm"], 0] for result in results]
    assert caught_mm == [5, 5, 0, 0, 10, 0]
    assert not any(result.rain.quality.any() for result in results)


@pytest.mark.parametrize("missing", [None, -9999, 999.9])
def test_without_a_temperature_rain_reaches_the_soil_and_snow_goes_on_melting(site, missing):
    celsius = [-9, -9, missing, missing, 16, missing, -9, -9]
    _, results, soil_mm = replayed(site, [20, 0, 7, 0, 0, 0, 0, 0], celsius)
    mild_mm = 3 * 5 / 24
    expected_mm = [0, 0, 7 + mild_mm + 7 * 5 * 4.19 / 334, mild_mm, 2, 2, 0, 0]
    np.testing.assert_allclose(soil_mm, expected_mm, atol=1e-5)
    degraded = [result.rain.quality[0] == Quality.DEGRADED for result in results]
    assert degraded == [value == missing for value in celsius]


def test_no_value_stands_for_the_blank_rows_round_it(site):
    _, _, soil_mm = replayed(site, [0, 4, 5, 0, 6, 7, 0], [-9, None, None, -9, None, None, -9])
    np.testing.assert_allclose(soil_mm, [0, 4, 5, 0, 6, 7, 0], atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_water_is_conserved_and_none_is_held_back_without_a_temperature(site, seed):
    random = np.random.default_rng(seed)
    mm, blank = random.gamma(0.3, 6, 60), random.random(60) < 0.2
    celsius = np.where(blank, None, random.normal(0, 5, 60))
    run, _, soil_mm = replayed(site, mm, celsius)
    assert soil_mm.sum() + run.state.snow.water_mm.mean() == pytest.approx(mm.sum(), rel=1e-6)
    assert (soil_mm[blank] >= mm[blank] - 1e-5).all()


def test_a_checkpoint_holds_the_snow(site):
    run, _, _ = replayed(site, [30, 0, 0], [-5, 12, 12])
    arrays = run.state.to_arrays()
    restored = run.engine.restore(run.state.time_s, arrays)
    assert (restored.snow.water_mm[0], restored.snow.melting_c[0]) == (27, 12)
    with pytest.raises(ValueError, match="snow"):
        run.engine.restore(0, {key: array for key, array in arrays.items() if "snow" not in key})


def test_melt_alone_raises_a_level_and_is_seen_ahead(tmp_path):
    tables = (
        gauge(interval="1h"),
        SNOW + "melt_mm_per_c_day = 24\n",
        level("soon", '{ unstable_area_m2 = 400, within = "2h" }'),
        level("now", "{ unstable_area_m2 = 400 }"),
    )
    site = make_site(tmp_path, *tables, top=HOURLY)
    _, results, _ = replayed(site, [40, 41] * 5 + [0] * 14, [-5] * 14 + [30] * 10)
    ranks = [result.ranks[0] for result in results]
    assert ranks.index(1) == ranks.index(2) - 2 >= 14


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("ActTemp", [-5, 20]),
        ("Temp (°F)", [23, 68]),
        ("気温", [-5, 20]),
        ("tair_K", [268.15, 293.15]),
    ],
)
def test_the_column_is_found_and_converted(site, heading, values):
    feed = feed_of(site, [1, 1], **{heading: values, "soil_temp": [3, 3]})
    assert [rain.air_c for rain in feed] == pytest.approx([-5, 20])
    assert not feed.warnings


def test_a_file_is_told_of_if_it_has_no_temperature_or_an_unclear_one(site):
    assert "temperature is missing for 2h" in feed_of(site, [1, 1]).warnings[0]
    with pytest.raises(InputError, match="several columns"):
        feed_of(site, [1, 1], temp_top=[0, 0], temp_foot=[1, 1])
    with pytest.raises(InputError, match="no air temperature"):
        feed_of(site, [1] * 6, temp=range(270, 276))


def test_a_site_without_the_table_stores_none(tmp_path):
    _, _, soil_mm = replayed(make_site(tmp_path, top=HOURLY), [5, 5], [-9, -9])
    np.testing.assert_allclose(soil_mm, 5, atol=1e-5)
