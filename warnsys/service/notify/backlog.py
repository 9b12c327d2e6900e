"""What one channel has yet to send, and in which order.

The subjects take turns by urgency. Within a subject the oldest alert goes first, so that no
receiver ends on an outdated one, and a stop lends its urgency to its zone's earlier alerts.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Self

from warnsys.alerts.faults import EVENTS
from warnsys.engine.announcer import subject_of
from warnsys.engine.composer import Alert
from warnsys.service.notify.audience import Audience, awaits_end
from warnsys.service.store.alerts import is_open
from warnsys.service.store.outbox import Outbox
from warnsys.times import parse_time_s

Name = tuple[str, int]  # an alert's id, and which repeat of it
Key = int | Name  # a position in the outbox, or the name of an alert that has none


class Urgency(IntEnum):
    """How soon an alert must go out, the most urgent first."""

    CHANNEL_FAULT = 0  # it may be about this very backlog
    SEVERITY_3 = 1
    FAULT = 2
    SEVERITY_2 = 3
    SEVERITY_1 = 4
    NONE = 5

    @classmethod
    def of(cls, alert: Alert) -> "Urgency":
        """Rank an alert by its fault, or by its level's severity."""
        if alert["kind"] == "fault" and is_open(alert):
            return cls.CHANNEL_FAULT if alert["fault"] == "channel" else cls.FAULT
        if not alert.get("rank"):
            return cls.NONE
        return {3: cls.SEVERITY_3, 2: cls.SEVERITY_2}.get(alert["severity"], cls.SEVERITY_1)


@dataclass
class Entry:
    """An alert that waits for one channel, with what decides when it goes."""

    key: Key
    subject: str | None
    urgency: Urgency
    eases: bool  # it lowers a level
    repeats: bool
    awaits_end: bool
    waiting_since_s: float
    # The readers who have been put off, while the others have it.
    owed: frozenset[str] = frozenset()
    owed_since_s: float = math.inf
    retry_at_s: float = -math.inf

    @classmethod
    def of(cls, key: Key, alert: Alert, now_s: float) -> Self:
        """Make the entry of an alert that has waited since `now_s`."""
        # In memory a repeat replaces its alert, which this channel may not have had.
        repeats = "repeat" in alert and isinstance(key, int)
        eases = alert.get("rank", 0) < alert.get("previous_rank", 0) and not repeats
        subject, urgency = subject_of(alert), Urgency.of(alert)
        return cls(key, subject, urgency, eases, repeats, awaits_end(alert), now_s)

    def update(self, followed: set[str]) -> None:
        """Add its subject to those whose end the readers await, or take it out."""
        if self.subject:
            (followed.add if self.awaits_end else followed.discard)(self.subject)


class Backlog:
    """One channel's queue, drawn from the outbox and from alerts that are only in memory.

    Other threads may read `position` and `waiting_since_s`, and nothing else.
    """

    def __init__(self, channel: str, outbox: Outbox, *, overdue: bool) -> None:
        """With `overdue`, what is in the outbox now has waited too long already."""
        self.position = outbox.cursors()[channel]  # it is done with all up to here
        self.waiting_since_s = math.inf  # of the oldest alert that is no mere reminder
        self._channel, self._outbox = channel, outbox
        self._overdue_until = outbox.end if overdue else 0
        self._read_until = self.position
        self._read_for: object = None
        self._escalation_only = False
        self._audience: Audience | None = None
        self._followed = outbox.followed(channel)
        self._unstored: dict[Name, Alert] = {}
        self._sent_unstored: set[Name] = set()
        self._unsaved: set[int] = set()
        self._entries: dict[Key, Entry] = {}  # oldest first
        # The same entries, in the order of sending.
        self._untried: dict[Key, Entry] = {}
        self._put_off: dict[Key, Entry] = {}

    @property
    def has_put_off(self) -> bool:
        """Whether any alert is still owed to some of the readers."""
        return bool(self._put_off)

    def next_due(
        self,
        unstored: Sequence[Alert],
        now_s: float,
        *,
        escalation_only: bool,
        audience: Audience | None,
    ) -> tuple[Entry, Alert] | None:
        """Return the most urgent alert, from the outbox or those that the store could not take."""
        self._escalation_only, self._audience = escalation_only, audience
        named = ((_name(alert), alert) for alert in unstored)
        self._unstored = {name: alert for name, alert in named if name not in self._sent_unstored}
        try:
            self._read(now_s)
            while entry := next(iter(self._untried.values()), None) or self._next_retry(now_s):
                if alert := self._alert(entry):
                    return entry, alert
                self.finish(entry)  # a reminder that has just become stale
        except sqlite3.Error:
            self._read_for = None
            for name, alert in self._unstored.items():
                if name not in self._put_off and self._hears(alert, self._followed):
                    return Entry.of(name, alert, now_s), alert
            raise
        return None

    def gather(self, first: Entry, alert: Alert) -> tuple[list[Entry], list[Alert]]:
        """Return the entries that can go in one message with the one that is due, and what it says.

        That is the newest alert on each subject, the worst first, and then any higher level that
        a zone has been through unheard. A heartbeat goes alone.
        """
        peers = self._put_off if first.owed else self._untried
        if first.subject is None or first.key not in peers:
            return [first], [alert]
        behind = self.readers_behind(first)
        entries = [
            one
            for one in peers.values()
            if one.subject and one.owed == first.owed and self.readers_behind(one) == behind
        ]
        told = defaultdict(list)
        for one in entries:
            if found := self._alert(one):  # a reminder may have been withdrawn since
                # Events do not outdate each other.
                told[found["id"] if found.get("fault") in EVENTS else one.subject].append(found)
        newest = sorted((alerts[-1] for alerts in told.values()), key=_gravity)
        peaks = sorted(filter(None, map(_passed_peak, told.values())), key=_gravity)
        return entries, [*newest, *peaks] or [alert]

    def readers_behind(self, entry: Entry) -> set[str]:
        """Return those who must first get an earlier alert on the same subject."""
        behind: set[str] = set()
        for earlier in self._put_off.values():
            if earlier is entry:
                break
            if earlier.subject == entry.subject:
                behind |= earlier.owed
        return behind

    def put_off(self, entry: Entry) -> None:
        """Set an entry aside until its `retry_at_s`, so that others can pass."""
        self._untried.pop(entry.key, None)
        self._entries[entry.key] = self._put_off[entry.key] = entry

    def finish(self, *done: Entry) -> None:
        """Take entries out for good, and record the channel's new place in the outbox."""
        for entry in done:
            for entries in (self._entries, self._untried, self._put_off):
                entries.pop(entry.key, None)
            if isinstance(entry.key, int):
                self._unsaved.add(entry.key)
            else:
                self._sent_unstored.add(entry.key)
            if self._audience:
                entry.update(self._followed)
        self._take_stock()

    def _alert(self, entry: Entry) -> Alert | None:
        key = entry.key
        return self._outbox.at(key) if isinstance(key, int) else self._unstored[key]

    def _hears(self, alert: Alert, followed: set[str]) -> bool:
        following = subject_of(alert) in followed
        return self._audience is None or self._audience.hears(alert, following=following)

    def _read(self, now_s: float) -> None:
        """Plan anew if there is anything new."""
        end = self._outbox.end
        if (state := (end, list(self._unstored), self._escalation_only)) == self._read_for:
            return
        entries: dict[Key, Entry] = {}
        followed = set(self._followed)  # as it will be once the entries so far have gone
        rows = self._outbox.undelivered(self._channel, self.position)
        for position, alert_id, repeat, for_escalation in rows:
            end = max(end, position)
            sent = position in self._unsaved or (alert_id, repeat) in self._sent_unstored
            if sent or (self._escalation_only and not for_escalation):
                self._unsaved.add(position)
            elif position in self._entries:
                entries[position] = self._entries[position]
            elif alert := self._outbox.at(position):
                since_s = -math.inf if position <= self._overdue_until else now_s
                if self._hears(alert, followed):
                    entries[position] = Entry.of(position, alert, since_s)
                else:
                    self._unsaved.add(position)
            if position in entries:
                entries[position].update(followed)
        # These cannot be escalated later, so every channel gets them now.
        stored = {(alert_id, repeat) for _, alert_id, repeat, _ in rows}
        for name, alert in self._unstored.items():
            if name not in stored and self._hears(alert, followed):
                entries[name] = self._entries.get(name) or Entry.of(name, alert, now_s)
        ordered = self._in_order(entries.values())
        self._untried = {entry.key: entry for entry in ordered if not entry.owed}
        self._put_off = {entry.key: entry for entry in ordered if entry.owed}
        self._entries, self._read_until, self._read_for = entries, end, state
        self._take_stock()

    def _in_order(self, entries: Iterable[Entry]) -> list[Entry]:
        def priority(alerts: list[Entry]) -> tuple[bool, Urgency, int]:
            # Only the newest says how things stand, and an easing is never in a hurry.
            urgency = Urgency.NONE if all(one.eases for one in alerts) else alerts[-1].urgency
            return not any(map(self._is_news, alerts)), urgency, len(alerts)

        by_subject = defaultdict(list)
        for entry in entries:
            by_subject[entry.subject].append(entry)
        return [entry for alerts in sorted(by_subject.values(), key=priority) for entry in alerts]

    def _is_news(self, entry: Entry) -> bool:
        """Whether the readers have not heard of it. Escalation channels first hear a repeat."""
        return self._escalation_only or not entry.repeats

    def _next_retry(self, now_s: float) -> Entry | None:
        behind: dict[str | None, set[str]] = defaultdict(set)
        for entry in self._put_off.values():
            if entry.retry_at_s <= now_s and entry.owed - behind[entry.subject]:
                return entry
            behind[entry.subject] |= entry.owed
        return None

    def _take_stock(self) -> None:
        news = (one.waiting_since_s for one in self._entries.values() if self._is_news(one))
        self.waiting_since_s = next(news, math.inf)
        waiting = (key - 1 for key in self._entries if isinstance(key, int))
        position = next(waiting, self._read_until)
        if self._unsaved or position != self.position:
            # On a full disk the place is kept in memory, and a restart sends some alerts again.
            with suppress(sqlite3.Error):
                self._outbox.advance(self._channel, position, self._unsaved, self._followed)
                self._unsaved = set()
        self.position = position


def _gravity(alert: Alert) -> tuple[int, ...]:
    """Order a message: standing levels from the highest down, then faults, then what has ended."""
    rank, before = alert.get("rank", 0), alert.get("previous_rank", 0)
    over = not (is_open(alert) or awaits_end(alert))
    return over, -alert.get("severity", 0), -rank, rank < before, -before


def _passed_peak(alerts: Sequence[Alert]) -> Alert | None:
    """Return a zone's highest rise above where it now stands, unless that was taken back."""
    rises = [
        one
        for one, after in pairwise(alerts)
        if one["kind"] == "level"
        and one["rank"] > max(one["previous_rank"], alerts[-1]["rank"])
        and parse_time_s(one["time"]) < parse_time_s(after["time"])
    ]
    return max(rises, key=lambda one: one["rank"], default=None)


def _name(alert: Alert) -> Name:
    return alert["id"], alert.get("repeat", 0)
