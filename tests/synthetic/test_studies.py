"""The studies of looking ahead in docs/validation.md, on made-up rain."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine

from tests.sites import START_S, write_rain
from tests.studies import asakura, foresight, sendai
from warnsys.rain.files import RainOptions
from warnsys.site.feed import read_feed
from warnsys.times import HOUR_S


def test_the_top_slope_rule_holds_in_a_typhoon_and_not_in_lesser_storms(tmp_path):
    mm, peaks = np.zeros(30 * 24), {400: 15 * 24, 150: 6 * 24, 90: 24 * 24}
    bell = np.exp(-0.5 * (np.arange(-12, 13) / 3.5) ** 2)
    for total_mm, hour in peaks.items():
        mm[hour - 12 : hour + 13] = total_mm * bell / bell.sum()
    site = sendai.both_examples(step=HOUR_S)
    record = read_feed(site, write_rain(tmp_path / "rain.csv", HOUR_S, rain_mm=mm), RainOptions())

    for feed, total_mm in zip(sendai.wettest_spells(site, record, 3), peaks, strict=True):
        active = foresight.standing(site, sendai.top_rules(site), feed)
        peak = peaks[total_mm] - int(feed.start_s - START_S) // HOUR_S
        for stands in sendai.by_example(site, active[:, 0], active[:, 1]).values():
            assert stands.any() == stands[peak + 3] == (total_mm == 400)
            assert stands.sum() < 24 and not stands[-1]


def test_a_lattice_of_gauges_carries_the_radars_rain(tmp_path):
    """The ground is a plane under the study's drawing, and the rain grows to the east."""
    corner, shape = Affine(200, 0, -26_600, 0, -200, 51_000), (40, 58)
    with rasterio.open(
        tmp_path / "dem_30m.asc", "w", "AAIGrid", *shape[::-1], 1, "EPSG:6670", corner, "float32"
    ) as dem:
        dem.write(100 + 30 * np.indices(shape, np.float32)[1], 1)
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    x_m, y_m = corner @ (columns, rows)
    times = pd.date_range("2026-07-01 00:10", periods=6, freq="10min").strftime("'%Y/%m/%d %H:%M'")
    table = {"x": x_m, "y": y_m} | dict.fromkeys(times, columns / 4)
    lines = [",".join([name, *map(str, values)]) for name, values in table.items()]
    (tmp_path / "radar_points.txt").write_text("\n".join(["made up", *lines]))

    site, feed = asakura.prepare(tmp_path, tmp_path / "out")

    totals_mm = [series.mm.sum() for series in feed.series]
    assert len(totals_mm) == 24
    assert np.mean(totals_mm) == pytest.approx(6 * columns.mean() / 4, rel=0.02)
    assert max(totals_mm) > 2 * min(totals_mm)
    assert all(zone.on_dem_fraction == 1 for zone in site.zones)
