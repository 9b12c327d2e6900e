"""What a calibration did to the placing of landslides: the `map` of calibration.json."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from warnsys.arrays import Floats32
from warnsys.calibrate.history import History
from warnsys.calibrate.inventory import Inventory
from warnsys.calibrate.jobs import Jobs
from warnsys.calibrate.map_fit import MapFit
from warnsys.calibrate.rarer import having_survived
from warnsys.calibrate.runs import Rain, lowest_fs, with_soil
from warnsys.calibrate.where import score_map
from warnsys.site.loading import Site


@dataclass(frozen=True, eq=False)
class Placing:
    """Each cell's lowest safety factor in the storm."""

    inventory: Inventory
    given: Floats32
    fitted: Floats32
    held_out: Floats32  # by the soil that was fitted without the cell's block; NaN if not mapped


def run_placing(
    given: Site,
    written: Site,
    fit: MapFit,
    rain: Rain,
    inventory: Inventory,
    history: History | None,
    jobs: Jobs,
) -> Placing:
    """Each fold's soil goes through all that the written one went through, and the real model."""
    survived = history if history and history.survived else None
    items: list[tuple[Site, History | None]] = [(given, None), (written, None)]
    items += [(with_soil(given, fit.soil(one)), survived) for one in fit.without]
    before, after, *by_fold = jobs.run("Testing on unseen ground", partial(_lowest, rain), items)
    held_out = np.where(fit.fold < 0, np.float32("nan"), np.choose(fit.fold, by_fold, mode="clip"))
    return Placing(inventory, before, after, held_out)


def _lowest(rain: Rain, item: tuple[Site, History | None]) -> Floats32:
    site, history = item
    return lowest_fs(having_survived(site, history) if history else site, rain)


def summarise_placing(site: Site, placing: Placing, fit: MapFit, seed: int) -> dict[str, Any]:
    terrain, inventory = site.ground.terrain, placing.inventory
    slope_deg = terrain.to_grid(terrain.slope_deg)
    maps = {"cross_validated": placing.held_out, "fitted": placing.fitted, "given": placing.given}
    scores = {
        name: score_map(terrain.to_grid(fs), slope_deg, inventory, terrain.grid, seed)
        for name, fs in maps.items()
    }
    before, after = (
        inventory.of_landslide[inventory.slid & (terrain.to_grid(fs) < 1)]
        for fs in (placing.given, placing.fitted)
    )
    weights = zip(fit.feature_names, *fit.whole.weights.round(4).tolist(), strict=True)
    return scores | {
        "folds": len(fit.without),
        "penalty": fit.whole.penalty,
        "weights": {name: {"cohesion": c, "depth": d} for name, c, d in weights},
        "newly_flagged": int(np.setdiff1d(after, before).size),
        "no_longer_flagged": _positions(site, inventory, np.setdiff1d(before, after)),
    }


def _positions(site: Site, inventory: Inventory, numbers: np.ndarray) -> list[dict[str, float]]:
    """The first cell of each of these landslides, in the grid's coordinates."""
    grid, (rows, columns) = site.ground.grid, np.nonzero(inventory.slid)
    first = np.unique(inventory.of_landslide[rows, columns], return_index=True)[1][numbers - 1]
    xy_m = np.round([grid.x_m[columns[first]], grid.y_m[rows[first]]], 1).T.tolist()
    return [{"x": x, "y": y} for x, y in xy_m]
