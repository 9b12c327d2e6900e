"""KML, GPX and tables of points; shapes that need mending; and a Shapefile's encodings."""

import json
import zipfile

import pytest
import shapely

from tests.sites import make_site
from tests.terrain.vector_samples import PLANE, converted, write_geojson, write_with_gdal
from warnsys.errors import InputError
from warnsys.terrain.vectors import read_features

# All lie in the valley.
YARD = shapely.box(20010, -189990, 20090, -189910) - shapely.box(20030, -189970, 20070, -189930)
TRACK = shapely.LineString([(20005, -189900), (20070, -189890), (20135, -189900)])
HUT = shapely.Point(20105, -189865)


def lon_lat(shape):
    return shapely.get_coordinates(converted(shape, "EPSG:4326")).tolist()


def coordinates(shape):
    points = "\n\t".join(f"{lon}, {lat},0" for lon, lat in lon_lat(shape))
    return f"<coordinates>{points}</coordinates>"


def gpx_points(tag, shape, inside=""):
    return "".join(f'<{tag} lat="{y}" lon="{x}">{inside}</{tag}>' for x, y in lon_lat(shape))


KML = f"""
<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://earth.google.com/kml/2.1"><Document xsi:schemaLocation="a b">
<Folder><name>区域</name>
<Placemark id="ID_0"><name>yard</name><MultiGeometry><Point>{coordinates(HUT)}</Point><Polygon>
<outerBoundaryIs><LinearRing>{coordinates(YARD.exterior)}</LinearRing></outerBoundaryIs>
<innerBoundaryIs><LinearRing>{coordinates(YARD.interiors[0])}</LinearRing></innerBoundaryIs>
</Polygon></MultiGeometry><ExtendedData><Data name="code"><value>7</value></Data>
<SchemaData><SimpleData name="ward">東</SimpleData></SchemaData></ExtendedData></Placemark>
</Folder><Folder><name>others</name>
<Placemark><name><![CDATA[小屋]]></name><Point>{coordinates(HUT)}</Point></Placemark>
<Placemark><name>road</name><LineString>{coordinates(TRACK)}</LineString></Placemark>
</Folder></Document></kml>"""
GPX = f"""<gpx xmlns="http://www.topografix.com/GPX/1/1">
{gpx_points("wpt", HUT, "<name>小屋</name>")}
<trk><trkseg>{gpx_points("trkpt", TRACK)}</trkseg><trkseg/></trk></gpx>"""


def zones(folder, name, more=""):
    site = make_site(folder, f'[[zones]]\nid = "z"\nfile = "{name}"\n{more}\n')
    return {zone.id: zone.cells.tolist() for zone in site.zones}, site.warnings


def test_every_kind_of_file_gives_the_zones_that_geojson_does(tmp_path):
    named = [(YARD, {"name": "yard"}), (HUT, {"name": "小屋"}), TRACK]
    write_geojson(tmp_path / "a.json", *named, crs=PLANE)
    (tmp_path / "a.kml").write_text(KML, "utf-8")
    (tmp_path / "a.gpx").write_text(GPX, "utf-16")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
        archive.writestr("files/legend.kml", "<kml/>")
    (tmp_path / "a.csv").write_text(
        "名称,緯度,経度\n小屋,{1},{0}".format(*lon_lat(HUT)[0]), "cp932"
    )
    (tmp_path / "b.csv").write_text(f"name,X座標,Y座標\n小屋,{HUT.y},{HUT.x}", "utf-8")

    right, _ = zones(tmp_path, "a.json")

    def only(*ids):
        return {one: right[one] for one in ids}

    assert zones(tmp_path, "a.kml")[0] == zones(tmp_path, "a.kmz")[0] == right
    assert zones(tmp_path, "a.kmz", 'layer = "区域"')[0] == only("z-yard")
    assert zones(tmp_path, "a.gpx")[0] == only("z-小屋", "z-0k000")
    assert zones(tmp_path, "a.gpx", 'layer = "tracks"')[0] == only("z-0k000")
    assert zones(tmp_path, "a.csv")[0] == only("z-小屋")
    surveyed, warnings = zones(tmp_path, "b.csv")
    assert surveyed == only("z-小屋") and any("read as north" in one for one in warnings)


def test_kml_keeps_holes_and_fields(tmp_path):
    (tmp_path / "a.kml").write_text(KML, "utf-8")
    yard = read_features(tmp_path / "a.kml", PLANE)[0]
    assert yard.geometry.area == pytest.approx(YARD.area)
    assert yard.properties == {"name": "yard", "code": "7", "ward": "東"}


def test_a_fault_in_a_table_of_zones_is_told_by_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("Shelters\nname,x,y\na,20105,-189865\n,20100,-189860")
    with pytest.raises(InputError, match=r"line 4.*is empty"):
        zones(tmp_path, "a.csv")


def read(folder, kind, content):
    key = "geometries" if kind == "GeometryCollection" else "coordinates"
    (folder / "a.json").write_text(json.dumps({"type": kind, key: content}))
    return [feature.geometry for feature in read_features(folder / "a.json", None)]


def square(x, side=100):
    return [[x, 1000], [x + side, 1000], [x + side, 1000 + side], [x, 1000 + side], [x, 1000]]


@pytest.mark.parametrize(
    ("kind", "content", "area_m2"),
    [
        ("MultiPolygon", [[square(0)], [square(50)]], 15_000),
        ("MultiPolygon", [[square(0)], [square(0)]], 10_000),
        ("MultiPolygon", [[square(0)], [square(200)[:2]]], 10_000),
        ("Polygon", [square(0)[:-1] + square(0)], 10_000),  # drawn round twice
        ("Polygon", [square(0), square(200)], 20_000),  # a part given as a hole
        ("Polygon", [[[*square(0)[0], 5, 0], *square(0)[1:-1]]], 10_000),
    ],
)
def test_mending_loses_no_ground(tmp_path, kind, content, area_m2):
    [shape] = read(tmp_path, kind, content)
    assert (shape.is_valid, shape.area) == (True, area_m2)


def test_a_collection_gives_its_line_and_the_points_off_it(tmp_path):
    line = {"type": "LineString", "coordinates": [[0, 1000, 1, 2], [100, 1000, 1, 2]]}
    points = {"type": "MultiPoint", "coordinates": [[50, 1000], [50, 1500]]}
    inner = {"type": "GeometryCollection", "geometries": [line]}
    found = read(tmp_path, "GeometryCollection", [inner, points])
    assert [shape.wkt for shape in found] == [
        "MULTILINESTRING ((0 1000, 100 1000))",
        "MULTIPOINT ((50 1500))",
    ]


def test_a_polygon_of_no_area_is_not_taken_for_a_railway(tmp_path):
    flat = shapely.Polygon([(20000, -189900), (20050, -189900), (20100, -189900)])
    warnings = []
    found = read_features(write_geojson(tmp_path / "a.json", YARD, flat), PLANE, warnings=warnings)
    assert [feature.number for feature in found] == [1]
    assert "no area" in warnings[0] and "feature 2" in warnings[0]


def shapefile(folder, name, encoding, cpg, mark=0):
    path = write_with_gdal(folder / "a.shp", YARD, fields={"name": "#" * 20})
    dbf = bytearray(path.with_suffix(".dbf").read_bytes())
    dbf[29] = mark
    path.with_suffix(".dbf").write_bytes(dbf.replace(b"#" * 20, name.encode(encoding).ljust(20)))
    path.with_suffix(".cpg").write_text(cpg)
    return path


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "mark"),
    [
        ("髙木①", "cp932", "Shift_JIS\r\n", 0),
        ("髙木①", "cp932", "windows-31j", 0),
        ("髙木①", "cp932", "System", 0x57),
        ("石门乡", "gbk", "936", 0),
        ("똠방", "cp949", "EUC-KR", 0),
        ("Сочи", "cp1251", "ANSI 1251", 0),
        ("Łódź", "iso8859-2", "88592", 0),
        ("Сочи", "cp1251", "", 0xC9),
        ("東谷", "utf-8", "", 0x4D),
        ("東谷", "utf-8", "65001", 0),
    ],
)
def test_a_shapefiles_encoding_as_programs_state_it(tmp_path, name, encoding, cpg, mark):
    [feature] = read_features(shapefile(tmp_path, name, encoding, cpg, mark), PLANE)
    assert feature.properties == {"name": name}


def test_text_that_cannot_be_decoded_is_told_of(tmp_path):
    warnings = []
    read_features(shapefile(tmp_path, "青山村", "gbk", ""), PLANE, warnings=warnings)
    assert "garbled" in warnings[0]
    with pytest.raises(InputError, match="not in the encoding that it states"):
        read_features(shapefile(tmp_path, "東峰村", "cp932", "UTF-8"), PLANE)
