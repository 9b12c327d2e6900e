"""What operators do about alerts, and what happens when they do nothing."""

import logging
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from warnsys.alerts.gate import Lack
from warnsys.arrays import Bools
from warnsys.engine.announcer import subject_of
from warnsys.engine.messages import Alert, Deed
from warnsys.errors import InputError, suggest
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.alerts import is_open
from warnsys.service.store.blackouts import Blackouts
from warnsys.times import DAY_S, format_duration, format_time

if TYPE_CHECKING:
    from warnsys.service.station import Station, View

log = logging.getLogger(__name__)

LONGEST_MUTE_S = DAY_S
LONGEST_MAINTENANCE_S = 7 * DAY_S
MAX_NAME_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000
_LACKS = {
    Lack.RAIN_DATA: "no trusted gauge speaks for it",
    Lack.NEARBY_RAIN_TO_END: "its gauge is dry while it rains close by",
    Lack.DOUBTFUL_RAIN_TO_PASS: "they still hold if rain that is in doubt did fall",
    Lack.COMPUTED_GROUND: "some of its ground is no longer computed",
}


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

    def release(self, operator: str, zone: str, note: str = "", without_proof: bool = False) -> str:
        """Record an inspection, after which a manual level falls once it has passed the gate.

        `without_proof` ends the levels that lack evidence at once, and leaves the zone `unknown`.
        """
        station = self._station
        with station.turn:
            if zone not in station.site.zone_numbers and zone in self._stopped_zones():
                return self._release_gone(operator, zone, note)
            number, levels = self._zone_number(zone), self._present().state.levels
            rules, time_s = station.engine.rules, station.keeper.time_s
            waived = rules.waivable(levels)[:, number] & without_proof
            waiting = rules.needs_inspection(levels)[:, number]
            # Recording it again does no harm, and a second inspector belongs in the record.
            inspected = rules.releasable(levels)[:, number] | (
                waiting & levels.inspected[:, number]
            )
            if without_proof and not waived.any():
                cause = f'"{zone}" is at no level that lacks proof'
                raise InputError(None, cause, "Release it after an inspection, if it needs one")
            if not without_proof:
                self._check_release(zone, waiting, inspected)
            names = [rules.names[level + 1] for level in np.flatnonzero(waived | inspected)]
            deed = Deed("release_without_proof" if waived.any() else "release", _name(operator))
            with self._db.transaction():
                alert = station.standing.get(f"zone:{zone}")
                self._audit(operator, deed.action, zone, alert, note, level=names[-1])
                self._book.answer(f"zone:{zone}")
                station.stops.record_inspection(zone, names, _name(operator))
                for name in names:
                    Agenda(self._db).direct_now(time_s, "inspect", zone, name)
                if waived.any():
                    Agenda(self._db).direct_now(time_s, "waive", zone)
            report = self._carried_out(zone, deed)
            if waived.any():
                return f"Released without proof. {zone} is now {report['level']}."
            if report["rank"] > np.flatnonzero(inspected)[-1]:
                until = "until its hold has run on measured rain"
                return f"Inspection recorded. {zone} stays at {report['level']} {until}."
            return f"Inspection recorded. {zone} is now {report['level']}."

    def raise_level(self, operator: str, zone: str, level: str, note: str = "") -> str:
        """Put a zone at a level, whatever the rain, until a person releases it."""
        station = self._station
        with station.turn:
            number, names = self._zone_number(zone), station.engine.rules.names
            if level not in names[1:]:
                remedy = suggest(level, names[1:]) or f"Choose one of {', '.join(names[1:])}"
                raise InputError(None, f'there is no level "{level[:100]}"', remedy)
            was_rank = self._present().zones[number]["rank"]
            with self._db.transaction():
                alert = station.standing.get(f"zone:{zone}")
                self._audit(operator, "raise", zone, alert, note, level=level)
                station.stops.begin(zone, level, station.keeper.time_s, _name(operator))
            report = self._carried_out(
                zone, Deed("raise", _name(operator), " ".join(_text(note).split()))
            )
        if was_rank >= names.index(level):
            return f"{zone} is at {report['level']}, and stays at {level} or above until released."
        return f"{zone} is now at {level}, until it is released."

    def maintain(self, operator: str, gauge: str, duration_s: float, note: str = "") -> str:
        """Take a gauge's rain as missing, and keep its faults quiet, for a time. Zero ends that."""
        station, ids = self._station, [one.id for one in self._settings.gauges]
        if gauge not in ids:
            remedy = suggest(gauge, ids) or "`warnsys check` lists the gauges"
            raise InputError(None, f'there is no gauge "{gauge[:100]}"', remedy)
        if not 0 <= duration_s <= LONGEST_MAINTENANCE_S:
            longest = format_duration(LONGEST_MAINTENANCE_S)
            raise InputError(
                None, f"maintenance must end within {longest}", "Renew it when it is up"
            )
        with station.turn:
            now_s = station.clock.now_s()
            with self._db.transaction():
                self._audit(
                    operator, "maintenance", None, None, note, now_s + duration_s, gauge=gauge
                )
                Blackouts(self._db).set_maintenance(gauge, now_s, now_s + duration_s)
            station.tick()
        if not duration_s:
            return f"The maintenance of {gauge} has ended. Its readings count again."
        until = format_time(now_s + duration_s, self._settings.zone_info)
        return f"{gauge} is in maintenance until {until}. Its rain is missing until then."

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
        with station.turn, station.numbering:
            station.store_unstored()
            alert = station.composer().heartbeat(station.clock.now_s())
            with self._db.transaction():
                self._book.add([alert])
        return alert

    def do_rounds(self, now_s: float) -> None:
        """Send the repeats that are due, and the daily heartbeat."""
        with self._station.numbering:
            self.remind(now_s)
        if heartbeat_at := self._settings.alerts.heartbeat_at:
            local = datetime.fromtimestamp(now_s, self._settings.zone_info)
            today = local.date().isoformat()
            if f"{local:%H:%M}" >= heartbeat_at and self._db.get("heartbeat_on") != today:
                with self._station.numbering, self._db.transaction():
                    self.send_heartbeat()
                    self._db.put("heartbeat_on", today)

    def remind(self, now_s: float) -> None:
        """Repeat and escalate what nobody has answered."""
        alerts, entries = self._settings.alerts, self._book.unanswered()
        self.unanswered = {entry.subject for entry in entries}
        # People answer in real time, also in a drill that runs fast.
        speed = self._station.clock.speed
        repeat_s, escalate_s = alerts.repeat_after * speed, alerts.escalate_after * speed
        for entry in entries:
            kind, _, name = entry.subject.partition(":")
            if kind == "zone" and now_s < self.muted_until_s.get(name, 0):
                continue
            if kind == "fault" and self._is_maintained(entry.subject):
                continue
            escalate = now_s >= entry.raised_s + escalate_s
            newly_overdue = escalate and entry.reminded_s < entry.raised_s + escalate_s
            if repeat_s and (newly_overdue or now_s >= entry.reminded_s + repeat_s):
                with self._db.transaction():
                    self._book.repeat(entry, now_s, escalate=escalate)

    def _present(self) -> "View":
        """The step that a command applies to."""
        station = self._station
        asked_s = station.clock.now_s()
        station.tick()
        overdue = station.keeper.due_s(min(asked_s, station.clock.now_s())) > station.keeper.time_s
        if station.view is None or station.failures or overdue:
            raise InputError(None, "the model is not up to date", "Mend its fault first")
        return station.view

    def _carried_out(self, zone: str, deed: Deed) -> dict[str, Any]:
        """Compute the step that a stored command has changed, and return the zone's report."""
        station = self._station
        station.deeds[zone] = deed
        station.tick()
        station.note_what_stands()
        assert station.view is not None
        return station.view.zones[station.site.zone_numbers[zone]]

    def _check_release(self, zone: str, waiting: Bools, inspected: Bools) -> None:
        """Raise InputError unless the zone's highest manual level can be released on proof."""
        station, number = self._station, self._station.site.zone_numbers[zone]
        assert station.view is not None
        levels = station.view.state.levels
        candidates = np.flatnonzero(waiting if waiting.any() else levels.standing[:, number])
        if candidates.size and inspected[candidates[-1]]:
            return
        lack = Lack(levels.lacks[candidates[-1], number]) if candidates.size else Lack.NOTHING
        if not waiting.any() and lack not in _LACKS:
            cause = f'"{zone}" is at no level that needs a release'
            raise InputError(None, cause, "Other levels fall by themselves after their hold")
        name = station.engine.rules.names[candidates[-1] + 1]
        cause = f"the conditions for {name} in {zone} are not known to have ended"
        if lack in _LACKS:
            remedy = "Wait for that or, if you know better, release it without proof"
            raise InputError(None, f"{cause}: {_LACKS[lack]}", remedy)
        remedy = "Inspect and release it once they have. Put a gauge with false rain in maintenance"
        raise InputError(None, cause, remedy)

    def _stopped_zones(self) -> set[str]:
        return {stop.zone for stop in self._station.standing_stops}

    def _release_gone(self, operator: str, zone: str, note: str) -> str:
        station, subject = self._station, f"zone:{zone}"
        with station.numbering:
            station.store_unstored()
            before, deed = station.standing[subject], Deed("release", _name(operator))
            alert = station.composer().gone_zone_release(before, deed, station.clock.now_s())
            with self._db.transaction():
                self._audit(operator, "release", zone, before, note, level=before["level"])
                station.stops.end_gone(zone)
                self._book.add([alert])
            station.standing = station.standing | {subject: alert}
        station.note_what_stands()
        return f"Inspection recorded. The stop at {zone}, which the site no longer has, has ended."

    def _is_maintained(self, subject: str) -> bool:
        """Whether a fault is only about gauges in maintenance, or the zones that they serve."""
        station = self._station
        alert, maintained = station.standing.get(subject), station.maintained_until_s
        if not (alert and maintained):
            return False
        if alert["fault"] == "no_data":
            own, numbers = station.engine.mapper.zone_gauges, station.site.zone_numbers
            others = ~np.isin(station.site.gauge_ids, list(maintained))
            return not any(
                (own[numbers[zone]] & others).any() for zone in alert["affected"] if zone in numbers
            )
        return alert["fault"].startswith("gauge_") and maintained.keys() >= set(alert["affected"])

    def _audit(
        self,
        operator: str,
        action: str,
        zone: str | None,
        alert: Alert | None,
        note: str,
        until_s: float | None = None,
        **about: str,
    ) -> None:
        if len(note) > MAX_NOTE_CHARACTERS:
            raise InputError(
                None, "the note is too long", f"Keep to {MAX_NOTE_CHARACTERS} characters"
            )
        entry = {"operator": _name(operator), "action": action, "zone": zone, "until_s": until_s}
        entry |= {"alert": alert["id"] if alert else None} | about
        self._book.write_audit(time_s=self._station.clock.now_s(), note=_text(note), **entry)
        self._db.put("revision", self._db.get("revision", 0) + 1)
        log.info("operator's command", extra=entry)

    def _zone_number(self, zone: str) -> int:
        if zone not in self._station.site.zone_numbers:
            raise self._unknown("zone", zone)
        return self._station.site.zone_numbers[zone]

    def _unknown(self, what: str, name: str) -> InputError:
        remedy = suggest(name, self._station.site.zone_numbers) or "`warnsys check` lists the zones"
        return InputError(None, f'there is no {what} "{name[:100]}"', remedy)


def _name(operator: str) -> str:
    name = " ".join(operator.split())
    if not name or len(name) > MAX_NAME_CHARACTERS or not name.isprintable():
        remedy = f"Give a name of up to {MAX_NAME_CHARACTERS} characters"
        raise InputError(None, "the command needs the name of who gives it", remedy)
    return name


def _text(note: str) -> str:
    """A note without the halves of characters that a broken terminal can send."""
    return note.encode(errors="replace").decode()
