"""Fitting the soil to a landslide map, and testing the fit on ground that it has not seen."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.calibrate import surrogate
from warnsys.calibrate.blocks import deal_folds, lay_blocks, with_buffer
from warnsys.calibrate.features import terrain_features
from warnsys.calibrate.inventory import Inventory
from warnsys.calibrate.jobs import Jobs
from warnsys.calibrate.regression import Fit, Sample, tuned_fit
from warnsys.calibrate.runs import FOLDS, Rain, rounded, wettest, with_soil
from warnsys.calibrate.surrogate import NODES, Surrogate, with_water_powers
from warnsys.calibrate.where import FEW_LANDSLIDES
from warnsys.errors import InputError
from warnsys.model.parameters import Soil
from warnsys.site.loading import Site
from warnsys.terrain.network import Terrain

LEAST_BLOCKS = 2 * FOLDS  # with a landslide in them
MOST_SLID_CELLS = 4000
MOST_STABLE_CELLS = 10_000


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
        given, shifts = self.given, fit.shifts(self.features)
        powers = np.tanh(shifts[surrogate.DEPTH]), float(np.tanh(shifts[surrogate.CONDUCTIVITY]))
        soil = replace(
            with_water_powers(given, *powers),
            cohesion_kpa=surrogate.cohesion_kpa(given.cohesion_kpa, shifts[surrogate.COHESION]),
            friction_deg=surrogate.friction_deg(given.friction_deg, shifts[surrogate.FRICTION]),
        )
        site_wide = {key: getattr(soil, key) for key in ("friction_deg", "conductivity_m_s")}
        return replace(soil, **{k: rounded(v) for k, v in site_wide.items() if not np.ndim(v)})


def fit_map(
    site: Site, rain: Rain, inventory: Inventory, jobs: Jobs, seed: int, *, keep_conductivity: bool
) -> MapFit:
    terrain, grid = site.ground.terrain, site.ground.grid
    scored, slid = terrain.from_grid(inventory.scored), terrain.from_grid(inventory.slid)
    block = terrain.from_grid(lay_blocks(inventory.scored, grid))
    fold = np.full(terrain.n_cells, -1)
    fold[scored] = deal_folds(block[scored], slid[scored], FOLDS, seed)
    names, features = terrain_features(site.ground, scored)
    cells = draw_cells(terrain, inventory.scored, inventory.slid, seed)
    guide = _build_surrogate(site, rain, cells, jobs, keep_conductivity)
    sample = Sample(guide, features[cells], slid[cells], block[cells])
    samples = [sample]
    for number in range(FOLDS):
        unseen = with_buffer(terrain.to_grid(fold == number) == 1, grid)
        samples.append(sample.where(~terrain.from_grid(unseen)[cells]))
    if not all(0 < one.slid.sum() < one.slid.size for one in samples):
        cause = "the mapped area is too small to hold any of it out"
        raise InputError(inventory.file, cause, "Map a wider area")
    whole, *without = jobs.run("Fitting the soil", partial(tuned_fit, seed=seed), samples)
    return MapFit(site.ground.soil, names, features, fold, whole, without)


def require_enough(inventory: Inventory, site: Site) -> None:
    if inventory.landslides < FEW_LANDSLIDES:
        cause = (
            f"it has too few landslides to calibrate on: {inventory.landslides} separate ones on"
            f" mapped, computed ground, and {FEW_LANDSLIDES} are needed"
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
    """A few thousand cells settle the weights as well as a million.

    They are drawn from the rasters, so the order in which the model keeps cells changes no fit.
    """
    random = np.random.default_rng(seed)
    kinds = ((slid, MOST_SLID_CELLS), (scored & ~slid, MOST_STABLE_CELLS))
    drawn = [random.permutation(np.flatnonzero(kind))[:most] for kind, most in kinds]
    cells = np.flatnonzero(np.isin(terrain.pixels, np.concatenate(drawn)))
    return cells[np.argsort(terrain.pixels[cells])]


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
