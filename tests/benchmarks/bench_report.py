"""Time and memory of a report's map: python tests/benchmarks/bench_report.py [SIDE]"""

import sys
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np

from warnsys.report.maps import Classes, Picture
from warnsys.report.palette import SCALES
from warnsys.terrain.grid import Grid


def main(side):
    wave = np.sin(np.arange(side, dtype=np.float32) / 40)
    hills, grid = np.outer(wave, wave), Grid(side, side, 0, 0, 5, 5)
    # All that a picture reads of the ground.
    terrain = SimpleNamespace(grid=grid, pixels=np.arange(side * side, dtype=np.int32))
    ground = SimpleNamespace(grid=grid, heights_m=80 * hills, terrain=terrain)
    fs = 1.4 + 0.6 * hills.ravel()
    tracemalloc.start()
    started_s = time.process_time()
    url = Picture(ground).data_url(fs, Classes.of(SCALES["fs"]))
    took_s, peak_mb = time.process_time() - started_s, tracemalloc.get_traced_memory()[1] / 1e6
    print(f"{fs.size:,} cells: {took_s:.2f} s of CPU, {peak_mb:.0f} MB, {len(url) / 1e3:.0f} kB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
