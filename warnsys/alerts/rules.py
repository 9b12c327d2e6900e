"""Level rules: which conditions hold, and how a zone's level follows them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from warnsys.alerts.fall_gate import STILL_TRUE, Lack, LevelState, raise_and_lower_levels
from warnsys.arrays import Bools, Floats, Ints
from warnsys.compiled import kernel

NORMAL = "normal"
UNKNOWN = "unknown"
BELOW = "_below"


@dataclass(frozen=True)
class Condition:
    """A metric at or above a threshold; or under it, if the key ends in `_below`."""

    key: str
    threshold: float

    @property
    def metric(self) -> str:
        """The key without `_below`."""
        return self.key.removesuffix(BELOW)

    @property
    def below(self) -> bool:
        """Whether it holds under the threshold."""
        return self.key.endswith(BELOW)


@dataclass(frozen=True)
class Entry:
    """Conditions that must all hold at one time: now, or within so long by the forecast."""

    conditions: tuple[Condition, ...]
    within_s: int = 0


@dataclass(frozen=True)
class Level:
    """A warning level: the entries that raise it, and what its fall must wait for.

    It falls once they have been false for `hold_s` and, if `manual`, after an inspection. `label`
    and `advice` are by language.
    """

    name: str
    entries: tuple[tuple[Entry, Bools], ...]  # each with the zones that it applies to
    hold_s: int
    manual: bool = False
    label: Mapping[str, str] = field(default_factory=dict)
    advice: Mapping[str, str] = field(default_factory=dict)
    sheltered: Bools | bool = False  # the zones that have it, though no entry applies there

    @property
    def zones(self) -> Bools:
        """The zones that have this level: by any of its entries, or only by a person's command."""
        return np.asarray(np.any([zones for _, zones in self.entries], axis=0) | self.sheltered)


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
        self.manual = np.array([level.manual for level in levels])
        self._shape = (len(levels), n_zones)
        self._nowhere = np.zeros(self._shape, np.bool_)

    def initial_state(self) -> LevelState:
        """Return the state in which every zone is normal."""
        return LevelState.calm(*self._shape)

    def holding(self, metrics: Floats) -> Bools:
        """Find which entries hold for (metric, zone) values, as (entry, zone). Steps may lead."""
        conditions = self._first, self._row, self._threshold, self._below, self.entry_zones
        if metrics.ndim == 2:
            return np.asarray(_holding(metrics[np.newaxis], *conditions)[0])
        return _holding(metrics, *conditions)

    def by_level(self, by_entry: Bools) -> Bools:
        """Reduce (entry, zone) to (level, zone): any one entry will do. Steps may lead."""
        if by_entry.ndim == 2:
            return np.asarray(self.by_level(by_entry[np.newaxis])[0])
        return _by_level(by_entry, self.entry_level, len(self.levels))

    def ranks_met(self, metrics: Floats) -> Ints:
        """Return the rank of each zone's highest level whose conditions these metrics meet."""
        return _highest(self.by_level(self.holding(metrics)), self._nowhere)

    def using(self, metrics: Collection[str]) -> Bools:
        """Find the (level, zone) pairs whose rules look at any of these metrics."""
        uses = [any(one.metric in metrics for one in entry.conditions) for entry in self.entries]
        return self.by_level(self.entry_zones & np.array(uses)[:, np.newaxis])

    def advance(
        self,
        state: LevelState,
        fired: Bools,
        step_s: int,
        possible: Bools | None = None,
        lacks: Ints | None = None,
        *,
        assume_inspections: bool = False,
    ) -> int:
        """Raise the levels of the entries that `fired`, and lower those that pass the gate.

        `possible` and `lacks` are (level, zone). Without them the rain is known exactly. Steps may
        lead in all three. It stops after one that changes a level, and counts those before it.
        """
        holds = self.by_level(fired)
        return raise_and_lower_levels(
            state,
            holds,
            np.zeros(holds.shape, np.bool_) if possible is None else possible,
            np.zeros(holds.shape, np.int64) if lacks is None else lacks,
            step_s,
            self._hold_s,
            np.zeros_like(self.manual) if assume_inspections else self.manual,
        )

    def latch(self, state: LevelState, zone: int, rank: int) -> None:
        """Put a zone at a level, as if its conditions held at this step."""
        at = rank - 1, zone
        state.active[at], state.false_for_s[at] = True, STILL_TRUE
        state.inspected[at] = state.waived[at] = False

    def stop(self, state: LevelState, zone: int, rank: int) -> None:
        """Keep a zone at a level until it has been inspected after this step."""
        if not state.standing[rank - 1, zone]:
            self.latch(state, zone, rank)
        state.stopped[rank - 1, zone], state.inspected[rank - 1, zone] = True, False

    def needs_inspection(self, state: LevelState) -> Bools:
        """Find the (level, zone) pairs that stand, and that only a person can end."""
        return np.asarray(state.standing & (self.manual[:, np.newaxis] | state.stopped))

    def releasable(self, state: LevelState) -> Bools:
        """Find the (level, zone) pairs that await an inspection and whose conditions have ended."""
        ended = ~state.holding & (state.lacks <= Lack.READINGS)
        ended &= (state.false_for_s >= 0) | (state.lacks == Lack.NOTHING)
        return np.asarray(self.needs_inspection(state) & ~state.inspected & ended)

    def inspect(self, state: LevelState, zone: int, rank: int = 0) -> None:
        """Record an inspection for one level, or else for all whose conditions are false.

        It lapses if the conditions may be back before the hold has run.
        """
        chosen = self.needs_inspection(state)[:, zone] & ~state.holding[:, zone]
        if rank:
            chosen &= np.arange(1, chosen.size + 1) == rank
        state.inspected[chosen, zone] = True
        state.false_for_s[chosen, zone] = np.maximum(state.false_for_s[chosen, zone], 0)
        raise_and_lower_levels(
            state, state.holding.copy(), self._nowhere, state.lacks, 0, self._hold_s, self.manual
        )

    def waivable(self, state: LevelState) -> Bools:
        """Find the (level, zone) pairs that stand, and lack evidence that may never come."""
        return np.asarray(state.standing & (state.lacks > Lack.READINGS))

    def waive(self, state: LevelState, zone: int, rank: int) -> None:
        """Release a level if it lacks proof. The zone is `unknown` until that passes the gate."""
        if self.waivable(state)[at := (rank - 1, zone)]:
            state.waived[at] = True
            state.stopped[at] = state.ground_lost[at] = False

    def ranks(self, state: LevelState) -> Ints:
        """Return the rank of each zone's highest standing level."""
        return _highest(state.active, state.waived)

    def lacks(self, state: LevelState) -> Ints:
        """Return what each zone's highest level lacks for a fall, even one that was waived."""
        top = self.ranks(state)
        top = np.where(top > 0, top, _highest(state.active, self._nowhere))
        return np.asarray(state.lacks[top - 1, np.arange(top.size)] * (top > 0))


@kernel
def _holding(
    metrics: Floats, first: Ints, row: Ints, threshold: Floats, below: Bools, applies: Bools
) -> Bools:
    holds = np.empty((len(metrics), len(applies), applies.shape[1]), np.bool_)
    for step, entry, zone in np.ndindex(holds.shape):
        met = applies[entry, zone]
        for k in range(first[entry], first[entry + 1]):
            value = metrics[step, row[k], zone]
            met &= value < threshold[k] if below[k] else value >= threshold[k]
        holds[step, entry, zone] = met
    return holds


@kernel
def _by_level(by_entry: Bools, entry_level: Ints, n_levels: int) -> Bools:
    holds = np.zeros((len(by_entry), n_levels, by_entry.shape[2]), np.bool_)
    for step, entry, zone in np.ndindex(by_entry.shape):
        holds[step, entry_level[entry], zone] |= by_entry[step, entry, zone]
    return holds


@kernel
def _highest(active: Bools, waived: Bools) -> Ints:
    rank = np.zeros(active.shape[1], np.int64)
    for level in range(active.shape[0]):
        for zone in range(active.shape[1]):
            if active[level, zone] and not waived[level, zone]:
                rank[zone] = level + 1
    return rank
