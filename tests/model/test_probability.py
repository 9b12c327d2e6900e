import numpy as np
import pytest

from tests.model.ground import plane_model, state_at
from warnsys.alerts.metrics import SlopeMetrics


def probability(model, saturation, **spreads):
    return SlopeMetrics(model, [], **spreads).cell_probability(state_at(model, saturation))


def monte_carlo(model, slope_deg, saturation, cohesion_sd_kpa, friction_sd_deg):
    """Of the drawn soils that stand at rest, the share that fails now, and its standard error."""
    random, draws, slope = np.random.default_rng(1), 100_000, np.radians(slope_deg)
    mean_kpa = model.cohesion_kpa[0]
    sd_kpa = 0.4 * mean_kpa if cohesion_sd_kpa is None else cohesion_sd_kpa
    cohesion_kpa = random.normal(mean_kpa, sd_kpa, draws)
    tan_sd = np.radians(friction_sd_deg) / np.cos(np.radians(35)) ** 2
    tan_friction = random.normal(np.tan(np.radians(35)), tan_sd, draws)
    srh, exponent = (0.1193 * slope_deg + 62.132) / 100, 0.0043 * slope_deg + 1.212

    def fails(sr):
        height = (max(sr - srh, 0) / (1 - srh)) ** exponent
        weight = 9.80665 * (2.65 + 0.9 * (height + sr * (1 - height))) / 1.9
        grip = (weight - 9.80665 * height) * np.cos(slope) ** 2 * tan_friction
        return cohesion_kpa + grip < weight * np.sin(slope) * np.cos(slope)

    failed = fails(saturation)[~fails(srh)]
    return failed.mean(), failed.std() / np.sqrt(failed.size)


@pytest.mark.parametrize("saturation", [0.5, 0.72, 0.85, 1.0])
@pytest.mark.parametrize(
    ("slope_deg", "soil", "cohesion_sd_kpa", "friction_sd_deg"),
    [
        (25, {}, None, 3),
        (35, {}, None, 3),
        (40, {}, 1.0, 0),
        (33, {"cohesion_kpa": 2}, 2.0, 5),
        (28, {"cohesion_kpa": 0}, None, 3),
        (50, {"cohesion_kpa": 1}, None, 3),  # strengthened
        (42, {"cohesion_kpa": 1, "min_rest_fs": 0}, None, 3),  # unlikely to stand at rest
    ],
)
def test_it_matches_monte_carlo(saturation, slope_deg, soil, cohesion_sd_kpa, friction_sd_deg):
    model = plane_model(slope_deg, **soil)

    computed = probability(
        model, saturation, cohesion_sd_kpa=cohesion_sd_kpa, friction_sd_deg=friction_sd_deg
    )

    drawn, error = monte_carlo(model, slope_deg, saturation, cohesion_sd_kpa, friction_sd_deg)
    # Draws of negative cohesion can fail by drying, which the formula rightly leaves out.
    assert computed == pytest.approx(drawn, abs=4 * error + 0.002)


@pytest.mark.parametrize("slope_deg", [10, 35, 60])
def test_it_is_zero_without_a_water_table_and_rises_with_one(slope_deg):
    model = plane_model(slope_deg)

    rising = [probability(model, saturation)[0] for saturation in np.linspace(0.3, 1, 36)]

    assert rising[:17] == [0] * 17
    assert np.diff(rising).min() >= 0
    assert rising[-1] <= 1


def test_without_spread_it_follows_the_safety_factor():
    model = plane_model(40)
    saturation = np.linspace(0.6, 1, 30)

    certain = probability(model, saturation, cohesion_sd_kpa=0, friction_sd_deg=0)

    np.testing.assert_array_equal(certain, model.evaluate(state_at(model, saturation)).fs < 1)
    assert 0 < certain.sum() < 30


def test_a_slope_that_cannot_have_stood_fails_with_any_water_table():
    assert (probability(plane_model(70, cohesion_kpa=0, min_rest_fs=0), 0.75) == 1).all()


def test_a_flat_never_fails():
    assert not probability(plane_model(0, cohesion_kpa=0), 1, cohesion_sd_kpa=5).any()


def test_a_gap_in_the_soil_is_unknown_and_one_in_a_spread_takes_the_default():
    gaps = np.where(np.arange(30) % 2, np.nan, 1.0)
    default = probability(plane_model(35), 0.9)

    soil_gaps = probability(plane_model(35, depth_m=gaps), 0.9)
    spread_gaps = probability(plane_model(35), 0.9, cohesion_sd_kpa=gaps, friction_sd_deg=gaps)

    np.testing.assert_allclose(soil_gaps, default * gaps, rtol=1e-5)
    np.testing.assert_allclose(spread_gaps[1::2], default[1::2], rtol=1e-5)
    assert (spread_gaps[::2] < default[::2]).all()
