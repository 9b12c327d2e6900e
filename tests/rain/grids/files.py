"""Rain grids as their makers write them."""

import struct
from datetime import UTC, datetime
from itertools import groupby

import numpy as np
import xarray as xr

from warnsys.rain.grids import open_rain_grids

T0 = datetime(2024, 7, 1, tzinfo=UTC).timestamp()
HOUR = 3600
PATTERN = np.array([[1.0, 2, 3], [4, 5, 6]])  # north to south, west to east
LATS, LONS = [35.15, 35.05], [135.05, 135.15, 135.25]
CENTRES = [(lon + 0.02, lat - 0.03) for lat in LATS for lon in LONS]


def hours(*values):
    return np.datetime64("2024-07-01", "ns") + (np.array(values) * HOUR).astype("timedelta64[s]")


def dataset(amounts, ends_h, name="rain", **attributes):
    values = np.multiply.outer(amounts, PATTERN)
    rain = (("time", "lat", "lon"), values, {"units": "mm"} | attributes)
    return xr.Dataset({name: rain}, {"time": hours(*ends_h), "lat": LATS, "lon": LONS})


def amounts(paths, edges_h, points=CENTRES, crs="EPSG:4326", **options):
    """What multiple of PATTERN falls between each two hours. Fails if it is no such multiple."""
    sampler = open_rain_grids(paths, **{"timezone": "UTC"} | options).at(points, crs)
    edges_s = T0 + np.array(edges_h) * HOUR
    shares = np.array(list(map(sampler.mm, edges_s, edges_s[1:]))) / PATTERN.ravel()
    np.testing.assert_allclose(shares, shares[:, [0] * 6], atol=1e-3)
    return shares[:, 0].round(3).tolist()


def grib(*fields, issued_min=60, parameter=200, status=0):
    """A message like JMA's. Each field is levels of 1 mm from level 1, and its two minutes.

    A parameter and its statistical code may follow those.
    """
    rows, columns = fields[0][0].shape
    last = round(35.15e6 - (rows - 1) * 1e5), round(135.05e6 + (columns - 1) * 1e5)
    grid = struct.pack(">xI20xII8xIIx", rows * columns, columns, rows, 35_150_000, 135_050_000)
    body = _section(1, bytes(7) + _time(issued_min) + bytes([status, 0]))
    body += _section(3, grid + struct.pack(">IIIIx", *last, 100_000, 100_000))
    for levels, start_min, end_min, *own in fields:
        number, code = own or (parameter, 1)
        lead, highest = start_min - issued_min, int(levels.max())
        lead = 2**31 - lead if lead < 0 else lead
        product = struct.pack(">2xHBB7xI12x", 50008, 1, number, lead) + _time(end_min)
        product += bytes([1, 0, 0, 0, 0, code])
        packing = struct.pack(">IHBHHB98H", levels.size, 200, 8, highest, 98, 1, *range(0, 980, 10))
        body += _section(4, product + bytes(35)) + _section(5, packing) + _section(6, b"\xff")
        body += _section(7, bytes(_runs(levels, highest)))
    return b"GRIB\xff\xff\x00\x02" + struct.pack(">Q", len(body) + 20) + body + b"7777"


def mrms(mm, end_min, number=37, status=2):
    """A message like MRMS's, of tenths from -3 mm, with longitudes from 0 to 360."""
    rows, columns = mm.shape
    grid = struct.pack(">xI4xB15xII8xIIB", mm.size, 6, columns, rows, 35_150_000, 260_050_000, 48)
    last = 35_150_000 - (rows - 1) * 100_000, 260_050_000 + (columns - 1) * 100_000
    body = _section(1, bytes([0, 161, 0, 0, 255, 1, 3]) + _time(end_min) + bytes([status, 7]))
    body += _section(3, grid + struct.pack(">IIIIx", *last, 100_000, 100_000))
    body += _section(4, struct.pack(">4xBB11xB5xB5x", 6, number, 102, 255))
    body += _section(5, struct.pack(">IHfHHBx", mm.size, 0, -30, 0, 1, 16)) + _section(6, b"\xff")
    body += _section(7, (mm * 10 + 30).round().astype(">u2").tobytes())
    return b"GRIB\0\0\xd1\x02" + struct.pack(">Q", len(body) + 20) + body + b"7777"


def _section(number, content):
    return struct.pack(">IB", len(content) + 5, number) + content


def _time(minutes):
    return struct.pack(">H5B", *datetime.fromtimestamp(T0 + 60 * minutes, UTC).timetuple()[:6])


def _runs(levels, highest):
    for level, run in groupby(levels.astype(int).ravel().tolist()):
        yield level
        more = len(list(run)) - 1
        while more:
            more, digit = divmod(more, 255 - highest)
            yield digit + highest + 1
