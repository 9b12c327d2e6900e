"""What a site's feeds and its forecast service say, in the form that `Intake` takes."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from warnsys.errors import InputError
from warnsys.rain.gauges.payloads import PayloadError, Reading, find, read_contents
from warnsys.rain.record import RainSeries
from warnsys.site.schema.feeds import FeedTable, check_feed_url
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.settings import Settings
from warnsys.sources import met_norway, open_meteo_live
from warnsys.sources.observations import Ask, BadReply, Observation, found, utc_text
from warnsys.sources.services import NETWORKS
from warnsys.times import DAY_S, HOUR_S, format_duration, format_time

MOST_RECORDS = 100_000
# A model's run revises the hours just past.
_MODEL_RECENT_S = 6 * HOUR_S


class Fetched(NamedTuple):
    """A feed's readings of rain and of the air, oldest first."""

    rain: list[Reading]
    air: list[Reading]


class Fetcher:
    """Asks the services. Making one opens no connection, and raises InputError for a bad secret."""

    def __init__(self, settings: Settings, ask: Ask) -> None:
        self._settings, self._ask = settings, ask
        key = read_secret(settings.open_meteo, "key") if "open_meteo" in settings.services else None
        self._key = key and key.strip()
        self._urls = {feed.id: _url_of(feed) for feed in settings.feeds if feed.service == "json"}

    @staticmethod
    def recent_s(feed: FeedTable) -> float:
        """Return how far back each ordinary request for a feed reaches."""
        if feed.service in NETWORKS:
            return NETWORKS[feed.service].recent_s
        return _MODEL_RECENT_S if feed.service == "open_meteo" else max(HOUR_S, 3 * feed.interval)

    def readings(self, feed: FeedTable, since_s: float, until_s: float, now_s: float) -> Fetched:
        """Fetch a span of a feed, and whatever else the replies hold.

        Raises InputError or BadReply.
        """
        if feed.service == "json":
            return Fetched(self._from_json(feed, since_s, until_s, now_s), [])
        if feed.service == "open_meteo":
            place = feed.lon or 0, feed.lat or 0
            seen = open_meteo_live.observations(self._ask, *place, since_s, now_s, self._key)
        else:
            fetch = NETWORKS[feed.service].observations
            seen = fetch(self._ask, feed.station or "", (feed.lon, feed.lat), since_s, until_s)
        return _as_readings(sorted(seen, key=lambda one: one.time_s))

    def forecast(self, now_s: float) -> RainSeries:
        """Fetch the forecast, as consecutive hours."""
        table = self._settings.forecast
        place = table.lon or 0, table.lat or 0
        if table.service == "met_norway":
            rain = met_norway.forecast(self._ask, *place, now_s)
        else:
            rain = open_meteo_live.forecast(self._ask, *place, self._key)
        if not (rain.mm[rain.end_s > now_s] >= 0).any():
            raise BadReply("its forecast has no rain for the coming hours")
        return rain

    def ensemble(self) -> list[RainSeries]:
        """Fetch the members of the ensemble."""
        table = self._settings.forecast
        return open_meteo_live.ensemble(self._ask, table.lon or 0, table.lat or 0, self._key)

    def try_each(self, now_s: float) -> list[tuple[str, bool, str]]:
        """Ask each service once. Return its name, whether it serves, and what it said."""
        table, zone = self._settings.forecast, self._settings.zone_info

        def rain(feed: FeedTable) -> str:
            if not (
                found := self.readings(
                    feed, now_s - DAY_S / 8 - self.recent_s(feed), now_s, now_s
                ).rain
            ):
                raise BadReply("it has no recent reading of rain")
            newest_s = found[-1].time_s or now_s
            if now_s - newest_s > feed.stale_after_s:
                raise BadReply(
                    f"its newest reading is {format_duration(round(now_s - newest_s))} old"
                )
            return f"{len(found)} readings, up to {format_time(newest_s, zone)}"

        tries: dict[str, Callable[[], str]] = {
            f"feed {feed.id}": partial(rain, feed) for feed in self._settings.feeds
        }
        if table.service:
            tries["forecast"] = lambda: f"up to {format_time(self.forecast(now_s).end_s[-1], zone)}"
        if table.ensemble:
            tries["ensemble"] = lambda: f"{len(self.ensemble())} members"
        results = []
        for name, attempt in tries.items():
            try:
                results.append((name, True, attempt()))
            except (InputError, BadReply) as error:
                results.append((name, False, cause_of(error)))
        return results

    def _from_json(
        self, feed: FeedTable, since_s: float, until_s: float, now_s: float
    ) -> list[Reading]:
        url = self._urls[feed.id].replace("{since}", utc_text(since_s))
        reply = found(self._ask(url.replace("{until}", utc_text(until_s))))
        if feed.records and (reply := find(reply, feed.records)) is None:
            raise BadReply(f'its reply has no "{feed.records}"')
        is_list = isinstance(reply, list) and not (feed.value or "").split(".")[0].isdecimal()
        if len(records := reply if is_list else [reply]) > MOST_RECORDS:
            raise BadReply(f"its reply has more than {MOST_RECORDS} records")
        layout, readings, problem = feed.payload_format(self._settings.zone_info), [], ""
        # In pieces, since a message's limit on size is lower than a reply's.
        for first in range(0, len(records), 100):
            piece = records[first : first + 100] if is_list else reply
            contents = read_contents(json.dumps(piece).encode(), layout, now_s)
            readings += [one for one in contents.readings if one.time_s is not None]
            problem = problem or contents.problem
        if problem and not readings:
            raise BadReply(problem.replace("payload", "reply"))
        return sorted(readings, key=lambda one: one.time_s or 0)


def cause_of(error: Exception) -> str:
    """Word a failure without its URL, whose path may be a secret."""
    if isinstance(error, InputError):
        return error.cause
    return str(error) if isinstance(error, BadReply | PayloadError) else type(error).__name__


def _as_readings(seen: list[Observation]) -> Fetched:
    return Fetched(
        [Reading(one.rain_mm, one.time_s) for one in seen if one.rain_mm is not None],
        [Reading(one.air_c, one.time_s) for one in seen if one.air_c is not None],
    )


def _url_of(feed: FeedTable) -> str:
    url = feed.url or read_secret(feed, "url") or ""
    with suppress(ValueError):
        return check_feed_url(url.strip())
    remedy = "Give one that begins with https:// or http://, and has no login or space"
    raise InputError(None, f'the URL of the feed "{feed.id}" cannot be used', remedy)
