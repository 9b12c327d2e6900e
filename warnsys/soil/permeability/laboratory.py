"""Conductivity from permeameters, from grain size and across layers, after Yamamoto (1970)."""

import numpy as np
from scipy.special import lambertw

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_rising, require_times
from warnsys.soil.permeability.conductivity import (
    LEAST_READINGS,
    TimedTest,
    from_decaying_head,
    from_volumes,
)

HAZEN_RANGE_M = (1e-4, 3e-3)
HAZEN_MOST_UNIFORMITY = 5.0


def constant_head(
    time_s: Floats, volume_m3: Floats, length_m: float, area_m2: float, head_m: float
) -> TimedTest:
    """Reduce a constant-head test: k = V·L/(A·h·t) (1.4.4), with V the volume so far."""
    return from_volumes(time_s, volume_m3, length_m / (area_m2 * head_m))


def falling_head(
    time_s: Floats, head_m: Floats, length_m: float, area_m2: float, pipe_area_m2: float
) -> TimedTest:
    """Reduce a falling-head test: k = a·L/(A·t)·ln(H₁/H₂) (1.4.5), with a the pipe's area."""
    return from_decaying_head(time_s, head_m, pipe_area_m2 * length_m / area_m2)


def drainage_lag(
    time_s: Floats,
    drop_m: Floats,
    volume_m3: Floats,
    length_m: float,
    area_m2: float,
    pipe_area_m2: float,
    outer_area_m2: float,
) -> Floats:
    """Return k in m/s at each reading, as a tank drains and the level over the sample lags.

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


def lag_number(ratio: Floats) -> Floats:
    """Solve Φ = (G − 1 + e^−G)/G (6.1.3) for G, by Lambert's W. Φ lies between 0 and 1."""
    inverse = 1 / (1 - ratio)
    g: Floats = inverse + lambertw(-inverse * np.exp(-inverse)).real
    # W loses its precision at the branch point, where the series is exact enough.
    return np.where(ratio < 1e-3, 2 * ratio * (1 + 2 * ratio / 3), g)


def layered(thickness_m: Floats, conductivity_m_s: Floats) -> tuple[float, float]:
    """Return k in m/s along layers, Σk·H/ΣH (1.4.15), and across them, ΣH/Σ(H/k) (1.4.16)."""
    require(thickness_m > 0, "the thickness is not above zero", "Mend it")
    require(conductivity_m_s > 0, "the conductivity is not above zero", "Mend it")
    along = np.average(conductivity_m_s, weights=thickness_m)
    return float(along), float(1 / np.average(1 / conductivity_m_s, weights=thickness_m))


def isotropic_equivalent(horizontal_m_s: float, vertical_m_s: float) -> float:
    """Return √(kh·kv), the k of the isotropic soil that passes the same flow (1.4.30)."""
    return float(np.sqrt(horizontal_m_s * vertical_m_s))


def hazen(d10_m: float, d60_m: float | None = None) -> float:
    """Estimate k in m/s from grain size: k = 100·D10² in cm and cm/s (1.4.11).

    It holds for the even sands that Hazen tested, and other sizes are refused.
    """
    other = "Hazen's rule does not hold, so measure k"
    require(HAZEN_RANGE_M[0] <= d10_m <= HAZEN_RANGE_M[1], "D10 is not 0.1 to 3 mm", other)
    if d60_m is not None:
        require(d60_m >= d10_m, "D60 is under D10", "Check both")
        require(d60_m <= HAZEN_MOST_UNIFORMITY * d10_m, "D60/D10 is over 5", other)
    return 1e4 * d10_m**2
