import numpy as np
import pytest
from pytest import approx

from tests.terrain.rasters.files import write
from warnsys.errors import InputError
from warnsys.site.ground import load_ground
from warnsys.site.schema.settings import read_settings

MASA_D = "vg_alpha_per_m = 7.0\nvg_n = 1.82\nvg_theta_r = 0.11\nvg_theta_s = 0.338\n"


@pytest.fixture
def load(tmp_path):
    def load(soil, slope_deg=30):
        heights = 500 - np.tile(np.arange(40.0), (30, 1)) * 10 * np.tan(np.radians(slope_deg))
        write(tmp_path / "dem.tif", heights)
        site = tmp_path / "site.toml"
        site.write_text(f'[terrain]\ndem = "dem.tif"\n[soil]\n{soil}', "utf-8")
        return load_ground(read_settings(site), site)

    return load


@pytest.mark.parametrize(("slope_deg", "srh"), [(20, 0.636), (30, 0.663), (40, 0.705)])
def test_a_catalogue_soil_gives_each_slope_its_own_values(load, slope_deg, srh):
    soil = load('catalogue = "masa-d"', slope_deg).soil
    assert soil.water_table_saturation == approx(srh, abs=6e-4)
    assert soil.initial_saturation == approx(srh, abs=6e-4)
    assert (soil.conductivity_m_s, soil.void_ratio) == approx((3.3e-6, 0.338 / 0.662))
    assert soil.min_saturation == approx(0.376, abs=1e-3)


def test_van_genuchten_values_give_what_the_catalogue_does(load):
    own, listed = load(MASA_D).soil, load('catalogue = "マサ土D"').soil
    assert own.water_table_exponent == approx(listed.water_table_exponent)
    amended = load('catalogue = "masa-d"\nvg_alpha_per_m = 14').soil
    assert amended.water_table_saturation == approx(
        load(MASA_D + "depth_m = 2").soil.water_table_saturation, rel=1e-4
    )


def test_a_raster_of_depth_gives_each_cell_its_own_srh(load, tmp_path):
    write(tmp_path / "depth.tif", np.tile(np.linspace(0.3, 3, 40), (30, 1)))
    soil = load(MASA_D + 'depth_m = "depth.tif"').soil
    by_depth = soil.water_table_saturation[np.argsort(soil.depth_m)]
    assert np.all(np.diff(by_depth) < 1e-4) and np.ptp(by_depth) > 0.3


def test_what_the_file_states_wins(load):
    stated = "conductivity_m_s = 2e-5\nvoid_ratio = 0.7\nwater_table_saturation = 0.3"
    soil = load(f'catalogue = "masa-d"\n{stated}').soil
    assert (soil.conductivity_m_s, soil.void_ratio) == (2e-5, 0.7)
    assert soil.water_table_saturation == soil.initial_saturation == soil.min_saturation == 0.3


def test_a_storm_raises_a_water_table_in_loam(load):
    model = load('catalogue = "kanto-loam"').model
    state = model.initial_state()
    assert state.groundwater_ratio.max() < 1e-6
    model.step(state, 60.0, 3600)
    assert np.median(state.groundwater_ratio) > 0.9


@pytest.mark.parametrize(
    ("soil", "message"),
    [
        ('catalogue = "kanto-loam"\ninitial_saturation = 0.6', "default initial_saturation"),
        ('catalogue = "masa-b"', "3.1e-5"),
        (MASA_D, "no conductivity_m_s"),
    ],
)
def test_doubts_are_told(load, soil, message):
    assert message in " ".join(load(soil).warnings)


@pytest.mark.parametrize(
    ("soil", "message"),
    [
        ('catalogue = "masa"', "not in the catalogue"),
        ("vg_n = 2.0", "lacks vg_alpha_per_m, vg_theta_r, vg_theta_s"),
        (MASA_D + 'vg_model = "burdine"', "n above 2"),
        ('catalogue = "masa-d"\nvg_theta_s = 33.8', "as a fraction"),
        ('catalogue = "masa-d"\nvg_theta_r = 0.4', "θr < θs"),
    ],
)
def test_a_broken_curve_is_refused(load, soil, message):
    with pytest.raises(InputError, match=message):
        load(soil)
