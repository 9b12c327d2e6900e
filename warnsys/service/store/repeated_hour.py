"""Places the local stamps of the hour that autumn repeats, by the gauge's other readings."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from warnsys.rain.gauges.payloads import CLOCK_ERROR_S, Reading
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.service.store.database import Database
from warnsys.service.store.readings import LONGEST_BURST_S, LONGEST_USUAL_DELAY_S
from warnsys.service.store.repeats import Arrival
from warnsys.site.schema.rain import GaugeTable

# Tips may overtake each other by this much without the clocks having gone back.
DISORDER_S = 60.0
REMEMBERED_PACKETS = 200


class LastStamp(NamedTuple):
    """The reading of a gauge that came last."""

    time_s: float
    received_s: float
    resent: bool = False
    # The time and arrival of a reading that was put in the second hour only as it looked live.
    guess_s: tuple[float, float] | None = None


class RepeatedHour:
    """Decides which of the two hours an ambiguous stamp belongs to.

    It serves one transaction, after which `last_stamps` are those to begin the next with.

    `moved_from_s` has, by gauge, the time from which stored readings were moved.
    """

    def __init__(self, database: Database, last_stamps: Mapping[str, LastStamp]) -> None:
        self._db = database
        self.last_stamps = dict(last_stamps)
        self.moved_from_s: dict[str, float] = {}

    def place(
        self, gauge: GaugeTable, readings: Sequence[Reading], arrival: Arrival
    ) -> Iterator[Reading]:
        """Yield a message's readings with their times settled. Store each before the next."""
        stamps = Counter(one.either_s for one in readings if one.either_s)
        seen: Counter[tuple[float, float]] = Counter()
        is_repeat = bool(stamps) and self._is_repeat(gauge, min(stamps)[0], arrival)
        for reading in readings:
            time_s, guess_s = reading.time_s, None
            if either_s := reading.either_s:
                if stamps[either_s] == 2 and not gauge.on_tip and time_s == either_s[1]:
                    time_s = either_s[seen[either_s]]  # one list has both hours
                elif is_repeat and (known_s := self._stored_at_s(gauge, reading, either_s)):
                    time_s = known_s
                else:
                    time_s, guess_s = self._choose(gauge, reading, either_s, arrival.received_s)
                seen[either_s] += 1
            if time_s and time_s <= arrival.received_s + CLOCK_ERROR_S and not arrival.retained:
                guess_s = guess_s or (self._last_stamp(gauge).guess_s if either_s else None)
                self.last_stamps[gauge.id] = LastStamp(
                    time_s, arrival.received_s, arrival.resent, guess_s
                )
            yield replace(reading, time_s=time_s) if either_s else reading

    def _is_repeat(self, gauge: GaugeTable, stamp_s: float, arrival: Arrival) -> bool:
        """Whether a message has come before. Steady rain gives both hours the same payloads."""
        if not arrival.packet_id:
            return arrival.retained or (arrival.resent and not self._last_stamp(gauge).resent)
        known, packet = self._db.meta.repeated_packets, [arrival.packet_id, stamp_s]
        if packet not in (packets := known.get(gauge.id, [])):
            known[gauge.id] = [*packets[-REMEMBERED_PACKETS:], packet]
            self._db.meta.repeated_packets = known
        return arrival.retained or (arrival.resent and packet in packets)

    def _stored_at_s(
        self, gauge: GaugeTable, reading: Reading, either_s: tuple[float, float]
    ) -> float | None:
        """Where the log has this reading; if twice, the place nearer to the one that came last."""
        last_s = self._last_stamp(gauge).time_s
        places_s = [at_s for at_s in either_s if reading.value in self._values(gauge, at_s, at_s)]
        return min(places_s, key=lambda at_s: abs(at_s - last_s), default=None)

    def _choose(
        self, gauge: GaugeTable, reading: Reading, either_s: tuple[float, float], received_s: float
    ) -> tuple[float, tuple[float, float] | None]:
        """The time of a reading, and the guess that it begins if it does."""
        first_s, second_s = either_s
        last_stamp = self._check_guess(gauge, either_s, received_s)
        if second_s > received_s + CLOCK_ERROR_S:
            return first_s, None
        if reading.message_id:
            sql = "SELECT time_s FROM readings WHERE gauge = ? AND time_s IN (?, ?) AND tag = ?"
            if known_s := self._db.one(sql, gauge.id, *either_s, reading.message_id):
                return known_s, None
        at_first, at_second = (self._values(gauge, at_s, at_s) for at_s in either_s)
        if gauge.kind == "counter":
            # A total never falls, so the totals between the two times tell on which side it lies.
            between = self._values(gauge, first_s, second_s)
            if any(total > reading.value for total in between):
                return first_s, None
            if any(total < reading.value for total in between):
                return second_s, None
        if last_stamp.time_s > second_s + PUNCTUAL_INTERVALS * gauge.interval:
            is_second = bool(at_first)  # a backlog begins after newer readings
        elif gauge.on_tip:
            is_second = first_s < last_stamp.time_s - DISORDER_S
        else:
            is_second = last_stamp.time_s + gauge.interval > (first_s + second_s) / 2
        here, there = (at_second, at_first) if is_second else (at_first, at_second)
        if here and not there and reading.value not in here and not gauge.on_tip:
            return either_s[not is_second], None
        if is_second or at_first:
            return either_s[is_second], None
        half_s = (second_s - first_s) / 2
        lags = (
            received_s - last_stamp.received_s < half_s < last_stamp.received_s - last_stamp.time_s
        )
        if received_s - second_s <= LONGEST_USUAL_DELAY_S and not lags:
            return second_s, (second_s, received_s)
        return first_s, None

    def _check_guess(
        self, gauge: GaugeTable, either_s: tuple[float, float], received_s: float
    ) -> LastStamp:
        """Move readings that looked live to the first hour, if they prove to begin a backlog."""
        last_stamp, (first_s, second_s) = self._last_stamp(gauge), either_s
        if last_stamp.guess_s is None or received_s - last_stamp.guess_s[1] > LONGEST_BURST_S:
            return last_stamp
        shift_s = second_s - first_s
        steps_back = second_s < last_stamp.time_s - LONGEST_USUAL_DELAY_S
        comes_round = (
            second_s == last_stamp.time_s and gauge.interval == shift_s and not gauge.on_tip
        )
        if not (steps_back or comes_round or second_s > received_s + CLOCK_ERROR_S):
            return last_stamp
        self._db.rows(
            "UPDATE OR IGNORE readings SET time_s = time_s - ?"
            " WHERE gauge = ? AND time_s >= ? AND received_s >= ? AND time_s <= ?",
            *(shift_s, gauge.id, *last_stamp.guess_s, last_stamp.time_s),
        )
        moved_s = min(last_stamp.guess_s[0] - shift_s, self.moved_from_s.get(gauge.id, math.inf))
        self.moved_from_s[gauge.id] = moved_s
        self.last_stamps[gauge.id] = LastStamp(
            last_stamp.time_s - shift_s, last_stamp.received_s, last_stamp.resent
        )
        return self.last_stamps[gauge.id]

    def _last_stamp(self, gauge: GaugeTable) -> LastStamp:
        if gauge.id in self.last_stamps:
            return self.last_stamps[gauge.id]
        newest = self._db.rows(
            "SELECT time_s, received_s FROM readings WHERE gauge = ? AND refused IS NULL"
            " ORDER BY time_s DESC LIMIT 1",
            gauge.id,
        )
        return LastStamp(*newest[0]) if newest else LastStamp(-math.inf, -math.inf)

    def _values(self, gauge: GaugeTable, from_s: float, until_s: float) -> list[float]:
        sql = "SELECT value FROM readings WHERE gauge = ? AND time_s BETWEEN ? AND ?"
        return [value for (value,) in self._db.rows(sql, gauge.id, from_s, until_s)]
