"""The words of a replay's report, in English and Japanese."""

from datetime import datetime

from warnsys.messages.words import Words
from warnsys.site.site import Site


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
