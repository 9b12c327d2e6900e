import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.terrain.rasters.files import gsi_xml
from warnsys.errors import InputError
from warnsys.terrain.rasters import finding, read_dem
from warnsys.terrain.rasters.finding import find_tiles

NAN = np.nan


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def damaged(data):
    """A strategy for `data` with a few stretches replaced."""
    patch = st.binary(max_size=4) | st.sampled_from(
        [b"-", b"9999999", b"nan", b"1e999", b",", b"<"]
    )
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 6), patch)

    def apply(changes):
        result = data
        for at, length, new in changes:
            result = result[:at] + new + result[at + length :]
        return result

    return st.lists(edits, min_size=1, max_size=3).map(apply)


@pytest.mark.parametrize("encoding", ["UTF-8", "utf-8-sig", "Shift_JIS", "UTF-16"])
@pytest.mark.parametrize(("system", "code"), [("jgd2000", 4612), ("jgd2024", 6668)])
def test_a_list_that_starts_late_and_ends_early(tmp_path, encoding, system, code):
    entries = [1.5, "データなし,-9999.", "内水面,3.25", "海水面,0.00", -2]
    path = tmp_path / "a.xml"
    path.write_bytes(gsi_xml(entries, start="1 1", system=system, encoding=encoding))
    (tile,) = find_tiles([path])
    expected = [[NAN] * 4, [NAN, 1.5, NAN, 3.25], [NAN, -2, NAN, NAN]]
    np.testing.assert_array_equal(tile.read(slice(None), slice(None)), expected)
    assert tile.crs.to_epsg() == code
    assert tile.transform @ (0, 3) == pytest.approx((132.5, 34.25), abs=1e-10)


def test_a_zip_of_zips_equals_one_tile(tmp_path):
    heights_m = np.random.default_rng(0).random((9, 18)) * 5
    (tmp_path / "whole.xml").write_bytes(gsi_xml(heights_m.ravel(), (18, 9)))
    west = gsi_xml(heights_m[:, :9].ravel(), (9, 9))
    east = gsi_xml(heights_m[:, 9:].ravel(), (9, 9), west=132.5005)
    inner = {"w.zip": zipped({"w.xml": west, "fmdid.xml": "?"}), "e.zip": zipped({"e.xml": east})}
    (tmp_path / "pack.zip").write_bytes(zipped(inner))
    joined, whole = read_dem(tmp_path / "pack.zip"), read_dem(tmp_path / "whole.xml")
    np.testing.assert_allclose(joined.heights_m, whole.heights_m, atol=1e-4)
    assert joined.files == [tmp_path / "pack.zip"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (gsi_xml([1] * 13), "do not fit"),
        (gsi_xml([1] * 12, start="1 0"), "do not fit"),
        (gsi_xml([1, "地表面,abc"]), "not a type and a height"),
        (gsi_xml([1], size=(99_999, 99_999)), "limit"),
        (gsi_xml([1], system="tokyo"), "CRS"),
        (gsi_xml([1] * 12)[:-200], "broken"),
        (gsi_xml([1]).replace(b"<Dataset", b'<!DOCTYPE a [<!ENTITY b "c">]><Dataset'), "broken"),
        (b"<Dataset><RdEdg/></Dataset>", "no raster"),
    ],
)
def test_a_broken_tile_is_refused(tmp_path, data, words):
    (tmp_path / "a.xml").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_dem(tmp_path / "a.xml")


@pytest.mark.parametrize("limit", ["MOST_UNPACKED_BYTES", "MOST_MEMBER_BYTES"])
def test_unpacked_size_is_limited(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(finding, limit, 100)
    (tmp_path / "a.zip").write_bytes(zipped({"a.xml": gsi_xml([1] * 12)}))
    with pytest.raises(InputError, match="limit is 100"):
        read_dem(tmp_path / "a.zip")


TILE = gsi_xml(range(12))


@settings(max_examples=200)
@given(
    st.tuples(st.just("a.xml"), damaged(TILE))
    | st.tuples(st.just("a.zip"), damaged(zipped({zipfile.ZipInfo("a.xml"): TILE})))
)
def test_damage_gives_heights_or_a_clear_error(tmp_path_factory, case):
    path = tmp_path_factory.getbasetemp() / case[0]
    path.write_bytes(case[1])
    with suppress(InputError):
        assert np.isfinite(read_dem(path).heights_m).any()
