"""The services of terrain and of past rain on a `Mirror`, written from their documents."""

import io
import math
from datetime import UTC, datetime
from functools import cache

import numpy as np
from affine import Affine
from PIL import Image
from rasterio.io import MemoryFile
from rasterio.windows import Window
from scipy.ndimage import gaussian_filter1d

from tests.sources.server import Answer

GSI = r"cyberjapandata.gsi.go.jp/xyz/({})/(\d+)/(\d+)/(\d+)\.png"
USGS = (
    r"prd-tnm.s3.amazonaws.com/StagedProducts/Elevation/13/TIFF/current/"
    r"(([ns])(\d\d)([ew])(\d{3}))/USGS_13_\1\.tif"
)
COPERNICUS = (
    r"copernicus-dem-30m.s3.amazonaws.com/"
    r"(Copernicus_DSM_COG_10_([NS])(\d\d)_00_([EW])(\d{3})_00_DEM)/\1\.tif"
)
ARCHIVE = r"(customer-)?archive-api.open-meteo.com/v1/archive"
MISSING = Answer("<Error>NoSuchKey</Error>", 404)


def hills_m(lon, lat):
    """Hills about 500 m apart, with slopes of up to about 40°."""
    return 300 + 35 * np.sin(math.tau * 180 * lon + 1) + 50 * np.sin(math.tau * 220 * lat + 2)


def serve_gsi(mirror, layer="dem_png", heights_m=hills_m):
    def tile(request):
        zoom, x, y = map(int, request.match.groups()[1:])
        if zoom > (14 if layer == "dem_png" else 15):
            return MISSING
        across, down = ((number + np.arange(256) / 256) / 2**zoom for number in (x, y))
        lat = np.degrees(2 * np.arctan(np.exp(math.pi * (1 - 2 * down)))) - 90
        cm = np.round(100 * heights_m(*np.meshgrid(360 * across - 180, lat)))
        count = np.nan_to_num(cm, nan=2**23).astype(">i4")
        rgb = count.view(np.uint8).reshape(256, 256, 4)[..., 1:]
        Image.fromarray(rgb).save(file := io.BytesIO(), "PNG", compress_level=0)
        return file.getvalue()

    mirror.route(GSI.format(layer), tile)


def serve_3dep(mirror, lon, lat, reach_deg=0.012, heights_m=hills_m):
    """Tiles are named by their north-west corner, and overlap by six pixels."""

    @cache
    def tile(west, north):
        pixel = 1 / 10_800
        transform = Affine(pixel, 0, west - 6 * pixel, 0, -pixel, north + 6 * pixel)
        return _geotiff(transform, 10_812, 10_812, "EPSG:4269", (lon, lat, reach_deg), heights_m)

    mirror.route(USGS, lambda request: tile(*_corner(request)))


def serve_copernicus(mirror, lon, lat, reach_deg=0.03, heights_m=hills_m):
    """Tiles are named by their south-west corner, and pixels' centres lie on whole degrees."""

    @cache
    def tile(west, south):
        width = 3600 if abs(south + 0.5) < 50 else 2400
        transform = Affine(1 / width, 0, west - 0.5 / width, 0, -1 / 3600, south + 1 + 0.5 / 3600)
        around = (lon - west + 180) % 360 - 180 + west, lat, reach_deg
        return _geotiff(transform, width, 3600, "EPSG:4326", around, heights_m)

    mirror.route(COPERNICUS, lambda request: tile(*_corner(request)))


def _corner(request):
    _, north, lat, east, lon = request.match.groups()
    return int(lon) * (1 if east in "eE" else -1), int(lat) * (1 if north in "nN" else -1)


def _geotiff(transform, width, height, crs, around, heights_m):
    """A tile of full size, in which only the part around one place is written."""
    lon, lat, reach_deg = around
    x = transform.c + transform.a * (np.arange(width) + 0.5)
    y = transform.f + transform.e * (np.arange(height) + 0.5)
    columns, rows = (np.flatnonzero(abs(off) < reach_deg) for off in (x - lon, y - lat))
    if not (columns.size and rows.size):
        return MISSING
    layout = {"tiled": True, "sparse_ok": True, "compress": "deflate", "nodata": -999_999}
    with MemoryFile() as file:
        with file.open("GTiff", width, height, 1, crs, transform, "float32", **layout) as tile:
            window = Window(columns[0], rows[0], columns.size, rows.size)
            tile.write(heights_m(*np.meshgrid(x[columns], y[rows])), 1, window=window)
        return file.read()


def gauge_mm(year, hours):
    """A year of showers and longer storms, the same at each call."""
    random = np.random.default_rng(year)
    wet = gaussian_filter1d(random.normal(size=hours), 5) > 0.3
    return (wet * random.gamma(0.5, 4, hours)).round(1)


def smoothed_mm(mm):
    """What a reanalysis makes of a gauge's rain."""
    return (0.8 * gaussian_filter1d(mm, 3)).round(1)


def serve_archive(mirror):
    def year(request):
        first, last = (
            int(datetime.fromisoformat(request.query[name]).replace(tzinfo=UTC).timestamp())
            for name in ("start_date", "end_date")
        )
        times = list(range(first, last + 86_400, 3600))
        mm = smoothed_mm(gauge_mm(int(request.query["start_date"][:4]), len(times))).tolist()
        return {
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "unixtime", "precipitation": "mm", "temperature_2m": "°C"},
            "hourly": {"time": times, "precipitation": mm, "temperature_2m": [12.5] * len(mm)},
        }

    mirror.route(ARCHIVE, year)
