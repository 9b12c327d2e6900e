"""Rasters of a known plane, written as people have them."""

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

METRIC = "EPSG:6671"
NORTH_UP = Affine(10, 0, 20_000, 0, -10, -189_000)


def write(path, values, transform=NORTH_UP, crs=METRIC, driver="GTiff", nodata=None, **band):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, bands.dtype, nodata
    ) as dataset:
        dataset.write(bands)
        for name, value in band.items():
            setattr(dataset, name, value)
    return path


def plane_m(x, y, crs=METRIC):
    """Heights of one plane on the ground, at coordinates of any CRS."""
    x, y = Transformer.from_crs(crs, METRIC, always_xy=True).transform(*np.broadcast_arrays(x, y))
    return 900 + 0.3 * (x - 20_000) + 0.4 * (y + 189_000)


def plane(shape=(30, 40), transform=NORTH_UP, crs=METRIC):
    rows, columns = np.indices(shape) + 0.5
    t = transform
    return plane_m(t.a * columns + t.b * rows + t.c, t.d * columns + t.e * rows + t.f, crs)


def near_site(crs, cell_x, cell_y):
    """A north-up transform in `crs` whose corner is that of NORTH_UP."""
    x, y = Transformer.from_crs(METRIC, crs, always_xy=True).transform(20_000, -189_000)
    return Affine(cell_x, 0, x, 0, -cell_y, y)


def worst_error_m(heights_m, grid):
    return np.nanmax(abs(heights_m - plane_m(grid.x_m, grid.y_m[:, None], grid.crs)))


def gsi_xml(entries, size=(4, 3), start="0 0", west=132.5, system="jgd2011", encoding="UTF-8"):
    """A tile of cells of 0.2″ whose south-west corner is at 34.25°N."""
    east, north = west + size[0] / 18_000, 34.25 + size[1] / 18_000
    lines = "\r\n".join(e if isinstance(e, str) else f"地表面,{e:.2f}" for e in entries)
    return f"""<?xml version="1.0" encoding="{encoding}"?>
<Dataset xmlns:gml="http://www.opengis.net/gml/3.2"
 xmlns="http://fgd.gsi.go.jp/spec/2008/FGD_GMLSchema"><gml:name>基盤地図情報</gml:name>
<DEM><coverage><gml:Envelope srsName="fguuid:{system}.bl">
<gml:lowerCorner>34.25 {west:.9f}</gml:lowerCorner>
<gml:upperCorner>{north:.9f} {east:.9f}</gml:upperCorner></gml:Envelope>
<gml:low>0 0</gml:low><gml:high>{size[0] - 1} {size[1] - 1}</gml:high>
<gml:tupleList>
{lines}
</gml:tupleList><gml:sequenceRule order="+x-y">Linear</gml:sequenceRule>
<gml:startPoint>{start}</gml:startPoint></coverage></DEM></Dataset>""".encode(encoding)
