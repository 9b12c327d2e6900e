"""Conductivity from grain size, across layers, and at another temperature."""

import numpy as np

from warnsys.arrays import Floats
from warnsys.soil.checks import require

HAZEN_RANGE_M = (1e-4, 3e-3)
HAZEN_MOST_UNIFORMITY = 5.0


def viscosity_pa_s(temperature_c: float) -> float:
    """Of water, by Vogel's equation: within 1% from 5 to 60 °C."""
    require(0 <= temperature_c <= 60, f"the water is at {temperature_c:g} °C", "Give 0 to 60 °C")
    return float(2.939e-5 * np.exp(507.88 / (temperature_c + 273.15 - 149.3)))


def temperature_factor(temperature_c: float, reference_c: float = 20.0) -> float:
    """μ/μ₂₀, which turns a k measured at one temperature into k at the reference (1.4.12)."""
    return viscosity_pa_s(temperature_c) / viscosity_pa_s(reference_c)


def layered(thickness_m: Floats, conductivity_m_s: Floats) -> tuple[float, float]:
    """k along the layers, Σk·H/ΣH (1.4.15), and across them, ΣH/Σ(H/k) (1.4.16)."""
    require(thickness_m > 0, "the thickness is not above zero", "Mend it")
    require(conductivity_m_s > 0, "the conductivity is not above zero", "Mend it")
    along = np.average(conductivity_m_s, weights=thickness_m)
    return float(along), float(1 / np.average(1 / conductivity_m_s, weights=thickness_m))


def isotropic_equivalent(horizontal_m_s: float, vertical_m_s: float) -> float:
    """√(kh·kv) (1.4.30)."""
    return float(np.sqrt(horizontal_m_s * vertical_m_s))


def hazen(d10_m: float, d60_m: float | None = None) -> float:
    """k = 100·D10² in cm and cm/s (1.4.11), for the even sands that Hazen tested."""
    other = "Hazen's rule does not hold, so measure k"
    require(HAZEN_RANGE_M[0] <= d10_m <= HAZEN_RANGE_M[1], "D10 is not 0.1 to 3 mm", other)
    if d60_m is not None:
        require(d60_m >= d10_m, "D60 is under D10", "Check both")
        require(d60_m <= HAZEN_MOST_UNIFORMITY * d10_m, "D60/D10 is over 5", other)
    return 1e4 * d10_m**2
