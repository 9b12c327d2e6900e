"""The rain indices that operators already use, and threshold lines over them, for every zone.

A line gives a ratio that is 1 on it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from warnsys.arrays import ArrayState, Floats, Ints
from warnsys.compiled import inlined, kernel
from warnsys.hazard.index import HazardIndex
from warnsys.times import DAY_S, HOUR_S, parse_duration_s

HOURLY_RAIN = "rain_1h_mm"
CONTINUOUS = "continuous_rain_mm"
SOIL_WATER_INDEX = "soil_water_index_mm"
LONGEST_WINDOW_S = 31 * DAY_S
# Interpolation spreads traces of one gauge's rain everywhere; they must not prolong a storm.
DRY_BELOW_MM_H = 0.05
_TANK_STEP_S = 600

_WINDOW = re.compile(r"rain_(.+)_mm")
_EFFECTIVE = re.compile(r"effective_rain_(.+)_mm")

# From 40 minutes up none is over 1.25 times the last, so a storm between two is little underrated.
_DURATIONS_H = (
    *(minutes / 60 for minutes in (10, 20, 30, 40, 50, 60, 70, 80, 100, 120, 150, 180, 210)),
    *(4, 5, 6, 7, 8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48, 60),
    *(24 * days for days in (3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 18, 21, 25)),
)


def window_s(name: str) -> int | None:
    """Read the duration in a name such as `rain_24h_mm`; None if it is no such name."""
    return _duration_in(_WINDOW, name)


def half_life_s(name: str) -> int | None:
    """Read the half-life in a name such as `effective_rain_90min_mm`, or return None."""
    return _duration_in(_EFFECTIVE, name)


def is_index(name: str) -> bool:
    """Tell whether a metric's name is that of a rain index."""
    return name in (CONTINUOUS, SOIL_WATER_INDEX) or bool(window_s(name) or half_life_s(name))


def is_long_term(name: str) -> bool:
    """Tell whether a rain index remembers six hours or more, and so stands for wetness."""
    return (window_s(name) or half_life_s(name) or math.inf) >= 6 * HOUR_S


def _duration_in(pattern: re.Pattern[str], name: str) -> int | None:
    found = pattern.fullmatch(name)
    try:
        seconds = parse_duration_s(found[1]) if found else 0
    except ValueError:
        return None
    return seconds if 0 < seconds <= LONGEST_WINDOW_S else None


@dataclass
class IndexState(ArrayState):
    """The sums, tanks and soils from which the indices are read, each by zone."""

    total_mm: Floats  # (step, zone): a ring of running totals
    position: Ints
    effective_mm: Floats  # (half-life, zone)
    continuous_mm: Floats
    dry_s: Floats
    tanks_mm: Floats  # (3, zone)
    members_mm: Floats  # the water of a `HazardIndex`; empty without one


class RainIndices:
    """Rolling totals, effective rain, continuous rain and the soil water index.

    Effective rain is E' = E·0.5^(Δt/T) + R. Continuous rain is the sum since the last dry gap.
    `names` gives the order of the rows that `values` returns: these `amounts`, and then the metrics
    of any `hazard`, which the zones' rain drives too.
    """

    def __init__(
        self,
        names: Sequence[str],
        n_zones: int,
        step_s: int,
        dry_gap_s: int,
        hazard: HazardIndex | None = None,
    ) -> None:
        windows = {name: span for name in names if (span := window_s(name))}
        half_lives = {name: span for name in names if (span := half_life_s(name))}
        self.amounts = [
            *sorted(windows, key=windows.__getitem__),
            *sorted(half_lives, key=half_lives.__getitem__),
            CONTINUOUS,
            SOIL_WATER_INDEX,
        ]
        self.names = [*self.amounts, *(hazard.names if hazard else ())]
        self._hazard = hazard
        self._window_steps = np.array(sorted(windows.values()), dtype=np.float64) / step_s
        self._fading = 0.5 ** (step_s / np.array(sorted(half_lives.values()), dtype=np.float64))
        self._n_zones = n_zones
        self._step_s = float(step_s)
        self._dry_gap_s = float(dry_gap_s)

    def initial_state(self) -> IndexState:
        """Return the state after no rain at all."""
        ring_steps = math.ceil(self._window_steps.max(initial=0)) + 2
        return IndexState(
            total_mm=np.zeros((ring_steps, self._n_zones)),
            position=np.zeros(1, dtype=np.int64),
            effective_mm=np.zeros((self._fading.size, self._n_zones)),
            continuous_mm=np.zeros(self._n_zones),
            dry_s=np.zeros(self._n_zones),
            tanks_mm=np.zeros((3, self._n_zones)),
            members_mm=self._hazard.initial_water_mm() if self._hazard else np.empty(0),
        )

    def step(self, state: IndexState, rain_mm: Floats, measured: Floats | None = None) -> Floats:
        """Add rain as (step, zone), or one step's by zone. Return values as (step, index, zone).

        In a zone where `measured` is 0 the steps do not count as dry ones.
        """
        rain_mm = rain_mm.reshape(-1, self._n_zones)
        measured = np.ones(self._n_zones) if measured is None else measured
        values = np.empty((len(rain_mm), len(self.amounts), self._n_zones))
        _accumulate(
            rain_mm,
            measured,
            *(self._step_s, self._dry_gap_s, self._fading, self._window_steps),
            *(state.total_mm, state.position, state.effective_mm, state.continuous_mm),
            *(state.dry_s, state.tanks_mm, values),
        )
        if self._hazard:
            return np.append(values, self._hazard.step(state.members_mm, rain_mm, measured), 1)
        return values

    def add_to_last_step(self, state: IndexState, rain_mm: Floats) -> None:
        """Let more rain fall at the very end of the last step."""
        state.total_mm[state.position[0]] += rain_mm
        state.effective_mm += rain_mm
        state.continuous_mm += rain_mm
        state.tanks_mm[0] += rain_mm
        state.dry_s[rain_mm > 0] = 0
        if self._hazard:
            self._hazard.add_burst(state.members_mm, rain_mm)

    def add_to_values(
        self, state: IndexState, rain_mm: Floats, out: Floats, shares: Floats | float = 1.0
    ) -> None:
        """Make the `values` of `state` what more rain would. Amounts take these `shares` of it."""
        out[: len(self.amounts)] += shares * rain_mm
        if self._hazard:
            self._hazard.add_burst(water_mm := state.members_mm.copy(), rain_mm)
            out[len(self.amounts) :] = self._hazard.values(water_mm)

    def values(self, state: IndexState, out: Floats) -> None:
        """Write each index into `out`, as (index, zone)."""
        _read(
            *(self._window_steps, state.total_mm, state.position[0], state.effective_mm),
            *(state.continuous_mm, state.tanks_mm, out[: len(self.amounts)]),
        )
        if self._hazard:
            out[len(self.amounts) :] = self._hazard.values(state.members_mm)


@dataclass(frozen=True)
class IntensityDurationLine:
    """I = a·D^b, with I in mm/h and D in hours, tried on rolling windows across its range."""

    name: str
    intensity_1h_mm_h: float
    exponent: float
    shortest_s: int
    longest_s: int

    @cached_property
    def _threshold_mm(self) -> dict[str, float]:
        spans_s = {round(hours * HOUR_S) for hours in _DURATIONS_H}
        spans_s = {span for span in spans_s if self.shortest_s < span < self.longest_s}
        return {
            f"rain_{span}s_mm": self.intensity_1h_mm_h * (span / HOUR_S) ** (1 + self.exponent)
            for span in sorted(spans_s | {self.shortest_s, self.longest_s})
        }

    @property
    def needs(self) -> list[str]:
        """The names of the rolling totals that it is tried on."""
        return list(self._threshold_mm)

    def ratio(self, indices: Mapping[str, Floats]) -> Floats:
        """Return by zone the highest ratio of a window's rain to the line's, a·D^(1+b)."""
        ratios = [indices[name] / mm for name, mm in self._threshold_mm.items()]
        return np.asarray(np.max(ratios, axis=0))


@dataclass(frozen=True)
class CriticalLine:
    """A falling line in (index, hourly rain), continued level and straight down to the axes.

    The ratio is the distance from the origin over that of the line in the same direction.
    """

    name: str
    index: str
    points_mm: tuple[tuple[float, float], ...]

    @property
    def needs(self) -> list[str]:
        """The names of the indices on its two axes."""
        return [self.index, HOURLY_RAIN]

    @cached_property
    def _corners_mm(self) -> Floats:
        first, last = self.points_mm[0], self.points_mm[-1]
        corners = dict.fromkeys([(0.0, first[1]), *self.points_mm, (last[0], 0.0)])
        return np.array(list(corners), dtype=np.float64)

    def ratio(self, indices: Mapping[str, Floats]) -> Floats:
        """Return by zone how far out the point lies, with 1 on the line."""
        x, y = indices[self.index], indices[HOURLY_RAIN]
        corners = self._corners_mm
        bearings = np.arctan2(corners[:, 0], corners[:, 1])
        segment = np.clip(np.searchsorted(bearings, np.arctan2(x, y)), 1, len(corners) - 1)
        start, along = corners[segment - 1], corners[segment] - corners[segment - 1]
        reached = x * along[..., 1] - y * along[..., 0]
        on_line = start[..., 0] * along[..., 1] - start[..., 1] * along[..., 0]
        return np.asarray(reached / on_line + 0.0)


Line = IntensityDurationLine | CriticalLine


@kernel
def _accumulate(
    rain_mm: Floats,
    measured: Floats,
    step_s: float,
    dry_gap_s: float,
    fading: Floats,
    window_steps: Floats,
    total_mm: Floats,
    position: Ints,
    effective_mm: Floats,
    continuous_mm: Floats,
    dry_s: Floats,
    tanks_mm: Floats,
    values: Floats,
) -> None:
    parts = math.ceil(step_s / _TANK_STEP_S)
    for step in range(len(rain_mm)):
        before = position[0]
        now = position[0] = (before + 1) % total_mm.shape[0]
        for zone in range(rain_mm.shape[1]):
            mm = rain_mm[step, zone]
            total_mm[now, zone] = total_mm[before, zone] + mm
            for k in range(fading.size):
                effective_mm[k, zone] = effective_mm[k, zone] * fading[k] + mm
            wet = mm * HOUR_S / step_s >= DRY_BELOW_MM_H
            dry_s[zone] = 0.0 if wet else dry_s[zone] + step_s * measured[zone]
            continuous_mm[zone] = 0.0 if dry_s[zone] >= dry_gap_s else continuous_mm[zone] + mm
            for _ in range(parts):
                _drain_tanks(tanks_mm, zone, mm / parts, step_s / parts / HOUR_S)
        _read(window_steps, total_mm, now, effective_mm, continuous_mm, tanks_mm, values[step])


@inlined
def _drain_tanks(tanks_mm: Floats, zone: int, rain_mm: float, hours: float) -> None:
    """One step of JMA's three tanks: outlets at 15 and 60, 15 and 15 mm; rates per hour."""
    top, middle, bottom = tanks_mm[0, zone], tanks_mm[1, zone], tanks_mm[2, zone]
    top_runoff = 0.10 * max(top - 15, 0.0) + 0.15 * max(top - 60, 0.0)
    middle_runoff = 0.05 * max(middle - 15, 0.0)
    bottom_runoff = 0.01 * max(bottom - 15, 0.0)
    tanks_mm[0, zone] = top + rain_mm - (0.12 * top + top_runoff) * hours
    tanks_mm[1, zone] = middle + (0.12 * top - 0.05 * middle - middle_runoff) * hours
    tanks_mm[2, zone] = bottom + (0.05 * middle - 0.01 * bottom - bottom_runoff) * hours


@kernel
def _read(
    window_steps: Floats,
    total_mm: Floats,
    position: int,
    effective_mm: Floats,
    continuous_mm: Floats,
    tanks_mm: Floats,
    out: Floats,
) -> None:
    size, n_zones = total_mm.shape
    for k in range(window_steps.size):
        whole = int(window_steps[k])
        part = window_steps[k] - whole
        newer, older = (position - whole) % size, (position - whole - 1) % size
        for zone in range(n_zones):
            then_mm = total_mm[newer, zone] + part * (total_mm[older, zone] - total_mm[newer, zone])
            out[k, zone] = total_mm[position, zone] - then_mm
    for zone in range(n_zones):
        for k in range(len(effective_mm)):
            out[window_steps.size + k, zone] = effective_mm[k, zone]
        out[-2, zone] = continuous_mm[zone]
        out[-1, zone] = tanks_mm[0, zone] + tanks_mm[1, zone] + tanks_mm[2, zone]
        for k in range(len(out)):
            # Six steps of 40/6 mm must reach a threshold of 40.
            out[k, zone] = np.rint(out[k, zone] * 1e6) / 1e6
