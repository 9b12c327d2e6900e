"""The cost of each pass over a region: python -m tests.benchmarks.bench_region [DEM] [SIDE] [TILE]

The DEM, or made-up hills for "-", is mirrored until it fills SIDE × SIDE cells. The tiles run one
after another on one core, in a process of their own, so that its peak memory is a worker's.
"""

import multiprocessing
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from grids.synthetic import synthetic_hills
from warnsys.cluster import tiles
from warnsys.cluster.rainfall import RainFiles
from warnsys.cluster.region import open_region
from warnsys.cluster.run import region_to_folder
from warnsys.parallel import Jobs
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import read_dem, write_raster

STEPS, STEP_MM = 24, 12


def write_site(folder, dem, side):
    if dem == "-":
        heights_m, grid = synthetic_hills(400, 400, 10, seed=1), Grid(400, 400, 0, 0, 10, 10)
    else:
        heights_m, grid = (read := read_dem(dem)).heights_m, read.grid
    heights_m = np.pad(heights_m, [(0, max(side - n, 0)) for n in grid.shape], "symmetric")
    folder.mkdir()
    write_raster(
        folder / "dem.tif", heights_m[:side, :side], replace(grid, rows=side, columns=side)
    )
    (folder / "site.toml").write_text('[terrain]\ndem = "dem.tif"\n')
    times = np.datetime64("2026-07-01T00:00") + np.arange(STEPS) * 10
    (folder / "rain.csv").write_text("time,mm\n" + "".join(f"{t},{STEP_MM}\n" for t in times))


def peak_bytes():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def run(folder, tile):
    spent_s, results = {}, {}

    @contextmanager
    def timed(title, _=None):
        started_s = time.process_time()
        yield lambda: None
        spent_s[title] = spent_s.get(title, 0) + time.process_time() - started_s

    def keeping(function, items):
        results[len(results)] = done = [*map(function, items)]
        return done

    through = tiles._TileRun.step_all
    tiles._TileRun.step_all = lambda *arguments: timed("Stepping")(through)(*arguments)
    region, rain = open_region(folder / "site.toml", threads=1), RainFiles(folder / "rain.csv")
    summary = region_to_folder(region, rain, folder / "out", tile, Jobs(keeping, timed))
    tiles._TileRun.step_all = through
    return summary, spent_s, [*filter(None, results[0])]


def measure(small, large, tile):
    run(small, 50)  # loads the kernels
    before = peak_bytes()
    summary, spent_s, surveys = run(large, tile)
    cells, in_windows, largest = (summary[k] for k in ("cells", "window_cells", "window_cells_max"))
    margins = [
        abs(getattr(s.window, side) - getattr(s.tile, side))
        for s in surveys
        for side in ("top", "bottom", "left", "right")
    ]
    found, counts = np.unique([margin for margin in margins if margin], return_counts=True)
    print(f"{cells:,} cells in {len(surveys)} tiles; windows hold {in_windows / cells:.2f} × that")
    print("sides by margin:", dict(zip(found.tolist(), counts.tolist(), strict=True)))
    step_s = spent_s["Stepping"]
    for what, ns in {
        "survey, a window cell": spent_s["Surveying"] / in_windows,
        "preparing and saving, a window cell": (spent_s["Computing"] - step_s) / in_windows,
        "a wet step, a window cell": step_s / in_windows / STEPS,
        "joining the maps, a cell": spent_s["Writing maps"] / cells,
    }.items():
        print(f"{what}: {ns * 1e9:.1f} ns of CPU")
    grown = peak_bytes() - before
    print(
        f"peak: {before / 1e6:.0f} MB, and {grown / largest:.0f} bytes × {largest:,} window cells"
    )
    stored = sum(path.stat().st_size for path in (large / "out").glob("*.tif"))
    print(f"maps: {stored / cells:.1f} bytes a cell")


def main(dem="-", side="3072", tile="1024"):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        write_site(small, dem, 100)
        write_site(large, dem, int(side))
        spawn = multiprocessing.get_context("spawn")
        worker = spawn.Process(target=measure, args=(small, large, int(tile)))
        worker.start()
        worker.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
