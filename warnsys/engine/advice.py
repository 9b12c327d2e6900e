"""What to do at each level, as alerts and pages say it."""

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.messages.words import Words
from warnsys.site.site import Site

_BY_SEVERITY = ("watch", "watch", "warning", "danger")
_BY_NAME = {name: name for name in (*_BY_SEVERITY, "slow", "stop")} | {"caution": "watch"}


def level_advice(site: Site, zone: int | None, level: str, language: str) -> str:
    """Say what to do at a level, which may be `normal` or `unknown`, in the zone of this number.

    The site's own `advice` wins. The built-in one goes by the level's name, or else by its severity
    in the zone. A level or a zone that the site no longer has counts as the most severe.
    """
    words = Words(language)
    rank = site.rank_of(level)
    if rank and (own := words.own(site.levels[rank - 1].advice)):
        return own
    if level in (NORMAL, UNKNOWN):
        return words.say(f"advice.{level}")
    severity = site.severity(zone, rank) if rank and zone is not None else -1
    return words.say(f"advice.{_BY_NAME.get(level, _BY_SEVERITY[severity])}")
