"""Calibrating on wells. The search runs on hillsides; every figure comes from the whole site."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from warnsys.arrays import Floats
from warnsys.calibrate.hillside import Hillside
from warnsys.calibrate.jobs import Jobs
from warnsys.calibrate.runs import rounded, soak, with_soil
from warnsys.calibrate.well_fit import BOUNDS, WellFit, at_readings, fit_wells, fitted_soil
from warnsys.calibrate.well_levels import Well
from warnsys.replay.feed import RainFeed
from warnsys.site.loading import Site


@dataclass(frozen=True, eq=False)
class WellResult:
    """Heights are by well and reading."""

    site: Site
    wells: Sequence[Well]
    fit: WellFit
    given_m: list[Floats]
    held_out_m: list[Floats]


def calibrate_on_wells(
    site: Site, feed: RainFeed, wells: Sequence[Well], jobs: Jobs, seed: int
) -> WellResult:
    run = partial(run_wells, feed, wells)
    ((given_m, rain_mm),) = jobs.run("Running the given soil at the wells", run, [site])
    hillsides = [Hillside.above(site, w.cell, mm) for w, mm in zip(wells, rain_mm, strict=True)]
    fit = fit_wells(wells, hillsides, feed.start_s, jobs, seed)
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
    """Each well's modelled heights at its readings, and the rain there as (well, step)."""
    cells = np.array([well.cell for well in wells])
    patches = site.patches.of_cell[cells]
    last_s = max(well.time_s[-1] for well in wells)
    count = min(int((last_s - feed.start_s) // feed.step_s) + 1, feed.n_steps)
    ratio, rain_mm = np.empty((2, count, cells.size))
    for step, (water, field) in enumerate(islice(soak(site, feed), count)):
        ratio[step], mm = water.groundwater_ratio[cells], field.ground_mm
        rain_mm[step] = mm if isinstance(mm, float) else mm[patches]
    depth_m = np.broadcast_to(site.ground.soil.depth_m, site.ground.terrain.n_cells)[cells]
    by_step = zip(wells, (ratio * depth_m).T, strict=True)
    return [at_readings(w, m, feed.start_s, feed.step_s) for w, m in by_step], rain_mm.T


def nash_sutcliffe(observed: Floats, modelled: Floats) -> float:
    """1 is perfect, and 0 is no better than the mean of the readings."""
    return float(1 - np.mean((modelled - observed) ** 2) / observed.var())


def summarise_wells(result: WellResult, fitted_m: list[Floats]) -> dict[str, Any]:
    """The `wells` of calibration.json."""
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
