import io
import itertools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageColor

from warnsys.report import palette
from warnsys.terrain.grid import Grid
from warnsys.web import maps, tile_worker
from warnsys.web.maps import TILE_PIXELS, Tile, Tiling

FS = palette.SCALES["fs"]
# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISIONS = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGBA"))


def rgba(colour):
    return ImageColor.getcolor(colour or "#0000", "RGBA")


def test_classes_change_at_their_bounds_and_no_result_is_not_safe():
    under_one = np.nextafter(np.float32(1), np.float32(0))
    values = np.array([np.inf, 1.5, np.nan, 1.49, 1.0, under_one, 0], "f4")
    assert maps.classify(values, FS).tolist() == [1, 1, 2, 3, 5, 6, 7]


@given(st.integers(1, 1500), st.integers(1, 1500), st.sampled_from([5.0, 7.3, 20.0]), st.data())
def test_one_unstable_cell_shows_at_every_zoom_in_its_place(rows, columns, cell_y_m, data):
    grid = Grid(rows, columns, 0.0, 0.0, 10.0, cell_y_m)
    row, column = data.draw(st.integers(0, rows - 1)), data.draw(st.integers(0, columns - 1))
    fs = np.full(grid.shape, 2, np.float32)
    fs[row, column] = 0.95
    ground = SimpleNamespace(heights_m=fs, terrain=SimpleNamespace(pixels=slice(None)))
    tiling, codes = Tiling(grid), maps.classify(fs.ravel(), FS)
    pyramid = maps.build_pyramid(ground, codes, tiling.cell_zoom, maps.NO_RESULT)
    for zoom in range(tiling.cell_zoom + 2):
        place = np.array([-grid.y_m[row], grid.x_m[column]]) / tiling.pixel_m(zoom)
        near = {
            tuple((place + d).astype(int) // TILE_PIXELS)
            for d in itertools.product((-4, 4), repeat=2)
        }
        found = []
        for y, x in near:
            if (tile := Tile(tiling, zoom, x, y)).exists:
                red = (pixels(maps.paint_classes(tile, pyramid, FS)) == rgba(FS.colours[1])).all(2)
                found += list(np.argwhere(red) + np.array([y, x]) * TILE_PIXELS + 0.5)
        assert found and np.abs(np.array(found) - place).max() <= 2


def test_ground_that_the_daemon_leaves_out_is_not_shown_as_safe():
    ground = SimpleNamespace(
        heights_m=np.array([[1, 2, np.nan]]), terrain=SimpleNamespace(pixels=[0])
    )
    (codes,) = maps.build_pyramid(ground, [maps.BARE], 0, maps.NO_RESULT)
    assert codes.tolist() == [[maps.BARE, maps.NO_RESULT, 0]]


def test_a_tile_has_the_legends_colour_for_each_cell(room):
    room.play([12] * 14)
    site, ground = room.get("site"), room.runtime.site.ground
    fs = ground.terrain.to_grid(ground.model.evaluate(room.runtime.stepper.snapshot.state.water).fs)
    tile, scale = pixels(room.http.get("api/v1/tiles/fs/0/0/0.png").content), site["layers"]["fs"]
    expected = np.array([rgba(one) for one in scale["colours"]])[np.digitize(fs, scale["bounds"])]
    assert len(np.unique(expected.reshape(-1, 4), axis=0)) > 2
    np.testing.assert_array_equal(tile[: fs.shape[0], : fs.shape[1]], expected)
    assert not tile[fs.shape[0] :, :, 3].any()


def test_gullies_and_catchments_lie_where_they_are(room):
    site = room.runtime.site
    terrain, per_cell = site.ground.terrain, 16
    gullies = pixels(room.http.get("api/v1/tiles/gullies/4/0/0.png").content)[..., 3] > 0
    rows, columns = np.divmod(terrain.gullies.edge_corners, terrain.grid.columns + 1)
    middles = tuple((per_cell * one.mean(axis=1)).astype(int) for one in (rows, columns))
    large = terrain.gullies.area_m2[terrain.gullies.edge_gully] > 1000
    assert large.any() and gullies[middles][large].all()
    assert gullies.sum() <= (per_cell + 1) * len(rows)

    veil = pixels(room.http.get("api/v1/zones/half-west/tiles/4/0/0.png").content)[8::16, 8::16, 3]
    clear = np.flatnonzero(veil[: terrain.grid.rows, : terrain.grid.columns] == 0)
    assert sorted(terrain.pixels[site.zones[0].cells]) == clear.tolist()


def test_the_sun_stands_in_the_north_west_and_nodata_is_clear():
    grid = Grid(600, 600, 0.0, 0.0, 10.0, 10.0)
    rows, columns = np.indices(grid.shape)
    heights_m = (3000 - 5 * np.hypot(rows - 300, columns - 300)).astype(np.float32)
    heights_m[:40, :40] = np.nan
    tiling = Tiling(grid)
    shade = pixels(maps.paint_hillshade(Tile(tiling, 0, 0, 0), heights_m)).astype(int)
    assert shade[40, 40, 0] > shade[110, 110, 0] + 50
    assert (shade[5, 5, 3], shade[40, 40, 3], shade[151, 40, 3]) == (0, 255, 0)
    assert not pixels(maps.paint_hillshade(Tile(tiling, 2, 3, 3), heights_m)).any()


def test_gdal_opens_a_grid_by_its_url(room):
    room.play([12] * 6)
    code = (
        "import sys, rasterio; d = rasterio.open(sys.argv[1]);"
        "print(d.crs.to_epsg(), *d.bounds, float(d.read(1, masked=True).min()))"
    )
    url = f"/vsicurl/{room.url}api/v1/grids/fs.tif"
    done = subprocess.run([sys.executable, "-c", code, url], capture_output=True, check=True)
    *place, fs_min = map(float, done.stdout.split())
    assert place == [6671, *room.runtime.site.ground.grid.bounds_m]
    assert fs_min == pytest.approx(min(zone["fs_min"] for zone in room.get("state")["zones"]), 0.05)
    whole = room.http.get("api/v1/grids/fs.tif").content
    for wanted, part in (("4-9", whole[4:10]), ("10-", whole[10:]), ("999999-", b"")):
        answer = room.http.get("api/v1/grids/fs.tif", headers={"Range": f"bytes={wanted}"})
        assert (answer.status_code, answer.content) == (206 if part else 416, part)


def test_the_cache_drops_what_was_used_longest_ago(monkeypatch):
    monkeypatch.setattr(tile_worker, "CACHE_BYTES", 25)
    cache, made = tile_worker.TileWorker(), []
    for key in "abacab":
        cache.cached(key, lambda key=key: made.append(key) or bytes(10))
    assert made == list("abcb")


def lab(colour, vision):
    srgb = np.array(rgba(colour)[:3]) / 255
    linear = np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
    to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(np.maximum(to_xyz @ np.clip(np.dot(vision, linear), 0, 1), 0.009))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISIONS)
def test_colour_blind_people_can_tell_the_colours_apart(vision):
    levels = [*palette.SEVERITY_COLOURS, palette.UNKNOWN_COLOUR]
    scales = [[one for one in scale.colours if one] for scale in palette.SCALES.values()]
    for colours in [levels, *scales]:
        for a, b in itertools.combinations(colours, 2):
            assert np.linalg.norm(lab(a, VISIONS[vision]) - lab(b, VISIONS[vision])) > 12, (a, b)
