"""What was understood of a rain file, in figures."""

from collections import Counter
from datetime import tzinfo
from typing import Any

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.gauges.checks import Flag, count_repeats, judge_amount
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.times import DAY_S, HOUR_S, format_time

LISTED_GAPS = 20


def summarise(record: RainRecord, zone: tzinfo) -> dict[str, Any]:
    """Ready for JSON. Of several series, the total is the mean and the peak is the highest."""
    series = {name: _summarise_series(one, record, zone) for name, one in record.series.items()}
    measured = [one for one in series.values() if one["peak"]]
    flags = sum((Counter(one["flags"]) for one in series.values()), Counter[str]())
    return {
        "format": record.format,
        "total_mm": round(float(np.mean([one["total_mm"] for one in measured])), 4),
        "start": format_time(record.start_s, zone),
        "end": format_time(record.end_s, zone),
        "step_s": min(one["step_s"] for one in measured),
        "peak": max((one["peak"] for one in measured), key=lambda peak: peak["mm_h"]),
        "gaps": sum(one["gaps"] for one in series.values()),
        "flags": dict(flags),
        "series": series,
        "notes": record.notes,
    }


def _summarise_series(series: RainSeries, record: RainRecord, zone: tzinfo) -> dict[str, Any]:
    known = ~np.isnan(series.mm)
    start_s, end_s, mm = series.start_s[known], series.end_s[known], series.mm[known]
    gaps_s = np.column_stack([np.append(record.start_s, end_s), np.append(start_s, record.end_s)])
    gaps_s = gaps_s[gaps_s[:, 1] > gaps_s[:, 0]]
    longest = np.argsort(gaps_s[:, 0] - gaps_s[:, 1], kind="stable")[:LISTED_GAPS]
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
        "flags": dict(Counter(series.flags) + _doubts(end_s - start_s, mm)),
    }


def _peak(start_s: Floats, end_s: Floats, mm: Floats, zone: tzinfo) -> dict[str, Any]:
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


def _doubts(duration_s: Floats, mm: Floats) -> Counter[str]:
    """What the checks of a live gauge would say of the amounts."""
    doubts: Counter[str] = Counter()
    repeats = 0
    for row in np.flatnonzero(mm > 0).tolist():
        repeats = count_repeats(mm[row], mm[row - 1] if row else None, repeats)
        if (flag := judge_amount(mm[row], duration_s[row], repeats)) is not Flag.OK:
            doubts[str(flag)] += 1
    return doubts
