import numpy as np
import pytest
from scipy.stats import spearmanr

from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.terrain.network import build_terrain
from warnsys.terrain.rasters import read_dem, read_on_grid, write_raster
from warnsys.terrain.rasters.finding import find_tiles


@pytest.mark.parametrize(
    ("name", "cell_m", "cells"),
    [
        ("la-arenosa/dem.tif", 10, 99_060),
        ("ecuador/dem.tif", 10, 158_326),
        ("asakura/dem_30m.asc", 30, 94_116),
        ("dem/coweeta_10m_utm.tif", 10, 219_333),
    ],
)
def test_metric_dems_need_nothing_done(shared, name, cell_m, cells):
    dem = read_dem(shared / "data" / name)
    assert (dem.grid.cell_x_m, np.isfinite(dem.heights_m).sum()) == (cell_m, cells)
    assert dem.notes + dem.warnings == []


def test_la_arenosas_rasters_lie_on_its_dem(shared):
    folder = shared / "data/la-arenosa"
    dem = read_dem(folder / "dem.tif")
    assert np.nansum(read_on_grid(folder / "scars.tif", dem.grid, categorical=True)) == 2882
    depth_m = read_on_grid(folder / "depth.tif", dem.grid)
    np.testing.assert_array_equal(np.isnan(depth_m), np.isnan(dem.heights_m))


@pytest.mark.parametrize(
    ("name", "tiles", "water"),
    [("FG-GML-5238-74-00-DEM5A-20161001.xml", 1, 302), ("sample-dem10b.zip", 2, 341_239)],
)
def test_gsis_water_is_nodata(shared, name, tiles, water):
    found = find_tiles([shared / "data/dem" / name])
    assert len(found) == tiles
    assert water in [np.isnan(tile.read(slice(None), slice(None))).sum() for tile in found]


def storm_fs(dem):
    """The safety factor after 240 mm in 8 hours, on the default soil."""
    model = SlopeModel(build_terrain(dem.heights_m, dem.grid, 1e5), Soil())
    state = model.initial_state()
    model.step(state, 240, 8 * 3600)
    return model.terrain.to_grid(model.evaluate(state).fs)


def test_the_two_coweeta_dems_give_like_maps(shared, tmp_path):
    """Two USGS DEMs of one basin, from ncss-tech/DSS_coweeta: in UTM at 10 m, and in degrees."""
    metric = read_dem(shared / "data/dem/coweeta_10m_utm.tif")
    projected = read_dem(shared / "data/dem/coweeta_degrees.tif")
    write_raster(tmp_path / "fs.tif", storm_fs(projected), projected.grid)
    maps = np.array([storm_fs(metric), read_on_grid(tmp_path / "fs.tif", metric.grid)])
    one, other = maps[:, np.isfinite(maps).all(axis=0)]
    assert one.size == np.isfinite(metric.heights_m).sum()
    assert spearmanr(one, other).statistic > 0.98
    assert np.median(other) == pytest.approx(np.median(one), rel=0.02)
    assert np.median(abs(other / one - 1)) < 0.03
    assert (other < 1).mean() == pytest.approx((one < 1).mean(), rel=0.1)
