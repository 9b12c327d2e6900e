from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rain.grids.files import CENTRES, PATTERN, T0, amounts, grib
from tests.terrain.rasters.test_jpgis import damaged
from warnsys.errors import InputError
from warnsys.rain.grids import is_rain_grid, open_rain_grids
from warnsys.times import format_time


def whole(frame):
    return frame.read_mm(*np.indices(frame.mesh.shape).reshape(2, -1))


def test_jmas_analysed_rain(shared):
    path = shared / "data/rain/jma_analysed_rain.grib2"
    assert is_rain_grid(path)
    grids = open_rain_grids(path, timezone="Asia/Tokyo")
    (frame,) = grids.frames
    assert format_time(frame.start_s) == "2021-08-17T08:00:00+00:00"
    assert (frame.end_s - frame.start_s, frame.issued_s) == (3600, None)
    assert frame.mesh.shape == (3360, 2560)
    mm = whole(frame)
    assert np.isnan(mm).mean() == pytest.approx(0.733, abs=5e-4)
    assert (np.nanmax(mm), np.nansum(mm)) == pytest.approx((100, 1_879_485.4), abs=0.05)
    assert frame.mesh.transform @ (2560, 3360) == pytest.approx((150, 20), abs=1e-5)
    row, column = divmod(np.nanargmax(mm), 2560)
    peak = 118 + (column + 0.5) / 80, 48 - (row + 0.5) / 120
    assert grids.at([peak], "EPSG:6668").mm(frame.start_s, frame.start_s + 900) == [25]


@given(st.lists(st.tuples(st.integers(0, 98), st.integers(1, 30_000)), min_size=1, max_size=5))
def test_runs_of_any_length_decode(tmp_path_factory, runs):
    levels = np.repeat(*zip(*runs, strict=True))[None]
    levels = np.pad(levels[0], (0, -levels.size % 200)).reshape(-1, 200)
    path = tmp_path_factory.getbasetemp() / "runs.bin"
    path.write_bytes(grib((levels, 0, 60)))
    mm = whole(open_rain_grids(path, timezone="UTC").frames[0])
    np.testing.assert_array_equal(mm, np.where(levels, levels - 1, np.nan).ravel())


def test_hourly_totals_every_half_hour_are_counted_once(tmp_path):
    for index, total in enumerate([2, 6, 8, 9]):
        field = (PATTERN * total + 1, 30 * index, 30 * index + 60)
        (tmp_path / f"{index}.bin").write_bytes(grib(field, issued_min=field[2]))
    assert amounts(tmp_path, [0, 1, 2, 2.5]) == [2, 8, 5]


def test_a_forecast_of_intensities(tmp_path):
    fields = (PATTERN * 6 + 1, 60, 70), (PATTERN * 12 + 1, 70, 80)
    (tmp_path / "a.bin").write_bytes(grib(*fields, parameter=203))
    assert amounts(tmp_path, [1, 70 / 60, 80 / 60]) == [1, 2]
    assert {f.issued_s for f in open_rain_grids(tmp_path, timezone="UTC").frames} == {T0 + 3600}


MESSAGE = grib((np.array([[1, 1, 1], [0, 5, 5]]), 0, 60))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (MESSAGE[:-10], "cut short"),
        (grib((PATTERN, 0, 60), parameter=206), "not rain"),
        (grib((PATTERN, 60, 60)), "interval is impossible"),
        (MESSAGE[:-5] + b"\x09" + b"7777", "do not add up"),
    ],
)
def test_refusals(tmp_path, data, words):
    (tmp_path / "a.bin").write_bytes(data)
    with pytest.raises(InputError, match=words):
        amounts(tmp_path, [0, 1])


def overwritten(changes):
    data = bytearray(MESSAGE)
    for at, byte in changes:
        data[at] = byte
    return bytes(data)


CHANGES = st.tuples(st.integers(0, len(MESSAGE) - 1), st.integers(0, 255))


@settings(max_examples=250)
@given(damaged(MESSAGE) | st.lists(CHANGES, min_size=1, max_size=4).map(overwritten))
def test_damage_gives_rain_or_a_clear_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged.bin"
    path.write_bytes(data)
    with suppress(InputError):
        grids = open_rain_grids(path, timezone="UTC")
        mm = grids.at(CENTRES, "EPSG:4326").mm(grids.start_s, grids.end_s)
        assert not ((mm < 0) | np.isinf(mm)).any()
