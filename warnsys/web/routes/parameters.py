"""What several routes take from a request."""

from typing import Annotated

from fastapi import Query

from warnsys.errors import suggest
from warnsys.site.site import Site
from warnsys.times import parse_time_s
from warnsys.web.refusals import Refusal

Time = Annotated[str, Query(max_length=40, description="ISO 8601; the site's time zone if none.")]
OptionalTime = Annotated[str | None, Query(max_length=40, description="ISO 8601; default now.")]


def read_time_s(site: Site, text: str) -> float:
    """Parse a time from a query. Refuses with 422 if it is none."""
    if "T" in text:
        text = text.replace(" ", "+")  # the plus of an offset that was not escaped
    try:
        return parse_time_s(text, site.settings.zone_info)
    except (ValueError, OverflowError):
        remedy = "Write it as 2026-07-04T21:00:00+09:00"
        raise Refusal(422, f'"{text}" is no time', remedy) from None


def zone_number(site: Site, zone: str) -> int:
    """Find a zone by its id. Refuses with 404, and a suggestion, if there is none."""
    if zone not in site.zone_numbers:
        remedy = suggest(zone[:100], site.zone_numbers) or "/api/v1/site lists the zones"
        raise Refusal(404, f'there is no zone "{zone[:100]}"', remedy)
    return site.zone_numbers[zone]
