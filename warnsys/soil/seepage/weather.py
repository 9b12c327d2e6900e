"""The rain and potential evaporation that drive a column, the latter by Hamon (1961)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from warnsys.arrays import Floats
from warnsys.soil.checks import require


@dataclass(frozen=True, eq=False)
class Weather:
    """Rain and potential evaporation in each of the intervals between the times."""

    time_s: Floats
    rain_m: Floats
    evaporation_m: Floats

    @classmethod
    def still(cls, time_s: Floats) -> "Weather":
        """Make weather with no rain and no evaporation."""
        return cls(time_s, np.zeros(time_s.size - 1), np.zeros(time_s.size - 1))


def daylight_hours(latitude_deg: float, day_of_year: ArrayLike) -> Floats:
    """Return the hours from sunrise to sunset, with 1 January as day 1."""
    require(abs(latitude_deg) <= 90, f"the latitude is {latitude_deg:g}°", "Give −90 to 90")
    declination = 0.409 * np.sin(2 * np.pi * np.asarray(day_of_year, float) / 365 - 1.39)
    sunset = np.clip(-np.tan(np.radians(latitude_deg)) * np.tan(declination), -1, 1)
    hours: Floats = 24 / np.pi * np.arccos(sunset)
    return hours


def hamon_m_s(temperature_c: ArrayLike, daylight_h: ArrayLike) -> Floats:
    """Return potential evaporation from the air's temperature and the length of the day.

    It is 0.14·(daylight/12 h)²·ρ mm a day, with ρ the saturated vapour density in g/m³.
    """
    celsius = np.asarray(temperature_c, float)
    require(np.abs(celsius) <= 60, "the temperature is not within ±60 °C", "Give it in °C")
    vapour_hpa = 6.108 * np.exp(17.27 * celsius / (celsius + 237.3))
    density = 216.7 * vapour_hpa / (celsius + 273.15)
    rate: Floats = 0.14e-3 / 86400 * (np.asarray(daylight_h, float) / 12) ** 2 * density
    return rate
