"""All that changes as the model runs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from warnsys.model.chunks import Doubles, Floats, column
from warnsys.terrain.routing import Routing

# Edge, stream and hollow have the places that their numbers in `gullies.Kind` give them.
LEDGER_TERMS = ("rain", "edge", "stream", "hollow", "bedrock", "drying", "held")
RAIN, BEDROCK, DRYING, HELD = map(LEDGER_TERMS.index, ("rain", "bedrock", "drying", "held"))


class Workspace(NamedTuple):
    """Room for one step. It carries nothing over to the next."""

    # What each node passed on in this sub-step. Surface water is the real part and groundwater the
    # imaginary, so that the two share a cache line.
    outflow_m: NDArray[np.complex64]
    block_ledger_m: Doubles
    even_rain_mm: Floats

    @classmethod
    def idle(cls, routing: Routing) -> "Workspace":
        """For a pass that moves no water. It is never written to, so threads may share it."""
        return cls(np.empty(0, np.complex64), np.empty((len(routing.blocks) - 1, 0)), column(0))

    @classmethod
    def for_routing(cls, routing: Routing) -> "Workspace":
        n_cells = routing.donors.shape[1]
        return cls(
            np.zeros(n_cells + routing.sink_kind.size, np.complex64),
            np.zeros((len(routing.blocks) - 1, len(LEDGER_TERMS))),
            column(0),
        )


class Water(NamedTuple):
    """A `WaterState` as the kernels take it."""

    saturation: Doubles
    ratio: Floats
    ledger_m: Doubles


@dataclass(eq=False)
class WaterState:
    """The water in each cell, and the ledger since the start.

    Saturation is float64, because a second of drizzle is below the resolution of float32. It is 0
    in a cell without a result. Change it only through `SlopeModel.restore`, which also renews
    `groundwater_ratio`, the power law that a step and the safety factor both read.
    """

    saturation: Doubles
    groundwater_ratio: Floats
    ledger_m: Doubles  # LEDGER_TERMS, as depths over one cell
    workspace: Workspace | None = field(default=None, repr=False)  # made by the first step
    known_dry: bool = False  # the last step found no rain and no water table

    @property
    def arrays(self) -> Water:
        return Water(self.saturation, self.groundwater_ratio, self.ledger_m)

    def copy(self) -> "WaterState":
        """An independent state that continues bit for bit like this one."""
        return WaterState(
            self.saturation.copy(), self.groundwater_ratio.copy(), self.ledger_m.copy()
        )

    def at(self, cells: NDArray[np.int32] | slice) -> "WaterState":
        """The water of some cells, for a model of those alone."""
        ledger_m = np.zeros_like(self.ledger_m)
        return WaterState(self.saturation[cells], self.groundwater_ratio[cells], ledger_m)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Copies of all that `SlopeModel.restore` needs."""
        return {"saturation": self.saturation.copy(), "ledger_m": self.ledger_m.copy()}
