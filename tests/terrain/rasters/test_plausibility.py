"""Rasters that GDAL reads without complaint, and that are not what they seem."""

import zipfile

import numpy as np
import pytest
from affine import Affine

from tests.terrain.rasters.files import METRIC, NORTH_UP, plane, write
from warnsys.errors import InputError
from warnsys.site.loading import load_site
from warnsys.terrain.rasters import plausibility, read_dem

HEADER = "ncols 3\nnrows 2\nxllcorner 20000\nyllcorner 0\ncellsize 10\n"
NAN = np.nan


def text_grid(folder, text, zipped=False):
    if not zipped:
        (folder / "a.asc").write_bytes(text.encode())
        return read_dem(folder / "a.asc", crs=METRIC)
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("tiles/a.asc", text)
    return read_dem(folder / "a.zip", crs=METRIC)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("word", ["*", "nan", "NaN", "-nan(ind)", "NA", "-1.#QNAN", "null"])
def test_each_word_for_no_value_is_nodata(tmp_path, word, zipped):
    dem = text_grid(tmp_path, f"{HEADER}{word} 0 3\r\n4 5 {word}\r\n\x1a", zipped)
    np.testing.assert_array_equal(dem.heights_m, [[NAN, 0, 3], [4, 5, NAN]])


@pytest.mark.parametrize(
    "text",
    [
        HEADER.replace("nrows 2", "NROWS 1.9999999") + "1 0 3\n4 5 6",
        HEADER.replace("ncols 3", "ncols 3.000000e+00") + "1 0 3\n4 5 6",
        HEADER + "NODATA_value void\n1 0 3\n4 5 6",
        HEADER + "1 0 3\n4 5 6\nEnd of file\n",
        HEADER + "1 0\n3 4\n5 6",
    ],
)
def test_odd_text_grids_give_the_plain_ones_heights(tmp_path, text):
    dem = text_grid(tmp_path, text)
    assert (dem.heights_m.tolist(), dem.grid.north_m) == ([[1, 0, 3], [4, 5, 6]], 20)


@pytest.mark.parametrize(
    ("body", "words"),
    [("1 2 3 4\n5 6 7 8", "8 values.*3 × 2"), ("1 2 3\n4 #REF! 6", 'line 7.*"#REF!" is no number')],
)
def test_a_text_grid_that_cannot_be_mended_is_refused(tmp_path, body, words):
    with pytest.raises(InputError, match=words):
        text_grid(tmp_path, HEADER + body)


def test_other_layers_are_left_out_by_name_even_if_finer_or_listed(tmp_path):
    shade = write(tmp_path / "a_hillshade.tif", np.ones((60, 80)), NORTH_UP @ Affine.scale(0.5))
    files = [shade, write(tmp_path / "a_NUM.tif", np.ones((30, 40)))]
    files.append(write(tmp_path / "a_z.tif", plane()))
    for given in (tmp_path, files):
        np.testing.assert_array_equal(read_dem(given).heights_m, plane())


@pytest.mark.parametrize(
    ("name", "doubted"),
    [("ASTGTMV003_N33E130_num", True), ("hillshade", True), ("north_slope", False), ("7", False)],
)
def test_a_lone_file_that_is_named_as_another_layer_gets_a_warning(tmp_path, name, doubted):
    warnings = read_dem(write(tmp_path / f"{name}.tif", plane())).warnings
    assert ["is named as a count" in one for one in warnings] == [True] * doubted


def test_unnamed_layers_that_disagree_are_refused_and_like_surveys_are_not(tmp_path):
    files = [write(tmp_path / "a.tif", plane() + 2), write(tmp_path / "b.tif", plane())]
    assert not read_dem(tmp_path).warnings
    write(files[0], np.full((30, 40), 900.0))
    with pytest.raises(InputError, match=r"a\.tif and b\.tif cover the same ground"):
        read_dem(tmp_path)
    assert "unlike values" in read_dem(files).warnings[0]


@pytest.mark.parametrize("stray_m", [-500, 8000])
def test_stray_heights_are_found_across_strips_and_a_real_cliff_is_none(
    tmp_path, monkeypatch, stray_m
):
    monkeypatch.setattr(plausibility, "SAMPLED_CELLS", 200)
    heights_m = plane()
    heights_m[:, 20:] += 400
    assert not read_dem(write(tmp_path / "a.tif", heights_m)).warnings
    heights_m[5, 7] = heights_m[29, 39] = stray_m
    [warning] = read_dem(write(tmp_path / "a.tif", heights_m)).warnings
    assert "2 in all" in warning and "x = 20075, y = -189055" in warning


def soil(folder, key, value, unit):
    write(folder / "dem.tif", plane((6, 6)))
    write(folder / "soil.tif", np.full((6, 6), value, np.float32), units=[unit])
    (folder / "site.toml").write_text(f'[terrain]\ndem = "dem.tif"\n[soil]\n{key} = "soil.tif"')
    return load_site(folder / "site.toml").ground


@pytest.mark.parametrize(
    ("key", "value", "unit", "right"),
    [
        ("depth_m", 150, "Centimeters", 1.5),
        ("conductivity_m_s", 36, "mm/hr", 1e-5),
        ("cohesion_kpa", 4000, "N/m²", 4),
        ("cohesion_kpa", 4, "metre", 4),  # left over from the DEM that it was made from
        ("friction_deg", np.pi / 6, "rad", 30),
        ("initial_saturation", 55, "%", 0.55),
    ],
)
def test_a_soil_raster_is_converted_from_its_bands_unit(tmp_path, key, value, unit, right):
    assert getattr(soil(tmp_path, key, value, unit).soil, key) == pytest.approx(right)


@pytest.mark.parametrize(
    ("key", "value", "unit"), [("depth_m", 25, "centimetres"), ("friction_deg", 0.6, "radians")]
)
def test_a_soil_raster_that_seems_to_be_in_another_unit_is_warned_of(tmp_path, key, value, unit):
    assert any(unit in warning for warning in soil(tmp_path, key, value, "").warnings)
