"""Fitting the soil to a landslide map, and testing the fit on ground that it has not seen."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.calibrate.history import History
from warnsys.calibrate.runs import FOLDS, Rain, lowest_fs, rounded, wettest, with_soil
from warnsys.calibrate.spatial import surrogate
from warnsys.calibrate.spatial.features import terrain_features
from warnsys.calibrate.spatial.regression import Fit, Sample, block_folds, shrunk_fit, tuned_fit
from warnsys.calibrate.spatial.surrogate import NODES, Surrogate, with_water_powers
from warnsys.calibrate.strength import strengthen_for_history
from warnsys.errors import InputError
from warnsys.model.parameters import Soil
from warnsys.parallel import Jobs
from warnsys.site.site import Site
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import Terrain
from warnsys.verification.observed.inventory import Inventory
from warnsys.verification.spatial import FEW_LANDSLIDES, lay_blocks, score_map, widened

LEAST_LANDSLIDES = 5
LEAST_BLOCKS = 2  # with a landslide in them: one to learn from and one to test on
MOST_SLID_CELLS = 4000
MOST_STABLE_CELLS = 10_000
BUFFER_M = 30.0


@dataclass(frozen=True, eq=False)
class MapFit:
    """The fit to the whole map, and one without each fold."""

    given: Soil
    feature_names: list[str]
    features: Floats32
    fold: Ints  # by cell; −1 where it is not scored
    whole: Fit
    without: list[Fit]

    def soil(self, fit: Fit) -> Soil:
        """Return the given soil as one of the fits changes it."""
        given, shifts = self.given, fit.shifts(self.features)
        powers = np.tanh(shifts[surrogate.DEPTH]), float(np.tanh(shifts[surrogate.CONDUCTIVITY]))
        soil = replace(
            with_water_powers(given, *powers),
            cohesion_kpa=surrogate.cohesion_kpa(given.cohesion_kpa, shifts[surrogate.COHESION]),
            friction_deg=surrogate.friction_deg(given.friction_deg, shifts[surrogate.FRICTION]),
        )
        site_wide = {key: getattr(soil, key) for key in ("friction_deg", "conductivity_m_s")}
        numbers: dict[str, Any] = {k: rounded(v) for k, v in site_wide.items() if not np.ndim(v)}
        return replace(soil, **numbers)


@dataclass(frozen=True, eq=False)
class MapValidation:
    """Each cell's lowest safety factor in the storm: as given, as fitted, and held out."""

    inventory: Inventory
    given: Floats32
    fitted: Floats32
    held_out: Floats32  # by the soil that was fitted without the cell's block; NaN if not mapped


def fit_map(
    site: Site, rain: Rain, inventory: Inventory, jobs: Jobs, seed: int, *, keep_conductivity: bool
) -> MapFit:
    """Fit the soil to the whole inventory, and again without each fold of blocks.

    `keep_conductivity` is for a conductivity that wells have settled already.
    """
    terrain, grid = site.ground.terrain, site.ground.grid
    scored, slid = terrain.from_grid(inventory.scored), terrain.from_grid(inventory.slid)
    block = terrain.from_grid(lay_blocks(inventory.scored, grid))
    fold = np.full(terrain.n_cells, -1)
    fold[scored] = block_folds(block[scored], slid[scored], FOLDS, seed)
    few = count_if_few(inventory, grid)
    names, features = terrain_features(site.ground, scored, squares=not few)
    cells = draw_cells(terrain, inventory.scored, inventory.slid, seed)
    stand_in = _build_surrogate(site, rain, cells, jobs, keep_conductivity)
    sample = Sample(stand_in, features[cells], slid[cells], block[cells])
    samples = [sample]
    for number in range(FOLDS):
        unseen = with_buffer(terrain.to_grid(fold == number) == 1, grid)
        samples.append(sample.where(~terrain.from_grid(unseen)[cells]))
    if any(one.slid.all() or not (few or one.slid.any()) for one in samples):
        cause = "the mapped area is too small to hold any of it out"
        raise InputError(inventory.file, cause, "Map a wider area")
    tuned = partial(tuned_fit, landslides=inventory.landslides, seed=seed)
    fitting = partial(shrunk_fit, landslides=few) if few else tuned
    whole, *without = jobs.run("Fitting the soil", fitting, samples)
    return MapFit(site.ground.soil, names, features, fold, whole, without)


def validate_map(
    given: Site,
    written: Site,
    fit: MapFit,
    rain: Rain,
    inventory: Inventory,
    history: History | None,
    jobs: Jobs,
) -> MapValidation:
    """Run the storm on the given soil, the written one, and each fold's, in the real model.

    A fold's soil goes through all that the written one went through, storms survived included.
    """
    survived = history if history and history.survived else None
    items: list[tuple[Site, History | None]] = [(given, None), (written, None)]
    items += [(with_soil(given, fit.soil(one)), survived) for one in fit.without]
    before, after, *by_fold = jobs.run("Testing on unseen ground", partial(_lowest, rain), items)
    held_out = np.where(fit.fold < 0, np.float32("nan"), np.choose(fit.fold, by_fold, mode="clip"))
    return MapValidation(inventory, before, after, held_out)


def summarise_map(site: Site, validation: MapValidation, fit: MapFit, seed: int) -> dict[str, Any]:
    """Score the three maps, and list weights and lost landslides: the `map` of calibration.json."""
    terrain, inventory = site.ground.terrain, validation.inventory
    slope_deg = terrain.to_grid(terrain.slope_deg)
    maps = {
        "cross_validated": validation.held_out,
        "fitted": validation.fitted,
        "given": validation.given,
    }
    scores = {
        name: score_map(terrain.to_grid(fs), slope_deg, inventory, terrain.grid, seed)
        for name, fs in maps.items()
    }
    if few := count_if_few(inventory, terrain.grid):
        scores = {name: widened(score, few) for name, score in scores.items()}
    before, after = (
        inventory.labels[inventory.slid & (terrain.to_grid(fs) < 1)]
        for fs in (validation.given, validation.fitted)
    )
    weights = zip(fit.feature_names, *fit.whole.weights.round(4).tolist(), strict=True)
    return {
        **scores,
        "folds": len(fit.without),
        "few_landslides": bool(few),
        "penalty": rounded(fit.whole.penalty),
        "weights": {name: {"cohesion": c, "depth": d} for name, c, d in weights},
        "newly_flagged": int(np.setdiff1d(after, before).size),
        "no_longer_flagged": _positions(site, inventory, np.setdiff1d(before, after)),
    }


def count_if_few(inventory: Inventory, grid: Grid) -> int | None:
    """Count the landslides of a small inventory, or give None for a large one.

    Neighbours tell much the same, so they count as at most two for each block that has any.
    """
    blocks = np.unique(lay_blocks(inventory.scored, grid)[inventory.slid]).size
    count = min(inventory.landslides, 2 * blocks)
    return count if count < FEW_LANDSLIDES else None


def require_enough(inventory: Inventory, site: Site) -> None:
    """Raise `InputError` unless the landslides are many and spread enough to test a fit."""
    if inventory.landslides < LEAST_LANDSLIDES:
        cause = (
            f"it has too few landslides to calibrate on: {inventory.landslides} separate ones on"
            f" mapped, computed ground, and {LEAST_LANDSLIDES} are needed"
        )
        raise InputError(inventory.file, cause, "Map a wider area, or add other years' landslides")
    blocks = lay_blocks(inventory.scored, site.ground.grid)
    if (found := np.unique(blocks[inventory.slid]).size) < LEAST_BLOCKS:
        cause = (
            f"its landslides lie in only {found} of {blocks.max() + 1} blocks of ground, and"
            f" testing on unseen ground needs {LEAST_BLOCKS}"
        )
        raise InputError(inventory.file, cause, "Give the ground that was searched as --area")


def draw_cells(terrain: Terrain, scored: Bools, slid: Bools, seed: int) -> Ints:
    """Draw the cells to fit on, since a few thousand settle the weights as well as a million.

    They are drawn from the rasters, so the order in which the model keeps cells changes no fit.
    """
    random = np.random.default_rng(seed)
    kinds = ((slid, MOST_SLID_CELLS), (scored & ~slid, MOST_STABLE_CELLS))
    drawn = [random.permutation(np.flatnonzero(kind))[:most] for kind, most in kinds]
    cells = np.flatnonzero(np.isin(terrain.pixels, np.concatenate(drawn)))
    return cells[np.argsort(terrain.pixels[cells])]


def with_buffer(held_out: Bools, grid: Grid) -> Bools:
    """Widen a raster by `BUFFER_M`, so that no scar on a block's edge is both learnt and tested."""
    size = [
        2 * math.ceil(BUFFER_M / cell_m - 1e-6) + 1 for cell_m in (grid.cell_y_m, grid.cell_x_m)
    ]
    return np.asarray(ndimage.maximum_filter(held_out, size))


def _build_surrogate(
    site: Site, rain: Rain, cells: Ints, jobs: Jobs, keep_conductivity: bool
) -> Surrogate:
    nodes = list(product((0.0,) if keep_conductivity else NODES, NODES))
    peaks = np.array(jobs.run("Running the storm", partial(_peaks, site, rain, cells), nodes))
    # With the same water at every conductivity, the fit has no cause to move it.
    peaks = np.broadcast_to(peaks.reshape(-1, 3, 2, cells.size), (3, 3, 2, cells.size))
    return Surrogate.of(site.ground.model, cells, peaks[:, :, 0], peaks[:, :, 1])


def _peaks(site: Site, rain: Rain, cells: Ints, node: tuple[float, float]) -> Floats:
    conductivity_power, depth_power = node
    soil = with_water_powers(site.ground.soil, depth_power, conductivity_power)
    water = wettest(with_soil(site, soil), rain)
    return np.array([water.saturation[cells], water.groundwater_ratio[cells]])


def _lowest(rain: Rain, item: tuple[Site, History | None]) -> Floats32:
    site, history = item
    return lowest_fs(strengthen_for_history(site, history) if history else site, rain)


def _positions(site: Site, inventory: Inventory, numbers: np.ndarray) -> list[dict[str, float]]:
    """Locate the first cell of each of these landslides, in the grid's coordinates."""
    grid, (rows, columns) = site.ground.grid, np.nonzero(inventory.slid)
    first = np.unique(inventory.labels[rows, columns], return_index=True)[1][numbers - 1]
    xy_m = np.round([grid.x_m[columns[first]], grid.y_m[rows[first]]], 1).T.tolist()
    return [{"x": x, "y": y} for x, y in xy_m]
