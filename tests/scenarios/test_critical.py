import numpy as np
import pytest
from scipy.optimize import brentq

from tests import sites
from tests.scenarios.slopes import CELL_M, plane, write_grid, write_site
from warnsys.engine.core import Engine
from warnsys.replay.run import Run
from warnsys.scenarios.critical import critical_rain_mm
from warnsys.scenarios.storms import design_storm
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.times import DAY_S, HOUR_S


def default_soil_fs(ratio, slope_deg):
    """The infinite slope, written out for the default soil."""
    table, exponent = (0.1193 * slope_deg + 62.132) / 100, 0.0043 * slope_deg + 1.212
    saturation = table + (1 - table) * ratio ** (1 / exponent)
    weight_kpa = 9.80665 * (2.65 + 0.9 * (ratio + saturation * (1 - ratio))) / 1.9
    slope = np.radians(slope_deg)
    friction_kpa = (weight_kpa - 9.80665 * ratio) * np.cos(slope) ** 2 * np.tan(np.radians(35))
    return (5 + friction_kpa) / (weight_kpa * np.sin(slope) * np.cos(slope))


def test_long_rain_on_a_plane_meets_the_steady_state(tmp_path):
    soil = "[soil]\nconductivity_m_s = 5e-4\nbedrock_conductivity_m_s = 0"
    model = load_site(write_site(tmp_path, plane(45, (8, 3)), tables=soil)).ground.model
    found_mm = critical_rain_mm(model, design_storm(1, 3 * DAY_S), 6 * HOUR_S, 0)
    table_m = brentq(lambda ratio: default_soil_fs(ratio, 45) - 1, 0, 1)
    # h = rain · x / (k sin β), with x from the crest to the cell's lower face.
    rain_m_s = table_m * 5e-4 * np.sin(np.radians(45)) / (CELL_M * np.arange(1, 9))
    expected_mm = 1000 * rain_m_s * 3 * DAY_S
    assert expected_mm[0] > 3 * 1825  # more than the world record, so the crest never fails
    expected_mm[0] = np.inf
    np.testing.assert_allclose(model.terrain.to_grid(found_mm)[:, 1], expected_mm, rtol=0.01)


def test_a_replay_fails_a_cell_with_a_little_more_and_not_with_a_little_less(tmp_path):
    site, course = sites.make_site(tmp_path), (3 * HOUR_S, "early")
    found_mm = critical_rain_mm(site.ground.model, design_storm(1, *course), 600, HOUR_S)

    def failed(total_mm):
        feed = RainFeed(site, design_storm(total_mm, *course), after_s=HOUR_S)
        run = Run(Engine(site), feed.start_s)
        for rain in feed:
            run.step(rain)
        return run.extremes.fs_min < 1

    finite_mm = found_mm[np.isfinite(found_mm)]
    assert finite_mm.size > 50
    for total_mm in np.quantile(finite_mm, np.linspace(0, 1, 9)).tolist():
        assert failed(1.045 * total_mm)[found_mm <= total_mm].all()
        assert not failed(total_mm / 1.045)[found_mm >= total_mm].any()


@pytest.mark.parametrize(
    ("slope_deg", "soil", "expected_mm"),
    [(20, "", np.inf), (50, "cohesion_kpa = 0\nmin_rest_fs = 0", 0)],
)
def test_never_and_already_are_told_from_no_result(tmp_path, slope_deg, soil, expected_mm):
    depth_m, expected = np.ones((6, 6)), np.full((6, 6), expected_mm, float)
    depth_m[2, 2] = expected[2, 2] = np.nan
    write_grid(tmp_path / "depth.tif", depth_m)
    file = write_site(tmp_path, plane(slope_deg), tables=f'[soil]\ndepth_m = "depth.tif"\n{soil}')
    model = load_site(file).ground.model
    found_mm = critical_rain_mm(model, design_storm(1, HOUR_S), 600, 0)
    np.testing.assert_array_equal(model.terrain.to_grid(found_mm), expected)
