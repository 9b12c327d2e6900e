"""All that the engine carries from step to step, and all that it tells of one."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from warnsys.alerts.gate import LevelState
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.model.slope import WaterState
from warnsys.rain.evidence import Evidence, EvidenceState
from warnsys.rain.field import FieldState, RainField
from warnsys.rain.indices import IndexState
from warnsys.rain.neighbours import NeighbourState

PARTS = ("water", "neighbours", "field", "indices", "wettest_indices", "levels", "evidence")


@dataclass
class State:
    time_s: float  # the end of the last step
    water: WaterState
    neighbours: NeighbourState
    field: FieldState
    indices: IndexState
    wettest_indices: IndexState  # on the wettest rain that the evidence allows
    levels: LevelState
    evidence: EvidenceState
    wettest_water: WaterState | None = None  # only while it differs, and a rule looks at slopes

    def copy(self) -> "State":
        copy = State(self.time_s, *(getattr(self, part).copy() for part in PARTS))
        copy.wettest_water = self.wettest_water and self.wettest_water.copy()
        return copy

    def to_arrays(self) -> Arrays:
        """Every array, named `part.array`. They may share memory with the state."""
        return {
            f"{part}.{name}": array
            for part in (*PARTS, "wettest_water")
            if getattr(self, part) is not None
            for name, array in getattr(self, part).to_arrays().items()
        }


class Directive(NamedTuple):
    """What the world outside has settled about a zone's level at a step.

    - `latch`: a rise that people were told of, which a correction must not undo before its hold.
    - `stop`: the level stands until it has been inspected.
    - `inspect` and `waive`: a person's release, with and without proof.
    - `unground`: ground that the standing slope rules look at has left the model.
    """

    action: Literal["latch", "stop", "inspect", "waive", "unground"]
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
    evidence: Evidence
    lacks: Ints  # by zone: what its level lacks for a fall
    lacks_by_level: Ints | None  # (level, zone), as put to the gate; None if no level stands
    waived: Bools  # by zone: it was released without proof, and none has come since
    # By zone: the highest rank that rain which was measured, but cannot be placed, may have met.
    possible_ranks: Ints | None = None
