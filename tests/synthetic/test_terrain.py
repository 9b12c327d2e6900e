"""Made-up DEMs with the quirks of surveyed ones."""

import zipfile

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import Transformer
from scipy import ndimage
from scipy.stats import spearmanr

from tests.synthetic.hillside import CRS, TRANSFORM, example_raster, write_geotiff
from tests.terrain.rasters.files import gsi_xml
from tests.terrain.rasters.test_real_terrain import storm_fs
from warnsys.terrain.rasters import read_dem, read_on_grid, write_raster
from warnsys.terrain.rasters.finding import find_tiles

UTM, UTM_CORNER = "EPSG:32617", Affine(10, 0, 280_000, 0, -10, 3_880_000)


@pytest.mark.parametrize(
    ("driver", "crs", "cell_m", "nodata"),
    [
        pytest.param("GTiff", CRS, 10, -9999, id="no EPSG code"),
        pytest.param("GTiff", "EPSG:32717", 10, -3.4e38, id="southern UTM"),
        pytest.param("AAIGrid", "EPSG:6670", 30, -999, id="ASCII with a .prj"),
        pytest.param("GTiff", UTM, 10, None, id="undeclared NaN"),
    ],
)
def test_metric_dems_need_nothing_done(tmp_path, driver, crs, cell_m, nodata):
    heights_m = example_raster("dem")
    corner_m = (-20_000, 50_000) if driver == "AAIGrid" else (501_000, 3_000_000)
    transform = Affine.translation(*corner_m) @ Affine.scale(cell_m, -cell_m)
    path = tmp_path / ("dem.asc" if driver == "AAIGrid" else "dem.tif")
    with rasterio.open(
        path, "w", driver, *heights_m.shape[::-1], 1, crs, transform, "float32", nodata
    ) as raster:
        raster.write(np.nan_to_num(heights_m, nan=nodata or np.nan), 1)

    dem = read_dem(path)

    assert dem.grid.cell_x_m == cell_m
    np.testing.assert_array_equal(dem.heights_m, heights_m)
    assert dem.notes + dem.warnings == []


def test_rasters_with_other_nodata_values_lie_on_the_dem(hillside, tmp_path):
    dem = read_dem(hillside / "dem.tif")
    scars = np.where(np.random.default_rng(0).random(dem.heights_m.shape) < 0.03, 1, np.nan)
    scars_file = write_geotiff(tmp_path / "scars.tif", scars, 255, TRANSFORM)
    np.testing.assert_array_equal(read_on_grid(scars_file, dem.grid, categorical=True), scars)
    depth_m = read_on_grid(hillside / "depth.tif", dem.grid)
    np.testing.assert_array_equal(np.isnan(depth_m), np.isnan(dem.heights_m))


def test_gsis_water_is_nodata_in_each_tile_of_a_zip(tmp_path):
    lake, coast = ["内水面,-9999."] * 2 + [40] * 10, [3] * 5 + ["海水面,-9999."] * 7
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        archive.writestr("lake.xml", gsi_xml(lake))
        archive.writestr("coast.xml", gsi_xml(coast, west=132.6))
    tiles = find_tiles([tmp_path / "tiles.zip"])
    assert sorted(np.isnan(tile.read(slice(None), slice(None))).sum() for tile in tiles) == [2, 7]


def in_degrees(heights_m, path):
    """Write the ground of a DEM at UTM_CORNER as a DEM of ⅓″ cells that lies within it."""
    to_utm = Transformer.from_crs("EPSG:4326", UTM, always_xy=True)
    corner = to_utm.transform(*UTM_CORNER @ (15, 20), direction="INVERSE")
    transform = Affine.translation(*corner) @ Affine.scale(1 / 10_800, -1 / 10_800)
    rows, columns = np.indices((126, 114)) + 0.5
    columns, rows = ~UTM_CORNER @ to_utm.transform(*transform @ (columns, rows))
    filled_m = np.nan_to_num(heights_m, nan=np.nanmean(heights_m))
    sampled_m = ndimage.map_coordinates(filled_m, [rows - 0.5, columns - 0.5])
    return write_geotiff(path, sampled_m, -9999, transform, "EPSG:4326")


def test_one_ground_in_metres_and_in_degrees_gives_like_maps(tmp_path):
    heights_m = example_raster("dem")
    metric = read_dem(write_geotiff(tmp_path / "utm.tif", heights_m, -9999, UTM_CORNER, UTM))
    projected = read_dem(in_degrees(heights_m, tmp_path / "degrees.tif"))
    write_raster(tmp_path / "fs.tif", storm_fs(projected), projected.grid)
    maps = np.array([storm_fs(metric), read_on_grid(tmp_path / "fs.tif", metric.grid)])
    one, other = maps[:, np.isfinite(maps).all(axis=0)]
    assert one.size > 12_000
    assert spearmanr(one, other).statistic > 0.98
    assert np.median(other) == pytest.approx(np.median(one), rel=0.02)
    assert np.median(abs(other / one - 1)) < 0.03
    assert (other < 1).mean() == pytest.approx((one < 1).mean(), rel=0.1)
