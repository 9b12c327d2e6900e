"""van Genuchten's curve fitted by least squares, and the judgement of what the search finds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, isotonic_regression, least_squares

from warnsys.arrays import Bools, Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.estimates import Estimate, least_squares_errors
from warnsys.soil.retention.curve import ALPHA_RANGE_PER_M, LEAST_N, MOST_N, Model, Retention

OVEN_DRY_SUCTION_M = 1e5
# A measured θ may be off by this much through error alone.
THETA_SLACK = 0.05
LEAST_N_EXCESS = 0.02
# About the best falling line of any shape, as a share of the range of θ.
_MOST_SCATTER = 0.15


@dataclass(frozen=True, eq=False)
class CurveFit:
    """A fitted curve, with its uncertainty, its residuals of θ, and doubts for the user.

    `estimates` are keyed by the curve's fields, in the order of `correlation`.
    """

    curve: Retention
    estimates: dict[str, Estimate]
    correlation: Floats
    residuals: Floats
    notes: list[str]

    @property
    def rmse(self) -> float:
        """The root mean square of the residuals, as a fraction of the volume."""
        return float(np.sqrt(np.mean(self.residuals**2)))


def fit_retention(
    suction_m: Floats,
    theta: Floats,
    theta_s: float,
    theta_r: float | None = None,
    model: Model = "mualem",
) -> CurveFit:
    """Fit α and n to pairs of suction and water content, and θr too unless it is given."""
    require(suction_m >= 0, "the suction is negative", "Give suction as a positive number")
    require(suction_m <= OVEN_DRY_SUCTION_M, "the suction is past oven-dry", "Check its unit")
    check_thetas(theta, theta_s, theta_r)
    free = theta_r is None
    require_count(np.unique(suction_m[suction_m > 0]).size, 4 + free, "suctions above zero")
    require(
        np.ptp(theta) > 0.01 and np.cov(np.log(suction_m + 1e-3), theta)[0, 1] < 0,
        "the water content does not fall as the suction rises",
        "Check that the columns are not swapped, and that the suctions drain the soil",
    )
    ordered = theta[np.lexsort((-theta, suction_m))]
    require(
        np.std(ordered - isotonic_regression(ordered, increasing=False).x)
        < _MOST_SCATTER * np.ptp(theta),
        "the points do not lie on one falling curve",
        "Check that the suctions are all in one unit, and from one soil",
    )
    lowest = float(theta.min())
    starts = [
        start_curve(suction_m, theta, theta_s, residual, model)
        for residual in ((0.9 * lowest, 0.3 * lowest) if theta_r is None else (theta_r,))
    ]
    starts.append(replace(starts[-1], n=LEAST_N[model] + 0.4))
    remedy = "Add points where the curve falls most steeply, and check the unit of suction"
    return fit_curve(lambda curve, _: theta - curve.theta(suction_m), starts, free, remedy)


def fit_curve(
    residuals: Callable[[Retention, float], Floats],
    starts: list[Retention],
    free_theta_r: bool,
    remedy: str,
    *,
    simulated: bool = False,
) -> CurveFit:
    """Minimise `residuals` from each start, and keep the best. Refuse an α or n that is left open.

    `simulated` residuals are a series in time from a solver. Their second argument, a shift of
    the initial θ, is then fitted too, so that its error is part of the intervals.
    """
    space = _Space(starts[0], np.array([True, True, free_theta_r, simulated]))
    found = (_search(residuals, space, start, simulated) for start in starts)
    _, x, slopes = min(found, key=lambda one: one[0])
    if free_theta_r:
        remedy += ", or give θr with --theta-r"
        x[2] *= x[2] > 1e-4
    low, high = space.bounds()
    for name, inside in zip("αn", np.minimum(x - low, high - x) > 0.01, strict=False):
        require(inside, f"the readings cannot identify {name}, which runs to its limit", remedy)
    curve, shift = space.meaning(x)
    values = np.array([curve.alpha_per_m, curve.n, curve.theta_r, shift])[space.free]
    slopes[:, :2] /= np.exp(x[:2])
    left, size = residuals(curve, shift), 2 + free_theta_r
    every, correlation = least_squares_errors(values, slopes, left, serial=simulated)
    estimates = dict(zip(("alpha_per_m", "n", "theta_r"), every[:size], strict=False))
    correlation = correlation[:size, :size]
    notes = _judge(curve, every[:size], correlation, remedy)
    return CurveFit(curve, estimates, correlation, left, notes)


def check_thetas(theta: Floats, theta_s: float, theta_r: float | None) -> None:
    """Refuse water contents that are no fractions, or lie outside θr to θs by more than error."""
    fraction = "Give a fraction of the volume, such as 0.35"
    require(0 < theta_s < 1, f"θs is {theta_s:g}", fraction)
    require(
        (theta >= 0) & (theta <= 1),
        "the water content is no fraction from 0 to 1",
        'Give per cent of the volume in a column named "theta_percent", in every row',
    )
    require(theta <= theta_s + THETA_SLACK, f"θ is well over θs = {theta_s:g}", "Check both")
    if theta_r is not None:
        require(0 <= theta_r < theta_s, f"θr is {theta_r:g}", f"{fraction}, under θs")
        require(theta >= theta_r - THETA_SLACK, f"θ is well under θr = {theta_r:g}", "Check both")


def start_curve(
    suction_m: Floats, theta: Floats, theta_s: float, theta_r: float, model: Model
) -> Retention:
    """Guess a curve for the search from the points on either side of Se = ½."""
    suctions, group = np.unique(suction_m[suction_m > 0], return_inverse=True)
    means = np.bincount(group, theta[suction_m > 0]) / np.bincount(group)
    saturation, logs = (means - theta_r) / (theta_s - theta_r), np.log10(suctions)
    after = int(np.clip(np.count_nonzero(saturation > 0.5), 1, logs.size - 1))
    slope = max((saturation[after - 1] - saturation[after]) / (logs[after] - logs[after - 1]), 0.05)
    middle = logs[after - 1] + np.clip((saturation[after - 1] - 0.5) / slope, -2, 2)
    return Retention(*from_middle(slope, 10**middle, model), theta_r, theta_s, model)


def from_middle(slope: float, suction_m: float, model: Model = "mualem") -> tuple[float, float]:
    """Return α and n of the curve with Se = ½ at a suction, and |dSe/d log₁₀ψ| = `slope` there.

    The slope is ½·ln 10·m·n·(1 − 2^(−1/m)), and α·ψ = (2^(1/m) − 1)^(1/n).
    """
    least = LEAST_N[model]

    def slope_of(n: float) -> float:
        return float(0.5 * np.log(10) * (n - least) * (1 - 2 ** (-n / (n - least))))

    low = least + 2 * LEAST_N_EXCESS
    wanted = np.clip(slope, slope_of(low), slope_of(MOST_N))
    n = float(brentq(lambda n: slope_of(n) - wanted, low, MOST_N))
    return (2 ** (n / (n - least)) - 1) ** (1 / n) / suction_m, n


@dataclass(frozen=True, eq=False)
class _Space:
    """The search runs in the free ones of ln α, ln(n − its least value), θr and the shift."""

    known: Retention
    free: Bools

    def point(self, curve: Retention) -> Floats:
        """Return a curve's four coordinates, free or not."""
        excess = curve.n - LEAST_N[curve.model]
        return np.array([np.log(curve.alpha_per_m), np.log(excess), curve.theta_r, 0.0])

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and greatest values of the free coordinates."""
        most_excess = MOST_N - LEAST_N[self.known.model]
        low = [*np.log([ALPHA_RANGE_PER_M[0], LEAST_N_EXCESS]), 0.0, -THETA_SLACK]
        most_theta_r = self.known.theta_s - 0.01
        high = [*np.log([ALPHA_RANGE_PER_M[1], most_excess]), most_theta_r, THETA_SLACK]
        return np.array(low)[self.free], np.array(high)[self.free]

    def meaning(self, x: Floats) -> tuple[Retention, float]:
        """Return the curve and the shift at the free coordinates `x`."""
        whole = self.point(self.known)
        whole[self.free] = x
        (alpha, excess), (theta_r, shift) = np.exp(whole[:2]).tolist(), whole[2:].tolist()
        n = LEAST_N[self.known.model] + excess
        return replace(self.known, alpha_per_m=alpha, n=n, theta_r=theta_r), shift


def _search(
    residuals: Callable[[Retention, float], Floats], space: _Space, start: Retention, noisy: bool
) -> tuple[float, Floats, Floats]:
    """The cost, point and Jacobian of a minimum. A solver's noise calls for wide differences."""
    low, high = space.bounds()
    widths = np.array([1.0, 1.0, 0.2, 0.2])[space.free] * (5e-3 if noisy else 1e-7)

    def at(x: Floats) -> Floats:
        return residuals(*space.meaning(x))

    def jacobian(x: Floats) -> Floats:
        here, steps = at(x), np.where(x + widths > high, -widths, widths)
        slopes: Floats = np.transpose([at(x + step) - here for step in np.diag(steps)]) / steps
        return slopes

    first = np.clip(space.point(start)[space.free], low + 1e-3, high - 1e-3)
    stop = {"ftol": 1e-4, "xtol": 1e-4, "max_nfev": 40} if noisy else {"ftol": 1e-12}
    found = least_squares(at, first, jacobian, bounds=(low, high), gtol=1e-14, **stop)
    return found.cost, found.x, found.jac


def _judge(curve: Retention, found: list[Estimate], correlation: Floats, remedy: str) -> list[str]:
    """Refuse a parameter whose interval is wider than its meaning, and note lesser doubts."""
    room = (curve.alpha_per_m, curve.n, curve.theta_s)
    for name, estimate, most in zip(("α", "n", "θr"), found, room, strict=False):
        interval = f"{estimate.low:.3g} to {estimate.high:.3g}"
        cause = f"the readings cannot identify {name}: its 95% interval is {interval}"
        require(estimate.high - estimate.value < most, cause, remedy)
    notes = []
    if len(found) == 3 and curve.theta_r == 0:
        notes.append("θr stopped at zero, its least value, so its interval is only a guide.")
    if found[1].low < LEAST_N[curve.model] or np.abs(np.triu(correlation, 1)).max() > 0.98:
        notes.append(f"The parameters trade off against each other. {remedy}.")
    return notes
