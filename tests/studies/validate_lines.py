"""How soon the lines of `warnsys rules` are reached, beside the levels that they stand for.

python -m tests.studies.validate_lines DATA RAIN.csv

DATA is as for asakura.py, whose railway and levels are used, and RAIN.csv as for sendai.py. The
storms are Asakura's mean rain, and Sendai's 20 largest at 1 and 1.7 times. Each falls evenly on
wet soil.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.studies import asakura
from warnsys.engine.core import Engine
from warnsys.rain.files import read_rain
from warnsys.rain.steps import GaugeRain
from warnsys.scenarios.rules.curves import find_curves
from warnsys.scenarios.rules.lines import draw_lines
from warnsys.scenarios.starts import STARTS, start_state
from warnsys.site.loading import daemon_site, prepare_site
from warnsys.times import HOUR_S

DURATIONS_H = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72)
AFTER_S = 6 * HOUR_S
AXES = ("continuous_rain_mm", "rain_1h_mm")


def railway_only(site):
    settings = site.settings
    line = settings.zones[0]
    changes = {
        "zones": [line],
        "gauges": [],
        "levels": [level for level in settings.levels if line.id in level.zones],
        "service": settings.service.model_copy(update={"compute": "zones"}),
    }
    return daemon_site(prepare_site(settings.model_copy(update=changes), site.file))


def largest_storms_mm(hourly_mm, count):
    wet = np.flatnonzero(hourly_mm > 0)
    spells = np.split(wet, np.flatnonzero(np.diff(wet) > 12) + 1)
    return sorted((hourly_mm[one[0] : one[-1] + 1] for one in spells), key=np.sum)[-count:]


def first_steps(engine, lines, storm_mm):
    """For each line, the first step at its level and the first on the line, or inf."""
    state, ranks, rain_mm = start_state(engine, "wet"), [], []
    for mm in np.r_[storm_mm, np.zeros(AFTER_S // engine.step_s)]:
        result = engine.step(state, GaugeRain.measured(np.array([mm])))
        ranks.append(result.ranks.copy())
        rain_mm.append([result.metrics[engine.row[name], 0] for name in AXES])
    axes = dict(zip(AXES, np.transpose(rain_mm), strict=True))
    for (level, zone), line in lines.items():
        met = np.array(ranks)[:, zone] > level, line.ratio(axes) >= 1 - 1e-9
        yield [one.argmax() if one.any() else np.inf for one in met]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("rain", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site, feed = asakura.prepare(arguments.data, Path(folder))
        engine = Engine(railway_only(site))
    starts = {name: start_state(engine, name) for name in STARTS}
    lines = draw_lines(find_curves(engine, starts, [h * HOUR_S for h in DURATIONS_H], AFTER_S))

    (sendai,) = read_rain(arguments.rain, timezone=site.settings.zone_info).series.values()
    per_hour = HOUR_S // engine.step_s
    storms_mm = [np.mean([series.mm for series in feed.series], axis=0)] + [
        np.repeat(storm * factor / per_hour, per_hour)
        for storm in largest_storms_mm(np.nan_to_num(sendai.mm), 20)
        for factor in (1, 1.7)
    ]
    model, line = np.transpose([p for mm in storms_mm for p in first_steps(engine, lines, mm)])
    raised, reached = np.isfinite(model), np.isfinite(line)
    print(f"{len(engine.site.zones)} sections, {len(storms_mm)} storms, {raised.sum()} raises")
    print(f"The line came as soon or sooner: {(raised & (line <= model)).sum()}")
    print(f"Later: {(reached & (line > model)).sum()}; never: {(raised & ~reached).sum()}")
    print(f"Reached with no raise: {(reached & ~raised).sum()}")


if __name__ == "__main__":
    main()
