"""Time and peak memory of reading a DEM: python tests/benchmarks/bench_rasters.py [SIDE]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from warnsys.terrain.rasters import read_dem

CASES = {
    "metres": ("EPSG:6671", Affine(5, 0, 20_000, 0, -5, -189_000)),
    "degrees": ("EPSG:6668", Affine(1 / 18_000, 0, 132.4, 0, -1 / 18_000, 34.3)),
}


def write(path, side, crs, transform):
    wave = np.sin(np.arange(side, dtype=np.float32) / 40)
    profile = {"crs": crs, "transform": transform, "dtype": "float32", "compress": "deflate"}
    with rasterio.open(path, "w", "GTiff", side, side, 1, tiled=True, **profile) as dataset:
        dataset.write(500 + 80 * np.outer(wave, wave), 1)


def peak_mb():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def measure(path):
    before_mb, started_s = peak_mb(), time.process_time()
    cells = read_dem(path).heights_m.size
    took_s, grew_mb = time.process_time() - started_s, peak_mb() - before_mb
    print(
        f"{path.stem}: {cells:,} cells, {took_s:.1f} s of CPU, {grew_mb:.0f} MB above the imports"
    )


def main(argument="5000"):
    if not argument.isdigit():
        return measure(Path(argument))
    with tempfile.TemporaryDirectory() as folder:
        for name, place in CASES.items():
            path = Path(folder, f"{name}.tif")
            write(path, int(argument), *place)
            subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
