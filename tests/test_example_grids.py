import runpy
from pathlib import Path

import numpy as np
import pytest
import rasterio

from grids.synthetic import synthetic_hills
from warnsys.site.timing import read_timing
from warnsys.terrain.grid import Grid
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import build_terrain

GRIDS = Path(__file__).resolve().parents[1] / "grids"


def test_the_seed_decides_the_hills():
    one, again, other = (synthetic_hills(40, 50, 10, seed) for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert np.abs(one - other).mean() > 1


@pytest.mark.parametrize(
    ("rows", "columns", "cell_m"),
    [(1, 1, 10), (2, 37, 10), (61, 3, 30), (50, 50, 1), (20, 20, 250)],
)
def test_any_size_gives_heights(rows, columns, cell_m):
    heights_m = synthetic_hills(rows, columns, cell_m, 0)
    assert heights_m.shape == (rows, columns)
    assert 50 < heights_m.min() <= heights_m.max() < 2000


@pytest.mark.parametrize("cell_m", [5, 10])
def test_the_hills_are_steep_and_drained(cell_m):
    grid = Grid(150, 150, 0, 0, cell_m, cell_m)
    terrain = build_terrain(synthetic_hills(150, 150, cell_m, 7), grid, 1e5)
    assert 22 < np.median(terrain.slope_deg) < 36
    assert np.mean(terrain.slope_deg > 45) < 0.03
    assert np.mean(terrain.gullies.kind == Kind.HOLLOW) < 0.03


def test_the_shipped_example_is_what_its_script_writes_and_says_it_is_synthetic(
    tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(GRIDS)
    runpy.run_path(str(GRIDS / "make_example.py"))["main"](tmp_path)
    for name in ("railway", "districts", "houses"):
        made, kept = (folder / f"example_{name}.geojson" for folder in (tmp_path, GRIDS))
        assert made.read_bytes() == kept.read_bytes()
        assert b"Synthetic" in kept.read_bytes()
    for name in ("example_dem.tif", "example_depth.tif"):
        with rasterio.open(tmp_path / name) as made, rasterio.open(GRIDS / name) as kept:
            assert (made.crs, made.transform) == (kept.crs, kept.transform)
            assert np.abs(made.read() - kept.read()).max() < 0.02
            assert kept.tags()["SYNTHETIC"] == "true"
    made, kept = (read_timing(folder / "example_timing.json") for folder in (tmp_path, GRIDS))
    np.testing.assert_allclose(made.scale.water_mm, kept.scale.water_mm, rtol=1e-4, atol=1e-5)
    for zone, rarity in kept.zone_rarity.items():
        np.testing.assert_allclose(made.zone_rarity[zone], rarity, rtol=0.01)
    assert [one.indices_mm for one in made.storms] == [one.indices_mm for one in kept.storms]
