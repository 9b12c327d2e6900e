"""All that the engine carries from step to step, and all that it tells of one."""

from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from warnsys.alerts.rules import LevelState
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.model.slope import WaterState
from warnsys.rain.field import FieldState, RainField
from warnsys.rain.indices import IndexState
from warnsys.rain.neighbours import NeighbourState


@dataclass
class State:
    time_s: float  # the end of the last step
    water: WaterState
    neighbours: NeighbourState
    field: FieldState
    indices: IndexState
    filled_indices: IndexState  # the same with assumed rain, which only holds look at
    levels: LevelState

    def copy(self) -> "State":
        return State(self.time_s, *(getattr(self, part).copy() for part in PARTS))

    def to_arrays(self) -> Arrays:
        """Every array, named `part.array`. They may share memory with the state."""
        return {
            f"{part}.{name}": array
            for part in PARTS
            for name, array in getattr(self, part).to_arrays().items()
        }


PARTS = [field.name for field in fields(State)][1:]


class Directive(NamedTuple):
    """What the world outside has settled about a zone's level at a step.

    `latch` is a rise that people were told of, which a correction must not undo before its hold.
    `inspect` is a person's release.
    """

    action: Literal["latch", "inspect"]
    zone: int
    rank: int = 0


@dataclass(frozen=True)
class Verdict:
    """Which entries of the rules hold."""

    lead_s: Floats  # (entry, zone): 0 if now, the time until it will if ahead, and else inf
    metrics_at: dict[float, Floats]  # (metric, zone), for each lead that occurs

    @property
    def fired(self) -> Bools:
        return self.lead_s < float("inf")


@dataclass(frozen=True)
class StepResult:
    time_s: float
    metrics: Floats  # (metric, zone)
    ranks: Ints  # by zone
    verdict: Verdict
    rain: RainField
    doubtful_zero: Bools  # by gauge
    outlier: Bools
