"""Why each zone is at its level, in sentences that claim no more than the gate knows."""

from collections import defaultdict
from typing import Any

from warnsys.alerts.rules import UNKNOWN
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.service.notify.status import StatusBuilder
from warnsys.service.stepping.stepper import Snapshot
from warnsys.service.store.stops import Stop

Phrase = tuple[str, dict[str, str]]  # its name, and what fills its gaps


class Reasons:
    """Words the zones of one step. Each `zone` is as `/state` gives it, but for its reason."""

    def __init__(self, status_builder: StatusBuilder, snapshot: Snapshot, *, stale: bool) -> None:
        self._status_builder, self._snapshot, self._stale = status_builder, snapshot, stale
        self._stops: dict[str, list[Stop]] = defaultdict(list)
        for stop in status_builder.standing_stops:
            self._stops[stop.zone].append(stop)

    def of(self, zone: dict[str, Any]) -> dict[str, str]:
        """Return the reason in each language."""
        if zone["gone"]:
            before, after = self._who_raised(zone), [("gone", dict[str, str]())]
        else:
            before = [*self._of_data(zone), *self._who_raised(zone)]
            after = self._of_fall(zone) if zone["rank"] else self._of_unknown(zone)
        reason = {}
        for words in map(Words, LANGUAGES):
            parts = [self._say(words, *phrase) for phrase in before]
            parts += map(words.rule, zone["rules"])
            parts += (self._say(words, *phrase) for phrase in after)
            reason[words.language] = words.sentences(parts)
        return reason

    def _say(self, words: Words, name: str, values: dict[str, str]) -> str:
        if "level" in values:
            values = values | {
                "level": words.level(values["level"], self._status_builder.site.levels)
            }
        return words.say(f"status.{name}", **values)

    def _of_data(self, zone: dict[str, Any]) -> list[Phrase]:
        if zone["data"] == "none":
            return [("stale" if self._stale else "no_data", {})]
        return [("late", {})] if zone["readings_late"] else []

    def _who_raised(self, zone: dict[str, Any]) -> list[Phrase]:
        return [
            (
                "raised" if stop.level == zone["level"] else "raised_below",
                {"operator": stop.raised_by, "level": stop.level},
            )
            for stop in self._stops[zone["zone"]]
            if stop.raised_by
        ]

    def _of_unknown(self, zone: dict[str, Any]) -> list[Phrase]:
        if zone["released_without_proof"]:
            operator = self._status_builder.alerts.standing.get(f"zone:{zone['zone']}", {}).get(
                "operator"
            )
            return [("waived", {"operator": operator}) if operator else ("waived_by_someone", {})]
        return [("unjudged", {})] if zone["level"] == UNKNOWN and zone["data"] != "none" else []

    def _of_fall(self, zone: dict[str, Any]) -> list[Phrase]:
        """Say what stands between a level and its fall."""
        stop = next((one for one in self._stops[zone["zone"]] if one.level == zone["level"]), None)
        ended, lack = self._has_ended(zone), zone["easing_waits_for"]
        found: list[Phrase] = []
        # A person raises a level for what no rule sees, so the rules say nothing of its end.
        if ended and not (stop and stop.raised_by):
            found.append(("ended", {}))
        elif lack and not ended and not self._stale:
            found.append((lack, {}))
        if stop and stop.inspected_by:
            found.append(("inspected", {"operator": stop.inspected_by}))
        elif zone["awaiting_release"] or (stop and ended):
            found.append(("awaiting", {}))
        elif not zone["rules"] and (ended or not lack):
            found.append(("holding", {}))
        return found

    def _has_ended(self, zone: dict[str, Any]) -> bool:
        """Whether the gate knows that the conditions of the zone's level are false.

        Every step waits a moment for its readings. That takes nothing from the steps before it,
        unless the readings are late or those steps were a gap.
        """
        state, number = self._snapshot.state, self._status_builder.site.zone_numbers[zone["zone"]]
        if zone["data"] == "none" or state.levels.false_for_s[zone["rank"] - 1, number] < 0:
            return False
        if zone["easing_waits_for"] == "readings":
            return not (zone["readings_late"] or state.evidence.unknown_s[number])
        return zone["easing_waits_for"] is None
