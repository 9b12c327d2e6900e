"""Alerts as they are published."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from warnsys.alerts.notices import Fault, notice_text
from warnsys.alerts.wording import LANGUAGES, Words
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.rain.field import Quality
from warnsys.site.loading import Site
from warnsys.times import format_time, parse_time_s

Alert = dict[str, Any]


@dataclass(frozen=True)
class Change:
    """A zone's arrival at a level, with the evidence as it stood at that step."""

    zone: int
    rank: int
    time_s: float
    quality: Quality
    rules: list[dict[str, Any]]
    clusters: list[dict[str, Any]]
    correction: bool = False

    @classmethod
    def at(
        cls, engine: Engine, result: StepResult, state: State, zone: int, correction: bool
    ) -> "Change":
        rank = int(result.ranks[zone])
        return cls(
            zone,
            rank,
            result.time_s,
            Quality(result.rain.quality[zone]),
            fired_rules(engine, result, zone),
            _clusters(engine.site, state, zone) if rank else [],
            correction,
        )


class Composer:
    """Numbers and words the alerts of one site, in order."""

    def __init__(self, site: Site, id_prefix: str, status: str, last_sequence: int = 0) -> None:
        self._site = site
        self._id_prefix = id_prefix
        self._status = status
        self.last_sequence = last_sequence

    def level(
        self, change: Change, before: Alert | None, sent_s: float, inspector: str | None = None
    ) -> Alert:
        site = self._site
        zone = site.zones[change.zone]
        facts = {
            "zone": zone.id,
            "zone_name": Words(site.settings.language).own(zone.names),
            "level": site.levels[change.rank - 1].name if change.rank else "normal",
            "previous": before["level"] if before else "normal",
            "rank": change.rank,
            "severity": site.severity(change.zone, change.rank),
            "previous_rank": standing_rank(site, before),
            **_superseding(before),
            "correction": change.correction,
            "data": change.quality.word,
            "rules": change.rules,
            "clusters": change.clusters,
        }
        retracted = before is not None and change.time_s <= parse_time_s(before["time"])

        def text(words: Words) -> dict[str, str]:
            return self._level_text(words, change, facts, retracted, inspector)

        return self._alert("level", self._status, change.time_s, sent_s, facts, text)

    def fault(
        self,
        fault: Fault,
        affected: Sequence[str],
        before: Alert | None,
        time_s: float,
        sent_s: float,
    ) -> Alert:
        """With nothing affected, the alert that the fault is over."""
        facts = {"fault": fault, "affected": list(affected), "resolved": not affected}

        def text(words: Words) -> dict[str, str]:
            names = affected
            if fault == "no_data":
                zones, numbers = self._site.zones, self._site.zone_numbers
                names = [words.own(zones[numbers[zone]].names) or zone for zone in affected]
            return notice_text(words, fault, names, resolved=not affected)

        return self._alert(
            "fault", self._status, time_s, sent_s, facts | _superseding(before), text
        )

    def heartbeat(self, sent_s: float) -> Alert:
        """It has no zone and no level, so that no receiver can take it for a warning."""
        return self._alert(
            "heartbeat", "test", sent_s, sent_s, {}, lambda w: notice_text(w, "heartbeat", [])
        )

    def _alert(
        self,
        kind: str,
        status: str,
        time_s: float,
        sent_s: float,
        facts: dict[str, Any],
        text_in: Callable[[Words], dict[str, str]],
    ) -> Alert:
        settings = self._site.settings
        self.last_sequence += 1
        text = {language: text_in(Words(language)) for language in LANGUAGES}
        for language, parts in text.items():
            parts["headline"] = Words(language).mark(status) + parts["headline"]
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

    def _level_text(
        self,
        words: Words,
        change: Change,
        facts: dict[str, Any],
        retracted: bool,
        inspector: str | None,
    ) -> dict[str, str]:
        site = self._site
        level, previous = (words.level(facts[key], site.levels) for key in ("level", "previous"))
        rises = change.rank > facts["previous_rank"]
        parts = [words.rule(rule) for rule in change.rules]
        parts = parts if rises else [words.say("still", what=part) for part in parts]
        if rises:
            parts = parts or [words.say("held", level=level)]
            parts += [words.cluster(cluster) for cluster in change.clusters[:1]]
        elif retracted and not inspector:
            parts.insert(0, words.say("retracted", level=previous))
        else:
            hold_s = site.levels[facts["previous_rank"] - 1].hold_s
            phrase = "ended_for" if hold_s else "ended"
            ended = [words.say(phrase, level=previous, hold=words.duration(hold_s))]
            parts = ended + [words.say("released", operator=inspector)] * bool(inspector) + parts
        if rises and change.correction:
            parts.append(words.say("correction"))
        if change.quality != Quality.OK:
            parts.append(words.say(change.quality.word))
        own_advice = words.own(site.levels[change.rank - 1].advice) if change.rank else None
        headline = words.say(
            "rise" if rises else "fall" if change.rank else "clear",
            zone=words.own(site.zones[change.zone].names),
            level=level,
            previous=previous,
            time=words.time(datetime.fromtimestamp(change.time_s, site.settings.zone_info)),
        )
        advice = own_advice or words.say("advice_rise" if rises else "advice_fall")
        return {"headline": headline, "reason": words.sentences(parts), "advice": advice}


def standing_rank(site: Site, alert: Alert | None) -> int:
    """The rank of a zone's last alert among today's levels, which may have been renamed."""
    if alert is None:
        return 0
    ranks = {level.name: rank for rank, level in enumerate(site.levels, 1)}
    return int(ranks.get(alert["level"], min(alert["rank"], len(ranks))))


def fired_rules(engine: Engine, result: StepResult, zone: int) -> list[dict[str, Any]]:
    """The entries of a zone's present level that hold, soonest first, with their numbers."""
    rules, verdict, found = engine.rules, result.verdict, []
    for number, entry in enumerate(rules.entries):
        lead_s = float(verdict.lead_s[number, zone])
        if rules.entry_level[number] == result.ranks[zone] - 1 and lead_s < math.inf:
            values = verdict.metrics_at[lead_s][:, zone]
            conditions = [
                {
                    "metric": condition.metric,
                    "value": tidy(values[engine.row[condition.metric]]),
                    "threshold": condition.threshold,
                }
                for condition in entry.conditions
            ]
            found.append({"expected_in_s": round(lead_s), "conditions": conditions})
    return sorted(found, key=lambda rule: rule["expected_in_s"])


def tidy(value: float) -> float | None:
    """A number for JSON, which has no NaN or infinity."""
    return float(f"{value:.7g}") if math.isfinite(value) else None


def _clusters(site: Site, state: State, zone: int) -> list[dict[str, Any]]:
    found = []
    for cluster in site.slope_metrics.clusters(state.water, zone):
        lon = lat = None
        if site.to_lon_lat:
            lon, lat = (round(d, 6) for d in site.to_lon_lat.transform(cluster.x_m, cluster.y_m))
        place = {"x": round(cluster.x_m, 1), "y": round(cluster.y_m, 1), "lon": lon, "lat": lat}
        found.append(place | {"area_m2": tidy(cluster.area_m2), "fs_min": tidy(cluster.fs_min)})
    return found


def _superseding(before: Alert | None) -> dict[str, str | None]:
    return {
        "supersedes": before["id"] if before else None,
        "supersedes_sent": before["sent"] if before else None,
    }
