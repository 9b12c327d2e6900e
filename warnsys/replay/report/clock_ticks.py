"""Where a time axis is labelled."""

from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo

from warnsys.messages.words import Words
from warnsys.times import DAY_S, HOUR_S

MOST_TICKS = 10
_MONTH_S = 31 * DAY_S
_STRIDES_S = (
    *(1, 5, 15, 60, 300, 600, 1800),
    *(hours * HOUR_S for hours in (1, 3, 6, 12, 24, 48, 168)),
    *(months * _MONTH_S for months in (1, 3, 6, 12, 24, 60, 120, 1200)),
)


def clock_ticks(
    start_s: float, end_s: float, zone: tzinfo, words: Words
) -> list[tuple[float, str]]:
    """Round local times, with their labels."""
    stride_s = next((s for s in _STRIDES_S if s * MOST_TICKS >= end_s - start_s), _STRIDES_S[-1])
    start, end = (datetime.fromtimestamp(time_s, zone) for time_s in (start_s, end_s))
    # An hour that the clocks skip falls on the one after it, whose label is the right one.
    labels = {m.timestamp(): _label(m, stride_s, words) for m in _moments(start, end, stride_s)}
    return [(time_s, label) for time_s, label in labels.items() if start_s <= time_s <= end_s]


def _moments(start: datetime, end: datetime, stride_s: int) -> Iterator[datetime]:
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    if stride_s >= _MONTH_S:
        for month in range(start.year * 12, (end.year + 1) * 12):
            if month % (stride_s // _MONTH_S) == 0:
                yield midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
    else:
        stride = timedelta(seconds=stride_s)
        for count in range((start - midnight) // stride, (end - midnight) // stride + 1):
            yield midnight + count * stride


def _label(moment: datetime, stride_s: int, words: Words) -> str:
    if stride_s >= 12 * _MONTH_S:
        return words.say("format.year", time=moment)
    if stride_s >= _MONTH_S:
        return words.say("format.month", time=moment)
    if (moment.hour, moment.minute, moment.second) == (0, 0, 0):
        return words.say("format.day", time=moment)
    return f"{moment:%H:%M:%S}" if stride_s < 60 else f"{moment:%H:%M}"
