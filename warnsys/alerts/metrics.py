"""Zone metrics: what the slope model says of each zone."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from warnsys.alerts.clusters import Cluster, ClusterFinder, count_large_clusters
from warnsys.alerts.zones import Zone
from warnsys.arrays import ArrayState, Floats, Floats32, Ints
from warnsys.model.kernels.coefficients import Spread
from warnsys.model.kernels.members import Members, list_members
from warnsys.model.kernels.tallies import EMPTY_TALLY, Survey, write_metrics
from warnsys.model.parameters import Value
from warnsys.model.probability import (
    FRICTION_SD_DEG,
    build_spread,
    cell_probabilities,
    probabilities_at,
)
from warnsys.model.slope import SlopeModel, Stability, WaterState
from warnsys.terrain.graph import Indices

__all__ = ["SLOPE_METRICS", "Cluster", "Extremes", "SlopeMetrics"]

SLOPE_METRICS = (
    "fs_min",
    "fs_drop_max",
    "unstable_area_m2",
    "unstable_fraction",
    "groundwater_ratio_max",
    "failure_probability",
)
SURELY_STABLE_FS = 1.001  # however it is rounded


@dataclass
class Extremes(ArrayState):
    """Each cell's worst values so far, NaN where it has no result. A state's steps go into one."""

    fs_min: Floats32
    groundwater_ratio_max: Floats32
    # The step, counted from 1, after which FS first fell below 1. It is 0 if there was none.
    first_failure_step: NDArray[np.uint32]
    steps: Ints  # one count

    @classmethod
    def from_start(cls, initial: Stability) -> "Extremes":
        """Begin with these values, whose arrays are taken over."""
        never = np.zeros(initial.fs.size, np.uint32)
        return cls(initial.fs, initial.groundwater_ratio, never, np.zeros(1, np.int64))


class SlopeMetrics:
    """Measures states of one model. It never changes, so threads may share it.

    Unstable cells count only in clusters of at least `min_connected_area_m2`, whose size is taken
    over the whole site. The two standard deviations are those of the failure probability.
    """

    def __init__(
        self,
        model: SlopeModel,
        zones: Sequence[Zone],
        *,
        min_connected_area_m2: float = 0.0,
        cohesion_sd_kpa: Value | None = None,
        friction_sd_deg: Value = FRICTION_SD_DEG,
    ) -> None:
        self._model, self._zones = model, tuple(zones)
        self._members = _members(zones, model)
        self._spread = build_spread(model, cohesion_sd_kpa, friction_sd_deg)
        self._cell_area_m2 = float(model.terrain.grid.cell_area_m2)
        # Rounding in the size of a pixel must not ask for one cell more.
        self.least_cells = math.ceil(min_connected_area_m2 / self._cell_area_m2 * (1 - 1e-6))
        self._finder = ClusterFinder(model, self.least_cells)
        self._computed_cells = np.zeros(len(zones), np.int64)
        self.computed_fraction: Floats = np.zeros(len(zones))
        for index, zone in enumerate(zones):
            computed = model.computed[zone.cells]
            count = self._computed_cells[index] = np.count_nonzero(computed)
            self.computed_fraction[index] = count / max(computed.size, 1) * zone.on_dem_fraction
            if zone.clear_of_slopes:
                # It lacks nothing, and its unstable area is known to be zero.
                self._computed_cells[index] = self.computed_fraction[index] = 1
        self.computed_fraction.flags.writeable = False
        self._no_extremes = Extremes.from_start(Stability.empty(0))
        self._stands_dry = bool(np.nanmin(model.soil.min_rest_fs) > SURELY_STABLE_FS)

    def of_part(
        self, model: SlopeModel, cells: Indices, numbers: Ints, zones: Sequence[Zone]
    ) -> "SlopeMetrics":
        """Narrow to a model of these `cells`, on which the zones of these `numbers` are `zones`.

        Shares are still of the whole zones.
        """
        part = copy.copy(self)
        part._model, part._zones = model, tuple(zones)
        part._members = _members(zones, model)
        part._spread = Spread(*(values[cells] for values in self._spread))
        part._finder = ClusterFinder(model, self.least_cells)
        part._computed_cells = self._computed_cells[numbers]
        part.computed_fraction = self.computed_fraction[numbers]
        return part

    def new_extremes(self) -> Extremes:
        """Start each cell's extremes from the model's initial state."""
        model = self._model
        ratio = model.initial_state().groundwater_ratio
        ratio[~model.computed] = np.nan
        return Extremes.from_start(Stability(model.fs_initial.copy(), ratio))

    def measure(
        self,
        state: WaterState,
        out: Floats,
        *,
        probability: bool = True,
        extremes: Extremes | None = None,
    ) -> None:
        """Write `SLOPE_METRICS` by zone into `out`, and bring `extremes` up to date.

        A zone with no computed cell gets NaN, as does the last row without `probability`.
        """
        with self.surveying(out, probability=probability, extremes=extremes) as survey:
            self._model.take_survey(state, survey)

    @contextmanager
    def surveying(
        self, out: Floats, *, probability: bool = True, extremes: Extremes | None = None
    ) -> Iterator[Survey]:
        """Yield a survey for `SlopeModel.step`, to `measure` in the same pass as the step."""
        self._check(out, extremes)
        survey = self._new_survey(probability, extremes)
        yield survey
        self._drop_small_clusters(survey)
        write_metrics(survey.tallies, self._computed_cells, self._cell_area_m2, probability, out)

    def follow(
        self,
        state: WaterState,
        rain_mm: Floats,
        step_s: float,
        patches: Indices,
        *,
        probability: bool = True,
        extremes: Extremes | None = None,
    ) -> Floats:
        """Take `SlopeModel.steps`, and return what `measure` gives, as (step, metric, zone)."""
        count, survey = len(rain_mm), self._new_survey(probability, extremes)
        out = np.empty((len(SLOPE_METRICS), count, len(self._zones)))
        self._check(out[:, 0], extremes)
        tallies = np.repeat(survey.tallies[np.newaxis], count, axis=0)
        for taken in self._model.steps(state, rain_mm, step_s, patches, survey, tallies):
            self._drop_small_clusters(taken)
        # Each zone at each step counts as a zone of its own.
        by_thread = tallies.swapaxes(0, 1).copy().reshape(self._model.threads, -1, EMPTY_TALLY.size)
        cells = np.tile(self._computed_cells, count)
        write_metrics(by_thread, cells, self._cell_area_m2, probability, out.reshape(len(out), -1))
        return out.swapaxes(0, 1)

    def clusters(self, state: WaterState, zone_index: int, limit: int = 3) -> list[Cluster]:
        """Find the clusters that count in this zone, lowest safety factor first.

        The area is the whole cluster's. The position and safety factor are of its part in the zone.
        """
        return self._finder.worst(state, self._zones[zone_index].cells, limit)

    def cell_probability(self, state: WaterState) -> Floats32:
        """Compute each cell's chance of failing, given that it stood at rest. NaN if no result."""
        model = self._model
        model.check_size("the state", state.saturation)
        out = np.empty(model.terrain.n_cells, np.float32)
        cell_probabilities(
            model.strength, self._spread, state.saturation, state.groundwater_ratio, out
        )
        out[~model.computed] = np.nan
        return out

    def _new_survey(self, probability: bool, extremes: Extremes | None) -> Survey:
        model, worst = self._model, extremes or self._no_extremes
        tallies = np.empty((model.threads, len(self._zones), EMPTY_TALLY.size), np.uint32)
        tallies[:] = EMPTY_TALLY
        unstable = np.empty(model.terrain.n_cells if self.least_cells > 1 else 0, np.bool_)
        ground = self._members, model.strength, self._spread, model.fs_initial
        cells = worst.fs_min, worst.groundwater_ratio_max, worst.first_failure_step, worst.steps
        return Survey(*ground, self._stands_dry, probability, tallies, *cells, unstable)

    def _drop_small_clusters(self, survey: Survey) -> None:
        if survey.unstable.size:
            terrain = self._model.terrain
            layout = terrain.routing.blocks, terrain.pixels, terrain.grid.columns
            count_large_clusters(survey, *layout, self.least_cells)

    def probability_at(self, groundwater_ratio: Floats32) -> Floats32:
        """Compute `cell_probability` under a water table. It is highest under the highest."""
        return probabilities_at(self._model, self._spread, groundwater_ratio)

    def _check(self, out: Floats, extremes: Extremes | None) -> None:
        if out.shape != (len(SLOPE_METRICS), len(self._zones)):
            raise ValueError(f"out has shape {out.shape}, for {len(self._zones)} zones")
        if extremes is not None:
            self._model.check_size("fs_min", extremes.fs_min)
            self._model.check_size("groundwater_ratio_max", extremes.groundwater_ratio_max)
            self._model.check_size("first_failure_step", extremes.first_failure_step)


def _members(zones: Sequence[Zone], model: SlopeModel) -> Members:
    terrain = model.terrain
    return list_members([_checked_cells(zone, terrain.n_cells) for zone in zones], terrain.routing)


def _checked_cells(zone: Zone, n_cells: int) -> Indices:
    if isinstance(zone.cells, slice):
        return np.arange(*zone.cells.indices(n_cells), dtype=np.int32)
    cells = zone.cells
    if cells.size and not (cells[0] >= 0 and cells[-1] < n_cells and (np.diff(cells) > 0).all()):
        raise ValueError(f"the cells of zone {zone.id} must rise, and lie in 0 to {n_cells - 1}")
    return np.require(cells, np.int32, ["C", "W"])
