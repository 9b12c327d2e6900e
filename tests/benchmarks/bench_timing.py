"""What timing costs: 30 hourly years on the railway example, and a live step on a million cells."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely

from grids.synthetic import synthetic_hills, synthetic_rain
from tests.service.bench import Bench
from tests.sites import gauge, level, write_rain
from tests.timed import RECORD_START_S, TIMING
from warnsys.site.examples import example_file
from warnsys.site.loading import load_site
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

SIDE, WET_STEPS = 1000, 20


def time_thirty_years(folder, **columns):
    rain = write_rain(folder / "years.csv", 3600, RECORD_START_S, **columns)
    command = ["calibrate", example_file("railway.toml"), "--rain", rain, "--timing"]
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "warnsys", *command, "--out", folder / "timed"],
        check=True,
        capture_output=True,
    )
    print(f"30 years of {len(columns)} gauge(s): {time.perf_counter() - began:.1f} s")


def live_steps(folder, across):
    """Two daemons' runtimes take turns, one with the index in a rule and one without."""
    edges_m = np.linspace(0, 10 * SIDE, across + 1).tolist()
    boxes = [
        shapely.box(x0, -y1, x1, -y0)
        for x0, x1 in pairwise(edges_m)
        for y0, y1 in pairwise(edges_m)
    ]
    features = ",".join(
        f'{{"type": "Feature", "properties": {{}}, "geometry": {shapely.to_geojson(box)}}}'
        for box in boxes
    )
    (folder / "zones.geojson").write_text(
        f'{{"type": "FeatureCollection", "features": [{features}]}}'
    )
    ground = '[terrain]\ndem = "dem.tif"\ncrs = "EPSG:6671"\n' + gauge(x=5000, y=-5000)
    ground += (
        '[[zones]]\nid = "z"\nfile = "zones.geojson"\ncrs = "EPSG:6671"\ntravel_angle_deg = 90\n'
    )
    rule = "{ unstable_fraction = 0.5 }"
    sites = {
        "without": level("stop", rule),
        "with": TIMING + level("stop", rule + ", { hazard_index = 99 }"),
    }
    with ExitStack() as stack:
        benches, took_s = {}, {name: [] for name in sites}
        for name, tables in sites.items():
            service = f'[service]\nstate_dir = "{name}{across}"\n'
            (folder / "site.toml").write_text(ground + service + tables)
            benches[name] = stack.enter_context(closing(Bench(load_site(folder / "site.toml"))))
        for step in range(1, WET_STEPS + 1):
            for name, bench in benches.items():
                bench.clock.time_s += 600
                bench.send(step, 8.0 + step % 3)
                began = time.perf_counter()
                bench.tick()
                took_s[name].append(time.perf_counter() - began)
    without_ms, with_ms = (1000 * statistics.median(times[8:]) for times in took_s.values())
    print(
        f"A live step on {SIDE**2:,} cells in {across**2:,} zones: {without_ms:.0f} ms, and"
        f" {with_ms:.0f} ms with the index, or {with_ms / without_ms:.2f} times"
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, rain_mm = Path(name), synthetic_rain(30, 1)
        time_thirty_years(folder, rain_mm=rain_mm)
        time_thirty_years(folder, ridge=1.1 * rain_mm, station=rain_mm, school=0.9 * rain_mm)
        shutil.copy(folder / "timed/timing.json", folder)
        grid = Grid(SIDE, SIDE, 0.0, 0.0, 10.0, 10.0)
        write_raster(folder / "dem.tif", synthetic_hills(SIDE, SIDE, 10.0, 1), grid)
        for across in (1, 32):
            live_steps(folder, across)


if __name__ == "__main__":
    main()
