"""AMeDAS, the Japan Meteorological Agency's gauges, from the files behind its pages."""

from datetime import datetime, timedelta, timezone
from typing import Any

from warnsys.sources.observations import (
    Ask,
    Observation,
    Place,
    Station,
    expected_form,
    found,
    number_or_none,
)
from warnsys.times import HOUR_S

BASE = "https://www.jma.go.jp/bosai/amedas"
JST = timezone(timedelta(hours=9))
FILE_S = 3 * HOUR_S  # they begin at 00, 03 … 21 in JST, and so in UTC
# The files are written some minutes after their time, and a 404 for one may be cached.
WRITTEN_AFTER_S = 300
_GOOD, _SLIGHTLY_DOUBTFUL, _VERY_DOUBTFUL = range(3)


def stations(ask: Ask, _lon: float, _lat: float, _reach_km: float) -> list[Station]:
    """List all stations that measure rain."""
    table = found(ask(f"{BASE}/const/amedastable.json"))
    with expected_form():
        return [
            Station(
                *(number, one["enName"], _degrees(one["lon"]), _degrees(one["lat"])),
                interval_s=600,
                has_temperature=one["elems"][0] == "1",
            )
            for number, one in table.items()
            if one["elems"][1] == "1"
        ]


def observations(
    ask: Ask, station: str, _place: Place, since_s: float, until_s: float
) -> list[Observation]:
    """Fetch each three-hour file of a span. One that is absent leaves a gap."""
    numbers = range(int(since_s // FILE_S), int((until_s - WRITTEN_AFTER_S) // FILE_S) + 1)
    starts = (datetime.fromtimestamp(number * FILE_S, JST) for number in numbers)
    files = (ask(f"{BASE}/data/point/{station}/{start:%Y%m%d_%H}.json") for start in starts)
    return [one for file in files if file is not None for one in read_point(file)]


def read_point(reply: Any) -> list[Observation]:
    """Read a station's file, whose records are keyed by the end of their ten minutes."""
    with expected_form():
        return [
            Observation(
                datetime.strptime(stamp, "%Y%m%d%H%M%S").replace(tzinfo=JST).timestamp(),
                _rain_mm(record),
                _value(record, "temp", _SLIGHTLY_DOUBTFUL),
            )
            for stamp, record in reply.items()
        ]


def _rain_mm(record: Any) -> float | None:
    """Very doubtful rain counts, as it may be real. A very doubtful zero proves nothing."""
    name = "precipitation10m"
    return _value(record, name, _VERY_DOUBTFUL) or _value(record, name, _SLIGHTLY_DOUBTFUL)


def _value(record: Any, name: str, worst_flag: int) -> float | None:
    value, flag = record.get(name) or (None, None)
    return number_or_none(value) if flag in range(_GOOD, worst_flag + 1) else None


def _degrees(degrees_and_minutes: list[float]) -> float:
    return degrees_and_minutes[0] + degrees_and_minutes[1] / 60
