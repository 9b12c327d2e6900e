"""What the permeability tests share: k from timed readings, and its correction for temperature.

Each method turns its readings into a length, the progress, that grows at the rate k while the flow
is steady. k is then the slope of a line, and a bend in the line shows flow that has not settled.
Equation numbers are those of Yamamoto (1970).
"""

from dataclasses import dataclass

import numpy as np

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count, require_rising, require_times
from warnsys.soil.estimates import Estimate, fit_polynomial

LEAST_READINGS = 3
# A change of k across the readings, as a share of k, that counts as none.
_STEADY_DRIFT = 0.1


@dataclass(frozen=True, eq=False)
class TimedTest:
    """A test's readings as progress, ∫k·dt in metres, at each time.

    `sensitivity` is how far a unit of reading error moves the progress, up to a factor.
    """

    time_s: Floats
    progress_m: Floats
    sensitivity: Floats

    def interval_conductivities_m_s(self) -> Floats:
        """Return k between each reading and the next."""
        return np.diff(self.progress_m) / np.diff(self.time_s)


@dataclass(frozen=True, eq=False)
class SteadyRate:
    """The k of the readings from index `first` on, and the fitted line at their times.

    `settled` is false if k was still drifting among them.
    """

    conductivity_m_s: Estimate
    first: int
    line_m: Floats
    settled: bool


def steady_rate(test: TimedTest, first: int | None = None) -> SteadyRate:
    """Fit k from reading `first`, or else over the longest end of the record without drift."""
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
    return SteadyRate(conductivity, first, middle.value + slope.value * x, settled)


def from_volumes(time_s: Floats, volume_m3: Floats, progress_per_m3: float) -> TimedTest:
    """Make the test of any method that passes water under a constant head."""
    require_times(time_s, LEAST_READINGS)
    require_rising(volume_m3, "the volume does not grow", "Give the total since the start")
    return TimedTest(time_s, volume_m3 * progress_per_m3, np.ones(time_s.size))


def from_decaying_head(time_s: Floats, head_m: Floats, scale_m: float) -> TimedTest:
    """Make the test of any head that decays as exp(−k·t/scale), up to its first zero."""
    count = count_recovery(time_s, head_m)
    head_m = head_m[:count]
    return TimedTest(time_s[:count], scale_m * np.log(head_m[0] / head_m), 1 / head_m)


def count_recovery(time_s: Floats, head_m: Floats) -> int:
    """Check a head that should fall towards zero, and count the readings before it gets there."""
    require_times(time_s, LEAST_READINGS)
    remedy = "Give the distance that the level has yet to go, which shrinks to zero, for one test"
    require_rising(-head_m, "the level moves the wrong way", remedy)
    require(head_m > -0.05 * head_m[0], "the level has passed its resting level", remedy)
    return int(np.argmax(np.append(head_m, 0) <= 0))


def temperature_factor(temperature_c: float, reference_c: float = 20.0) -> float:
    """Return μ/μ₂₀, which turns a measured k into k at the reference temperature (1.4.12)."""
    return viscosity_pa_s(temperature_c) / viscosity_pa_s(reference_c)


def viscosity_pa_s(temperature_c: float) -> float:
    """Return the viscosity of water by Vogel's equation: within 1% from 5 to 60 °C."""
    require(0 <= temperature_c <= 60, f"the water is at {temperature_c:g} °C", "Give 0 to 60 °C")
    return float(2.939e-5 * np.exp(507.88 / (temperature_c + 273.15 - 149.3)))


def _is_steady(test: TimedTest, first: int) -> bool:
    if test.time_s.size - first <= LEAST_READINGS:
        return False
    _, (_, slope, bend) = _fit(test, first, 2)
    return 2 * abs(bend.value) < _STEADY_DRIFT * slope.value or abs(bend.t_value) < 2


def _fit(test: TimedTest, first: int, degree: int) -> tuple[Floats, list[Estimate]]:
    time_s, sensitivity = test.time_s[first:], test.sensitivity[first:]
    x = (time_s - time_s[0]) / (time_s[-1] - time_s[0]) - 0.5
    weights = sensitivity.min() / sensitivity
    return x, fit_polynomial(x, test.progress_m[first:], degree, weights, serial=True)
