"""Reference values are from Takeshita (2021) and Yamamoto (1970), in the papers' units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import exprel

from warnsys.errors import InputError
from warnsys.soil.permeability import boreholes, conductivity, laboratory, unsaturated
from warnsys.soil.permeability.conductivity import steady_rate
from warnsys.soil.permeability.unsaturated import Ring

CM = 0.01
AUGER_2_S = np.arange(0.0, 6001, 500)
AUGER_2_CM = np.array([8.8, 33.8, 52, 65.8, 73.6, 77.2, 79.3, 80.5, 81.5, 82.2, 82.7, 83.1, 83.4])


def lag_ratio(g):
    """Φ = (G − 1 + e^−G)/G (6.1.3)."""
    return 1 - exprel(-g)


def test_the_infiltrometer_formula():
    assert Ring(0.053, 0.03).conductivity_m_s(5210e-9, 0.057) == approx(1.777e-4, rel=3e-4)
    assert list(unsaturated.ALPHA_STAR_PER_M.values()) == [1, 4, 12, 36]


@pytest.mark.parametrize(("logger_height_m", "area_mm2"), [(0.15, 8825 - 378), (0.01, 8825)])
def test_a_falling_level_gives_the_k_of_its_slope_and_middle(logger_height_m, area_mm2):
    ring, time_s = Ring(0.053, 0.03, 12, 378e-6, logger_height_m), np.arange(0.0, 31, 3)
    test = unsaturated.falling_head(ring, time_s, 0.092 - 6e-4 * time_s)
    expected = ring.conductivity_m_s(6e-4 * area_mm2 * 1e-6, 0.083)
    assert steady_rate(test).conductivity_m_s.value == approx(expected, rel=2e-3)


def test_a_log_is_cut_into_fills_without_the_pouring_or_the_empty_ring():
    level = np.array([0, 0, 70, 140, 100, 60, 20, 0, 0, 80, 150, 110, 111, 70, 30.0])
    assert unsaturated.split_fills(level) == [slice(3, 7), slice(10, 15)]


def test_constant_head():
    time_s = np.array([0.0, 60, 120])
    test = laboratory.constant_head(time_s, time_s * 1e-6, 0.1, 0.01, 0.2)
    assert steady_rate(test).conductivity_m_s.value == approx(1e-6 * 0.1 / (0.01 * 0.2))


def test_falling_head_of_table_6_9_1():
    head_m = CM * np.array([28.46, 25.46, 22.86, 20.76, 18.81, 17.08])
    test = laboratory.falling_head(np.arange(0.0, 151, 30), head_m, 0.1, 100e-4, 20e-4)
    assert test.interval_conductivities_m_s()[:2] / CM == approx([7.43e-3, 7.18e-3], rel=1e-3)


def test_temperature_correction_follows_the_viscosity_of_water():
    factors = [conductivity.temperature_factor(celsius) for celsius in (10, 15, 20, 30)]
    assert factors == approx(np.array([1.306, 1.138, 1.002, 0.797]) / 1.002, rel=3e-3)


def test_layers_and_hazen():
    along, across = laboratory.layered(np.array([1.0, 3.0]), np.array([1e-4, 1e-6]))
    assert (along, across) == approx((1.03e-4 / 4, 4 / 3.01e6))
    assert laboratory.isotropic_equivalent(9e-5, 1e-5) == approx(3e-5)
    assert laboratory.hazen(2e-4) / CM == approx(100 * 0.02**2)
    for sizes in ((5e-5, None), (2e-4, 2e-3)):
        with pytest.raises(InputError, match="does not hold"):
            laboratory.hazen(*sizes)


def test_the_auger_holes_series():
    shape = boreholes.auger_shape(0.029, [0, 0.2, 0.4, 0.6, 0.8])
    assert shape == approx([6.52, 6.28, 5.55, 4.32, 2.53], abs=0.006)


def test_the_constant_of_auger_example_1_is_0_0179():
    test = boreholes.auger_hole(np.arange(3.0), CM * np.array([39.85, 38.85, 37.85]), 0.0225, 0.777)
    conductivity_m_s = steady_rate(test).conductivity_m_s.value
    assert conductivity_m_s * boreholes.auger_shape(0.029, 0.5) / CM == approx(0.0179, rel=4e-3)


def test_auger_example_2_falls_and_is_read_from_its_end():
    test = boreholes.auger_hole(AUGER_2_S, CM * (85.7 - AUGER_2_CM), 0.0225, 0.857)
    each = test.interval_conductivities_m_s() / CM
    assert each[0] == approx(1.24e-4, rel=0.02)
    assert each[-1] == approx(2e-5, rel=0.15)
    assert 1.7e-5 < steady_rate(test).conductivity_m_s.value / CM < 2.8e-5


@pytest.mark.parametrize(("anisotropy", "printed"), [(4, 1.25), (9, 1.26)])
def test_the_anisotropy_correction(anisotropy, printed):
    readings = np.arange(3.0), np.array([0.4, 0.39, 0.38]), 0.0225, 0.777
    plain, layered = (boreholes.auger_hole(*readings, k).progress_m[-1] for k in (1, anisotropy))
    exact = boreholes.auger_shape(0.029, 0.5) / boreholes.auger_shape(0.029 / anisotropy**0.5, 0.5)
    assert layered / plain == approx(anisotropy**0.5 * exact, rel=1e-3)
    assert layered / plain == approx(printed, rel=0.08)  # read from a chart


def test_piezometer_example_5():
    shape_m = boreholes.piezometer_shape_m(0.006, 0.0265)
    assert shape_m / CM == approx(10.9, abs=0.05)
    head_cm = np.array([59.1, 40.6, 33.2, 28, 24.5, 21.5, 19.2, 17.4, 15.8, 14.3, 13])
    rate = steady_rate(boreholes.standpipe(np.arange(0.0, 5001, 500), CM * head_cm, 0.006, shape_m))
    assert rate.conductivity_m_s.value / CM == approx(2.0e-5, abs=0.06e-5)
    assert rate.first >= 5


@pytest.mark.parametrize(
    ("diameters", "radius_cm", "printed_cm"),
    [(1, 10, 52.1), (4, 5, 25.7), (10, 8, 39.8), (25, 3, 13.6), (40, 2, 8.1), (100, 1, 3.0)],
)
def test_the_tubes_shape_factor_of_table_5_2_1(diameters, radius_cm, printed_cm):
    shape_m = boreholes.tube_shape_m(radius_cm / 100, 2 * diameters * radius_cm / 100)
    assert shape_m / CM == approx(printed_cm, rel=0.015)


def test_two_wells_give_the_papers_formulas():
    deep = boreholes.deep_well(1e-3, np.array([5.0, 20]), np.array([4.0, 4.5]))
    assert boreholes.well_conductivity_m_s(*deep) == approx(1e-3 * np.log(4) / (np.pi * 4.25))
    flows, gradients = np.array([1e-3, 2e-3]), np.array([0.02, 0.05])
    shallow = boreholes.shallow_well(5, flows, gradients, np.array([0.3, 0.8]))
    assert boreholes.well_conductivity_m_s(*shallow) == approx(0.01 / (2 * np.pi * 5 * 0.5))
    with pytest.raises(InputError, match="wrong way"):
        boreholes.well_conductivity_m_s(deep[0], deep[1][::-1])


def test_drainage_lag_of_table_6_2_7():
    time_s, drop_m = np.array([2280.0, 2640, 2820]), CM * np.array([1.8, 2.25, 2.6])
    volume_m3 = np.array([2490e-6, 2860e-6, 3000e-6])
    each = laboratory.drainage_lag(time_s, drop_m, volume_m3, 0.1, 100e-4, 100e-4, 200e-4)
    assert each[-1] / CM == approx(1.50e-3, rel=0.01)
    assert lag_ratio(np.array([0.1, 1, 10])) == approx([0.0484, 0.3678, 0.9], abs=1e-4)


@given(st.floats(-5, 3))
def test_the_lag_number_inverts_its_ratio(exponent):
    g = np.array([10**exponent])
    assert laboratory.lag_number(lag_ratio(g)) == approx(g, rel=1e-5)


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng, time_s = np.random.default_rng(0), np.linspace(0, 3, 15)
    tests = (
        conductivity.from_decaying_head(time_s, rng.normal(np.exp(-time_s), 0.003), 1)
        for _ in range(200)
    )
    found = [steady_rate(test).conductivity_m_s for test in tests]
    assert 0.89 <= np.mean([one.low < 1 < one.high for one in found]) <= 0.99


@pytest.mark.parametrize(
    ("time_s", "head_m", "message", "row"),
    [
        ([0, 1], [2, 1], "too few", None),
        ([0, 1, 1, 2], [4, 3, 2, 1], "does not advance", 2),
        ([0, 1, 2], [1, 2, 3], "wrong way", None),
        ([0, 1, 2, 3], [40, 30, 2, 15], "wrong way", 3),
        ([0, 1, 2, 3], [4, 2, 1, -1], "passed its resting level", 3),
        ([0, 1, 2], [4, 4, 3], "scatter", None),
    ],
)
def test_bad_recoveries_are_refused(time_s, head_m, message, row):
    with pytest.raises(InputError, match=message) as caught:
        steady_rate(
            conductivity.from_decaying_head(np.array(time_s, float), np.array(head_m, float), 1)
        )
    assert caught.value.row == row


def test_the_raw_readings_of_piezometer_example_5_are_read_from_their_end():
    time_s = [0, 28, 60, 107, 145, 202, 276, 361, 447, 568, 685, 822, 995, 1148, 1342, 1580, 1889]
    head_cm = [59.1, 55.8, *(53.6 - 2 * np.arange(13)), 27.3, 25.6, 23.5, 12.1, 11.4]
    time_s, head_m = np.array([*time_s, 2130, 5385, 5805.0]), CM * np.array(head_cm)
    found = steady_rate(boreholes.standpipe(time_s, head_m, 0.006, 0.109)).conductivity_m_s
    assert found.value / CM == approx(2.0e-5, rel=0.1)
    assert found.low / CM < 2.0e-5 < found.high / CM
