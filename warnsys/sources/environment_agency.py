"""The Environment Agency's rain gauges in England. A station is named by its measure's id."""

from typing import Any

from warnsys.sources.observations import (
    Ask,
    BadReply,
    Observation,
    Place,
    Station,
    expected_form,
    found,
    number_or_none,
    stamp_s,
    utc_text,
)

BASE = "https://environment.data.gov.uk/flood-monitoring/id"
PAGE = 500
MOST_PAGES = 20


def stations(ask: Ask, lon: float, lat: float, reach_km: float) -> list[Station]:
    """List the gauges near a place, each by its finest measure of rain in mm."""
    near = f"lat={lat:.4f}&long={lon:.4f}&dist={reach_km:.0f}"
    reply, listed = found(ask(f"{BASE}/stations?parameter=rainfall&{near}")), []
    with expected_form():
        for one in reply["items"]:
            east, north = number_or_none(one.get("long")), number_or_none(one.get("lat"))
            measures = [
                (_period_s(measure), measure["@id"].rpartition("/")[2])
                for measure in one.get("measures", ())
                if measure.get("parameter", "rainfall") == "rainfall"
                and measure.get("unitName", "mm") == "mm"
            ]
            if measures and east is not None and north is not None:
                period_s, measure_id = min(measures)
                name = f"ea-{one.get('notation') or measure_id.partition('-')[0]}"
                listed.append(Station(measure_id, name, east, north, period_s, False))
    return listed


def observations(
    ask: Ask, measure: str, _place: Place, since_s: float, _until_s: float
) -> list[Observation]:
    """Fetch a measure's readings since a time, page by page."""
    url = f"{BASE}/measures/{measure}/readings?_sorted&since={utc_text(since_s)}&_limit={PAGE}"
    readings: list[Observation] = []
    for _ in range(MOST_PAGES):
        page = read_readings(found(ask(f"{url}&_offset={len(readings)}")))
        readings += page
        if len(page) < PAGE:
            return readings
    raise BadReply("its pages do not end")


def read_readings(reply: Any) -> list[Observation]:
    """Read a page. Of several values for one time the largest stands."""
    with expected_form():
        return [
            Observation(stamp_s(item["dateTime"]), _largest(item.get("value")))
            for item in reply["items"]
        ]


def _period_s(measure: Any) -> int:
    return int(measure.get("period") or (3600 if "-1_h-" in measure["@id"] else 900))


def _largest(value: Any) -> float | None:
    numbers = map(number_or_none, value if isinstance(value, list) else [value])
    return max((one for one in numbers if one is not None), default=None)
