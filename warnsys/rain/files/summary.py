"""What was understood of a rain file, in figures."""

from collections import Counter
from datetime import tzinfo
from typing import TypedDict

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.gauges.checks import doubtful_amounts
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.times import DAY_S, HOUR_S, format_time

LISTED_GAPS = 20


class Peak(TypedDict):
    """The most intense interval, which ends at `time`, and the wettest hour and day."""

    time: str
    mm: float
    mm_h: float
    rain_1h_mm: float
    rain_24h_mm: float


class SeriesSummary(TypedDict):
    """One series in figures. It has no total or peak if every value is missing."""

    total_mm: float | None
    intervals: int
    step_s: float | None
    peak: Peak | None
    gaps: int
    missing_s: float
    longest_gaps: list[dict[str, str]]  # each with its start and end
    flags: dict[str, int]


class RainSummary(TypedDict):
    """What `warnsys rain --json` prints; see docs/rain-files.md."""

    format: str
    total_mm: float
    start: str
    end: str
    step_s: float
    peak: Peak
    gaps: int
    flags: dict[str, int]
    series: dict[str, SeriesSummary]
    notes: list[str]


def summarise(record: RainRecord, zone: tzinfo) -> RainSummary:
    """Sum up a record for JSON. Several series give their mean total and their highest peak."""
    series = {name: _summarise_series(one, record, zone) for name, one in record.series.items()}
    measured = [one for one in series.values() if one["peak"]]
    peaks = [peak for one in measured if (peak := one["peak"])]
    flags = sum((Counter(one["flags"]) for one in series.values()), Counter[str]())
    return {
        "format": record.format,
        "total_mm": round(float(np.mean([one["total_mm"] or 0.0 for one in measured])), 4),
        "start": format_time(record.start_s, zone),
        "end": format_time(record.end_s, zone),
        "step_s": min(one["step_s"] for one in measured if one["step_s"] is not None),
        "peak": max(peaks, key=lambda peak: peak["mm_h"]),
        "gaps": sum(one["gaps"] for one in series.values()),
        "flags": dict(flags),
        "series": series,
        "notes": record.notes,
    }


def _summarise_series(series: RainSeries, record: RainRecord, zone: tzinfo) -> SeriesSummary:
    known = ~np.isnan(series.mm)
    start_s, end_s, mm = series.start_s[known], series.end_s[known], series.mm[known]
    gaps_s = np.column_stack([np.append(record.start_s, end_s), np.append(start_s, record.end_s)])
    gaps_s = gaps_s[gaps_s[:, 1] > gaps_s[:, 0]]
    longest = np.argsort(gaps_s[:, 0] - gaps_s[:, 1], kind="stable")[:LISTED_GAPS]
    doubts = Counter(str(flag) for _, flag in doubtful_amounts(mm, end_s - start_s))
    return {
        "total_mm": round(float(mm.sum()), 4) if mm.size else None,
        "intervals": int(mm.size),
        "step_s": series.step_s,
        "peak": _peak(start_s, end_s, mm, zone) if mm.size else None,
        "gaps": len(gaps_s),
        "missing_s": float(np.diff(gaps_s).sum()),
        "longest_gaps": [
            {"start": format_time(first_s, zone), "end": format_time(last_s, zone)}
            for first_s, last_s in gaps_s[longest]
        ],
        "flags": dict(Counter(series.flags) + doubts),
    }


def _peak(start_s: Floats, end_s: Floats, mm: Floats, zone: tzinfo) -> Peak:
    rate_mm_h = mm * HOUR_S / (end_s - start_s)
    at = np.argmax(rate_mm_h)
    return {
        "time": format_time(end_s[at], zone),
        "mm": round(float(mm[at]), 4),
        "mm_h": round(float(rate_mm_h[at]), 4),
        "rain_1h_mm": _wettest_mm(start_s, end_s, mm, HOUR_S),
        "rain_24h_mm": _wettest_mm(start_s, end_s, mm, DAY_S),
    }


def _wettest_mm(start_s: Floats, end_s: Floats, mm: Floats, window_s: float) -> float:
    """The most rain in any window, which has one of its ends at the end of an interval."""
    times_s = np.column_stack([start_s, end_s]).ravel()
    after_mm = np.cumsum(mm)
    fallen_mm = np.column_stack([after_mm - mm, after_mm]).ravel()
    ending = after_mm - np.interp(end_s - window_s, times_s, fallen_mm)
    starting = np.interp(start_s + window_s, times_s, fallen_mm) - (after_mm - mm)
    return round(float(max(ending.max(), starting.max())), 4)
