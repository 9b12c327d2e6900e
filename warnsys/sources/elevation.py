"""The ground's height at any longitudes and latitudes, from GSI, 3DEP or Copernicus."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from PIL import Image
from rasterio.windows import Window

from warnsys.arrays import Floats, Floats32, Ints
from warnsys.sources.client import Client, NotFound, wrong_content
from warnsys.sources.ranged_file import open_remote
from warnsys.sources.terms import Terms
from warnsys.terrain.rasters.crs import tile_y

_GSI_URL = "https://cyberjapandata.gsi.go.jp/xyz/{}/{}/{}/{}.png"
# Best first. The 1 m layer would take 16 times the tiles, and adds nothing to cells of 10 m.
_GSI_LAYERS = (("dem5a_png", 15), ("dem5b_png", 15), ("dem5c_png", 15), ("dem_png", 14))
_SIDE = 256
_GSI_NO_DATA = 1 << 23
_LOWEST_M, _HIGHEST_M = -500, 9000  # beyond these lie the files' codes for no data
_WIDEST_PIXEL_DEG = 0.002


@dataclass(frozen=True)
class HeightSource:
    """A service, the size of cell that it supports, and the boxes in which it may have data.

    `heights_m` takes a client, longitudes and latitudes, and gives NaN where there is no ground.
    """

    terms: Terms
    cell_m: float
    boxes: tuple[tuple[float, float, float, float], ...]  # west, south, east, north
    heights_m: Callable[[Client, Floats, Floats], Floats]


def sources_at(lon: float, lat: float) -> list[HeightSource]:
    """List the sources that may cover a place, best first."""
    return [
        source
        for source in (GSI, USGS_3DEP, COPERNICUS)
        if any(w <= lon <= e and s <= lat <= n for w, s, e, n in source.boxes)
    ]


def decode_gsi(url: str, body: bytes) -> Floats32:
    """Read a GSI tile, whose colours are signed centimetres, as metres."""
    try:
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            if image.size != (_SIDE, _SIDE):
                raise ValueError
            count = np.asarray(image.convert("RGB"), np.int32) @ np.array([1 << 16, 1 << 8, 1])
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise wrong_content(url, body, "PNG of heights") from None
    signed_cm = np.where(count > _GSI_NO_DATA, count - (1 << 24), count)
    return np.where(count == _GSI_NO_DATA, np.nan, signed_cm / 100).astype(np.float32)


class _Bilinear:
    """Interpolation whose four pixels may come from different tiles, or be missing."""

    def __init__(self, size: int) -> None:
        self._sum_m, self._weight = np.zeros(size), np.zeros(size)

    def add(self, points: Ints, heights_m: Floats32, weight: Floats) -> None:
        known = (heights_m > _LOWEST_M) & (heights_m < _HIGHEST_M)
        self._sum_m[points[known]] += heights_m[known] * weight[known]
        self._weight[points[known]] += weight[known]

    def heights_m(self) -> Floats:
        return self._sum_m / np.where(self._weight >= 0.5, self._weight, np.nan)


def _corners(rows: Floats, columns: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The four pixels around each position, with their weights."""
    top, left = np.floor(rows).astype(np.int64), np.floor(columns).astype(np.int64)
    for row, column in product((top, top + 1), (left, left + 1)):
        yield row, column, (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))


def _gsi_heights_m(client: Client, lon: Floats, lat: Floats) -> Floats:
    heights_m = np.full(lon.size, np.nan)
    for layer, zoom in _GSI_LAYERS:
        if (left := np.flatnonzero(np.isnan(heights_m))).size:
            heights_m[left] = _gsi_layer_m(client, layer, zoom, lon[left], lat[left])
    return heights_m


def _gsi_layer_m(client: Client, layer: str, zoom: int, lon: Floats, lat: Floats) -> Floats:
    # A value belongs to its pixel's north-west corner.
    columns = (lon / 360 + 0.5) * (_SIDE << zoom)
    rows = tile_y(lat) * (_SIDE << zoom)
    tiles: dict[int, Floats32] = {}
    found = _Bilinear(lon.size)
    for row, column, weight in _corners(rows, columns):
        numbers, which = np.unique((row // _SIDE << zoom) + column // _SIDE, return_inverse=True)
        for number in sorted(set(numbers.tolist()) - tiles.keys()):
            y, x = divmod(number, 1 << zoom)
            url = _GSI_URL.format(layer, zoom, x, y)
            tiles[number] = np.full((_SIDE, _SIDE), np.nan, np.float32)
            with suppress(NotFound):
                tiles[number] = client.read(url, partial(decode_gsi, url), keep=True)
        stack = np.stack([tiles[number] for number in numbers.tolist()])
        found.add(np.arange(lon.size), stack[which, row % _SIDE, column % _SIDE], weight)
    return found.heights_m()


def _degree_tiles_m(
    url_of: Callable[[int, int], str], client: Client, lon: Floats, lat: Floats
) -> Floats:
    """Read a window of each tile of one degree. `url_of` takes its west and south edges."""
    found, pad = _Bilinear(lon.size), _WIDEST_PIXEL_DEG
    wests, souths = (
        np.unique(np.floor([one - pad, one + pad])).astype(int).tolist() for one in (lon, lat)
    )
    for west, south in product(sorted({(west + 180) % 360 - 180 for west in wests}), souths):
        x = (lon - west + 180) % 360 - 180 + west  # unbroken at the date line
        near = np.flatnonzero(np.maximum(abs(x - west - 0.5), abs(lat - south - 0.5)) < 0.5 + pad)
        if not near.size:
            continue
        with suppress(NotFound), open_remote(client, url_of(west, south)) as tile:
            columns = (x[near] - tile.transform.c) / tile.transform.a - 0.5
            rows = (lat[near] - tile.transform.f) / tile.transform.e - 0.5
            # 3DEP's tiles overlap, so each gives only the pixels of its own degree.
            first_row = math.ceil((south + 1 - tile.transform.f) / tile.transform.e - 0.51)
            first_column = math.ceil((west - tile.transform.c) / tile.transform.a - 0.51)
            stop_row = min(first_row + round(-1 / tile.transform.e), tile.height)
            stop_column = min(first_column + round(1 / tile.transform.a), tile.width)
            top, left = max(int(rows.min()), first_row, 0), max(int(columns.min()), first_column, 0)
            height = min(math.floor(rows.max()) + 2, stop_row) - top
            width = min(math.floor(columns.max()) + 2, stop_column) - left
            if min(height, width) < 1:
                continue
            window = tile.read(1, window=Window(left, top, width, height))
            for row, column, weight in _corners(rows - top, columns - left):
                on = (row >= 0) & (row < height) & (column >= 0) & (column < width)
                found.add(near[on], window[row[on], column[on]], weight[on])
    return found.heights_m()


def _3dep_url(west: int, south: int) -> str:
    name = f"{'ns'[south < -1]}{abs(south + 1):02}{'ew'[west < 0]}{abs(west):03}"
    folder = "https://prd-tnm.s3.amazonaws.com/StagedProducts/Elevation/13/TIFF/current"
    return f"{folder}/{name}/USGS_13_{name}.tif"


def _copernicus_url(west: int, south: int) -> str:
    corner = f"{'NS'[south < 0]}{abs(south):02}_00_{'EW'[west < 0]}{abs(west):03}_00"
    name = f"Copernicus_DSM_COG_10_{corner}_DEM"
    return f"https://copernicus-dem-30m.s3.amazonaws.com/{name}/{name}.tif"


def _copernicus_heights_m(client: Client, lon: Floats, lat: Floats) -> Floats:
    heights_m = _degree_tiles_m(_copernicus_url, client, lon, lat)
    return np.where(heights_m == 0, np.nan, heights_m)  # the sea is exactly zero


GSI = HeightSource(
    Terms(
        "GSI elevation tiles",
        "出典：国土地理院 標高タイル (Geospatial Information Authority of Japan), resampled.",
        "Free with this credit. Publishing derived maps may need approval under the Survey Act.",
        "https://maps.gsi.go.jp/development/ichiran.html",
    ),
    10,
    ((122.8, 20.3, 154.1, 34.8), (130.5, 34.8, 149.0, 45.7)),
    _gsi_heights_m,
)
USGS_3DEP = HeightSource(
    Terms(
        "USGS 3DEP",
        "Terrain: U.S. Geological Survey, 3D Elevation Program, resampled.",
        "Public domain.",
        "https://www.usgs.gov/3d-elevation-program",
    ),
    10,
    # The 48 states, Alaska, Hawaii, Puerto Rico, the Marianas and American Samoa.
    (
        (-125, 24, -66, 49.5),
        (-180, 51, -129, 72),
        (-161, 18, -154, 23),
        (-68, 17, -64, 19),
        (144, 13, 146, 16),
        (-171, -15, -169, -14),
    ),
    partial(_degree_tiles_m, _3dep_url),
)
COPERNICUS = HeightSource(
    Terms(
        "Copernicus GLO-30",
        "Produced using Copernicus WorldDEM-30 © DLR e.V. 2010-2014 and © Airbus Defence and Space"
        " GmbH 2014-2018 provided under COPERNICUS by the European Union and ESA; all rights"
        " reserved.",
        "Free with this credit. Those in charge of Copernicus are not liable for any use of it.",
        "https://registry.opendata.aws/copernicus-dem/",
    ),
    30,
    ((-180, -90, 180, 90),),
    _copernicus_heights_m,
)
