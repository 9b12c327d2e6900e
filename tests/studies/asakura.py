"""The storm of July 2017 at Asakura, over a model-drawn line and districts, with the demo's levels.

python -m tests.studies.asakura DATA OUT

DATA holds, from PWRI-volcano-debrisflow-team/DFSS, the 30 m DEM as dem_30m.asc with its .prj,
and the ten-minute radar rain of 1,435 points as radar_points.txt. Twenty-four of those, on a
lattice, serve as gauges. The soil is the demo's, 1.5 m deep. OUT gets a site, its rain and a
replay.
"""

import argparse
import csv
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
import tomlkit
from scipy.spatial import KDTree

from tests.studies.foresight import now_and_ahead, print_comparison, slopes_only
from warnsys.rain.files import RainOptions
from warnsys.replay.results import ReplayOptions, replay_to_folder
from warnsys.site.examples import example_file
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site

DRAWING = Path(__file__).resolve().parent / "asakura_drawing"
GAUGES_ACROSS, GAUGES_UP = 6, 4


def radar_as_gauges(data, rain_file):
    """Write the rain of the radar points nearest to a lattice, and give their positions by id."""
    with (data / "radar_points.txt").open() as file:
        _, x, y, *rows = csv.reader(file, quotechar="'")
    points_m = np.array([x[1:], y[1:]], float).T
    with rasterio.open(data / "dem_30m.asc") as dem:
        west, south, east, north = dem.bounds
    lattice_m = product(
        np.linspace(west, east, 2 * GAUGES_ACROSS + 1)[1::2],
        np.linspace(south, north, 2 * GAUGES_UP + 1)[1::2],
    )
    chosen = KDTree(points_m).query(list(lattice_m))[1]
    gauges = {f"p{point}": points_m[point].tolist() for point in chosen}
    with rain_file.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *gauges])
        writer.writerows([row[0], *(row[1 + point] for point in chosen)] for row in rows)
    return gauges


def write_site(data, gauges, site_file):
    site = tomlkit.parse(example_file("demo.toml").read_text(encoding="utf-8")).unwrap()
    site["name"] = "asakura"
    site["terrain"]["dem"] = str(data.resolve() / "dem_30m.asc")
    del site["timing"]
    site["soil"]["depth_m"] = 1.5
    site["gauges"] = [
        {"id": name, "x": x, "y": y, "kind": "increment", "unit": "mm"}
        for name, (x, y) in gauges.items()
    ]
    line, districts = site["zones"]
    line |= {"file": str(DRAWING / "line.geojson"), "section_m": 500, "start_km": 0}
    del line["structures"]
    districts["file"] = str(DRAWING / "districts.geojson")
    site_file.write_text(tomlkit.dumps(site), encoding="utf-8")


def prepare(data, out):
    out.mkdir(parents=True, exist_ok=True)
    write_site(data, radar_as_gauges(data, out / "rain.csv"), out / "site.toml")
    site = load_site(out / "site.toml")
    return site, read_feed(site, out / "rain.csv", RainOptions())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    site, feed = prepare(arguments.data, arguments.out)
    summary = replay_to_folder(
        site, feed, arguments.out, ReplayOptions(), rain_files=[arguments.out / "rain.csv"]
    )
    print({key: summary[key] for key in ("rain_mm", "ever_unstable_fraction", "warnings")})
    print({zone: figures["highest_level"] for zone, figures in summary["zones"].items()})
    levels = [*site.levels, *(slopes_only(level) for level in site.levels if level.name == "stop")]
    for perfect in (False, True):
        print("A perfect forecast" if perfect else "Persistence")
        print_comparison(levels, *now_and_ahead(site, levels, feed, perfect=perfect), feed.step_s)


if __name__ == "__main__":
    main()
