"""Design storms, and records made heavier or lighter."""

import math
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.tables import csv_writer
from warnsys.times import format_time

# The share of the duration that has passed when the rain is heaviest.
PEAK_AT = {"early": 0.2, "middle": 0.5, "late": 0.8}
SHAPES = ("constant", *PEAK_AT)
START_S = 946_684_800.0  # 2000-01-01 00:00 UTC: a design storm has no date, but a record needs one


def design_storm(
    total_mm: float,
    duration_s: int,
    shape: str = "constant",
    *,
    start_s: float = START_S,
    step_s: int = 600,
) -> RainRecord:
    """Build a storm of one of `SHAPES`, as one series that falls evenly on a site.

    The intensity of a peaked storm is a triangle, whose top is twice the mean. The last interval
    may be shorter than `step_s`.
    """
    if shape not in SHAPES or not 0 <= total_mm < math.inf or min(duration_s, step_s) <= 0:
        raise ValueError(f"no storm has {total_mm} mm in {duration_s} s with the shape {shape!r}")
    edges_s = np.append(np.arange(0.0, duration_s, step_s), duration_s)
    mm = total_mm * np.diff(_fallen_share(edges_s / duration_s, shape))
    series = RainSeries(start_s + edges_s[:-1], start_s + edges_s[1:], mm, float(step_s))
    return RainRecord({"rain_mm": series}, format="design storm")


def scaled(record: RainRecord, factor: float) -> RainRecord:
    """Multiply every amount of a record. What is missing stays so."""
    series = {name: replace(one, mm=one.mm * factor) for name, one in record.series.items()}
    return replace(record, series=series)


def write_storm(path: Path, storm: RainRecord, zone: tzinfo) -> None:
    """Write a design storm as a plain rain file, with its times in `zone`."""
    ((name, series),) = storm.series.items()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv_writer(file)
        writer.writerow(["time", name])
        for end_s, mm in zip(series.end_s, series.mm, strict=True):
            writer.writerow([format_time(end_s, zone), np.format_float_positional(mm, 7, trim="-")])


def _fallen_share(passed: Floats, shape: str) -> Floats:
    """Return the mass curve: the share of the rain that has fallen at each share of the time."""
    if shape == "constant":
        return passed
    peak = PEAK_AT[shape]
    return np.where(passed <= peak, passed**2 / peak, 1 - (1 - passed) ** 2 / (1 - peak))
