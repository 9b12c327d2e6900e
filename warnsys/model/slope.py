"""The slope model: rain in, water and safety factors out."""

import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.errors import InputError
from warnsys.model.kernels import balance, coefficients
from warnsys.model.kernels.balance import HELD, LEDGER_TERMS, NO_PATCHES, SubStep, Workspace
from warnsys.model.kernels.chunks import CHUNK, all_below, any_positive, column, column_at, per_cell
from warnsys.model.kernels.coefficients import Hydraulics, Strength
from warnsys.model.kernels.dry_ground import ChunkNetwork, link_chunks
from warnsys.model.kernels.scheduler import Series, run_pass, run_series
from warnsys.model.kernels.stability import evaluate_cells
from warnsys.model.kernels.tallies import NO_SURVEY, Bits, Results, Survey, survey_block
from warnsys.model.parameters import Soil
from warnsys.model.state import Stability, WaterState
from warnsys.model.threads import available_cores, share_out
from warnsys.terrain.graph import Indices
from warnsys.terrain.network import Terrain
from warnsys.terrain.routing import STRIP_CELLS, limit_ledger

__all__ = ["SlopeModel", "Stability", "WaterState"]

SHORTEST_SUBSTEP_S = 0.1
MOST_RAIN_MM = 1e9  # far beyond any rain, and far short of overflowing a sum of float32


class SlopeModel:
    """The water balance and safety factor of one terrain and soil.

    It never changes, so threads may step their own states with it. `threads` limits the cores
    that one call uses, and has no effect on any result. `counted` limits the ledger to some
    cells, so that overlapping tiles of a region add up.
    """

    def __init__(
        self,
        terrain: Terrain,
        soil: Soil,
        *,
        threads: int | None = None,
        counted: Bools | None = None,
    ) -> None:
        self.terrain = terrain
        self.soil = soil
        self._counted, self._routing = np.empty(0, np.bool_), terrain.routing
        if counted is not None:
            self._counted, self._routing = counted, limit_ledger(terrain.routing, counted)
        filled, self.computed = coefficients.fill_gaps(soil, terrain.n_cells)
        self.hydraulics = coefficients.build_hydraulics(terrain, filled, self.computed)
        self.longest_substep_s = coefficients.longest_substep_s(self.hydraulics, self.computed)
        if self.longest_substep_s < SHORTEST_SUBSTEP_S:
            raise InputError(
                None,
                f"this soil drains so fast that it needs sub-steps of {self.longest_substep_s:.2g}"
                f" s, and the shortest allowed is {SHORTEST_SUBSTEP_S} s",
                "Check that conductivity_m_s is in m/s and that water_table_saturation is well"
                " below 1, or use a DEM with larger cells",
                place="[soil]",
            )
        self.strength, _, self.strengthened = coefficients.build_strength(
            terrain, filled, self.computed, self.hydraulics.table_saturation
        )
        self._network: ChunkNetwork | None = None  # found by the first step
        self._n_blocks = len(terrain.routing.blocks) - 1
        self.threads = min(threads or available_cores(), self._n_blocks // 2)
        self._never_drying = self.hydraulics._replace(drying_per_s=column(0))
        self.fs_initial = self.evaluate(self.initial_state()).fs

    @property
    def cohesion_kpa(self) -> Floats32:
        """Each cell's c + c_root as the model uses it, worked out anew to save the memory."""
        cohesion_kpa = np.empty(self.terrain.n_cells, np.float32)
        ground = self.terrain, self.soil, self.hydraulics.table_saturation
        for block in coefficients.strength_in_blocks(*ground):
            cohesion_kpa[block.cells] = block.cohesion_kpa
        return cohesion_kpa

    def above(self, wanted: Indices) -> tuple["SlopeModel", Indices]:
        """Return the model of these cells and all upslope of them, and its cells' numbers here.

        It gives the same bits there as this one does, but its ledger does not close.
        """
        part, n_cells = copy.copy(self), self.terrain.n_cells
        part.terrain, cells = self.terrain.above(wanted)
        part.soil, part.computed = self.soil.at(cells), self.computed[cells]
        part._counted, part._routing = np.empty(0, np.bool_), part.terrain.routing
        part.hydraulics = Hydraulics(*(column_at(c, cells, n_cells) for c in self.hydraulics))
        part.strength = Strength(*(column_at(c, cells, n_cells) for c in self.strength))
        part.strengthened = self.strengthened[cells]
        part.threads = min(self.threads, max(cells.size // STRIP_CELLS, 1))
        part._never_drying = part.hydraulics._replace(drying_per_s=column(0))
        part.fs_initial, part._network = self.fs_initial[cells], None
        return part, cells

    def substeps(self, step_s: float) -> int:
        """Count the equal sub-steps that a step of this length is divided into."""
        if not 0 < step_s < math.inf:
            raise ValueError(f"a step must have a positive length, not {step_s} s")
        return math.ceil(step_s / self.longest_substep_s)

    def initial_state(self) -> WaterState:
        """Return a state at the soil's `initial_saturation`, with an empty ledger."""
        return self._state(self._initial_saturation(), np.zeros(len(LEDGER_TERMS)))

    def saturated_state(self) -> WaterState:
        """Return a state with full soil everywhere. No rain makes a cell worse than this."""
        return self._state(self.computed.astype(np.float64), np.zeros(len(LEDGER_TERMS)))

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> WaterState:
        """Rebuild a state from `WaterState.to_arrays`. Raises ValueError if it does not fit."""
        for name, size in (("saturation", self.terrain.n_cells), ("ledger_m", len(LEDGER_TERMS))):
            if name not in arrays or np.shape(arrays[name]) != (size,):
                raise ValueError(f"the saved state has no {name} of {size} values")
        saturation = np.array(arrays["saturation"], np.float64)
        ledger_m = np.array(arrays["ledger_m"], np.float64)
        saturation[~self.computed] = 0
        if not (saturation.min() >= 0 and saturation.max() <= 1 and np.isfinite(ledger_m).all()):
            raise ValueError("the saved state has a saturation outside 0 to 1, or a broken ledger")
        return self._state(saturation, ledger_m)

    def step(
        self,
        state: WaterState,
        rain_mm: float | NDArray[np.floating[Any]],
        step_s: float,
        *,
        patches: Indices | None = None,
        no_drying: bool | Bools = False,
        frozen: Bools | None = None,
        survey: Survey | None = None,
    ) -> None:
        """Advance `state` in place by `step_s`, over which `rain_mm` falls at an even rate.

        An array of rain is by cell or, if `patches` gives each cell's patch, by patch.
        Cells in `no_drying` do not dry. Cells in `frozen` keep their saturation while water flows
        in and out of them as usual, and the ledger's `held` takes up the difference.
        `survey` is taken of the new state, at less cost than afterwards.
        """
        self.check_size("the state", state.saturation)
        work, count = self._workspace(state, patches), self.substeps(step_s)
        rain, patches, raining = self._rain(rain_mm, patches, work)
        soil = self.hydraulics if no_drying is False else self._without_drying(no_drying)
        if frozen is not None:
            self.check_size("frozen", frozen)
            held = np.flatnonzero(frozen)
            pore_m = per_cell(soil.pore_m, self.terrain.n_cells)[held]
            pore_m = pore_m * self._counted[held] if self._counted.size else pore_m
            saturation, ratio = state.saturation[held], state.groundwater_ratio[held]
        for left in reversed(range(count)):
            flowing = raining or (not state.known_dry and any_positive(state.groundwater_ratio))
            state.known_dry = not flowing
            timing = 1e-3 / count, float(step_s) / count, flowing
            step = SubStep(self._routing, soil, work, self._counted, rain, patches, *timing)
            along = survey if survey and not left and frozen is None else NO_SURVEY
            run_pass(step, state.arrays, along, self.threads)
            if frozen is not None:
                state.ledger_m[HELD] += np.sum((state.saturation[held] - saturation) * pore_m)
                state.saturation[held], state.groundwater_ratio[held] = saturation, ratio
        if frozen is not None:
            self.take_survey(state, survey)

    def steps(
        self,
        state: WaterState,
        rain_mm: Floats,
        step_s: float,
        patches: Indices,
        survey: Survey,
        tallies: Bits,
    ) -> Iterator[Survey]:
        """Take a `step` for each row of rain, which is by patch or else one value.

        Each step's survey goes into its row of `tallies`. Yields at least those in which a zone
        has flagged cells, while the flags are still theirs.
        """
        if self.threads > 1:  # a site so large that the time between steps does not count
            for mm, own in zip(rain_mm, tallies, strict=True):
                survey = survey._replace(tallies=own)
                self.step(state, mm, step_s, patches=patches, survey=survey)
                yield survey
            return
        self.check_size("the state", state.saturation)
        work, count = self._workspace(state, patches), self.substeps(step_s)
        rows_mm = np.ascontiguousarray(rain_mm, np.float32)
        if not all_below(rows_mm.ravel(), MOST_RAIN_MM):
            raise _unusable(rain_mm)
        even = rows_mm.shape[1] == 1
        rain, patches = (work.even_rain_mm, NO_PATCHES) if even else (rows_mm[0].copy(), patches)
        timing = 1e-3 / count, float(step_s) / count, True
        step = SubStep(self._routing, self.hydraulics, work, self._counted, rain, patches, *timing)
        done, state.known_dry = 0, False
        while done < len(rows_mm):
            series = Series(rows_mm[done:], count, tallies[done:])
            done += run_series(step, state.arrays, survey, series)
            yield survey._replace(tallies=tallies[done - 1])

    def take_survey(self, state: WaterState, survey: Survey | None) -> None:
        """Fill a survey's tallies from `state`, without moving any water."""
        if survey is None:
            return
        self.check_size("the state", state.saturation)
        bounds = self._routing.blocks[:, 0].tolist()

        def survey_part(part: int) -> None:
            results = Results(*np.empty((len(Results._fields), CHUNK), np.float32))
            for block in range(part, self._n_blocks, self.threads):
                survey_block(survey, state.arrays, results, part, block, *bounds[block : block + 2])

        share_out(survey_part, self.threads, self.threads)
        if survey.fs_min.size:
            survey.taken[0] += 1

    def evaluate(self, state: WaterState, out: Stability | None = None) -> Stability:
        """Compute each cell's safety factor and groundwater ratio, in new arrays or in `out`."""
        n_cells, parts = self.terrain.n_cells, self.threads
        if out is None:
            out = Stability.empty(n_cells)
        self.check_size("the state", state.saturation)
        self.check_size("out.fs", out.fs)
        self.check_size("out.groundwater_ratio", out.groundwater_ratio)
        arrays = (state.saturation, state.groundwater_ratio, out.fs, out.groundwater_ratio)

        def evaluate_part(part: int) -> None:
            first, last = n_cells * part // parts, n_cells * (part + 1) // parts
            evaluate_cells(first, last, self.strength, *arrays)

        share_out(evaluate_part, parts, parts)
        return out

    def safety_factors(
        self, state: WaterState, cells: NDArray[np.integer[Any]] | slice
    ) -> Floats32:
        """Compute the safety factor of these cells only, to the same bits as `evaluate`."""
        self.check_size("the state", state.saturation)
        strength = Strength(
            *(column(per_cell(c, self.terrain.n_cells)[cells]) for c in self.strength)
        )
        saturation, ratio = state.saturation[cells], state.groundwater_ratio[cells]
        out = Stability.empty(ratio.size)
        evaluate_cells(0, ratio.size, strength, saturation, ratio, out.fs, out.groundwater_ratio)
        return out.fs

    def water_m3(self, state: WaterState) -> dict[str, float]:
        """Return the ledger since the initial state. Rain equals the sum of the other terms.

        Each term is summed on its own. `held` is negative where freezing cells has added water.
        """
        stored_m = self._initial_saturation()
        np.subtract(state.saturation, stored_m, out=stored_m)
        stored_m *= per_cell(self.hydraulics.pore_m, self.terrain.n_cells)
        stored_m = stored_m[self._counted] if self._counted.size else stored_m
        depth_m = dict(zip(LEDGER_TERMS, state.ledger_m, strict=True))
        depth_m["storage_change"] = stored_m.sum()
        terms = ("rain", "storage_change", "bedrock", "drying", "edge", "stream", "hollow", "held")
        return {term: float(depth_m[term] * self.terrain.grid.cell_area_m2) for term in terms}

    def new_workspace(self) -> Workspace:
        """Allocate the scratch arrays that one state needs to be stepped."""
        self._network = self._network or link_chunks(self.terrain.routing)
        return Workspace.for_routing(self.terrain.routing, self._network)

    def _initial_saturation(self) -> Floats:
        return np.where(self.computed, np.asarray(self.soil.initial_saturation, np.float64), 0)

    def _state(self, saturation: Floats, ledger_m: Floats) -> WaterState:
        ratio = np.empty(saturation.size, np.float32)
        balance.find_water_table(self.hydraulics, saturation, ratio)
        return WaterState(saturation, ratio, ledger_m)

    def _workspace(self, state: WaterState, patches: Indices | None) -> Workspace:
        routing = self.terrain.routing
        if state.workspace is None:
            state.workspace = self.new_workspace()
        work = state.workspace
        n_nodes = self.terrain.n_cells + routing.sink_kind.size
        if (work.outflow_m.size, len(work.block_ledger_m)) != (n_nodes, self._n_blocks):
            raise ValueError("the state has been stepped on another terrain")
        if patches is not state.patches:
            work.patch_spans[:], state.patches = 0, patches
        return work

    def _rain(
        self, rain_mm: float | NDArray[np.floating[Any]], patches: Indices | None, work: Workspace
    ) -> tuple[Floats32, Indices, bool]:
        """The rain and its patches as the kernel reads them, and whether there is any."""
        if patches is not None and np.ndim(rain_mm) and np.ptp(rain_mm) == 0:
            rain_mm = float(np.max(rain_mm))
        if isinstance(rain_mm, np.ndarray) and rain_mm.ndim:
            self.check_size("rain_mm", rain_mm if patches is None else patches)
            rain = column(rain_mm)
            usable, raining = all_below(rain, MOST_RAIN_MM), any_positive(rain)
        else:
            rain, patches, even_mm = work.even_rain_mm, None, float(rain_mm)
            usable, raining = 0 <= even_mm < MOST_RAIN_MM, even_mm > 0
            rain.fill(even_mm if usable else 0)
        # One NaN would spread downhill and stay in the state for good.
        if not usable:
            raise _unusable(rain_mm)
        return rain, NO_PATCHES if patches is None else patches, raining

    def _without_drying(self, cells: bool | Bools) -> Hydraulics:
        if np.ndim(cells) == 0:
            return self._never_drying if cells else self.hydraulics
        self.check_size("no_drying", np.asarray(cells))
        rate = np.where(cells, 0, per_cell(self.hydraulics.drying_per_s, self.terrain.n_cells))
        return self.hydraulics._replace(drying_per_s=column(rate))

    def check_size(self, name: str, values: NDArray[Any]) -> None:
        """Raise ValueError unless there is one value for each cell. Kernels check no index."""
        if values.shape != self.computed.shape:
            raise ValueError(f"{name} has shape {values.shape}, for {self.terrain.n_cells} cells")


def _unusable(rain_mm: float | NDArray[np.floating[Any]]) -> ValueError:
    least_mm, most_mm = np.min(rain_mm), np.max(rain_mm)
    return ValueError(f"rain must be finite and not negative: {least_mm} to {most_mm} mm")
