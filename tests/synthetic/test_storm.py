"""The made-up hillside's storm, replayed and calibrated on as a user would."""

import json

import numpy as np
import pytest
import rasterio
from scipy import ndimage
from scipy.stats import mannwhitneyu

from tests.synthetic.hillside import HOURLY_MM, example_raster, write_geotiff

TERMS = ("storage_change", "bedrock", "drying", "edge", "stream", "hollow")


def run(cli, command, folder, out, *more):
    done = cli(command, folder / "site.toml", "--rain", folder / "rain.csv", "--out", out, *more)
    assert done.status == 0, done.err


def test_a_replay_closes_its_ledger_on_the_dems_own_grid(cli, hillside, tmp_path):
    run(cli, "replay", hillside, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    water_m3 = summary["water_m3"]
    assert sum(water_m3[term] for term in TERMS) == pytest.approx(water_m3["rain"], rel=1e-6)
    assert summary["rain_mm"] == pytest.approx(sum(HOURLY_MM))
    alerts = (tmp_path / "alerts.jsonl").read_text(encoding="utf-8").splitlines()
    assert [json.loads(alert)["level"] for alert in alerts] == ["watch", "warning", "danger"]
    with rasterio.open(hillside / "dem.tif") as dem, rasterio.open(tmp_path / "fs_min.tif") as fs:
        assert (fs.crs, fs.shape) == (dem.crs, dem.shape)
        assert fs.transform.almost_equals(dem.transform)
        assert np.array_equal(fs.read_masks(1), dem.read_masks(1))


def test_skill_inside_a_mapped_area_stays_above_its_floor(cli, hillside, tmp_path):
    """Scars favour steep ground that faces east, and nobody has mapped the south."""
    heights_m = example_raster("dem")
    south, east = np.gradient(heights_m, 10)
    slope = np.hypot(south, east)
    mapped = ndimage.binary_erosion(np.isfinite(slope))
    mapped[110:] = False
    odds = np.exp(3 * slope[mapped].clip(max=0.7) - 3 * east[mapped], dtype=float)
    slid = np.zeros(heights_m.shape, bool)
    slid[mapped] = np.random.default_rng(0).random(odds.size) < 200 * odds / odds.sum()
    scars = write_geotiff(tmp_path / "scars.tif", np.where(slid, 1, np.nan), 255)
    area = write_geotiff(tmp_path / "area.tif", np.where(mapped, 1, np.nan), 255)

    run(cli, "calibrate", hillside, tmp_path / "out", "--landslides", scars, "--area", area)

    summary = json.loads((tmp_path / "out/calibration.json").read_text(encoding="utf-8"))
    failed, stood = slope[slid], slope[mapped & ~slid]
    auc_slope = mannwhitneyu(failed, stood).statistic / failed.size / stood.size
    assert summary["map"]["given"]["auc_slope"] == pytest.approx(auc_slope, abs=0.02)
    assert summary["auc_cross_validated"] >= auc_slope + 0.05
