"""Replays and live steps from 2.5 to 25 million cells, each in a process of its own.

Run from the checkout, on Linux with 8 GB:  python -m tests.benchmarks.bench_scale [replay|live]
"""

import json
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from time import perf_counter

import numpy as np
from pyproj import CRS
from shapely import LineString, box, to_geojson

from grids.synthetic import synthetic_hills
from tests.benchmarks.bench_region import peak_bytes
from tests.service.bench import Bench
from tests.sites import gauge, level, write_rain
from warnsys.engine.outlook import look_out
from warnsys.rain.files import RainOptions
from warnsys.replay.results import ReplayOptions, replay_to_folder
from warnsys.site.feed import read_feed
from warnsys.site.loading import daemon_site, load_site
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

SMALL, LARGE = 1581, 5000  # cells a side
STORM_MM = [7.0, 8.0, 9.0] * 8
BUDGET_S = 60
HOURS = (1, 2, 3, 4)  # of the storm, at which a live step is timed
LEVELS_AHEAD = "".join(
    level(name, f'{{ unstable_fraction = {share}, within = "2h" }}')
    for name, share in (("watch", 0.001), ("warning", 0.01), ("danger", 0.05))
)


def write_dem(folder, side):
    """Eroded hills, mirrored until they fill the square."""
    heights_m = synthetic_hills(400, 400, 10, seed=1)
    heights_m = np.pad(heights_m, (0, max(side - 400, 0)), "symmetric")[:side, :side]
    folder.mkdir()
    write_raster(folder / "dem.tif", heights_m, Grid(side, side, 0, 0, 10, 10, CRS(6671)))
    (folder / "site.toml").write_text('[terrain]\ndem = "dem.tif"\n')
    return folder


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def replay(folder, amounts_mm):
    site, rain = load_site(folder / "site.toml"), write_rain(folder / "rain.csv", mm=amounts_mm)
    feed = read_feed(site, rain, RainOptions())
    return replay_to_folder(site, feed, folder / "out", ReplayOptions())["cells"]


def measure_replay(tiny, folder, amounts_mm):
    """Seconds, and bytes above a process that has replayed a tiny site."""
    os.environ["WARNSYS_CACHE_DIR"] = "off"
    replay(tiny, STORM_MM)
    before, began_s = peak_bytes(), perf_counter()
    cells = replay(folder, amounts_mm)
    took_s, grown = perf_counter() - began_s, peak_bytes() - before
    print(f"{cells:,} cells, {len(amounts_mm):,} steps: {took_s:.1f} s, {grown / cells:.0f} B/cell")
    return took_s, grown, grown / cells


def verdict(what, value, most):
    print(f"{what}: {value:.2f} (target {most}): {'met' if value <= most else 'MISSED'}")


def replays(root, large):
    tiny, small = write_dem(root / "tiny", 40), write_dem(root / "small", SMALL)
    short = alone(measure_replay, tiny, small, STORM_MM)
    long = alone(measure_replay, tiny, small, (STORM_MM + [0.0] * 216) * 10)
    big = alone(measure_replay, tiny, large, STORM_MM)
    verdict("bytes a cell", max(short[2], long[2], big[2]), 120)
    verdict("memory with 100 times the steps", long[1] / short[1], 1.05)
    verdict("time with 10 times the cells", big[0] / short[0], 12)
    verdict("memory with 10 times the cells", big[1] / short[1], 12)


def write_live_site(folder, name, shapes, zone_keys, compute, levels):
    features = [{"type": "Feature", "geometry": json.loads(to_geojson(one))} for one in shapes]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / f"{name}.geojson").write_text(json.dumps(collection))
    zones = f'[[zones]]\nid = "z"\nfile = "{name}.geojson"\ncrs = "EPSG:6671"\n{zone_keys}\n'
    gauges = gauge("a", 0, y=0) + gauge("b", 10 * LARGE, y=-10 * LARGE)
    service = f'[service]\nstate_dir = "{name}"\nspin_up = "0s"\ncompute = "{compute}"\n'
    text = f'[terrain]\ndem = "dem.tif"\n{service}{zones}{gauges}{levels}'
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def measure_live(file):
    """The slowest whole step, in a storm of 36 to 48 mm/h."""
    began_s = perf_counter()
    site = daemon_site(load_site(file))
    with closing(Bench(site)) as bench:
        runtime, slowest_s = bench.runtime, 0.0
        runtime.database.rows("PRAGMA synchronous=FULL")
        in_parts = sum(part.cells.size for part in runtime.engine.parts)
        print(
            f"{file.stem}: {len(site.zones)} zones, {site.ground.terrain.n_cells:,} cells, of which"
            f" {in_parts:,} are looked ahead on; ready in {perf_counter() - began_s:.0f} s"
        )
        for step, mm in enumerate((2 * STORM_MM)[: 6 * HOURS[-1]], 1):
            bench.clock.time_s += site.settings.step
            bench.send(step, mm)
            bench.send(step, 0.75 * mm, "b")
            if (step + 1) / 6 in HOURS:
                bench.tick()
            elif step / 6 in HOURS:
                began_s = perf_counter()
                bench.tick()
                step_s, snapshot = perf_counter() - began_s, runtime.stepper.snapshot
                assert not runtime.health.failures and snapshot.state.time_s == bench.clock.time_s
                outlook = look_out(runtime.engine, snapshot.state, snapshot.forecast)
                slowest_s = max(slowest_s, whole_s := perf_counter() - began_s)
                print(
                    f"  hour {step // 6}: {step_s:.1f} s to the alerts and the checkpoint,"
                    f" {whole_s:.1f} s with the outlook; ranks {np.bincount(outlook.ranks)}"
                )
    print(f"  peak {peak_bytes() / 1e9:.1f} GB")
    verdict(f"  {file.stem}, seconds", slowest_s, BUDGET_S)


def live_steps(large):
    side_m = 10 * LARGE
    line = LineString([(x, -side_m / 2 + 4000 * np.sin(x / 3000)) for x in range(50, side_m, 100)])
    edges_m = range(0, side_m, side_m // 10)
    squares = [box(x, -y - side_m // 10, x + side_m // 10, -y) for y in edges_m for x in edges_m]
    for case in (
        ("railway-ahead", [line], "section_m = 200", "zones", LEVELS_AHEAD),
        ("districts", squares, "", "all", ""),
        ("districts-ahead", squares, "", "all", LEVELS_AHEAD),
    ):
        alone(measure_live, write_live_site(large, *case))


def main(which=None):
    with tempfile.TemporaryDirectory() as root:
        os.environ["WARNSYS_CACHE_DIR"] = root
        large = write_dem(Path(root, "large"), LARGE)
        if which != "live":
            replays(Path(root), large)
        if which != "replay":
            live_steps(large)


if __name__ == "__main__":
    main(*sys.argv[1:])
