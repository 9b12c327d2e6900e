"""Fitting conductivity, bedrock leak, Srh and n to the water levels in wells.

The search runs on each well's catchment. Every figure that is reported comes from the whole site.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from warnsys.arrays import Bools, Floats, Ints
from warnsys.calibrate.history import year_folds
from warnsys.calibrate.runs import FOLDS, rounded, step_water, with_soil
from warnsys.calibrate.wells.catchment import Catchment
from warnsys.errors import InputError
from warnsys.model import parameters
from warnsys.model.parameters import Soil, Value
from warnsys.model.slope import SlopeModel
from warnsys.parallel import Jobs
from warnsys.site.feed import RainFeed
from warnsys.site.schema.ground import SOIL_RANGES
from warnsys.site.site import Site
from warnsys.terrain.network import Terrain
from warnsys.verification.observed.wells import Well

# From silt to coarse sand, and from tight rock to 36 mm/h. Each is searched on a log scale.
BOUNDS = {
    "conductivity_m_s": (1e-7, 1e-3),
    "bedrock_conductivity_m_s": (1e-10, 1e-5),
    "water_table_saturation": (0.4, 0.97),
    "water_table_exponent": (0.7, 4.0),
}
TRIALS = 128
_STARTS = 4
_MOST_ITERATIONS = 25
_PULL = 0.05  # towards the given soil, which settles what the wells cannot
_MOST_SLOWING = 30  # a soil that needs so many more sub-steps than the given one is not tried
_LOG_LOW, _LOG_HIGH = np.log(list(BOUNDS.values())).T


@dataclass(frozen=True, eq=False)
class WellFit:
    """The values that `BOUNDS` names: as given, fitted to all readings, and without each fold."""

    given: dict[str, float]
    values: dict[str, float]
    without: list[dict[str, float]]  # each fold
    folds: list[Ints]  # by well and reading
    held_out: str  # what a fold is, in words


@dataclass(frozen=True, eq=False)
class WellResult:
    """The fitted site, with heights as given and held out, by well and reading."""

    site: Site
    wells: Sequence[Well]
    fit: WellFit
    given_m: list[Floats]
    held_out_m: list[Floats]


def calibrate_on_wells(
    site: Site, feed: RainFeed, wells: Sequence[Well], jobs: Jobs, seed: int
) -> WellResult:
    """Fit the soil to the wells, and predict each fold of readings from a fit to the others."""
    run = partial(run_wells, feed, wells)
    ((given_m, rain_mm),) = jobs.run("Running the given soil at the wells", run, [site])
    catchments = [Catchment.above(site, w.cell, mm) for w, mm in zip(wells, rain_mm, strict=True)]
    fit = fit_wells(wells, catchments, feed.start_s, jobs, seed)
    whole, *without = (
        with_soil(site, fitted_soil(site.ground.soil, fit.given, values))
        for values in (fit.values, *fit.without)
    )
    by_fold = [heights_m for heights_m, _ in jobs.run("Testing the wells", run, without)]
    held_out_m = [
        np.choose(fold, [heights_m[number] for heights_m in by_fold])
        for number, fold in enumerate(fit.folds)
    ]
    return WellResult(whole, wells, fit, given_m, held_out_m)


def run_wells(feed: RainFeed, wells: Sequence[Well], site: Site) -> tuple[list[Floats], Floats]:
    """Run the whole site. Return each well's heights at its readings, and rain as (well, step)."""
    cells = np.array([well.cell for well in wells])
    patches = site.patches.of_cell[cells]
    last_s = max(well.time_s[-1] for well in wells)
    count = min(int((last_s - feed.start_s) // feed.step_s) + 1, feed.n_steps)
    ratio, rain_mm = np.empty((2, count, cells.size))
    for step, (water, field) in enumerate(islice(step_water(site, feed), count)):
        ratio[step], mm = water.groundwater_ratio[cells], field.ground_mm
        rain_mm[step] = mm if isinstance(mm, float) else mm[patches]
    depth_m = np.broadcast_to(site.ground.soil.depth_m, site.ground.terrain.n_cells)[cells]
    by_step = zip(wells, (ratio * depth_m).T, strict=True)
    return [at_readings(w, m, feed.start_s, feed.step_s) for w, m in by_step], rain_mm.T


def nash_sutcliffe(observed: Floats, modelled: Floats) -> float:
    """Return the Nash–Sutcliffe efficiency, 1 − mean((modelled − observed)²)/var(observed).

    1 is perfect, and 0 is no better than the mean of the readings.
    """
    return float(1 - np.mean((modelled - observed) ** 2) / observed.var())


def summarise_wells(result: WellResult, fitted_m: list[Floats]) -> dict[str, Any]:
    """Give each well's efficiencies and each fitted value: the `wells` of calibration.json."""
    fit, rows = result.fit, []
    for well, *heights_m in zip(
        result.wells, result.given_m, fitted_m, result.held_out_m, strict=True
    ):
        keys = ("nse_given", "nse_fitted", "nse_cross_validated")
        skill = (round(nash_sutcliffe(well.height_m, modelled), 4) for modelled in heights_m)
        rows.append(
            {"name": well.name, "readings": well.time_s.size} | dict(zip(keys, skill, strict=True))
        )
    values = {
        key: {
            "given": rounded(fit.given[key]),
            "fitted": value,
            "range_over_folds": [choose(one[key] for one in fit.without) for choose in (min, max)],
            "at_bound": any(abs(value / bound - 1) < 0.01 for bound in BOUNDS[key]),
        }
        for key, value in fit.values.items()
    }
    return {"held_out": fit.held_out, "values": values, "skill": rows}


@dataclass(frozen=True, eq=False)
class WellProblem:
    """The least-squares problem. A trial soil is a point in the unit cube that `BOUNDS` span."""

    wells: Sequence[Well]
    catchments: Sequence[Catchment]
    start_s: float
    given: dict[str, float]  # the mean at the wells
    shortest_substep_s: float

    def values(self, point: Floats) -> dict[str, float]:
        """Turn a point into soil values, by key."""
        return dict(zip(BOUNDS, np.exp(_LOG_LOW + point * (_LOG_HIGH - _LOG_LOW)), strict=True))

    @property
    def given_point(self) -> Floats:
        """The given soil as a point, moved into the cube if it lies outside."""
        within = [np.clip(self.given[key], *bounds) for key, bounds in BOUNDS.items()]
        return np.asarray((np.log(within) - _LOG_LOW) / (_LOG_HIGH - _LOG_LOW))

    def heights_m(self, point: Floats) -> list[Floats]:
        """Run a trial soil, and return its heights at each well's readings.

        A soil that is invalid or too slow to run gets −1 km, which turns the search away.
        """
        heights_m = []
        for well, catchment in zip(self.wells, self.catchments, strict=True):
            soil = fitted_soil(catchment.soil, self.given, self.values(point))
            try:
                model = SlopeModel(catchment.terrain, soil, threads=1)
            except InputError:
                model = None
            if model is None or model.longest_substep_s < self.shortest_substep_s:
                heights_m.append(np.full(well.time_s.size, -1e3))
            else:
                by_step = catchment.heights_m(model)
                heights_m.append(at_readings(well, by_step, self.start_s, catchment.step_s))
        return heights_m

    def misfit(self, point: Floats, heights_m: list[Floats], learnt: Sequence[Bools]) -> Floats:
        """Return residuals whose squares add up to the sum of the wells' 1 − NSE, and the pull."""
        parts = [_PULL * (point - self.given_point)]
        for well, modelled_m, used in zip(self.wells, heights_m, learnt, strict=True):
            if (seen_m := well.height_m[used]).size:
                spread_m = max(float(seen_m.std()), 0.01)
                parts.append((modelled_m[used] - seen_m) / (spread_m * np.sqrt(seen_m.size)))
        return np.concatenate(parts)


def fit_wells(
    wells: Sequence[Well], catchments: Sequence[Catchment], start_s: float, jobs: Jobs, seed: int
) -> WellFit:
    """Try Sobol points across `BOUNDS`, then refine the best by least squares, for every fold."""
    at_wells = [
        {
            key: np.broadcast_to(v, h.terrain.n_cells)[h.cell]
            for key, v in _searched_values(h.soil, h.terrain).items()
        }
        for h in catchments
    ]
    given = {key: float(np.mean([one[key] for one in at_wells])) for key in BOUNDS}
    substep_s = min(SlopeModel(h.terrain, h.soil).longest_substep_s for h in catchments)
    problem = WellProblem(wells, catchments, start_s, given, substep_s / _MOST_SLOWING)
    folds, held_out = _time_folds(wells)
    numbers = np.unique(np.concatenate(folds)).tolist()
    learnt = [[fold != number for fold in folds] for number in [-1, *numbers]]
    trials = [problem.given_point, *qmc.Sobol(len(BOUNDS), seed=seed).random(TRIALS)]
    costs = np.array(
        jobs.run("Trying soils at the wells", partial(_costs, problem, learnt), trials)
    )
    starts = [[trials[n] for n in np.argsort(column)[:_STARTS]] for column in costs.T]
    items = list(zip(learnt, starts, strict=True))
    whole, *without = jobs.run("Fitting the wells", partial(_refine, problem), items)
    return WellFit(given, whole, without, [np.searchsorted(numbers, f) for f in folds], held_out)


def fitted_soil(soil: Soil, given: dict[str, float], values: dict[str, float]) -> Soil:
    """Put fitted values into a soil. A number or formula gives way, and a map is scaled.

    The initial and the least saturation move with Srh, so the soil starts as far from forming a
    water table as it did, and dries as far.
    """
    changed: dict[str, Any] = {}
    for key, value in values.items():
        old = getattr(soil, key)
        scaled = np.ndim(old) and given[key] > 0
        changed[key] = _within(key, old * (value / given[key])) if scaled else value
    rise = values["water_table_saturation"] - given["water_table_saturation"]
    for key in ("initial_saturation", "min_saturation"):
        moved = _within(key, getattr(soil, key) + rise)
        changed[key] = moved if np.ndim(moved) else round(float(moved), 6)
    return replace(soil, **changed)


def at_readings(well: Well, by_step_m: Floats, start_s: float, step_s: float) -> Floats:
    """Interpolate heights at the ends of steps to the times of a well's readings."""
    return np.interp(well.time_s, start_s + step_s * np.arange(1, by_step_m.size + 1), by_step_m)


def _within(key: str, value: Value) -> Any:
    return np.clip(value, *SOIL_RANGES[key])


def _searched_values(soil: Soil, terrain: Terrain) -> dict[str, Value]:
    formulas = {
        "water_table_saturation": parameters.masa_water_table_saturation(terrain.slope_deg),
        "water_table_exponent": parameters.masa_water_table_exponent(terrain.slope_deg),
    }
    return {k: formulas[k] if getattr(soil, k) is None else getattr(soil, k) for k in BOUNDS}


def _time_folds(wells: Sequence[Well]) -> tuple[list[Ints], str]:
    """Give each reading a fold. All wells share the times, since they see the same storms."""
    time_s = np.concatenate([well.time_s for well in wells])
    fold, held_out = year_folds(time_s), "years"
    if not fold.any():
        edges_s = np.quantile(time_s, np.arange(1, FOLDS) / FOLDS)
        fold, held_out = np.searchsorted(edges_s, time_s), "consecutive fifths of the readings"
    return np.split(fold, np.cumsum([well.time_s.size for well in wells])[:-1]), held_out


def _costs(problem: WellProblem, learnt: list[list[Bools]], point: Floats) -> list[float]:
    heights_m = problem.heights_m(point)
    return [float(np.sum(problem.misfit(point, heights_m, used) ** 2)) for used in learnt]


def _refine(problem: WellProblem, item: tuple[list[Bools], list[Floats]]) -> dict[str, float]:
    learnt, starts = item

    # The cube is moved away from zero, where scipy's relative differences would vanish.
    def misfit(moved: Floats) -> Floats:
        return problem.misfit(moved - 1, problem.heights_m(moved - 1), learnt)

    how = {"bounds": (1, 2), "diff_step": 1e-3, "ftol": 2e-3, "max_nfev": _MOST_ITERATIONS}
    best = min((least_squares(misfit, start + 1, **how) for start in starts), key=lambda r: r.cost)
    return {key: rounded(value) for key, value in problem.values(best.x - 1).items()}
