"""`warnsys region` gives what `warnsys replay` does."""

import json

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.cluster import regions
from tests.cluster.regions import assert_same_results, even_storm, replay, summary_of, write_region
from tests.model.ground import hills, rough
from tests.sites import storm, write_rain
from tests.terrain.rasters.files import NORTH_UP, near_site, write
from warnsys.cluster import geotiffs
from warnsys.cluster.region import Region
from warnsys.rain.files import RainOptions
from warnsys.terrain.rasters import mosaic


@pytest.fixture
def region(cli, tmp_path):
    def run(site, rain, *options, tile=32):
        ran = cli("region", site, "--rain", rain, "--out", tmp_path / "r", "--tile", tile, *options)
        assert ran.status == 0, ran.err
        return tmp_path / "r"

    return run


@pytest.mark.parametrize(("seed", "tile"), [(0, 25), (1, 32), (2, 41)])
def test_rough_ground_with_soil_rasters(tmp_path, region, seed, tile):
    site, rain = regions.rough_region(tmp_path, seed), even_storm(tmp_path)
    out = region(site, rain, "--after", "1h", tile=tile)
    assert_same_results(out, replay(site, rain, tmp_path / "one", after_s=3600))
    summary = summary_of(out)
    assert summary["substeps_per_step"] > 1
    assert all(volume_m3 > 0 for term, volume_m3 in summary["water_m3"].items() if term != "held")
    assert sum("depth.tif has no depth_m" in text for text in summary["warnings"]) == 1
    gaps = summary["cells"] - summary["computed_cells"]
    assert any(f"{gaps:,} cells" in text for text in summary["warnings"])


def test_gauges_that_start_late_and_fall_silent(tmp_path, region):
    """Patches are of 2 × 2 cells. One gauge's ground freezes first, and later all of it."""
    site = regions.rough_region(tmp_path, 3, (141, 139), regions.far_apart_gauges())
    columns = {
        "a": [None] * 2 + storm(1, 4, 0, 40) + [None] * 20 + [0, 5],
        "b": [None] * 2 + storm(2, 14, 0, 30) + [None] * 10 + [0, 0],
        "c": [None] * 3 + storm(3, 13, 0, 20) + [None] * 10 + [9, 0],
    }
    site.write_text('step = "1h"\n' + site.read_text())
    rain = write_rain(tmp_path / "rain.csv", 3600, **columns)
    out = region(site, rain, tile=47)
    assert_same_results(out, replay(site, rain, tmp_path / "one"))
    assert summary_of(out)["water_m3"]["held"] < 0
    assert any("Rain data is missing for" in text for text in summary_of(out)["warnings"])


@pytest.mark.parametrize("with_gauges", [False, True])
def test_grids_that_cover_a_corner_first_and_some_tiles_never(tmp_path, region, with_gauges):
    tables = regions.far_apart_gauges() if with_gauges else ""
    soil, grids = "initial_saturation = 0.9", tmp_path / "grids"
    site = write_region(tmp_path, rough(4, 70, 120), soil, tables)
    grids.mkdir()
    for hour in range(1, 5):
        mm = np.random.default_rng(hour).uniform(5, 50, (10, 6))
        mm[hour * 3 - 3 :] = np.nan
        path = grids / f"rain_202607010{hour}00.tif"
        write(path, mm, NORTH_UP @ Affine.scale(7.3), nodata=np.nan, units=["mm"])
    if with_gauges:
        rain = write_rain(tmp_path / "rain.csv", 3600, a=[None, None, 9, 30], b=[None, None, 2, 4])
        out, whole = region(site, rain, "--radar", grids), replay(site, rain, tmp_path / "1", grids)
    else:
        out, whole = region(site, grids), replay(site, grids, tmp_path / "1", options=RainOptions())
    assert_same_results(out, whole)


def test_a_dem_and_a_soil_raster_that_are_projected(tmp_path, region, monkeypatch):
    monkeypatch.setattr(mosaic, "BLOCK_SIDE", 48)
    site = write_region(tmp_path, hills(0, 3, 3), 'depth_m = "depth.tif"')
    degrees = near_site("EPSG:6668", 1e-4, 1e-4)
    write(tmp_path / "dem.tif", rough(5, 60, 70), degrees, "EPSG:6668", nodata=np.nan)
    write(tmp_path / "depth.tif", np.random.default_rng(0).uniform(0.5, 2, (50, 40)))
    rain = even_storm(tmp_path)
    assert_same_results(region(site, rain), replay(site, rain, tmp_path / "one"))
    assert any("was projected" in note for note in summary_of(tmp_path / "r")["notes"])


def test_a_clipped_dem_of_two_files_with_polygons_of_soil_that_miss_some_tiles(tmp_path, region):
    heights_m = rough(6, 60, 130)
    soil = "depth_m = { slope_deg = [10, 50], depth_m = [2.0, 0.5] }"
    classes = '[soil.classes]\nmap = "map.geojson"\ntable = "soils.csv"'
    clip = "stream_area_m2 = 2000\nclip = [20030, -189580, 21300, -189020]"
    site = write_region(tmp_path, heights_m[:, :50], soil, classes, clip)
    site.write_text(site.read_text().replace('"dem.tif"', '["dem.tif", "east.tif"]'))
    write(tmp_path / "east.tif", heights_m[:, 50:], NORTH_UP @ Affine.translation(50, 0))
    rows = "class,cohesion_kpa,friction_deg,catalogue\nx,2,33,\ny,6,30,shirasu-b\n"
    (tmp_path / "soils.csv").write_text(rows)
    features = [
        {
            "type": "Feature",
            "properties": {"class": name},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
        for name, x in (("x", 20003), ("y", 20212))
        for ring in [[(x, -189001), (x + 333, -189107), (x + 101, -189590)]]
    ]
    collection = {"type": "FeatureCollection", "crs": "EPSG:6671", "features": features}
    (tmp_path / "map.geojson").write_text(json.dumps(collection))
    rain = even_storm(tmp_path)
    assert_same_results(region(site, rain), replay(site, rain, tmp_path / "one"))


def test_only_windows_are_read(tmp_path, region, monkeypatch):
    sizes, read = [], Region.heights_m
    monkeypatch.setattr(Region, "heights_m", lambda r, w: sizes.append(w.size) or read(r, w))
    site = write_region(tmp_path, hills(7, 60, 600))
    summary = summary_of(region(site, write_rain(tmp_path / "rain.csv", rain=[9, 9]), tile=60))
    assert summary["tiles"] == 10
    assert summary["window_cells_max"] <= max(sizes) < 60 * 600 / 3


def test_the_maps_are_cloud_optimised_and_their_overviews_show_the_worst(
    tmp_path, region, monkeypatch
):
    monkeypatch.setattr(geotiffs, "BLOCK_SIDE", 128)
    out = region(write_region(tmp_path, rough(8, 36, 300)), even_storm(tmp_path), tile=100)
    for name, worst in (("fs_min", np.fmin), ("groundwater_ratio_max", np.fmax)):
        with rasterio.open(out / f"{name}.tif") as dataset:
            assert dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert dataset.overviews(1) == [2, 4]
            expected = worst.reduce(dataset.read(1).reshape(9, 4, 75, 4), axis=(1, 3))
        with rasterio.open(out / f"{name}.tif", overview_level=1) as overview:
            np.testing.assert_array_equal(overview.read(1), expected)
