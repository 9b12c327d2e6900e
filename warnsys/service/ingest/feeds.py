"""The `Source` that polls a site's feeds and its forecast service.

Each poll asks for the recent past. It then asks for whatever the log still lacks, which is how a
first start warms up and how an outage is filled in.
"""

import json
import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from apscheduler.schedulers.background import BackgroundScheduler

from warnsys.engine.state import State, StepResult
from warnsys.rain.gauges.payloads import Contents, Reading
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.service.ingest.fetching import Fetched, Fetcher, cause_of
from warnsys.service.ingest.health import Interrupted
from warnsys.service.ingest.intake import FORECAST, Message
from warnsys.service.ingest.sources import Ingest, Job
from warnsys.site.schema.feeds import FeedTable
from warnsys.site.schema.settings import Settings
from warnsys.sources.client import Client
from warnsys.sources.observations import NoData, asking
from warnsys.sources.services import CREDITS
from warnsys.times import HOUR_S

log = logging.getLogger(__name__)

FORECAST_EVERY_S = HOUR_S // 2
ENSEMBLE_EVERY_S = 3 * HOUR_S
# A gap that the service could not fill is asked for again after this time.
ASK_AGAIN_S = 6 * HOUR_S

Gap = tuple[float, float]  # between two readings; an end is infinite where there is none


class Poll(NamedTuple):
    """Some work for one service, and the time between its runs."""

    run: Callable[[], None]
    every_s: float


class FeedSource:
    """Hands what it fetches to `Ingest.accept`. A feed that fails is a gauge that is silent.

    Nothing waits for a request: each service is polled on a thread of its own.
    """

    def __init__(self, ingest: Ingest) -> None:
        self._ingest, self._settings = ingest, ingest.site.settings
        self._client = Client(now_s=ingest.clock.now_s)
        self._fetcher = Fetcher(self._settings, self._ask)
        self._storing, self._stopped = threading.Lock(), False
        self._gaps_asked_s: dict[str, dict[Gap, float]] = defaultdict(dict)
        self._ensemble_asked_s = -math.inf
        rounds: dict[tuple[str, float], list[FeedTable]] = defaultdict(list)
        for feed in self._settings.feeds:
            rounds[feed.id if feed.service == "json" else feed.service, feed.every_s].append(feed)
        self.polls = [Poll(partial(self._poll, feeds), key[1]) for key, feeds in rounds.items()]
        if self._settings.forecast.service:
            every_s = min(FORECAST_EVERY_S, max(self._settings.forecast.max_age / 3, 600))
            self.polls.append(Poll(self._poll_forecast, every_s))

    def jobs(self) -> list[Job]:
        """Return the one job, which keeps the schedule."""
        return [self._keep_schedule]

    def wait_for_lull(self, stopping: threading.Event) -> None:
        """Return at once, since a round of readings is stored as one."""

    def during_tick(self) -> AbstractContextManager[None]:
        """Do nothing, since no feed's silence is taken for dry weather."""
        return nullcontext()

    def check_step(self, result: StepResult, state: State) -> None:
        """Accept any step, for the same reason."""

    def problems(self) -> list[str]:
        """Return none. The zones that a failing feed leaves without data are told of anyway."""
        return []

    def _keep_schedule(self, stopping: threading.Event) -> None:
        scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )
        for poll in self.polls:
            start = partial(_start_unless_running, poll, threading.Lock())
            now = datetime.now(UTC)
            scheduler.add_job(start, "interval", seconds=poll.every_s, next_run_time=now)
        scheduler.start()
        while not stopping.wait(1):
            # The scheduler would stand still for as long as the clock has been set back.
            for job in scheduler.get_jobs():
                now = datetime.now(UTC)
                if job.next_run_time - now > job.trigger.interval + timedelta(seconds=1):
                    job.modify(next_run_time=now)
        scheduler.shutdown()
        with self._storing:  # a request that is under way is left to end by itself
            self._stopped = True
        self._client.close()

    def _ask(self, url: str) -> Any:
        if self._stopped:
            raise Interrupted
        return asking(self._client)(url)

    def _poll(self, feeds: Sequence[FeedTable]) -> None:
        """Store a service's feeds together, so that the first does not stand in for the others."""
        messages, answering, new = [], [], []
        for feed in feeds:
            now_s = self._ingest.clock.now_s()
            since_s = now_s - self._fetcher.recent_s(feed)
            try:
                fetched = self._fetcher.readings(feed, since_s, now_s, now_s)
            except Exception as error:  # no reply, however odd, may stop the other feeds
                messages.append(self._failure(feed.id, cause_of(error)))
                continue
            messages += self._messages(feed, fetched)
            if not fetched.rain:
                messages.append(self._failure(feed.id, "it has no recent reading of rain"))
            elif feed.id not in self._ingest.rain.flags:
                new.append(feed.id)
            answering.append((feed, since_s))
        awaited = self._ingest.health.awaited_pasts
        # The recent rain can raise a level at once, but alone it cannot show that there is none.
        awaited |= dict.fromkeys(new, False)
        try:
            if self._store(messages):
                self._fill_gaps(answering)
        finally:
            awaited |= dict.fromkeys(new, True)

    def _fill_gaps(self, feeds: Sequence[tuple[FeedTable, float]]) -> None:
        """Fetch what each feed lacks before the time from which it has just been asked."""
        messages, asked = [], []
        for feed, recent_s in feeds:
            now_s = self._ingest.clock.now_s()
            oldest_s = max(now_s - self._settings.fill_s, self._ingest.database.meta.first_s)
            gaps, before = self._gaps(feed, oldest_s, recent_s), self._gaps_asked_s[feed.id]
            if all(0 <= now_s - before.get(gap, -math.inf) < ASK_AGAIN_S for gap in gaps):
                continue
            new = [gap for gap in gaps if not 0 <= now_s - before.get(gap, -math.inf) < ASK_AGAIN_S]
            span_s = max(new[0][0], oldest_s), min(new[-1][1], now_s)
            try:
                with suppress(NoData):
                    messages += self._messages(feed, self._fetcher.readings(feed, *span_s, now_s))
            except Exception as error:
                problem = f"its past rain cannot be fetched: {cause_of(error)}"
                messages.append(self._failure(feed.id, problem))
            else:
                asked.append((feed, oldest_s, recent_s, span_s, now_s))
        if not self._store(messages):
            return
        for feed, oldest_s, recent_s, (from_s, until_s), now_s in asked:
            before = self._gaps_asked_s[feed.id]
            self._gaps_asked_s[feed.id] = {
                gap: now_s if gap[1] > from_s and gap[0] < until_s else before.get(gap, -math.inf)
                for gap in self._gaps(feed, oldest_s, recent_s)
            }

    def _gaps(self, feed: FeedTable, oldest_s: float, recent_s: float) -> list[Gap]:
        """Find the gaps in a feed's log after `oldest_s` that begin before `recent_s`."""
        sql = "SELECT time_s FROM readings WHERE gauge = ? AND time_s > ? AND refused IS NULL"
        rows = self._ingest.database.rows(f"{sql} ORDER BY time_s", feed.id, oldest_s)
        return [
            (start_s, end_s)
            for start_s, end_s in pairwise([-math.inf, *(row[0] for row in rows), math.inf])
            if end_s - max(start_s, oldest_s) > PUNCTUAL_INTERVALS * feed.interval
            and start_s < recent_s
        ]

    def _poll_forecast(self) -> None:
        now_s, forecasts = self._ingest.clock.now_s(), self._ingest.forecasts
        try:
            rain = self._fetcher.forecast(now_s)
            amounts = [None if math.isnan(mm) else mm for mm in rain.mm.tolist()]
            document = {"issued": now_s, "start": rain.start_s[0], "interval": "1h"}
            payload = json.dumps(document | {"rain_mm": amounts}).encode()
            self._store([Message("", payload, now_s, fed=FORECAST)])
        except Exception as error:
            log.warning("forecast not fetched", extra={"problem": cause_of(error)})
        is_fresh, service = forecasts.by_step(now_s)(now_s), self._settings.forecast.service
        self._ingest.health.report(
            "forecast_silent", [] if is_fresh else [CREDITS[service or ""].name]
        )
        is_due = not 0 <= now_s - self._ensemble_asked_s < ENSEMBLE_EVERY_S
        if self._settings.forecast.ensemble and is_due:
            try:
                forecasts.take_ensemble(self._fetcher.ensemble(), now_s)
                self._ensemble_asked_s = now_s
            except Exception as error:
                log.warning("ensemble not fetched", extra={"problem": cause_of(error)})

    def _messages(self, feed: FeedTable, fetched: Fetched) -> list[Message]:
        now_s = self._ingest.clock.now_s()
        by_device: dict[str, list[Reading]] = {feed.id: fetched.rain}
        if thermometer := feed.thermometer:
            by_device[thermometer.id] = fetched.air
        oldest_s = now_s - self._settings.fill_s
        return [
            # Like a retained message it tells the past again, so another value revises, not adds.
            Message("", b"", now_s, retained=True, fed=device, contents=Contents(wanted))
            for device, readings in by_device.items()
            if (wanted := [one for one in readings if (one.time_s or 0) > oldest_s])
        ]

    def _failure(self, feed_id: str, problem: str) -> Message:
        contents = Contents([], problem, malformed=True)
        return Message("", b"", self._ingest.clock.now_s(), fed=feed_id, contents=contents)

    def _store(self, messages: Sequence[Message]) -> bool:
        with self._storing:
            return not self._stopped and (not messages or self._ingest.accept(messages) is not None)


def try_feeds(settings: Settings, client: Client) -> list[tuple[str, bool, str]]:
    """Ask each of a site's services once. Return its name, whether it serves, and what it said."""
    return Fetcher(settings, asking(client)).try_each(time.time())


def check_feeds(settings: Settings) -> None:
    """Raise InputError unless the feeds' secrets and the mirror can be used. Asks nobody."""
    if settings.services:
        with closing(Client()) as client:
            Fetcher(settings, asking(client))


def _start_unless_running(poll: Poll, running: threading.Lock) -> None:
    """Not on the scheduler's own threads, for which the program would wait when it ends."""

    def run() -> None:
        try:
            poll.run()
        except Exception as error:
            log.warning("a poll failed", extra={"problem": cause_of(error)})
        finally:
            running.release()

    if running.acquire(blocking=False):
        threading.Thread(target=run, name="poll", daemon=True).start()
