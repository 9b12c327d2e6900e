import gzip
from contextlib import suppress

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rain.grids.files import CENTRES, PATTERN, T0, amounts, grib, mrms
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


def test_a_nowcasts_error_fields_are_not_rain(tmp_path):
    errors = [(PATTERN * 9, 0, 60, 8, 195), (PATTERN * 9, 0, 60, 214, 1)]
    (tmp_path / "a.bin").write_bytes(grib((PATTERN * 2 + 1, 0, 60, 8, 1), *errors))
    assert amounts(tmp_path, [0, 1]) == [2]


AMERICA = [(lon - 235, lat) for lon, lat in CENTRES]


def test_mrms_totals_and_rates(tmp_path):
    (tmp_path / "a.grib2.gz").write_bytes(gzip.compress(mrms(PATTERN * 3, 180, number=3)))
    (tmp_path / "b.grib2").write_bytes(mrms(PATTERN * 2, 240))
    for minutes in (242, 244):
        (tmp_path / f"{minutes}.grib2").write_bytes(mrms(PATTERN * 30, minutes, number=1))
    assert amounts(tmp_path, [0, 3, 4, 244 / 60], AMERICA) == [3, 2, 2]


def test_mrms_beyond_its_radars_is_missing(tmp_path):
    (tmp_path / "a.grib2").write_bytes(mrms(np.array([[-3, -1, 0], [0.1, 2, 3]]), 60))
    mm = open_rain_grids(tmp_path, timezone="UTC").at(AMERICA, "EPSG:4326").mm(T0, T0 + 3600)
    np.testing.assert_allclose(mm, [np.nan, np.nan, 0, 0.1, 2, 3], atol=1e-5)


@pytest.mark.parametrize(
    ("region", "hours", "end", "most_mm"),
    [("GUAM", 1, "2022-06-01T12:00", 9.1), ("CARIB", 24, "2022-06-02T03:00", 109.5)],
)
def test_real_mrms_agrees_with_gdal(shared, region, hours, end, most_mm):
    grids = open_rain_grids(shared / "data/replies/mrms" / region, timezone="Asia/Tokyo")
    assert format_time(grids.end_s).startswith(end) and grids.end_s - grids.start_s == hours * 3600
    with rasterio.open(f"/vsigzip/{grids.files[0]}") as dataset:
        peak = dataset.xy(*np.unravel_index(dataset.read(1).argmax(), dataset.shape))
    assert grids.at([peak], "EPSG:4326").mm(grids.start_s, grids.end_s) == pytest.approx([most_mm])


MESSAGE = grib((np.array([[1, 1, 1], [0, 5, 5]]), 0, 60))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (MESSAGE[:-10], "cut short"),
        (grib((PATTERN, 0, 60), parameter=206), "not rain"),
        (grib((PATTERN, 0, 60), parameter=214), "1.214, which is not rain"),
        (grib((PATTERN, 0, 60, 8, 195)), "statistical code 195, which is not rain"),
        (grib((PATTERN, 0, 60), status=1), "test data"),
        (mrms(PATTERN, 60, status=1), "test data"),
        (mrms(PATTERN, 60, number=0), "6.0, which is not rain"),
        (mrms(PATTERN, 60)[:-6], "cut short"),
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
