"""A large site's page, and its cost to a step: python -m tests.benchmarks.bench_web [SIDE]"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

from grids.synthetic import synthetic_hills
from tests.sites import gauge
from tests.web.room import Room, at
from warnsys.site.loading import load_site
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

PATCH = 500
STEPS = 7


def large_site(folder, side):
    hills_m = np.pad(synthetic_hills(PATCH, PATCH, 10.0, 1), (0, side - PATCH), "symmetric")
    write_raster(folder / "dem.tif", hills_m, Grid(side, side, 20000.0, -189000.0, 10.0, 10.0))
    (folder / "site.toml").write_text(
        '[terrain]\ndem = "dem.tif"\ncrs = "EPSG:6671"\n[rain]\nreach_km = 100\n'
        f'[service]\nhttp = "127.0.0.1:0"\n{gauge()}'
    )
    return load_site(folder / "site.toml")


def reload_for_ever(url):
    """All that a page asks for, with no pause."""
    tiles = [f"2/{x}/{y}.png" for x in range(3) for y in range(3)]
    paths = ["site", "state", "timeline", "zones/all", "alerts", "actions"]
    paths += [f"tiles/{name}/{tile}" for name in ("hillshade", "fs", "gullies") for tile in tiles]
    with httpx.Client(base_url=f"{url}api/v1/", timeout=600, trust_env=False) as client:
        while True:
            for path in paths:
                client.get(path).raise_for_status()


def step_s(room, first):
    took_s = []
    for step in range(first, first + STEPS):
        room.clock.time_s += room.runtime.engine.step_s
        room.send(step, 8)
        began_s = time.perf_counter()
        room.tick()
        took_s.append(time.perf_counter() - began_s)
        time.sleep(1)
    return f"median {statistics.median(took_s):.2f} s, longest {max(took_s):.2f} s"


def main(side=2000):
    with tempfile.TemporaryDirectory() as folder:
        room = Room(large_site(Path(folder), side))
        room.play([8] * 6)
        print(f"{side * side:,} cells; a step with no page: {step_s(room, 7)}")
        room.get("state")  # the first request sets up the routes
        room.get("site")
        for name, path in [
            ("state", "state"),
            ("first tile of a step", "tiles/fs/2/0/0.png"),
            ("next tile", "tiles/fs/2/1/1.png"),
            ("first tile of an earlier time", f"tiles/fs/2/0/0.png?time={at(6)}"),
            ("hillshade tile", "tiles/hillshade/2/1/1.png"),
            ("first gully tile", "tiles/gullies/2/1/1.png"),
            ("GeoTIFF", "grids/fs.tif"),
        ]:
            began_s = time.process_time()
            room.http.get(f"api/v1/{path}").raise_for_status()
            print(f"{name}: {time.process_time() - began_s:.3f} s of CPU")
        page = multiprocessing.get_context("spawn").Process(target=reload_for_ever, args=[room.url])
        page.start()
        time.sleep(15)  # for it to start
        print(f"a step while a page reloads without pause: {step_s(room, 7 + STEPS)}")
        assert page.is_alive()
        page.kill()
        room.close()
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
