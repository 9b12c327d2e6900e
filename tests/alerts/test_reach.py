"""Levels that no rain brings or that always stand, against long runs of the model itself."""

import json

import numpy as np
import pytest

from tests.calibrate.sites import plane
from tests.model.ground import rough, terrain_of
from tests.sites import HALVES, level, make_site, write_rain, write_site
from warnsys.model import bounds
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.loading import load_site

SOILS = {
    "fills": {},
    "leaks": {"conductivity_m_s": 1e-5, "bedrock_conductivity_m_s": 2e-5},
    "leaks nearly all": {"conductivity_m_s": 2e-5, "bedrock_conductivity_m_s": 1.9e-5},
    "drains sideways": {"conductivity_m_s": 5e-3, "depth_m": 2.0},
}


@pytest.mark.parametrize("soil", SOILS)
def test_the_wettest_state_is_where_endless_rain_ends(soil, monkeypatch):
    model = SlopeModel(terrain_of(rough(0, 14, 12)), Soil(**SOILS[soil]))
    state, dt_s = model.initial_state(), model.longest_substep_s
    model.step(state, bounds.HEAVIEST_RAIN_MM_H * 4000 * dt_s / 3600, 4000 * dt_s)

    found = bounds.wettest_state(model).groundwater_ratio
    monkeypatch.setattr(bounds, "_MOST_CELL_ROUNDS", 0)
    cut_short = bounds.wettest_state(model).groundwater_ratio

    np.testing.assert_allclose(found, state.groundwater_ratio, atol=0.01)
    assert (cut_short >= state.groundwater_ratio - 1e-4).all()
    assert (found.min() > 0.999) == (soil == "fills")


@pytest.mark.parametrize("drying_per_hour", [0.0, 0.02])
def test_the_driest_state_is_where_a_drought_ends(drying_per_hour):
    soil = Soil(
        initial_saturation=0.95, bedrock_conductivity_m_s=1e-5, drying_per_hour=drying_per_hour
    )
    model = SlopeModel(terrain_of(rough(0, 14, 12)), soil)
    state = model.initial_state()
    model.step(state, 0.0, 10 * 86400)
    np.testing.assert_allclose(bounds.driest_state(model).saturation, state.saturation, atol=1e-3)


@pytest.mark.parametrize(
    ("slope_deg", "more", "unreachable"),
    [
        (40, "", {}),
        (5, "", {"all": ["watch", "warning", "danger"]}),
        (40, "[soil]\nconductivity_m_s = 1e-8", {"all": ["watch", "warning", "danger"]}),
        (40, "[alerts]\nmin_connected_area_m2 = 5000", {"all": ["watch", "warning", "danger"]}),
    ],
)
def test_slope_intake_and_cluster_size_each_keep_levels_away(
    tmp_path, slope_deg, more, unreachable
):
    shares = {"watch": 0.001, "warning": 0.01, "danger": 0.05}
    levels = "".join(level(name, f"{{ unstable_fraction = {n} }}") for name, n in shares.items())
    reach = load_site(plane(tmp_path, slope_deg, f"---{more}\n{levels}")).level_reach
    assert (reach.unreachable, reach.permanent) == (unreachable, {})


def test_one_entry_is_enough_and_needs_all_its_conditions(tmp_path):
    site = make_site(
        tmp_path,
        HALVES,
        level("always", "{ rain_1h_mm = 50 }, { fs_min_below = 11 }", zones=["half-west"]),
        level("in-rain", "{ fs_min_below = 11, rain_1h_mm = 50 }"),
        level("either", "{ unstable_area_m2 = 1e6 }, { rain_24h_mm = 900 }"),
        level("both", "{ unstable_area_m2 = 1e6, rain_24h_mm = 1 }", zones=["half-east"]),
        level("weak", "{ fs_min_below = 0.1 }"),
    )
    assert site.level_reach.permanent == {"half-west": ["always"]}
    assert site.level_reach.unreachable == {"half-west": ["weak"], "half-east": ["both", "weak"]}


@pytest.mark.parametrize(("language", "words"), [("en", "No rain can"), ("ja", "どれだけ雨が")])
def test_check_and_a_replay_tell_of_them(cli, tmp_path, language, words):
    levels = level("slow", "{ fs_min_below = 11 }"), level("stop", "{ unstable_area_m2 = 1e6 }")
    site, out = write_site(tmp_path, *levels, top=f'language = "{language}"'), tmp_path / "out"
    replay = cli("replay", site, "--rain", write_rain(tmp_path / "r.csv", a=[1, 2]), "--out", out)
    for text in (cli("check", site, "--json").out, (out / "summary.json").read_text("utf-8")):
        assert json.loads(text)["unreachable_levels"] == {"all": ["stop"]}
        assert json.loads(text)["permanent_levels"] == {"all": ["slow"]}
    for text in (cli("check", site).out, replay.out):
        assert 'No rain can bring "stop" in "all"' in text
        assert '"slow" always stands in "all"' in text
    assert words in (out / "report.html").read_text("utf-8")


def test_asakura_can_never_reach_five_per_cent(shared, tmp_path):
    dem = json.dumps(str(shared / "data/asakura/dem_30m.asc"))
    levels = level("a", "{ unstable_fraction = 0.03 }") + level("b", "{ unstable_fraction = 0.05 }")
    (tmp_path / "site.toml").write_text(f"[terrain]\ndem = {dem}\n{levels}")
    assert load_site(tmp_path / "site.toml").level_reach.unreachable == {"all": ["b"]}
