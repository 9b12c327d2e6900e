"""Small sites on planes, whose answers are known."""

import json

import numpy as np
from pyproj import CRS

from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

CELL_M = 10


def write_grid(path, values):
    write_raster(path, values, Grid(*values.shape, 0, 0, CELL_M, CELL_M, CRS("EPSG:6671")))


def plane(slope_deg=42, shape=(6, 6)):
    """It falls to the south."""
    return 1000 - np.indices(shape)[0] * CELL_M * np.tan(np.radians(slope_deg))


def write_site(folder, heights_m=None, top="", tables=""):
    write_grid(folder / "dem.tif", plane() if heights_m is None else heights_m)
    text = f'name = "slope"\n{top}\n[terrain]\ndem = "dem.tif"\n{tables}\n'
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return folder / "site.toml"


def write_points(folder, points):
    """Zones from (name, x, y), and the table that names them."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": f"p{number}", "name": name},
            "geometry": {"type": "Point", "coordinates": [x, y]},
        }
        for number, (name, x, y) in enumerate(points)
    ]
    (folder / "z.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return '[[zones]]\nid = "z"\nfile = "z.geojson"\ncrs = "EPSG:6671"\n'
