"""Level rules: which conditions hold, and how a zone's level follows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.compiled import kernel

NORMAL = "normal"
UNKNOWN = "unknown"
BELOW = "_below"
_STILL_TRUE = -1.0


@dataclass(frozen=True)
class Condition:
    """A metric at or above a threshold; or under it, if the key ends in `_below`."""

    key: str
    threshold: float

    @property
    def metric(self) -> str:
        return self.key.removesuffix(BELOW)

    @property
    def below(self) -> bool:
        return self.key.endswith(BELOW)


@dataclass(frozen=True)
class Entry:
    """Conditions that must all hold at one time: now, or within so long by the forecast."""

    conditions: tuple[Condition, ...]
    within_s: int = 0


@dataclass(frozen=True)
class Level:
    name: str
    entries: tuple[tuple[Entry, Bools], ...]  # each with the zones that it applies to
    hold_s: int
    manual: bool = False
    label: Mapping[str, str] = field(default_factory=dict)
    advice: Mapping[str, str] = field(default_factory=dict)

    @property
    def zones(self) -> Bools:
        return np.asarray(np.any([zones for _, zones in self.entries], axis=0))


@dataclass
class LevelState(ArrayState):
    """All as (level, zone)."""

    active: Bools
    false_for_s: Floats  # negative while the conditions hold
    inspected: Bools


class Rulebook:
    """Every level's entries as flat arrays. A rank is 0 for normal, 1 for the lowest level."""

    def __init__(self, levels: Sequence[Level], metric_names: Sequence[str], n_zones: int) -> None:
        self.levels = list(levels)
        self.names = [NORMAL, *(level.name for level in levels)]
        flat = [(n, *pair) for n, level in enumerate(levels) for pair in level.entries]
        self.entries = [entry for _, entry, _ in flat]
        self.entry_level = np.array([number for number, _, _ in flat], dtype=np.int64)
        self.entry_zones = np.array([zones for _, _, zones in flat], dtype=np.bool_)
        self.within_s = np.array([[float(entry.within_s)] for entry in self.entries])
        self.look_ahead_s = int(self.within_s.max())
        conditions = [condition for entry in self.entries for condition in entry.conditions]
        self.used_metrics = {condition.metric for condition in conditions}
        self._first = np.cumsum([0, *(len(entry.conditions) for entry in self.entries)])
        self._row = np.array([metric_names.index(condition.metric) for condition in conditions])
        self._threshold = np.array([condition.threshold for condition in conditions])
        self._below = np.array([condition.below for condition in conditions])
        self._hold_s = np.array([float(level.hold_s) for level in levels])
        self._manual = np.array([level.manual for level in levels])
        self._shape = (len(levels), n_zones)

    def initial_state(self) -> LevelState:
        no = np.zeros(self._shape, dtype=np.bool_)
        return LevelState(no, np.zeros(self._shape), no.copy())

    def holding(self, metrics: Floats) -> Bools:
        """Which entries hold for these (metric, zone) values, as (entry, zone)."""
        return _holding(
            metrics, self._first, self._row, self._threshold, self._below, self.entry_zones
        )

    def by_level(self, by_entry: Bools) -> Bools:
        """From (entry, zone) to (level, zone): any one entry will do."""
        levels = range(len(self.levels))
        return np.array([by_entry[self.entry_level == level].any(axis=0) for level in levels])

    def advance(self, state: LevelState, fired: Bools, settled: Bools, step_s: int) -> None:
        """Rise at once; fall when the hold has run on measured rain, and after any inspection."""
        _advance(
            fired,
            self.entry_level,
            settled,
            float(step_s),
            self._hold_s,
            self._manual,
            state.active,
            state.false_for_s,
            state.inspected,
        )

    def latch(self, state: LevelState, zone: int, rank: int) -> None:
        """Put a zone at a level, as if its conditions held at this step."""
        state.active[rank - 1, zone] = True
        state.false_for_s[rank - 1, zone] = _STILL_TRUE
        state.inspected[rank - 1, zone] = False

    def releasable(self, state: LevelState) -> Bools:
        """The (level, zone) pairs that wait for an inspection and whose conditions have ended."""
        waiting = state.active & self._manual[:, np.newaxis] & ~state.inspected
        return np.asarray(waiting & (state.false_for_s >= 0))

    def inspect(self, state: LevelState, zone: int, settled: bool) -> None:
        """Record an inspection. It lapses if the conditions return before the hold has run."""
        state.inspected[:, zone] |= self.releasable(state)[:, zone]
        if settled:
            served = state.false_for_s[:, zone] >= self._hold_s
            state.active[:, zone] &= ~(state.inspected[:, zone] & served)

    def ranks(self, state: LevelState) -> Ints:
        return _highest(state.active)


@kernel
def _holding(
    metrics: Floats, first: Ints, row: Ints, threshold: Floats, below: Bools, applies: Bools
) -> Bools:
    holds = applies.copy()
    for entry in range(applies.shape[0]):
        for k in range(first[entry], first[entry + 1]):
            for zone in range(applies.shape[1]):
                value = metrics[row[k], zone]
                holds[entry, zone] &= value < threshold[k] if below[k] else value >= threshold[k]
    return holds


@kernel
def _advance(
    fired: Bools,
    entry_level: Ints,
    settled: Bools,
    step_s: float,
    hold_s: Floats,
    manual: Bools,
    active: Bools,
    false_for_s: Floats,
    inspected: Bools,
) -> None:
    holds = np.zeros(active.shape, np.bool_)
    for entry in range(fired.shape[0]):
        for zone in range(fired.shape[1]):
            holds[entry_level[entry], zone] |= fired[entry, zone]
    for level in range(active.shape[0]):
        for zone in range(active.shape[1]):
            if holds[level, zone]:
                active[level, zone] = True
                false_for_s[level, zone] = _STILL_TRUE
                inspected[level, zone] = False
            elif active[level, zone] and settled[zone]:
                before_s = false_for_s[level, zone]
                false_for_s[level, zone] = 0.0 if before_s < 0 else before_s + step_s
                if false_for_s[level, zone] >= hold_s[level]:
                    active[level, zone] = manual[level] and not inspected[level, zone]


@kernel
def _highest(active: Bools) -> Ints:
    rank = np.zeros(active.shape[1], np.int64)
    for level in range(active.shape[0]):
        for zone in range(active.shape[1]):
            if active[level, zone]:
                rank[zone] = level + 1
    return rank
