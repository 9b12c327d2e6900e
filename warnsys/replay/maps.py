"""The rasters and the gullies that a replay writes."""

import json
from pathlib import Path

import numpy as np

from warnsys.alerts.metrics import Extremes
from warnsys.site.site import Site
from warnsys.terrain.network import gully_features
from warnsys.terrain.rasters import write_raster


def write_maps(folder: Path, site: Site, extremes: Extremes) -> None:
    model = site.ground.model

    def write(name: str, values: np.ndarray) -> None:
        write_raster(folder / f"{name}.tif", model.terrain.to_grid(values), site.ground.grid)

    write("fs_initial", model.fs_initial)
    write("fs_min", extremes.fs_min)
    write("fs_drop_max", fs_drop(model.fs_initial, extremes.fs_min))
    write("groundwater_ratio_max", extremes.groundwater_ratio_max)
    write("slope_deg", model.terrain.slope_deg)
    write("strengthened", np.where(model.computed, model.strengthened, np.float32("nan")))


def fs_drop(initial: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """(FS_initial − FS) / FS_initial. A cell with no strength at all has nothing to lose."""
    return np.asarray((initial - lowest) / np.maximum(initial, np.float32(1e-30)))


def write_gullies(path: Path, site: Site) -> None:
    """In WGS 84, as GeoJSON must be; in the DEM's own coordinates if it has no CRS."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(gully_features(site.ground.terrain, site.to_lon_lat)):
            file.write(("," if number else "") + "\n" + json.dumps(feature))
        file.write("\n]}\n")
