"""What a region cannot do is told with its remedy, and spoils no earlier result."""

from functools import partial

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.cluster.regions import even_storm, write_region
from tests.model.ground import hills, plane
from tests.terrain.rasters.files import METRIC, NORTH_UP, write
from warnsys.cluster import tiles
from warnsys.cluster.rainfall import RainFiles
from warnsys.cluster.region import Window, open_region
from warnsys.cluster.run import region_to_folder
from warnsys.errors import InputError
from warnsys.parallel import Jobs


@pytest.fixture
def refusal(cli, tmp_path):
    def run(site, *options):
        out = tmp_path / "r"
        out.mkdir(exist_ok=True)
        (out / "fs_min.tif").write_text("earlier")
        ran = cli("region", site, "--rain", even_storm(tmp_path), "--out", out, *options)
        assert ran.status == 2
        assert [path.read_text() for path in out.iterdir()] == ["earlier"]
        return ran.err

    return run


def test_a_slope_longer_than_the_largest_window(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(tiles, "MOST_WINDOW_CELLS", 10 * 100)
    message = refusal(write_region(tmp_path, plane(20, 10, 200)), "--tile", 50)
    assert (
        "the tile from x = 20500, y = -189000: it depends on so much ground to the west" in message
    )
    assert "limit of 1,000 cells" in message


def test_a_window_grows_by_less_than_double_to_keep_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "MOST_WINDOW_CELLS", 10 * 130)
    ridge_m = -5.0 * np.abs(np.indices((10, 400))[1] - 200)
    window, _ = tiles.find_window(
        open_region(write_region(tmp_path, ridge_m)), Window(0, 10, 280, 290), 8
    )
    assert window == Window(0, 10, 184, 298)


def test_smoothing(tmp_path, refusal):
    site = write_region(tmp_path, hills(0, 9, 9), terrain="smooth_m = 0.5")
    assert "terrain.smooth_m: a region cannot be smoothed" in refusal(site)


def test_only_nodata(tmp_path, refusal):
    assert "holds only nodata" in refusal(write_region(tmp_path, np.full((9, 9), np.nan)))


def test_impossible_heights_are_placed(tmp_path, refusal):
    heights_m = hills(0, 10, 20)
    heights_m[5, 19] = 20_000
    assert "which no ground does" in refusal(write_region(tmp_path, heights_m), "--tile", 10)


def test_soil_that_is_wrong_or_elsewhere_or_missing(tmp_path, refusal):
    site = write_region(tmp_path, hills(0, 9, 9), 'depth_m = "depth.tif"')
    write(tmp_path / "depth.tif", np.full((9, 9), 150.0))
    assert "depth_m is 150 in some cells" in refusal(site)
    write(tmp_path / "depth.tif", np.ones((9, 9)), NORTH_UP @ Affine.translation(500, 0))
    assert "does not overlap the DEM" in refusal(site)
    write(tmp_path / "depth.tif", np.full((9, 9), np.nan))
    assert "nothing can be computed" in refusal(site)


def test_a_worker_that_does_not_share_the_disk(tmp_path):
    def elsewhere(function, items):
        moved = partial(function.func, tmp_path / "absent" / "a" / "b", *function.args[1:])
        return map(moved, items)

    region = open_region(write_region(tmp_path, hills(0, 9, 9)))
    with pytest.raises(InputError, match="a worker cannot see this folder"):
        region_to_folder(region, RainFiles(even_storm(tmp_path)), tmp_path, 9, Jobs(elsewhere))


def test_a_grid_beyond_one_process_is_opened_but_not_in_countless_tiles(tmp_path, refusal):
    site = write_region(tmp_path, hills(0, 9, 9))
    sparse = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    with rasterio.open(
        tmp_path / "dem.tif", "w", "GTiff", 70_000, 70_000, 1, METRIC, NORTH_UP, "float32", **sparse
    ):
        pass
    assert open_region(site).heights_m(Window(69_000, 69_010, 500, 520)).shape == (10, 20)
    assert "490,000 tiles, and the limit is 100,000" in refusal(site, "--tile", 100)
