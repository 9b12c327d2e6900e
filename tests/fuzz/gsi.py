"""GSI's elevation tiles in XML, bare or zipped, as a target of `driver`."""

import zipfile

import numpy as np

from tests.terrain.rasters.files import gsi_xml
from warnsys.errors import InputError
from warnsys.terrain.rasters import read_dem

SAMPLES = [
    gsi_xml(range(100, 112)),
    gsi_xml([1.5, "データなし,-9999.", "海水面,0.00", -2, 3], start="1 1", encoding="Shift_JIS"),
    gsi_xml(range(42), size=(7, 6), system="jgd2024", encoding="UTF-16"),
]
PIECES = [bytes([byte]) for byte in b'0159-., <>/&"\0\n\xff']
PIECES += [b"nan", b"inf", b"1e9", b"1e-9", b"1e999", b"999", b"9999999", b"-9999.", b"-1", b"0.5"]
PIECES += [b"89.9", b"-179", b"<a>", b"<!--", b"<![CDATA[", b"&#0;", b"<gml:tupleList>", b"<DEM>"]
PIECES += [b'<!DOCTYPE a [<!ENTITY a "aa">]>', b'<?xml version="1.0" encoding="x"?>']
REFUSALS = InputError


def read(data, folder, random):
    path = folder / "FG-GML-5132-34-00-DEM5A-20161001.xml"
    path.write_bytes(data)
    if random.random() < 0.2:
        with zipfile.ZipFile(path := path.with_suffix(".zip"), "w") as archive:
            archive.writestr(f"{path.stem}.xml", data)
            archive.writestr("east.xml", gsi_xml(range(12), west=132.5 + 4 / 18_000))
    dem = read_dem(path)
    assert dem.heights_m.shape == dem.grid.shape
    assert 0 < dem.grid.cell_x_m < np.inf and np.nanmax(np.abs(dem.heights_m)) <= 11_000
