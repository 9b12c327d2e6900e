"""From messages to stored readings: routing, parsing, limits on rate, and doubts."""

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from paho.mqtt.client import topic_matches_sub

from warnsys.rain.gauges.payloads import Contents, PayloadError, read_contents
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.service.ingest.forecasts import ForecastStore
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import StoredRain
from warnsys.service.store.outages import Doubts, record_outage, unheard_since_s
from warnsys.service.store.readings import FUTURE_S, LONGEST_USUAL_DELAY_S, ReadingLog
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.service.store.repeated_hour import LastStamp, RepeatedHour
from warnsys.service.store.repeats import Arrival
from warnsys.service.store.sensor_log import SensorLog
from warnsys.site.brokers import without_overlap
from warnsys.site.schema.rain import GaugeTable
from warnsys.site.schema.sensors import SensorTable
from warnsys.site.schema.settings import Device, Settings

log = logging.getLogger(__name__)

# For each gauge: more than a day's backlog of one reading a second, and then so many a second.
BURST_READINGS = 100_000
READINGS_PER_S = 200
FORECAST = "(forecast)"  # no device can have this id
_PROBLEMS = {
    "future": "its time is in the future; check the gauge's clock and time zone",
    "too_late": "it is older than `late_window`, so it is kept but does not change the state",
    "over_rate": f"the gauge sends more than {READINGS_PER_S} readings a second",
    "dropped": "a message could not be stored",
    "impossible": "its amount is impossible",
    "unconfirmed": "its amount awaits the next reading",
    "slow_clock": "its tips come long after their time; check the gauge's clock and link",
    "stopped_clock": "its tips keep one time; check the gauge's clock",
}


@dataclass(frozen=True)
class Message:
    """One message as a source received it."""

    topic: str
    payload: bytes
    received_s: float
    broker: str | None = None  # None is the default one
    retained: bool = False
    resent: bool = False  # the broker has sent it before
    packet_id: int | None = None  # which the broker keeps when it sends it again
    fed: str | None = None  # the device that it was fetched for, or FORECAST, in place of a topic
    contents: Contents | None = None  # in place of a payload, if its source has read that


class Routes:
    """Which gauges and sensors a message may be for."""

    def __init__(self, settings: Settings) -> None:
        self._default = settings.brokers[0].id if settings.brokers else None
        self._is_embedded = not settings.brokers  # which has no rules that a wider filter may break
        self._exact: dict[tuple[str | None, str], list[Device]] = defaultdict(list)
        self._wild: dict[tuple[str | None, str], list[Device]] = defaultdict(list)
        for device in settings.devices:
            if device.topic:
                routes = self._wild if _has_wildcard(device.topic) else self._exact
                routes[device.broker or self._default, device.topic].append(device)
        self._by_id = {device.id: device for device in settings.devices}
        forecast = settings.forecast
        self._forecast = (forecast.broker or self._default, forecast.topic)
        self._own_topics = f"warnsys/{settings.name}/"

    def topics(self, broker: str | None) -> list[str]:
        """Return what to subscribe to. Filters that overlap would bring some messages twice."""
        routes = [*self._exact, *self._wild, self._forecast]
        topics = {topic for on, topic in routes if topic and on == (broker or self._default)}
        return without_overlap(topics, widen=self._is_embedded)

    def is_forecast(self, message: Message) -> bool:
        """Return whether a message came on the forecast's topic and broker."""
        if message.fed:
            return message.fed == FORECAST
        broker, topic = self._forecast
        on_its_broker = broker == (message.broker or self._default)
        return bool(topic and on_its_broker and topic_matches_sub(topic, message.topic))

    def devices(self, message: Message) -> list[Device]:
        """Return those whose topic matches. No wildcard takes the service's own topics."""
        if message.fed:
            return [self._by_id[message.fed]]
        broker = message.broker or self._default
        found = list(self._exact.get((broker, message.topic), ()))
        for (on, topic), devices in self._wild.items():
            own = message.topic.startswith(self._own_topics)
            if on == broker and not own and topic_matches_sub(topic, message.topic):
                found += devices
        return found


@dataclass(frozen=True)
class _Sign:
    """What a message shows of a tipping gauge: a reading stored for a time, or a problem."""

    received_s: float
    time_s: float | None = None
    problem: str = ""


@dataclass
class _Batch:
    """What has come of some messages, until it is committed."""

    oldest_s: float
    repeated_hour: RepeatedHour
    outcomes: list[tuple[str, str, str]] = field(default_factory=list)  # source, outcome, problem
    new_from_s: dict[str, float] = field(default_factory=dict)
    untimed: set[str] = field(default_factory=set)
    signs: dict[str, list[_Sign]] = field(default_factory=lambda: defaultdict(list))


class Intake:
    """Stores the readings in messages, and notes from when the model must be computed again.

    Only one thread may call `accept`. `counts` has what became of the readings so far.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        rain: StoredRain,
        forecasts: ForecastStore,
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.routes = Routes(settings)
        self.counts: Counter[str] = Counter()
        # By gauge, until its next good reading.
        self.problems = {gauge: one.problem for gauge, one in Doubts(database).by_gauge.items()}
        self._shared_since_s: dict[str, float] = {}
        self._dropped_s: dict[str, float] = {}
        self._last_stamps: dict[str, LastStamp] = {}
        self._db, self._rain, self._forecasts = database, rain, forecasts
        self._log, self._sensor_log = ReadingLog(database), SensorLog(database)
        self._gauges = {gauge.id: gauge for gauge in settings.gauges}
        self._formats = {g.id: g.payload_format(settings.zone_info) for g in settings.devices}
        self._late_window_s, self._rewind_s = settings.service.late_window, settings.rewind_s
        self._monotonic_s = monotonic_s
        self._full_at_s: dict[str, float] = defaultdict(lambda: -math.inf)
        self._troubles: Counter[str] = Counter()

    def accept(self, messages: Sequence[Message], model_time_s: float) -> float:
        """Store a batch durably, or raise. Return the time from which it changes the rain."""
        repeated_hour = RepeatedHour(self._db, self._last_stamps)
        batch = _Batch(model_time_s - self._late_window_s, repeated_hour)
        changed_s, dropped_s = math.inf, self._dropped_s.copy()
        with self._db.transaction():
            for message in messages:
                if self.routes.is_forecast(message):
                    batch.outcomes.append(self._take_forecast(message))
                    changed_s = min(changed_s, model_time_s - 1)
                    continue
                window_s = self._rewind_s if message.fed else self._late_window_s
                batch.oldest_s = model_time_s - window_s
                for device in self.routes.devices(message):
                    if isinstance(device, SensorTable):
                        changed_s = min(changed_s, self._take_sensed(device, message, batch))
                    else:
                        self._take(device, message, batch)
            for gauge_id, at_s in dropped_s.items():
                batch.signs[gauge_id].append(_Sign(at_s, problem=_PROBLEMS["dropped"]))
            for gauge_id, from_s in repeated_hour.moved_from_s.items():
                batch.new_from_s[gauge_id] = min(from_s, batch.new_from_s.get(gauge_id, math.inf))
            for gauge_id, from_s in batch.new_from_s.items():
                gauge = self._gauges[gauge_id]
                if gauge_id in batch.untimed:
                    oldest_s = self._queued_since_s(gauge, messages[-1].received_s, model_time_s)
                    from_s = min(from_s, self._log.date_backlog(gauge, oldest_s))
                changed_s = min(changed_s, self._log.decode(gauge, from_s))
            doubted = self._weigh_signs(batch)
            if changed_s < math.inf:
                RecomputeQueue(self._db).note_change(changed_s)
            latest = {
                g: one for g in batch.new_from_s if (one := self._log.latest(self._gauges[g]))
            }
        self._rain.note(latest)
        self._last_stamps = repeated_hour.last_stamps
        for gauge_id, at_s in dropped_s.items():
            if self._dropped_s[gauge_id] == at_s:
                del self._dropped_s[gauge_id]
        for source, outcome, problem in batch.outcomes:
            self._count(source, outcome, problem)
        self.problems |= doubted
        return changed_s

    def report_shared(self, since_s: dict[str, float]) -> None:
        """Say by gauge since when another client takes a share of its messages."""
        self._shared_since_s = since_s

    def drop(self, message: Message, outcome: str) -> None:
        """Note, from any thread, a message that is given up. The next `accept` records that."""
        self.counts[outcome] += 1
        for gauge in self.routes.devices(message):
            if isinstance(gauge, GaugeTable) and gauge.on_tip:
                self._dropped_s[gauge.id] = message.received_s

    def _take(self, gauge: GaugeTable, message: Message, batch: _Batch) -> None:
        received_s = message.received_s

        def note(outcome: str, problem: str = "", time_s: float | None = None) -> None:
            batch.outcomes.append((gauge.id, outcome, problem))
            # A retained message, or an old one sent again, says nothing of the gauge as it is now.
            is_old = message.retained or (message.resent and outcome == "too_late")
            is_sound = outcome == "stored" and not contents.problem
            if gauge.on_tip and not is_old and (problem or is_sound):
                batch.signs[gauge.id].append(_Sign(received_s, time_s, problem))

        contents = self._read(gauge, message)
        in_window = self._log.repeats.overlaps(gauge, contents.readings)
        arrival = Arrival(
            received_s, message.retained, message.resent, message.packet_id, in_window
        )
        copies: Counter[tuple[float | None, float]] = Counter()
        for reading in batch.repeated_hour.place(gauge, contents.readings, arrival):
            if message.retained and reading.time_s is None:
                # Of unknown age, it is neither new rain nor a sign of life.
                note("retained")
                continue
            if not self._within_rate(gauge.id):
                note("over_rate", _PROBLEMS["over_rate"])
                continue
            copies[reading.time_s, reading.value] += 1
            if (copy := copies[reading.time_s, reading.value]) != arrival.copy:
                arrival = replace(arrival, copy=copy)
            if gauge.id in self._shared_since_s:
                self._allow_for_rival(gauge, reading.time_s or received_s, received_s)
            outcome, time_s = self._log.add(gauge, reading, arrival, batch.oldest_s)
            slow = outcome == "stored" and self._is_slow(gauge, time_s, message)
            note(outcome, _PROBLEMS.get("slow_clock" if slow else outcome, ""), time_s)
            if outcome == "stored":
                batch.new_from_s[gauge.id] = min(time_s, batch.new_from_s.get(gauge.id, math.inf))
                if reading.time_s is None:
                    batch.untimed.add(gauge.id)
        if contents.malformed or (contents.problem and gauge.on_tip):
            note("malformed", contents.problem)

    def _take_sensed(self, sensor: SensorTable, message: Message, batch: _Batch) -> float:
        """Store a sensor's readings, and return the time from which they change the steps."""
        contents, changed_s = self._read(sensor, message), math.inf
        arrival = Arrival(message.received_s, message.retained, message.resent)
        for reading in contents.readings:
            if message.retained and reading.time_s is None and not sensor.is_broken(reading.value):
                outcome = "retained"
            elif not self._within_rate(sensor.id):
                outcome = "over_rate"
            else:
                outcome, from_s = self._sensor_log.add(sensor, reading, arrival, batch.oldest_s)
                changed_s = min(changed_s, from_s)
            problem = _PROBLEMS.get(outcome, "").replace("gauge", "sensor")
            if outcome == "impossible":
                problem = "its reading is out of range; check its `unit`, `zero` and `valid`"
            batch.outcomes.append((sensor.id, outcome, problem))
        if contents.malformed:
            batch.outcomes.append((sensor.id, "malformed", contents.problem))
        return changed_s

    def _read(self, device: Device, message: Message) -> Contents:
        if message.contents:
            return message.contents
        try:
            return read_contents(message.payload, self._formats[device.id], message.received_s)
        except Exception as error:  # no message, however odd, may stop the feed
            return Contents([], type(error).__name__, malformed=True)

    def _is_slow(self, gauge: GaugeTable, time_s: float, message: Message) -> bool:
        """Whether a tip is so old, with no outage to explain that, that newer ones may be too."""
        late_s = max(LONGEST_USUAL_DELAY_S, PUNCTUAL_INTERVALS * gauge.interval)
        if not gauge.on_tip or message.retained or message.received_s - time_s <= late_s:
            return False
        return unheard_since_s(self._db, gauge.id, message.received_s) > time_s + late_s

    def _weigh_signs(self, batch: _Batch) -> dict[str, str]:
        """Begin and end the doubts about tipping gauges. Returns the problems of those in doubt."""
        if not batch.signs:
            return {}
        doubts = Doubts(self._db)
        for gauge_id, signs in batch.signs.items():
            gauge, from_s = self._gauges[gauge_id], batch.new_from_s.get(gauge_id, math.inf)
            unsound, ended = self._log.unsound(gauge, from_s), False
            for sign in signs:
                flaw = unsound.get((sign.time_s or 0, sign.received_s), "")
                if problem := sign.problem or _PROBLEMS.get(flaw):
                    stamp_s = sign.time_s if problem == _PROBLEMS["slow_clock"] else None
                    doubts.miss(gauge, sign.received_s, problem, stamp_s)
                else:
                    ended |= doubts.hear(gauge_id, sign.received_s)
            if ended:
                self._log.decode(gauge, from_s)  # now with the lost tips among them
        doubts.save()
        return {g: one.problem for g, one in doubts.by_gauge.items() if g in batch.signs}

    def _allow_for_rival(self, gauge: GaugeTable, time_s: float, received_s: float) -> None:
        """Two clients take turns, so a tip accounts for only half of the time since the last."""
        last = self._log.latest(gauge)
        last_s = last.time_s if last else -math.inf
        if last_s < time_s <= received_s + FUTURE_S:
            lost_s = (max(last_s, time_s - gauge.interval) + time_s) / 2
            since_s = max(last_s, self._shared_since_s.get(gauge.id, math.inf))
            if since_s < lost_s:
                record_outage(self._db, gauge.id, since_s, lost_s, lost_tip_s=lost_s)

    def _queued_since_s(self, gauge: GaugeTable, now_s: float, model_time_s: float) -> float:
        """How far back readings with no time can lie. Tips queue only while nobody listens."""
        oldest_s = model_time_s - self._late_window_s
        if not gauge.on_tip:
            return oldest_s
        return max(oldest_s, min(model_time_s, unheard_since_s(self._db, gauge.id, now_s)))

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


def _has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic
