"""Checks of each gauge against its neighbours and the radar, step by step from the past alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from warnsys.arrays import ArrayState, Bools, Floats, Ints
from warnsys.compiled import inlined, kernel
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain, StepTable
from warnsys.times import HOUR_S

NEIGHBOURS = 3
# A zero is doubted once a neighbour has had this much rain that the gauge did not see...
UNSEEN_MM = 10.0
# ...and more for a neighbour further off than this, in proportion...
NEAR_M = 5000.0
# ...over long enough that no single shower or false reading can be the cause.
UNSEEN_WET_S = 2.0 * HOUR_S
# A gauge that catches this share of its neighbour's rain is not blocked.
OPEN_FUNNEL_SHARE = 0.1
# One that catches under this share of the radar's, or of rain close by, is missing some.
LEAST_CATCH = 0.25
EVIDENCE_HALF_LIFE_S = 12.0 * HOUR_S
# Recent rain (half-life one hour) this heavy, and this many times each neighbour's, stands out.
OUTLIER_MM = 30.0
OUTLIER_TIMES = 5.0


@dataclass
class NeighbourState(ArrayState):
    """The evidence against each gauge: the rain that it has not seen, and for how long."""

    unseen_mm: Floats  # (gauge, neighbour)
    unseen_wet_s: Floats
    recent_mm: Floats


class NeighbourCheck:
    """Finds doubtful zeros, as from a blocked funnel, and heavy rain that only one gauge saw."""

    def __init__(self, gauges_xy_m: Floats, reach_m: float, step_s: int) -> None:
        self._step_s = float(step_s)
        n_gauges = len(gauges_xy_m)
        self._neighbour = np.full((n_gauges, NEIGHBOURS), -1, dtype=np.int64)
        self._needed_mm = np.full((n_gauges, NEIGHBOURS), np.inf)
        distances_m, found = KDTree(gauges_xy_m).query(gauges_xy_m, NEIGHBOURS + 1)
        for gauge in range(n_gauges):
            others = (found[gauge] != gauge) & (distances_m[gauge] <= reach_m)
            count = min(int(others.sum()), NEIGHBOURS)
            self._neighbour[gauge, :count] = found[gauge, others][:count]
            spread = np.maximum(distances_m[gauge, others][:count] / NEAR_M, 1.0)
            self._needed_mm[gauge, :count] = UNSEEN_MM * spread

    def initial_state(self) -> NeighbourState:
        """Return the state with no evidence against any gauge."""
        shape = self._neighbour.shape
        return NeighbourState(np.zeros(shape), np.zeros(shape), np.zeros(shape[0]))

    def step(self, state: NeighbourState, rain: GaugeRain | StepTable) -> tuple[Bools, Bools]:
        """Return which gauges have a doubtful zero, and which an outlier, shaped like the rain."""
        shape = -1, len(self._neighbour)
        doubtful_zero, outlier = np.zeros((2, *rain.mm.shape), np.bool_)
        _compare_steps(
            *(self._neighbour, self._needed_mm, self._step_s),
            *(rain.mm.reshape(shape), rain.coverage.reshape(shape), rain.suspect.reshape(shape)),
            *(state.unseen_mm, state.unseen_wet_s, state.recent_mm),
            *(doubtful_zero.reshape(shape), outlier.reshape(shape)),
        )
        return doubtful_zero, outlier


def belied_zeros(rain: GaugeRain, unseen_mm: Floats, step_s: float) -> Bools:
    """Find the gauges that stay dry, or nearly, under the radar's rain, and must not cancel it.

    `unseen_mm` is the evidence against each, and is updated.
    """
    unseen_mm *= 0.5 ** (step_s / EVIDENCE_HALF_LIFE_S)
    over_gauges_mm = np.nan if rain.radar_mm is None else rain.radar_mm[-rain.mm.size :]
    unseen_mm += np.nan_to_num(over_gauges_mm) * rain.coverage - rain.mm / LEAST_CATCH
    np.maximum(unseen_mm, 0, out=unseen_mm)
    trickle = rain.mm <= LEAST_CATCH * over_gauges_mm
    return np.asarray((unseen_mm >= UNSEEN_MM) & trickle & (rain.coverage > 0))


@kernel
def _compare_steps(
    neighbour: Ints,
    needed_mm: Floats,
    step_s: float,
    mm: Floats,
    coverage: Floats,
    suspect: Bools,
    unseen_mm: Floats,
    unseen_wet_s: Floats,
    recent_mm: Floats,
    doubtful_zero: Bools,
    outlier: Bools,
) -> None:
    for step in range(len(mm)):
        rain, found = (
            (mm[step], coverage[step], suspect[step]),
            (doubtful_zero[step], outlier[step]),
        )
        _compare(neighbour, needed_mm, step_s, rain, unseen_mm, unseen_wet_s, recent_mm, found)


@inlined
def _compare(
    neighbour: Ints,
    needed_mm: Floats,
    step_s: float,
    rain: tuple[Floats, Floats, Bools],
    unseen_mm: Floats,
    unseen_wet_s: Floats,
    recent_mm: Floats,
    found: tuple[Bools, Bools],
) -> None:
    (mm, coverage, suspect), (doubtful_zero, outlier) = rain, found
    for gauge in range(mm.size):
        recent_mm[gauge] = recent_mm[gauge] * 0.5 ** (step_s / HOUR_S) + mm[gauge]
    fading = 0.5 ** (step_s / EVIDENCE_HALF_LIFE_S)
    for gauge in range(mm.size):
        witnesses = against = 0
        most_recent_mm, trickle_mm = -1.0, 0.0
        for k in range(neighbour.shape[1]):
            other = neighbour[gauge, k]
            if other < 0:
                break
            unseen_mm[gauge, k] *= fading
            unseen_wet_s[gauge, k] *= fading
            reports = coverage[other] >= FULL_COVERAGE
            if reports:
                most_recent_mm = max(most_recent_mm, recent_mm[other])
            if reports and coverage[gauge] >= FULL_COVERAGE and not suspect[other]:
                unseen_mm[gauge, k] += mm[other]
                if mm[other] > 0:
                    unseen_wet_s[gauge, k] += step_s
            unseen_mm[gauge, k] -= mm[gauge] / OPEN_FUNNEL_SHARE
            if unseen_mm[gauge, k] < 1e-3:
                unseen_mm[gauge, k] = unseen_wet_s[gauge, k] = 0.0
            accuses = (
                unseen_mm[gauge, k] >= needed_mm[gauge, k]
                and unseen_wet_s[gauge, k] >= UNSEEN_WET_S
            )
            against += accuses
            if accuses and reports:
                trickle_mm = max(trickle_mm, OPEN_FUNNEL_SHARE * mm[other])
            witnesses += accuses or reports
        # With no neighbour to stand in, the gauge's own zero is still the best that is known.
        if most_recent_mm >= 0 and coverage[gauge] > 0:
            doubtful_zero[gauge] = mm[gauge] <= trickle_mm and 2 * against > witnesses
            heavy_mm = max(OUTLIER_MM, OUTLIER_TIMES * most_recent_mm)
            outlier[gauge] = mm[gauge] > 0 and recent_mm[gauge] >= heavy_mm
