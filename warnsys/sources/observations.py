"""What the services of live rain have in common: stations, observations, and how they are asked."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, NamedTuple

from warnsys.sources.client import Client, NotFound

# Returns the JSON at a URL, or None if the answer is 404. Any other failure is raised.
Ask = Callable[[str], Any]
# A station's longitude and latitude, which a site file may leave out for x and y.
Place = tuple[float | None, float | None]


class BadReply(ValueError):
    """A reply that cannot be used. It quotes neither the reply nor the URL, which may hold keys."""


class NoData(BadReply):
    """The service has nothing for a station or a span of time."""


class Station(NamedTuple):
    """A rain gauge of a public network."""

    id: str
    name: str
    lon: float
    lat: float
    interval_s: int
    has_temperature: bool


class Observation(NamedTuple):
    """The rain in the interval that ends at `time_s`, and the air then. None is missing."""

    time_s: float
    rain_mm: float | None
    air_c: float | None = None


def asking(client: Client, within_s: float = 30.0) -> Ask:
    """Ask through a client, with a limit on the time of each request."""

    def ask(url: str) -> Any:
        try:
            return client.json(url, within_s=within_s)
        except NotFound:
            return None

    return ask


@contextmanager
def expected_form() -> Iterator[None]:
    """Turn what goes wrong in picking a reply apart into a `BadReply`."""
    try:
        yield
    except BadReply:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise BadReply("its reply is not in the form that is expected") from None


def found(reply: Any) -> Any:
    """Return a reply, or raise `NoData` if there was none at its URL."""
    if reply is None:
        raise NoData("the service has no such data (HTTP 404)")
    return reply


def number_or_none(value: Any) -> float | None:
    """Return a finite number as it is, and None for anything else."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and math.isfinite(value) else None


def stamp_s(text: str) -> float:
    """Read an ISO time that states its offset."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise BadReply("its times have no zone")
    return moment.timestamp()


def utc_text(time_s: float) -> str:
    """Write a time for a query, as in 2026-07-01T00:00:00Z."""
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
