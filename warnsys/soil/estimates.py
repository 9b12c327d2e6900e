"""Numbers with their uncertainty, and the least-squares statistics that give it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from warnsys.arrays import Floats
from warnsys.soil.checks import require

# Past this, a few parameters are one in disguise, and their errors are rounding noise.
_WORST_CONDITION = 1e7


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error, and its 95% interval."""

    value: float
    standard_error: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, standard_error: float, freedom: int) -> "Estimate":
        """Make an estimate with Student's interval for so many degrees of freedom."""
        margin = float(stdtrit(freedom, 0.975) * standard_error)
        value = float(value)
        return cls(value, float(standard_error), value - margin, value + margin)

    @property
    def t_value(self) -> float:
        """The value over its standard error, or infinity if there is no error."""
        return self.value / self.standard_error if self.standard_error else np.inf

    def scaled(self, factor: float) -> "Estimate":
        """Multiply the value, error and interval by a positive factor."""
        return Estimate(*(float(factor) * number for number in vars(self).values()))

    def exponential(self) -> "Estimate":
        """Raise e to this estimate. The interval is no longer symmetric."""
        value, low, high = np.exp(np.minimum([self.value, self.low, self.high], 700)).tolist()
        return Estimate(value, value * self.standard_error, low, high)


def least_squares_errors(
    values: Floats, jacobian: Floats, residuals: Floats, *, serial: bool = False
) -> tuple[list[Estimate], Floats]:
    """Return the estimates and their correlations, from s²·(JᵀJ)⁻¹ at an optimum.

    With `serial`, the residuals are a series in time. Neighbours that err together tell less than
    their number suggests, so the variance grows by (1 + ρ)/(1 − ρ), ρ being their correlation.
    """
    freedom = residuals.size - values.size
    scale = np.linalg.norm(jacobian, axis=0) + 1e-300
    _, singular, axes = np.linalg.svd(jacobian / scale, full_matrices=False)
    require(
        scale.min() > 1e-100 and singular[-1] * _WORST_CONDITION > singular[0],
        "the readings cannot identify the parameters, as many values fit them equally well",
        "Add readings over a wider range",
    )
    inverse = (axes.T / singular**2) @ axes
    squares = float(residuals @ residuals)
    variance = squares / freedom
    if serial and squares > 0:
        likeness = max(float(residuals[1:] @ residuals[:-1]) / squares, 0.0)
        variance *= min((1 + likeness) / (1 - likeness), freedom)
    spread = np.sqrt(np.diag(inverse))
    errors = np.sqrt(variance) * spread / scale
    estimates = [Estimate.of(*pair, freedom) for pair in zip(values, errors, strict=True)]
    return estimates, inverse / np.outer(spread, spread)


def fit_polynomial(
    x: Floats, y: Floats, degree: int = 1, weights: Floats | float = 1.0, *, serial: bool = False
) -> list[Estimate]:
    """Fit a polynomial by weighted least squares. The constant is the first coefficient."""
    design = (np.vander(x, degree + 1, increasing=True).T * weights).T
    values = np.linalg.lstsq(design, y * weights, rcond=None)[0].astype(float)
    return least_squares_errors(values, design, y * weights - design @ values, serial=serial)[0]


def geometric_mean(values: Floats) -> Estimate:
    """Average repeated measurements of a conductivity, which scatter by a factor."""
    logs = np.log(values)
    error = logs.std(ddof=1) / np.sqrt(logs.size)
    return Estimate.of(logs.mean(), error, logs.size - 1).exponential()
