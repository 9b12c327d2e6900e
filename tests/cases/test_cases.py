"""Whole storms against results that an independent implementation computed with 10 s sub-steps."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rasterio

from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

HERE = Path(__file__).parent
SITES = ["valley/site", "rough/open", "rough/tight"]


def read(path):
    with rasterio.Env(AAIGRID_DATATYPE="Float64"), rasterio.open(path) as source:
        values = source.read(1, masked=True).astype(float).filled(np.nan)
        return values, Grid(*source.shape, source.bounds.left, source.bounds.top, *source.res)


def replay(site_file, step_s):
    """The model, its ledger, and rasters of the least FS and the highest groundwater ratio."""
    folder, site = site_file.parent, tomllib.loads(site_file.read_text())
    stream_area_m2 = site["terrain"].get("stream_area_m2", 100_000)
    terrain = build_terrain(*read(folder / site["terrain"]["dem"]), stream_area_m2)
    soil = {
        key: terrain.from_grid(read(folder / value)[0]) if isinstance(value, str) else value
        for key, value in site["soil"].items()
    }
    model = SlopeModel(terrain, Soil(**soil))
    state = model.initial_state()
    fs_min, ratio_max = model.fs_initial, model.evaluate(state).groundwater_ratio
    steps = 3600 // step_s
    for hour_mm in np.loadtxt(folder / "rain.csv", delimiter=",", skiprows=1, usecols=1):
        for _ in range(steps):
            model.step(state, hour_mm / steps, step_s)
            now = model.evaluate(state)
            fs_min = np.minimum(fs_min, now.fs)
            ratio_max = np.maximum(ratio_max, now.groundwater_ratio)
    return model, model.water_m3(state), terrain.to_grid(fs_min), terrain.to_grid(ratio_max)


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize(
    ("step_s", "fs_error", "ratio_error", "water_error"),
    [(600, 0.01, 0.03, 0.01), (10, 0.001, 0.003, 0.0001)],
)
def test_matches_the_expected_results(site, step_s, fs_error, ratio_error, water_error):
    folder, name = site.split("/")
    expected = HERE / folder / "expected" / name
    summary = json.loads((expected / "summary.json").read_text())

    model, water_m3, fs_min, ratio_max = replay(HERE / f"{site}.toml", step_s)

    assert model.terrain.n_gullies == summary["gullies"]
    assert np.quantile(abs(fs_min / read(expected / "fs_min.tif")[0] - 1), 0.99) <= fs_error
    expected_ratio = read(expected / "groundwater_ratio_max.tif")[0]
    assert np.quantile(abs(ratio_max - expected_ratio), 0.99) <= ratio_error
    for term, volume_m3 in summary["water_m3"].items():
        assert water_m3[term] == pytest.approx(volume_m3, abs=water_error * water_m3["rain"]), term


def test_a_storm_closes_its_ledger(storm_folder):
    model, water_m3, fs_min, _ = replay(storm_folder / "site.toml", 600)

    assert water_m3.pop("rain") == pytest.approx(sum(water_m3.values()), rel=1e-6)
    assert min(water_m3["stream"], water_m3["edge"], water_m3["hollow"]) > 0
    assert np.isfinite(fs_min).sum() == model.terrain.n_cells
    assert model.fs_initial.min() >= 1.1
    assert np.nanmin(fs_min) < 1
