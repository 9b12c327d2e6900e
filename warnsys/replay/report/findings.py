"""What every part of a replay's report draws on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.alerts.palette import SEVERITY_COLOURS, UNKNOWN_COLOUR
from warnsys.rain.field import Quality
from warnsys.replay.report.page import swatch, tag
from warnsys.replay.report.phrases import Phrases
from warnsys.replay.run import Run
from warnsys.replay.timeline import Timeline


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
