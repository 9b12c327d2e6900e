"""Ten years of Sendai's rain on the example sites.

python -m tests.studies.sendai RAIN.csv [--perfect] [--spells COUNT]

RAIN.csv is an hourly rain file of 2016 to 2025, joined from the daily tables of
dlxiii/jma_scraper. It falls evenly on the examples' valley. With --spells, each spell starts
from the site's initial saturation, which is wetter than soil that has dried for weeks.
"""

import argparse
from pathlib import Path

import numpy as np

from tests.studies.foresight import now_and_ahead, print_comparison, slopes_only, spells
from warnsys.rain.files import RainOptions
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.site.examples import example_file
from warnsys.site.feed import RainFeed, read_feed
from warnsys.site.loading import prepare_site
from warnsys.site.schema.settings import read_settings
from warnsys.times import DAY_S, HOUR_S, format_time


def both_examples(**changes):
    """The railway's and the municipality's zones and levels on their common ground."""
    files = [example_file(f"{name}.toml") for name in ("railway", "municipality")]
    parts = [read_settings(file) for file in files]
    changes["zones"] = [table for part in parts for table in part.zones]
    changes["levels"] = [
        level.model_copy(update={"zones": [table.id for table in part.zones]})
        for part in parts
        for level in part.levels
    ]
    return prepare_site(parts[0].model_copy(update=changes), files[0])


def top_rules(site):
    return [slopes_only(level) for level in site.levels if level.name in ("stop", "danger")]


def by_example(site, stop, danger):
    """From the two top rules by (step, zone), whether any zone of each example is at its top."""
    districts = [zone.group == "district" for zone in site.zones]
    return {
        "railway": stop.any(axis=1),
        "municipality": danger.any(axis=1),
        "demo": stop.any(axis=1) | danger[:, districts].any(axis=1),
    }


def wettest_spells(site, feed, count):
    """Of an hourly record, five days round each of the wettest three, wettest first."""
    series = feed.series[0]
    three_days_mm = np.convolve(np.nan_to_num(series.mm), np.ones(72))[: series.mm.size]
    for _ in range(count):
        end = three_days_mm.argmax()
        three_days_mm[max(end - 120, 0) : end + 120] = 0
        hours = slice(max(end - 96, 0), end + 24)
        spell = RainSeries(series.start_s[hours], series.end_s[hours], series.mm[hours])
        yield RainFeed(site, RainRecord({"rain": spell}))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rain", type=Path)
    parser.add_argument("--perfect", action="store_true", help="look ahead on the rain that came")
    parser.add_argument("--spells", type=int, help="run only so many of the wettest spells")
    arguments = parser.parse_args()
    site = both_examples()
    whole = read_feed(site, arguments.rain, RainOptions())
    feeds = list(wettest_spells(site, whole, arguments.spells)) if arguments.spells else [whole]
    levels, step_s = [*site.levels, *top_rules(site)], whole.step_s
    runs = [now_and_ahead(site, levels, feed, perfect=arguments.perfect) for feed in feeds]
    now, ahead = map(np.concatenate, zip(*runs, strict=True))
    ends_s = np.concatenate([f.start_s + step_s * np.arange(1, f.n_steps + 1) for f in feeds])
    years = (whole.end_s - whole.start_s) / (365.25 * DAY_S)
    print(f"{years:.2f} years")
    print_comparison(levels, now, ahead, step_s)
    # As the examples have them: the railway's rule is for now, and the town's looks ahead.
    for name, stands in by_example(site, now[:, -2], ahead[:, -1]).items():
        hours = np.count_nonzero(stands) * step_s / HOUR_S
        print(f"{name}: {hours:.1f} h, or {hours / years:.1f} h a year")
        for first, stop in spells(stands):
            times_s = (ends_s[first], ends_s[stop - 1] + step_s)
            print("  " + " to ".join(format_time(t, site.settings.zone_info) for t in times_s))


if __name__ == "__main__":
    main()
