"""The time of `warnsys calibrate` on 200,000 cells, a 24-hour storm and 3,000 landslide cells."""

import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC
from pathlib import Path

import numpy as np

from grids.synthetic import synthetic_hills
from warnsys.scenarios.storms import design_storm, write_storm
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster


def main():
    grid = Grid(400, 500, 0.0, 0.0, 10.0, 10.0)
    heights_m = synthetic_hills(*grid.shape, 10.0, 1)
    south, east = np.gradient(heights_m.astype(float), 10.0)
    odds = np.exp(5 * np.minimum(np.hypot(south, east), 0.8) + east)
    slid = np.random.default_rng(0).random(grid.shape) < 3000 * odds / odds.sum()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_raster(folder / "dem.tif", heights_m, grid)
        write_raster(folder / "slides.tif", slid, grid)
        write_storm(folder / "rain.csv", design_storm(200, 24 * 3600, "middle"), UTC)
        (folder / "site.toml").write_text('[terrain]\ndem = "dem.tif"\n')
        command = "-m warnsys calibrate site.toml --rain rain.csv --landslides slides.tif --out out"
        began = time.perf_counter()
        subprocess.run([sys.executable, *command.split()], cwd=folder, check=True)
        took_s, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = usage.ru_utime + usage.ru_stime
    print(f"{took_s:.0f} s, {cpu_s:.0f} s of CPU, {usage.ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    main()
