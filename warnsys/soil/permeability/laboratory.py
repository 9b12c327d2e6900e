"""Permeameters: constant head, falling head and drainage lag, after Yamamoto (1970)."""

import numpy as np
from scipy.special import exprel, lambertw

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_rising, require_times
from warnsys.soil.permeability.conductivity import LEAST_READINGS, Progress


def collected(time_s: Floats, volume_m3: Floats, progress_per_m3: float) -> Progress:
    """The progress of any test that passes water under a constant head."""
    require_times(time_s, LEAST_READINGS)
    require_rising(volume_m3, "the volume does not grow", "Give the total since the start")
    return Progress(time_s, volume_m3 * progress_per_m3, np.ones(time_s.size))


def decaying(time_s: Floats, head_m: Floats, scale_m: float) -> Progress:
    """The progress of any head that decays as exp(−k·t/scale), up to its first zero."""
    count = recovering(time_s, head_m)
    head_m = head_m[:count]
    return Progress(time_s[:count], scale_m * np.log(head_m[0] / head_m), 1 / head_m)


def recovering(time_s: Floats, head_m: Floats) -> int:
    """Check a head that should fall towards zero, and count the readings before it gets there."""
    require_times(time_s, LEAST_READINGS)
    remedy = "Give the distance that the level has yet to go, which shrinks to zero, for one test"
    require_rising(-head_m, "the level moves the wrong way", remedy)
    require(head_m > -0.05 * head_m[0], "the level has passed its resting level", remedy)
    return int(np.argmax(np.append(head_m, 0) <= 0))


def constant_head(
    time_s: Floats, volume_m3: Floats, length_m: float, area_m2: float, head_m: float
) -> Progress:
    """k = V·L/(A·h·t) (1.4.4)."""
    return collected(time_s, volume_m3, length_m / (area_m2 * head_m))


def falling_head(
    time_s: Floats, head_m: Floats, length_m: float, area_m2: float, pipe_area_m2: float
) -> Progress:
    """k = a·L/(A·t)·ln(H₁/H₂) (1.4.5)."""
    return decaying(time_s, head_m, pipe_area_m2 * length_m / area_m2)


def lag_ratio(g: Floats) -> Floats:
    """Φ = (G − 1 + e^−G)/G (6.1.3)."""
    ratio: Floats = 1 - exprel(-g)
    return ratio


def lag_number(ratio: Floats) -> Floats:
    """The G of a Φ between 0 and 1, by Lambert's W."""
    inverse = 1 / (1 - ratio)
    g: Floats = inverse + lambertw(-inverse * np.exp(-inverse)).real
    # W loses its precision at the branch point, where the series is exact enough.
    return np.where(ratio < 1e-3, 2 * ratio * (1 + 2 * ratio / 3), g)


def drainage_lag(
    time_s: Floats,
    drop_m: Floats,
    volume_m3: Floats,
    length_m: float,
    area_m2: float,
    pipe_area_m2: float,
    outer_area_m2: float,
) -> Floats:
    """k at each reading, as a tank drains steadily and the level over the sample lags behind.

    With A the inner pipe, a the outer water surface and As the sample: S = A + a, Φ = S·h/V
    (6.1.4), and k = (A/As)·a·L·G/(S·t) (6.1.5). Times count from the opening of the tap.
    """
    require_times(time_s, LEAST_READINGS)
    since = "Give the time, the fall and the volume since the tap was opened"
    require((time_s > 0) & (drop_m > 0) & (volume_m3 > 0), "a reading is not above zero", since)
    require_rising(drop_m, "the level moves the wrong way", since)
    require_rising(volume_m3, "the volume does not grow", since)
    tank_m2 = pipe_area_m2 + outer_area_m2
    ratio = tank_m2 * drop_m / volume_m3
    require(ratio < 1, "the inner level has not lagged", "Check the areas and the units")
    return pipe_area_m2 / area_m2 * outer_area_m2 * length_m / tank_m2 * lag_number(ratio) / time_s
