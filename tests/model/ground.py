"""Terrain for tests: planes, and seeded rough ground with pits, flats and holes."""

import numpy as np
from scipy.ndimage import gaussian_filter

from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

STORM_MM = [0, 5, 30, 60, 60, 20, 0, 0.001, 0]


def terrain_of(heights_m, cell_m=(10.0, 10.0), stream_area_m2=1e9, strips=None):
    heights_m = np.asarray(heights_m, float)
    grid = Grid(*heights_m.shape, 1000.0, 5000.0, *cell_m)
    return build_terrain(heights_m, grid, stream_area_m2, strips=strips)


def plane(slope_deg, rows=3, columns=10, cell_x_m=10.0):
    """Heights that fall to the east."""
    return np.tile(-np.arange(columns) * cell_x_m * np.tan(np.radians(slope_deg)), (rows, 1))


def plane_model(slope_deg, **soil):
    return SlopeModel(terrain_of(plane(slope_deg)), Soil(**soil))


def hills(seed, rows, columns):
    """Steep hills for cells of about 10 m, with noise that makes gullies, loops and hollows."""
    random = np.random.default_rng(seed)
    heights_m = random.normal(0, 0.8, (rows, columns))
    for width, relief_m in ((2, 35), (6, 350), (20, 2500)):
        heights_m += relief_m * gaussian_filter(random.normal(size=(rows, columns)), width)
    return heights_m


def rough(seed, rows=24, columns=31, flats=True):
    """Hills with pits and holes. Flats bring ties between corners."""
    random = np.random.default_rng([seed, 1])
    heights_m = hills(seed, rows, columns)
    heights_m[random.random(heights_m.shape) < 0.02] -= 15
    row, column = random.integers(rows), random.integers(columns)
    if flats:
        heights_m[row : row + 5, column : column + 6] = heights_m[row, column]
    holes = random.random(heights_m.shape) < 0.03
    row, column = random.integers(rows), random.integers(columns)
    holes[row : row + 3, column : column + 4] = True
    holes[0, 0] = False
    heights_m[holes] = np.nan
    return heights_m


def state_at(model, saturation):
    arrays = model.initial_state().to_arrays()
    arrays["saturation"][:] = saturation
    return model.restore(arrays)


def run(model, rain_mm, step_s=600, state=None, **options):
    state = state or model.initial_state()
    for step_mm in rain_mm:
        model.step(state, step_mm, step_s, **options)
    return state


def assert_ledger_closes(model, state, share=1e-5):
    water_m3 = model.water_m3(state)
    moved_m3 = max(abs(volume_m3) for volume_m3 in water_m3.values())
    assert abs(water_m3.pop("rain") - sum(water_m3.values())) <= share * moved_m3


def assert_same_bits(state, other):
    for name in ("saturation", "groundwater_ratio", "ledger_m"):
        np.testing.assert_array_equal(getattr(state, name), getattr(other, name), name)


def varied_soil(seed, n_cells):
    """From soil that sheds most rain to soil that drains and dries fast."""
    random = np.random.default_rng(seed)
    return Soil(
        depth_m=random.uniform(0.3, 2, n_cells),
        void_ratio=random.uniform(0.5, 1.2, n_cells),
        conductivity_m_s=10 ** random.uniform(-6.5, -3.5, n_cells),
        bedrock_conductivity_m_s=10 ** random.uniform(-8, -5.5, n_cells),
        cohesion_kpa=random.uniform(0, 6, n_cells),
        root_cohesion_kpa=0.5,
        friction_deg=random.uniform(25, 40, n_cells),
        initial_saturation=random.uniform(0.35, 0.8, n_cells),
    )
