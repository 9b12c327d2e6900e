"""The alerts that have been sent: their numbers, which stand, and their repeats."""

import logging
import math
import threading
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from warnsys.alerts.faults import EVENTS
from warnsys.engine.announcer import subject_of
from warnsys.engine.composer import Alert, Composer
from warnsys.engine.core import Engine
from warnsys.service.clock import Clock
from warnsys.service.ingest.health import Failure
from warnsys.service.ingest.sources import Ingest
from warnsys.service.store.alerts import AlertStore, is_open
from warnsys.service.store.database import Database
from warnsys.site.site import Site
from warnsys.times import parse_time_s

log = logging.getLogger(__name__)


class AlertLog:
    """Numbers and records alerts. Hold `lock` from composing an alert until it is kept.

    Any thread may read `standing`, `unanswered` and `unstored`, which are replaced, never changed.
    """

    def __init__(self, site: Site, database: Database, clock: Clock) -> None:
        self.store, self.lock = AlertStore(database), threading.RLock()
        self.id = f"{site.settings.name}-{database.meta.id}"
        self.unstored: list[Alert] = []  # alerts about the store, while it cannot take them
        self._site, self._db, self._clock = site, database, clock
        self._prefix = self.id + database.meta.id_suffix
        self.reload()

    def reload(self) -> None:
        """Read from the store the last alert on each subject, and which await an answer."""
        self.standing = self.store.latest_by_subject()
        self.unanswered = {entry.subject for entry in self.store.unanswered()}

    @property
    def last_sequence(self) -> int:
        """The number of the last alert, stored or not."""
        return int(self.unstored[-1]["sequence"] if self.unstored else self.store.last_sequence)

    def composer(self) -> Composer:
        """Return a composer that numbers on from the last alert."""
        return Composer(self._site, self._prefix, self._clock.status, self.last_sequence)

    def record(self, alerts: Sequence[Alert]) -> None:
        """Store alerts and put them in the outbox, and have them stand."""
        with self._db.transaction():
            self.store.add(alerts)
        self.stand(alerts)

    def stand(self, alerts: Sequence[Alert]) -> None:
        """Make alerts the last on their subjects, once they are committed."""
        self.standing = self.standing | {s: one for one in alerts if (s := subject_of(one))}

    def answer(self, subject: str) -> None:
        """End the repeats on a subject, within a transaction."""
        self.store.answer(subject)
        self.unanswered = self.unanswered - {subject}

    def open_faults(self) -> dict[str, Alert]:
        """Return the faults that stand, and the events that nobody has acknowledged, by subject."""
        return {
            subject: alert
            for subject, alert in self.standing.items()
            if alert["kind"] == "fault"
            and is_open(alert)
            and (alert["fault"] not in EVENTS or subject in self.unanswered)
        }

    def announce_failure(self, failure: Failure) -> None:
        """Raise a fault from memory, or repeat it. It is recorded once that can be done."""
        now_s, (fault, cause, wording) = self._clock.now_s(), failure
        with self.lock:
            before = self.standing.get(f"fault:{fault}")
            if before is None or before["resolved"]:
                alert = self.composer().fault(fault, [cause], None, now_s, now_s, wording)
                # Its number is free again after a crash, so its id needs more than that.
                alert["id"] += f"-{now_s:.0f}"
                self.unstored = [*self.unstored, alert]
                self.stand([alert])
                log.error(alert["text"]["en"]["headline"], extra={"reason": alert["reason"]})
                return
            every_s = self._site.settings.alerts.repeat_after * self._clock.speed
            if every_s and (age_s := now_s - parse_time_s(before["sent"])) >= every_s:
                again = before | {"repeat": math.floor(age_s / every_s), "escalated": True}
                self.unstored = [again if a["id"] == again["id"] else a for a in self.unstored]

    def store_unstored(self) -> None:
        """Record the alerts that went out from memory, as they were first sent."""
        with self.lock:
            if self.unstored:
                with self._db.transaction():
                    self.store.add(map(_as_first_sent, self.unstored))
                self.unstored = []


class Reminders:
    """Repeats and escalates what nobody has answered, unless it is muted, and sends heartbeats."""

    def __init__(self, engine: Engine, alerts: AlertLog, ingest: Ingest) -> None:
        self._engine, self._alerts, self._ingest = engine, alerts, ingest
        self._db, self._clock, self._settings = ingest.database, ingest.clock, engine.site.settings
        self.reload()

    def reload(self) -> None:
        """Read from the store until when each zone is muted."""
        self.muted_until_s = self._db.meta.muted_until_s

    def mute(self, zone: str, until_s: float | None) -> None:
        """Stop a zone's repeats until a time or, with None, forget any such time."""
        muted = {one: at_s for one, at_s in self.muted_until_s.items() if one != zone}
        muted |= {} if until_s is None else {zone: until_s}
        if muted != self.muted_until_s:
            self._db.meta.muted_until_s = muted
            self.muted_until_s = muted

    def send_due(self) -> None:
        """Put the repeats that are due in the outbox, and the daily heartbeat."""
        with self._alerts.lock:
            now_s = self._clock.now_s()
            self._repeat(now_s)
            if heartbeat_at := self._settings.alerts.heartbeat_at:
                local = datetime.fromtimestamp(now_s, self._settings.zone_info)
                today = local.date().isoformat()
                if f"{local:%H:%M}" >= heartbeat_at and self._db.meta.heartbeat_on != today:
                    with self._db.transaction():
                        self.send_heartbeat()
                        self._db.meta.heartbeat_on = today

    def send_heartbeat(self) -> Alert:
        """Put a test message for every channel in the outbox."""
        with self._alerts.lock:
            self._alerts.store_unstored()
            alert = self._alerts.composer().heartbeat(self._clock.now_s())
            self._alerts.record([alert])
        return alert

    def _repeat(self, now_s: float) -> None:
        settings, entries = self._settings.alerts, self._alerts.store.unanswered()
        self._alerts.unanswered = {entry.subject for entry in entries}
        # People answer in real time, also in a drill that runs fast.
        speed = self._clock.speed
        repeat_s, escalate_s = settings.repeat_after * speed, settings.escalate_after * speed
        due = []
        for entry in entries:
            kind, _, name = entry.subject.partition(":")
            if kind == "zone" and now_s < self.muted_until_s.get(name, 0):
                continue
            if kind == "fault" and self._is_maintained(entry.subject):
                continue
            escalate = now_s >= entry.raised_s + escalate_s
            newly_overdue = escalate and entry.reminded_s < entry.raised_s + escalate_s
            if repeat_s and (newly_overdue or now_s >= entry.reminded_s + repeat_s):
                due.append((entry, escalate))
        if due:
            with self._db.transaction():  # all at once, so that a channel can gather them
                for entry, escalate in due:
                    self._alerts.store.repeat(entry, now_s, escalate=escalate)

    def _is_maintained(self, subject: str) -> bool:
        """Whether a fault is only about gauges in maintenance, or the zones that they serve."""
        alert, maintained = self._alerts.standing.get(subject), self._ingest.maintained_until_s
        if not (alert and maintained):
            return False
        if alert["fault"] == "no_data":
            site, own = self._engine.site, self._engine.mapper.zone_gauges
            blind = [zone.id in alert["affected"] for zone in site.zones]
            return not own[blind][:, ~np.isin(site.gauge_ids, list(maintained))].any()
        of_devices = alert["fault"].startswith(("gauge_", "sensor_"))
        return of_devices and maintained.keys() >= set(alert["affected"])


def _as_first_sent(alert: Alert) -> Alert:
    first = alert.copy()
    first.pop("repeat", None)
    first.pop("escalated", None)
    return first
