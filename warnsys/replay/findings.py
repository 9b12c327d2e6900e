"""What every part of a replay's report draws on."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.messages.words import Words
from warnsys.rain.field import Quality
from warnsys.replay.run import Run
from warnsys.replay.summary import Timeline
from warnsys.report.page import swatch, tag
from warnsys.report.palette import SEVERITY_COLOURS, UNKNOWN_COLOUR
from warnsys.site.site import Site


class Findings:
    def __init__(self, run: Run, timeline: Timeline, summary: dict[str, Any]) -> None:
        self.run, self.timeline, self.summary = run, timeline, summary
        self.site = run.engine.site
        self.words = Phrases(self.site)
        self.ranks, self.severities = timeline.highest_ranks, timeline.severities
        self.from_s = timeline.highest_from_s
        self.blind_s = timeline.seconds_at_quality[Quality.NONE]
        # By zone: for some or all of the time, nobody could have called it normal.
        self.in_doubt = (self.blind_s > 0) | run.engine.unjudged
        self.unknown = [zone["highest_level"] == "unknown" for zone in summary["zones"].values()]
        keys = (~self.in_doubt, self.from_s, -self.severities)
        self.worst_first: list[int] = np.lexsort(keys).tolist()

    def look(self, zone: int, rank: int, unknown: bool = False) -> tuple[str, str]:
        """The colour and the name of a level."""
        if unknown and not rank:
            return UNKNOWN_COLOUR, self.words.unknown
        return SEVERITY_COLOURS[self.site.severity(zone, rank)], self.words.rank(rank)

    def highest(self, zone: int) -> tuple[str, str]:
        return self.look(zone, self.ranks[zone], self.unknown[zone])

    def level_key(self) -> Iterator[tuple[str, str]]:
        """Each colour, with the names of the levels that it stands for."""
        names: dict[str, list[str]] = {colour: [] for colour in SEVERITY_COLOURS}
        _, one_of_each = np.unique(self.site.level_zones, axis=1, return_index=True)
        for zone in sorted(one_of_each):
            for rank in (0, *np.flatnonzero(self.site.level_zones[:, zone]) + 1):
                colour, name = self.look(zone, rank)
                names[colour].append(name)
        return ((key, " / ".join(dict.fromkeys(found))) for key, found in names.items() if found)


def badge(colour: str, name: str) -> Markup:
    return tag("span", swatch(colour), name, class_="whole")


class Phrases(Words):
    """The site's language, with its names and its local time."""

    def __init__(self, site: Site) -> None:
        super().__init__(site.settings.language)
        self._site = site

    def __call__(self, phrase: str, /, **values: object) -> str:
        counts = {key: f"{v:,}" if isinstance(v, int) else v for key, v in values.items()}
        return self.say(f"report.{phrase}", **counts)

    def zone(self, number: int) -> str:
        zone = self._site.zones[number]
        return self.own(zone.names) or zone.id

    def rank(self, rank: int) -> str:
        levels = self._site.levels
        return self.level(levels[rank - 1].name if rank else "normal", levels)

    @property
    def unknown(self) -> str:
        return self.level("unknown", [])

    def when(self, time_s: float) -> str:
        moment = datetime.fromtimestamp(time_s, self._site.settings.zone_info)
        clock = f"{moment:%H:%M:%S}" if moment.second else f"{moment:%H:%M}"
        return self.say("format.date_and_clock", time=moment, clock=clock)


def per_cent(share: float) -> str:
    """Rounding never makes a little into nothing, or nearly all into all."""
    if 0 < share < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")


def area(area_m2: float) -> str:
    if area_m2 >= 1e7:
        return f"{area_m2 / 1e6:,.1f} km²"
    return f"{area_m2 / 1e4:,.1f} ha" if area_m2 >= 1e5 else f"{area_m2:,.0f} m²"


def safety_factor(fs: float) -> str:
    """An unstable slope never reads as 1.00."""
    return f"{min(fs, 0.99) if fs < 1 else fs:.2f}"
