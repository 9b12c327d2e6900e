"""JMA's GRIB2, as a target of `driver`."""

import numpy as np

from tests.rain.grids.files import CENTRES, PATTERN, grib
from warnsys.errors import InputError
from warnsys.rain.grids import open_rain_grids

SAMPLES = [
    grib((np.array([[1, 1, 1], [0, 5, 5]]), 0, 60)),
    grib((PATTERN * 6 + 1, 60, 70), (PATTERN * 12 + 1, 70, 80), parameter=203),
    grib((np.repeat([1, 98, 0, 7], 5000).reshape(100, 200), 0, 60)) + grib((PATTERN, 60, 120)),
]
PIECES = [bytes([byte]) for byte in (0, 1, 2, 7, 8, 127, 128, 200, 255)]
PIECES += [bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"GRIB", b"7777"]
REFUSALS = InputError


def read(data, folder, random):
    path = folder / "rain.bin"
    path.write_bytes(data)
    grids = open_rain_grids(path, timezone="UTC")
    sampler = grids.at(CENTRES, "EPSG:4326")
    for frame in grids.frames:
        mm = sampler.mm(frame.start_s, frame.end_s)
        assert not ((mm < 0) | np.isinf(mm)).any()
