"""Preparing terrain against pyflwdir's `from_dem` plus `upstream_area`, side by side.

Run from the checkout, with the `bench` extra:  python -m tests.benchmarks.bench_terrain [SIDE]
"""

import os
import sys
import tempfile
import tracemalloc
from time import perf_counter

import numpy as np
import pyflwdir
from affine import Affine

from tests.model.ground import hills, terrain_of
from warnsys.terrain.cache import cached_terrain

CELL_M = 10.0
ROUNDS = 3


def ours(heights_m):
    return terrain_of(heights_m, (CELL_M, CELL_M), 100_000)


def theirs(heights_m):
    flow = pyflwdir.from_dem(heights_m, transform=Affine.scale(CELL_M, -CELL_M), latlon=False)
    return flow.upstream_area("m2")


def seconds(prepare, heights_m):
    start = perf_counter()
    prepare(heights_m)
    return perf_counter() - start


def main(side=2000):
    heights_m = hills(1, side, side).astype(np.float32)
    for prepare in (ours, theirs):
        prepare(heights_m[:50, :50].copy())  # compiles
    rounds = [[seconds(prepare, heights_m) for prepare in (ours, theirs)] for _ in range(ROUNDS)]
    our_s, their_s = np.median(rounds, axis=0)
    tracemalloc.start()
    terrain = ours(heights_m)
    kept, peak = np.divide(tracemalloc.get_traced_memory(), terrain.n_cells)
    print(f"{terrain.n_cells:,} cells, {terrain.n_gullies:,} gullies")
    print(f"warnsys  {our_s:6.2f} s, {peak:.0f} bytes a cell at the peak and {kept:.0f} kept")
    with tempfile.TemporaryDirectory() as os.environ["WARNSYS_CACHE_DIR"]:
        first_s, next_s = (
            seconds(lambda z: cached_terrain(z, terrain.grid, 100_000), heights_m) for _ in range(2)
        )
    print(f"         {first_s:6.2f} s to fill the cache too, and {next_s:.2f} s from it")
    print(f"pyflwdir {their_s:6.2f} s")
    print(f"ratio {our_s / their_s:.2f} (target 1): {'met' if our_s <= their_s else 'MISSED'}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
