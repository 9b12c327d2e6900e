"""A full step (water, safety factor, zone metrics) against Landlab, side by side.

Run from the checkout, with the `bench` extra:  python -m tests.benchmarks.bench_step [CHECKOUT]

CHECKOUT is that of another release, whose wet step then takes turns too.
"""

import os
import subprocess
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from landlab import RasterModelGrid
from landlab.components import GroundwaterDupuitPercolator

from tests.model.ground import hills, run, terrain_of
from warnsys.alerts.metrics import SLOPE_METRICS, SlopeMetrics
from warnsys.alerts.zones import Zone
from warnsys.model.kernels.chunks import CHUNK
from warnsys.model.kernels.simd.values import LANES
from warnsys.model.parameters import WATER_WEIGHT_KN_M3, Soil
from warnsys.model.slope import SlopeModel
from warnsys.model.threads import available_cores, share_out
from warnsys.rain.interpolation import make_patches

CELL_M, STEP_S, RAIN_MM = 10.0, 600, 50 / 6
SIDE, ROUNDS = 1000, 15
OTHER_RELEASE = f"""
import sys
from tests.benchmarks.bench_step import *
model = SlopeModel(terrain_of(hills(1, {SIDE}, {SIDE}), (CELL_M, CELL_M), 100_000), Soil())
site = [Zone("all", "", {{}}, slice(None), None)]
timed = our_step(model, site, run(model, [RAIN_MM] * 22), RAIN_MM)
for _ in sys.stdin:
    print(timed(), flush=True)
"""


def seconds(work, repeats):
    """The median time of one call."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return median(times)


def our_step(model, zones, start, rain_mm, patches=None, **options):
    """A function that times some steps, always from the same state."""
    least_m2 = options.pop("min_connected_area_m2", 0)
    metrics = SlopeMetrics(model, zones, min_connected_area_m2=least_m2)
    out = np.empty((len(SLOPE_METRICS), len(zones)))

    def timed():
        state = start.copy()

        def step():
            with metrics.surveying(out, **options) as survey:
                model.step(state, rain_mm, STEP_S, patches=patches, survey=survey)

        step()
        return seconds(step, 7)

    return timed


def storm_step(model, zones, falls_on):
    """The same for a storm that has lain on part of a dry site for nearly four hours.

    `falls_on` takes the shares of the way south and east. The rain is by patch, as an engine's is.
    """
    grid = model.terrain.grid
    patches = make_patches(grid, model.terrain.pixels)
    x_m, y_m = patches.xy_m.T
    south, east = (grid.north_m - y_m) / (SIDE * CELL_M), (x_m - grid.west_m) / (SIDE * CELL_M)
    # It varies a little, or the model would take a storm over all of the site as even rain.
    rain_mm = RAIN_MM * (1 + east / 100) * falls_on(south, east)
    start = run(model, [rain_mm] * 22, patches=patches.of_cell)
    wet = start.groundwater_ratio > 0
    cells, vectors, chunks = (
        np.logical_or.reduceat(wet, range(0, wet.size, n)).mean() for n in (1, LANES, CHUNK)
    )
    print(f"A storm wets {cells:.0%} of cells, {vectors:.0%} of vectors and {chunks:.0%} of chunks")
    return our_step(model, zones, start, rain_mm, patches=patches.of_cell)


def in_a_circle(south, east):
    return np.pi * np.hypot(south - 0.5, east - 0.5) ** 2 < 0.1


def other_release_step(checkout, stack):
    """The same for the wet step of another checkout, in a process that waits for its turns."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    there = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": "."}}
    other = subprocess.Popen([sys.executable, "-c", OTHER_RELEASE], **pipes, **there)
    stack.enter_context(other)

    def timed():
        print(file=other.stdin, flush=True)
        return float(other.stdout.readline())

    timed()
    return timed


def landlab_step(heights_m, model, start):
    """The same for Landlab's Dupuit solver and a numpy safety factor, from the same water table."""
    soil, terrain, water = model.soil, model.terrain, WATER_WEIGHT_KN_M3
    porosity = soil.void_ratio / (1 + soil.void_ratio)
    grid = RasterModelGrid(heights_m.shape, xy_spacing=CELL_M)
    ground_m = grid.add_field("topographic__elevation", heights_m.ravel().copy(), at="node")
    base_m = grid.add_field("aquifer_base__elevation", ground_m - soil.depth_m, at="node")
    table_m = base_m + soil.depth_m * terrain.to_grid(start.groundwater_ratio).ravel()
    grid.add_field("water_table__elevation", np.minimum(table_m, ground_m), at="node")
    solver = GroundwaterDupuitPercolator(
        grid,
        hydraulic_conductivity=soil.conductivity_m_s,
        recharge_rate=RAIN_MM / 1000 / STEP_S,
        porosity=porosity,
    )
    slope = np.radians(np.maximum(terrain.to_grid(terrain.slope_deg).ravel(), 0.01), dtype=float)
    grip = np.cos(slope) ** 2 * np.tan(np.radians(soil.friction_deg))
    pull = np.sin(slope) * np.cos(slope)
    dry = water * soil.specific_gravity * (1 - porosity)
    moist, saturated = dry + water * porosity * soil.initial_saturation, dry + water * porosity

    def step():
        solver.run_one_step(STEP_S)
        height_m = grid.at_node["aquifer__thickness"]
        weight = moist * soil.depth_m + (saturated - moist) * height_m
        return (soil.cohesion_kpa + (weight - water * height_m) * grip) / (weight * pull)

    step()
    return lambda: seconds(step, 2)


def districts(terrain, across):
    """Square zones that cover the site."""
    row, column = np.divmod(terrain.pixels, terrain.grid.columns)
    square = row * across // terrain.grid.rows * across + column * across // terrain.grid.columns
    cells = np.split(np.argsort(square, kind="stable"), np.cumsum(np.bincount(square))[:-1])
    return [Zone(str(i), "", {}, own.astype(np.int32), None) for i, own in enumerate(cells)]


def bytes_moved(model, state):
    """What a wet step must read and write if it streams each array once."""
    read = sum(array.nbytes for array in (*model.terrain.routing, *model.hydraulics))
    water = state.saturation.nbytes + state.groundwater_ratio.nbytes
    balance = read + 2 * water + state.workspace.outflow_m.nbytes
    # The initial safety factor, and the three arrays of the probability.
    return balance + sum(a.nbytes for a in model.strength) + 4 * model.fs_initial.nbytes


def memory_bandwidth():
    """Bytes read and written a second, by all cores adding to arrays far larger than any cache."""
    cores = available_cores()
    arrays = np.ones((cores, 2**26 // cores))

    def add():
        share_out(lambda core: np.add(arrays[core], 1, out=arrays[core]), cores, cores)

    return 2 * arrays.nbytes / min(seconds(add, 1) for _ in range(5))


def busy_and_stolen_ticks():
    """A virtual machine's host may give its cores to others, which slows two threads most."""
    stat = Path("/proc/stat")
    ticks = stat.read_text().split()[1:9] if stat.exists() else [0] * 8
    return np.array([int(ticks[0]) + int(ticks[2]), int(ticks[7])])


def main(checkout=None):
    warnings.filterwarnings("ignore", "water table above elevation surface")
    heights_m = hills(1, SIDE, SIDE)
    terrain = terrain_of(heights_m, (CELL_M, CELL_M), 100_000)
    model, alone = SlopeModel(terrain, Soil()), SlopeModel(terrain, Soil(), threads=1)
    site, dry = [Zone("all", "", {}, slice(None), None)], model.initial_state()
    wet = run(model, [RAIN_MM] * 22)
    print(
        f"{terrain.n_cells:,} cells, {terrain.n_gullies:,} gullies, {model.threads} threads,"
        f" {model.substeps(STEP_S)} sub-step. A water table in"
        f" {np.mean(wet.groundwater_ratio > 0):.0%}, runoff from"
        f" {np.mean(wet.groundwater_ratio > 0.999):.0%},"
        f" FS < 1 in {np.mean(model.evaluate(wet).fs < 1):.0%}"
    )
    with_suction = SlopeModel(terrain, Soil(wetting_front_suction_m=0.2))
    cases = {
        "Landlab": landlab_step(heights_m, model, wet),
        "wet": our_step(model, site, wet, RAIN_MM),
        "wet, one thread": our_step(alone, site, wet, RAIN_MM),
        "wet, no probability": our_step(model, site, wet, RAIN_MM, probability=False),
        "wet, rain by patch": storm_step(model, site, lambda south, east: 1),
        "wet, 1,024 zones": our_step(model, districts(terrain, 32), wet, RAIN_MM),
        "wet, clusters": our_step(model, site, wet, RAIN_MM, min_connected_area_m2=500),
        "wet, suction": our_step(with_suction, site, wet, RAIN_MM),
        "tenth, east-west": storm_step(model, site, lambda south, east: abs(south - 0.4) < 0.05),
        "tenth, round": storm_step(model, site, in_a_circle),
        "tenth, north-south": storm_step(model, site, lambda south, east: abs(east - 0.4) < 0.05),
        "dry": our_step(model, site, dry, 0.0),
    }
    # Taking turns spreads any other load on the machine over all cases.
    with ExitStack() as stack:
        if checkout:
            cases["wet, other release"] = other_release_step(checkout, stack)
        before = busy_and_stolen_ticks()
        rounds = [[timed() for timed in cases.values()] for _ in range(ROUNDS)]
        busy, stolen = busy_and_stolen_ticks() - before
    print(f"The host took {stolen / max(busy + stolen, 1):.0%} of the time that was asked for.")
    for which, choose in (("median", np.median), ("best", np.min)):
        print(f"\nEach case's {which} round")
        time_s = dict(zip(cases, choose(rounds, axis=0), strict=True))
        report(time_s, terrain.n_cells, bytes_moved(model, wet))


def report(time_s, n_cells, wet_bytes):
    for name, step_s in time_s.items():
        print(
            f"{name:22}{step_s * 1e3:8.2f} ms{n_cells / step_s / 1e6:8.1f} M cell-steps/s"
            f"{time_s['Landlab'] / step_s:7.1f} x Landlab"
        )
    speed, limit = wet_bytes / time_s["wet"], memory_bandwidth()
    print(f"A wet step moves {speed / 1e9:.1f} GB/s, {speed / limit:.0%} of {limit / 1e9:.1f} GB/s")
    for name, base in (
        *((name, "wet, rain by patch") for name in time_s if name.startswith("tenth")),
        ("wet, suction", "wet"),
        ("dry", "wet"),
        ("wet", "wet, other release"),
    ):
        if base in time_s:
            print(f"{name} / {base}: {time_s[name] / time_s[base]:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
