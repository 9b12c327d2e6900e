"""Ten years of rain on the railway example, in turns with the release 8c3d35e.

Run from the checkout:  python -m tests.benchmarks.bench_record [--old CHECKOUT] [--rain FILE]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from itertools import zip_longest
from pathlib import Path
from time import perf_counter

import numpy as np

from tests.conftest import SHARED
from tests.sites import write_rain

HERE = Path(__file__).resolve().parents[2]
RELEASE = "8c3d35e"
SENDAI = SHARED / "data/rain/sendai_hourly_2016-2025.csv"
LEAST_SPEED_UP, MOST_GROWTH = 4, 11


def checked_out(folder):
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def made_up_rain(file):
    """Ten years of hours, with rain in 7% of them."""
    random = np.random.default_rng(0)
    wet = np.repeat(random.random(14600) < 0.07, 6)
    return write_rain(file, 3600, mm=np.round(wet * random.gamma(0.5, 4, wet.size) * 2) / 2)


def first_rows(rain, share, file):
    header, *rows = rain.read_text().splitlines(keepends=True)
    file.write_text("".join([header, *rows[: round(share * len(rows))]]))
    return file


def replay(checkout, site, rain, out):
    """The command's seconds on the clock and of processor time."""
    command = [sys.executable, "-m", "warnsys", "replay", site, "--rain", rain, "--out", out]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    start = perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    end = perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return np.subtract(end, start)


def compare(one, other):
    """Count the rows of zones.csv, those above normal, and those that differ: at all, in level."""
    rows = raised = different = other_level = 0
    with (one / "zones.csv").open() as these, (other / "zones.csv").open() as those:
        next(these), next(those)
        for this, that in zip_longest(these, those, fillvalue=""):
            rows, raised = rows + 1, raised + (",normal," not in this)
            if this != that:
                different += 1
                other_level += this.split(",")[:3] != that.split(",")[:3]
    return rows, raised, different, other_level


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--old", type=Path, help=f"a checkout of {RELEASE}; by default from git")
    parser.add_argument("--rain", type=Path, help="by default Sendai's, or else made-up rain")
    parser.add_argument("--site", type=Path, help="by default that release's config/railway.toml")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old = (given.old or checked_out(folder / "checkout")).resolve()
        site = (given.site or old / "config/railway.toml").resolve()
        rain = given.rain or (SENDAI if SENDAI.exists() else made_up_rain(folder / "made-up.csv"))
        rain = rain.resolve()
        start, tenth = (first_rows(rain, share, folder / f"{share}.csv") for share in (0.001, 0.1))
        print(f"{site.name} under {rain.name}")
        replay(old, site, start, folder / "old")  # these two compile the kernels
        replay(HERE, site, tenth, folder / "tenth")
        runs = {"start": start, "tenth": tenth, "whole": rain}
        before = {key: replay(HERE, site, file, folder / key) for key, file in runs.items()}
        old_s = replay(old, site, rain, folder / "old")
        after = {key: replay(HERE, site, file, folder / key) for key, file in runs.items()}
        start_s, tenth_s, whole_s = ((before[key] + after[key]) / 2 for key in runs)
        rows, raised, different, other_level = compare(folder / "whole", folder / "old")
    growth = (whole_s - start_s) / (tenth_s - start_s) * (0.099 / 0.999) * 10
    print(f"{'':<34}{'clock':>8}{'CPU':>8}")
    for title, (clock, cpu) in {
        f"{RELEASE}, s": old_s,
        "Now, the mean of two, s": whole_s,
        "  a tenth of the record, s": tenth_s,
        "  a thousandth, which is the start": start_s,
        f"Times as fast (at least {LEAST_SPEED_UP})": old_s / whole_s,
        f"Whole over tenth (at most {MOST_GROWTH})": whole_s / tenth_s,
        "  without the start": growth,
    }.items():
        print(f"{title:<34}{clock:8.1f}{cpu:8.1f}")
    print(f"Of {rows:,} rows of zones.csv, {raised:,} are not normal.")
    print(f"{different:,} differ, and {other_level:,} of those in their level.")
    missed = old_s[0] < LEAST_SPEED_UP * whole_s[0] or whole_s[0] > MOST_GROWTH * tenth_s[0]
    sys.exit(bool(other_level or missed))


if __name__ == "__main__":
    main()
