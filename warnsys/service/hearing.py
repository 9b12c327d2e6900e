"""Keeps track of when the daemon could not have heard a gauge, and why."""

import logging
import math
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from warnsys.engine.state import State, StepResult
from warnsys.service.keeper import Interrupted
from warnsys.service.mqtt import Link
from warnsys.service.station import Station
from warnsys.service.store.outages import BRIEF_OUTAGE_S

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.25
SAVE_EVERY_S = 15.0
ASK_AGAIN_S = 30.0
# So many evictions show a rival, until a connection has lasted for this long.
EVICTIONS_OF_A_RIVAL = 2
CALM_S = 60.0


@dataclass
class _Unrest:
    """A link's lost connections since it was last calm."""

    drops: int = 0
    evictions: int = 0  # the link's count when the unrest began
    since_s: float = math.inf
    last_s: float = -math.inf
    has_rival: bool = False


class Hearing:
    """A gauge is heard while the daemon runs and has its subscription to itself.

    A thread of its own keeps looking, so a gap between two looks is a pause of the whole process
    or a leap of the clock, and never a long step.
    """

    def __init__(self, station: Station, links: Sequence[Link]) -> None:
        self._station, self._lock = station, threading.RLock()
        now_s, stored = station.clock.now_s(), station.database.get("hearing", {})
        by_id = {link.broker.id: link for link in links}
        self._tipping = {
            number: (gauge, by_id[gauge.broker] if gauge.broker else links[0])
            for number, gauge in enumerate(station.site.settings.gauges)
            if gauge.on_tip
        }
        self._heard_s = np.full(station.cut_off_s.size, now_s)
        for number, (gauge, _) in self._tipping.items():
            self._heard_s[number] = stored.get("heard_s", {}).get(gauge.id, now_s)
        # An outage stays here until a tick has taken it in, even if it is over by then.
        self._untold_s = np.full(station.cut_off_s.size, math.inf)
        self._unrest = {link: _Unrest() for link in links}
        for link in links:
            if since_s := stored.get("rival_since_s", {}).get(_session(link)):
                self._unrest[link] = _Unrest(since_s=since_s, last_s=now_s, has_rival=True)
        self._saved_s, self._saved = now_s, stored
        self._asked_s = self._briefed_s = now_s

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(LOOK_EVERY_S):
            self._look()

    @contextmanager
    def briefing(self) -> Iterator[None]:
        """Tell the station what is not heard, for the tick within. The caller holds its turn."""
        station = self._station
        self._brief()
        told_s, briefed_s = station.cut_off_s.copy(), self._briefed_s
        yield
        if not station.failures and self._briefed_s == briefed_s:
            with self._lock:
                self._untold_s[self._untold_s == told_s] = math.inf
        rivals_changed = self._rival_since_s() != self._saved.get("rival_since_s", {})
        if rivals_changed or abs(briefed_s - self._saved_s) >= SAVE_EVERY_S:
            self.save()

    def check_step(self, result: StepResult, _state: State) -> None:
        """Give up a tick that was paused between its briefing and its look at the clock."""
        station = self._station
        if result.time_s > self._briefed_s + BRIEF_OUTAGE_S * station.clock.speed:
            told_s = station.cut_off_s.copy()
            self._brief()
            if (station.cut_off_s < told_s).any():
                raise Interrupted

    def rivalries(self) -> list[str]:
        return [
            f"{link.broker.name}: it keeps dropping the connection, as when another daemon has "
            f'the client id "{link.client_id}"'
            for link, unrest in self._unrest.items()
            if unrest.has_rival
        ]

    def save(self) -> None:
        """Leave word for the next daemon, to which the time between is a pause like any other."""
        with self._lock:
            heard_s = np.minimum(self._heard_s, self._untold_s)
            by_gauge = {gauge.id: heard_s[number] for number, (gauge, _) in self._tipping.items()}
            facts = {"heard_s": by_gauge, "rival_since_s": self._rival_since_s()}
        self._saved_s = self._briefed_s
        if facts != self._saved:
            with suppress(sqlite3.Error):  # the next step reports a store that cannot be written
                self._station.database.put("hearing", facts)
                self._saved = facts

    def _rival_since_s(self) -> dict[str, float]:
        return {_session(link): one.since_s for link, one in self._unrest.items() if one.has_rival}

    def _brief(self) -> None:
        with self._lock:
            self._briefed_s = self._look()
            self._station.cut_off_s[:] = self._untold_s
            refusals = [f"{one.broker.name}: {why}" for one in self._unrest if (why := one.refusal)]
            self._station.broker_faults = refusals + self.rivalries()

    def _look(self) -> float:
        """Bring all up to the present, and return that."""
        with self._lock:
            clock, shared_since_s = self._station.clock, {}
            now_s = clock.now_s()
            for link in self._unrest:
                self._mind_unrest(link, now_s)
            for number, (gauge, link) in self._tipping.items():
                unrest, refused = self._unrest[link], link.refuses(gauge.topic or "")
                heard_s = min(self._heard_s[number], now_s)
                if unrest.has_rival:
                    heard_s = shared_since_s[gauge.id] = min(heard_s, unrest.since_s)
                is_denied = refused or unrest.has_rival
                if is_denied or now_s - heard_s > BRIEF_OUTAGE_S * clock.speed:
                    self._untold_s[number] = min(self._untold_s[number], heard_s)
                self._heard_s[number] = now_s if link.ready.is_set() and not is_denied else heard_s
            self._station.intake.shared_since_s = shared_since_s
            if abs(now_s - self._asked_s) >= ASK_AGAIN_S * clock.speed:
                self._asked_s = now_s
                for link in self._unrest:
                    link.ask_again()
            return now_s

    def _mind_unrest(self, link: Link, now_s: float) -> None:
        unrest, drops, evictions = self._unrest[link], link.drops, link.evictions
        if drops != unrest.drops:
            unrest.drops, unrest.since_s, unrest.last_s = drops, min(unrest.since_s, now_s), now_s
        elif not link.ready.is_set() or now_s < unrest.last_s:
            unrest.last_s = now_s
        elif now_s - unrest.last_s >= CALM_S * self._station.clock.speed:
            self._unrest[link] = _Unrest(drops, evictions)
            return
        if evictions - unrest.evictions >= EVICTIONS_OF_A_RIVAL and not unrest.has_rival:
            unrest.has_rival = True
            facts = {"broker": link.broker.name, "client_id": link.client_id}
            log.error("another client has this id", extra=facts)


def _session(link: Link) -> str:
    return f"{link.client_id} at {link.broker.name}"
