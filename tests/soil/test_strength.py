import numpy as np
import pytest
from pytest import approx
from scipy.stats import linregress

from warnsys.soil.strength import failure_rows, shear_box, triaxial


def deviator_kpa(minor_kpa, cohesion_kpa, friction_deg):
    """σ1 = σ3·N + 2c·√N, with N = tan²(45° + φ/2)."""
    root = np.tan(np.radians(45 + friction_deg / 2))
    return minor_kpa * (root**2 - 1) + 2 * cohesion_kpa * root


def test_circles_that_touch_a_line_give_it_back_with_no_spread():
    minor_kpa = np.array([20.0, 50, 100])
    line = triaxial(minor_kpa, deviator_kpa(minor_kpa, 8, 31))
    assert (line.cohesion_kpa.value, line.friction_deg.value) == approx((8, 31))
    assert line.shear_kpa == approx(8 + line.normal_kpa * np.tan(np.radians(31)))
    assert (line.cohesion_sd_kpa, line.friction_sd_deg) == approx((0, 0), abs=1e-6)


def test_the_shear_box_is_an_ordinary_regression():
    normal_kpa, shear_kpa = np.array([25.0, 50, 100, 200]), np.array([24.0, 37, 75, 133])
    line, expected = shear_box(normal_kpa, shear_kpa), linregress(normal_kpa, shear_kpa)
    assert line.cohesion_kpa.value == approx(expected.intercept)
    assert line.cohesion_kpa.standard_error == approx(expected.intercept_stderr)
    assert np.tan(np.radians(line.friction_deg.value)) == approx(expected.slope)
    angle_error = np.degrees(expected.stderr / (1 + expected.slope**2))
    assert line.friction_deg.standard_error == approx(angle_error)


def test_a_negative_cohesion_is_refitted_as_none():
    line = shear_box(np.array([10.0, 20, 30]), np.array([5.0, 13, 21]))
    assert line.cohesion_kpa == 0
    assert np.tan(np.radians(line.friction_deg.value)) == approx(940 / 1400)


@pytest.mark.parametrize(("cohesion_sd_kpa", "friction_sd_deg"), [(2.0, 1.0), (1.0, 3.0)])
@pytest.mark.parametrize("circles", [False, True])
def test_many_specimens_give_the_spread_of_their_ground(cohesion_sd_kpa, friction_sd_deg, circles):
    rng, stress_kpa = np.random.default_rng(0), np.tile([5.0, 20, 60, 120], 200)
    cohesion_kpa = rng.normal(10, cohesion_sd_kpa, stress_kpa.size)
    friction_deg = rng.normal(33, friction_sd_deg, stress_kpa.size)
    if circles:
        line = triaxial(stress_kpa, deviator_kpa(stress_kpa, cohesion_kpa, friction_deg))
    else:
        line = shear_box(stress_kpa, cohesion_kpa + stress_kpa * np.tan(np.radians(friction_deg)))
    assert (line.cohesion_kpa.value, line.friction_deg.value) == approx((10, 33), abs=1)
    spreads = line.cohesion_sd_kpa, line.friction_sd_deg
    assert spreads == approx((cohesion_sd_kpa, friction_sd_deg), rel=0.25)


def test_a_summary_with_the_movement_at_each_peak_is_no_log():
    stress_kpa = np.array([10.0, 20, 40, 80, 160, 320])
    peaks, _ = failure_rows(np.arange(6.0), stress_kpa, 0.7 * stress_kpa)
    assert peaks.tolist() == [0, 1, 2, 3, 4, 5]
