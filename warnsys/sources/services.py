"""The services of live rain and forecasts, by their names in the site file."""

from collections.abc import Callable
from typing import NamedTuple

from warnsys.sources import amedas, bright_sky, environment_agency
from warnsys.sources.observations import Ask, Observation, Place, Station
from warnsys.sources.terms import OPEN_METEO, Terms
from warnsys.times import DAY_S, HOUR_S


class Network(NamedTuple):
    """A public network of gauges."""

    bounds: tuple[float, float, float, float]  # west, south, east and north, in degrees
    stations: Callable[[Ask, float, float, float], list[Station]]
    observations: Callable[[Ask, str, Place, float, float], list[Observation]]
    recent_s: int  # each request reaches so far back, for readings that come late or are revised


NETWORKS = {
    "amedas": Network((122, 20, 155, 46), amedas.stations, amedas.observations, HOUR_S // 2),
    "bright_sky": Network(
        (5.5, 47, 15.5, 55.5), bright_sky.stations, bright_sky.observations, DAY_S
    ),
    "environment_agency": Network(
        (-6.5, 49.5, 2, 56), environment_agency.stations, environment_agency.observations, DAY_S
    ),
}

CREDITS = {
    "amedas": Terms(
        "AMeDAS",
        "出典：気象庁ホームページ (Japan Meteorological Agency), processed by warnsys.",
        "Public Data License 1.0. The files may change without notice.",
        "https://www.jma.go.jp/bosai/amedas/",
    ),
    "bright_sky": Terms(
        "Bright Sky",
        "Observations by Deutscher Wetterdienst, through Bright Sky, processed by warnsys.",
        "Free for any purpose, on the terms of Deutscher Wetterdienst.",
        "https://brightsky.dev/",
    ),
    "environment_agency": Terms(
        "Environment Agency",
        "This uses Environment Agency rainfall data from the real-time data API (Beta).",
        "Open Government Licence 3.",
        "https://environment.data.gov.uk/flood-monitoring/doc/rainfall",
    ),
    "open_meteo": OPEN_METEO,
    "met_norway": Terms(
        "MET Norway",
        "Forecast by MET Norway (CC BY 4.0), processed by warnsys.",
        "CC BY 4.0, for any purpose.",
        "https://api.met.no/",
    ),
}
