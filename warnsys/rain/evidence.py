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
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Bools, Floats, Ints
from warnsys.rain.field import FieldState, Quality, RainField, RainMapper
from warnsys.rain.gauges.checks import spike_mm
from warnsys.rain.steps import GaugeRain
from warnsys.rain.witnesses import (
    DOUBTED_MM,
    MISSED_HALF_LIFE_S,
    SUSPECTED_MM,
    CaseState,
    Standing,
    Witnesses,
)
from warnsys.times import DAY_S, HOUR_S

# Unknown rain may be the heaviest that a reading could give without raising doubt: a day's rate
# throughout, and an hour's burst at any moment. Rain takes time to set in and to stop, so a gap
# can hide the cube of its share of a few reports, and one lost message hides little.
UNKNOWN_MM_H = spike_mm(DAY_S) / 24
UNKNOWN_BURST_MM = spike_mm(HOUR_S)
FULLY_UNKNOWN_REPORTS = 4
FULLY_UNKNOWN_S = 2400.0, 4.0 * HOUR_S  # at least, and at most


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
class EvidenceState(CaseState):
    """The case against each gauge, and each zone's gaps."""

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
        # Modelled rain is proof only where there is nothing better.
        self._credited = ~modelled | modelled.all()
        self._own = mapper.own_gauges(self._credited)
        self._witnesses = Witnesses(gauges_xy_m, self._credited, intervals_s, step_s)
        no = np.zeros(len(self._own), np.bool_)
        source = RainSource.MODELLED if modelled.all() else RainSource.MEASURED
        self._sound = Evidence(np.full(no.size, source, np.int64), no, no)
        self.nothing_known = Evidence(np.full(no.size, RainSource.UNKNOWN, np.int64), no, ~no)

    def initial_state(self) -> EvidenceState:
        """Return the state in which nothing is in doubt."""
        return EvidenceState(
            **self._witnesses.initial_state().to_arrays(),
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
        if sound and not self._witnesses.has_any:
            return self._all_sound(state)
        gauges = self._witnesses.compare(state, past.last_hour_mm, rain)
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
        return self._witnesses.sound_steps(state, mm)

    def _find_speakers(
        self,
        state: EvidenceState,
        past: FieldState,
        rain: GaugeRain,
        field: RainField,
        doubtful_zero: Bools,
        gauges: Standing,
    ) -> tuple[Floats, _Zones]:
        """Return the most rain at trusted gauges near each, and what speaks for each zone."""
        trusted = gauges.timed & ~state.contradicted & ~doubtful_zero
        near_mm, spoken_for, near_awaited = self._witnesses.ask(rain.mm, trusted, gauges.awaited)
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
        gauges: Standing,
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
        gauges: Standing,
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
    gauges: Standing,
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
