"""Sites that are timed on made-up years of rain."""

from datetime import UTC, datetime

import numpy as np
from threadpoolctl import threadpool_limits

from grids.synthetic import synthetic_rain
from tests.sites import level, write_site
from warnsys.calibrate.timing.record import cut_record
from warnsys.calibrate.timing.run import time_site
from warnsys.parallel import Jobs
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.site.timing import write_timing

RECORD_START_S = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
TIMING = '\n[timing]\nfile = "timing.json"\n'
BY_RARITY = level("watch", "{ return_period_years = 0.2 }") + level(
    "danger", "{ return_period_years = 5 }"
)


def feed_of(site, step_s=3600, start_s=RECORD_START_S, **columns):
    series = {}
    for name, mm in columns.items():
        end_s = start_s + step_s * np.arange(1.0, len(mm) + 1)
        series[name] = RainSeries(end_s - step_s, end_s, np.array(mm, np.float64), step_s)
    return RainFeed(site, RainRecord(series))


def timed_on(site, rain_mm, events=(), step_s=3600):
    with threadpool_limits(1):
        return time_site(cut_record(site, feed_of(site, step_s, rain=rain_mm)), events, Jobs(map))


def make_timed_site(folder, *tables, top="", years=2, events=()):
    """The valley with these tables. A timing that is in the folder already is kept."""
    file = write_site(folder, *tables, TIMING, top=top)
    if not (folder / "timing.json").exists():
        write_timing_of(file, years, events)
    return load_site(file)


def write_timing_of(file, years=2, events=()):
    timed = timed_on(load_site(file, to_be_timed=True), synthetic_rain(years, 1), events)
    write_timing(file.with_name("timing.json"), timed.timing)
