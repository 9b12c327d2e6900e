"""Small made-up sites and evidence whose truth is known."""

import json
from datetime import UTC

import numpy as np
import pandas as pd
from pyproj import CRS

from grids.synthetic import synthetic_hills
from warnsys.scenarios.storms import design_storm, write_storm
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

UTM = CRS("EPSG:32654")
WEST_M, NORTH_M = 400_000.0, 4_000_000.0


def grid_of(rows, columns):
    return Grid(rows, columns, WEST_M, NORTH_M, 10.0, 10.0, UTM)


def write_site(folder, heights_m, more=""):
    folder.mkdir(parents=True, exist_ok=True)
    write_raster(folder / "dem.tif", heights_m, grid_of(*heights_m.shape))
    head, _, tables = more.partition("---")
    (folder / "site.toml").write_text(f'{head}\n[terrain]\ndem = "dem.tif"  # our DEM\n{tables}')
    return folder / "site.toml"


def hills(folder, more="", side=70):
    return write_site(folder, synthetic_hills(side, side, 10.0, 3), more)


def plane(folder, slope_deg, more="", rows=8, columns=4):
    """It falls to the south."""
    fall_m = 10 * np.tan(np.radians(slope_deg)) * np.arange(rows)
    return write_site(folder, np.tile(500 - fall_m[:, np.newaxis], columns), more)


def storm(path, mm=200, hours=4, shape="constant"):
    write_storm(path, design_storm(mm, hours * 3600, shape), UTC)
    return path


def record(path, days, storms, step="6h", start="2001-01-01"):
    """Dry but for `storms`: the millimetres of the intervals that end at these times."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[1:]
    mm = pd.Series(0.0, times, name="rain_mm")
    for time, amount in storms.items():
        mm[pd.Timestamp(time)] = amount
    mm.to_csv(path, index_label="time", date_format="%Y-%m-%d %H:%M")
    return path


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def calibrated(cli, site, out, *arguments):
    done = cli("calibrate", site, "--out", out, *arguments)
    assert done.status == 0, done.err
    return json.loads((out / "calibration.json").read_text(encoding="utf-8"))


def replay_and_score(cli, site, rain, out, *arguments):
    done = cli("replay", site, "--rain", rain, "--out", out, "--assume-inspections")
    assert done.status == 0, done.err
    done = cli("score", out, *arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)
