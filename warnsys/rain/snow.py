"""A degree-day store of snow, between the rain field and the soil.

What the gauge catches below a threshold of air temperature T is stored. The store melts by
M = (f·Δt + P·c/L)·(T − T₀), with the degree-day factor f, and the heat that the rain P brings.
Without a temperature nothing is stored, and what lies melts as on a mild day.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from warnsys.arrays import ArrayState, Bools, Floats
from warnsys.compiled import kernel
from warnsys.rain.field import CompleteRain, RainField, as_field, as_row
from warnsys.rain.steps import GaugeRain
from warnsys.times import DAY_S

# Air has never been measured outside this range, but loggers' error codes lie there.
CREDIBLE_C = -90.0, 60.0
MELT_PER_RAIN_C = 4.19 / 334  # water's specific heat over the latent heat of ice
ASSUMED_C = 5.0  # above the melting threshold, or as last measured if that was warmer


class DegreeDay(NamedTuple):
    """The store's parameters, as [snow] names them."""

    falls_below_c: float
    melts_above_c: float
    melt_mm_per_c_day: float


@dataclass
class SnowState(ArrayState):
    """The snow that lies, and the temperature at which it last melted."""

    water_mm: Floats  # by patch
    measured_c: Floats  # one value, the last that was measured
    melting_c: Floats  # one value, in the last step: measured or assumed


class SnowStore:
    """Turns what falls on each patch into what reaches its soil."""

    def __init__(self, rule: DegreeDay, n_patches: int, step_s: int) -> None:
        self._rule, self._n_patches = rule, n_patches
        self._melt_mm_per_c = rule.melt_mm_per_c_day * step_s / DAY_S

    def initial_state(self) -> SnowState:
        """Return the state of bare ground."""
        return SnowState(np.zeros(self._n_patches), *np.full((2, 1), self._rule.melts_above_c))

    def step(self, state: SnowState, field: RainField, rain: GaugeRain) -> RainField:
        """Return a step's field with what reaches the soil as its `ground_mm`.

        Snow that melts without a temperature degrades the quality. A temperature that is merely
        carried on melts snow, but stores none. Where the soil is held, so is the snow.
        """
        before_mm, fallen_mm = state.water_mm.copy(), as_row(field.ground_mm)
        soil_mm, assumed = self._take(
            state, fallen_mm, np.array([rain.air_c]), not rain.air_carried_on
        )
        if field.frozen is not None:
            state.water_mm[field.frozen] = before_mm[field.frozen]
            soil_mm = np.where(field.frozen, fallen_mm, soil_mm)
        quality = np.maximum(field.quality, assumed)
        return replace(field, ground_mm=as_field(soil_mm), quality=quality)

    def steps(self, state: SnowState, rain: CompleteRain, air_c: Floats) -> CompleteRain:
        """Do as `step` does, for many."""
        soil_mm, assumed = self._take(state, rain.ground_mm, air_c, True)
        quality = np.maximum(rain.quality, assumed[:, np.newaxis])
        return rain._replace(ground_mm=soil_mm, quality=quality)

    def ahead(self, state: SnowState, rain_mm: Floats) -> Floats:
        """Add the melt to rain that is yet to fall, if the air stays as it is. None is stored."""
        if not self.is_melting(state):
            return rain_mm
        melting_c = np.full(len(rain_mm), state.melting_c[0])
        return self._run(state, rain_mm, melting_c, np.zeros(len(rain_mm), np.bool_))[0]

    def is_melting(self, state: SnowState) -> bool:
        """Tell whether snow lies, in air that melted it in the last step."""
        return bool(state.melting_c[0] > self._rule.melts_above_c and state.water_mm.any())

    def may_melt(self, state: SnowState, air_c: Floats) -> Bools:
        """Find the steps in which the snow that lies now would melt."""
        return np.asarray(~(air_c <= self._rule.melts_above_c) & state.water_mm.any())

    def _take(
        self, state: SnowState, fallen_mm: Floats, air_c: Floats, stores: bool
    ) -> tuple[Floats, Bools]:
        """Return what reaches the soil, and the steps in which snow melted by assumption."""
        known = np.isfinite(air_c)
        latest = np.maximum.accumulate(np.arange(1, known.size + 1) * known)
        measured_c = np.append(state.measured_c, air_c)[latest]
        assumed_c = np.maximum(measured_c, self._rule.melts_above_c + ASSUMED_C)
        melting_c = np.where(known, air_c, assumed_c)
        state.measured_c[0], state.melting_c[0] = measured_c[-1], melting_c[-1]
        snowing = (air_c < self._rule.falls_below_c) & stores
        soil_mm, melted = self._run(state, fallen_mm, melting_c, snowing)
        return soil_mm, melted & ~known

    def _run(
        self, state: SnowState, fallen_mm: Floats, melting_c: Floats, snowing: Bools
    ) -> tuple[Floats, Bools]:
        even = fallen_mm.shape[1] == 1 and np.ptp(state.water_mm) == 0
        water_mm = state.water_mm[:1].copy() if even else state.water_mm
        soil_mm = np.empty((len(fallen_mm), water_mm.size))
        soil_mm[:] = fallen_mm
        warmth_c = np.maximum(melting_c - self._rule.melts_above_c, 0)
        melted = np.zeros(len(soil_mm), np.bool_)
        _store_and_melt(water_mm, soil_mm, snowing, warmth_c, self._melt_mm_per_c, melted)
        state.water_mm[:] = water_mm
        return soil_mm, melted


@kernel
def _store_and_melt(
    water_mm: Floats, mm: Floats, snowing: Bools, warmth_c: Floats, per_c_mm: float, melted: Bools
) -> None:
    """`mm` comes in as what falls, and is left as what reaches the soil."""
    for step in range(len(mm)):
        for patch in range(water_mm.size):
            rain_mm = 0.0 if snowing[step] else mm[step, patch]
            lying_mm = water_mm[patch] + (mm[step, patch] - rain_mm)
            melt_mm = min((per_c_mm + MELT_PER_RAIN_C * rain_mm) * warmth_c[step], lying_mm)
            water_mm[patch], mm[step, patch] = lying_mm - melt_mm, rain_mm + melt_mm
            melted[step] |= melt_mm > 0
