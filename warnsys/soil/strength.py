"""The Mohr-Coulomb line τ = c + σ·tan φ, and its spread, from shear-box or triaxial tests.

Stresses are effective, in kPa.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.soil.checks import require, require_count
from warnsys.soil.estimates import Estimate, least_squares_errors

LEAST_SPECIMENS = 3
_LEAST_STRESS_RANGE = 0.2  # as a share of the highest stress
_STEEPEST_DEG = 70
_LEAST_CURVE_ROWS = 5


@dataclass(frozen=True, eq=False)
class Envelope:
    """A fitted line, with each specimen's stresses on its plane of failure.

    The estimates are of the mean. The standard deviations are those of one more specimen.
    `cohesion_kpa` is the number 0 for a line that had less, and was refitted through the origin.
    """

    cohesion_kpa: Estimate | float
    friction_deg: Estimate
    cohesion_sd_kpa: float
    friction_sd_deg: float
    normal_kpa: Floats
    shear_kpa: Floats
    residual_kpa: Floats


def shear_box(normal_kpa: Floats, shear_kpa: Floats) -> Envelope:
    """Fit the line to each specimen's normal stress and its shear stress at failure."""
    require(normal_kpa >= 0, "the normal stress is negative", "Give compression as positive")
    require(shear_kpa > 0, "the shear stress is not above zero", "Give its size at failure")
    return _fit(normal_kpa, shear_kpa, circles=False)


def triaxial(minor_kpa: Floats, deviator_kpa: Floats) -> Envelope:
    """Fit the line to Mohr's circles at failure, given as σ3′ and σ1 − σ3.

    Their radii are (c·cos φ + σ3′·sin φ)/(1 − sin φ). The usual fit against their centres would
    have each specimen's scatter on both axes, and overstate φ.
    """
    remedy = "Check the cell pressure and the pore pressure, and that both count any back pressure"
    require(minor_kpa >= 0, "the effective cell pressure is negative", remedy)
    require(deviator_kpa > 0, "the deviator stress is not above zero", "Give σ1 − σ3 at failure")
    return _fit(minor_kpa, deviator_kpa / 2, circles=True)


def failure_rows(movement: Floats, confining_kpa: Floats, shear_kpa: Floats) -> tuple[Ints, Ints]:
    """Find each specimen's peak row and last row, in logs that follow one another.

    A log ends where the movement goes back to the start. Rows that are no logs, as the confining
    stress changes from one to the next, are each a specimen.
    """
    restarts = np.flatnonzero(np.diff(movement) < -0.25 * np.ptp(movement)) + 1
    edges = np.array([0, *restarts, movement.size])
    steady = np.abs(np.diff(confining_kpa)) <= 0.05 * np.abs(confining_kpa[1:])
    if np.median(np.diff(edges)) < _LEAST_CURVE_ROWS or steady.mean() < 0.5:
        return np.arange(movement.size), np.arange(movement.size)
    peaks = [first + shear_kpa[first:stop].argmax() for first, stop in pairwise(edges)]
    return np.array(peaks), edges[1:] - 1


def _fit(x_kpa: Floats, y_kpa: Floats, *, circles: bool) -> Envelope:
    require_count(x_kpa.size, LEAST_SPECIMENS, "specimens")
    require(
        np.ptp(x_kpa) > _LEAST_STRESS_RANGE * x_kpa.max(),
        "the specimens have nearly the same confining stress, so c cannot be told from φ",
        "Test at three or more stresses, the highest at least twice the lowest",
    )
    slope, height = np.polyfit(x_kpa, y_kpa, 1)
    # Rounding must not make an exact line through the origin a negative cohesion.
    through_origin = height < 1e-9 * y_kpa.max()
    if through_origin:
        slope, height = x_kpa @ y_kpa / (x_kpa @ x_kpa), 0.0
    angle = np.arcsin(slope / (1 + abs(slope))) if circles else np.arctan(slope)
    require(
        0 < np.degrees(angle) <= _STEEPEST_DEG,
        f"the friction angle comes to {np.degrees(angle):.0f}°",
        "Check the columns and their units. An undrained test needs its pore pressure",
    )
    residual_kpa = y_kpa - height - slope * x_kpa
    normal_kpa, shear_kpa, cohesion_kpa = x_kpa, y_kpa, float(height)
    if circles:
        normal_kpa, shear_kpa = x_kpa + y_kpa * (1 - np.sin(angle)), y_kpa * np.cos(angle)
        to_plane = (1 - np.sin(angle)) / np.cos(angle)
        cohesion_kpa, residual_kpa = height * to_plane, residual_kpa * to_plane
    kpa_per_deg = normal_kpa * np.radians(1) / np.cos(angle) ** 2
    free = slice(int(through_origin), None)
    values = np.array([cohesion_kpa, np.degrees(angle)])[free]
    jacobian = np.column_stack([np.ones(x_kpa.size), kpa_per_deg])[:, free]
    *cohesion, friction = least_squares_errors(values, jacobian, residual_kpa)[0]
    cohesion_variance, friction_variance = _variances(jacobian, residual_kpa)
    return Envelope(
        cohesion[0] if cohesion else 0.0,
        friction,
        float(np.sqrt(cohesion_variance + sum(one.standard_error**2 for one in cohesion))),
        float(np.sqrt(friction_variance + friction.standard_error**2)),
        *(normal_kpa, shear_kpa, residual_kpa),
    )


def _variances(jacobian: Floats, residual_kpa: Floats) -> tuple[float, float]:
    """Divide the scatter between c, which is the same at any stress, and φ, which grows with it.

    A few specimens cannot settle the shares, so every division counts by its restricted likelihood.
    """
    squares, freedom = residual_kpa @ residual_kpa, jacobian.shape[0] - jacobian.shape[1]
    if squares < 1e-18:
        return 0.0, 0.0
    leverage = jacobian[:, -1] ** 2
    shares = np.linspace(0.005, 0.995, 100)  # of the variance, that is due to φ
    variances, log_likelihoods = [], []
    for share in shares:
        spread = np.sqrt(1 - share + share * leverage / leverage.mean())
        basis, triangle = np.linalg.qr(jacobian / spread[:, np.newaxis])
        left = residual_kpa / spread - basis @ (basis.T @ (residual_kpa / spread))
        variances.append(left @ left / freedom)
        volume = np.log(spread).sum() + np.log(np.abs(np.diag(triangle))).sum()
        log_likelihoods.append(-volume - freedom / 2 * np.log(variances[-1]))
    weights = np.exp(np.array(log_likelihoods) - max(log_likelihoods))
    weighted = weights / weights.sum() * variances
    return float(weighted @ (1 - shares)), float(weighted @ shares / leverage.mean())
