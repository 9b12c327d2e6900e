"""The water that changes as the model runs, and the stability that follows from it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Arrays, Floats, Floats32
from warnsys.model.kernels.balance import Water, Workspace


@dataclass(eq=False)
class WaterState:
    """The water in each cell, and the ledger since the start.

    Saturation is float64, because a second of drizzle is below the resolution of float32. It is 0
    in a cell without a result. Change it only through `SlopeModel.restore`, which also renews
    `groundwater_ratio`, the power law that a step and the safety factor both read.
    """

    saturation: Floats
    groundwater_ratio: Floats32
    ledger_m: Floats  # LEDGER_TERMS, as depths over one cell
    workspace: Workspace | None = field(default=None, repr=False)  # made by the first step
    patches: NDArray[np.int32] | None = field(default=None, repr=False)  # those the workspace knows
    known_dry: bool = False  # the last step found no rain and no water table

    @property
    def arrays(self) -> Water:
        """The same arrays as a tuple, which the kernels can take."""
        return Water(self.saturation, self.groundwater_ratio, self.ledger_m)

    def copy(self) -> "WaterState":
        """Return an independent state that continues bit for bit like this one."""
        return WaterState(
            self.saturation.copy(), self.groundwater_ratio.copy(), self.ledger_m.copy()
        )

    def at(self, cells: NDArray[np.int32] | slice) -> "WaterState":
        """Return the water of some cells with an empty ledger, for a model of those alone."""
        ledger_m = np.zeros_like(self.ledger_m)
        return WaterState(self.saturation[cells], self.groundwater_ratio[cells], ledger_m)

    def to_arrays(self) -> Arrays:
        """Return all that `SlopeModel.restore` needs. The arrays are not copied."""
        return {"saturation": self.saturation, "ledger_m": self.ledger_m}


@dataclass(frozen=True, eq=False)
class Stability:
    """Each cell's safety factor and groundwater ratio h/D, NaN where it has no result."""

    fs: Floats32
    groundwater_ratio: Floats32

    @classmethod
    def empty(cls, n_cells: int) -> "Stability":
        """Allocate the arrays, for `SlopeModel.evaluate` to fill."""
        return cls(np.empty(n_cells, np.float32), np.empty(n_cells, np.float32))
