"""Decades of hourly rain and temperature at a point: ERA5, from Open-Meteo's archive."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial

import numpy as np

from warnsys.arrays import Floats
from warnsys.sources.client import Client, SourceError, Value, wrong_content
from warnsys.sources.observations import BadReply
from warnsys.sources.open_meteo_live import read_columns
from warnsys.sources.terms import Terms
from warnsys.times import HOUR_S

YEARS = 30
_DELAY = timedelta(days=10)  # ERA5 comes five days late
ERA5 = Terms(
    "ERA5, through Open-Meteo",
    "Past rain: ERA5, with modified Copernicus Climate Change Service information.",
    "CC BY 4.0.",
    "https://cds.climate.copernicus.eu/",
)


class _BlankYear(SourceError):
    """A reply that must not be cached, since the archive may fill it in."""


@dataclass(frozen=True, eq=False)
class History:
    """Rain and temperature in equal steps from `start_s` on. NaN is missing."""

    start_s: float
    step_s: float
    mm: Floats
    air_c: Floats

    @property
    def ends_s(self) -> Floats:
        """The time at which each step ends."""
        return self.start_s + self.step_s * np.arange(1.0, self.mm.size + 1)


def last_years(today: date, count: int) -> range:
    """Return the latest calendar years that the archive has whole, and so will not change."""
    stop = (today - _DELAY).year
    return range(stop - count, stop)


def fetch_history(client: Client, lon: float, lat: float, years: range, key: str | None) -> History:
    """Fetch these years, one to a request. Without a `key` this uses the non-commercial service."""
    url = f"https://{'customer-' if key else ''}archive-api.open-meteo.com/v1/archive"
    query: dict[str, Value] = {
        "latitude": round(lat, 4),
        "longitude": round(lon, 4),
        "hourly": "precipitation,temperature_2m",
        "models": "era5",  # the default changes its model in 2017
        "timeformat": "unixtime",
    }
    query |= {"apikey": key} if key else {}
    parts = []
    for year in years:
        dates = {"start_date": f"{year}-01-01", "end_date": f"{year}-12-31"}
        try:
            parts.append(client.read(url, partial(_read_year, url, year), query | dates, keep=True))
        except _BlankYear:
            parts.append(np.full((2, _hours_s(year).size), np.nan))
    mm, air_c = np.concatenate(parts, axis=1)
    if not (mm > 0).any():
        remedy = "Try again later, or give a gauge's record with --rain"
        raise SourceError(url, "the archive has no rain for this place", remedy)
    return History(new_year_s(years[0]) - HOUR_S, HOUR_S, mm, air_c)


def _read_year(url: str, year: int, body: bytes) -> Floats:
    try:
        ends_s, mm, air_c = read_columns(json.loads(body))
    except BadReply as error:
        raise SourceError(url, f"it gives no hourly rain, as {error}") from None
    except (ValueError, RecursionError):
        raise wrong_content(url, body, "JSON") from None
    wanted_s = _hours_s(year)
    _, slots, rows = np.intersect1d(wanted_s, ends_s, return_indices=True)
    values = np.full((2, wanted_s.size), np.nan)
    values[:, slots] = mm[rows], air_c[rows]
    if np.isnan(values[0]).all():
        raise _BlankYear(url, f"the answer has no hour of {year}")
    return values


def _hours_s(year: int) -> Floats:
    return np.arange(new_year_s(year), new_year_s(year + 1), HOUR_S, dtype=np.float64)


def new_year_s(year: int) -> float:
    """Return the time at which a year begins in UTC."""
    return datetime(year, 1, 1, tzinfo=UTC).timestamp()
