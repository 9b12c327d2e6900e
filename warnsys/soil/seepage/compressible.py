"""Vertical flow in unsaturated soil that compresses, after Sasaki and Nishida (1983).

The coordinate m is the thickness of the solids, dm = dz/(1 + e) (6), and water ϑ is a volume for
each volume of solids. With m and the flow q both downward,

    ∂ϑ/∂t = −∂q/∂m,    q = K·(∂ψ/∂m/(1 + e) + 1 − b·γ),    γ = (Gs + ϑ)/(1 + e).

b is the share of the overburden that the water bears. With b = 1 this is their (16), and (17) is
the same equation in ψ. A rigid soil has b = 0 and gives Richards's equation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from warnsys.arrays import Floats
from warnsys.soil.checks import require, require_count
from warnsys.soil.seepage.column import ColumnRun, Material, node_depths

_ROWS = 3000


@dataclass(frozen=True, eq=False)
class CompressibleSoil:
    """A table measured along the retention curve, from zero suction to the driest state met."""

    suction_m: Floats
    water_ratio: Floats
    void_ratio: Floats
    conductivity_m_s: Floats
    specific_gravity: float

    def __post_init__(self) -> None:
        require_count(self.suction_m.size, 3, "rows")
        order = "List the rows from wet to dry"
        require(self.suction_m[:1] == 0, "the first suction is not zero", order)
        for values, cause in (
            (-self.suction_m, "the suction does not rise"),
            (self.water_ratio, "the water ratio does not fall"),
        ):
            require(np.diff(values, prepend=np.inf) < 0, cause, order)
        for values, name in ((self.void_ratio, "void ratio"), (self.conductivity_m_s, "K")):
            require(values > 0, f"the {name} is not above zero", "Mend it")
            require(np.diff(values, prepend=np.inf) <= 0, f"the {name} rises with suction", order)
        fits = (self.water_ratio >= 0) & (self.water_ratio <= 1.02 * self.void_ratio)
        require(fits, "the water does not fit the voids", "Give both over the volume of solids")
        require(1 < self.specific_gravity <= 5, "Gs is out of range", "Give 1 to 5")

    @property
    def load_share(self) -> float:
        """The share b = Δe/Δϑ: 0 if air replaces the water that leaves, and 1 if none does."""
        return min(float(np.ptp(self.void_ratio) / np.ptp(self.water_ratio)), 1.0)

    def material(self, load_share: float | None = None) -> Material:
        """Fill in the table by monotone cubics. `load_share` replaces the table's own b."""
        share = self.load_share if load_share is None else load_share
        require(0 <= share <= 1, f"the load share is {share:g}", "Give 0 to 1")
        rows = np.arange(self.suction_m.size)
        places = np.linspace(rows[-1], 0, rows[-1] * (_ROWS // rows.size + 1) + 1)
        suction = np.interp(places, rows, self.suction_m)
        measured = [self.water_ratio, self.void_ratio, np.log(self.conductivity_m_s)]
        water, voids, log_k = PchipInterpolator(self.suction_m, measured, axis=1)(suction)
        density = (self.specific_gravity + water) / (1 + voids)
        conductivity = np.exp(log_k)
        drift = conductivity * (1 - share * density)
        return Material(suction, water, conductivity / (1 + voids), drift)

    def nodes(self, thickness_m: float) -> Floats:
        """Return the nodes' coordinate m, for a layer that is so thick when saturated."""
        return node_depths(thickness_m) / (1 + float(self.void_ratio[0]))

    def thickness_m(self, run: ColumnRun) -> Floats:
        """Return the thickness ∫(1 + e)·dm at each time. Refuse a run that left the table."""
        require(
            bool(run.suction_m.max() < self.suction_m[-1]),
            "the soil reaches the driest row of its table",
            "Add rows at higher suction",
        )
        voids = PchipInterpolator(self.suction_m, self.void_ratio)(np.maximum(run.suction_m, 0))
        return run.total(1 + voids)
