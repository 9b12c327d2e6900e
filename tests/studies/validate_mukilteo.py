"""Hits and false alarms of rain rules on the landslide days of 2010 and 2011 at Mukilteo."""

import json

import numpy as np
import pandas as pd
from validate_support import calibrate, study, warnsys

from warnsys.calibrate.report import calibration_tables
from warnsys.cli.output import say_table
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import write_raster
from warnsys.verification import wording

# The two thresholds of Chleborad, Baum and Godt (2006, USGS Open-File Report 2006-1064), which
# come from Seattle's landslides up to 1997. P3 = 88.9 − 0.67·P15 is a staircase of 2 mm steps
# in the 3-day and 18-day rain, and I = 82.73·D^−1.13 is taken at four durations.
RULES = {
    "cumulative": [
        {"rain_18d_mm": round((88.9 - 0.33 * p3) / 0.67, 1)} | ({"rain_3d_mm": p3} if p3 else {})
        for p3 in range(0, 90, 2)
    ],
    "intensity-duration": [{f"rain_{h}h_mm": round(82.73 * h**-0.13, 1)} for h in (6, 12, 24, 48)],
}
# Rules that are far too low, for a budget to raise.
LOW_RULES = {
    "soil-water-index": [{"soil_water_index_mm": 5}],
    "effective-rain": [{"effective_rain_72h_mm": 5}],
}
BUDGET_HOURS = 876  # a tenth of the time


def write_rain(fixed_width_file, path):
    """The file's hours run from 0 to 23, and are taken as the end of the interval."""
    rows = pd.read_fwf(fixed_width_file, widths=[2, 10, 8], header=None, dtype=str)
    times = pd.to_datetime(rows[1], format="%Y%m%d%H")
    pd.DataFrame({"time": times, "rain_mm": rows[2].astype(float) * 0.254}).to_csv(
        path, index=False
    )


def write_site(folder, name, entries):
    """Rain rules need no real terrain. The record keeps standard time all year."""
    grid = Grid(3, 3, 0.0, 0.0, 10, 10)
    write_raster(folder / "dem.tif", np.tile(100 + grid.x_m / 2, (3, 1)), grid)
    when = ", ".join("{" + ", ".join(f"{k} = {v}" for k, v in e.items()) + "}" for e in entries)
    (folder / f"{name}.toml").write_text(
        'timezone = "Etc/GMT+8"\nstep = "1h"\n[terrain]\ndem = "dem.tif"\n'
        f'[[levels]]\nname = "{name}"\nwhen = [{when}]\n'
    )
    return folder / f"{name}.toml"


def main():
    with study(__doc__) as given:
        out, data = given.out, given.data / "mukilteo"
        write_rain(data / "rain.txt", out / "rain.csv")
        rain, events = ["--rain", out / "rain.csv"], ["--events", data / "landslide_dates.txt"]
        levels = {}
        for name, entries in RULES.items():
            warnsys("replay", write_site(out, name, entries), *rain, "--out", out / name)
            score = json.loads(warnsys("score", out / name, *events, "--json"))
            levels |= score["levels"]
        print(f"{len(score['events'])} landslide days in {score['years']:.2f} years\n")
        say_table(wording.TALLY_HEADER, wording.level_rows(levels))
        print(*(wording.level_verdict(*level) for level in levels.items()), sep="\n")
        for name, entries in LOW_RULES.items():
            budget = ["--alarm-hours", f"{name}={BUDGET_HOURS}"]
            summary, _ = calibrate(
                write_site(out, name, entries), out / name, *rain, *events, *budget
            )
            print(f"\n{summary['thresholds']}")
            say_table(*calibration_tables(summary)["timing"])
            print(*summary["findings"], *summary["warnings"], sep="\n")


if __name__ == "__main__":
    main()
