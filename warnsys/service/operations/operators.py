"""What operators do about alerts, levels and gauges."""

import logging
from collections.abc import Callable

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.arrays import Bools
from warnsys.engine.announcer import subject_of
from warnsys.engine.composer import Action, Alert
from warnsys.engine.reports import ZoneReport
from warnsys.errors import InputError, suggest
from warnsys.service.ingest.health import Health
from warnsys.service.operations.alert_log import AlertLog, Reminders
from warnsys.service.stepping.stepper import Snapshot, Stepper
from warnsys.service.stepping.stops import Stops
from warnsys.service.store.alerts import is_open
from warnsys.service.store.outages import Blackouts
from warnsys.times import DAY_S, format_duration, format_time

log = logging.getLogger(__name__)

LONGEST_MUTE_S = DAY_S
LONGEST_MAINTENANCE_S = 7 * DAY_S
MAX_NAME_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000
_PENDING = "It is on the record, and takes effect once the model has taken its next step."
_LACKS = {
    Lack.RAIN_DATA: "no trusted gauge speaks for it",
    Lack.NEARBY_RAIN_TO_END: "its gauge is dry while it rains close by",
    Lack.DOUBTFUL_RAIN_TO_PASS: "they still hold if rain that is in doubt did fall",
    Lack.COMPUTED_GROUND: "some of its ground is no longer computed",
    Lack.SENSOR_DATA: "a sensor that they look at is silent",
}


class Operators:
    """The operators' commands. Each is audited, and returns a sentence or raises InputError."""

    def __init__(
        self,
        stepper: Stepper,
        stops: Stops,
        alerts: AlertLog,
        reminders: Reminders,
        health: Health,
        tick: Callable[[], None],
    ) -> None:
        self._stepper, self._stops, self._alerts = stepper, stops, alerts
        self._reminders, self._health, self._tick = reminders, health, tick
        self._db, self._clock, self._site = stepper.database, stepper.clock, stepper.engine.site
        self._rules, self._settings = stepper.engine.rules, self._site.settings

    def acknowledge(self, operator: str, what: str, note: str = "") -> str:
        """End an alert's repeats. `what` is its id, or a zone or a fault for its present alert."""
        with self._stepper.step_lock:
            standing = self._alerts.standing
            alert = standing.get(f"zone:{what}") or standing.get(f"fault:{what}")
            if alert is None and what not in self._site.zone_numbers:
                alert = self._alerts.store.find(what)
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
                self._alerts.answer(subject)
        return f"Acknowledged {alert['id']}: {alert['text']['en']['headline']}"

    def release(self, operator: str, zone: str, note: str = "", without_proof: bool = False) -> str:
        """Record an inspection, after which a manual level falls once it has passed the gate.

        `without_proof` ends the levels that lack evidence at once, and leaves the zone `unknown`.
        """
        with self._stepper.step_lock:
            if zone not in self._site.zone_numbers:
                return self._release_gone(operator, zone, note)
            number, levels = self._zone_number(zone), self._present().state.levels
            rules, time_s = self._rules, self._stepper.time_s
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
            action = Action("release_without_proof" if waived.any() else "release", _name(operator))
            with self._db.transaction():
                alert = self._alerts.standing.get(f"zone:{zone}")
                self._audit(operator, action.kind, zone, alert, note, level=names[-1])
                self._alerts.answer(f"zone:{zone}")
                self._stops.release(zone, names, action, time_s)
            if (report := self._carried_out(zone, action)) is None:
                return _PENDING
            if waived.any():
                return f"Released without proof. {zone} is now {report['level']}."
            if report["rank"] > np.flatnonzero(inspected)[-1]:
                until = "until its hold has run on measured rain"
                return f"Inspection recorded. {zone} stays at {report['level']} {until}."
            return f"Inspection recorded. {zone} is now {report['level']}."

    def raise_level(self, operator: str, zone: str, level: str, note: str = "") -> str:
        """Put a zone at a level, whatever the rain, until a person releases it."""
        with self._stepper.step_lock:
            number, names = self._zone_number(zone), self._rules.names
            if level not in names[1:]:
                remedy = suggest(level, names[1:]) or f"Choose one of {', '.join(names[1:])}"
                raise InputError(None, f'there is no level "{level[:100]}"', remedy)
            was_rank = self._present().zones[number]["rank"]
            with self._db.transaction():
                alert = self._alerts.standing.get(f"zone:{zone}")
                self._audit(operator, "raise", zone, alert, note, level=level)
                self._stops.begin(zone, level, self._stepper.time_s, _name(operator))
            action = Action("raise", _name(operator), " ".join(_text(note).split()))
            if (report := self._carried_out(zone, action)) is None:
                return _PENDING
        if was_rank >= names.index(level):
            return f"{zone} is at {report['level']}, and stays at {level} or above until released."
        return f"{zone} is now at {level}, until it is released."

    def maintain(self, operator: str, gauge: str, duration_s: float, note: str = "") -> str:
        """Disregard a gauge or a sensor, and keep its faults quiet, for a time. Zero ends that."""
        ids = [one.id for one in self._settings.devices]
        if gauge not in ids:
            remedy = suggest(gauge, ids) or "`warnsys check` lists the gauges"
            raise InputError(None, f'there is no gauge "{gauge[:100]}"', remedy)
        if not 0 <= duration_s <= LONGEST_MAINTENANCE_S:
            longest = format_duration(LONGEST_MAINTENANCE_S)
            raise InputError(
                None, f"maintenance must end within {longest}", "Renew it when it is up"
            )
        with self._stepper.step_lock:
            now_s = self._clock.now_s()
            with self._db.transaction():
                self._audit(
                    operator, "maintenance", None, None, note, now_s + duration_s, gauge=gauge
                )
                Blackouts(self._db).set_maintenance(gauge, now_s, now_s + duration_s)
            self._tick()
        if not duration_s:
            return f"The maintenance of {gauge} has ended. Its readings count again."
        until = format_time(now_s + duration_s, self._settings.zone_info)
        is_sensor = any(one.id == gauge for one in self._settings.sensors)
        what = "readings are" if is_sensor else "rain is"
        return f"{gauge} is in maintenance until {until}. Its {what} missing until then."

    def mute(self, operator: str, zone: str, duration_s: float, note: str = "") -> str:
        """Stop a zone's repeats until the time is up or its level rises. Zero ends a mute."""
        if not 0 <= duration_s <= LONGEST_MUTE_S:
            remedy = f"Mute for {format_duration(LONGEST_MUTE_S)} at most"
            raise InputError(None, "a mute must end within a day", remedy)
        with self._stepper.step_lock:
            self._zone_number(zone)
            until_s = self._clock.now_s() + duration_s
            with self._db.transaction():
                alert = self._alerts.standing.get(f"zone:{zone}")
                self._audit(operator, "mute", zone, alert, note, until_s)
                self._reminders.mute(zone, until_s)
        until = format_time(until_s, self._settings.zone_info)
        return f"Repeats for {zone} are muted until {until}. A rise or a fault still goes out."

    def _present(self) -> Snapshot:
        """The step that a command applies to."""
        if self._stepper.interrupted:
            raise InputError(None, "the service is stopping or reloading", "Try again in a moment")
        asked_s = self._clock.now_s()
        self._tick()
        overdue = self._stepper.due_s(min(asked_s, self._clock.now_s())) > self._stepper.time_s
        if self._stepper.snapshot is None or self._health.failures or overdue:
            raise InputError(None, "the model is not up to date", "Mend its fault first")
        return self._stepper.snapshot

    def _carried_out(self, zone: str, action: Action) -> ZoneReport | None:
        """Compute the step that a stored command has changed. Return the zone's report if done."""
        self._stops.expect({zone: action})
        self._tick()
        if self._stops.actions or self._stepper.snapshot is None:
            return None
        return self._stepper.snapshot.zones[self._site.zone_numbers[zone]]

    def _check_release(self, zone: str, waiting: Bools, inspected: Bools) -> None:
        """Raise InputError unless the zone's highest manual level can be released on proof."""
        number = self._site.zone_numbers[zone]
        assert self._stepper.snapshot is not None
        levels = self._stepper.snapshot.state.levels
        candidates = np.flatnonzero(waiting if waiting.any() else levels.standing[:, number])
        if candidates.size and inspected[candidates[-1]]:
            return
        lack = Lack(levels.lacks[candidates[-1], number]) if candidates.size else Lack.NOTHING
        if not waiting.any() and lack not in _LACKS:
            cause = f'"{zone}" is at no level that needs a release'
            raise InputError(None, cause, "Other levels fall by themselves after their hold")
        name = self._rules.names[candidates[-1] + 1]
        cause = f"the conditions for {name} in {zone} are not known to have ended"
        if lack in _LACKS:
            remedy = "Wait for that or, if you know better, release it without proof"
            raise InputError(None, f"{cause}: {_LACKS[lack]}", remedy)
        remedy = "Inspect and release it once they have. Put a gauge with false rain in maintenance"
        raise InputError(None, cause, remedy)

    def _release_gone(self, operator: str, zone: str, note: str) -> str:
        alerts, stop = self._alerts, self._stops.highest_gone(self._stops.all()).get(zone)
        if stop is None:
            raise self._unknown("zone", zone)
        with alerts.lock:
            alerts.store_unstored()
            before, action = alerts.standing.get(f"zone:{zone}"), Action("release", _name(operator))
            alert = alerts.composer().gone_zone_end(
                zone, stop.level, before, action, self._clock.now_s()
            )
            with self._db.transaction():
                self._audit(operator, "release", zone, before, note, level=stop.level)
                self._stops.end_gone(zone)
                alerts.store.add([alert])
            alerts.stand([alert])
        self._tick()
        return f"Inspection recorded. The stop at {zone}, which the site no longer has, has ended."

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
        self._alerts.store.write_audit(time_s=self._clock.now_s(), note=_text(note), **entry)
        self._db.meta.revision = self._db.meta.revision + 1
        log.info("operator's command", extra=entry)

    def _zone_number(self, zone: str) -> int:
        if zone not in self._site.zone_numbers:
            raise self._unknown("zone", zone)
        return self._site.zone_numbers[zone]

    def _unknown(self, what: str, name: str) -> InputError:
        remedy = suggest(name, self._site.zone_numbers) or "`warnsys check` lists the zones"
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
