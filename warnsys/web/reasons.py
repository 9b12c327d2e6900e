"""Why each zone is at its level, in sentences that claim no more than the gate knows."""

from collections import defaultdict
from typing import Any

from warnsys.alerts.rules import UNKNOWN
from warnsys.alerts.wording import LANGUAGES, Words
from warnsys.service.station import Station, View
from warnsys.service.store.stops import Stop

_PHRASES = {
    "ended": ("The conditions have ended", "基準を下回りました"),
    "awaiting": ("It needs an inspection", "点検が必要です"),
    "holding": ("The level is held for a time", "一定時間は段階を維持します"),
    "inspected": (
        "Inspection recorded by {operator}. It falls once its hold has run",
        "{operator}が点検を記録しました。維持時間が過ぎると段階が下がります",
    ),
    "raised": ("Raised by {operator}", "{operator}が引き上げました"),
    "raised_below": (
        "It stays at {level} or above until released, as raised by {operator}",
        "{operator}が引き上げたため、解除するまで{level}以上を維持します",
    ),
    "waived": (
        "Released without proof by {operator}. It is not known to be safe",
        "{operator}が根拠データなしで解除しました。安全は確認できていません",
    ),
    "waived_by_someone": (
        "Released without proof. It is not known to be safe",
        "根拠データなしで解除されました。安全は確認できていません",
    ),
    "gone": (
        "The site no longer has this zone. Its level stands until it is inspected and released",
        "この区域は現在の設定にありません。点検して解除するまで段階は継続します",
    ),
    "late": (
        "Its readings are late, so it may be raining harder than is shown",
        "観測値が遅れているため、実際の雨は表示より強いおそれがあります",
    ),
    "no_data": ("No rain data", "雨量データがありません"),
    "stale": ("The model is not up to date", "計算が最新ではありません"),
    "unjudged": (
        "It has no computed slope, or no level applies",
        "計算対象の斜面、または適用する段階がありません",
    ),
    # By `easing_waits_for`.
    "readings": ("Easing waits for the next readings", "引き下げは次の観測値を待っています"),
    "rain_data": (
        "Easing waits for rain data from a trusted gauge",
        "引き下げには信頼できる雨量計のデータが必要です",
    ),
    "nearby_rain_to_end": (
        "Easing waits for the rain nearby to end, as its own gauge may be blocked",
        "雨量計の詰まりの疑いがあるため、引き下げは周辺の雨がやむのを待っています",
    ),
    "doubtful_rain_to_pass": (
        "Easing waits, as the conditions still hold if rain that is in doubt did fall",
        "不確かな雨量を含めると基準に達するため、まだ引き下げられません",
    ),
    "computed_ground": (
        "Easing waits, as some of its ground is no longer computed",
        "計算できなくなった斜面があるため、引き下げられません",
    ),
}

Phrase = tuple[str, dict[str, str]]  # its name, and what fills its gaps


class Reasons:
    """Words the zones of one step. Each `zone` is as `/state` gives it, but for its reason."""

    def __init__(self, station: Station, view: View, *, stale: bool) -> None:
        self._station, self._view, self._stale = station, view, stale
        self._stops: dict[str, list[Stop]] = defaultdict(list)
        for stop in station.standing_stops:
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
            values = values | {"level": words.level(values["level"], self._station.site.levels)}
        return words.pick(_PHRASES[name]).format(**values)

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
            operator = self._station.standing.get(f"zone:{zone['zone']}", {}).get("operator")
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
        state, number = self._view.state, self._station.site.zone_numbers[zone["zone"]]
        if zone["data"] == "none" or state.levels.false_for_s[zone["rank"] - 1, number] < 0:
            return False
        if zone["easing_waits_for"] == "readings":
            return not (zone["readings_late"] or state.evidence.unknown_s[number])
        return zone["easing_waits_for"] is None
