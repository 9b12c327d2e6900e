"""The gate: the one place where a level is allowed to fall.

A level falls once its conditions have been false through its hold, even on the wettest rain that
the evidence allows, and after an inspection if it needs one. Replays, the daemon, inspections,
look-aheads and calibration all come through here.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.compiled import inlined, kernel

STILL_TRUE = -1.0  # in place of the time for which the conditions have been false


class Lack(IntEnum):
    """The evidence that a fall lacks."""

    NOTHING = 0
    READINGS = 1  # they are not due yet
    RAIN_DATA = 2  # no trusted gauge or radar speaks for the zone
    NEARBY_RAIN_TO_END = 3  # its gauge is dry, and might be blocked
    DOUBTFUL_RAIN_TO_PASS = 4  # the conditions still hold on the wettest rain
    COMPUTED_GROUND = 5
    SENSOR_DATA = 6  # a sensor that its rules look at is silent

    @property
    def word(self) -> str | None:
        """Its name in payloads; None if nothing is lacking."""
        return self.name.lower() if self else None


@dataclass
class LevelState(ArrayState):
    """Where each level stands in each zone. All are (level, zone)."""

    active: Bools
    false_for_s: Floats  # negative while the conditions hold, or may
    inspected: Bools
    holding: Bools  # the conditions held at the last step
    stopped: Bools  # it needs an inspection, whatever the site file now says
    waived: Bools  # released without proof: not shown, and not known to be over either
    ground_lost: Bools  # since it rose, ground that its rules look at has left the model
    lacks: Ints

    @classmethod
    def calm(cls, n_levels: int, n_zones: int) -> "LevelState":
        """Return the state in which no level stands."""

        def none(dtype: type = np.bool_) -> Any:
            return np.zeros((n_levels, n_zones), dtype)

        return cls(none(), none(float), none(), none(), none(), none(), none(), none(np.int64))

    @property
    def standing(self) -> Bools:
        """The levels that are active and have not been released without proof."""
        return self.active & ~self.waived


def raise_and_lower_levels(
    state: LevelState,
    holds: Bools,
    possible: Bools,
    lacks: Ints,
    step_s: float,
    hold_s: Floats,
    manual: Bools,
) -> int:
    """Raise the levels whose conditions hold, run the holds, and lower what may fall.

    `holds` is on the rain as estimated and `possible` on the wettest. They and `lacks` are
    (level, zone) or (step, level, zone), and `hold_s` and `manual` are by level. A step of zero
    runs no hold. It stops after a step that changes a level, and returns how many came before it.
    """
    shape = -1, *state.active.shape
    by_step = holds.reshape(shape), possible.reshape(shape), lacks.reshape(shape)
    return _raise_and_lower(*by_step, float(step_s), hold_s, manual, *vars(state).values())


@kernel
def standing_over_time(
    holds: Bools, possible: Bools, lacks: Ints, step_s: float, hold_s: float
) -> Bools:
    """Find whether one level stands in one zone at each step, with inspections made in time."""
    standing = np.zeros(holds.size, np.bool_)
    active, false_for_s = False, 0.0
    for step in range(holds.size):
        if active or holds[step]:
            false_for_s, lack = _run_hold(
                false_for_s, holds[step], possible[step], lacks[step], step_s
            )
            standing[step] = active = not _may_fall(false_for_s, lack, hold_s)
    return standing


@inlined
def _run_hold(
    false_for_s: float, holds: bool, possible: bool, lack: int, step_s: float
) -> tuple[float, int]:
    """Return for how long the conditions are now known to be false, and what a fall lacks."""
    blind = lack == Lack.RAIN_DATA or lack >= Lack.COMPUTED_GROUND
    if holds:
        return STILL_TRUE, lack if blind else 0
    if possible:
        return STILL_TRUE, lack if blind else Lack.DOUBTFUL_RAIN_TO_PASS.value
    if lack == Lack.NEARBY_RAIN_TO_END:
        return 0.0, lack
    if lack != Lack.NOTHING or step_s == 0:
        return false_for_s, lack
    return 0.0 if false_for_s < 0 else false_for_s + step_s, lack


@inlined
def _may_fall(false_for_s: float, lack: int, hold_s: float) -> bool:
    """Tell whether the hold has been served with no evidence lacking."""
    return lack == Lack.NOTHING and false_for_s >= hold_s


@kernel
def _raise_and_lower(
    holds: Bools,
    possible: Bools,
    lacks: Ints,
    step_s: float,
    hold_s: Floats,
    manual: Bools,
    active: Bools,
    false_for_s: Floats,
    inspected: Bools,
    holding: Bools,
    stopped: Bools,
    waived: Bools,
    ground_lost: Bools,
    lacking: Ints,
) -> int:
    for step in range(len(holds)):
        changed = False
        for pair in range(active.size):
            level, zone = divmod(pair, active.shape[1])
            at, now = (level, zone), (step, level, zone)
            if not (active[at] or holds[now]):
                continue
            before = active[at], waived[at]
            lack = Lack.COMPUTED_GROUND.value if ground_lost[at] else lacks[now]
            # Conditions that a dead gauge left true are what the release was about.
            if holds[now] and (lack == Lack.NOTHING or not holding[at]):
                waived[at] = False
            holding[at] = holds[now]
            false_for_s[at], lacking[at] = _run_hold(
                false_for_s[at], holds[now], possible[now], lack, step_s
            )
            if false_for_s[at] < 0 or lack == Lack.NEARBY_RAIN_TO_END:
                inspected[at] = False
            released = inspected[at] or waived[at] or not (manual[level] or stopped[at])
            active[at] = not (released and _may_fall(false_for_s[at], lacking[at], hold_s[level]))
            if not active[at]:
                stopped[at] = waived[at] = False
            changed |= before != (active[at], waived[at])
        if changed:
            return step
    return len(holds)
