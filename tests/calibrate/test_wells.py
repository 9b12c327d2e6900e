import numpy as np
import pandas as pd
import pytest

from tests.calibrate.sites import NORTH_M, WEST_M, calibrated, hills, plane, record, storm, written
from warnsys.calibrate.runs import step_water
from warnsys.calibrate.wells.catchment import Catchment
from warnsys.calibrate.wells.fit import nash_sutcliffe, run_wells
from warnsys.errors import InputError
from warnsys.model.slope import SlopeModel
from warnsys.rain.files import RainOptions
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site
from warnsys.verification.observed.wells import WellOptions, read_wells

PLACE = f"{WEST_M + 15},{NORTH_M - 55}"
TRUE_SOIL = """[soil]
conductivity_m_s = 3e-4
bedrock_conductivity_m_s = 4e-7
water_table_saturation = 0.8
water_table_exponent = 1.1
initial_saturation = 0.7489
min_saturation = 0.5489
"""


def loaded(site, rain):
    site = load_site(site)
    return site, read_feed(site, rain, RainOptions())


def test_a_hillside_has_the_water_that_it_has_in_the_whole_site(tmp_path):
    site, feed = loaded(hills(tmp_path, side=50), storm(tmp_path / "rain.csv", 70, 12))
    ratios = np.array([water.groundwater_ratio.copy() for water, _ in step_water(site, feed)])
    by_area = np.argsort(site.ground.terrain.contributing_area_m2())
    for cell in by_area[[0, 1200, 2300, 2480]]:
        catchment = Catchment.above(site, cell, np.full(feed.n_steps, 70 / feed.n_steps))
        assert catchment.terrain.n_cells < 1500
        heights_m = catchment.heights_m(SlopeModel(catchment.terrain, catchment.soil))
        assert heights_m == pytest.approx(ratios[:, cell], abs=2e-3)
        assert heights_m.max() > 0.1


def test_a_known_soil_is_found_again_from_its_well(cli, tmp_path):
    storms = {f"2001-01-{day:02} 06:00": mm for day, mm in ((1, 70), (3, 130), (5, 150), (8, 170))}
    rain = record(tmp_path / "rain.csv", 10, storms)
    truth, feed = loaded(plane(tmp_path / "true", 25, f'step = "1h"---{TRUE_SOIL}'), rain)
    cell = np.flatnonzero(truth.ground.terrain.pixels == 5 * 4 + 1)[0]
    heights_m = np.array([water.groundwater_ratio[cell] for water, _ in step_water(truth, feed)])
    times = pd.date_range("2001-01-01 01:00", periods=240, freq="1h")
    levels = tmp_path / "wells.csv"
    pd.DataFrame({"time": times, "W1 (cm)": 100 * (1 - heights_m)}).to_csv(levels, index=False)
    wells = ["--wells", levels, "--well", f"w1={PLACE}", "--depth-to-water"]
    site, out = plane(tmp_path, 25, 'step = "1h"'), tmp_path / "out"
    summary = calibrated(cli, site, out, "--rain", rain, *wells)
    (skill,) = summary["wells"]["skill"]
    assert skill["nse_given"] < 0.5
    assert skill["nse_cross_validated"] > 0.95
    fitted = load_site(out / "site.toml")
    assert fitted.ground.soil.water_table_saturation == pytest.approx(0.8, abs=0.03)
    assert fitted.ground.soil.conductivity_m_s == pytest.approx(3e-4, rel=0.25)
    read, _ = read_wells(levels, [f"w1={PLACE}"], fitted, feed, WellOptions(True))
    again = nash_sutcliffe(heights_m, run_wells(feed, read, fitted)[0][0])
    assert again == pytest.approx(skill["nse_fitted"], abs=1e-3)


@pytest.mark.parametrize(
    ("column", "step", "rows", "place", "words"),
    [
        ("level", 0.01, 40, f"level={PLACE}", "states no unit"),
        ("level_m", 1, 40, f"level_m={PLACE}", "39.00 m high"),
        ("level_m", 0, 40, f"level_m={PLACE}", "never moves"),
        ("level_m", 0.01, 9, f"level_m={PLACE}", "9 readings"),
        ("level_m", 0.01, 40, f"levl_m={PLACE}", 'Did you mean "level_m"'),
        ("level_m", 0.01, 40, "level_m=1,2", "not on a cell"),
        ("level_m", 0.01, 40, "level_m", "COLUMN=X,Y"),
    ],
)
def test_bad_wells_are_explained(tmp_path, column, step, rows, place, words):
    site, feed = loaded(plane(tmp_path, 25), storm(tmp_path / "rain.csv"))
    lines = (f"2000-01-01 01:{row:02},{row * step}" for row in range(rows))
    file = written(tmp_path / "wells.csv", "\n".join([f"time,{column}", *lines]))
    with pytest.raises(InputError, match=words):
        read_wells(file, [place], site, feed, WellOptions())
