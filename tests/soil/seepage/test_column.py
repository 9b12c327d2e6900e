import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import erfc

from tests.soil import synthetic
from tests.soil.synthetic import CURVE, K_M_S
from warnsys.errors import InputError
from warnsys.soil.permeability.unsaturated import instantaneous_profile
from warnsys.soil.retention import catalogue, water_table
from warnsys.soil.retention.curve import Retention
from warnsys.soil.seepage.column import Material, Weather, at_rest, node_depths, rigid, simulate
from warnsys.soil.seepage.inverse import fit_moisture
from warnsys.soil.seepage.weather import daylight_hours, hamon_m_s

SOIL = rigid(CURVE, K_M_S)


def weather(hours, rain_mm_h=0.0, evaporation_mm_h=0.0):
    each = np.full(hours, 1e-3)
    return Weather(3600.0 * np.arange(hours + 1), each * rain_mm_h, each * evaporation_mm_h)


def test_infiltration_matches_the_closed_form_for_an_exponential_soil():
    """With θ and K both as exp(−αψ), a steady rain obeys the advection-diffusion equation."""
    alpha, ks, pores, rain = 4.0, 1e-5, 0.4, 18 / 3.6e6
    suction = np.linspace(6, 0, 3000)
    se = np.exp(-alpha * suction)
    z = node_depths(2.0)
    run = simulate(Material(suction, pores * se, ks * se, ks * se), z, 6.0, weather(4, 18))
    speed, spread = ks / pores, ks / pores / alpha
    for time_s, water in zip(run.time_s[1:], run.water[1:], strict=True):
        ahead, behind = ((z + s * speed * time_s) / np.sqrt(4 * spread * time_s) for s in (-1, 1))
        exact = erfc(ahead) / 2 + speed * np.sqrt(time_s / np.pi / spread) * np.exp(-(ahead**2))
        exact -= (1 + alpha * (z + speed * time_s)) * np.exp(alpha * z) * erfc(behind) / 2
        assert water == approx(pores * rain / ks * exact, abs=5e-4)


def test_a_van_genuchten_front_matches_an_independent_solver():
    z, rain = (np.arange(200) + 0.5) / 400, 30 / 3.6e6

    def rate(_, theta):
        suction = CURVE.suction_m(theta)
        k = K_M_S * CURVE.relative_conductivity(suction)
        inner = (k[1:] + k[:-1]) / 2 * (1 + np.diff(suction) * 400)
        return -np.diff([rain, *inner, k[-1]]) * 400

    start = np.full(z.size, CURVE.theta(1.0))
    other = solve_ivp(rate, (0, 7200), start, "LSODA", lband=1, uband=1, rtol=1e-7).y[:, -1]
    run = simulate(SOIL, node_depths(0.5, 100), 1.0, weather(2, 30))
    assert other[0] > 0.35 and other[-1] < 0.2
    assert np.interp(z, run.depth_m, run.water[-1]) == approx(other, abs=0.004)


@settings(max_examples=20)
@given(
    st.floats(0.5, 30),
    st.floats(1.1, 10),
    st.floats(-8, -3),
    st.sampled_from(["draining", "closed"]),
    st.floats(0, 50),
    st.integers(0, 1000),
)
def test_water_is_conserved_in_any_soil_and_storm(alpha, n, log_k, base, suction_m, seed):
    rng, soil = np.random.default_rng(seed), rigid(Retention(alpha, n, 0.05, 0.45), 10**log_k, 30)
    storm = weather(12, 0.1 + rng.exponential(30, 12) * (rng.random(12) < 0.5), 0.5)
    run = simulate(soil, node_depths(0.5), suction_m, storm, base, pond_m=rng.choice([0, 0.01]))
    assert run.inflow_m[-1] == approx(storm.rain_m.sum())
    assert run.imbalance_m < 1e-6 * storm.rain_m.sum()
    assert run.water.min() >= 0.05 - 1e-9 and run.water.max() <= 0.45 + 1e-9


def test_rain_beyond_the_conductivity_ponds_and_then_runs_off():
    run = simulate(rigid(CURVE, 1e-5), node_depths(0.5), 0.5, weather(8, 100), pond_m=0.005)
    assert run.pond_m[-1] == approx(0.005)
    assert np.diff(run.drainage_m)[-1] == approx(0.036)
    assert np.diff(run.runoff_m)[-1] == approx(0.1 - 0.036)


def test_evaporation_falls_short_once_the_surface_is_dry():
    run = simulate(SOIL, node_depths(0.5), 0.5, weather(240, 0, 0.3), "closed")
    hourly_mm = 1e3 * np.diff(run.evaporation_m)
    assert hourly_mm[0] == approx(0.3)
    assert 0 < hourly_mm[-1] < 0.1
    assert run.stored_m[0] - run.stored_m[-1] == approx(run.evaporation_m[-1])


def test_slow_rain_on_a_slope_gives_the_relation_of_the_soil_at_rest():
    masa, z = catalogue.find("masa-c"), node_depths(1.0)
    soil = rigid(masa.curve, masa.conductivity_m_s, 30)
    run = simulate(soil, z, at_rest(z, 30), weather(900, 0.1), "closed")
    ratio, saturation = run.groundwater_ratio(), run.stored_m / masa.curve.theta_s
    assert saturation[0] == approx(0.813, abs=1e-3) and ratio[-1] > 0.6
    assert saturation == approx(water_table.rest_saturation(masa.curve, 0.75, ratio), abs=0.003)


def test_a_run_too_large_is_refused_before_it_allocates():
    with pytest.raises(InputError, match="over the limit"):
        simulate(SOIL, node_depths(3.0), 1.0, weather(70_000))


def test_hamon():
    assert daylight_hours(0, 100) == approx(12)
    assert daylight_hours(35, [172, 355]) == approx([14.35, 9.65], abs=0.05)
    assert daylight_hours(80, [172, 355]) == approx([24, 0])
    # Saturated air holds 17.3 g/m³ at 20 °C.
    assert hamon_m_s(20, [12, 15]) * 8.64e7 == approx(0.14 * 17.3 * np.array([1, 1.25**2]), 2e-3)


def test_the_instantaneous_profile_recovers_the_conductivity_of_a_draining_column():
    time_s = np.append(0, np.geomspace(3600, 2e5, 25))
    run = simulate(SOIL, node_depths(2.0), 0.0, Weather.still(time_s), tolerance_m=3e-8)
    nodes = np.arange(2, 50, 5)
    times, depths = np.meshgrid(time_s[1:], run.depth_m[nodes], indexing="ij")
    readings = [one.ravel() for one in (times, depths, run.water[1:, nodes])]
    found = instantaneous_profile(*readings, run.suction_m[1:, nodes].ravel())
    truth = K_M_S * CURVE.relative_conductivity(CURVE.suction_m(found.theta))
    assert found.conductivity_m_s == approx(truth, rel=0.05)
    with pytest.raises(InputError, match="clear gradient"):
        instantaneous_profile(*readings, 1 - depths.ravel())
    with pytest.raises(InputError, match="lacks a depth"):
        instantaneous_profile(*(one[1:] for one in readings), depths.ravel()[1:])


@pytest.mark.parametrize(
    ("curve", "initial"),
    [(Retention(2.5, 3.0, 0.05, 0.42), 0.12), (Retention(8, 1.4, 0.1, 0.42), 0.27)],
)
def test_the_inverse_fit_recovers_known_parameters_from_noisy_moisture(curve, initial):
    storms, _ = synthetic.storms()
    theta = np.random.default_rng(0).normal(synthetic.moisture(storms, curve, initial), 0.004)
    theta[30:40] = np.nan
    fit = fit_moisture(storms, theta, 0.1, 1.0, 0.42, K_M_S)
    for name, estimate in fit.estimates.items():
        assert estimate.low < getattr(curve, name) < estimate.high
    assert (fit.curve.alpha_per_m, fit.curve.n) == approx((curve.alpha_per_m, curve.n), rel=0.12)
    assert fit.rmse == approx(0.004, rel=0.15)


@pytest.mark.parametrize(
    ("noise", "message"), [(0.001, "hardly changes"), (0.01, "identify|follow")]
)
def test_moisture_that_ignores_the_rain_gives_no_curve(noise, message):
    storms, _ = synthetic.storms(30)
    with pytest.raises(InputError, match=message):
        fit_moisture(storms, np.random.default_rng(0).normal(0.2, noise, 31), 0.1, 1, 0.42, K_M_S)
