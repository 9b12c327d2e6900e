"""What people read of one alert, or of several that are gathered, in the room that there is."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from warnsys.alerts.faults import ABOUT_ZONES
from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.composer import Alert
from warnsys.messages.sms import fits_one_sms, link_forms, one_sms, plain
from warnsys.messages.words import Words
from warnsys.site.site import Site

_MOST_NAMES = 200
_MOST_SMS_NAMES = 12
_MOST_REASONS = 3


class Message(NamedTuple):
    """A headline of one line, and the paragraphs below it."""

    headline: str
    paragraphs: list[str]

    @property
    def text(self) -> str:
        """The whole of it."""
        return "\n\n".join([self.headline, *self.paragraphs])


class Writer:
    """Writes for one site in one language.

    Its methods take alerts on different subjects, the worst first. A second one on a zone is a
    rise that has since passed, which is only listed.
    """

    def __init__(self, site: Site, words: Words) -> None:
        self._site, self._words = site, words

    def in_full(self, alerts: Sequence[Alert]) -> Message:
        """Write an overview if there are several alerts, and then all that each says."""
        if len(alerts) == 1:
            return self._single(alerts[0])
        each = [self._single(alert).text.replace("\n\n", "\n") for alert in _current(alerts)]
        return Message(self._headline(alerts), [*self._overview(alerts, _MOST_NAMES), *each])

    def within(self, alerts: Sequence[Alert], fits: Callable[[str], bool]) -> Message:
        """Write as much as `fits`.

        The reasons go first, then all advice but the worst's, and then names give way to counts.
        """
        if len(alerts) == 1:
            message = self._single(alerts[0])
        else:
            link = [*filter(None, [self._site.settings.service.link()])]
            advice, headline = self._part(alerts[0], "advice"), self._headline(alerts)
            message = Message(headline, [*self._overview(alerts, _MOST_NAMES, advised=True), *link])
            for most in range(min(len(alerts), _MOST_NAMES), -1, -1):
                if fits(message.text):
                    break
                message = Message(headline, [*self._overview(alerts, most), advice, *link])
            message.paragraphs.extend(map(self._reason, _current(alerts)[:_MOST_REASONS]))
        while message.paragraphs and not fits(message.text):
            message.paragraphs.pop()
        return message if fits(message.text) else Message(self.short(alerts), [])

    def short(self, alerts: Sequence[Alert]) -> str:
        """Write one SMS."""
        worst, words = alerts[0], self._words
        if len(alerts) == 1:
            # An alert that an earlier release stored has no short form.
            return self._part(worst, "sms") or one_sms(lambda: self._part(worst, "headline"), [])
        about = "levels" if any(alert["kind"] == "level" for alert in alerts) else "faults"
        mark, title = words.mark(worst["status"]), words.say(f"gathered.{about}")
        advice = words.first_sentence(self._part(worst, "advice"))
        counts, whole = self._overview(alerts, 0), self._overview(alerts, _MOST_NAMES)
        # A stop beside a danger is as grave, and so its place must be given too.
        gravest = [one for one in _current(alerts) if one.get("severity") == worst.get("severity")]
        named = len(self._overview(gravest, 0))
        # Their names come before the advice only if all of them can be given.
        forms = [whole, [*whole[:named], *counts[named:]]]
        for most in range(_MOST_SMS_NAMES, 0, -1):
            forms.append([*self._overview(alerts, most)[:named], advice, *counts[named:]])
        forms.append([*self._overview(alerts, 1)[:named], *counts[named:]])

        def fullest(lead: str) -> list[str]:
            lines = next((one for one in forms if _fit([lead, *one])), counts)
            # Further down, the advice would be read as that of a lesser level, or of an end.
            advised = [lead, *dict.fromkeys([*lines[:named], advice, *lines[named:]])]
            return advised if _fit(advised) else [lead, *lines]

        # The time gives way to the counts, to the gravest's first name, and to the advice.
        lead, first, *rest = max(
            map(fullest, (f"{mark}{self._clock(alerts)} {title}", mark + title)),
            key=lambda lines: (_fit(lines), lines[1] != counts[0], advice in lines),
        )
        links = link_forms(self._site.settings.service.link())
        return one_sms(lambda: f"{lead} {first}", [*rest, links])

    def _clock(self, alerts: Sequence[Alert]) -> str:
        """Returns the time of the newest change, from which all that is said holds."""
        moment, sent = (
            max(datetime.fromisoformat(one["time"]) for one in alerts),
            max(datetime.fromisoformat(one["sent"]) for one in alerts),
        )
        return self._words.short_time(moment, sent)

    def _single(self, alert: Alert) -> Message:
        parts = self._part(alert, "advice"), alert.get("link"), self._part(alert, "reason")
        return Message(self._headline([alert]), [part for part in parts if part])

    def _headline(self, alerts: Sequence[Alert]) -> str:
        headline = " ".join(self._part(alerts[0], "headline").split())
        if "repeat" in alerts[0]:
            headline += self._words.say("alert.reminder", count=alerts[0]["repeat"])
        if more := len(_current(alerts)) - 1:
            headline += self._words.say("gathered.more", count=more)
        return headline

    def _overview(self, alerts: Sequence[Alert], most: int, *, advised: bool = False) -> list[str]:
        """Returns a line for each kind of change, with its count and at most so many names."""
        words, groups = self._words, defaultdict(list)
        current = {alert["id"] for alert in _current(alerts)}
        for alert in alerts:
            groups[self._change(alert, passed=alert["id"] not in current)].append(alert)
        lines = []
        for change, group in groups.items():
            line = words.say(
                "gathered.named" if most else "gathered.counted",
                change=change[:1].upper() + change[1:],
                count=len(group),
                names=words.listing([self._name(alert) for alert in group], most),
            )
            heeded = (alert for alert in group if advised and alert["id"] in current)
            advice = dict.fromkeys(self._part(alert, "advice") for alert in heeded)
            lines.append("\n".join([_printable(line), *filter(None, advice)]))
        return lines

    def _reason(self, alert: Alert) -> str:
        reason = self._part(alert, "reason")
        if alert["kind"] == "fault":
            return reason
        return _printable(self._words.say("gathered.of_zone", zone=self._name(alert), text=reason))

    def _change(self, alert: Alert, *, passed: bool) -> str:
        if alert["kind"] == "fault":
            return self._words.say("gathered.mended" if alert["resolved"] else "gathered.fault")
        eased = alert["rank"] < alert["previous_rank"] and "repeat" not in alert
        kind = {NORMAL: "ended", UNKNOWN: "unknown"}.get(alert["level"], "eased" if eased else "at")
        level = self._words.level(alert["level"], self._site.levels)
        return self._words.say("gathered.passed" if passed else f"gathered.{kind}", level=level)

    def _name(self, alert: Alert) -> str:
        if alert["kind"] == "fault":
            words = self._words
            headline = self._part(alert, "headline").removeprefix(words.mark(alert["status"]))
            if alert["fault"] not in ABOUT_ZONES or alert["resolved"]:
                return headline
            zones = words.listing([self._zone(one) or one for one in alert["affected"]], most=2)
            return words.say("gathered.affecting", headline=headline, affected=zones)
        return " ".join((self._zone(alert["zone"]) or alert["zone_name"] or alert["zone"]).split())

    def _zone(self, zone: str) -> str | None:
        number = self._site.zone_numbers.get(zone)
        return None if number is None else self._words.own(self._site.zones[number].names)

    def _part(self, alert: Alert, part: str) -> str:
        return _printable(alert["text"][self._words.language].get(part, ""))


def _current(alerts: Sequence[Alert]) -> list[Alert]:
    """Leave out the rises that have passed."""
    first: dict[tuple[str, str], Alert] = {}
    for alert in alerts:
        first.setdefault((alert["kind"], alert.get("zone", alert["id"])), alert)
    return list(first.values())


def _fit(lines: Sequence[str]) -> bool:
    return fits_one_sms(plain(" ".join(lines)))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\u3000" else " " for c in text)
