"""JMA's and MRMS's GRIB2, as a target of `driver`."""

import gzip

import numpy as np

from tests.rain.grids.files import CENTRES, PATTERN, grib, mrms
from warnsys.errors import InputError
from warnsys.rain.grids import open_rain_grids

SAMPLES = [
    grib((np.array([[1, 1, 1], [0, 5, 5]]), 0, 60)),
    grib((PATTERN * 6 + 1, 60, 70), (PATTERN * 12 + 1, 70, 80), parameter=203),
    grib((np.repeat([1, 98, 0, 7], 5000).reshape(100, 200), 0, 60)) + grib((PATTERN, 60, 120)),
    grib((PATTERN, 0, 60, 8, 1), (PATTERN, 0, 60, 8, 195)),
    mrms(PATTERN, 60),
]
PIECES = [bytes([byte]) for byte in (0, 1, 2, 7, 8, 127, 128, 200, 255)]
PIECES += [bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"GRIB", b"7777"]
REFUSALS = InputError


def read(data, folder, random):
    packed = random.random() < 0.1
    path = folder / ("rain.grib2.gz" if packed else "rain.bin")
    path.write_bytes(gzip.compress(data)[: random.choice([None, None, 60])] if packed else data)
    grids = open_rain_grids(path, timezone="UTC")
    sampler = grids.at([*CENTRES, (-99.9, 35.1)], "EPSG:4326")
    for frame in grids.frames:
        mm = sampler.mm(frame.start_s, frame.end_s)
        assert not ((mm < 0) | np.isinf(mm)).any()
