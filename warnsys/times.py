"""Durations and instants as people write them. Inside the program both are seconds."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

HOUR_S = 3600
DAY_S = 86400
LONGEST_DURATION_S = 3660 * DAY_S
JAPAN_TIME = timezone(timedelta(hours=9), "JST")

_UNIT_S = {"d": DAY_S, "h": HOUR_S, "min": 60, "s": 1}
_TERM = r"(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|s)\s*"


def parse_duration_s(text: str) -> int:
    """Read "10min", "1.5h" or "1h30min" as whole seconds."""
    cleaned = text.strip().lower()
    if not re.fullmatch(f"(?:{_TERM}){{1,4}}", cleaned):
        raise ValueError(f'"{text}" is not a duration such as "30s", "10min", "2h" or "7d"')
    seconds = sum(float(number) * _UNIT_S[unit] for number, unit in re.findall(_TERM, cleaned))
    if abs(seconds - round(seconds)) > 1e-6 or seconds > LONGEST_DURATION_S:
        raise ValueError(f'"{text}" is not a whole number of seconds within ten years')
    return round(seconds)


def format_duration(seconds: float) -> str:
    """Write a duration so that `parse_duration_s` reads it back."""
    left = round(seconds)
    terms = []
    for unit, size_s in _UNIT_S.items():
        if left >= size_s and (unit != "d" or left >= 3 * DAY_S):
            terms.append(f"{left // size_s}{unit}")
            left %= size_s
    return "".join(terms) or "0s"


def format_time(time_s: float, zone: tzinfo = UTC) -> str:
    """Write seconds since 1970 as ISO 8601 with an offset, to the second."""
    return datetime.fromtimestamp(time_s, zone).isoformat(timespec="seconds")


def parse_time_s(text: str, zone: tzinfo = UTC) -> float:
    """Read ISO 8601; a time with no offset is taken to be in `zone`."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
