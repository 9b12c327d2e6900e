import gzip
import zipfile

import numpy as np
import pytest
import rasterio
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer

from tests.terrain.rasters.files import NORTH_UP, near_site, plane, worst_error_m, write
from warnsys.errors import InputError
from warnsys.terrain.network import build_terrain
from warnsys.terrain.rasters import affine, mosaic, read_dem

US_FOOT_M = 1200 / 3937
PLANE_DEG = np.degrees(np.arctan(0.5))


def slopes_deg(dem):
    return build_terrain(dem.heights_m, dem.grid, 1e5).slope_deg


def said(dem):
    return " ".join(dem.notes + dem.warnings)


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tif", "GTiff"), ("a.asc", "AAIGrid"), ("a.img", "HFA")]
)
def test_a_metric_dem_is_kept_exactly(tmp_path, name, driver):
    heights_m = plane() + 1e-9
    dem = read_dem(write(tmp_path / name, heights_m, driver=driver))
    assert affine(dem.grid) == NORTH_UP
    assert dem.grid.crs.to_epsg() == 6671
    np.testing.assert_array_equal(dem.heights_m, heights_m)
    assert said(dem) == ""
    assert set(dem.files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("cell_m", [None, 4, 30])
@pytest.mark.parametrize(
    ("crs", "transform", "word"),
    [
        ("EPSG:6668", near_site("EPSG:6668", 1e-4, 1e-4), "projected"),
        ("EPSG:3857", near_site("EPSG:3857", 12, 12), "projected"),
        ("EPSG:6671", NORTH_UP @ Affine.rotation(25), "rotated"),
    ],
)
def test_a_plane_stays_a_plane_up_to_its_rim(tmp_path, crs, transform, word, cell_m):
    heights_m = plane((50, 60), transform, crs)
    heights_m[20:30, 20:30] = np.nan
    dem = read_dem(write(tmp_path / "a.tif", heights_m, transform, crs), cell_m=cell_m)
    assert word in said(dem)
    assert worst_error_m(dem.heights_m, dem.grid) < 0.1
    assert np.median(slopes_deg(dem)) == pytest.approx(PLANE_DEG, abs=0.05)
    area_m2 = np.isfinite(dem.heights_m).sum() * dem.grid.cell_area_m2
    assert area_m2 == pytest.approx(2900 * 100, rel=0.04)


def test_longitudes_may_run_to_360(tmp_path):
    heights_m = plane()
    dems = [
        read_dem(
            write(tmp_path / "a.tif", heights_m, Affine(1e-4, 0, x, 0, -1e-4, 35), "EPSG:4326")
        )
        for x in (-83.5, 276.5)
    ]
    assert dems[1].grid.crs.to_epsg() == 32617
    np.testing.assert_allclose(dems[0].heights_m, dems[1].heights_m, atol=1e-5)


@pytest.mark.parametrize(
    ("transform", "turn"),
    [
        (Affine(10, 0, 20_000, 0, 10, -189_300), np.flipud),
        (Affine(-10, 0, 20_400, 0, -10, -189_000), np.fliplr),
    ],
)
def test_a_mirrored_dem_is_turned_without_loss(tmp_path, transform, turn):
    heights_m = np.random.default_rng(0).random((30, 40))
    dem = read_dem(write(tmp_path / "a.tif", turn(heights_m), transform))
    assert affine(dem.grid) == NORTH_UP
    np.testing.assert_array_equal(dem.heights_m, heights_m)
    assert "north is up" in said(dem)


@pytest.mark.parametrize(
    ("crs", "band", "option", "unit_m", "warned"),
    [
        ("EPSG:2264", {}, None, US_FOOT_M, True),
        ("EPSG:2264", {}, "m", 1, False),
        ("EPSG:2264", {"units": ["metre"]}, None, 1, False),
        ("EPSG:2264", {"units": ["ft"]}, None, 0.3048, False),
        ("EPSG:2264+6360", {}, None, US_FOOT_M, False),
        ("EPSG:2264+5703", {}, None, 1, False),
    ],
)
def test_feet_become_metres_in_the_same_place(tmp_path, crs, band, option, unit_m, warned):
    transform = Affine(20, 0, 700_000, 0, -20, 500_000)
    dem = read_dem(write(tmp_path / "a.tif", plane(), transform, crs, **band), height_unit=option)
    np.testing.assert_allclose(dem.heights_m, plane() * unit_m)
    assert dem.grid.cell_x_m == pytest.approx(20 * US_FOOT_M)
    to_feet = Transformer.from_crs(dem.grid.crs, "EPSG:2264", always_xy=True)
    assert to_feet.transform(dem.grid.west_m, dem.grid.north_m) == pytest.approx(
        (7e5, 5e5), abs=0.01
    )
    assert bool(dem.warnings) == warned


def test_scale_and_offset_are_applied(tmp_path):
    stored = ((plane() - 500) * 10).round().astype("int16")
    dem = read_dem(write(tmp_path / "a.tif", stored, scales=[0.1], offsets=[500]))
    np.testing.assert_allclose(dem.heights_m, plane(), atol=0.051)


@pytest.mark.parametrize(
    ("dtype", "value", "declared", "option"),
    [
        ("float32", np.nan, None, None),
        ("float32", -np.inf, None, None),
        ("float32", -9999, None, None),
        ("float32", -9999, -32768, None),
        ("float32", -3.4028235e38, -3.4e38, None),
        ("float32", -88.8, -88.8, None),
        ("float64", -1.7e308, -1.7e308, None),
        ("int16", -32768, None, None),
        ("uint16", 65535, None, None),
        ("int32", 2**31 - 1, 2**31 - 1, None),
        ("int16", 0, None, 0),
    ],
)
def test_each_kind_of_nodata(tmp_path, dtype, value, declared, option):
    heights = plane().astype(dtype)
    heights[:, :5] = value
    dem = read_dem(write(tmp_path / "a.tif", heights, nodata=declared), nodata=option)
    assert np.isnan(dem.heights_m[:, :5]).all()
    np.testing.assert_array_equal(dem.heights_m[:, 5:], heights[:, 5:])


def test_a_mask_is_nodata(tmp_path):
    path = write(tmp_path / "a.tif", plane())
    with rasterio.open(path, "r+") as dataset:
        dataset.write_mask(plane() > 900)
    np.testing.assert_array_equal(np.isfinite(read_dem(path).heights_m), plane() > 900)


def test_a_real_height_of_9999_feet_is_kept(tmp_path):
    heights = np.arange(9990, 10_010, dtype="int16").reshape(4, 5)
    assert np.isfinite(
        read_dem(write(tmp_path / "a.tif", heights), height_unit="ft").heights_m
    ).all()


def test_doubtful_heights_are_warned_of(tmp_path):
    collared = np.pad(plane(), 2)
    assert "nodata = 0" in read_dem(write(tmp_path / "a.tif", collared)).warnings[0]
    assert "steeper than 77°" in read_dem(write(tmp_path / "a.tif", plane() * 8.5)).warnings[0]


def test_terraces_are_warned_of_and_can_be_smoothed(tmp_path):
    true_m = plane((120, 120)) / 50 + 100
    path = write(tmp_path / "a.tif", true_m.round().astype("int16"))
    rounded, smoothed = read_dem(path), read_dem(path, smooth_m=0.5)
    assert "smooth_m" in rounded.warnings[0]
    assert (slopes_deg(rounded) == 0).mean() > 0.5
    assert (slopes_deg(smoothed) == 0).mean() < 0.03
    assert np.median(abs(slopes_deg(smoothed) - np.degrees(0.01))) < 0.02
    assert abs(smoothed.heights_m - rounded.heights_m).max() <= 0.5


def test_a_missing_crs(tmp_path):
    path = write(tmp_path / "a.tif", plane(), crs=None)
    assert read_dem(path).grid.crs is None
    assert "no CRS" in read_dem(path).warnings[0]
    assert read_dem(path, crs="EPSG:6671").grid.crs == CRS("EPSG:6671")
    assert read_dem(path, cell_m=20).heights_m.shape == (15, 20)
    degrees = read_dem(write(path, plane(), near_site("EPSG:4326", 1e-4, 1e-4), None))
    assert degrees.grid.crs.to_epsg() == 32653
    assert "degrees" in degrees.warnings[0]
    own = read_dem(write(path, plane()), crs="EPSG:32653")
    assert own.grid.crs.to_epsg() == 6671
    assert "not used" in own.warnings[0]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_bare_array_needs_a_cell_size(tmp_path):
    path = write(tmp_path / "a.tif", plane(), None, None)
    with pytest.raises(InputError, match="cell_m"):
        read_dem(path)
    assert slopes_deg(read_dem(path, cell_m=10)) == pytest.approx(PLANE_DEG)


def test_clipping_and_coarsening_keep_the_lattice(tmp_path):
    heights_m = np.random.default_rng(0).random((30, 40))
    path = write(tmp_path / "a.tif", heights_m)
    clipped = read_dem(path, clip=(20_055, -189_200, 99_999, -189_100))
    np.testing.assert_array_equal(clipped.heights_m, heights_m[10:20, 5:])
    assert (clipped.grid.west_m, clipped.grid.north_m) == (20_050, -189_100)
    means_m = heights_m.reshape(15, 2, 20, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(read_dem(path, cell_m=20).heights_m, means_m)
    with pytest.raises(InputError, match="clip lies outside"):
        read_dem(path, clip=(132, 34, 133, 35))


@settings(max_examples=12)
@given(st.integers(1, 29), st.integers(1, 39), st.integers(0, 2), st.permutations(range(4)))
def test_tiles_join_into_the_whole(tmp_path_factory, row, column, overlap, order):
    folder, heights_m = tmp_path_factory.mktemp("tiles"), np.random.default_rng(0).random((30, 40))
    spans = [
        (top, bottom + overlap, left, right + overlap)
        for top, bottom in ((0, row), (row, 30))
        for left, right in ((0, column), (column, 40))
    ]
    for name, (top, bottom, left, right) in zip(order, spans, strict=True):
        corner = NORTH_UP @ Affine.translation(left, top)
        write(folder / f"{name}.tif", heights_m[top:bottom, left:right], corner)
    dem = read_dem(folder)
    assert affine(dem.grid) == NORTH_UP
    np.testing.assert_array_equal(dem.heights_m, heights_m)


def test_neither_tiles_nor_blocks_leave_seams(tmp_path, monkeypatch):
    heights_m, corner = (
        np.random.default_rng(0).random((30, 40)),
        near_site("EPSG:6668", 1e-4, 1e-4),
    )
    whole = read_dem(write(tmp_path / "a.tif", heights_m, corner, "EPSG:6668"))
    west = write(tmp_path / "w.tif", heights_m[:, :17], corner, "EPSG:6668")
    east = write(
        tmp_path / "e.tif", heights_m[:, 17:], corner @ Affine.translation(17, 0), "EPSG:6668"
    )
    monkeypatch.setattr(mosaic, "BLOCK_SIDE", 12)
    np.testing.assert_allclose(read_dem([east, west]).heights_m, whole.heights_m, atol=1e-3)


def test_a_coarse_tile_fills_the_gaps_of_a_fine_one(tmp_path):
    fine_m, transform = plane(), near_site("EPSG:6668", 3e-4, 3e-4) @ Affine.translation(-2, -2)
    fine_m[5:15, 5:15] = np.nan
    coarse = write(
        tmp_path / "c.tif", plane((20, 20), transform, "EPSG:6668"), transform, "EPSG:6668"
    )
    dem = read_dem(
        [coarse, write(tmp_path / "f.tif", fine_m)], clip=(2e4, -189_300, 20_400, -189e3)
    )
    assert affine(dem.grid) == NORTH_UP
    np.testing.assert_allclose(dem.heights_m, plane(), atol=0.05)


def vrt(path, source, size=(40, 30)):
    path.write_text(
        f'<VRTDataset rasterXSize="{size[0]}" rasterYSize="{size[1]}"><SRS>EPSG:6671</SRS>'
        "<GeoTransform>20000,10,0,-189000,0,-10</GeoTransform>"
        '<VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


def test_zip_gzip_and_vrt(tmp_path):
    path = write(tmp_path / "標高 1.tif", plane())
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, "tiles/a.tif")
        archive.writestr("__MACOSX/tiles/._a.tif", "junk")
        archive.writestr("metadata.xml", "<metadata>&nbsp;</metadata>")
    (tmp_path / "a.tif.gz").write_bytes(gzip.compress(path.read_bytes()))
    for packed in (tmp_path / "a.zip", tmp_path / "a.tif.gz", vrt(tmp_path / "a.vrt", path.name)):
        np.testing.assert_array_equal(read_dem(packed).heights_m, plane())
    assert path in read_dem(tmp_path / "a.vrt").files


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ascii_grid_saved_again_by_notepad(tmp_path, encoding):
    path = write(tmp_path / "a.asc", plane(), driver="AAIGrid")
    path.write_text(path.read_text(), encoding, newline="\r\n")
    dem = read_dem(path)
    np.testing.assert_array_equal(dem.heights_m, plane())
    assert (dem.grid.crs.to_epsg(), dem.files) == (6671, [path, tmp_path / "a.prj"])


def test_refusals_name_the_file(tmp_path):
    good = write(tmp_path / "dem.tif", plane())
    (tmp_path / "cut.tif").write_bytes(good.read_bytes()[:3000])
    (tmp_path / "text.tif").write_text("<html>Not found</html>")
    (tmp_path / "empty").mkdir()
    for path, words in [
        (tmp_path / "dem.tiff", 'Did you mean "dem.tif"'),
        (tmp_path / "cut.tif", "cannot be read"),
        (tmp_path / "text.tif", "cannot be read"),
        (tmp_path / "empty", "no raster"),
        (write(tmp_path / "void.tif", plane() * np.nan), "only nodata"),
        (write(tmp_path / "cm.tif", plane() * 100), "height_unit"),
        (write(tmp_path / "rgb.tif", np.ones((3, 4, 4), "uint8")), "picture"),
        (write(tmp_path / "mislabelled.tif", plane(), crs="EPSG:4326"), "no place on earth"),
        (vrt(tmp_path / "huge.vrt", "dem.tif", (100_000, 100_000)), "limit is 200,000,000"),
        (vrt(tmp_path / "loop.vrt", "loop.vrt"), "too deeply"),
    ]:
        with pytest.raises(InputError, match=words) as caught:
            read_dem(path)
        assert caught.value.file == path


def test_gdals_virtual_paths_are_refused(tmp_path):
    for path in ("/vsimem/a.tif", vrt(tmp_path / "a.vrt", "/vsimem/a.tif")):
        with pytest.raises(InputError, match="only local files"):
            read_dem(path)
