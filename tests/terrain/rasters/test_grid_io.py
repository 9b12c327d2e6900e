import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import CRS

from tests.terrain.rasters.files import NORTH_UP, near_site, plane, write
from warnsys.errors import InputError
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import read_dem, read_on_grid, write_raster

GRID = Grid(30, 40, 20_000, -189_000, 10, 10, CRS("EPSG:6671"))


@pytest.mark.parametrize(("crs", "cell"), [("EPSG:4326", 2e-4), ("EPSG:32653", 17)])
def test_another_crs_is_aligned(tmp_path, crs, cell):
    transform = near_site(crs, cell, cell) @ Affine.translation(-4, -4)
    path = write(tmp_path / "a.tif", plane((40, 40), transform, crs), transform, crs)
    np.testing.assert_allclose(read_on_grid(path, GRID), plane(), atol=0.02)


def test_classes_are_not_blended_and_gaps_not_filled(tmp_path):
    coarse = np.array([[1, 5], [0, 9]], "uint8")
    path = write(tmp_path / "a.tif", coarse, NORTH_UP @ Affine.scale(10), nodata=0)
    expected = np.full(GRID.shape, np.nan)
    expected[:20, :20] = np.kron([[1, 5], [np.nan, 9]], np.ones((10, 10)))
    np.testing.assert_array_equal(read_on_grid(path, GRID, categorical=True), expected)
    np.testing.assert_array_equal(np.isnan(read_on_grid(path, GRID)), np.isnan(expected))


def test_a_raster_of_elsewhere_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"does not overlap.*EPSG:6677.*EPSG:6671"):
        read_on_grid(write(tmp_path / "a.tif", plane(), crs="EPSG:6677"), GRID)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_bare_array_must_have_the_grids_shape(tmp_path):
    path = write(tmp_path / "a.tif", plane(), None, None)
    np.testing.assert_allclose(read_on_grid(path, GRID), plane())
    with pytest.raises(InputError, match="not georeferenced"):
        read_on_grid(write(path, plane((5, 5)), None, None), GRID)


def test_a_written_map_reads_back(tmp_path):
    raster = np.where(plane() > 900, plane(), np.nan)
    write_raster(tmp_path / "a.tif", raster, GRID)
    with rasterio.open(tmp_path / "a.tif") as dataset:
        assert (dataset.transform, dataset.crs.to_epsg()) == (NORTH_UP, 6671)
        assert dataset.compression is not None
        np.testing.assert_array_equal(dataset.read_masks(1) > 0, plane() > 900)
        np.testing.assert_array_equal(dataset.read(1), raster.astype("float32"))


def test_a_map_of_a_grid_in_feet_lies_on_it(tmp_path):
    dem = read_dem(write(tmp_path / "a.tif", plane(), Affine(9, 0, 7e5, 0, -9, 5e5), "EPSG:2264"))
    write_raster(tmp_path / "b.tif", dem.heights_m, dem.grid)
    for name, expected in (("a.tif", plane()), ("b.tif", dem.heights_m)):
        np.testing.assert_allclose(read_on_grid(tmp_path / name, dem.grid), expected, rtol=1e-6)


def test_a_failed_write_leaves_nothing(tmp_path):
    (tmp_path / "a.tif").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_raster(tmp_path / "a.tif", plane(), GRID)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
