"""Sentences, names, times and quantities, put together from one language's catalogue."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from warnsys.alerts.rules import Level
from warnsys.alerts.sensors import PER_HOUR, split_metric
from warnsys.catalogues import catalogue, spell_duration
from warnsys.hazard.index import LANDSLIDE_CHANCE, LONGEST_RETURN_YEARS, RETURN_PERIOD
from warnsys.messages.sms import one_sms
from warnsys.rain.indices import half_life_s, window_s

_PER_CENT = (
    "fs_drop_max",
    "unstable_fraction",
    "groundwater_ratio_max",
    "failure_probability",
    LANDSLIDE_CHANCE,
)
_SENSOR_UNITS = {"m": " m", "vwc": " m³/m³", "deg": "°", "broken": "", "c": " °C"}


class Words:
    """The writer of one language."""

    def __init__(self, language: str) -> None:
        self.language = language
        self._texts = catalogue(language)

    def say(self, key: str, /, **values: object) -> str:
        """Return the catalogue's text under a dotted key, with its placeholders filled."""
        return self._texts[key].format(**values)

    def own(self, wording: Mapping[str, str]) -> str | None:
        """Pick the user's own words in this language, or else in the first that they gave."""
        return wording.get(self.language) or next(iter(wording.values()), None)

    def mark(self, status: str) -> str:
        """Return what begins the headline of an exercise or a test. A real alert has none."""
        return "" if status == "actual" else self.say(f"alert.{status}")

    def sentences(self, parts: Sequence[str]) -> str:
        """Join the parts, each with a capital and a full stop."""
        stop = self.say("format.stop")
        return "".join(part[:1].upper() + part[1:] + stop for part in parts).rstrip()

    def first_sentence(self, text: str) -> str:
        """Return a text up to its first full stop."""
        return "".join(text.partition(self.say("format.stop"))[:2]).rstrip()

    def listing(self, names: Sequence[str], most: int = 6) -> str:
        """Join the first `most` names with commas, and count the rest."""
        more = self.say("format.more", count=len(names) - most) if len(names) > most else ""
        return self.say("format.comma").join(names[:most]) + more

    def level(self, name: str, levels: Sequence[Level]) -> str:
        """Return a level's label: the site's own, else the catalogue's, else its bare name."""
        own = next((level.label.get(self.language) for level in levels if level.name == name), None)
        return own or self._texts.get(f"level.{name}", name)

    def time(self, moment: datetime) -> str:
        """Write a time to the minute, with its time zone."""
        return self.say("format.time", time=moment)

    def short_time(self, moment: datetime, now: datetime) -> str:
        """Write a time by the clock alone, and with its day if that is not today."""
        day = "" if moment.date() == now.date() else self.say("format.day", time=moment) + " "
        return f"{day}{moment:%H:%M}"

    def duration(self, seconds: float) -> str:
        """Write a duration in days, hours, minutes and seconds, as in "1 h 30 min"."""
        return spell_duration(seconds, self.language)

    def metric(self, name: str) -> str:
        """Spell out a metric's key, such as `rain_24h_mm`."""
        if span_s := window_s(name):
            return self.say("metric.rain_window", span=self.duration(span_s))
        if span_s := half_life_s(name):
            return self.say("metric.effective_rain", span=self.duration(span_s))
        if sensed := split_metric(name):
            return self.say(f"metric.sensor_{sensed[1]}", sensor=sensed[0])
        if name.endswith("_ratio") or f"metric.{name}" not in self._texts:
            return self.say("metric.line_ratio", line=name.removesuffix("_ratio"))
        return self.say(f"metric.{name}")

    def value(self, metric: str, value: float) -> str:
        """Write a metric's value as `quantity` does, with any unit that is a word."""
        if metric != RETURN_PERIOD:
            return quantity(metric, value)
        if value >= LONGEST_RETURN_YEARS:
            return self.say("format.years_or_more", count=f"{LONGEST_RETURN_YEARS:,.0f}")
        count = f"{value:.2g}" if value < 10 else f"{value:,.0f}"
        return self.say("format.year_alone" if count == "1" else "format.years", count=count)

    def rule(self, rule: Mapping[str, Any]) -> str:
        """Describe one of an alert's `rules`, with its values and thresholds."""
        what = self.say("alert.and").join(
            self.say(
                "alert.broken" if condition["metric"].endswith("_broken") else "alert.reached",
                metric=self.metric(condition["metric"]),
                value=self.value(condition["metric"], condition["value"]),
                threshold=self.value(condition["metric"], condition["threshold"]),
            )
            for condition in rule["conditions"]
        )
        lead_s = rule["expected_in_s"]
        return self.say("alert.ahead", lead=self.duration(lead_s), what=what) if lead_s else what

    def cluster(self, cluster: Mapping[str, Any]) -> str:
        """Describe one of an alert's `clusters`: its place, safety factor and area."""
        place = f"x {cluster['x']:.0f}, y {cluster['y']:.0f}"
        if cluster["lat"] is not None:
            place = self.say("alert.lat_lon", lat=cluster["lat"], lon=cluster["lon"])
        area, fs = quantity("_m2", cluster["area_m2"]), quantity("fs_min", cluster["fs_min"])
        return self.say("alert.cluster", area=area, place=place, fs=fs)

    def notice(
        self, name: str, affected: Sequence[str], *, resolved: bool = False, status: str = "actual"
    ) -> dict[str, str]:
        """Return the headline, reason, advice and SMS of an alert about the service itself."""
        values = {"affected": self.listing(affected)}
        if resolved:
            name, values = "resolved", {"headline": self.say(f"notice.{name}.headline")}
        parts = ("headline", "reason", "advice")
        text = {part: self.say(f"notice.{name}.{part}", **values) for part in parts}
        lead = self.mark(status) + self.say("sms.notice", headline=text["headline"])
        # A reason can be too long for an SMS, and whom it affects must be said even so.
        whom = self.listing(affected, most=2)
        extras = [self.first_sentence(text["advice"])] if affected else [text["reason"]]
        sms = one_sms(lambda whom: f"{lead} ({whom})" if affected else lead, extras, whom=whom)
        return text | {"headline": self.mark(status) + text["headline"], "sms": sms}


def quantity(metric: str, value: float) -> str:
    """Write a metric's value with its unit, no finer than anyone can use."""
    if sensed := split_metric(metric):
        unit = sensed[1].removesuffix(PER_HOUR)
        return f"{round(value, 4):g}{_SENSOR_UNITS[unit]}" + "/h" * (unit != sensed[1])
    if metric in _PER_CENT:
        return f"{100 * value:.3g}%"
    if metric.endswith("_m2"):
        return f"{value:,.0f} m²"
    if metric.endswith("_mm"):
        return f"{value:.1f}".removesuffix(".0") + " mm"
    # Rounded down, so that a slope that fails never reads 1.00.
    return f"{math.floor(value * 100 + 1e-6) / 100:.2f}"
