import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from tests.calibrate.sites import NORTH_M, UTM, WEST_M, grid_of, written
from warnsys.errors import InputError
from warnsys.terrain.rasters import write_raster
from warnsys.verification.observed.inventory import MapOptions, read_inventory

GRID = grid_of(20, 20)
CELLS = [(2, 3), (10, 15)]
XY = [(WEST_M + 10 * column + 5, NORTH_M - 10 * row - 5) for row, column in CELLS]


def read(file, area=None, computed=None, **options):
    computed = np.ones(GRID.shape, bool) if computed is None else computed
    return read_inventory(file, area, GRID, computed, MapOptions(**options))


def cells(inventory):
    return list(map(tuple, np.argwhere(inventory.slid).tolist()))


def points(folder, xy=XY, header="x,y", crs=UTM):
    move = Transformer.from_crs(UTM, crs, always_xy=True).transform
    rows = (",".join(map(str, move(*point))) for point in xy)
    return written(folder / "slides.csv", "\n".join([header, *rows]))


def geojson(path, shapes):
    features = [
        {"type": "Feature", "properties": {}, "geometry": s.__geo_interface__} for s in shapes
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32654"}}
    return written(
        path, json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )


def raster(path, background):
    values = np.full(GRID.shape, background, float)
    values[tuple(np.transpose(CELLS))] = 7
    values[19] = np.nan
    write_raster(path, values, GRID)
    return path


def test_every_form_of_map_gives_the_same_cells(tmp_path):
    specks = [shapely.Point(x + 3, y + 3).buffer(1) for x, y in XY]
    assert cells(read(points(tmp_path))) == CELLS
    assert cells(read(points(tmp_path, header="Easting (m),Northing (m)"))) == CELLS
    assert cells(read(points(tmp_path, header="Longitude,Latitude", crs="EPSG:4326"))) == CELLS
    assert cells(read(points(tmp_path, crs="EPSG:3857"), crs="EPSG:3857")) == CELLS
    assert cells(read(geojson(tmp_path / "p.geojson", shapely.points(XY)))) == CELLS
    assert cells(read(geojson(tmp_path / "s.geojson", specks))) == CELLS
    assert cells(read(raster(tmp_path / "r.tif", 0))) == CELLS


def test_nodata_is_unmapped_only_in_a_raster_that_marks_stable_ground(tmp_path):
    assert read(raster(tmp_path / "r.tif", 0)).scored.sum() == 380
    assert read(raster(tmp_path / "r.tif", np.nan)).scored.sum() == 400


def test_stable_points_in_the_list_are_not_landslides(tmp_path):
    rows = "{},{},TRUE\n{},{},FALSE".format(*XY[0], *XY[1])
    assert cells(read(written(tmp_path / "a.csv", f"x,y,lslpts\n{rows}"))) == CELLS[:1]
    unclear = written(tmp_path / "b.csv", f"x,y,fatal\n{rows}")
    assert cells(read(unclear)) == CELLS
    assert "--field" in read(unclear).warnings[0]
    assert cells(read(unclear, field="Fatal")) == CELLS[:1]


def test_what_is_left_out_is_told(tmp_path):
    north = geojson(
        tmp_path / "a.geojson", [shapely.box(WEST_M, NORTH_M - 50, WEST_M + 200, NORTH_M)]
    )
    inventory = read(points(tmp_path, [*XY, (WEST_M - 500, NORTH_M)]), north)
    assert (cells(inventory), inventory.scored.sum()) == (CELLS[:1], 100)
    assert "off the DEM are left out: 1 of 3" in inventory.warnings[0]
    assert "outside the mapped area are left out: 1 of 2" in inventory.warnings[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n500000,4000000", "km away.*--crs"),
        ("x,y\n3999950,400050", "swapped"),
        ("lon,lat\n36.1,139.9", "swapped"),
        ("a,b\n1,2", "no pair of coordinates"),
        ("x,y\n400050,3999950\n400060,", "line 3.*only one coordinate"),
        ("x,y,landslide\n400050,3999950,no", "marks no place"),
        ("x,y,landslide\n400050,3999950,no\n400060,3999950,maybe", "maybe"),
    ],
)
def test_a_bad_list_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(written(tmp_path / "slides.csv", text))


def test_a_map_that_cannot_be_scored_is_explained(tmp_path):
    south = geojson(tmp_path / "a.geojson", [shapely.box(WEST_M, 0, WEST_M + 200, NORTH_M - 150)])
    with pytest.raises(InputError, match="none of the landslides lies inside"):
        read(points(tmp_path), south)
    with pytest.raises(InputError, match="as polygons"):
        read(points(tmp_path), points(tmp_path))
    with pytest.raises(InputError, match="marks 100%"):
        read(south, south)
    with pytest.raises(InputError, match="a cell that the model computes"):
        read(points(tmp_path), computed=np.tri(20, k=-12, dtype=bool))


@pytest.mark.parametrize(
    ("field", "slid", "stable"),
    [
        ("label", "unstable", "Stable"),
        ("presence", "present", "absent"),
        ("class", "Landslide", "stable"),
        ("type", "debris flow", "No_Landslide"),
        ("区分", "崩壊", "非崩壊"),
        ("kind", "scar", "not failed"),
        ("state", "failure", "non-failure"),
        ("type", "LS", "NLS"),
        ("label", "1", "-1"),
        ("label", "1.000000", "0.000000"),
        ("type", "landslide", "Stable slope"),
    ],
)
def test_stable_points_are_known_by_their_words(tmp_path, field, slid, stable):
    text = "x,y,{}\n{},{},{}\n{},{},{}".format(field, *XY[0], slid, *XY[1], stable)
    assert cells(read(written(tmp_path / "a.csv", text))) == CELLS[:1]


@pytest.mark.parametrize(
    ("field", "words", "doubted"),
    [
        ("activity", ("active", "stable"), True),
        ("label", "12", True),
        ("rock", "AB", False),
        ("type", ("debris flow", "control"), True),
    ],
)
def test_a_field_that_may_mark_stable_points_is_named(tmp_path, field, words, doubted):
    text = "x,y,{}\n{},{},{}\n{},{},{}".format(field, *XY[0], words[0], *XY[1], words[1])
    inventory = read(written(tmp_path / "a.csv", text))
    assert (cells(inventory), field in "".join(inventory.warnings)) == (CELLS, doubted)


def test_stray_nul_bytes_change_nothing(tmp_path):
    text = "x,y,note\0\n{},{},old\0\0\n\0{},{},\n\0\0".format(*XY[0], *XY[1])
    assert cells(read(written(tmp_path / "a.csv", text))) == CELLS


@pytest.mark.parametrize(("mark", "scored"), [(1, 380), (200, 400), (255, 400)])
def test_255_is_nodata_only_far_above_the_marks(tmp_path, mark, scored):
    values = np.zeros(GRID.shape)
    values[2, 3], values[19] = mark, 255
    write_raster(tmp_path / "a.tif", values, GRID)
    assert read(tmp_path / "a.tif").scored.sum() == scored


def test_another_large_value_that_outnumbers_the_marks_is_named(tmp_path):
    values = np.zeros(GRID.shape)
    values[2, 3], values[19] = 1, 254
    write_raster(tmp_path / "a.tif", values, GRID)
    assert "254 in a.tif counts as a mark" in read(tmp_path / "a.tif").warnings[0]
