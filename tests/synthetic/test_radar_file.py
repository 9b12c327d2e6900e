"""A made-up hour of analysed rain, from the file's bytes to the rain at a place."""

import numpy as np
import pytest

from tests.rain.grids.files import T0, grib
from warnsys.rain.grids import is_rain_grid, open_rain_grids


def test_a_wide_grid_that_is_mostly_missing(tmp_path):
    mm = np.full((120, 150), np.nan)
    mm[30:90, 40:110] = 0
    mm[50:60, 70:80] = np.arange(100).reshape(10, 10) % 60
    mm[55, 71] = 80
    path = tmp_path / "analysed.grib2"
    path.write_bytes(grib((np.nan_to_num(mm + 1), 0, 60)))

    assert is_rain_grid(path)
    grids = open_rain_grids(path, timezone="Asia/Tokyo")  # the file's own UTC prevails
    (frame,) = grids.frames
    assert (frame.start_s, frame.end_s, frame.issued_s) == (T0, T0 + 3600, None)
    assert frame.mesh.shape == mm.shape
    np.testing.assert_array_equal(frame.read_mm(*np.indices(mm.shape).reshape(2, -1)), mm.ravel())
    assert frame.mesh.transform @ (150, 120) == pytest.approx((150, 23.2), abs=1e-5)
    peak = 135.05 + 7.1, 35.15 - 5.5
    assert grids.at([peak], "EPSG:6668").mm(T0, T0 + 900) == [20]
