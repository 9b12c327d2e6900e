"""What the text, the maps and the chart of a replay's report all draw on."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from warnsys.messages.words import Words
from warnsys.rain.field import Quality
from warnsys.replay.run import Run
from warnsys.replay.summary import Summary, Timeline
from warnsys.report.palette import SEVERITY_COLOURS, UNKNOWN_COLOUR
from warnsys.site.site import Site


class Findings:
    """A finished run, with its zones ranked from the worst. The arrays are by zone."""

    def __init__(self, run: Run, timeline: Timeline, summary: Summary) -> None:
        self.run, self.timeline, self.summary = run, timeline, summary
        self.site = run.engine.site
        self.words = Phrases(self.site)
        self.ranks, self.severities = timeline.highest_ranks, timeline.severities
        self.zones_raised = int(np.count_nonzero(self.ranks))
        self.from_s = timeline.highest_from_s
        self.blind_s = timeline.seconds_at_quality[Quality.NONE]
        # By zone: for some or all of the time, nobody could have called it normal.
        self.in_doubt = (self.blind_s > 0) | run.engine.unjudged
        self.unknown = [zone["highest_level"] == "unknown" for zone in summary["zones"].values()]
        keys = (~self.in_doubt, self.from_s, -self.severities)
        self.worst_first: list[int] = np.lexsort(keys).tolist()

    def look(self, zone: int, rank: int, unknown: bool = False) -> tuple[str, str]:
        """Return the colour and the name of a level. With `unknown`, rank 0 is not normal."""
        if unknown and not rank:
            return UNKNOWN_COLOUR, self.words.unknown
        return SEVERITY_COLOURS[self.site.severity(zone, rank)], self.words.rank(rank)

    def highest(self, zone: int) -> tuple[str, str]:
        """Return the `look` of the highest level that a zone reached."""
        return self.look(zone, self.ranks[zone], self.unknown[zone])

    def last(self, zone: int) -> tuple[str, str]:
        """Return the `look` of a zone's level at the end of the run."""
        blind = self.timeline.last_quality[zone] == Quality.NONE or self.run.engine.unjudged[zone]
        return self.look(zone, self.timeline.last_ranks[zone], blind)

    def level_key(self) -> Iterator[tuple[str, str]]:
        """List each colour, with the names of the levels that it stands for."""
        names: dict[str, list[str]] = {colour: [] for colour in SEVERITY_COLOURS}
        _, one_of_each = np.unique(self.site.level_zones, axis=1, return_index=True)
        for zone in sorted(one_of_each):
            for rank in (0, *np.flatnonzero(self.site.level_zones[:, zone]) + 1):
                colour, name = self.look(zone, rank)
                names[colour].append(name)
        return ((key, " / ".join(dict.fromkeys(found))) for key, found in names.items() if found)


class Phrases(Words):
    """The site's language, with its names and its local time.

    Called with a key, it gives that text of the catalogue's [report] table.
    """

    def __init__(self, site: Site) -> None:
        super().__init__(site.settings.language)
        self._site = site

    def __call__(self, phrase: str, /, **values: object) -> str:
        counts = {key: f"{v:,}" if isinstance(v, int) else v for key, v in values.items()}
        return self.say(f"report.{phrase}", **counts)

    def each(self, *phrases: str) -> list[str]:
        """Look up several phrases that have no placeholders, as for a table's header."""
        return [self(phrase) for phrase in phrases]

    def zone(self, number: int) -> str:
        """Return a zone's name, or its id if it has none."""
        zone = self._site.zones[number]
        return self.own(zone.names) or zone.id

    def rank(self, rank: int) -> str:
        """Return the label of the level of a rank, where 0 is normal."""
        levels = self._site.levels
        return self.level(levels[rank - 1].name if rank else "normal", levels)

    @property
    def unknown(self) -> str:
        """The label of a zone that could not be judged."""
        return self.level("unknown", [])

    def when(self, time_s: float) -> str:
        """Write a local date and time, with seconds only if it has any."""
        moment = datetime.fromtimestamp(time_s, self._site.settings.zone_info)
        clock = f"{moment:%H:%M:%S}" if moment.second else f"{moment:%H:%M}"
        return self.say("format.date_and_clock", time=moment, clock=clock)
