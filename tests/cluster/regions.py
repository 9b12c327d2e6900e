"""Small regions on disk, and the comparison of `region` with `replay`."""

import json

import numpy as np
import pytest
import rasterio

from tests.model.ground import rough
from tests.sites import gauge, storm, write_rain
from tests.terrain.rasters.files import write
from warnsys.rain.files import RainOptions
from warnsys.replay import results
from warnsys.replay.sources import open_rain
from warnsys.report.folder import LIST_NAME
from warnsys.site.loading import load_site

SHARED_KEYS = (
    *("site", "start", "end", "steps", "substeps_per_step", "cells", "computed_cells"),
    *("strengthened_fraction", "rain_mm", "fs_min", "ever_unstable_area_m2"),
)


def write_region(folder, heights_m, soil="", tables="", terrain="stream_area_m2 = 3000"):
    """The grid's north-west corner is at 20000, -189000, and its cells are 10 m."""
    folder.mkdir(exist_ok=True)
    write(folder / "dem.tif", np.asarray(heights_m, np.float32), nodata=np.nan)
    site = folder / "site.toml"
    site.write_text(f'[terrain]\ndem = "dem.tif"\n{terrain}\n[soil]\n{soil}\n{tables}')
    return site


def rough_region(folder, seed, shape=(70, 90), tables=""):
    """Pits, flats, holes, a bay, soil with gaps and rock, and one cell that sets the sub-step."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(seed)
    heights_m = rough(seed, *shape)
    heights_m[-30:, :28] = np.nan
    depth_m = random.uniform(0.4, 1.5, shape)
    depth_m[random.random(shape) < 0.01] = 0
    depth_m[:35, -40:] = np.nan
    conductivity_m_s = random.uniform(1e-5, 1e-4, shape)
    conductivity_m_s[5:9, 5:9] = 2e-3
    write(folder / "depth.tif", depth_m.astype(np.float32), nodata=np.nan)
    write(folder / "k.tif", conductivity_m_s.astype(np.float32))
    soil = 'depth_m = "depth.tif"\nconductivity_m_s = "k.tif"\ncohesion_kpa = 2'
    return write_region(folder, heights_m, soil, tables)


def even_storm(folder):
    return write_rain(folder / "rain.csv", rain=[0, 0, *storm(0, 14, 2, peak_mm=25)])


def far_apart_gauges():
    """Each serves only its own part of a region."""
    places = {"a": (20100, -189100), "b": (20800, -189200), "c": (20500, -189600)}
    gauges = (gauge(name, x, y=y) for name, (x, y) in places.items())
    return "[rain]\nreach_km = 0.3\n" + "".join(gauges)


def replay(site_file, rain, out, radar=None, after_s=0, options=None):
    """`warnsys replay` without the report, whose charts take seconds."""
    how = options or RainOptions()
    site, feed, files = open_rain(load_site(site_file), rain, radar, how, after_s=after_s)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "write_report", lambda *_: None)
        results.replay_to_folder(site, feed, out, results.ReplayOptions(), rain_files=files)
    return out


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_same_results(region, replayed):
    only_replayed = {"first_failure_h.tif", "failure_probability_max.tif"}
    names = sorted({path.name for path in replayed.glob("*.tif")} - only_replayed)
    assert sorted(path.name for path in region.iterdir()) == [LIST_NAME, *names, "summary.json"]
    for name in names:
        with rasterio.open(region / name) as tiled, rasterio.open(replayed / name) as whole:
            assert (tiled.crs, tiled.transform) == (whole.crs, whole.transform)
            assert np.isnan(tiled.nodata)
            np.testing.assert_allclose(tiled.read(1), whole.read(1), 2e-6, 2e-6, err_msg=name)
    ours, theirs = summary_of(region), summary_of(replayed)
    assert {key: ours[key] for key in SHARED_KEYS} == pytest.approx(
        {key: theirs[key] for key in SHARED_KEYS}
    )
    water_m3 = ours["water_m3"]
    assert water_m3 == pytest.approx(theirs["water_m3"], rel=1e-6, abs=1e-7 * water_m3["rain"])
    assert water_m3.pop("rain") == pytest.approx(sum(water_m3.values()), rel=1e-5)
