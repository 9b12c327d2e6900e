"""The rest rule "scale" and the surcharge, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.calibrate.sites import hills
from tests.model.ground import plane_model
from tests.sites import make_site
from warnsys.calibrate.runs import with_soil
from warnsys.calibrate.strength import STOOD_FS, strengthen
from warnsys.engine.core import Engine
from warnsys.service.stepping.recovery import fingerprints
from warnsys.site.loading import load_site


def full_fs(slope_deg, **soil):
    model = plane_model(slope_deg, **soil)
    return float(model.evaluate(model.saturated_state()).fs[0])


def test_sand_that_is_too_steep_fails_as_its_steepest_standing_slope_does():
    sand = {"cohesion_kpa": 0, "friction_deg": 32}
    buoyant_share = (2.65 - 1) / (2.65 + 0.9)

    raised = [full_fs(slope, **sand) for slope in (28, 36, 44, 52)]
    scaled = [full_fs(slope, **sand, rest_rule="scale") for slope in (28, 36, 44, 52)]

    assert raised == pytest.approx([0.55, 0.62, 0.72, 0.79], abs=0.006)
    assert scaled == pytest.approx([raised[0], *[1.1 * buoyant_share] * 3], rel=1e-5)


@pytest.mark.parametrize(("cohesion_kpa", "friction_deg"), [(0, 0), (1, 38), (3, 30), (5, 24)])
def test_steeper_ground_is_no_safer_with_cohesion_either(cohesion_kpa, friction_deg):
    soil = {"cohesion_kpa": cohesion_kpa, "friction_deg": friction_deg, "depth_m": 1.5}
    soil |= {"rest_rule": "scale", "water_table_saturation": 0.7, "initial_saturation": 0.7}
    slopes = range(10, 70, 8)

    assert np.diff([full_fs(slope, **soil) for slope in slopes]).max() < 1e-5
    for model in (plane_model(slope, **soil) for slope in slopes):
        assert (model.fs_initial > 1.1 - 1e-5).all()
        assert np.array_equal(model.strengthened, model.fs_initial < 1.1 + 1e-5)


def test_ground_that_stands_unaided_is_left_alone():
    assert full_fs(35, rest_rule="scale") == full_fs(35, min_rest_fs=0)


def test_a_surcharge_adds_to_the_weight():
    weight_kpa, slope = 9.80665 * 2 * (2.65 + 0.9) / 1.9 + 15, np.radians(30)
    strength_kpa = 5 + (weight_kpa - 9.80665 * 2) * np.cos(slope) ** 2 * np.tan(np.radians(35))

    assert full_fs(30, depth_m=2, surcharge_kpa=15) == pytest.approx(
        strength_kpa / (weight_kpa * np.sin(slope) * np.cos(slope)), rel=1e-5
    )


@pytest.mark.parametrize("rest_rule", ["cohesion", "scale"])
def test_a_storm_survived_adds_just_enough_cohesion(tmp_path, rest_rule):
    soil = f'---\n[soil]\ncohesion_kpa = 1\nsurcharge_kpa = 4\nrest_rule = "{rest_rule}"'
    site = load_site(hills(tmp_path, soil, side=24))
    model, full = site.ground.model, site.ground.model.saturated_state()
    failing = model.evaluate(full).fs < 1

    stronger, still_failing = strengthen(site, full.saturation)

    assert (failing & model.strengthened).any()
    assert not still_failing.any()
    assert stronger.ground.model.evaluate(full).fs[failing] == pytest.approx(STOOD_FS, abs=1e-4)


def test_the_keys_change_the_fingerprint_only_where_they_are_used(tmp_path):
    site = make_site(tmp_path, 'rest_rule = "cohesion"\nsurcharge_kpa = 0')

    def soil_print(**soil):
        return fingerprints(Engine(with_soil(site, replace(site.ground.soil, **soil))))["soil"]

    assert soil_print() == "b34db0555033c2fd2ca54abe244d78c5"  # as the first release has it
    assert len({soil_print(), soil_print(rest_rule="scale"), soil_print(surcharge_kpa=1.0)}) == 3
