"""The hazard index against dated landslides and plain rain rules, and in Sendai and Asakura.

PYTHONPATH=. python tests/studies/validate_timing.py --data FOLDER

dem/hillside.tif                  48 × 48 cells of La Arenosa's DEM, which get the default soil
hong-kong/rain.csv                from henrychan1862/rainfall: the Observatory's daily rain of
                                  1984 to 2020
hong-kong/events.csv              the days with five or more reported landslides within 10 km
                                  of the Observatory, under the heading "time"
mukilteo/rain.txt                 from usgs/landslides-thresholds: the hourly rain in fixed width
mukilteo/landslide_dates.txt      its landslide days, one a line
rain/sendai_hourly_2016-2025.csv  the RAIN.csv of `python -m tests.studies.sendai --help`
asakura/                          the DATA of `python -m tests.studies.asakura --help`
"""

import json

import pandas as pd
import tomlkit
from validate_support import calibrate, study, warnsys

from tests.studies import asakura
from warnsys.calibrate.timing.results import timing_tables
from warnsys.cli.output import say_table
from warnsys.verification.false_days import false_days

SENDAI = "rain/sendai_hourly_2016-2025.csv"


def write_mukilteo_rain(fixed_width_file, path):
    """The file's hours run from 0 to 23, and are taken as the end of the interval."""
    rows = pd.read_fwf(fixed_width_file, widths=[2, 10, 8], header=None, dtype=str)
    times = pd.to_datetime(rows[1], format="%Y%m%d%H")
    rain = pd.DataFrame({"time": times, "rain_mm": rows[2].astype(float) * 0.254})
    rain.to_csv(path, index=False)
    return path


def write_site(file, dem, top):
    file.write_text(f"{top}\n[terrain]\ndem = {json.dumps(str(dem))}\n")
    return file


def replayed(site, rain, out):
    warnsys("replay", site, "--rain", rain, "--out", out)
    zones = pd.read_csv(out / "zones.csv")
    # Local times. One at midnight belongs to the day that it ends.
    zones["day"] = (pd.to_datetime(zones["time"].str[:19]) - pd.Timedelta("1s")).dt.normalize()
    return zones


def landslides(name, site, rain, events, out):
    """Time on the rain alone and score a replay, and then time with the landslides."""
    calibrate(site, out / name, "--rain", rain, "--timing")
    zones = replayed(out / name / "site.toml", rain, out / f"{name}-replay")
    dates = pd.to_datetime([word for word in events.read_text().split() if word != "time"])
    print(f"\n{name}: false days in a replay, timed without the landslides")
    for metric in ("hazard_index", "soil_water_index_mm", "rain_24h_mm", "unstable_fraction"):
        peaks = zones.groupby("day")[metric].max()
        print(f"  {metric}: {false_days(peaks.to_numpy(), peaks.index.isin(dates)):.0f}")
    summary, took = calibrate(
        site, out / f"{name}-fit", "--rain", rain, "--timing", "--events", events
    )
    for table in timing_tables(summary).values():
        say_table(*table)
    print(*summary["findings"], *summary["warnings"], took, sep="\n")


def sendai(data, out):
    """Time on Sendai's rain, hourly and summed to days, and replay the hours."""
    rain = data / SENDAI
    site = write_site(
        out / "s.toml", data / "dem/hillside.tif", 'timezone = "Asia/Tokyo"\nstep = "1h"'
    )
    summary, _ = calibrate(site, out / "sendai", "--rain", rain, "--timing")
    zones = replayed(out / "sendai/site.toml", rain, out / "sendai-replay")
    print(f"\nSendai, {summary['years']} years; the worst storms: {summary['worst_storms'][:2]}")
    print_alarms(zones)
    daily = zones.groupby("day")["rain_1h_mm"].sum().rename("rain_mm").rename_axis("time")
    daily.set_axis(daily.index + pd.Timedelta("1D")).to_csv(out / "daily.csv", date_format="%F %R")
    calibrate(site, out / "daily", "--rain", out / "daily.csv", "--timing")
    print("Timed on its daily totals, and run on its hours")
    print_alarms(replayed(out / "daily/site.toml", rain, out / "daily-replay"))


def asakura_storm(data, out):
    """Time the drawn line and districts on Sendai's rain, as Asakura has no long record."""
    asakura.prepare(data / "asakura", out / "asakura")
    file = out / "asakura/site.toml"
    site = tomlkit.parse(file.read_text(encoding="utf-8"))
    del site["levels"]
    file.write_text(tomlkit.dumps(site), encoding="utf-8")
    summary, _ = calibrate(file, out / "timed", "--rain", data / SENDAI, "--timing")
    zones = replayed(out / "timed/site.toml", out / "asakura/rain.csv", out / "asakura-replay")
    worst = zones.loc[zones.groupby("zone", sort=False)["hazard_index"].idxmax().dropna()]
    weakness = {zone["zone"]: zone["weakness"] for zone in summary["zones"]}
    worst = worst.assign(weakness=worst["zone"].map(weakness))
    print(
        "\nAsakura",
        worst[["zone", "weakness", "hazard_index", "return_period_years", "level"]],
        sep="\n",
    )


def print_alarms(zones):
    for rank, level in enumerate(("watch", "warning", "danger")):
        stands = zones["level"].isin(("watch", "warning", "danger")[rank:])
        days = zones["day"][stands & ~stands.shift(fill_value=False)].dt.strftime("%F").tolist()
        print(f"  {level}: {len(days)} alarms, {stands.sum()} h", *days[: 20 * (rank == 2)])


def main():
    with study(__doc__) as given:
        out, data = given.out, given.data
        dem, hong_kong = data / "dem/hillside.tif", data / "hong-kong"
        site = write_site(out / "h.toml", dem, 'timezone = "Asia/Hong_Kong"\nstep = "3h"')
        landslides("hong-kong", site, hong_kong / "rain.csv", hong_kong / "events.csv", out)
        # The record keeps standard time all year.
        site = write_site(out / "m.toml", dem, 'timezone = "Etc/GMT+8"\nstep = "1h"')
        rain = write_mukilteo_rain(data / "mukilteo/rain.txt", out / "mukilteo.csv")
        landslides("mukilteo", site, rain, data / "mukilteo/landslide_dates.txt", out)
        sendai(data, out)
        asakura_storm(data, out)


if __name__ == "__main__":
    main()
