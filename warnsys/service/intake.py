"""From MQTT messages to stored readings."""

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from paho.mqtt.client import topic_matches_sub

from warnsys.rain.payloads import PayloadError, Reading, read_payload
from warnsys.service.forecasts import ForecastDesk
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import StoredRain
from warnsys.service.store.readings import ReadingLog
from warnsys.site.rain_tables import GaugeTable
from warnsys.site.settings import Settings

log = logging.getLogger(__name__)

# For each gauge: more than a day's backlog of one reading a second, and then so many a second.
BURST_READINGS = 100_000
READINGS_PER_S = 200


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    received_s: float
    broker: str | None = None  # None is the default one
    retained: bool = False
    resent: bool = False  # the broker has sent it before


class Routes:
    """Which gauges a message may be for."""

    def __init__(self, settings: Settings) -> None:
        self._default = settings.brokers[0].id if settings.brokers else None
        self._exact: dict[tuple[str | None, str], list[GaugeTable]] = defaultdict(list)
        self._wild: dict[tuple[str | None, str], list[GaugeTable]] = defaultdict(list)
        for gauge in settings.gauges:
            if gauge.topic:
                routes = self._wild if _has_wildcard(gauge.topic) else self._exact
                routes[gauge.broker or self._default, gauge.topic].append(gauge)
        forecast = settings.forecast
        self._forecast = (forecast.broker or self._default, forecast.topic)
        self._own_topics = f"warnsys/{settings.name}/"

    def topics(self, broker: str | None) -> list[str]:
        """What to subscribe to. Filters that overlap would bring some messages twice."""
        routes = [*self._exact, *self._wild, self._forecast]
        topics = {topic for on, topic in routes if topic and on == (broker or self._default)}
        wild = [topic for topic in topics if _has_wildcard(topic)]
        return sorted(
            topic
            for topic in topics
            if topic in wild or not any(topic_matches_sub(wide, topic) for wide in wild)
        )

    def is_forecast(self, message: Message) -> bool:
        broker, topic = self._forecast
        on_its_broker = broker == (message.broker or self._default)
        return bool(topic and on_its_broker and topic_matches_sub(topic, message.topic))

    def gauges(self, message: Message) -> list[GaugeTable]:
        broker = message.broker or self._default
        found = list(self._exact.get((broker, message.topic), ()))
        for (on, topic), gauges in self._wild.items():
            own = message.topic.startswith(self._own_topics)
            if on == broker and not own and topic_matches_sub(topic, message.topic):
                found += gauges
        return found


class Intake:
    """Only one thread may call `accept`. `counts` has what became of the readings so far."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        rain: StoredRain,
        forecasts: ForecastDesk,
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.routes = Routes(settings)
        self.counts: Counter[str] = Counter()
        self.problems: dict[str, str] = {}  # by gauge, until its next good reading
        self._db, self._rain, self._forecasts = database, rain, forecasts
        self._log = ReadingLog(database)
        self._gauges = {gauge.id: gauge for gauge in settings.gauges}
        self._formats = {g.id: g.payload_format(settings.zone_info) for g in settings.gauges}
        self._late_window_s = settings.service.late_window
        self._monotonic_s = monotonic_s
        self._full_at_s: dict[str, float] = defaultdict(lambda: -math.inf)
        self._troubles: Counter[str] = Counter()

    def accept(self, messages: Sequence[Message], model_time_s: float) -> float:
        """Store a batch durably, or raise. Returns the time from which it changes the rain."""
        outcomes: list[tuple[str, str, str]] = []
        new_from_s: dict[str, float] = {}
        untimed: set[str] = set()
        changed_s, oldest_s = math.inf, model_time_s - self._late_window_s
        with self._db.transaction():
            for message in messages:
                if self.routes.is_forecast(message):
                    outcomes.append(self._take_forecast(message))
                    changed_s = min(changed_s, model_time_s - 1)
                    continue
                for gauge, reading in self._read(message, outcomes):
                    outcome, time_s = self._log.add(
                        gauge, reading, message.received_s, oldest_s, message.resent
                    )
                    outcomes.append((gauge.id, outcome, _PROBLEMS.get(outcome, "")))
                    if outcome == "stored":
                        new_from_s[gauge.id] = min(time_s, new_from_s.get(gauge.id, math.inf))
                        untimed |= {gauge.id} if reading.time_s is None else set()
            for gauge_id, from_s in new_from_s.items():
                gauge = self._gauges[gauge_id]
                if gauge_id in untimed:
                    from_s = min(from_s, self._log.date_backlog(gauge, oldest_s))
                changed_s = min(changed_s, self._log.decode(gauge, from_s))
            if changed_s < math.inf:
                Agenda(self._db).note_change(changed_s)
            latest = {g: last for g in new_from_s if (last := self._log.latest(self._gauges[g]))}
        self._rain.note(latest)
        for source, outcome, problem in outcomes:
            self._count(source, outcome, problem)
        return changed_s

    def _read(
        self, message: Message, outcomes: list[tuple[str, str, str]]
    ) -> list[tuple[GaugeTable, Reading]]:
        found = []
        for gauge in self.routes.gauges(message):
            try:
                readings = read_payload(
                    message.payload, self._formats[gauge.id], message.received_s
                )
            except Exception as error:  # no message, however odd, may stop the feed
                problem = str(error) if isinstance(error, PayloadError) else type(error).__name__
                outcomes.append((gauge.id, "malformed", problem))
                continue
            for reading in readings:
                if message.retained and reading.time_s is None:
                    # Of unknown age, it is neither new rain nor a sign of life.
                    outcomes.append((gauge.id, "retained", ""))
                elif self._within_rate(gauge.id):
                    found.append((gauge, reading))
                else:
                    outcomes.append((gauge.id, "over_rate", _PROBLEMS["over_rate"]))
        return found

    def _take_forecast(self, message: Message) -> tuple[str, str, str]:
        try:
            self._forecasts.accept(message.payload, message.received_s)
        except PayloadError as error:
            return "forecast", "malformed", str(error)
        return "forecast", "forecast", ""

    def _within_rate(self, gauge_id: str) -> bool:
        """A token bucket, kept as the time at which it will be full again."""
        now_s = self._monotonic_s()
        full_at_s = max(self._full_at_s[gauge_id], now_s) + 1 / READINGS_PER_S
        if full_at_s - now_s > BURST_READINGS / READINGS_PER_S:
            return False
        self._full_at_s[gauge_id] = full_at_s
        return True

    def _count(self, source: str, outcome: str, problem: str) -> None:
        self.counts[outcome] += 1
        if problem:
            self.problems[source] = problem
            self._troubles[source] += 1
            count = self._troubles[source]
            # A gauge that babbles must not fill the disk with log lines.
            if count <= 20 or count.bit_count() == 1:
                facts = {"gauge": source, "outcome": outcome, "problem": problem, "count": count}
                log.warning("reading not used", extra=facts)
        elif outcome in ("stored", "forecast"):
            self.problems.pop(source, None)


_PROBLEMS = {
    "future": "its time is in the future; check the gauge's clock and time zone",
    "too_late": "it is older than `late_window`, so it is kept but does not change the state",
    "over_rate": f"the gauge sends more than {READINGS_PER_S} readings a second",
}


def _has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic
