"""van Genuchten's retention curve, with Mualem's or Burdine's conductivity.

Suction ψ is in metres of water and is positive in unsaturated soil. Hysteresis is ignored.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from warnsys.arrays import Floats
from warnsys.soil.checks import require

Model = Literal["mualem", "burdine"]
# m = 1 − LEAST_N/n.
LEAST_N: dict[Model, float] = {"mualem": 1.0, "burdine": 2.0}
# From clay to gravel.
ALPHA_RANGE_PER_M = (0.01, 200.0)
MOST_N = 30.0


@dataclass(frozen=True)
class Retention:
    """A curve θ(ψ): α in 1/m, n, and the residual and saturated fractions of water by volume."""

    alpha_per_m: float
    n: float
    theta_r: float
    theta_s: float
    model: Model = "mualem"

    def __post_init__(self) -> None:
        require(self.alpha_per_m > 0, f"α is {self.alpha_per_m:g} /m", "Give a value above zero")
        require(
            self.n > LEAST_N[self.model],
            f"n is {self.n:g}",
            f"{self.model.title()}'s model needs n above {LEAST_N[self.model]:g}",
        )
        require(
            0 <= self.theta_r < self.theta_s < 1,
            f"θr is {self.theta_r:g} and θs is {self.theta_s:g}",
            "Give fractions of the volume, with 0 ≤ θr < θs < 1",
        )

    @property
    def m(self) -> float:
        """The outer exponent: 1 − 1/n for Mualem's model, and 1 − 2/n for Burdine's."""
        return 1 - LEAST_N[self.model] / self.n

    @property
    def void_ratio(self) -> float:
        """The void ratio e = θs/(1 − θs), taking θs for the porosity."""
        return self.theta_s / (1 - self.theta_s)

    @property
    def front_suction_m(self) -> float:
        """Green and Ampt's suction at a wetting front, as Bouwer takes it: ψf = ∫(K/Ks)·dψ."""
        from scipy.integrate import trapezoid  # slow to load, and few sites need it

        suction_m = np.append(0, np.geomspace(1e-6, 1e4, 1000)) / self.alpha_per_m
        return float(trapezoid(self.relative_conductivity(suction_m), suction_m))

    def effective_saturation(self, suction_m: ArrayLike) -> Floats:
        """Return Se = (1 + (αψ)^n)^−m, which is 1 under pressure."""
        return np.exp(-self.m * np.log1p(self._scaled(suction_m)))

    def theta(self, suction_m: ArrayLike) -> Floats:
        """Return the water content θ = θr + (θs − θr)·Se."""
        return self.theta_r + (self.theta_s - self.theta_r) * self.effective_saturation(suction_m)

    def suction_m(self, theta: ArrayLike) -> Floats:
        """Invert the curve: ψ = (Se^(−1/m) − 1)^(1/n)/α, for θr < θ ≤ θs."""
        saturation = (np.asarray(theta, float) - self.theta_r) / (self.theta_s - self.theta_r)
        scaled: Floats = np.expm1(-np.log(saturation) / self.m)
        return scaled ** (1 / self.n) / self.alpha_per_m

    def capacity_per_m(self, suction_m: ArrayLike) -> Floats:
        """Return C = −dθ/dψ = α·m·n·(θs − θr)·(αψ)^(n−1)·(1 + (αψ)^n)^(−m−1)."""
        scaled = self._scaled(suction_m)
        factor = self.alpha_per_m * self.m * self.n * (self.theta_s - self.theta_r)
        return factor * scaled ** (1 - 1 / self.n) * (1 + scaled) ** (-self.m - 1)

    def relative_conductivity(self, suction_m: ArrayLike) -> Floats:
        """Return K/Ks: √Se·F² (Mualem) or Se²·F (Burdine), with F = 1 − (1 − Se^(1/m))^m."""
        saturation = self.effective_saturation(suction_m)
        with np.errstate(divide="ignore", over="ignore"):
            # In this form F keeps its precision in dry soil.
            pores: Floats = -np.expm1(-self.m * np.log1p(1 / self._scaled(suction_m)))
        return saturation**0.5 * pores**2 if self.model == "mualem" else saturation**2 * pores

    def diffusivity_m2_s(self, suction_m: ArrayLike, conductivity_m_s: float) -> Floats:
        """Return D = K/C for a saturated conductivity. It is infinite at saturation."""
        conductivity = conductivity_m_s * self.relative_conductivity(suction_m)
        with np.errstate(divide="ignore"):
            return conductivity / self.capacity_per_m(suction_m)

    def _scaled(self, suction_m: ArrayLike) -> Floats:
        scaled: Floats = self.alpha_per_m * np.maximum(np.asarray(suction_m, float), 0)
        return scaled**self.n
