"""How each zone's rain is known, and the wettest rain that the evidence allows.

The rain field is the best estimate, and levels rise on it. They fall only on the wettest rain:

- A silent gauge had as much as the wettest of the trusted gauges near it. With none, its zones'
  rain is unknown, and may have been a downpour.
- So had a gauge that two near it have contradicted for an hour. Until then, or beside one wet
  gauge, a dry one is merely suspected: while it rains there and, if at two, for an hour after.
- A total across a silence may all have fallen at any moment of it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.compiled import kernel
from warnsys.rain.field import FieldState, Quality, RainField, RainMapper
from warnsys.rain.gauges.checks import spike_mm
from warnsys.rain.neighbours import LEAST_CATCH
from warnsys.rain.steps import FULL_COVERAGE, PUNCTUAL_INTERVALS, GaugeRain
from warnsys.times import DAY_S, HOUR_S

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
# Unknown rain may be the heaviest that a reading could give without raising doubt: a day's rate
# throughout, and an hour's burst at any moment. Rain takes time to set in and to stop, so a gap
# can hide the cube of its share of a few reports, and one lost message hides little.
UNKNOWN_MM_H = spike_mm(DAY_S) / 24
UNKNOWN_BURST_MM = spike_mm(HOUR_S)
FULLY_UNKNOWN_REPORTS = 4
FULLY_UNKNOWN_S = 2400.0, 4.0 * HOUR_S  # at least, and at most
LONGEST_USUAL_DELAY_S = 900


class RainSource(IntEnum):
    """How a zone's rain is known."""

    MEASURED = 0
    MODELLED = 1
    SPREAD = 2
    BORROWED = 3
    ASSUMED = 4
    UNKNOWN = 5

    @property
    def word(self) -> str:
        """Its name in payloads."""
        return self.name.lower()


@dataclass
class EvidenceState(ArrayState):
    """The case against each gauge, and each zone's gaps. Two dimensions are (gauge, near gauge)."""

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
    unknown_s: Floats  # by zone
    total_mm: Floats  # by zone: its share of the totals that are still being spread
    gap_mm: Floats  # by zone: the estimate for the last step of that gap
    lost_mm: Floats  # by zone: what recent gaps hid, to judge by the rain on either side
    source: Ints  # by zone
    missed_rank: Ints  # by zone: a rank that only `Doubt.missed_mm` has met
    missed_rank_s: Floats  # by zone: since how long
    ever_doubted: Bools  # one value

    @property
    def follows_gap(self) -> bool:
        """Whether a gap, or a total across one, still bears on some zone."""
        return bool(self.unknown_s.any() or self.lost_mm.any() or self.total_mm.any())

    @property
    def cases(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Bools, Floats, Floats, Bools]:
        """The arrays that comparing the gauges updates."""
        pairs = self.excess_mm, self.missed_mm, self.missed_wet_s
        lately = self.lately_missed_mm, self.lately_missed_s, self.seconded
        return *pairs, *lately, self.last_mm, self.recent_mm, self.contradicted


@dataclass(frozen=True)
class Doubt:
    """How much wetter than the estimate a step may have been. Amounts are by zone."""

    extra_mm: Floats  # by patch, in this step; negative where a spread total may have come later
    before_mm: Floats  # at the end of the step before, which closed a gap
    untimed_mm: Floats  # at any moment of a gap that is still open
    hour_mm: Floats  # what a gauge has missed of the last hour's rain, which has ended
    nearby_mm: Floats  # what a suspected gauge has missed of rain that is still going on
    unplaced_mm: Floats  # what readings point to, and the rain metrics spread out or leave out
    missed_mm: Floats  # what a brief blockage took from the last hour, unless that rain is late


@dataclass(frozen=True)
class Evidence:
    """How one step's rain is known, by zone."""

    source: Ints
    awaited: Bools  # readings that would settle the step are not due yet
    unknown: Bools
    doubt: Doubt | None = None


class _Gauges(NamedTuple):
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


class _Zones(NamedTuple):
    """What speaks for each zone in one step."""

    awaited: Bools
    unknown: Bools
    blind: Bools
    by_radar: Bools
    had_data: Bools


class EvidenceCheck:
    """Weighs each step's readings. `modelled` marks the gauges that are a weather model's."""

    def __init__(
        self,
        mapper: RainMapper,
        gauges_xy_m: Floats,
        intervals_s: Floats,
        modelled: Bools,
        step_s: int,
    ) -> None:
        self._mapper, self._step_s = mapper, float(step_s)
        self._intervals_s = np.maximum(intervals_s, step_s)
        self._overdue_s = PUNCTUAL_INTERVALS * intervals_s + max(step_s, LONGEST_USUAL_DELAY_S)
        # Modelled rain is proof only where there is nothing better.
        self._credited = ~modelled | modelled.all()
        self._own = mapper.own_gauges(self._credited)
        self._near, self._close = _find_near(gauges_xy_m, self._credited)
        self._has_near = bool((self._near >= 0).any())
        no = np.zeros(len(self._own), np.bool_)
        source = RainSource.MODELLED if modelled.all() else RainSource.MEASURED
        self._sound = Evidence(np.full(no.size, source, np.int64), no, no)
        self.nothing_known = Evidence(np.full(no.size, RainSource.UNKNOWN, np.int64), no, ~no)

    def initial_state(self) -> EvidenceState:
        """Return the state in which nothing is in doubt."""
        n_gauges, no = len(self._near), np.zeros(len(self._near), np.bool_)
        return EvidenceState(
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
            unknown_s=np.zeros(len(self._own)),
            total_mm=np.zeros(len(self._own)),
            gap_mm=np.zeros(len(self._own)),
            lost_mm=np.zeros(len(self._own)),
            source=self._sound.source.copy(),
            missed_rank=np.zeros(len(self._own), np.int64),
            missed_rank_s=np.zeros(len(self._own)),
            ever_doubted=np.zeros(1, np.bool_),
        )

    def step(
        self,
        state: EvidenceState,
        past: FieldState,
        rain: GaugeRain,
        field: RainField,
        doubtful_zero: Bools,
    ) -> Evidence:
        """Weigh a step that the mapper has just made into `field`."""
        sound = field.gauge_mm is None and rain.spread is None and not state.follows_gap
        if sound and not self._has_near:
            return self._all_sound(state)
        gauges = self._compare_gauges(state, past, rain)
        if sound and not (gauges.suspected | state.contradicted | (gauges.hour_mm > 0)).any():
            return self._all_sound(state)
        near_mm, zones = self._find_speakers(state, past, rain, field, doubtful_zero, gauges)
        extra_mm, by_gauge_mm = _doubt_by_gauge(state, rain, field, doubtful_zero, gauges, near_mm)
        if not gauges.complete.all():
            # A gauge that others stand in for shares the doubt about their rain.
            by_gauge_mm = self._mapper.with_stand_ins(by_gauge_mm, gauges.complete)
        if rain.timing is not None:
            moved_mm = rain.timing.latest_mm - rain.timing.even_mm
            extra_mm += self._mapper.with_stand_ins(moved_mm, gauges.complete)
        doubt = self._doubt_by_zone(state, past, rain, field, gauges, zones, extra_mm, by_gauge_mm)
        state.source[:] = source = self._sources(state, rain, field, doubtful_zero, gauges, zones)
        return Evidence(source, zones.awaited, zones.unknown, doubt)

    def sound_steps(self, state: EvidenceState, mm: Floats) -> int:
        """Weigh complete (step, gauge) readings. Count the steps before one that may be doubted.

        If there is such a step, `state` is of no further use.
        """
        if state.follows_gap or state.missed_rank.any():
            return 0
        self._all_sound(state)
        if not self._has_near:
            return len(mm)
        return _compare_while_sound(self._near, self._close, self._step_s, mm, state.cases)

    def _compare_gauges(self, state: EvidenceState, past: FieldState, rain: GaugeRain) -> _Gauges:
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
        hour_mm, lately_missed_mm = self._missed_of_last_hour(state, past)
        return _Gauges(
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

    def _missed_of_last_hour(self, state: EvidenceState, past: FieldState) -> Floats:
        """Return two rows by gauge: what two witnesses had more, and of that while it was dry."""
        most_mm = np.where(state.missed_mm >= SUSPECTED_MM, np.inf, state.lately_missed_mm)
        most_mm[~self._close] = 0
        accused = (np.count_nonzero(most_mm, axis=1) + state.seconded >= 2) & ~state.contradicted
        if not accused.any():
            return np.zeros((2, accused.size))
        caught_mm = np.nansum(past.last_hour_mm[:, : accused.size], axis=0)
        more_mm = np.clip(caught_mm[self._near] - caught_mm[:, np.newaxis], 0, most_mm)
        both_mm = np.array([more_mm, np.minimum(more_mm, state.lately_missed_mm)])
        return np.asarray(both_mm.max(axis=2) * accused)

    def _find_speakers(
        self,
        state: EvidenceState,
        past: FieldState,
        rain: GaugeRain,
        field: RainField,
        doubtful_zero: Bools,
        gauges: _Gauges,
    ) -> tuple[Floats, _Zones]:
        """Return the most rain at trusted gauges near each, and what speaks for each zone."""
        trusted = gauges.timed & ~state.contradicted & ~doubtful_zero
        near_mm, spoken_for, near_awaited = _ask_near(
            self._near, self._close, rain.mm, trusted, gauges.awaited
        )
        known = self._own @ (gauges.stands | spoken_for)
        zone_awaited = self._own @ (
            gauges.awaited | gauges.watched | (gauges.needs_speaker & near_awaited)
        )
        by_radar = self._mapper.covered(field.seen)
        if rain.radar_pending:
            zone_awaited |= ~known & self._mapper.covered(past.radar_covers)
        blind = field.quality == Quality.NONE
        zone_awaited &= ~blind
        unknown = blind | ~(known | by_radar | zone_awaited)
        # Time before a zone's first reading is the cold start, which is reported on its own.
        had_data = (self._own @ past.heard) | past.radar_covers.any()
        return near_mm, _Zones(zone_awaited, unknown, blind, by_radar, had_data)

    def _doubt_by_zone(
        self,
        state: EvidenceState,
        past: FieldState,
        rain: GaugeRain,
        field: RainField,
        gauges: _Gauges,
        zones: _Zones,
        extra_mm: Floats,
        by_gauge_mm: Floats,
    ) -> Doubt | None:
        """Spread the gauges' doubt over the zones, and add what gaps may hide. None if nothing."""
        untimed_mm, nearby_mm, unplaced_mm = map(self._mapper.zone_means_of_gauges, by_gauge_mm)

        certain_mm = self._mapper.zone_means_of_gauges(by_gauge_mm[2] * ~gauges.doubted)
        self._mapper.note_gaps(past, certain_mm >= DOUBTED_MM)
        missing = 1 - (self._own * np.minimum(rain.coverage, 1) * ~state.contradicted).max(axis=1)
        rate_mm, before_mm, burst_mm = self._follow_gaps(
            state,
            field,
            self._intervals_s if rain.intervals_s is None else rain.intervals_s,
            np.maximum(missing, 0.01) * (zones.unknown & zones.had_data),
            zones.awaited,
        )
        # A total that a zone has stopped borrowing may have fallen just before that.
        ending_mm = np.zeros(rain.mm.size) if rain.timing is None else rain.timing.latest_mm
        ending_mm = self._mapper.with_stand_ins(ending_mm, gauges.complete)
        left_mm = state.total_mm - untimed_mm - self._mapper.zone_means_of_gauges(ending_mm)
        before_mm, state.total_mm[:] = before_mm + left_mm * (left_mm > 1e-6), untimed_mm
        # While it rains, the doubt about a suspected gauge is in `nearby_mm` instead.
        lately_mm = gauges.lately_missed_mm * (gauges.lately_missed_mm >= DOUBTED_MM)
        hour_mm, missed_mm = (
            self._mapper.zone_means_of_gauges(self._mapper.with_stand_ins(mm, gauges.complete))
            for mm in (gauges.hour_mm * ~gauges.suspected, lately_mm)
        )
        unplaced_mm += state.lost_mm
        patch_mm = self._mapper.weigh_gauges(extra_mm) + self._mapper.over_patches(rate_mm)
        untimed_mm = untimed_mm + burst_mm
        doubt = Doubt(patch_mm, before_mm, untimed_mm, hour_mm, nearby_mm, unplaced_mm, missed_mm)
        in_doubt = any(mm.any() for mm in vars(doubt).values())
        state.ever_doubted[0] |= in_doubt or bool(zones.unknown.any())
        return doubt if in_doubt else None

    def _sources(
        self,
        state: EvidenceState,
        rain: GaugeRain,
        field: RainField,
        doubtful_zero: Bools,
        gauges: _Gauges,
        zones: _Zones,
    ) -> Ints:
        """Return each zone's `RainSource`. Each line overrules those before it."""
        source = self._sound.source.copy()
        if rain.spread is not None:
            source[(self._own @ rain.spread) & ~zones.by_radar] = RainSource.SPREAD
        without_own = ~(self._own @ (gauges.complete & ~doubtful_zero)) & ~zones.by_radar
        source[without_own & (source != RainSource.MODELLED)] = RainSource.BORROWED
        if rain.least_mm is not None and not self._credited.all():
            source[field.zone_mm > self._mapper.zone_means(rain.least_mm) + 1e-6] = (
                RainSource.MODELLED
            )
        if not gauges.complete.any():
            source[without_own] = np.where(zones.awaited, state.source, RainSource.ASSUMED)[
                without_own
            ]
        source[zones.blind] = np.where(zones.had_data, RainSource.ASSUMED, RainSource.UNKNOWN)[
            zones.blind
        ]
        if field.frozen is not None:
            source[~self._mapper.covered(~field.frozen)] = RainSource.UNKNOWN
        return source

    def _all_sound(self, state: EvidenceState) -> Evidence:
        state.awaited_s[:], state.source[:] = 0, self._sound.source
        return self._sound

    def _follow_gaps(
        self,
        state: EvidenceState,
        field: RainField,
        intervals_s: Floats,
        missing: Floats,
        awaited: Bools,
    ) -> tuple[Floats, Floats, Floats]:
        """Return by zone a gap's steady rain, the burst of one just closed, and of an open one.

        `missing` is the share of the step whose rain is unknown.
        """
        unknown = missing > 0
        closed_s = state.unknown_s * ~(unknown | awaited)
        state.unknown_s += self._step_s * missing - closed_s
        if unknown.any():
            state.gap_mm[unknown] = self._mapper.zone_means(field.ground_mm)[unknown]
        # A gap that is too short to be a fault can still hide the rain that decides.
        steps = np.minimum(closed_s, HOUR_S) / self._step_s
        lost_mm = steps * np.maximum(state.gap_mm, field.zone_mm)
        state.lost_mm *= np.where(field.zone_mm > 0, 1, 0.5 ** (self._step_s / MISSED_HALF_LIFE_S))
        state.lost_mm[:] = (state.lost_mm + lost_mm) * (state.lost_mm + lost_mm >= SUSPECTED_MM / 2)
        interval_s = np.where(self._own, intervals_s, np.inf).min(axis=1)
        full_s = np.clip(FULLY_UNKNOWN_REPORTS * interval_s, *FULLY_UNKNOWN_S)
        closed, going_on = np.minimum(np.array([closed_s, state.unknown_s]) / full_s, 1) ** 3
        before_mm = np.maximum(UNKNOWN_BURST_MM * closed, lost_mm - steps * state.gap_mm)
        rate_mm = UNKNOWN_MM_H * self._step_s / HOUR_S * going_on * missing
        return rate_mm, before_mm, UNKNOWN_BURST_MM * going_on


def _doubt_by_gauge(
    state: EvidenceState,
    rain: GaugeRain,
    field: RainField,
    doubtful_zero: Bools,
    gauges: _Gauges,
    near_mm: Floats,
) -> tuple[Floats, Floats]:
    """Return `Doubt`'s amounts by gauge: the extra, and rows of untimed, nearby and unplaced."""
    complete, missed_mm = gauges.complete, gauges.missed_mm
    used_mm = rain.mm if field.gauge_mm is None else field.gauge_mm
    share = np.where(complete, 1, 1 - rain.coverage)
    wettest_mm = np.maximum(rain.mm * ~complete + share * near_mm, used_mm)
    extra_mm = (wettest_mm - used_mm) * (gauges.needs_speaker | doubtful_zero)
    newly = gauges.newly_contradicted
    extra_mm[newly] = np.maximum(extra_mm, missed_mm)[newly]
    by_gauge_mm = np.zeros((3, rain.mm.size))
    by_gauge_mm[1], by_gauge_mm[2] = (
        missed_mm * gauges.suspected,
        missed_mm * (state.contradicted | gauges.doubted),
    )
    if rain.timing is not None:
        by_gauge_mm[0] = rain.timing.total_mm - rain.timing.latest_mm
        by_gauge_mm[2] += rain.timing.total_mm
    return extra_mm, by_gauge_mm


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
    """Return the most rain at each gauge's nearest trusted ones, if it has any, and any awaited."""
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
