"""The German weather service's stations, through Bright Sky."""

from typing import Any

from warnsys.sources.observations import (
    Ask,
    Observation,
    Place,
    Station,
    expected_form,
    found,
    number_or_none,
    stamp_s,
    utc_text,
)
from warnsys.times import HOUR_S

BASE = "https://api.brightsky.dev"
_MEASURED = ("historical", "current", "synop")


def stations(ask: Ask, lon: float, lat: float, reach_km: float) -> list[Station]:
    """List the stations near a place that report within the hour."""
    reply = ask(f"{BASE}/sources?lat={lat:.4f}&lon={lon:.4f}&max_dist={reach_km * 1000:.0f}")
    with expected_form():
        return [
            Station(
                id=one["dwd_station_id"],
                name=one["station_name"] or "",
                lon=float(one["lon"]),
                lat=float(one["lat"]),
                interval_s=HOUR_S,
                has_temperature=True,
            )
            for one in (reply["sources"] if reply is not None else ())
            if one["observation_type"] == "current" and one["dwd_station_id"]
        ]


def observations(
    ask: Ask, station: str, place: Place, since_s: float, until_s: float
) -> list[Observation]:
    """Fetch a station's hours."""
    span = f"date={utc_text(since_s)}&last_date={utc_text(until_s)}"
    where = f"dwd_station_id={station}"
    if None not in place:  # the service goes by the id; a mirror may know only the position
        where += "&lon={:.4f}&lat={:.4f}".format(*place)
    return read_weather(found(ask(f"{BASE}/weather?{where}&{span}")), station)


def read_weather(reply: Any, station: str) -> list[Observation]:
    """Take what this station measured, and neither forecasts nor what others stand in with."""
    with expected_form():
        own = {
            source["id"]
            for source in reply["sources"]
            if source["observation_type"] in _MEASURED and source["dwd_station_id"] == station
        }

        def measured(hour: Any, name: str) -> float | None:
            source = (hour.get("fallback_source_ids") or {}).get(name, hour["source_id"])
            return number_or_none(hour.get(name)) if source in own else None

        return [
            Observation(
                stamp_s(hour["timestamp"]),
                measured(hour, "precipitation"),
                measured(hour, "temperature"),
            )
            for hour in reply["weather"]
        ]
