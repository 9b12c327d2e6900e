"""Open-Meteo's weather models: the recent past, the forecast, and an ensemble."""

import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.record import RainSeries
from warnsys.sources.observations import (
    Ask,
    BadReply,
    Observation,
    expected_form,
    found,
    number_or_none,
)
from warnsys.times import DAY_S, HOUR_S

ENSEMBLE = "ecmwf_ifs025_ensemble"
FORECAST_DAYS = 5  # from midnight, so four at least


def observations(
    ask: Ask, lon: float, lat: float, since_s: float, now_s: float, key: str | None
) -> list[Observation]:
    """Fetch the modelled hours from a time on, but none that has yet to end."""
    days = {"past_days": int(now_s // DAY_S - since_s // DAY_S), "forecast_days": 1}
    url = _url("api", "forecast", lon, lat, key, hourly="precipitation,temperature_2m", **days)
    return [one for one in read_hours(found(ask(url))) if since_s <= one.time_s <= now_s]


def forecast(ask: Ask, lon: float, lat: float, key: str | None) -> RainSeries:
    """Fetch the coming days' rain."""
    url = _url("api", "forecast", lon, lat, key, forecast_days=FORECAST_DAYS)
    return read_members(found(ask(url)))[0]


def ensemble(ask: Ask, lon: float, lat: float, key: str | None) -> list[RainSeries]:
    """Fetch the coming days' rain in each member of the ensemble."""
    keys = {"forecast_days": FORECAST_DAYS, "models": ENSEMBLE}
    return read_members(found(ask(_url("ensemble-api", "ensemble", lon, lat, key, **keys))))


def read_hours(reply: Any) -> list[Observation]:
    """Read each hour's precipitation, which includes snow, and the temperature at its end."""
    rows = np.column_stack(read_columns(reply)).tolist()
    return [Observation(end_s, number_or_none(mm), number_or_none(c)) for end_s, mm, c in rows]


def read_columns(reply: Any) -> tuple[Floats, Floats, Floats]:
    """Read a forecast or the archive as each hour's end, mm and °C, with NaN for missing."""
    with expected_form():
        ends_s, hourly = _ends_s(reply), reply["hourly"]
        columns = hourly["precipitation"], hourly.get("temperature_2m") or [None] * ends_s.size
        numbers = [[number_or_none(value) for value in column] for column in columns]
        mm, air_c = np.array(numbers, np.float64).reshape(2, ends_s.size)
    return ends_s, np.where(mm >= 0, mm, np.nan), air_c


def read_members(reply: Any) -> list[RainSeries]:
    """Read the rain of the control run, and then of any other members."""
    with expected_form():
        ends_s, hourly = _ends_s(reply), reply["hourly"]
        names = sorted(name for name in hourly if re.fullmatch(r"precipitation(_member\d+)?", name))
        mm = np.array([hourly[name] for name in names], np.float64).reshape(len(names), ends_s.size)
    if not np.isfinite(mm).any():
        raise BadReply("its reply has no rain")
    return [RainSeries(ends_s - HOUR_S, ends_s, member) for member in mm]


def _ends_s(reply: Any) -> Floats:
    if reply["hourly_units"]["precipitation"] != "mm":
        raise BadReply("its precipitation is not in mm")
    ends_s = [
        datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() - reply["utc_offset_seconds"]
        if isinstance(stamp, str)
        else float(stamp)
        for stamp in reply["hourly"]["time"]
    ]
    if not np.all(np.diff(ends_s) == HOUR_S):
        raise BadReply("its times are not an hour apart")
    return np.array(ends_s)


def _url(host: str, path: str, lon: float, lat: float, key: str | None, **more: object) -> str:
    place = {"latitude": f"{lat:.4f}", "longitude": f"{(lon + 180) % 360 - 180:.4f}"}
    query = place | {"hourly": "precipitation", "timeformat": "unixtime"} | more
    text = urlencode(query | ({"apikey": key} if key else {}), safe=",")
    return f"https://{'customer-' if key else ''}{host}.open-meteo.com/v1/{path}?{text}"
