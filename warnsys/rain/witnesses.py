"""Each gauge compared with those near it: which is suspected of missing rain, and of how much.

Unlike the checks of `neighbours`, this leaves the estimate alone. `evidence` makes it into doubt.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.compiled import kernel
from warnsys.rain.neighbours import LEAST_CATCH
from warnsys.rain.steps import FULL_COVERAGE, PUNCTUAL_INTERVALS, GaugeRain
from warnsys.times import HOUR_S

# Storm cells are some kilometres wide, so a gauge further off can be dry beside a cloudburst.
SPEAKS_WITHIN_M = 6000.0
# Two gauges up to this far off can still cast doubt on one that has none closer.
SUSPECTS_WITHIN_M = 12000.0
NEAR_GAUGES = 8
WITNESSES = 3
SUSPECTED_MM = 5.0
# A shower that reaches one gauge earlier or later than the others must not discredit it. So it
# must have missed this much, over so long, and have had under this share of their recent rain.
DOUBTED_MM = 10.0
DOUBTED_WET_S = 1800.0
CONTRADICTED_WET_S = 3600.0
COMPARABLE_SHARE = 0.5
MISSED_HALF_LIFE_S = 3.0 * HOUR_S
LONGEST_USUAL_DELAY_S = 900


@dataclass
class CaseState(ArrayState):
    """The case against each gauge. Two dimensions are (gauge, near gauge)."""

    excess_mm: Floats  # the other's rain beyond what an open funnel here would go with
    missed_mm: Floats  # the difference between the two, since there has been an excess
    missed_wet_s: Floats
    lately_missed_mm: Floats  # as `missed_mm`, but kept for an hour once the gauge catches again
    lately_missed_s: Floats  # for how much longer
    seconded: Bools  # by gauge: one that has left the site was a witness against it too
    last_mm: Floats  # by gauge, in the last step that it reported
    recent_mm: Floats  # by gauge, with a half-life of an hour
    contradicted: Bools
    awaited_s: Floats  # by gauge

    @property
    def cases(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Bools, Floats, Floats, Bools]:
        """The arrays that comparing the gauges updates."""
        pairs = self.excess_mm, self.missed_mm, self.missed_wet_s
        lately = self.lately_missed_mm, self.lately_missed_s, self.seconded
        return *pairs, *lately, self.last_mm, self.recent_mm, self.contradicted


class Standing(NamedTuple):
    """How each gauge stands in one step."""

    complete: Bools  # its readings cover the step
    timed: Bools  # and are no share of a total across a silence
    awaited: Bools  # the rest is not overdue yet
    stands: Bools  # complete, and not contradicted
    needs_speaker: Bools
    suspected: Bools
    doubted: Bools  # suspected by every witness, and for long
    watched: Bools  # dry, while a wet neighbour's next reading is awaited
    newly_contradicted: Bools
    missed_mm: Floats
    hour_mm: Floats  # what it has missed of the last hour's rain, by two witnesses
    lately_missed_mm: Floats


class Witnesses:
    """Compares gauges step by step. Only `credited` ones bear witness, or are compared."""

    def __init__(
        self, gauges_xy_m: Floats, credited: Bools, intervals_s: Floats, step_s: int
    ) -> None:
        self._step_s = float(step_s)
        self._overdue_s = PUNCTUAL_INTERVALS * intervals_s + max(step_s, LONGEST_USUAL_DELAY_S)
        self._near, self._close = _find_near(gauges_xy_m, credited)
        self.has_any = bool((self._near >= 0).any())

    def initial_state(self) -> CaseState:
        """Return the state with no case against any gauge."""
        n_gauges, no = len(self._near), np.zeros(len(self._near), np.bool_)
        return CaseState(
            excess_mm=np.zeros(self._near.shape),
            missed_mm=np.zeros(self._near.shape),
            missed_wet_s=np.zeros(self._near.shape),
            lately_missed_mm=np.zeros(self._near.shape),
            lately_missed_s=np.zeros(self._near.shape),
            seconded=no.copy(),
            last_mm=np.zeros(n_gauges),
            recent_mm=np.zeros(n_gauges),
            contradicted=no,
            awaited_s=np.zeros(n_gauges),
        )

    def sound_steps(self, state: CaseState, mm: Floats) -> int:
        """Compare complete (step, gauge) readings, and count the steps before one is in doubt."""
        if not self.has_any:
            return len(mm)
        return _compare_while_sound(self._near, self._close, self._step_s, mm, state.cases)

    def ask(self, mm: Floats, trusted: Bools, awaited: Bools) -> tuple[Floats, Bools, Bools]:
        """Return by gauge the most rain at trusted ones near it, if it has any, and any awaited."""
        return _ask_near(self._near, self._close, mm, trusted, awaited)

    def compare(self, state: CaseState, last_hour_mm: Floats, rain: GaugeRain) -> Standing:
        """Update the case against each gauge, and for how long its reading has been awaited."""
        complete = rain.coverage >= FULL_COVERAGE
        state.awaited_s[:] = (state.awaited_s + self._step_s) * (rain.pending & ~complete)
        awaited = (state.awaited_s > 0) & (state.awaited_s <= self._overdue_s)
        timed = complete if rain.spread is None else complete & ~rain.spread
        was_contradicted = state.contradicted.copy()
        if rain.former_mm is not None:
            state.seconded |= timed & (rain.mm < LEAST_CATCH * rain.former_mm)
        missed_mm, suspected, doubted, watched = _compare(
            self._near,
            self._close,
            self._step_s,
            rain.mm,
            timed,
            awaited,
            *state.cases,
        )
        # Those that a doubtful zero is doubted for stand in for it already, however far off.
        stands = complete & ~state.contradicted
        hour_mm, lately_missed_mm = self._missed_of_last_hour(state, last_hour_mm)
        return Standing(
            complete=complete,
            timed=timed,
            awaited=awaited,
            stands=stands,
            needs_speaker=~stands & ~awaited,
            suspected=suspected,
            doubted=doubted,
            watched=watched,
            newly_contradicted=state.contradicted & ~was_contradicted,
            missed_mm=missed_mm,
            hour_mm=hour_mm,
            lately_missed_mm=lately_missed_mm,
        )

    def _missed_of_last_hour(self, state: CaseState, last_hour_mm: Floats) -> Floats:
        """Return two rows by gauge: what two witnesses had more, and of that while it was dry."""
        most_mm = np.where(state.missed_mm >= SUSPECTED_MM, np.inf, state.lately_missed_mm)
        most_mm[~self._close] = 0
        accused = (np.count_nonzero(most_mm, axis=1) + state.seconded >= 2) & ~state.contradicted
        if not accused.any():
            return np.zeros((2, accused.size))
        caught_mm = np.nansum(last_hour_mm[:, : accused.size], axis=0)
        more_mm = np.clip(caught_mm[self._near] - caught_mm[:, np.newaxis], 0, most_mm)
        both_mm = np.array([more_mm, np.minimum(more_mm, state.lately_missed_mm)])
        return np.asarray(both_mm.max(axis=2) * accused)


def _find_near(gauges_xy_m: Floats, credited: Bools) -> tuple[Ints, Bools]:
    """Return each gauge's nearest others, with −1 after the last, and which can speak for it."""
    near = np.full((len(gauges_xy_m), NEAR_GAUGES), -1, np.int64)
    close, numbers = np.zeros(near.shape, np.bool_), np.flatnonzero(credited)
    distances_m, found = KDTree(gauges_xy_m[numbers]).query(gauges_xy_m[numbers], NEAR_GAUGES + 1)
    for row, gauge in enumerate(numbers):
        within = (found[row] != row) & (distances_m[row] <= SUSPECTS_WITHIN_M)
        others = np.flatnonzero(within)[:NEAR_GAUGES]
        near[gauge, : others.size] = numbers[found[row, others]]
        close[gauge, : others.size] = distances_m[row, others] <= SPEAKS_WITHIN_M
    return near, close


@kernel
def _compare(
    near: Ints,
    close: Bools,
    step_s: float,
    mm: Floats,
    timed: Bools,
    awaited: Bools,
    excess_mm: Floats,
    missed_mm: Floats,
    missed_wet_s: Floats,
    lately_missed_mm: Floats,
    lately_missed_s: Floats,
    seconded: Bools,
    last_mm: Floats,
    recent_mm: Floats,
    contradicted: Bools,
) -> tuple[Floats, Bools, Bools, Bools]:
    """Update the case against each gauge, and return by gauge the rain that it has missed.

    Also return which are suspected, which of those by every witness and for long, and which are
    dry while a wet neighbour's next reading is awaited. A witness that falls silent in the rain is
    not taken to have seen it end.
    """
    most_mm = np.zeros(mm.size)
    suspected, doubted, watched = np.zeros((3, mm.size), np.bool_)
    fading = 0.5 ** (step_s / MISSED_HALF_LIFE_S)
    for gauge in range(mm.size):
        last_mm[gauge] = mm[gauge] if timed[gauge] else last_mm[gauge]
        recent_mm[gauge] = recent_mm[gauge] * 0.5 ** (step_s / HOUR_S) + mm[gauge]
    for gauge in range(mm.size):
        witnesses = suspecting = doubting = contradicting = far_suspecting = 0
        for k in range(near.shape[1]):
            other, at = near[gauge, k], (gauge, k)
            if other < 0:
                break
            raining = last_mm[other] > 0
            if not raining:
                excess_mm[at] *= fading
                missed_mm[at] *= fading
            lately_missed_s[at] = max(lately_missed_s[at] - step_s, 0.0)
            lately_missed_mm[at] *= lately_missed_s[at] > 0
            if timed[gauge] and timed[other]:
                counted_mm = missed_mm[at] * (missed_mm[at] >= SUSPECTED_MM)
                excess_mm[at] += mm[other] - mm[gauge] / LEAST_CATCH
                missed_mm[at] += mm[other] - mm[gauge]
                missed_wet_s[at] += step_s * raining
                if mm[gauge] < LEAST_CATCH * mm[other] and missed_mm[at] >= SUSPECTED_MM:
                    lately_missed_mm[at] += missed_mm[at] - counted_mm
                    lately_missed_s[at] = HOUR_S
            if excess_mm[at] < 0.1:
                excess_mm[at] = missed_mm[at] = missed_wet_s[at] = 0.0
            accuses = missed_mm[at] >= SUSPECTED_MM
            if close[at] and witnesses < WITNESSES and (accuses or timed[other] or awaited[other]):
                witnesses += 1
                suspecting += accuses and raining
                watched[gauge] |= awaited[other] and mm[gauge] < LEAST_CATCH * last_mm[other]
                drier = recent_mm[gauge] < COMPARABLE_SHARE * recent_mm[other]
                if missed_mm[at] >= DOUBTED_MM and (drier or contradicted[gauge]):
                    doubting += missed_wet_s[at] >= DOUBTED_WET_S
                    contradicting += missed_wet_s[at] >= CONTRADICTED_WET_S
            elif not close[at] and not witnesses and accuses and raining:
                far_suspecting += 1
            else:
                continue
            most_mm[gauge] = max(most_mm[gauge], missed_mm[at])
        if seconded[gauge] and not (missed_mm[gauge].any() or lately_missed_mm[gauge].any()):
            seconded[gauge] = False
        contradicted[gauge] = contradicting + seconded[gauge] >= 2
        if not contradicted[gauge]:
            suspected[gauge] = 2 * suspecting >= max(witnesses, 1) or far_suspecting >= 2
            doubted[gauge] = suspected[gauge] and doubting >= min(max(witnesses, 1), 2)
    return most_mm, suspected, doubted, watched


@kernel
def _compare_while_sound(
    near: Ints, close: Bools, step_s: float, mm: Floats, cases: tuple[Any, ...]
) -> int:
    """Count the steps before a gauge is suspected, or has two witnesses against it."""
    timed, awaited = np.ones(len(near), np.bool_), np.zeros(len(near), np.bool_)
    _, missed_mm, _, lately_missed_mm, _, seconded, _, _, contradicted = cases
    for step in range(len(mm)):
        suspected = _compare(near, close, step_s, mm[step], timed, awaited, *cases)[1]
        for gauge in range(len(near)):
            against = int(seconded[gauge])
            for k in range(near.shape[1]):
                accuses = missed_mm[gauge, k] >= SUSPECTED_MM or lately_missed_mm[gauge, k] != 0
                against += close[gauge, k] and accuses
            if suspected[gauge] or contradicted[gauge] or against >= 2:
                return step
    return len(mm)


@kernel
def _ask_near(
    near: Ints, close: Bools, mm: Floats, trusted: Bools, awaited: Bools
) -> tuple[Floats, Bools, Bools]:
    most_mm = np.zeros(mm.size)
    spoken_for, any_awaited = np.zeros((2, mm.size), np.bool_)
    for gauge in range(mm.size):
        asked = 0
        for k, other in enumerate(near[gauge]):
            if not close[gauge, k] or asked == WITNESSES:
                break
            asked += trusted[other] or awaited[other]
            any_awaited[gauge] |= awaited[other]
            if trusted[other]:
                most_mm[gauge], spoken_for[gauge] = max(most_mm[gauge], mm[other]), True
    return most_mm, spoken_for, any_awaited
