"""Which alerts the people on a channel hear, and who is left with none."""

import numpy as np

from warnsys.alerts.faults import ABOUT_ZONES, EVENTS
from warnsys.alerts.rules import NORMAL
from warnsys.engine.composer import Alert, standing_rank
from warnsys.messages.words import Words
from warnsys.site.levels import required_zones
from warnsys.site.schema.service import PeopleTable
from warnsys.site.schema.settings import Settings
from warnsys.site.site import Site


class Audience:
    """The readers of one channel. Raises InputError for a pattern that matches no zone."""

    def __init__(self, table: PeopleTable, site: Site) -> None:
        self.gathers = table.gather
        self.words = Words(table.language or site.settings.language)
        self.zones: set[str] | None = None  # all of them
        if table.zones is not None:
            place = f'the channel "{table.id}"'
            found = [required_zones(one, site.zones, site.file, place) for one in table.zones]
            self.zones = {site.zones[n].id for n in np.flatnonzero(np.any(found, axis=0))}
        ranks = {level.name: rank for rank, level in enumerate(site.levels, 1)}
        self._lowest_rank = ranks[table.min_level] if table.min_level else 0
        self._site, self._all_faults = site, table.all_faults

    @property
    def served_zones(self) -> set[str]:
        """Those of their zones that have a level high enough for them to hear of."""
        site, lowest = self._site, self._lowest_rank
        high = site.level_zones[lowest - 1 :]
        served = {zone.id for n, zone in enumerate(site.zones) if not lowest or high[:, n].any()}
        return served if self.zones is None else served & self.zones

    def hears(self, alert: Alert, *, following: bool) -> bool:
        """Whether they get an alert. `following` says that they await the end of its subject."""
        if alert["kind"] == "heartbeat" or (following and "repeat" not in alert):
            return True
        if alert["kind"] == "level":
            before = 0 if "repeat" in alert else alert["previous_rank"]
            rank = max(standing_rank(self._site, alert), before)
            return rank >= self._lowest_rank and (self.zones is None or alert["zone"] in self.zones)
        if alert["fault"] not in ABOUT_ZONES:
            return self._all_faults
        return self.zones is None or not self.zones.isdisjoint(alert["affected"])


def awaits_end(alert: Alert) -> bool:
    """Whether whoever hears this alert is owed another on the same subject."""
    if alert["kind"] == "fault":
        return not alert["resolved"] and alert["fault"] not in EVENTS
    return alert["kind"] == "level" and alert["level"] != NORMAL


def nobody_told(settings: Settings) -> str | None:
    """Say so if no channel takes a new alert to a person."""
    if any(not table.escalation_only for table in settings.people):
        return None
    if settings.people and not settings.alerts.repeat_after:
        return "No person would be told: all are `escalation_only`, and `repeat_after` is 0."
    if settings.people:
        return "No person would be told until an alert is overdue: all are `escalation_only`."
    passed_on = ", unless a program of yours passes it on" * bool(
        settings.webhooks or settings.brokers
    )
    return f"No person would be told of an alert{passed_on}. Add [[notify]] or [[mail]]."


def who_is_told(site: Site) -> list[str]:
    """Describe each channel for people in a line, and then the alerts that reach no person."""
    lines, untold = [], dict.fromkeys(zone.id for zone in site.zones)
    for table in site.settings.people:
        audience = Audience(table, site)
        served = audience.served_zones
        is_all = audience.zones is None and len(served) == len(site.zones)
        zones = "every zone" if is_all else f"{len(served):,} zone(s)"
        levels = f"{table.min_level} and above" if table.min_level else "every level"
        overdue = ", once overdue" * table.escalation_only
        lines.append(f"{table.id}: {levels} in {zones}{overdue}, in {audience.words.language}")
        if not table.escalation_only:
            untold = {one: None for one in untold if one not in served}
    if nobody := nobody_told(site.settings):
        return [*lines, nobody]
    if not any(table.all_faults and not table.escalation_only for table in site.settings.people):
        lines.append("No person would be told at once that the service fails: see `all_faults`.")
    if untold:
        lines.append(f"No person would be told of a level in {Words('en').listing([*untold])}.")
    return lines
