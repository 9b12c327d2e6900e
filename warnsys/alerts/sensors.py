"""Sensors in the ground: their metrics, and their readings cut into the model's steps.

A step has the highest of its readings, or else the one before it. That is proof for a fall only
once the next reading shows that the sensor was still working.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.arrays import Bools, Floats, Ints
from warnsys.times import HOUR_S

SensorKind = Literal["water_level", "moisture", "tilt", "contact", "temperature"]
# What follows a sensor's id in the name of its metric.
SUFFIXES: dict[SensorKind, str] = {
    "water_level": "m",
    "moisture": "vwc",
    "tilt": "deg",
    "contact": "broken",
    "temperature": "c",
}
PER_HOUR = "_per_h"
_METRIC = re.compile(rf"(.+)_((?:{'|'.join(SUFFIXES.values())})(?:{PER_HOUR})?)")


def split_metric(name: str) -> tuple[str, str] | None:
    """Part a name such as `well_m_per_h` into the sensor's id and the rest; None if it is none."""
    found = _METRIC.fullmatch(name)
    return (found[1], found[2]) if found else None


@dataclass(frozen=True, eq=False)
class Sensor:
    """One sensor of a site, with the zones whose metrics it gives."""

    id: str
    kind: SensorKind
    zones: Bools
    stale_after_s: float
    rate_over_s: float
    xy_m: tuple[float, float] | None = None

    @property
    def metrics(self) -> list[str]:
        """The names of its value and, but for a contact, of its rate of change."""
        value = f"{self.id}_{SUFFIXES[self.kind]}"
        return [value] if self.kind == "contact" else [value, value + PER_HOUR]


class SensorSeries(NamedTuple):
    """One sensor's usable readings in any order, in its metric's unit.

    NaN marks the start of a maintenance, across which no value is carried and no rate is taken.
    """

    times_s: Floats
    values: Floats
    delay_s: float = 0.0  # for this much longer than `stale_after` it is awaited after the last


class SensorSteps(NamedTuple):
    """What the sensors say of one step or, with a first axis, of several."""

    values: Floats  # by metric; NaN where nothing is known
    most: Floats  # by metric: if a change across a silence came all at once
    lacks: Ints  # by metric: the `Lack` of a fall that depends on it
    silent: Bools  # by sensor

    def at(self, step: int) -> "SensorSteps":
        """Pick one step of several."""
        return SensorSteps(*(by_step[step] for by_step in self))


def cut_readings(
    sensors: Sequence[Sensor], series: Sequence[SensorSeries], ends_s: Floats, step_s: float
) -> SensorSteps:
    """Find what these sensors say of the consecutive steps that end at `ends_s`."""
    parts = [_cut(*pair, ends_s, step_s) for pair in zip(sensors, series, strict=True)]
    return SensorSteps(*(np.concatenate(columns).T for columns in zip(*parts, strict=True)))


def _cut(sensor: Sensor, series: SensorSeries, ends_s: Floats, step_s: float) -> SensorSteps:
    """As (metric, step). A mark before and after all readings spares the tests for the ends."""
    order = np.lexsort((series.values, series.times_s))
    times_s = np.concatenate([[-np.inf], series.times_s[order], [np.inf]])
    values = np.concatenate([[np.nan], series.values[order], [np.nan]])
    last = np.searchsorted(times_s, ends_s, "right") - 1
    allowed_s = sensor.stale_after_s + series.delay_s * (last == times_s.size - 2)
    silent = np.isnan(values[last]) | (ends_s - times_s[last] > allowed_s)
    goes_on = ~np.isnan(values[last + 1]) & (np.diff(times_s)[last] <= sensor.stale_after_s)
    awaited = ~goes_on & (times_s[last] < ends_s)
    step = np.searchsorted(ends_s, times_s)
    within = (step < ends_s.size) & (times_s > ends_s[0] - step_s)

    def by_step(by_reading: Floats) -> Floats:
        highest = np.full(ends_s.size, np.nan)
        np.fmax.at(highest, step[within], by_reading[within])
        return np.where(np.isnan(highest) & ~silent, by_reading[last], highest)

    # A slope may tilt either way.
    size = np.abs if sensor.kind == "tilt" else np.positive
    found = [by_step(size(values))]
    most, unproven = list(found), [awaited]
    if len(sensor.metrics) > 1:
        rates, sudden_rates, too_new = _rates_per_h(sensor, times_s, values)
        found.append(by_step(size(rates)))
        most.append(by_step(np.maximum(size(rates), size(sudden_rates))))
        unproven.append(awaited | too_new[last] | (most[1] > found[1]))
    lacks = np.where(silent, Lack.SENSOR_DATA, np.array(unproven) * Lack.READINGS)
    # A rise of 0.3 − 0.2 must reach a threshold of 0.1.
    return SensorSteps(np.round(found, 9), np.round(most, 9), lacks, silent[np.newaxis])


def _rates_per_h(sensor: Sensor, times_s: Floats, values: Floats) -> tuple[Floats, Floats, Bools]:
    """Return by reading the rate over `rate_over`, and that if a silence's change came at its end.

    Also return which readings have less than `rate_over` of record behind them.
    """
    then, before_silence = np.full((2, values.size), np.nan)
    too_new = np.zeros(values.size, np.bool_)
    for mark, next_mark in pairwise(np.flatnonzero(np.isnan(values)).tolist()):
        if next_mark == mark + 1:
            continue
        run = slice(mark + 1, next_mark)
        at_s, then_s = times_s[run], times_s[run] - sensor.rate_over_s
        then[run], too_new[run] = np.interp(then_s, at_s, values[run]), then_s < at_s[0]
        before = np.maximum(np.searchsorted(at_s, then_s, "right") - 1, 0)
        in_silence = np.diff(at_s, append=at_s[-1])[before] > sensor.stale_after_s
        before_silence[run] = np.where(in_silence, values[run][before], then[run])
    per_h = HOUR_S / sensor.rate_over_s
    return (values - then) * per_h, (values - before_silence) * per_h, too_new
