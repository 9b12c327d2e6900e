import numpy as np
import pytest
from affine import Affine

from tests.rain.grids.files import CENTRES, PATTERN, T0, amounts
from tests.terrain.rasters.files import write
from warnsys.errors import InputError
from warnsys.rain.grids import fields, is_rain_grid, open_rain_grids

DEGREES = Affine(0.1, 0, 135, 0, -0.1, 35.2)


def save(path, values=PATTERN, **band):
    return write(path, values, DEGREES, "EPSG:4326", **band)


@pytest.mark.parametrize(
    "name",
    [
        "rain_202407011000",
        "1km-2024070110",
        "2024-07-01T10-00-00_v2",
        "20240701_0100Z",
        "r_20240701T0300+0200",
        "2024.06.30.2400-0100",
        "Z__C_RJTD_20240701010000_SRF",
        "run202407010600_202407011000",
        "3B-HHR.MS.MRG.3IMERG.20240701-S000000-E005959.0000.V07B",
    ],
)
def test_the_name_gives_the_end(tmp_path, name):
    path = save(tmp_path / f"{name}.tif")
    assert amounts(path, [0, 1], timezone="Asia/Tokyo", unit="mm", interval_s=3600) == [1]


def test_a_bare_date_is_that_day(tmp_path):
    path = save(tmp_path / "chirps-v2.0.2024.07.01.tif", units=["mm/day"])
    assert amounts(path, [0, 12, 24]) == [0.5, 0.5]


def test_a_folder_of_packed_rates(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "MOST_WINDOW_CELLS", 2)
    assert not is_rain_grid(tmp_path)
    for name, rate in (("0010", 6), ("0020", 12)):
        stored = (PATTERN * rate * 10).astype("uint16")
        save(tmp_path / f"20240701{name}.tif", stored, units=["mm/h"], scales=[0.1])
    for name in ("README.txt", ".202407010030.tif", "202407010030.tif.part"):
        (tmp_path / name).write_text("time,rain")
    assert is_rain_grid(tmp_path)
    assert not is_rain_grid(tmp_path / "README.txt")
    assert amounts(tmp_path, [0, 1 / 12, 1 / 3]) == [0.5, 2.5]


def test_bands_described_by_their_times(tmp_path):
    times = ["2024-07-01T01:00Z", "2024-07-01T02:00Z"]
    path = save(tmp_path / "a.tif", [PATTERN, PATTERN * 3], descriptions=times)
    assert amounts(path, [0, 1, 2], unit="mm") == [1, 3]


def test_nodata_is_missing(tmp_path):
    path = save(tmp_path / "2024070101.tif", nodata=5)
    grids = open_rain_grids(path, timezone="UTC", unit="mm", interval_s=3600)
    mm = grids.at(CENTRES, "EPSG:4326").mm(T0, T0 + 3600)
    np.testing.assert_array_equal(mm, [1, 2, 3, 4, np.nan, 6])
    with pytest.raises(InputError, match="DEM has no CRS"):
        grids.at(CENTRES, None).mm(T0, T0 + 3600)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rain", "no time"),
        ("202402300100", "impossible date"),
        ("202410270230", "clocks change"),
        ("202407010100", "unit option"),
    ],
)
def test_refusals(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        open_rain_grids(save(tmp_path / f"{name}.tif"), timezone="Europe/Berlin")
