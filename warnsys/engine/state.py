"""All that the engine carries from step to step, and all that it tells of one."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from warnsys.alerts.fall_gate import LevelState
from warnsys.alerts.sensors import SensorSteps
from warnsys.arrays import Arrays, Bools, Floats, Ints
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.rain.evidence import Evidence, EvidenceState
from warnsys.rain.field import FieldState, RainField, RainMapper
from warnsys.rain.indices import IndexState, RainIndices
from warnsys.rain.neighbours import NeighbourState
from warnsys.rain.snow import SnowState

PARTS = ("water", "neighbours", "field", "indices", "wettest_indices", "levels", "evidence")
# What a checkpoint of store format 1 calls a part, and the arrays that it has none of.
_FORMAT_1_PARTS = {"wettest_indices": "filled_indices"}
_SINCE_FORMAT_2 = (
    "evidence.",
    "field.measured_share",
    "indices.members_mm",
    "wettest_indices.members_mm",
    *(f"levels.{name}" for name in ("holding", "stopped", "waived", "ground_lost", "lacks")),
)


@dataclass
class State:
    """One moment of a site. Its parts' and arrays' names are the keys of a checkpoint."""

    time_s: float  # the end of the last step
    water: WaterState
    neighbours: NeighbourState
    field: FieldState
    indices: IndexState
    wettest_indices: IndexState  # on the wettest rain that the evidence allows
    levels: LevelState
    evidence: EvidenceState
    wettest_water: WaterState | None = None  # only while it differs, and a rule looks at slopes
    snow: SnowState | None = None  # only on a site with [snow]
    sensors: SensorSteps | None = None  # of the last step, for looking ahead; in no checkpoint

    def copy(self) -> "State":
        """Return a state that shares no array with this one."""
        copy = State(self.time_s, *(getattr(self, part).copy() for part in PARTS))
        copy.wettest_water = self.wettest_water and self.wettest_water.copy()
        copy.snow = self.snow and self.snow.copy()
        copy.sensors = self.sensors  # which never changes
        return copy

    def to_arrays(self) -> Arrays:
        """Return every array, named `part.array`. They may share memory with the state."""
        return {
            f"{part}.{name}": array
            for part in (*PARTS, "wettest_water", "snow")
            if getattr(self, part) is not None
            for name, array in getattr(self, part).to_arrays().items()
        }

    def load(self, arrays: Arrays, model: SlopeModel) -> None:
        """Fill an initial state from `to_arrays`. Raises ValueError if they do not fit it."""

        def of_part(part: str) -> Arrays:
            return {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(part + ".")}

        self.water = model.restore(of_part("water"))
        if saved := of_part("wettest_water"):
            self.wettest_water = model.restore(saved)
        is_format_1 = bool(of_part("filled_indices"))
        for part in (*PARTS[1:], "snow") if self.snow else PARTS[1:]:
            saved = of_part(_FORMAT_1_PARTS.get(part, part) if is_format_1 else part)
            for name, array in getattr(self, part).to_arrays().items():
                if name in saved and saved[name].shape == array.shape:
                    array[...] = saved[name]
                elif not (is_format_1 and f"{part}.{name}".startswith(_SINCE_FORMAT_2)):
                    raise ValueError(f"the saved state has no {part}.{name} of {array.shape}")
        self.evidence.ever_doubted[0] |= is_format_1


def coarsen(state: State, stride: int, indices: RainIndices, mapper: RainMapper) -> State:
    """Copy a state for steps `stride` times as long, whose `indices` and `mapper` are given."""
    copy = state.copy()
    fine_mm, coarse = copy.indices.total_mm, indices.initial_state()
    steps_back = np.arange(len(coarse.total_mm))
    fine_back = np.minimum(steps_back * stride, len(fine_mm) - 1)
    coarse.total_mm[-steps_back] = fine_mm[copy.indices.position[0] - fine_back]
    copy.indices = replace(copy.indices, total_mm=coarse.total_mm, position=coarse.position)

    field = mapper.initial_state()
    field.last_hour_mm[:] = mapper.last_hour_means(copy.field) * stride
    copy.field = replace(
        copy.field,
        last_hour_mm=field.last_hour_mm,
        measured_share=field.measured_share,
        position=field.position,
        assumed_mm=copy.field.assumed_mm * stride,
    )
    return copy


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
        """Which entries hold now or soon enough, as (entry, zone)."""
        return self.lead_s < float("inf")


@dataclass(frozen=True)
class StepResult:
    """What one step found: its rain, its metrics, and the zones' levels after it."""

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
    quality_without_sensors: Ints | None = None  # if sensors count in `rain.quality`

    @property
    def rain_quality(self) -> Ints:
        """How well each zone's rain is known, as far as its rules need that."""
        without = self.quality_without_sensors
        return self.rain.quality if without is None else without
