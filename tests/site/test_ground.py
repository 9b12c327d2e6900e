import json

import numpy as np
import pytest
import shapely
from affine import Affine

from tests.terrain.rasters.files import NORTH_UP, near_site, plane, write
from warnsys.errors import InputError
from warnsys.model.parameters import masa_water_table_saturation
from warnsys.site.ground import load_ground
from warnsys.site.schema.settings import read_settings
from warnsys.soil.retention import catalogue

WEST = np.indices((30, 40))[1] < 20
CLASSES = '[soil.classes]\nmap = "{}"\ntable = "classes.csv"\n'


@pytest.fixture
def load(tmp_path):
    write(tmp_path / "dem.tif", plane())

    def load(soil="", terrain=""):
        site = tmp_path / "site.toml"
        site.write_text(f'[terrain]\ndem = "dem.tif"\n{terrain}\n[soil]\n{soil}', "utf-8")
        return load_ground(read_settings(site), site)

    return load


@pytest.fixture
def classed(load, tmp_path):
    """Class 1 in the west and class 2 in the east."""
    write(tmp_path / "map.tif", np.where(WEST, 1, 2).astype("uint8"))

    def classed(table, soil="", map_file="map.tif"):
        (tmp_path / "classes.csv").write_text(table, "utf-8")
        return load(f"{soil}\n{CLASSES.format(map_file)}")

    return classed


def on_grid(ground, key):
    return ground.terrain.to_grid(getattr(ground.soil, key))


def halves(ground, key):
    return pytest.approx(tuple(on_grid(ground, key)[15, [5, 35]]), rel=1e-5)


def test_a_plain_site_has_nothing_to_say(load, tmp_path):
    ground = load()
    assert (ground.notes, ground.warnings, ground.files) == ([], [], [tmp_path / "dem.tif"])
    assert (ground.soil.depth_m, ground.cohesion_sd_kpa, ground.friction_sd_deg) == (1, None, 3)
    assert ground.heights_m.dtype == np.float32


def test_the_keys_of_terrain_take_effect(load):
    keys = (
        'clip = [20000, -189200, 20200, -189000]\ncell_m = 20\nheight_unit = "ft"\nsmooth_m = 0.1'
    )
    ground = load(terrain=f"{keys}\nnodata = 1")
    assert ground.grid.shape == (10, 10)
    assert ground.terrain.slope_deg == pytest.approx(np.degrees(np.arctan(0.1524)), rel=1e-4)


def test_a_soil_raster_in_degrees_is_aligned(load, tmp_path):
    transform = near_site("EPSG:4326", 2e-5, 2e-5) @ Affine.translation(-20, -20)
    depth_m = plane((300, 300), transform, "EPSG:4326") / 1000
    write(tmp_path / "depth.asc", depth_m, transform, "EPSG:4326", "AAIGrid")
    ground = load('depth_m = "depth.asc"')
    np.testing.assert_allclose(on_grid(ground, "depth_m"), plane() / 1000, atol=1e-3)
    assert "aligned" in ground.notes[0]
    assert tmp_path / "depth.prj" in ground.files


def test_gaps_and_bare_rock_are_told_and_not_computed(load, tmp_path):
    depth_m = np.ones((30, 30), "float32")
    depth_m[:4] = 0
    write(tmp_path / "depth.tif", depth_m)
    ground = load('depth_m = "depth.tif"')
    assert "300 cells (25.0%), first at x = 20305, y = -189005" in ground.warnings[0]
    assert "zero in 120 cells (10.0%)" in ground.warnings[1]
    assert np.isfinite(ground.model.fs_initial).sum() == 780


def test_strengthened_cells_are_told(load):
    assert "1,200 cells (100.0%)" in load("cohesion_kpa = 0\nfriction_deg = 20").warnings[0]


@pytest.mark.parametrize(
    ("values", "crs", "words"),
    [
        (
            np.where(WEST, 1.0, 150),
            "EPSG:6671",
            r"x = 20205.*depth_m is 150 in 600 cells.*0.01 to 30",
        ),
        (np.ones((30, 40)), "EPSG:6677", "does not overlap"),
        (np.full((30, 40), -9999.0), "EPSG:6671", "no value for any cell"),
    ],
)
def test_a_bad_soil_raster_is_named(load, tmp_path, values, crs, words):
    path = write(tmp_path / "depth.tif", values, NORTH_UP, crs)
    with pytest.raises(InputError, match=words) as caught:
        load('depth_m = "depth.tif"')
    assert caught.value.file == path


@pytest.mark.parametrize(
    ("soil", "terrain", "words"),
    [
        ("conductivity_m_s = 0.1\nwater_table_saturation = 0.99", "cell_m = 2", "drains so fast"),
        ("depth_m = { slope_deg = [0, 10], depth_m = [1, 0] }", "", "nothing can be computed"),
        ("depth_m = { slope_deg = [30, 10], depth_m = [1, 2] }", "", "rising"),
        ("depth_m = { slope_deg = [10, 30], depth_m = [1] }", "", "each need a depth"),
        ("depth_m = [1, 2]", "", "function of slope"),
        ("", "clip = [1, 2, 3]", "no box"),
    ],
)
def test_bad_keys_blame_the_site_file(load, tmp_path, soil, terrain, words):
    with pytest.raises(InputError, match=words) as caught:
        load(soil, terrain)
    assert caught.value.file == tmp_path / "site.toml"


def test_depth_follows_slope(load):
    ground = load("depth_m = { slope_deg = [20, 40], depth_m = [2.0, 1] }")
    assert ground.soil.depth_m == pytest.approx(2 - (np.degrees(np.arctan(0.5)) - 20) / 20)


def test_a_class_overrides_soil_and_an_empty_cell_does_not(classed):
    header = "name,Class,Cohesion (kPa),depth_m (m),water_table_saturation"
    ground = classed(f"{header}\nx,02,8,,\ny,1.0,3,2,0.8\nz,7,,,", "depth_m = 1.5")
    assert halves(ground, "cohesion_kpa") == (3, 8)
    assert halves(ground, "depth_m") == (2, 1.5)
    masa = masa_water_table_saturation(np.degrees(np.arctan(0.5)))
    assert halves(ground, "water_table_saturation") == (0.8, masa)
    assert ground.soil.friction_deg == 35
    (warning,) = ground.warnings
    assert 'no water_table_saturation for class "02"' in warning
    assert [file.name for file in ground.files] == ["dem.tif", "classes.csv", "map.tif"]


def test_polygons_give_classes_and_leave_gaps(classed, tmp_path):
    boxes = {"崖錐": (20_000, -189_200, 20_100, -189_100), "Masa": (0, -190_000, 20_300, 0)}
    features = [
        {
            "type": "Feature",
            "properties": {"UNIT": name},
            "geometry": shapely.geometry.mapping(shapely.box(*box)),
        }
        for name, box in boxes.items()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:6671"}}
    collection = {"type": "FeatureCollection", "crs": crs, "features": features}
    (tmp_path / "map.geojson").write_text(json.dumps(collection))
    ground = classed("unit,friction_deg\nmasa,36\n崖錐,31", map_file="map.geojson")
    expected = np.where(np.arange(40) < 30, 36, np.nan) * np.ones((30, 1))
    expected[10:20, :10] = 31
    np.testing.assert_array_equal(on_grid(ground, "friction_deg"), expected)
    assert "no class for 300 cells (25.0%)" in ground.warnings[0]
    assert ground.model.computed.sum() == 900
    with pytest.raises(InputError, match=r"Set field.*UNIT"):
        classed("code,friction_deg\nmasa,36", map_file="map.geojson")


def test_a_class_of_zero_depth_is_bare_rock(classed):
    assert classed("class,depth_m\n1,0\n2,1").model.computed.sum() == 600


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("class,depth_m\n1,1", 'no row for 1 of the classes in map.tif: "2"'),
        ("class,depth_m\n1,1\n2,150", "line 3, depth_m: 150.0 is out of range"),
        ("class,depth_m\n1,1\n2,1\n1,2", "line 4.*second row"),
        ("class,cohesion\n1,1\n2,1", "Did you mean"),
        ("class,colour\n1,red\n2,blue", "no soil values"),
        ("class,cohesion_sd_kpa\n1,1\n2,", '"2" has no cohesion_sd_kpa'),
        ("class,vg_n\n1,2\n2,2", "line 2.*lacks vg_alpha_per_m"),
    ],
)
def test_a_bad_class_table_is_named(classed, tmp_path, table, words):
    with pytest.raises(InputError, match=words) as caught:
        classed(table)
    assert caught.value.file == tmp_path / "classes.csv"


def test_a_class_names_a_catalogue_soil_as_the_site_does(load, classed):
    sand, loam = (
        load(f'catalogue = "{name}"\nvoid_ratio = 0.7') for name in ("dune-sand", "kanto-loam")
    )
    assert loam.soil.conductivity_m_s == catalogue.find("kanto-loam").conductivity_m_s
    ground = classed(
        "class,catalogue\n1,dune-sand\n2,", 'catalogue = "kanto-loam"\nvoid_ratio = 0.7'
    )
    assert ground.soil.void_ratio == 0.7
    for key in ("conductivity_m_s", "water_table_saturation", "min_saturation"):
        assert halves(ground, key) == (on_grid(sand, key)[15, 5], on_grid(loam, key)[15, 35])
