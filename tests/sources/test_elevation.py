"""Heights agree with their source's, in the right place."""

import numpy as np
import pytest
from pyproj import Transformer

from tests.sources import ground
from tests.sources.ground import hills_m, serve_3dep, serve_copernicus, serve_gsi
from tests.sources.server import Answer
from warnsys.newsite import ground as newsite
from warnsys.newsite.ground import area_around, fetch_dem
from warnsys.sources import ranged_file
from warnsys.sources.client import Client, SourceError
from warnsys.sources.elevation import COPERNICUS, GSI, USGS_3DEP, decode_gsi


def around(lon, lat, reach_deg=0.002):
    return np.array([[lon], [lat]]) + np.random.default_rng(0).uniform(-1, 1, (2, 999)) * reach_deg


@pytest.mark.parametrize(
    ("source", "lon", "lat", "most_m"),
    [
        (USGS_3DEP, -122, 48, 0.16),
        (COPERNICUS, -43, -22, 1.36),
        (COPERNICUS, 0, 0, 1.36),
        (COPERNICUS, 7, 50, 1.9),  # where the tiles' width changes
        (COPERNICUS, 180, -17, 1.36),
    ],
)
def test_heights_are_right_where_four_tiles_meet(mirror, source, lon, lat, most_m):
    """The bounds are bilinear interpolation's own. Half a pixel off would be 3 m or 9 m."""
    (serve_3dep if source is USGS_3DEP else serve_copernicus)(mirror, lon, lat, 0.004)
    lons, lats = around(lon, lat)
    heights_m = source.heights_m(Client(), (lons + 180) % 360 - 180, lats)
    assert np.abs(heights_m - hills_m(lons, lats)).max() < most_m
    assert len({request.path for request in mirror.requests}) == 4


def test_gsi_falls_back_pixel_by_pixel_and_keeps_the_sea_empty(mirror):
    serve_gsi(mirror, "dem_png", lambda x, y: np.where(y < 33.391, hills_m(x, y) - 400, np.nan))
    serve_gsi(mirror, "dem5b_png", lambda x, y: np.where(x < 130.72, hills_m(x, y), np.nan))
    lon, lat = around(130.72, 33.39)
    error_m = GSI.heights_m(Client(), lon, lat) - hills_m(lon, lat)
    assert error_m[lon < 130.7199] == pytest.approx(0, abs=0.05)
    assert error_m[(lon > 130.7201) & (lat < 33.3909)] == pytest.approx(-400, abs=0.15)
    assert np.isnan(error_m[(lon > 130.7201) & (lat > 33.3911)]).all()


def test_the_recorded_gsi_tile(shared):
    tile = decode_gsi("", (shared / "data/replies/gsi-dem/dem_png/8/229/94.png").read_bytes())
    assert (np.nanmin(tile), np.nanmax(tile)) == pytest.approx((0.01, 1944.25))
    assert np.isnan(tile).sum() == 12_527


def test_only_a_window_is_fetched_and_a_broken_download_resumes(mirror, monkeypatch, tmp_path):
    monkeypatch.setattr(ranged_file, "PIECE_BYTES", 4096)
    serve_copernicus(mirror, 10.5, 45.5, 0.12)
    lon, lat = around(10.5, 45.5)
    COPERNICUS.heights_m(Client(), lon, lat)
    needed, tile = len(mirror.requests), mirror.answer(mirror.requests[0]).body
    assert 5 < needed < len(tile) / 4096 / 4
    mirror.route(ground.COPERNICUS, Answer(tile, cut=True), times=1)
    mirror.route(ground.COPERNICUS, tile, times=4)
    with pytest.raises(SourceError, match="cut short"):
        COPERNICUS.heights_m(Client(tmp_path), lon, lat)
    mirror.requests.clear()
    heights_m = COPERNICUS.heights_m(Client(tmp_path), lon, lat)
    assert heights_m == pytest.approx(hills_m(lon, lat), abs=1.36)
    assert len(mirror.requests) == needed - 3


@pytest.mark.parametrize(
    ("source", "answer", "words"),
    [
        (GSI, "<html>Sign in</html>", "a web page"),
        (COPERNICUS, "<html>Sign in</html>", "a web page"),
        (COPERNICUS, b"II*\0 and no more", "not whole GeoTIFF"),
        (COPERNICUS, Answer(b"II*\0 and no more", ranges=False), "pass Range on"),
    ],
)
def test_what_is_no_tile_is_refused(mirror, source, answer, words):
    mirror.route(".*", answer)
    with pytest.raises(SourceError, match=words):
        source.heights_m(Client(), *around(130.72, 33.39))


def test_ground_across_the_border_comes_from_one_source(mirror):
    serve_3dep(mirror, -121.5, 49, 0.01, lambda x, y: np.where(y < 49, hills_m(x, y), -999_999))
    serve_copernicus(mirror, -121.5, 49)
    dem, _ = fetch_dem(Client(), area_around("49,-121.5", 0.2))
    assert dem.source is COPERNICUS
    to_degrees = Transformer.from_crs(dem.grid.crs, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(dem.grid.x_m, dem.grid.y_m))
    assert dem.heights_m == pytest.approx(hills_m(lon, lat), abs=1.36)


@pytest.mark.parametrize(("ridge_m", "side", "whole"), [(150, 30, 1), (550, 50, 1), (2000, 90, 0)])
def test_the_ground_widens_until_it_holds_the_ridge(mirror, monkeypatch, ridge_m, side, whole):
    monkeypatch.setattr(newsite, "MARGINS_CELLS", (10, 20, 40))

    def ridge(lon, lat):
        north_m, east_m = (lat + 0.5) * 110_574, (lon - 33) * 111_320
        return 3000 - 0.6 * abs(north_m - ridge_m) - 0.05 * abs(east_m)

    serve_copernicus(mirror, 33, -0.5, heights_m=ridge)
    dem, reached = fetch_dem(Client(), area_around("-0.5, 33", 0.15))
    assert (dem.grid.rows, reached) == (side, whole)
