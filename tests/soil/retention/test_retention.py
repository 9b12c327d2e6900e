import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

from warnsys.errors import InputError
from warnsys.soil.retention import catalogue, water_table
from warnsys.soil.retention.curve import Retention
from warnsys.soil.retention.fitting import fit_retention, from_middle

# The appendix of Takeshita and Kohno.
SUCTION_M = np.array([6, 30, 42, 48, 54, 106.055, 201.33, 496.87, 891.94]) / 100
THETA = np.array([0.327, 0.312, 0.303, 0.280, 0.209, 0.112, 0.090, 0.069, 0.059])
MASA = catalogue.find("masa-d").curve


@pytest.mark.parametrize("model", ["mualem", "burdine"])
def test_conductivity_is_the_integral_over_the_pores(model):
    curve, power = Retention(2.0, 3.2, 0.05, 0.4, model), {"mualem": 1, "burdine": 2}[model]

    def pores(suction):
        return quad(lambda s: curve.capacity_per_m(s) / s**power, suction, np.inf)[0]

    for suction in (0.1, 0.5, 2.0):
        share, se = pores(suction) / pores(0), curve.effective_saturation(suction)
        expected = se**0.5 * share**2 if model == "mualem" else se**2 * share
        assert curve.relative_conductivity(suction) == approx(expected, rel=1e-5)


def test_capacity_and_diffusivity_follow_from_the_slope():
    slope = (MASA.theta(0.5 - 1e-6) - MASA.theta(0.5 + 1e-6)) / 2e-6
    assert MASA.capacity_per_m(0.5) == approx(slope)
    conductivity = 1e-5 * MASA.relative_conductivity(0.5)
    assert MASA.diffusivity_m2_s(0.5, 1e-5) == approx(conductivity / slope)


@given(st.floats(0.1, 50), st.floats(1.1, 4), st.floats(0.05, 2))
def test_suction_inverts_theta(alpha, n, suction):
    curve = Retention(alpha, n, 0.05, 0.4)
    assert curve.suction_m(curve.theta(suction)) == approx(suction, rel=1e-5)


def test_water_under_pressure_saturates():
    assert (MASA.theta(-1.0), MASA.relative_conductivity(-1.0)) == approx((MASA.theta_s, 1))


def test_the_appendix_start_values_and_fit():
    assert from_middle(1.77, 0.71) == approx((1.6, 3.47), abs=0.03)
    fit = fit_retention(SUCTION_M, THETA, 0.325, 0.05)
    assert (fit.curve.alpha_per_m, fit.curve.n) == approx((1.64, 3.37), abs=0.006)


def test_errors_and_correlations_are_those_of_curve_fit():
    from scipy.optimize import curve_fit

    fit = fit_retention(SUCTION_M, THETA, 0.325)
    _, covariance = curve_fit(
        lambda s, *values: Retention(*values, 0.325).theta(s), SUCTION_M, THETA, [1.6, 3.4, 0.05]
    )
    errors = np.sqrt(np.diag(covariance))
    assert [e.standard_error for e in fit.estimates.values()] == approx(errors, rel=2e-3)
    assert fit.correlation == approx(covariance / np.outer(errors, errors), abs=2e-3)
    n = fit.estimates["n"]
    assert (n.high - n.value, n.t_value) == approx((2.447 * errors[1], n.value / errors[1]), 2e-3)


@pytest.mark.parametrize(
    "curve", [*(e.curve for e in catalogue.entries()), Retention(3, 2.6, 0.08, 0.4, "burdine")]
)
def test_automatic_start_values_find_every_soil(curve):
    suction = np.geomspace(0.03, 30, 25)
    found = fit_retention(suction, curve.theta(suction), curve.theta_s, None, curve.model).curve
    assert (found.alpha_per_m, found.n) == approx((curve.alpha_per_m, curve.n), rel=1e-3)
    assert found.theta_r == approx(curve.theta_r, abs=1e-3)


@pytest.mark.parametrize(
    ("suction", "theta", "message"),
    [
        (SUCTION_M[:4], THETA[:4], "too few"),
        (SUCTION_M, THETA[::-1], "does not fall"),
        (SUCTION_M, np.where(THETA < 0.1, 100 * THETA, THETA), "no fraction"),
        (np.where(SUCTION_M > 1, SUCTION_M / 10.2, SUCTION_M), THETA, "one unit"),
        (np.arange(5.0, 11), [0.07, 0.064, 0.068, 0.06, 0.063, 0.058], "cannot identify"),
        (np.arange(1, 7) / 100, [0.325, 0.32, 0.324, 0.318, 0.32, 0.312], "cannot identify"),
    ],
)
def test_readings_that_fix_no_curve_are_refused(suction, theta, message):
    with pytest.raises(InputError, match=message):
        fit_retention(suction, np.array(theta), 0.325)


def test_the_catalogue_is_the_papers_table(shared):
    text = (shared / "papers" / "takeshita-kohno-van-genuchten-fit.txt").read_text()
    rows = [line.split("\t") for line in text.splitlines()[130:144]]
    for entry, (_, name, alpha, n, theta_r, ks, theta_s) in zip(
        catalogue.entries(), rows, strict=True
    ):
        assert catalogue.find(name) == entry
        printed = [100 * float(alpha), float(n), float(theta_r), float(theta_s)]
        assert list(vars(entry.curve).values())[:4] == approx(printed)
        cm_s = float(ks.strip("}").replace("×10^{", "e"))
        assert entry.conductivity_m_s == approx(cm_s / 100)


def test_the_catalogue_notes_masa_b_and_suggests_names():
    assert len(catalogue.entries()) == 14
    assert "3.1e-5" in catalogue.find("Masa B").note
    with pytest.raises(InputError, match='Did you mean "kanto-loam"'):
        catalogue.find("kantou-loam")


def test_srh_of_masa_d_and_the_misfit_of_the_power_law():
    law = water_table.fit_power_law(MASA, water_table.surface_suction_m([20, 30, 40], 1.0))
    assert law.saturation == approx([0.636, 0.663, 0.705], abs=5e-4)
    assert np.all((law.misfit > 0.1) & (law.misfit < 0.25))


def test_the_exponent_is_the_least_squares_one():
    law, ratio = water_table.fit_power_law(MASA, 0.75), np.linspace(0.02, 0.98, 49)
    means = [r + quad(lambda z: MASA.theta(0.75 * z), 0, 1 - r)[0] / MASA.theta_s for r in ratio]
    assert water_table.rest_saturation(MASA, 0.75, ratio) == approx(means, abs=1e-5)
    filled = (means - law.saturation) / (1 - law.saturation)
    costs = [np.sum((filled ** (law.exponent + d) - ratio) ** 2) for d in (-0.01, 0, 0.01)]
    assert np.argmin(costs) == 1


@given(st.floats(0.01, 200), st.floats(1.01, 30), st.floats(0, 90), st.floats(0, 30))
def test_any_curve_gives_values_that_the_model_takes(alpha, n, slope_deg, depth_m):
    curve = Retention(alpha, n, 0.0, 0.5)
    law = water_table.fit_power_law(curve, water_table.surface_suction_m(slope_deg, depth_m))
    assert 0.01 <= law.saturation <= 0.99
    assert 0.99 <= law.exponent <= 20


def test_the_table_for_many_cells_matches_the_direct_law_and_keeps_gaps():
    slopes, depths = np.linspace(0, 70, 30), np.geomspace(0.1, 10, 30)
    law = water_table.fit_power_law(MASA, water_table.surface_suction_m(slopes, depths))
    saturation, exponent = water_table.power_law_by_cell(MASA, slopes, depths)
    assert saturation == approx(law.saturation, abs=1e-4)
    assert exponent == approx(law.exponent, abs=1e-3)
    assert np.isnan(water_table.power_law_by_cell(MASA, [30.0], [np.nan])).all()
