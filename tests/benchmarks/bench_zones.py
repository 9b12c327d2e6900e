"""Time to load a thousand zones on four million cells: python -m tests.benchmarks.bench_zones."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from grids.synthetic import synthetic_hills
from warnsys.site.schema.alerts import ZonesTable
from warnsys.site.zones import load_zones
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

SIDE = 2000
SIDE_M = 10.0 * SIDE


def layouts():
    points_m = np.random.default_rng(0).uniform(0, SIDE_M, (1000, 2))
    cells = shapely.voronoi_polygons(shapely.multipoints(points_m))
    east_m = np.linspace(0, SIDE_M, 4000)
    track = shapely.LineString(np.c_[east_m, SIDE_M * (0.5 + 0.45 * np.sin(east_m / 900))])
    return {
        "houses": shapely.points(points_m),
        "railway": [track],
        "districts": shapely.clip_by_rect(shapely.get_parts(cells), 0, 0, SIDE_M, SIDE_M),
    }


def write_table(folder, name, shapes):
    features = [{"id": i, "geometry": shape.__geo_interface__} for i, shape in enumerate(shapes)]
    file = Path(folder, f"{name}.geojson")
    file.write_text(json.dumps({"features": features}))
    lengths = {"section_m": round(shapes[0].length / 1000)} if name == "railway" else {}
    return ZonesTable(id=name, file=file, **lengths)


def main():
    # Mirrored tiles meet without a step, and are quicker to make than one large terrain.
    heights_m = np.pad(synthetic_hills(500, 500, 10, 1), (0, SIDE - 500), mode="symmetric")
    terrain = build_terrain(heights_m, Grid(SIDE, SIDE, 0, SIDE_M, 10, 10), 1e5)
    with TemporaryDirectory() as folder:
        tables = [write_table(folder, *layout) for layout in layouts().items()]
        load_zones(tables[:1], terrain, heights_m)  # compiles
        for table in tables:
            started_s = time.process_time()
            zones, _ = load_zones([table], terrain, heights_m)
            cpu_s, cells = time.process_time() - started_s, sum(zone.cells.size for zone in zones)
            print(f"{table.id}: {len(zones):,} zones with {cells:,} cells in {cpu_s:.1f} s of CPU")


if __name__ == "__main__":
    main()
