"""A soil as the column sees it: its properties along the retention curve, from dry to wet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from warnsys.arrays import Floats
from warnsys.soil import richards
from warnsys.soil.retention import Retention

AIR_DRY_SUCTION_M = 1000.0
_ROWS = 4000
# Even a bare slope holds a film, and the top node's table needs one.
_FILM_M = 1e-6


@dataclass(frozen=True, eq=False)
class Material:
    """Water flows down at drift + conductance·∂ψ/∂x, where x is the column's coordinate.

    `water` is a volume for each unit of that coordinate. The last suction is zero.
    """

    suction_m: Floats
    water: Floats
    conductance_m_s: Floats
    drift_m_s: Floats

    def suction_at(self, water: ArrayLike) -> Floats:
        suction: Floats = np.interp(np.asarray(water, float), self.water, self.suction_m)
        return suction

    def tables(self, spacing_m: float, pond_m: float) -> Floats:
        """The tables of `richards`, for the top node and for all the others."""
        curve = self._curve(spacing_m)
        dry, pressed = curve[0].copy(), np.tile(curve[-1], (2, 1))
        dry[[richards.PLACE, richards.WATER]] = -1
        pressure_m = max(pond_m, _FILM_M) + np.array([0.0, 1.0])
        pressed[:, richards.PLACE] += pressure_m
        for column in (richards.DOWN, richards.UP):
            pressed[:, column] += pressure_m * self.conductance_m_s[-1] / spacing_m
        pressed[:, richards.SUCTION] = -pressure_m
        inner = np.vstack([dry, curve, pressed])
        top = inner.copy()
        top[richards.PONDED :, richards.WATER] += pressure_m / (spacing_m / 2)
        top[-1, richards.DOWN :] = top[richards.PONDED, richards.DOWN :]
        return np.stack([top, inner])

    def _curve(self, spacing_m: float) -> Floats:
        """UP is Kirchhoff's ∫K·dψ over the spacing, fitted as by Scharfetter and Gummel.

        Each piece is weighted by x/(eˣ − 1) of its Péclet number x. The flow is then of second
        order where suction moves the water, and is taken from upstream where gravity does. Water
        and UP count from the dry end, where differences are tiny.
        """
        conductance = np.maximum(self.conductance_m_s, 1e-200)
        mean = conductance[:-1] * exprel(np.diff(np.log(conductance)))
        pull = -mean * np.diff(self.suction_m) / spacing_m
        up = np.concatenate([[0], np.cumsum(pull / exprel(np.diff(self.drift_m_s) / pull))])
        down, water = up + self.drift_m_s, self.water - self.water[0]
        flow = up + down - down[0]
        place = water / water[-1] + flow / flow[-1]
        # A row that rounding cannot tell from its neighbour would make the equations singular.
        distinct = (np.diff(place, append=np.inf) > 1e-11) & (np.diff(water, append=np.inf) > 1e-15)
        distinct[0] = True
        rows: Floats = np.column_stack([place, water, down, up, self.suction_m])[distinct]
        return rows


def rigid(curve: Retention, conductivity_m_s: float, slope_deg: float = 0.0) -> Material:
    """A van Genuchten soil on an endless slope. The coordinate is vertical depth, and water is θ.

    Flow across a slope β obeys ∂θ/∂t = ∂/∂z[K·(∂ψ/∂z/cos²β + 1)], for each unit of level area.
    """
    suction = np.append(np.geomspace(AIR_DRY_SUCTION_M, 1e-6, _ROWS), 0.0)
    conductivity = conductivity_m_s * curve.relative_conductivity(suction)
    conductance = conductivity / np.cos(np.radians(slope_deg)) ** 2
    return Material(suction, curve.theta(suction), conductance, conductivity)
