"""Alerts as they are published: numbered, and worded in every language."""

from collections.abc import Callable, Sequence
from typing import Literal

from warnsys.alerts.faults import ABOUT_ZONES, Fault
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.change import Action, Alert, Change, fired_rules, silent_sensors, tidy
from warnsys.engine.wording import ZoneWording
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.rain.evidence import RainSource
from warnsys.rain.field import Quality
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.site.site import Site
from warnsys.times import format_time, parse_time_s

__all__ = [
    "Action",
    "Alert",
    "Change",
    "Composer",
    "fired_rules",
    "silent_sensors",
    "standing_rank",
    "stop_rank",
    "tidy",
]


class Composer:
    """Numbers and words the alerts of one site, in order."""

    def __init__(self, site: Site, id_prefix: str, status: str, last_sequence: int = 0) -> None:
        self._site = site
        self._id_prefix = id_prefix
        self._status = status
        self.last_sequence = last_sequence

    def level(
        self, change: Change, before: Alert | None, sent_s: float, action: Action | None = None
    ) -> Alert:
        """Compose the alert of a zone's change of level. `before` is its last alert, if any."""
        site = self._site
        zone = site.zones[change.zone]
        calm = UNKNOWN if change.unproven or change.unjudged else NORMAL
        facts: Alert = {
            "zone": zone.id,
            "zone_name": Words(site.settings.language).own(zone.names),
            "level": site.levels[change.rank - 1].name if change.rank else calm,
            "previous": before["level"] if before else "normal",
            "rank": change.rank,
            "severity": site.severity(change.zone, change.rank),
            "previous_rank": standing_rank(site, before),
            **_superseding(before),
            "correction": change.correction,
            "data": change.quality.word,
            "rain_source": change.source.word,
            "release": "manual" if change.manual else "auto",
            "operator": action.operator if action else None,
            "rules": change.rules,
            "clusters": change.clusters,
        }
        if change.return_period_years is not None:
            facts["return_period_years"] = change.return_period_years
        retracted = before is not None and change.time_s <= parse_time_s(before["time"])
        # A punctual reading also changes steps that were computed while it was not due yet.
        longest_s = max([site.settings.step, *(one.interval for one in site.settings.devices)])
        overdue = change.correction and sent_s - change.time_s > PUNCTUAL_INTERVALS * longest_s

        def text(words: Words) -> dict[str, str]:
            wording = ZoneWording(site, words, facts, self._status, sent_s)
            return wording.of_change(change, action, retracted=retracted, overdue=overdue)

        return self._alert("level", self._status, change.time_s, sent_s, facts, text)

    def gone_zone_end(
        self, zone: str, level: str, before: Alert | None, action: Action | None, sent_s: float
    ) -> Alert:
        """Compose the end of a level whose zone the site no longer has. A stop's has an `action`.

        Nothing is known of that place, so its level is `unknown`.
        """
        name = before["zone_name"] if before else zone
        rank = stop_rank(self._site, zone, level) if action else standing_rank(self._site, before)
        facts: Alert = {"zone": zone, "zone_name": name, **_superseding(before)}
        facts |= {"level": UNKNOWN, "previous": level, "previous_rank": rank}
        facts |= {"rank": 0, "severity": 0, "correction": False, "data": Quality.NONE.word}
        facts |= {
            "rain_source": RainSource.UNKNOWN.word,
            "release": "auto",
            "operator": action.operator if action else None,
        }
        facts |= {"rules": [], "clusters": []}

        def text(words: Words) -> dict[str, str]:
            return ZoneWording(self._site, words, facts, self._status, sent_s).of_gone_zone(action)

        return self._alert("level", self._status, sent_s, sent_s, facts, text)

    def fault(
        self,
        fault: Fault,
        affected: Sequence[str],
        before: Alert | None,
        time_s: float,
        sent_s: float,
        wording: str | None = None,
    ) -> Alert:
        """Compose the alert of a fault or, with nothing affected, that it is over.

        `wording` names a notice to use in place of the fault's own.
        """
        facts: Alert = {"fault": fault, "affected": list(affected), "resolved": not affected}

        def text(words: Words) -> dict[str, str]:
            names = affected
            if fault in ABOUT_ZONES:
                zones = {zone.id: words.own(zone.names) for zone in self._site.zones}
                names = [zones.get(zone) or zone for zone in affected]
            return words.notice(wording or fault, names, resolved=not affected, status=self._status)

        return self._alert(
            "fault", self._status, time_s, sent_s, facts | _superseding(before), text
        )

    def heartbeat(self, sent_s: float) -> Alert:
        """Compose a test message.

        It has no zone and no level, so that no receiver can take it for a warning.
        """
        return self._alert(
            "heartbeat",
            "test",
            sent_s,
            sent_s,
            {},
            lambda w: w.notice("heartbeat", [], status="test"),
        )

    def _alert(
        self,
        kind: Literal["level", "fault", "heartbeat"],
        status: str,
        time_s: float,
        sent_s: float,
        facts: Alert,
        text_in: Callable[[Words], dict[str, str]],
    ) -> Alert:
        settings = self._site.settings
        self.last_sequence += 1
        text = {language: text_in(Words(language)) for language in LANGUAGES}
        if link := settings.service.link(facts.get("zone")):
            facts = facts | {"link": link}
        return {
            "id": f"{self._id_prefix}-{self.last_sequence}",
            "sequence": self.last_sequence,
            "kind": kind,
            "status": status,
            "site": settings.name,
            "time": format_time(time_s, settings.zone_info),
            "sent": format_time(sent_s, settings.zone_info),
            "reason": text[settings.language]["reason"],
            **facts,
            "text": text,
        }


def standing_rank(site: Site, alert: Alert | None) -> int:
    """Return the rank of a zone's last alert among today's levels, which may have been renamed."""
    if alert is None or not alert["rank"]:
        return 0
    if alert.get("release") == "manual":
        return stop_rank(site, alert["zone"], alert["level"])
    ranks = {level.name: rank for rank, level in enumerate(site.levels, 1)}
    return int(ranks.get(alert["level"], min(alert["rank"], len(ranks))))


def stop_rank(site: Site, zone: str, level: str) -> int:
    """Return the rank at which a manual stop stands today.

    If no level has its name any more, that is the zone's highest manual level, or else its highest.
    """
    number = site.zone_numbers.get(zone)

    def likeness(rank: int) -> tuple[int, ...]:
        one = site.levels[rank - 1]
        return one.name == level, number is not None and bool(one.zones[number]), one.manual, rank

    return max(range(1, len(site.levels) + 1), key=likeness)


def _superseding(before: Alert | None) -> Alert:
    return {
        "supersedes": before["id"] if before else None,
        "supersedes_sent": before["sent"] if before else None,
    }
