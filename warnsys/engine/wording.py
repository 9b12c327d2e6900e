"""The words of an alert about a zone: what people need first, and the model's numbers last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from types import SimpleNamespace

import shapely

from warnsys.alerts.rules import UNKNOWN
from warnsys.alerts.sensors import split_metric
from warnsys.alerts.zones import Zone
from warnsys.engine.advice import level_advice
from warnsys.engine.change import Action, Alert, Change, FiredRule
from warnsys.messages.sms import link_forms, one_sms
from warnsys.messages.words import Words, quantity
from warnsys.rain.evidence import RainSource
from warnsys.site.site import Site
from warnsys.times import DAY_S

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
# A record of some decades cannot tell rarer storms apart.
_RAREST_YEARS = 100


@dataclass(frozen=True)
class ZoneWording:
    """Words one alert about a zone in one language. `facts` are the alert's other keys."""

    site: Site
    words: Words
    facts: Alert
    status: str
    sent_s: float

    def of_change(
        self, change: Change, action: Action | None, *, retracted: bool, overdue: bool
    ) -> dict[str, str]:
        """Word a change of level.

        `retracted` if it takes the last alert back, and `overdue` if late readings brought it.
        """
        words, zone = self.words, self.site.zones[change.zone]
        # What a sensor has measured on the slope is no model's number.
        sensed = [words.rule(rule) for rule in change.rules if _is_sensed(rule)]
        numbers = [words.rule(rule) for rule in change.rules if not _is_sensed(rule)]
        weakest = change.clusters[:1] if self._rises else []
        if self._rises:
            parts = self._why_risen(change, action) + sensed
        else:
            parts = self._why_fallen(action, retracted)
            parts += [words.say("alert.still", what=one) for one in sensed]
        if change.unjudged and not change.rank:
            parts.append(words.say("alert.unjudged"))
        parts += self._rain(change, "alert.rain") + self._doubts(change)
        if self._rises and change.rain_mm and (years := change.return_period_years or 0) >= 1:
            parts.append(rarity(words, years))
        if self._rises and overdue:
            parts.append(words.say("alert.correction"))
        parts += [whereabouts(words, zone, one["x"], one["y"]) for one in weakest]
        if numbers:
            key = "alert.by_rules" if self._rises else "alert.still"
            parts.append(words.say(key, what=words.say("format.semicolon").join(numbers)))
        parts += map(words.cluster, weakest)
        brief = [] if self._doubts(change) else self._rain(change, "sms.rain")
        return self._text(words.own(zone.names) or zone.id, change.time_s, parts, brief)

    def of_gone_zone(self, action: Action | None) -> dict[str, str]:
        """Word the end of a level whose zone the site no longer has."""
        parts = [self.words.say("alert.gone")]
        if action:
            how = "alert.released" if action.kind == "release" else "alert.waived"
            parts.insert(0, self.words.say(how, operator=action.operator))
        else:
            parts.append(self.words.say("alert.unwatched"))
        return self._text(self.facts["zone_name"] or self.facts["zone"], self.sent_s, parts)

    @property
    def _rises(self) -> bool:
        return self.facts["rank"] > self.facts["previous_rank"]

    def _label(self, level: str) -> str:
        return self.words.level(level, self.site.levels)

    def _why_risen(self, change: Change, action: Action | None) -> list[str]:
        words, level = self.words, self._label(self.facts["level"])
        if action and action.kind == "late_storm":
            moment = words.time(datetime.fromisoformat(action.note))
            return [words.say("alert.late_storm", level=level, time=moment)]
        if action:
            note = [words.say("alert.noted", note=action.note.rstrip(".。"))] if action.note else []
            return [words.say("alert.raised", operator=action.operator), *note]
        if not change.rules:
            return [words.say("alert.held", level=level)]
        if lead_s := min(rule["expected_in_s"] for rule in change.rules):
            return [words.say("alert.early", lead=words.duration(lead_s))]
        return []

    def _why_fallen(self, action: Action | None, retracted: bool) -> list[str]:
        words, previous = self.words, self._label(self.facts["previous"])
        if action and action.kind == "release_without_proof":
            return [words.say("alert.waived", operator=action.operator)]
        if not self.facts["previous_rank"]:
            return [words.say("alert.proof")]
        if retracted and not action:
            return [words.say("alert.retracted", level=previous)]
        hold_s = self.site.levels[self.facts["previous_rank"] - 1].hold_s
        phrase = "ended_for" if hold_s else "ended"
        ended = words.say(f"alert.{phrase}", level=previous, hold=words.duration(hold_s))
        return [ended, words.say("alert.released", operator=action.operator)] if action else [ended]

    def _rain(self, change: Change, key: str) -> list[str]:
        if change.rain_mm is None:
            return []
        hour, day = (quantity("_mm", round(mm) if mm >= 10 else mm) for mm in change.rain_mm)
        # It may be read hours later: after late readings or an outage, or as a reminder.
        return [self.words.say(key, hour=hour, day=day, time=self._clock(change.time_s))]

    def _clock(self, time_s: float) -> str:
        zone_info = self.site.settings.zone_info
        moment, sent = (datetime.fromtimestamp(one, zone_info) for one in (time_s, self.sent_s))
        return self.words.short_time(moment, sent)

    def _doubts(self, change: Change) -> list[str]:
        words, parts = self.words, []
        if change.rain_mm and change.recorded_s < DAY_S:
            parts.append(words.say("alert.cold", span=words.duration(change.recorded_s)))
        if change.source in (RainSource.MODELLED, RainSource.SPREAD, RainSource.BORROWED):
            parts.append(words.say(f"alert.{change.source.word}"))
        if quality := change.quality if change.rain_quality is None else change.rain_quality:
            parts.append(words.say(f"alert.{quality.word}"))
        elif change.rain_mm and change.awaited:
            parts.append(words.say("alert.awaited"))
        if change.silent_sensors:
            parts.append(words.say("alert.sensors", sensors=words.listing(change.silent_sensors)))
        return parts

    def _text(
        self, name: str, time_s: float, parts: Sequence[str], brief: Sequence[str] = ()
    ) -> dict[str, str]:
        """`parts` make the reason, and `brief` ends the SMS if there is room."""
        words, facts, settings = self.words, self.facts, self.site.settings
        kind = "rise" if self._rises else "fall" if facts["rank"] else "clear"
        if facts["level"] == UNKNOWN:
            is_gone = facts["zone"] not in self.site.zone_numbers
            kind = "dropped" if is_gone and not facts["operator"] else "unproven"
        elif facts["previous"] == UNKNOWN and not self._rises:
            kind = "proven"
        number = self.site.zone_numbers.get(facts["zone"])
        advice = level_advice(self.site, number, facts["level"], words.language)
        if kind in ("clear", "proven"):
            advice = words.say("advice.ended")
        level, previous = self._label(facts["level"]), self._label(facts["previous"])
        names, mark = {"zone": name, "level": level, "previous": previous}, words.mark(self.status)
        moment, clock = datetime.fromtimestamp(time_s, settings.zone_info), self._clock(time_s)
        links = link_forms(settings.service.link(facts["zone"]), settings.service.link())
        return {
            "headline": mark + words.say(f"alert.{kind}", time=words.time(moment), **names),
            "reason": words.sentences(parts),
            "advice": advice,
            "sms": one_sms(
                lambda **short: mark + words.say(f"sms.{kind}", time=clock, **short),
                [words.first_sentence(advice), links, *brief],
                **names,
            ),
        }


def _is_sensed(rule: FiredRule) -> bool:
    return any(split_metric(condition["metric"]) for condition in rule["conditions"])


def rarity(words: Words, years: float) -> str:
    """Say how seldom a zone is this wet, to the one digit that a record of rain supports."""
    rounded = round(float(f"{years:.1g}"))
    key = "_beyond" if years > _RAREST_YEARS else "_yearly" if rounded == 1 else ""
    return words.say(f"alert.rarity{key}", years=min(rounded, _RAREST_YEARS))


def whereabouts(words: Words, zone: Zone, x_m: float, y_m: float) -> str:
    """Place a slope by the nearest kilometre of a section, or else from the zone's centre."""
    slope, place = shapely.Point(x_m, y_m), None
    origin = zone.geometry.centroid
    if zone.span_m:
        along_m, (from_m, to_m) = zone.geometry.project(slope), zone.span_m
        origin = zone.geometry.interpolate(along_m)
        metres = 10 * round((from_m + (to_m - from_m) * along_m / zone.geometry.length) / 10)
        post = f"{'-' * (metres < 0)}{abs(metres) // 1000}k{abs(metres) % 1000:03d}"
        place = SimpleNamespace(km=f"{metres / 1000:.2f}", post=post)
    east_m, north_m = slope.x - origin.x, slope.y - origin.y
    side = _COMPASS[round(math.degrees(math.atan2(east_m, north_m)) / 45) % 8]
    away_m = 10 * round(math.hypot(east_m, north_m) / 10)
    key = ("line" if place else "centre") + ("_off" if away_m else "_on")
    return words.say(f"weakest.{key}", at=place, away=f"{away_m:,}", side=words.say(f"side.{side}"))
