"""The live rain and the forecast that suit a place, as tables for a site file."""

import re
import time
from dataclasses import dataclass, field
from typing import Any

from pyproj import Geod

from warnsys.errors import InputError
from warnsys.sources.client import Client
from warnsys.sources.observations import Ask, BadReply, NoData, Station, asking
from warnsys.sources.services import CREDITS, NETWORKS
from warnsys.sources.terms import Terms
from warnsys.times import DAY_S, HOUR_S, format_duration

_EARTH = Geod(ellps="WGS84")
_LATELY_S = 3 * HOUR_S


@dataclass
class NearFeeds:
    """The tables [[feeds]], [snow] and [forecast], whom to credit, and what a user should know."""

    forecast: dict[str, Any]
    tables: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def snow(self) -> dict[str, Any] | None:
        """The table [snow], which is empty, or None if no feed has a temperature."""
        return {} if any(table.get("temperature") for table in self.tables) else None

    @property
    def credits(self) -> list[Terms]:
        """The terms of each service that the tables use."""
        names = [table["service"] for table in (*self.tables, self.forecast)]
        return [CREDITS[name] for name in dict.fromkeys(names)]


def nearest_feeds(
    client: Client,
    lon: float,
    lat: float,
    *,
    open_meteo: bool,
    reach_km: float = 25.0,
    most: int = 3,
    now_s: float | None = None,
) -> NearFeeds:
    """Pick the nearest stations, and modelled rain where they do not suffice.

    `open_meteo` says whether that service's terms are met. Raises InputError if a service fails.
    """
    place = {"lon": round(lon, 4), "lat": round(lat, 4)}
    forecast = {"service": "open_meteo" if open_meteo else "met_norway", **place}
    near = NearFeeds(forecast | ({"ensemble": True} if open_meteo else {}))
    punctual = False
    for service, network in NETWORKS.items():
        west, south, east, north = network.bounds
        if west <= lon <= east and south <= lat <= north:
            try:
                punctual = _add_stations(
                    near, asking(client), service, (lon, lat, reach_km), most, now_s or time.time()
                )
            except BadReply as error:
                raise InputError(CREDITS[service].name, str(error), "Try again later") from None
    if punctual:
        return near
    if open_meteo:
        near.tables.append({"id": "model", "service": "open_meteo", **place, "temperature": True})
        near.notes.append(
            "No public gauge nearby reports promptly, so a weather model's rain is used. It is no"
            " gauge, and can miss a cloudburst: add your own under [[gauges]] when you can."
        )
    elif not near.tables:
        near.notes.append(
            f"The site has no live rain: no public gauge is known within {reach_km:g} km. Add your"
            " own under [[gauges]], or meet Open-Meteo's terms to use its modelled rain."
        )
    return near


def _add_stations(
    near: NearFeeds,
    ask: Ask,
    service: str,
    around: tuple[float, float, float],
    most: int,
    now_s: float,
) -> bool:
    """Add a network's nearest stations, those that report first. Return whether they are prompt."""
    network, (lon, lat, reach_km) = NETWORKS[service], around
    km = {
        one: _EARTH.inv(lon, lat, one.lon, one.lat)[2] / 1000
        for one in network.stations(ask, *around)
    }
    by_id = {one.id: one for one in sorted(km, key=km.__getitem__) if km[one] <= reach_km}
    nearest, reporting = list(by_id.values())[: 2 * most], list[Station]()
    for one in nearest:
        if len(reporting) < most and _reports(ask, service, one, now_s):
            reporting.append(one)
    for one in reporting or nearest[:most]:
        name = re.sub(r"\W+", "-", one.name.lower()).strip("-")[:40] or service
        if any(table["id"] == name for table in near.tables):
            name += f"-{len(near.tables) + 1}"
        table: dict[str, Any] = {"id": name, "service": service, "station": one.id}
        table |= {"lon": round(one.lon, 4), "lat": round(one.lat, 4)}
        table["interval"] = format_duration(one.interval_s)
        near.tables.append(table | ({"temperature": True} if one.has_temperature else {}))
        silent = "" if reporting else " It has not reported lately."
        near.notes.append(
            f"Live rain: {name} ({CREDITS[service].name}), {km[one]:.1f} km away.{silent}"
        )
    if service == "environment_agency" and nearest:
        near.notes.append(
            "The Environment Agency's gauges mostly upload only once or twice a day. In between,"
            " they count as silent."
        )
        return False
    return bool(reporting)


def _reports(ask: Ask, service: str, station: Station, now_s: float) -> bool:
    since_s = now_s - (DAY_S if service == "environment_agency" else _LATELY_S)
    try:
        found = NETWORKS[service].observations(
            ask, station.id, (station.lon, station.lat), since_s, now_s
        )
    except NoData:
        return False
    return any(one.rain_mm is not None and one.time_s >= since_s for one in found)
