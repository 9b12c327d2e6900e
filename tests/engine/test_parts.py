"""Leaving out the cells that do not matter must change nothing that a zone is told."""

import json

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from tests.model.ground import rough, run, terrain_of
from tests.sites import START_S, gauge, level, measured, storm
from warnsys.engine import parts
from warnsys.engine.core import Engine
from warnsys.engine.outlook import look_out
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site import loading
from warnsys.site.loading import daemon_site, load_site
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

RULES = [
    "{ unstable_area_m2 = 500 }",
    '{ unstable_fraction = 0.1, within = "1h" }',
    "{ fs_min_below = 1.05, rain_1h_mm = 10 }",
    "{ fs_drop_max = 0.3 }",
    "{ failure_probability = 0.5 }",
    "{ groundwater_ratio_max = 0.9 }",
]


def rough_site(folder, seed, rule, more=""):
    """Four small districts on rough ground with a depth raster, between two gauges."""
    grid = Grid(60, 70, 20000.0, -189600.0, 10.0, 10.0)
    write_raster(folder / "dem.tif", rough(seed, *grid.shape) * 1.2, grid)
    write_raster(folder / "depth.tif", np.random.default_rng(seed).uniform(1, 2, grid.shape), grid)
    corners = [(20100, -189800), (20180, -189830), (20450, -190100), (20500, -189750)]
    rings = [[[x, y], [x + 90, y], [x + 90, y + 90], [x, y + 90], [x, y]] for x, y in corners]
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [one]}}
        for one in rings
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "zones.geojson").write_text(json.dumps(collection))
    (folder / "site.toml").write_text(
        '[terrain]\ndem = "dem.tif"\ncrs = "EPSG:6671"\nstream_area_m2 = 20000\n'
        '[soil]\ndepth_m = "depth.tif"\ncohesion_kpa = 3.0\nbedrock_conductivity_m_s = 3e-6\n'
        '[[zones]]\nid = "z"\nfile = "zones.geojson"\ncrs = "EPSG:6671"\n'
        "[alerts]\nmin_connected_area_m2 = 400\n"
        f"{gauge('w', 20000)}{gauge('e', 20700)}{level('stop', rule)}{more}"
    )
    return load_site(folder / "site.toml")


@pytest.mark.parametrize("seed", range(6))
def test_cells_have_the_same_water_with_only_what_lies_above_them(seed):
    random = np.random.default_rng(seed)
    terrain = terrain_of(rough(seed, 90, 80), stream_area_m2=20_000, strips=1 + seed % 3)
    whole = SlopeModel(terrain, Soil(depth_m=random.uniform(0.3, 1, terrain.n_cells)))
    wanted = random.choice(terrain.n_cells, 3 ** (seed + 3) // 2).astype(np.int32)

    part, cells = whole.above(wanted)

    moves = dijkstra(terrain.downstream().T, indices=wanted, unweighted=True, min_only=True)
    upslope = np.isfinite(moves[: terrain.n_cells])
    assert cells.tolist() == np.flatnonzero(upslope).tolist()
    own, all_water = (run(model, storm(seed, 18, 6)) for model in (part, whole))
    np.testing.assert_array_equal(own.saturation, all_water.saturation[cells])
    np.testing.assert_array_equal(part.evaluate(own).fs, whole.evaluate(all_water).fs[cells])


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(RULES)))
def test_the_outlook_by_parts_is_that_of_the_whole_site(tmp_path, monkeypatch, seed, rule):
    site = rough_site(tmp_path, seed, rule)
    monkeypatch.setattr(parts, "LEAST_PART_CELLS", 1)
    engine, plain = Engine(site), Engine(site)
    everything = np.arange(site.ground.terrain.n_cells, dtype=np.int32)
    soil = parts.PartSoil(site.ground.model, site.slope_metrics, site.patches.of_cell)
    plain.parts = [parts.Part(np.arange(4), everything, soil)]
    assert len(engine.parts) > 1
    assert max(part.cells.size for part in engine.parts) < everything.size * 0.7

    state, outlooks = engine.initial_state(START_S), []
    for step in range(1, 37):
        engine.step(state, measured(9.0, 4.0))
        if step in (6, 36):
            outlooks.append(look_out(engine, state, None))
            np.testing.assert_equal(vars(outlooks[-1]), vars(look_out(plain, state, None)))
    assert np.isfinite(outlooks[0].margins_mm[3600]).any() and outlooks[1].ranks.any()


def test_zones_that_overlap_widely_share_one_part(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "LEAST_PART_CELLS", 1)
    monkeypatch.setattr(parts, "MOST_COPIES", 0.01)
    (part,) = Engine(rough_site(tmp_path, 0, RULES[-1])).parts
    assert part.zones.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(3))
def test_computing_only_the_zones_gives_them_the_same_bits(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(loading, "CLUSTER_REACH_CELLS", 0)
    site = rough_site(tmp_path, seed, RULES[1], '[service]\ncompute = "zones"')
    engines = Engine(site), Engine(daemon_site(site))
    assert engines[1].model.terrain.n_cells < site.ground.terrain.n_cells * 0.8
    states = [engine.initial_state(START_S) for engine in engines]
    for mm in storm(seed, 30, 6, 14):
        whole, part = (
            engine.step(state, measured(mm, mm / 2))
            for engine, state in zip(engines, states, strict=True)
        )
        np.testing.assert_equal((part.metrics, part.ranks), (whole.metrics, whole.ranks))
    assert whole.ranks.any()
