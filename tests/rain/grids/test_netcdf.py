import numpy as np
import pytest
import xarray as xr
from pyproj import CRS, Transformer

from tests.rain.grids.files import CENTRES, LATS, LONS, T0, amounts, dataset, hours
from warnsys.errors import InputError
from warnsys.rain.grids import netcdf, open_rain_grids, running
from warnsys.terrain.grid import Grid


@pytest.fixture
def save(tmp_path):
    def save(data, name="a.nc", **options):
        data.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return save


def bounded(data, starts_h):
    data["time_bnds"] = ("time", "nv"), np.column_stack([hours(*starts_h), data.time])
    data.time.attrs["bounds"] = "time_bnds"
    data.time.encoding["units"] = "minutes since 2024-07-01"
    return data


@pytest.mark.parametrize(
    ("unit", "per_mm"),
    [
        ("kg m-2", 1),
        ("kg/m^2", 1),
        ("m", 1e-3),
        ("inches", 1 / 25.4),
        ("0.1 mm", 10),
        ("mm/hr", 2),
        ("mm h-1", 2),
        ("mm/5min", 1 / 6),
        ("mm per day", 48),
        ("kg m**-2 s**-1", 1 / 1800),
        ("kg.m-2.s-1", 1 / 1800),
        ("kg/m2/s", 1 / 1800),
        ("m s-1", 1e-3 / 1800),
    ],
)
def test_amounts_and_fluxes(save, unit, per_mm):
    path = save(dataset(np.array([4, 2]) * per_mm, [0.5, 1], units=unit))
    assert amounts(path, [0, 0.25, 1]) == [2, 4]


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sortby("lat").transpose("lon", "time", "lat"),
        lambda data: data.isel(time=[1, 0]).expand_dims("height"),
        lambda data: data.assign_coords(lon=data.lon - 360),
        lambda data: data.assign(t2m=data.rain * 0, rain_quality=data.rain * 0),
        lambda data: (
            data.drop_vars(["lat", "lon"])
            .rename(lat="j", lon="i")
            .assign(XLONG=(("j", "i"), [LONS] * 2), XLAT=(("j", "i"), np.transpose([LATS] * 3)))
        ),
    ],
)
def test_layouts(save, change):
    path = save(change(dataset([4, 2], [1, 2])))
    assert amounts(path, [0, 1, 2]) == [4, 2]
    sampler = open_rain_grids(path, timezone="UTC").at([(135.4, 35.1), (135.1, 34.9)], "EPSG:4326")
    assert np.isnan(sampler.mm(T0, T0 + 60)).all()


@pytest.mark.parametrize("unit_m", [1, 1000])
def test_a_projected_grid(save, unit_m):
    data = dataset([4, 2], [1, 2], grid_mapping="plane").rename(lat="y", lon="x")
    x_m, y_m, unit = np.arange(3) * 1e3, np.array([1e3, 0]), {"units": "m" if unit_m == 1 else "km"}
    data = data.assign_coords(x=("x", x_m / unit_m, unit), y=("y", y_m / unit_m, unit))
    data["plane"] = (), 0, {k: v for k, v in CRS(6671).to_cf().items() if k != "crs_wkt"}
    to_utm = Transformer.from_crs(6671, 32653, always_xy=True)
    points = [to_utm.transform(x + 400, y - 400) for y in y_m for x in x_m]
    assert amounts(save(data), [0, 1, 2], points, "EPSG:32653") == [4, 2]


def test_packed_values_and_codes_for_missing(save):
    data = dataset([1, 1], [1, 2])
    data.rain[0, 0] = [np.nan, -3, 999.9]
    packing = {"rain": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": 32767}}
    path = save(data, encoding=packing, format="NETCDF3_CLASSIC")
    mm = open_rain_grids(path, timezone="UTC").at(CENTRES, "EPSG:4326").mm(T0, T0 + 7200)
    np.testing.assert_allclose(mm, [np.nan] * 3 + [8, 10, 12])


@pytest.mark.parametrize(
    ("units", "first"),
    [
        ("hours since 2024-07-01", 1),
        ("hours since 2024-7-1 9:00:00 +9:00", 1),
        ("hours since 2024-07-01T09:00+0900", 1),
        ("hours since 2024-06-30 19:00:00.0 -05", 1),
        ("hours since 2024-07-01 00:00:0.0 0:00", 1),
        ("hours since 2024-07-01T00:00:00Z", 1),
        ("hours since 1970-01-01 00:00:00 UTC", T0 / 3600 + 1),
    ],
)
def test_times_are_utc_unless_they_state_an_offset(save, units, first):
    data = dataset([4, 2], [1, 2]).assign_coords(
        time=("time", [first, first + 1], {"units": units})
    )
    assert amounts(save(data), [0, 1, 2], timezone="Asia/Tokyo") == [4, 2]


def test_bounds_and_a_series_of_files_with_a_gap(save, tmp_path):
    assert amounts(save(bounded(dataset([4, 6], [1, 4]), [0.5, 1])), [0.5, 1, 2]) == [4, 2]
    for hour in (1, 2, 4):
        save(dataset([hour], [hour]).isel(time=0), "a.nc" if hour == 1 else f"{hour}.nc")
    np.testing.assert_array_equal(amounts(tmp_path, range(5)), [1, 2, np.nan, 4])
    assert "No grid covers 1h" in open_rain_grids(tmp_path, timezone="UTC").notes[-1]


def forecast(totals, leads_h, **attributes):
    """As cfgrib writes one."""
    data = dataset(totals, leads_h, **attributes).rename(time="step")
    issued = (), hours(0)[0], {"standard_name": "forecast_reference_time"}
    return data.assign_coords(time=issued, step=hours(*leads_h) - hours(0))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (bounded(dataset([1, 3, 9], [1, 2, 4]), [0, 0, 0]), {}),
        (bounded(dataset([1, 1.5, 2.25], [1, 2, 4], units="mm/h"), [0, 0, 0]), {}),
        (dataset([10, 11, 13, 19], [0, 1, 2, 4], name="RAINNC"), {"unit": "mm accumulated"}),
        (dataset([0, 1, 3, 9], [0, 1, 2, 4], long_name="Rain since start of forecast"), {}),
        (forecast([1, 3, 9], [1, 2, 4], name="tp"), {}),
        (forecast([0, 1, 3, 9], [0, 1, 2, 4], long_name="Accumulated precipitation"), {}),
        (forecast([1, 2, 6], [1, 2, 4]), {"unit": "mm"}),
    ],
)
def test_running_totals_are_undone(save, data, options):
    assert amounts(save(data), range(5), **options) == [1, 2, 3, 3]


def test_totals_that_restart_each_day_and_those_that_only_say_accumulated(save):
    daily = dataset([*range(4, 17), 18, 3, 4], range(-13, 3), name="tp")
    assert amounts(save(daily), range(-2, 3)) == [1, 2, 3, 1]
    assert amounts(save(dataset([1, 2, 3, 0], range(1, 5), name="tp")), range(5)) == [1, 2, 3, 0]


def era5(mm, ends_h):
    return dataset(np.array(mm) / 1000, ends_h, name="tp", units="m")


def since_midnight(hourly_mm):
    """As ERA5-Land has it, from 01 UTC: the grid of midnight holds the whole day before."""
    return np.reshape(hourly_mm, (-1, 24)).cumsum(axis=1).ravel()


STORM_MM = [0] * 4 + [20] * 8 + [0] * 36


@pytest.mark.parametrize("unit", [None, "m", "accumulated", "m accumulated"])
@pytest.mark.parametrize("mm", [STORM_MM, STORM_MM[:24], [5] + [0] * 21 + [9] * 4 + [0] * 22])
def test_era5_land_accumulates_from_midnight(save, mm, unit):
    path = save(era5(since_midnight(mm), range(1, len(mm) + 1)))
    assert amounts(path, range(len(mm) + 1), unit=unit) == mm
    assert not open_rain_grids(path, timezone="UTC").warnings


def test_era5_has_plain_totals_under_the_same_name(save):
    assert amounts(save(era5(STORM_MM, range(1, 49))), range(49)) == STORM_MM


@pytest.mark.parametrize("mm", [since_midnight(STORM_MM), STORM_MM])
def test_both_are_known_under_the_long_name(save, mm):
    data = era5(mm, range(1, 49)).rename(tp="total_precipitation")
    assert amounts(save(data), range(49)) == STORM_MM


def test_era5_land_is_known_after_a_long_dry_season(save, monkeypatch):
    monkeypatch.setattr(running, "MOST_PROBED", 3)
    assert amounts(save(era5(since_midnight(STORM_MM), range(1, 49))), [0, 48]) == [160]


def test_a_short_storm_that_only_rises_on_era5s_own_grid_is_plain(save):
    data = era5([0, 1, 4, 9, 9], range(1, 6))
    path = save(data.assign_coords(lon=[135.0, 135.25, 135.5], lat=[35.25, 35.0]))
    grids = open_rain_grids(path, timezone="UTC")
    assert grids.at([(135.0, 35.25)], "EPSG:4326").mm(T0, T0 + 5 * 3600) == pytest.approx([23])
    assert "never fall" in grids.notes[0]


def test_metres_are_not_taken_for_millimetres(save):
    with pytest.raises(InputError, match="in metres"):
        amounts(save(era5(since_midnight(STORM_MM), range(1, 49))), [1, 2], unit="mm accumulated")
    converted = era5(since_midnight(STORM_MM) * 1000, range(1, 49))
    assert amounts(save(converted), [1, 48], unit="mm accumulated") == [160]


@pytest.mark.parametrize(
    ("mm", "total_mm", "words"),
    [(since_midnight(STORM_MM), 160, "too weak"), (STORM_MM, 40, "most of the rain is absent")],
)
def test_four_hours_a_day_are_warned_of(save, mm, total_mm, words):
    path = save(era5(mm[5::6], range(6, 49, 6)))
    (warning,) = open_rain_grids(path, timezone="UTC").warnings
    assert "only 4 hours" in warning and words in warning
    assert amounts(path, [0, 48]) == [total_mm]


def test_only_a_window_round_the_site_is_read(save, monkeypatch):
    values = np.zeros((5, 300, 400), np.float32)
    values[:, 151, 251] = np.array([0, 2, 5, 5, 5]) / 1000
    axes = {"time": hours(*range(1, 6)), "lat": np.arange(300) / 10, "lon": np.arange(400) / 10}
    path = save(xr.Dataset({"tp": (tuple(axes), values, {"units": "m"})}, axes))
    sizes, read = [], netcdf._values_of
    monkeypatch.setattr(netcdf, "_values_of", lambda *a: sizes.append((v := read(*a)).size) or v)
    site = Grid(
        rows=10,
        columns=10,
        west_m=295800,
        north_m=1670300,
        cell_x_m=10,
        cell_y_m=10,
        crs="EPSG:32635",
    )
    grids = open_rain_grids(path, timezone="UTC", site=site)
    assert grids.at([(25.1, 15.1)], "EPSG:4326").mm(T0, T0 + 5 * 3600) == pytest.approx([5])
    assert max(sizes) == 100 * 100


def test_times_that_mark_the_start(save):
    assert amounts(save(dataset([4, 2], [1, 2])), [1, 2, 3], stamp="start") == [4, 2]
    assert amounts(save(forecast([4, 2, 2], [0, 1, 3])), [0, 1, 3, 5], stamp="start") == [4, 2, 2]


def test_the_user_states_the_crs(save):
    data = dataset([4, 2], [1, 2]).rename(lat="y", lon="x")
    path = save(data.assign_coords(x=[0.0, 1000, 2000], y=[1000.0, 0]))
    to_utm = Transformer.from_crs(6671, 32653, always_xy=True)
    points = [to_utm.transform(x, y) for y in (1000, 0) for x in (0, 1000, 2000)]
    sampler = open_rain_grids(path, timezone="UTC", crs="EPSG:6671").at(points, "EPSG:32653")
    assert sampler.mm(T0, T0 + 3600).tolist() == [4, 8, 12, 16, 20, 24]
    with pytest.raises(InputError, match="no known CRS"):
        open_rain_grids(path, timezone="UTC", crs="EPSG:0")


def test_the_onset_of_a_storm_is_not_taken_for_a_running_total(save):
    path = save(dataset([1, 5, 20], [1, 2, 3], long_name="Accumulated rain"))
    assert amounts(path, range(4)) == [1, 5, 20]
    assert "never fall" in open_rain_grids(path, timezone="UTC").notes[0]


def test_a_forecast_knows_its_issue(save):
    frames = open_rain_grids(save(forecast([2, 1], [1, 2])), timezone="UTC").frames
    assert [(frame.issued_s, frame.start_s) for frame in frames] == [(T0, T0), (T0, T0 + 3600)]


PLAIN = dataset([4, 2], [1, 2])


@pytest.mark.parametrize(
    ("data", "words", "options"),
    [
        (dataset([4, 2], [1, 2], units=""), "unit option", {"unit": "mm"}),
        (dataset([4, 2], [1, 2], units="dBZ"), "unit option", {"unit": "mm"}),
        (dataset([4], [1]), "interval option", {"interval_s": 3600}),
        (
            PLAIN.assign(precip=PLAIN.rain * 2),
            "variable option.*rain, precip",
            {"variable": "rain"},
        ),
        (forecast([4, 5, 6], [1, 2, 3]), "never fall", {"unit": "mm"}),
        (xr.concat([PLAIN, PLAIN], "member"), 'along "member"', None),
        (PLAIN.drop_vars("time"), "no times", None),
        (PLAIN.drop_vars("lon"), "no coordinates", None),
        (
            PLAIN.assign_coords(time=("time", [1, 2], {"units": "months since 2024-1-1"})),
            "months",
            None,
        ),
    ],
)
def test_what_is_unknown_is_asked_for(save, data, words, options):
    path = save(data)
    with pytest.raises(InputError, match=words) as caught:
        amounts(path, [0, 1])
    assert caught.value.file == path
    assert options is None or amounts(path, [0, 1], **options) == [4]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("lost", [8, 2000])
def test_a_half_written_file_is_not_dry_weather(save, tmp_path, form, lost):
    data = dataset([1] * 100, range(3, 103))
    path = save(data, "b.nc", format=form, unlimited_dims=["time"])
    assert amounts(path, [101, 102]) == [1]
    path.write_bytes(path.read_bytes()[:-lost])
    save(PLAIN)
    errors = []
    assert open_rain_grids(tmp_path, timezone="UTC", on_error=errors.append).end_s == T0 + 7200
    assert [error.file for error in errors] == [path]
