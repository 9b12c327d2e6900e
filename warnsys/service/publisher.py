"""Keeps the retained zone and status topics up to date."""

import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from warnsys.engine.outlook import look_out
from warnsys.service.bulletins import Bulletins
from warnsys.service.clock import DrillClock
from warnsys.service.delivery import to_payload
from warnsys.service.mqtt import Link
from warnsys.service.station import Station, View

log = logging.getLogger(__name__)

# A zone's message waits so long for its outlook, and is else sent again when that is ready.
OUTLOOK_PATIENCE_S = 1.5
# A slow broker gets fewer rounds, or alerts would queue behind them without end.
MOST_UNCONFIRMED = 1000


def topic_of(site_name: str, rest: str) -> str:
    return f"warnsys/{site_name}/{rest}"


class Publisher:
    def __init__(self, station: Station, bulletins: Bulletins, links: Sequence[Link]) -> None:
        self._station, self._bulletins, self._links = station, bulletins, links
        self._name = station.site.settings.name
        drill = isinstance(station.clock, DrillClock)
        # A real daemon may take this name at any time, on any broker but the drill's own.
        self._retain = not (drill and station.site.settings.brokers)
        offline = {"state": "offline"} | ({"status": "exercise"} if drill else {})
        self.will = topic_of(self._name, "status"), to_payload(offline), self._retain
        self._sent: dict[Link, dict[str, str]] = {link: {} for link in links}
        self._wake, self._new_view = threading.Event(), threading.Event()
        self._outlook_for: View | None = None
        self._outlook_s = 0.0  # how long the last one took
        self._gone = self._note_zones()

    def wake(self) -> None:
        self._new_view.set()
        self._wake.set()

    def start_afresh(self, link: Link) -> None:
        """The broker may have lost what it retained, and has surely published the will."""
        self._sent[link] = {}
        self._wake.set()

    def run(self, stopping: threading.Event) -> None:
        published: View | None = None
        while not stopping.is_set():
            self._wake.wait(0.5)
            self._wake.clear()
            if (view := self._station.view) is None:
                continue
            if view is not published and self._outlook_s < self._patience_s:
                deadline_s = time.monotonic() + self._patience_s
                while self._outlook_for is not view and time.monotonic() < deadline_s:
                    stopping.wait(0.01)
            self._publish(view)
            published = view

    def run_outlooks(self, stopping: threading.Event) -> None:
        """On a thread of its own, so that looking ahead never delays a warning."""
        station = self._station
        while not stopping.is_set():
            self._new_view.wait(0.5)
            self._new_view.clear()
            if (view := station.view) is None or view is self._outlook_for:
                continue
            started_s = time.monotonic()
            try:
                judged = any(zone["data"] != "none" for zone in view.zones)
                present = station.engine, view.state, view.forecast
                outlook = (
                    look_out(*present, stopping.is_set, view.result.evidence.doubt)
                    if judged
                    else None
                )
            except Exception:
                log.exception("the outlook failed")
                outlook = None
            if stopping.is_set():
                return
            self._bulletins.outlook, self._outlook_for = outlook, view
            self._outlook_s = time.monotonic() - started_s
            self._wake.set()
            if self._outlook_s > self._patience_s:
                stopping.wait(min(self._outlook_s, 5))  # leaves the processor to the steps

    def say_offline(self) -> None:
        topic, payload, retain = self.will
        for link in self._links:
            if link.ready.is_set():
                link.publish(topic, payload, retain=retain).wait(2)

    @property
    def _patience_s(self) -> float:
        station = self._station
        return min(OUTLOOK_PATIENCE_S, station.engine.step_s / station.clock.speed / 2)

    def _publish(self, view: View) -> None:
        # An empty message takes away the retained one of a zone that the site no longer has.
        payloads = {f"zones/{zone}": "" for zone in self._gone}
        zones = self._bulletins.zones(view) + self._bulletins.gone_zones(view)
        payloads |= {f"zones/{one['zone']}": to_payload(one) for one in zones}
        payloads["status"] = to_payload(self._bulletins.status(view))
        for link in self._links:
            if link.unconfirmed > MOST_UNCONFIRMED:
                continue
            sent = self._sent[link]
            for rest, payload in payloads.items():
                if link.ready.is_set() and sent.get(rest) != payload:
                    link.publish(topic_of(self._name, rest), payload, retain=self._retain)
                    sent[rest] = payload

    def _note_zones(self) -> list[str]:
        """Record the zones that have had a topic, and return those that are gone."""
        database, zones = self._station.database, self._station.site.zone_numbers
        gone = [zone for zone in database.get("zone_topics", []) if zone not in zones]
        with suppress(sqlite3.OperationalError):  # a full disk must not keep it from saying so
            database.put("zone_topics", [*zones, *gone[:10_000]])
        return gone
