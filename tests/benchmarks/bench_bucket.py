"""How closely the slope model's bucket follows a Richards column through a storm.

Run from the checkout:  python -m tests.benchmarks.bench_bucket [PICTURE.png]

Both are 1 m of soil on an endless slope of 35° over a closed base, with no drying.
"""

import sys
from pathlib import Path

import numpy as np

from warnsys.cli.soil.report import Chart, Report, Trace, draw
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.retention import retention_values
from warnsys.site.schema.ground import RetentionKeys
from warnsys.soil.retention import catalogue
from warnsys.soil.retention.water_table import DRAINED_SUCTION_M
from warnsys.soil.seepage.column import at_rest, node_depths, rigid, simulate
from warnsys.soil.seepage.weather import Weather
from warnsys.terrain.grid import Grid
from warnsys.terrain.network import build_terrain

SLOPE_DEG, STEP_S, CELL_M = 35.0, 600, 5000.0
SOILS = ("dune-sand", "standard-sand", "masa-a", "masa-d", "kanto-loam", "shirasu-b")
HOURS = np.arange(48 * 6 + 1) / 6
# 300 mm in 24 hours, rising to 25 mm/h and falling again, and then a dry day.
RAIN_MM = np.interp(HOURS[1:] - 1 / 12, [0, 12, 24], [0, 25, 0]) / 6


def bucket_ratio(name, drained):
    """From the real model, on cells so long that what leaves one sideways enters it too."""
    heights = -np.arange(7.0)[:, None] * np.ones(3) * CELL_M * np.tan(np.radians(SLOPE_DEG))
    terrain = build_terrain(heights, Grid(7, 3, 0, 0, CELL_M, CELL_M), np.inf)
    values = retention_values(RetentionKeys(catalogue=name), terrain.slope_deg, {"depth_m": 1.0})
    if drained:
        values["initial_saturation"] = values["min_saturation"]
    model = SlopeModel(terrain, Soil(**values, bedrock_conductivity_m_s=0, drying_per_hour=0))
    state, ratios = model.initial_state(), [0.0]
    for rain_mm in RAIN_MM:
        model.step(state, float(rain_mm), STEP_S)
        ratios.append(np.median(state.groundwater_ratio))
    return np.array(ratios)


def column_ratio(name, drained):
    soil, depths = catalogue.find(name), node_depths(1.0)
    suction_m = DRAINED_SUCTION_M if drained else at_rest(depths, SLOPE_DEG)
    weather = Weather(3600 * HOURS, RAIN_MM / 1e3, 0 * RAIN_MM)
    material = rigid(soil.curve, soil.conductivity_m_s, SLOPE_DEG)
    return simulate(material, depths, suction_m, weather, "closed").groundwater_ratio()


def row(name, drained, bucket, column):
    def when(level):
        hours = (
            HOURS[np.argmax(r >= level)] if r.max() >= level else None for r in (bucket, column)
        )
        return " / ".join("never" if hour is None else f"{hour:.1f}" for hour in hours)

    cells = [f"`{name}`", "drained" if drained else "at rest", when(0.5), when(0.9)]
    cells.append(f"{bucket[-1]:.2f} / {column[-1]:.2f}")
    cells += [f"{max(gap.max(), 0):.2f}" for gap in (bucket - column, column - bucket)]
    return f"| {' | '.join(cells)} |"


def main():
    report = Report("The bucket and the Richards column in a storm of 300 mm")
    print("Soil, start; bucket / column: hours to Rh 0.5 and 0.9, last Rh; most over; most under")
    for name in SOILS:
        traces = []
        for drained in (False, True):
            bucket, column = bucket_ratio(name, drained), column_ratio(name, drained)
            print(row(name, drained, bucket, column))
            start = "drained" if drained else "at rest"
            traces += [Trace(f"column, {start}", HOURS, column)]
            traces += [Trace(f"bucket, {start}", HOURS, bucket, "guide")]
        report.charts.append(Chart("Time (h)", f"Rh in {name}", traces))
    if len(sys.argv) > 1:
        draw(report, Path(sys.argv[1]))


if __name__ == "__main__":
    main()
