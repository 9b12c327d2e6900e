"""From one step's gauge amounts to rain on the ground, and how far it can be trusted.

Missing is not dry. Neighbours and radar stand in for a silent gauge. Where nothing can, the last
measured hour's rain is assumed to go on for six hours, and after that the soil is held as it is.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.rain.interpolation import Interpolator, Patches, Weights, scale_to_gauges
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain
from warnsys.times import HOUR_S

ASSUME_RAIN_FOR_S = 6 * HOUR_S
# A gauge belongs to a zone if it is the nearest, or has this weight, anywhere in it.
OWN_GAUGE_WEIGHT = 0.2

Field = float | Floats  # one value for all patches, or one for each


def as_row(field_mm: Field) -> Floats:
    """View one step's rain as (step, patch), with one column if it is even."""
    return np.asarray(field_mm).reshape(1, -1)


def as_field(row_mm: Floats) -> Field:
    """Undo `as_row`."""
    return row_mm[0] if row_mm.size > 1 else float(row_mm[0, 0])


class Quality(IntEnum):
    """How well a zone's rain is measured: wholly, with stand-ins or a recent gap, or not at all."""

    OK = 0
    DEGRADED = 1
    NONE = 2

    @property
    def word(self) -> str:
        """Its name in payloads."""
        return self.name.lower()


@dataclass
class FieldState(ArrayState):
    """What the mapper remembers: the last hour's rain, and the gaps in it."""

    started: Bools  # one value: whether there has been any data
    last_hour_mm: Floats  # a ring of steps, by gauge and, with radar, by patch; NaN: not measured
    measured_share: Floats  # of each gauge's part of that ring; the rest is a guess
    position: Ints
    heard: Bools  # by gauge
    missing_s: Floats  # by gauge
    blind_s: Floats  # by patch
    assumed_mm: Floats  # by patch, for each step while it is blind
    gap_matters_s: Floats  # by zone: for how much longer
    radar_check_mm: Floats  # (2, gauge)
    radar_unseen_mm: Floats  # by gauge: what the radar saw over it and it did not catch
    radar_covers: Bools  # by patch, when it last reported


@dataclass(frozen=True)
class RainField:
    """One step's rain."""

    ground_mm: Field  # what the model gets, assumed rain included
    measured_mm: Field  # zero where nothing was measured
    zone_mm: Floats  # the zones' means of that
    quality: Ints  # by zone
    settled: Bools  # by zone: the step is measured, so holds may run
    unmeasured: Bools | None = None  # by patch: no drying here
    frozen: Bools | None = None  # by patch: the soil is held
    gauge_mm: Floats | None = None  # at each gauge, stand-ins included, if any may be needed
    seen: Bools | None = None  # by patch: the radar has it


class CompleteRain(NamedTuple):
    """The rain of steps that every gauge has measured. The first axis is the step."""

    ground_mm: Floats  # by patch, or in one column if it falls evenly throughout
    zone_mm: Floats
    site_mm: Floats
    quality: Ints  # by zone


class RainMapper:
    """Interpolates gauges onto patches, and averages them over zones."""

    def __init__(
        self,
        gauges_xy_m: Floats,
        patches: Patches,
        zone_shares: csr_array,
        *,
        reach_m: float,
        step_s: int,
        gap_memory_s: int,
        has_radar: bool = False,
        gauges_declared: bool = True,
    ) -> None:
        self._has_radar, self._gauges_declared = has_radar, gauges_declared
        self.patches = patches
        self.n_gauges = len(gauges_xy_m)
        self._zone_shares = zone_shares
        self._step_s = step_s
        self._gap_memory_s = gap_memory_s
        self._to_patches = Interpolator(gauges_xy_m, patches.xy_m, reach_m)
        self._to_gauges = Interpolator(gauges_xy_m, gauges_xy_m, reach_m)
        self._all = self._to_patches.weights(np.ones(self.n_gauges, dtype=np.bool_))
        self.zone_gauges = self.own_gauges(np.ones(self.n_gauges, dtype=np.bool_))
        self._zone_weights = zone_shares @ self._all.matrix
        self._all_settled = np.ones(zone_shares.shape[0], dtype=np.bool_)

    def initial_state(self) -> FieldState:
        """Return the state before the first reading."""
        steps_in_hour = max(1, round(HOUR_S / self._step_s))
        radar_patches = len(self.patches) * self._has_radar
        return FieldState(
            started=np.zeros(1, dtype=np.bool_),
            last_hour_mm=np.full((steps_in_hour, self.n_gauges + radar_patches), np.nan),
            measured_share=np.ones((steps_in_hour, self.n_gauges)),
            position=np.zeros(1, dtype=np.int64),
            heard=np.zeros(self.n_gauges, dtype=np.bool_),
            missing_s=np.zeros(self.n_gauges),
            blind_s=np.zeros(len(self.patches)),
            assumed_mm=np.zeros(len(self.patches)),
            gap_matters_s=np.zeros(self._zone_shares.shape[0]),
            radar_check_mm=np.zeros((2, self.n_gauges)),
            radar_unseen_mm=np.zeros(self.n_gauges),
            radar_covers=np.zeros(radar_patches, dtype=np.bool_),
        )

    def step(self, state: FieldState, rain: GaugeRain, doubtful_zero: Bools) -> RainField:
        """Turn one step's readings into rain on the ground, and update `state`."""
        complete = (rain.coverage >= FULL_COVERAGE) & ~doubtful_zero
        np.maximum(state.gap_matters_s - self._step_s, 0, out=state.gap_matters_s)
        state.started[0] = True
        if self._has_radar or rain.least_mm is not None or not complete.all():
            return self._step_with_gaps(state, rain, doubtful_zero, complete)
        if state.missing_s.any():
            state.missing_s[:] = 0
            state.blind_s[:] = 0
        state.heard[:] = True
        self.remember(state, rain.mm)
        ground_mm = self.interpolate(rain.mm)
        quality = (state.gap_matters_s > 0).astype(np.int64)
        return RainField(
            ground_mm, ground_mm, self.zone_means(ground_mm), quality, self._all_settled
        )

    def complete_steps(self, state: FieldState, gauge_mm: Floats) -> CompleteRain:
        """Take (step, gauge) rain in which nothing is missing, as in the step before. No radar."""
        count, n_zones = len(gauge_mm), self._zone_shares.shape[0]
        elapsed_s = self._step_s * np.arange(1.0, count + 1)[:, np.newaxis]
        quality = (state.gap_matters_s > elapsed_s).astype(np.int64)
        np.maximum(state.gap_matters_s - count * self._step_s, 0, out=state.gap_matters_s)
        ring_steps = len(state.last_hour_mm)
        kept = np.arange(max(count - ring_steps, 0), count)
        places = (state.position[0] + kept) % ring_steps
        state.last_hour_mm[places], state.measured_share[places] = gauge_mm[kept], 1
        state.position[0] = (state.position[0] + count) % ring_steps
        uneven = np.flatnonzero((gauge_mm != gauge_mm[:, :1]).any(axis=1))
        ground_mm = np.repeat(gauge_mm[:, :1], len(self.patches) if uneven.size else 1, axis=1)
        zone_mm = np.repeat(gauge_mm[:, :1], n_zones, axis=1)
        site_mm = gauge_mm[:, 0].copy()
        for step in uneven:
            ground_mm[step] = self.weigh_gauges(gauge_mm[step])
            zone_mm[step] = self.zone_means(ground_mm[step])
            site_mm[step] = self.site_mean(ground_mm[step])
        return CompleteRain(ground_mm, zone_mm, site_mm, quality)

    def interpolate(self, gauge_mm: Floats) -> Field:
        """Spread the gauges' values, leaving out NaN; zero where none is within reach."""
        if gauge_mm.min() == gauge_mm.max():
            return float(gauge_mm[0])
        known = np.isfinite(gauge_mm)
        return self._apply(self._to_patches.weights(known), np.where(known, gauge_mm, 0.0))

    def blind(self, usable: Bools) -> Bools:
        """Find the patches that have none of these gauges within reach."""
        return self._to_patches.weights(usable).blind

    def zone_means(self, field_mm: Field) -> Floats:
        """Average rain on the patches over each zone's cells."""
        if isinstance(field_mm, float):
            return np.full(self._zone_shares.shape[0], field_mm)
        return np.asarray(self._zone_shares @ field_mm)

    def site_mean(self, field_mm: Field) -> float:
        """Average rain on the patches over all cells."""
        return field_mm if isinstance(field_mm, float) else float((self._site_shares @ field_mm)[0])

    def with_stand_ins(self, values: Floats, known: Bools) -> Floats:
        """Give the other gauges their known neighbours' values, if they have none of their own."""
        borrowed = self._to_gauges.weights(known).matrix @ (values * known).T
        return np.where(known | (values != 0), values, borrowed.T)

    def weigh_gauges(self, gauge_mm: Floats) -> Floats:
        """Interpolate amounts at all the gauges onto the patches."""
        return self._apply(self._all, gauge_mm)

    def zone_means_of_gauges(self, gauge_mm: Floats) -> Floats:
        """Interpolate amounts at all the gauges, and average them over each zone."""
        return np.asarray(self._zone_weights @ gauge_mm)

    def over_patches(self, zone_mm: Floats) -> Floats:
        """Give each patch the most of the zones that it lies in."""
        shares, patch_mm = self._zone_shares, np.zeros(len(self.patches))
        if zone_mm.any():
            np.maximum.at(patch_mm, shares.indices, np.repeat(zone_mm, np.diff(shares.indptr)))
        return patch_mm

    def covered(self, patches: Bools | None) -> Bools:
        """Find the zones that lie wholly in these patches."""
        if patches is None or not patches.size:
            return ~self._all_settled
        return np.asarray(self._zone_shares @ ~patches == 0)

    def own_gauges(self, usable: Bools) -> Bools:
        """Find which of these gauges are each zone's own, as (zone, gauge)."""
        matrix = self._to_patches.weights(usable).matrix
        weights, heaviest = matrix.tocoo(), matrix.max(axis=1).toarray().ravel()
        own = weights.data >= np.clip(heaviest[weights.row], 1e-9, OWN_GAUGE_WEIGHT)
        owned = csr_array((own.astype(np.float64), (weights.row, weights.col)), weights.shape)
        return np.asarray((self._zone_shares @ owned).toarray() > 0)

    def note_gaps(self, state: FieldState, zones: Bools) -> None:
        """Keep these zones degraded for as long as this step counts in a rolling total."""
        state.gap_matters_s[zones] = self._gap_memory_s

    def persistence(self, state: FieldState) -> Field:
        """Return the rain in a step if the last measured hour goes on."""
        field_mm = self._last_hour_field(state)
        if state.missing_s.any():
            assuming = (state.blind_s > 0) & (state.blind_s <= ASSUME_RAIN_FOR_S)
            return np.where(assuming, state.assumed_mm, field_mm)
        return field_mm

    def measured_steps_mm(self, state: FieldState) -> Floats:
        """Return what the gauges caught in the last hour, as (step, gauge); NaN if not known."""
        return state.last_hour_mm[:, : self.n_gauges] * state.measured_share

    def measured_hour_mm(self, state: FieldState) -> Field:
        """Return the sum of the last hour's steps. One that nothing measured adds nothing."""
        steps_mm = np.hstack(
            [self.measured_steps_mm(state), state.last_hour_mm[:, self.n_gauges :]]
        )
        # Steps that lack the same gauges are spread together, as an hour can have thousands.
        alike: dict[bytes, Field] = defaultdict(float)
        for step_mm in steps_mm:
            alike[np.isnan(step_mm).tobytes()] += step_mm
        return sum((self._onto_patches(np.asarray(mm)) for mm in alike.values()), 0.0)

    @cached_property
    def _site_shares(self) -> csr_array:
        return self.patches.shares([slice(None)])

    def _step_with_gaps(
        self, state: FieldState, rain: GaugeRain, doubtful_zero: Bools, complete: Bools
    ) -> RainField:
        lost = ~complete & (~rain.pending | doubtful_zero)
        usable = ((rain.coverage >= 0.5) | (rain.mm > 0)) & ~doubtful_zero
        stand_in_mm = self._apply(self._to_gauges.weights(complete), rain.mm * complete)
        mm = np.where(complete, rain.mm, rain.mm + (1 - rain.coverage) * stand_in_mm) * usable
        measured_mm = self._apply(self._to_patches.weights(usable), mm)

        # A gauge that is not due yet leaves a step provisional, not blind.
        blind = self.blind(usable | ~lost)
        # A gauge that fell silent within the step, with none to stand in, goes on as it was.
        cut_short = usable & lost & state.heard & self._to_gauges.weights(complete).blind
        going_on_mm = cut_short * rain.mm * (1 - rain.coverage) / np.maximum(rain.coverage, 1 / 6)
        guessed_mm = self._apply(self._to_patches.weights(usable), going_on_mm)
        unsettled = blind | self.blind(complete | (usable & lost & ~cut_short))
        last_hour_mm = np.where(complete | cut_short, rain.mm + going_on_mm, np.nan)
        is_due = bool((complete | lost).any())
        seen = None
        if self._has_radar:
            radar_mm = self._scaled_radar_mm(state, rain, complete, doubtful_zero)
            seen = np.isfinite(radar_mm)
            measured_mm = np.where(seen, radar_mm, measured_mm)
            guessed_mm = np.where(seen, 0, guessed_mm)
            unsettled = unsettled & ~(seen & self.blind(complete | ~lost))
            blind = blind & ~seen & ~(state.radar_covers & rain.radar_pending)
            last_hour_mm = np.append(last_hour_mm, np.where(unsettled & ~seen, np.nan, measured_mm))
            is_due = bool(complete.any() or seen.any()) or (is_due and not rain.radar_pending)
        ground_mm, frozen = self._assume_where_blind(state, measured_mm + guessed_mm, blind)
        if rain.least_mm is not None:
            measured_mm = np.maximum(measured_mm, rain.least_mm)
            ground_mm = np.maximum(ground_mm, rain.least_mm)
            frozen = frozen & (rain.least_mm == 0)

        zone_blind = self._zone_shares @ blind > 0
        # Time before a gauge's first reading is the cold start, which is reported on its own.
        hides_rain = lost & state.heard & (stand_in_mm + going_on_mm > 0)
        had_data = (self.zone_gauges @ state.heard) | state.radar_covers.any()
        gap = (self.zone_gauges @ hides_rain) | (zone_blind & had_data)
        self.note_gaps(state, gap)
        missed = lost if self._gauges_declared else lost & state.heard
        degraded = (self.zone_gauges @ missed) | (state.gap_matters_s > 0)
        state.heard |= usable
        state.missing_s[:] = np.where(lost, state.missing_s + self._step_s, 0)
        if is_due:
            guessed_times = cut_short * (1 - rain.coverage) / np.maximum(rain.coverage, 1 / 6)
            self.remember(state, last_hour_mm, 1 / (1 + guessed_times))
        return RainField(
            ground_mm=ground_mm,
            measured_mm=measured_mm,
            zone_mm=self.zone_means(measured_mm),
            quality=np.where(zone_blind, Quality.NONE, degraded.astype(np.int64)),
            # A neighbour's word can raise a level, but not end it while its own gauge is awaited.
            settled=(self._zone_shares @ unsettled == 0) & ~(self.zone_gauges @ ~(complete | lost)),
            unmeasured=unsettled if unsettled.any() else None,
            frozen=frozen if frozen.any() else None,
            gauge_mm=np.where(usable, mm, stand_in_mm),
            seen=seen,
        )

    def _scaled_radar_mm(
        self, state: FieldState, rain: GaugeRain, complete: Bools, doubtful_zero: Bools
    ) -> Floats:
        state.radar_check_mm[:, doubtful_zero] = 0
        radar_mm = rain.radar_mm
        if radar_mm is None:
            radar_mm = np.full(len(self.patches) + self.n_gauges, np.nan)
        scaled_mm = scale_to_gauges(
            radar_mm, rain.mm, complete, state.radar_check_mm, self._to_patches, self._step_s
        )
        if (seen := np.isfinite(scaled_mm)).any():
            state.radar_covers[:] = seen
        return scaled_mm

    def _assume_where_blind(
        self, state: FieldState, measured_mm: Floats, blind: Bools
    ) -> tuple[Floats, Bools]:
        """The rain that the ground gets, and the patches that are held as they are."""
        newly_blind = blind & (state.blind_s == 0)
        if newly_blind.any():
            np.copyto(state.assumed_mm, self._last_hour_field(state), where=newly_blind)
        state.blind_s[:] = np.where(blind, state.blind_s + self._step_s, 0)
        frozen = state.blind_s > ASSUME_RAIN_FOR_S
        return np.where(blind, state.assumed_mm * ~frozen, measured_mm), frozen

    def _last_hour_field(self, state: FieldState) -> Field:
        return self._onto_patches(self.last_hour_means(state))

    def _onto_patches(self, ring_mm: Floats) -> Field:
        gauge_mm, patch_mm = np.split(ring_mm, [self.n_gauges])
        field_mm = self.interpolate(gauge_mm)
        return np.where(np.isnan(patch_mm), field_mm, patch_mm) if self._has_radar else field_mm

    @staticmethod
    def _apply(weights: Weights, mm: Floats) -> Floats:
        return np.asarray(weights.matrix @ mm)

    @staticmethod
    def remember(state: FieldState, mm: Field, measured_share: Field = 1.0) -> None:
        """Add a step's rain to the last hour, in place of the oldest."""
        state.measured_share[state.position[0]] = measured_share
        state.last_hour_mm[state.position[0]] = mm
        state.position[0] = (state.position[0] + 1) % len(state.last_hour_mm)

    @staticmethod
    def last_hour_means(state: FieldState) -> Floats:
        """Return the last hour's mean rain in a step, by gauge and patch; NaN if unmeasured."""
        counts = np.isfinite(state.last_hour_mm).sum(axis=0)
        means = np.nansum(state.last_hour_mm, axis=0) / np.maximum(counts, 1)
        return np.where(counts > 0, means, np.nan)
