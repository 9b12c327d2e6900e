import json
import zipfile

import pytest
import shapely

from tests.terrain.vector_samples import PLANE, converted, write_geojson, write_with_gdal
from warnsys.errors import InputError
from warnsys.terrain import vector_files
from warnsys.terrain.vectors import read_features

SQUARE = shapely.box(20100, -189300, 20300, -189100)
IN_DEGREES = converted(SQUARE, "EPSG:4326")


def assert_is_square(path, grid_crs=PLANE, **options):
    [feature] = read_features(path, grid_crs, **options)
    assert feature.geometry.hausdorff_distance(SQUARE) < 0.01
    assert not feature.geometry.has_z
    return feature


def zip_up(folder, inside=""):
    files = list(folder.iterdir())
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, inside + file.name)
            archive.writestr(f"__MACOSX/._{file.name}", "resource fork")
    return folder / "all.zip"


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("crs", ["EPSG:6668", "EPSG:3857", "EPSG:32653"])
@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_every_format_and_crs_gives_the_same_feature(tmp_path, suffix, crs, zipped):
    path = write_with_gdal(tmp_path / f"地区.{suffix}", SQUARE, crs, {"name": "東谷"})
    feature = assert_is_square(zip_up(tmp_path, "資料/") if zipped else path)
    assert feature.properties == {"name": "東谷"}


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("encoding", "fields"),
    [
        ("cp932", {"名称": "髙田①地区"}),
        ("cp932", {"n": "谷"}),
        ("utf-8", {"名称": "東谷"}),
        ("cp1252", {"name": "Río Peñón"}),
        ("cp1252", {"name": "Bogotá"}),
    ],
)
def test_a_shapefiles_text_is_read_with_or_without_its_cpg(tmp_path, encoding, fields, stated):
    path = write_with_gdal(tmp_path / "a.shp", SQUARE, fields=fields, encoding=encoding)
    if not stated:
        path.with_suffix(".cpg").unlink()
    assert assert_is_square(path).properties == fields


def test_a_layer_is_chosen_by_a_name_that_windows_zipped_in_shift_jis(tmp_path):
    write_with_gdal(tmp_path / "XXXX.shp", SQUARE)
    write_with_gdal(tmp_path / "other.shp", SQUARE.centroid)
    path = zip_up(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"XXXX.", "地区.".encode("cp932")))
    assert_is_square(path, layer="地区")


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = write_with_gdal(tmp_path / "a.gpkg", SQUARE.centroid, layer="houses")
    write_with_gdal(path, SQUARE, layer="districts")
    assert_is_square(path, layer="districts")
    with pytest.raises(InputError, match=r"several layers.*`layer`"):
        read_features(path, PLANE)
    with pytest.raises(InputError, match='Did you mean "districts"'):
        read_features(path, PLANE, layer="district")


def test_a_file_that_states_no_crs_is_in_degrees_or_in_the_grids_own(tmp_path):
    assert_is_square(write_geojson(tmp_path / "a.json", IN_DEGREES))
    assert_is_square(write_geojson(tmp_path / "b.json", shapely.force_3d(SQUARE, 120)))
    assert_is_square(tmp_path / "b.json", None)
    write_with_gdal(tmp_path / "c.shp", SQUARE).with_suffix(".prj").unlink()
    assert_is_square(tmp_path / "c.shp")


def test_crs_replaces_what_the_file_states(tmp_path):
    path = write_geojson(tmp_path / "a.json", converted(SQUARE, "EPSG:32653"), crs="EPSG:4326")
    assert_is_square(path, crs="EPSG:32653")
    with pytest.raises(InputError, match="states WGS 84 but is not in degrees"):
        read_features(path, PLANE)
    with pytest.raises(InputError, match="no known CRS"):
        read_features(path, PLANE, crs="EPSG:66710")


def test_degrees_cannot_be_placed_on_a_dem_with_no_crs_but_small_metres_can(tmp_path):
    for shape in (IN_DEGREES, IN_DEGREES.centroid):
        with pytest.raises(InputError, match=r"DEM has no CRS.*\[terrain\]"):
            read_features(write_geojson(tmp_path / "a.json", shape), None)
    for shape in (shapely.box(10, 10, 60, 60), shapely.Point(42.5, 55)):
        assert read_features(write_geojson(tmp_path / "a.json", shape), None)[0].geometry == shape


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_geojson_as_windows_saves_it(tmp_path, encoding):
    path = write_geojson(tmp_path / "A.GeoJSON", (SQUARE, {"name": "東谷"}), encoding=encoding)
    assert assert_is_square(path).properties == {"name": "東谷"}


def test_a_bare_geometry_or_feature_will_do(tmp_path):
    path = tmp_path / "a.json"
    path.write_text(shapely.to_geojson(SQUARE))
    assert_is_square(path)
    path.write_text(json.dumps({"type": "Feature", "id": 7, "geometry": SQUARE.__geo_interface__}))
    assert assert_is_square(path).properties == {"id": 7}


def test_a_bow_tie_is_mended_and_what_is_null_is_left_out(tmp_path):
    bow_tie = shapely.Polygon([(1000, 0), (1200, 200), (1200, 0), (1000, 200)])
    path = write_geojson(tmp_path / "a.json", None, (bow_tie, {"a": None, "b": 0}))
    [feature] = read_features(path, PLANE)
    assert feature.geometry.is_valid
    assert (feature.geometry.area, feature.properties) == (20_000, {"b": 0})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", "", "not valid JSON"),
        ("a.json", '{\n"type": }', "line 2"),
        ("a.json", "[1, 2]", "not GeoJSON"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", '{"type": "Topology"}', "no GeoJSON point"),
        ("a.json", '{"features": [3]}', "feature 1"),
        ("a.json", '{"type": "LineString", "coordinates": [[1, 2]]}', "no GeoJSON point"),
        ("a.json", '{"type": "Point", "coordinates": [1e300, 2]}', "absurdly large"),
        ("a.json", '{"type": "Point", "coordinates": [34.3, 132.4]}', "swapped"),
        ("a.dxf", "0 SECTION", "no .geojson"),
        ("a.kml", "<gpx/>", "not KML"),
        ("a.kml", "<kml>\n<a></kml>", "not valid XML.*line 2"),
        ("a.kml", '<!DOCTYPE a [<!ENTITY a "b">]><kml>&a;</kml>', "not valid XML"),
        ("a.kml", "<kml><NetworkLink/></kml>", "only links"),
        (
            "a.kml",
            "<kml><Placemark><Point><coordinates>132,5,34,2</coordinates></Point></Placemark></kml>",
            "feature 1",
        ),
        ("a.gpx", '<gpx><wpt lat="34"><name>hut</name></wpt></gpx>', r'feature 1 \("hut"\)'),
        ("a.csv", "name,lon,lat\na,132.41,34.301\nb,132.42,34.3\nc,34.3,132.4", "line 4.*swapped"),
        ("a.gpkg", "<xml/>", "not that of a .gpkg"),
        ("a.gpkg", "SQLite format 3\0 cut short", "damaged"),
        ("a.zip", "PK", "damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_explained(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message) as raised:
        read_features(tmp_path / name, PLANE)
    assert raised.value.file == tmp_path / name


def test_missing_and_cut_files_are_named(tmp_path):
    path = tmp_path / "a.shp"
    with pytest.raises(InputError, match="cannot be read"):
        read_features(path, PLANE)
    path.write_bytes(write_with_gdal(path, SQUARE).read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        read_features(path, PLANE)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"all\.zip: its \.shx file is missing"):
        read_features(zip_up(tmp_path), PLANE)


def test_limits_hold_for_what_a_zip_unpacks_to_and_for_features(tmp_path, monkeypatch):
    path = write_geojson(tmp_path / "a.json", *[SQUARE] * 100)
    monkeypatch.setattr(vector_files, "MOST_FEATURES", 99)
    with pytest.raises(InputError, match="100 features"):
        read_features(path, PLANE)
    zipped = zip_up(tmp_path)
    monkeypatch.setattr(vector_files, "MOST_BYTES", zipped.stat().st_size)
    with pytest.raises(InputError, match="more than the limit"):
        read_features(zipped, PLANE)
