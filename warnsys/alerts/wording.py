"""The words of alerts, in English and Japanese.

They advise. The Japanese keeps clear of the terms that the law reserves for the weather agency
and for mayors.
"""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from warnsys.alerts.rules import NORMAL, UNKNOWN, Level
from warnsys.rain.indices import half_life_s, window_s
from warnsys.times import format_duration

LANGUAGES = ("en", "ja")

_PHRASES = {
    "rise": ("{zone}: {level} at {time}", "{zone}：{level}（{time}）"),
    "fall": (
        "{zone}: eased from {previous} to {level} at {time}",
        "{zone}：{previous}から{level}に引き下げ（{time}）",
    ),
    "clear": ("{zone}: {previous} ended at {time}", "{zone}：{previous}を解除（{time}）"),
    "unproven": (
        "{zone}: {previous} lifted at {time}, state unknown",
        "{zone}：{previous}を解除、状態は不明（{time}）",
    ),
    "proven": ("{zone}: normal again at {time}", "{zone}：平常に戻りました（{time}）"),
    "reached": ("{metric} {value} (threshold {threshold})", "{metric} {value}（基準 {threshold}）"),
    "and": (" and ", "、かつ"),
    "stop": (". ", "。"),
    "ahead": ("expected in {lead}: {what}", "{lead}後の見込み：{what}"),
    "held": ("{level} has been reached and still stands", "{level}の基準に達し、継続中です"),
    "still": ("Still holding: {what}", "継続中：{what}"),
    "lat_lon": ("lat {lat:.5f}, lon {lon:.5f}", "緯度{lat:.5f}・経度{lon:.5f}"),
    "ended": ("The conditions for {level} have ended", "{level}の基準を下回りました"),
    "ended_for": (
        "The conditions for {level} have not held for {hold}",
        "{level}の基準を下回って{hold}が経過しました",
    ),
    "released": ("Inspection recorded by {operator}", "{operator}が点検を記録しました"),
    "raised": ("Raised by {operator}", "{operator}が引き上げました"),
    "late_storm": (
        "Readings that came long after show that {level} was reached at {time}",
        "大幅に遅れて届いた観測値により、{time}に{level}の基準に達していたことが分かりました",
    ),
    "noted": ("Note: {note}", "備考：{note}"),
    "waived": (
        "Released by {operator} without proof that the conditions have ended",
        "基準を下回ったことを確認できないまま、{operator}が解除しました",
    ),
    "unjudged": (
        "No slope there is computed, so this is no all-clear",
        "斜面が計算されていないため、安全を示すものではありません",
    ),
    "proof": (
        "The data now shows that no level's conditions hold",
        "どの段階の基準にも達していないことがデータで確認できました",
    ),
    "gone": ("The site no longer has this zone", "この区域は現在の設定にありません"),
    "modelled": (
        "The rain is a weather model's, and no gauge measured it",
        "雨量は気象モデルの値で、雨量計の観測値ではありません",
    ),
    "spread": (
        "The rain is a total across a gap, and when it fell is not known",
        "雨量は欠測期間の合計で、降った時刻は不明です",
    ),
    "borrowed": ("The rain is that of other gauges nearby", "雨量は周辺の雨量計の値です"),
    "retracted": (
        "Readings that came late show that {level} was not reached",
        "遅れて届いた観測値により、{level}の基準に達していなかったことが分かりました",
    ),
    "correction": ("Worked out from readings that came late", "遅れて届いた観測値による判定です"),
    "cluster": (
        "Weakest slope now: safety factor {fs} at {place}, in an unstable patch of {area} in all",
        "現在最も不安定な斜面：{place}付近、安全率{fs}（ひと続きの不安定域は全体で{area}）",
    ),
    "degraded": ("Some rain data is missing", "雨量データの一部が欠けています"),
    "none": (
        "No rain data is arriving, so the rain is assumed",
        "雨量データが届いていないため、仮定した雨量による判定です",
    ),
    "advice_rise": (
        "Keep away from steep slopes and gullies, and follow your plan for this level.",
        "急な斜面や沢に近づかず、この段階の手順に従ってください。",
    ),
    "advice_fall": (
        "Slopes can still fail after the rain has ended. Look before you return.",
        "雨がやんだ後も斜面は崩れることがあります。現地の安全を確かめてください。",
    ),
    "advice_unproven": (
        "Do not take this for safety. Use other rain reports, and look before you return.",
        "安全とは判断せず、他の雨量情報を使い、現地を確かめてください。",
    ),
    "exercise": ("[EXERCISE] ", "【訓練】"),
    "test": ("[TEST] ", "【試験】"),
    "more": (" and {count} more", " ほか{count}件"),
    "comma": (", ", "、"),
}
_LEVELS_JA = {
    NORMAL: "平常",
    UNKNOWN: "不明",
    "watch": "注意",
    "warning": "厳重注意",
    "danger": "危険",
    "caution": "警戒",
    "slow": "徐行",
    "stop": "運転中止",
}
_METRICS = {
    "fs_min": ("lowest safety factor", "最小安全率"),
    "fs_drop_max": ("drop in safety factor", "安全率の低下率"),
    "unstable_area_m2": ("unstable area", "不安定面積"),
    "unstable_fraction": ("unstable share", "不安定面積率"),
    "groundwater_ratio_max": ("water table over soil depth", "地下水位比"),
    "failure_probability": ("probability of failure", "崩壊確率"),
    "continuous_rain_mm": ("continuous rain", "連続雨量"),
    "soil_water_index_mm": ("soil water index", "土壌雨量指数"),
}
_PER_CENT = ("fs_drop_max", "unstable_fraction", "groundwater_ratio_max", "failure_probability")
_UNITS_JA = {"d": "日", "h": "時間", "min": "分", "s": "秒"}


class Words:
    """One language."""

    def __init__(self, language: str) -> None:
        self.language = language
        self._japanese = language == "ja"

    def pick(self, pair: tuple[str, str]) -> str:
        return pair[self._japanese]

    def say(self, phrase: str, **values: object) -> str:
        return self.pick(_PHRASES[phrase]).format(**values)

    def own(self, wording: Mapping[str, str]) -> str | None:
        """The user's own words in this language, or else in the other."""
        return wording.get(self.language) or next(iter(wording.values()), None)

    def mark(self, status: str) -> str:
        """What every headline that is not real begins with."""
        return "" if status == "actual" else self.say(status)

    def sentences(self, parts: Sequence[str]) -> str:
        stop = self.say("stop")
        return "".join(part[:1].upper() + part[1:] + stop for part in parts).rstrip()

    def listing(self, names: Sequence[str], most: int = 6) -> str:
        more = self.say("more", count=len(names) - most) if len(names) > most else ""
        return self.say("comma").join(names[:most]) + more

    def level(self, name: str, levels: Sequence[Level]) -> str:
        own = next((level.label.get(self.language) for level in levels if level.name == name), None)
        return own or (_LEVELS_JA.get(name, name) if self._japanese else name)

    def time(self, moment: datetime) -> str:
        if self._japanese:
            return f"{moment.month}月{moment.day}日 {moment:%H:%M} {moment:%Z}"
        return f"{moment:%Y-%m-%d %H:%M %Z}"

    def duration(self, seconds: float) -> str:
        terms = re.findall(r"(\d+)([a-z]+)", format_duration(seconds))
        if self._japanese:
            return "".join(number + _UNITS_JA[unit] for number, unit in terms)
        return " ".join(f"{number} {unit}" for number, unit in terms)

    def metric(self, name: str) -> str:
        if span_s := window_s(name):
            return self.pick(("{} rainfall", "{}雨量")).format(self.duration(span_s))
        if span_s := half_life_s(name):
            pair = ("effective rain (half-life {})", "実効雨量（半減期{}）")
            return self.pick(pair).format(self.duration(span_s))
        line = ("ratio to the line {}", "基準線{}に対する比")
        return self.pick(_METRICS.get(name, line)).format(name.removesuffix("_ratio"))

    def rule(self, rule: Mapping[str, Any]) -> str:
        """One entry that fired, with its numbers."""
        what = self.say("and").join(
            self.say(
                "reached",
                metric=self.metric(condition["metric"]),
                value=quantity(condition["metric"], condition["value"]),
                threshold=quantity(condition["metric"], condition["threshold"]),
            )
            for condition in rule["conditions"]
        )
        lead_s = rule["expected_in_s"]
        return self.say("ahead", lead=self.duration(lead_s), what=what) if lead_s else what

    def cluster(self, cluster: Mapping[str, Any]) -> str:
        place = f"x {cluster['x']:.0f}, y {cluster['y']:.0f}"
        if cluster["lat"] is not None:
            place = self.say("lat_lon", lat=cluster["lat"], lon=cluster["lon"])
        area, fs = quantity("_m2", cluster["area_m2"]), quantity("fs_min", cluster["fs_min"])
        return self.say("cluster", area=area, place=place, fs=fs)


def quantity(metric: str, value: float) -> str:
    """A metric's value with its unit, no finer than anyone can use."""
    if metric in _PER_CENT:
        return f"{100 * value:.3g}%"
    if metric.endswith("_m2"):
        return f"{value:,.0f} m²"
    if metric.endswith("_mm"):
        return f"{value:.1f}".removesuffix(".0") + " mm"
    # Rounded down, so that a slope that fails never reads 1.00.
    return f"{math.floor(value * 100 + 1e-6) / 100:.2f}"
