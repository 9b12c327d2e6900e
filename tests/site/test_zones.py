import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tests.site.zone_samples import GRID, HEIGHTS_M, box, line, load, placed, point
from tests.terrain.vector_samples import converted, write_geojson
from warnsys.errors import InputError
from warnsys.site.places import zone_id
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.schema.fields import ID_PATTERN
from warnsys.site.zones import load_zones
from warnsys.terrain.network import build_terrain

DISTRICT = box(100, 200, 300, 250)


def block(rows, columns):
    raster = np.zeros(GRID.shape, bool)
    raster[slice(*rows), slice(*columns)] = True
    return raster


def test_with_no_tables_the_whole_site_is_one_zone():
    [zone], warnings = load_zones([], build_terrain(HEIGHTS_M, GRID, 1e5), HEIGHTS_M)
    assert (zone.id, zone.cells, warnings) == ("all", slice(None), [])
    assert zone.geometry.bounds == GRID.bounds_m


@pytest.mark.parametrize(("angle_deg", "top_row"), [(20, 0), (31, 20), (90, 20)])
def test_a_district_has_its_own_cells_and_those_that_reach_it(tmp_path, angle_deg, top_row):
    [zone], warnings, [cells] = load(tmp_path, DISTRICT, travel_angle_deg=angle_deg)
    assert np.array_equal(cells, block((top_row, 25), (10, 30)))
    assert zone.cells.dtype == np.int32 and np.all(np.diff(zone.cells) > 0)
    assert (zone.id, zone.group, zone.on_dem_fraction, warnings) == ("z", "z", 1, [])


@pytest.mark.parametrize(
    ("keys", "rows", "columns"), [({}, 22, (49, 52)), ({"buffer_m": 0}, 21, (50, 51))]
)
def test_a_house_is_reached_within_its_buffer(tmp_path, keys, rows, columns):
    assert np.array_equal(load(tmp_path, point(505, 205), **keys)[2][0], block((0, rows), columns))


@pytest.mark.parametrize("shape", [line((0, 300), (1000, 113)), box(0, 301, 1000, 302)])
def test_no_debris_slips_through_a_narrow_zone(tmp_path, shape):
    diagonal_m = HEIGHTS_M + HEIGHTS_M[0, 0] / 40 * np.arange(100, 0, -1)
    _, _, [cells] = load(tmp_path, shape, heights_m=diagonal_m, buffer_m=0, section_m=0)
    assert cells[:10, :65].all()


def test_a_collection_of_shapes_is_one_zone(tmp_path):
    both = shapely.GeometryCollection([DISTRICT, point(505, 205), line((700, 105), (750, 105))])
    _, _, [cells] = load(tmp_path, both)
    assert cells[0, [10, 29, 50, 72]].all()


def test_debris_goes_on_where_the_water_model_has_a_stream(tmp_path):
    valley_m = 0.7 * np.abs(GRID.y_m + 189200)[:, None] + 0.3 * (21000 - GRID.x_m)
    terrain = build_terrain(valley_m, GRID, 1e5)
    mouth = terrain.from_grid(block((19, 21), (99, 100)))
    assert terrain.contributing_area_m2()[mouth].sum() < 0.02 * terrain.n_cells * 100
    assert load(tmp_path, point(995, 200), heights_m=valley_m)[2][0][0, 30]


def test_zones_off_the_dem_are_kept_and_warned_of(tmp_path):
    holed_m = np.where(block((0, 40), (50, 55)), np.nan, HEIGHTS_M)
    shapes = [DISTRICT, box(-300, 0, 100, 50), box(500, 0, 600, 50), point(-500, 0)]
    features = [(shape, {"id": number}) for number, shape in enumerate(shapes)]
    zones, warnings, _ = load(tmp_path, *features, heights_m=holed_m)
    assert [zone.on_dem_fraction for zone in zones] == [1, 0.25, 0.5, 0]
    assert [zone.cells.size for zone in zones] == [500, 50, 25, 0]
    assert "z-3" in warnings[0]
    assert "z-1 (75.0% off), z-2 (50.0% off)" in warnings[1]


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        (shapely.transform(DISTRICT, np.fliplr), {}, "axes seem to be swapped"),
        (DISTRICT, {"crs": "EPSG:6677"}, "fits the DEM's own CRS"),
        (converted(DISTRICT, "EPSG:32653"), {}, "km away.*states none.*crs ="),
        (converted(point(-5000, 0), "EPSG:4326"), {}, "5.0 km away when read in WGS 84"),
        (box(900, 0, 950, 50), {}, "only nodata"),
        (None, {}, "no point, line or polygon"),
    ],
)
def test_a_file_with_nothing_on_the_dem_names_the_likely_cause(tmp_path, shape, keys, message):
    holed_m = np.where(block((0, 40), (80, 100)), np.nan, HEIGHTS_M)
    with pytest.raises(InputError, match=message):
        load(tmp_path, shape, heights_m=holed_m, **keys)


@pytest.mark.parametrize(
    ("fields", "keys", "expected"),
    [
        ({"ID": 7.0, "name_en": "East", "name_ja": "東"}, {}, ("z-7", "East", "東")),
        ({"Name": " 東谷\n"}, {}, ("z-東谷", "東谷", "東谷")),
        ({"id": "a", "name": "<b>=1\x1b"}, {}, ("z-a", "<b>=1", "<b>=1")),
        (
            {"id": 1, "c": "01", "n": "東"},
            {"id_field": "c", "name_field": "n"},
            ("z-01", "東", "東"),
        ),
        ({"id": "a"}, {}, ("z-a", "a", "a")),
    ],
)
def test_ids_and_names_come_from_fields(tmp_path, fields, keys, expected):
    [zone], _, _ = load(tmp_path, (DISTRICT, fields), **keys)
    assert (zone.id, zone.names["en"], zone.names["ja"]) == expected


def test_features_with_one_id_are_one_zone(tmp_path):
    [zone], _, _ = load(tmp_path, (DISTRICT, {"id": 1}), (box(0, 0, 10, 10), {"id": 1}))
    assert zone.geometry.area == DISTRICT.area + 100


def test_a_zone_with_no_shape_is_not_lost_in_silence(tmp_path):
    [zone], [warning], _ = load(tmp_path, (DISTRICT, {"id": 1}), (None, {"id": 2}))
    assert zone.id == "z-1"
    assert "no shape, which are left out: 1 in all, from feature 2" in warning


def test_without_ids_zones_are_numbered_with_a_warning(tmp_path):
    zones, [warning], _ = load(tmp_path, DISTRICT, placed(shapely.Point(5, 5)))
    assert [zone.id for zone in zones] == ["z-1", "z-2"]
    assert "id_field" in warning


@pytest.mark.parametrize(
    ("fields", "keys", "message"),
    [
        ([{"id": "a"}, {"id": "A"}], {}, "two zones would have the id"),
        ([{"id": "a"}, {"id": " "}], {}, 'feature 2: its "id" is empty'),
        ([{"id": 1, "name": "East"}, {"id": 1, "name": "West"}], {}, "have the same id"),
        ([{"code": 1}], {"id_field": "cod"}, 'Did you mean "code"'),
        ([{"code": 1}], {"name_field": "title"}, "its fields: code"),
        ([{"id": 1}], {"start_km": 12.0}, "no line for `start_km`"),
    ],
)
def test_unclear_zones_are_refused(tmp_path, fields, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, *[(DISTRICT, one) for one in fields], **keys)


def test_each_table_has_its_own_ids_and_angle(tmp_path):
    file = write_geojson(tmp_path / "a.geojson", (DISTRICT, {"id": 1}))
    tables = [ZonesTable(id="a", file=file), ZonesTable(id="b", file=file, travel_angle_deg=45)]
    zones, _ = load_zones(tables, build_terrain(HEIGHTS_M, GRID, 1e5), HEIGHTS_M)
    assert [(zone.id, zone.cells.size) for zone in zones] == [("a-1", 500), ("b-1", 100)]


@given(st.sets(st.text(min_size=1) | st.sampled_from(["a/b", "a+b", "a_b", "..", "谷" * 99])))
def test_any_text_gives_its_own_safe_id(keys):
    ids = {zone_id("z", key) for key in keys}
    assert len(ids) == len(keys)
    assert all(ID_PATTERN.fullmatch(name) and not name.endswith(".") for name in ids)
