"""Fit each of two wells at Hubbard Brook as a plain hillslope, and give its efficiency.

  PYTHONPATH=. python tests/studies/validate_wells.py --data FOLDER

FOLDER/hubbard-brook has two Campbell TOA5 files from jpgannon/EI-Capstone-21-WaterStorage:
wells.dat, with WS3_N1_corr_depth and WS3_N2_corr_depth, and rain_good.dat, with ReportPCP and
ActTemp from the logger rrg19. The one large rise, on 24–26 December 2020, probably includes
snowmelt.
"""

import numpy as np
import pandas as pd
from validate_support import calibrate, study

from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster

SLOPES_DEG = {"WS3_N1_corr_depth": 15.2, "WS3_N2_corr_depth": 11.4}
# Neither is known. They are the same for both wells, and the depth is over the highest water.
ABOVE_WELL_M, DEPTH_M = 50, 2.0
CELL_M = 10
TARGET = 0.7


def write_hillslope(folder, slope_deg, tables):
    """The site, and the place of its well."""
    folder.mkdir(exist_ok=True)
    grid = Grid(ABOVE_WELL_M // CELL_M + 3, 3, 0.0, 0.0, CELL_M, CELL_M)
    heights_m = 700 + np.tan(np.radians(slope_deg)) * grid.y_m
    write_raster(folder / "dem.tif", np.tile(heights_m[:, np.newaxis], grid.columns), grid)
    (folder / "site.toml").write_text(
        f'[terrain]\ndem = "dem.tif"\n[soil]\ndepth_m = {DEPTH_M}\n{tables}'
    )
    return folder / "site.toml", f"{1.5 * CELL_M},{CELL_M / 2 - ABOVE_WELL_M}"


def write_rain(logger_file, path):
    """From October on. The gauge weighs snow too, which does not reach the soil as it falls."""
    rows = pd.read_csv(logger_file, skiprows=[0, 2, 3], na_values="NAN").drop_duplicates(
        "TIMESTAMP"
    )
    rows = rows[rows["TIMESTAMP"] >= "2020-10-01"]
    columns = {"TIMESTAMP": "time", "ReportPCP": "rain_in", "ActTemp": "air_temp"}
    rows[list(columns)].rename(columns=columns).to_csv(path, index=False)


def main():
    option = ("--snow", {"action": "store_true", "help": "add [snow], with its defaults"})
    with study(__doc__, option) as given:
        data, rain = given.data / "hubbard-brook", given.out / "rain.csv"
        write_rain(data / "rain_good.dat", rain)
        for well, slope_deg in SLOPES_DEG.items():
            site, place = write_hillslope(given.out / well, slope_deg, "[snow]\n" * given.snow)
            wells = ["--wells", data / "wells.dat", "--well", f"{well}={place}"]
            out = given.out / f"{well}-fitted"
            summary, took = calibrate(site, out, "--rain", rain, "--unit", "in", *wells)
            (skill,) = summary["wells"]["skill"]
            print(f"{well}: {took}")
            for key in ("nse_given", "nse_fitted", "nse_cross_validated"):
                print(f"  {key} {skill[key]:.2f}", "" if skill[key] >= TARGET else "(missed)")
            for key, value in summary["wells"]["values"].items():
                print(f"  {key} {value['fitted']:g}", "(at its bound)" * value["at_bound"])


if __name__ == "__main__":
    main()
