"""What operators do about alerts, and what happens when they do nothing."""

import logging
from datetime import datetime
from typing import TYPE_CHECKING

from warnsys.engine.announcer import subject_of
from warnsys.engine.messages import Alert
from warnsys.errors import InputError, suggest
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.alerts import is_open
from warnsys.times import DAY_S, format_duration, format_time

if TYPE_CHECKING:
    from warnsys.service.station import Station

log = logging.getLogger(__name__)

LONGEST_MUTE_S = DAY_S
MAX_NAME_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000


class Desk:
    """Each command is audited, and returns a sentence for the operator or raises InputError."""

    def __init__(self, station: "Station") -> None:
        self._station = station
        self._db, self._book = station.database, station.book
        self._settings = station.site.settings
        self.muted_until_s: dict[str, float] = self._db.get("muted_until_s", {})
        self.unanswered = {entry.subject for entry in self._book.unanswered()}

    def acknowledge(self, operator: str, what: str, note: str = "") -> str:
        """`what` is an alert's id, or a zone or a fault for its present alert."""
        with self._station.turn:
            standing = self._station.standing
            alert = standing.get(f"zone:{what}") or standing.get(f"fault:{what}")
            if alert is None and what not in self._station.site.zone_numbers:
                alert = self._book.find(what)
                if alert is None:
                    raise self._unknown("zone, fault or alert", what)
            subject = subject_of(alert) if alert else None
            if alert is None or subject not in standing or not is_open(standing[subject]):
                raise InputError(None, f'"{what}" has no open alert', "There is nothing to do")
            if standing[subject]["id"] != alert["id"]:
                # Whoever saw the old one may not have seen that things have got worse.
                cause = f"alert {what} has been superseded"
                raise InputError(
                    None, cause, f"Read {standing[subject]['id']} and acknowledge that"
                )
            with self._db.transaction():
                self._audit(operator, "acknowledge", alert.get("zone"), alert, note)
                self._book.answer(subject)
            self.unanswered = self.unanswered - {subject}
        return f"Acknowledged {alert['id']}: {alert['text']['en']['headline']}"

    def release(self, operator: str, zone: str, note: str = "") -> str:
        """Record an inspection, after which a manual level falls once its hold has run."""
        station = self._station
        with station.turn:
            number = self._zone_number(zone)
            station.tick()
            if station.view is None or station.failures:
                raise InputError(None, "the model is not up to date", "Mend its fault first")
            state, rules = station.view.state, station.engine.rules
            manual = [n for n, level in enumerate(rules.levels) if level.manual]
            waiting = [n for n in manual if state.levels.active[n, number]]
            if not waiting:
                cause = f'"{zone}" is at no level that needs a release'
                raise InputError(None, cause, "Other levels fall by themselves after their hold")
            name = rules.levels[waiting[-1]].name
            if state.levels.false_for_s[waiting[-1], number] < 0:
                cause = f"the conditions for {name} in {zone} are not known to have ended"
                raise InputError(None, cause, "Inspect and release it once they have ended")
            with self._db.transaction():
                self._audit(operator, "release", zone, station.standing.get(f"zone:{zone}"), note)
                self._book.answer(f"zone:{zone}")
                Agenda(self._db).direct(state.time_s, "inspect", zone)
                Agenda(self._db).note_change(state.time_s - 1)
            station.tick()
            if station.view.state.levels.active[waiting[-1], number]:
                return f"Inspection recorded. {zone} stays at {name} until its hold has run."
            return f"Inspection recorded. {zone} is now {station.view.zones[number]['level']}."

    def mute(self, operator: str, zone: str, duration_s: float, note: str = "") -> str:
        """Stop a zone's repeats until the time is up or its level rises. Zero ends a mute."""
        if not 0 <= duration_s <= LONGEST_MUTE_S:
            remedy = f"Mute for {format_duration(LONGEST_MUTE_S)} at most"
            raise InputError(None, "a mute must end within a day", remedy)
        with self._station.turn:
            self._zone_number(zone)
            until_s = self._station.clock.now_s() + duration_s
            muted_until_s = self.muted_until_s | {zone: until_s}
            with self._db.transaction():
                alert = self._station.standing.get(f"zone:{zone}")
                self._audit(operator, "mute", zone, alert, note, until_s)
                self._db.put("muted_until_s", muted_until_s)
            self.muted_until_s = muted_until_s
        until = format_time(until_s, self._settings.zone_info)
        return f"Repeats for {zone} are muted until {until}. A rise or a fault still goes out."

    def unmute(self, zone: str) -> None:
        if zone in self.muted_until_s:
            self.muted_until_s = {z: at_s for z, at_s in self.muted_until_s.items() if z != zone}
            self._db.put("muted_until_s", self.muted_until_s)

    def send_heartbeat(self) -> Alert:
        station = self._station
        with station.turn:
            station.store_unstored()
            alert = station.composer().heartbeat(station.clock.now_s())
            with self._db.transaction():
                self._book.add([alert])
        return alert

    def do_rounds(self, now_s: float) -> None:
        """Repeat and escalate what nobody has answered, and send the daily heartbeat."""
        alerts, entries = self._settings.alerts, self._book.unanswered()
        self.unanswered = {entry.subject for entry in entries}
        # People answer in real time, also in a drill that runs fast.
        speed = self._station.clock.speed
        repeat_s, escalate_s = alerts.repeat_after * speed, alerts.escalate_after * speed
        for entry in entries:
            kind, _, name = entry.subject.partition(":")
            if kind == "zone" and now_s < self.muted_until_s.get(name, 0):
                continue
            escalate = now_s >= entry.raised_s + escalate_s
            newly_overdue = escalate and entry.reminded_s < entry.raised_s + escalate_s
            if repeat_s and (newly_overdue or now_s >= entry.reminded_s + repeat_s):
                with self._db.transaction():
                    self._book.repeat(entry, now_s, escalate=escalate)
        if alerts.heartbeat_at:
            local = datetime.fromtimestamp(now_s, self._settings.zone_info)
            today = local.date().isoformat()
            if f"{local:%H:%M}" >= alerts.heartbeat_at and self._db.get("heartbeat_on") != today:
                with self._db.transaction():
                    self.send_heartbeat()
                    self._db.put("heartbeat_on", today)

    def _audit(
        self,
        operator: str,
        action: str,
        zone: str | None,
        alert: Alert | None,
        note: str,
        until_s: float | None = None,
    ) -> None:
        operator = " ".join(operator.split())
        if not operator or len(operator) > MAX_NAME_CHARACTERS or not operator.isprintable():
            remedy = f"Give a name of up to {MAX_NAME_CHARACTERS} characters"
            raise InputError(None, "the command needs the name of who gives it", remedy)
        if len(note) > MAX_NOTE_CHARACTERS:
            raise InputError(
                None, "the note is too long", f"Keep to {MAX_NOTE_CHARACTERS} characters"
            )
        entry = {"operator": operator, "action": action, "zone": zone, "until_s": until_s}
        entry |= {"alert": alert["id"] if alert else None}
        note = note.encode(errors="replace").decode()
        self._book.write_audit(time_s=self._station.clock.now_s(), note=note, **entry)
        log.info("operator's command", extra=entry)

    def _zone_number(self, zone: str) -> int:
        if zone not in self._station.site.zone_numbers:
            raise self._unknown("zone", zone)
        return self._station.site.zone_numbers[zone]

    def _unknown(self, what: str, name: str) -> InputError:
        remedy = suggest(name, self._station.site.zone_numbers) or "`warnsys check` lists the zones"
        return InputError(None, f'there is no {what} "{name[:100]}"', remedy)
