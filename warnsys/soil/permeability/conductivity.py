"""Conductivity from a timed test.

Each method turns its readings into a length, the progress, that grows at the rate k while the flow
is steady. k is then the slope of a line, and a bend in the line shows flow that has not settled.
"""

from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.estimates import Estimate, polynomial

LEAST_READINGS = 3
# A change of k across the readings, as a share of k, that counts as none.
_STEADY_DRIFT = 0.1


@dataclass(frozen=True, eq=False)
class Progress:
    """`sensitivity` is how far a unit of reading error moves the progress, up to a factor."""

    time_s: Floats
    progress_m: Floats
    sensitivity: Floats

    def interval_conductivities_m_s(self) -> Floats:
        return np.diff(self.progress_m) / np.diff(self.time_s)


@dataclass(frozen=True, eq=False)
class Rate:
    """k from the readings of index `first` and later, and the line's values at their times."""

    conductivity_m_s: Estimate
    first: int
    line_m: Floats
    settled: bool


def steady_rate(test: Progress, first: int | None = None) -> Rate:
    """Fit from reading `first`, or else the longest end of the record in which k does not drift."""
    count = test.time_s.size
    if first is None:
        starts = np.unique(np.linspace(0, max(0.8 * count - 2, 0), 40).astype(int))
        last = max(min(int(starts[-1]) + 1, count - LEAST_READINGS), 0)
        first = next((int(start) for start in starts if _is_steady(test, start)), last)
        settled = first < last or count == LEAST_READINGS
    else:
        settled = count - first <= LEAST_READINGS or _is_steady(test, first)
    require_count(count - first, LEAST_READINGS)
    x, (middle, slope) = _fit(test, first, 1)
    conductivity = slope.scaled(1 / (test.time_s[-1] - test.time_s[first]))
    require(
        conductivity.low > 0,
        "the readings scatter too much to tell k from zero",
        "Read for longer, so that the change is well above the error of one reading",
    )
    return Rate(conductivity, first, middle.value + slope.value * x, settled)


def _is_steady(test: Progress, first: int) -> bool:
    if test.time_s.size - first <= LEAST_READINGS:
        return False
    _, (_, slope, bend) = _fit(test, first, 2)
    return 2 * abs(bend.value) < _STEADY_DRIFT * slope.value or abs(bend.t_value) < 2


def _fit(test: Progress, first: int, degree: int) -> tuple[Floats, list[Estimate]]:
    time_s, sensitivity = test.time_s[first:], test.sensitivity[first:]
    x = (time_s - time_s[0]) / (time_s[-1] - time_s[0]) - 0.5
    weights = sensitivity.min() / sensitivity
    return x, polynomial(x, test.progress_m[first:], degree, weights, serial=True)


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
