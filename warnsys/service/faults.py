"""Which of the sources of rain are at fault."""

import math
from collections.abc import Collection

import numpy as np

from warnsys.alerts.faults import Fault
from warnsys.engine.announcer import Announcer
from warnsys.engine.state import State, StepResult
from warnsys.service.store.gauge_rain import Liveness
from warnsys.service.store.radar import StoredRadar
from warnsys.site.schema.rain import STALE_INTERVALS
from warnsys.site.schema.settings import Settings


class SourceWatch:
    """After a first start, at `created_s`, each source has its usual time to be heard."""

    def __init__(self, settings: Settings, radar: StoredRadar, created_s: float) -> None:
        self._settings, self._radar, self._created_s = settings, radar, created_s
        self._grace_s = np.array(
            [min(g.stale_after_s, STALE_INTERVALS * g.interval) for g in settings.gauges] or [0]
        )

    def faults(
        self,
        announcer: Announcer,
        result: StepResult,
        state: State,
        live: Liveness,
        now_s: float,
        maintained: Collection[str],
    ) -> dict[Fault, list[str]]:
        """What each fault affects. For a gauge in maintenance, none begins or ends."""
        settings, age_s = self._settings, now_s - self._created_s
        awaited = np.isinf(live.heard_s) & (age_s <= self._grace_s)
        overdue = live.silent & ~awaited & bool(settings.gauges)
        faults = announcer.rain_faults(result, state, overdue)
        for fault in ("gauge_silent", "gauge_blocked"):
            faults[fault] = (
                [
                    gauge.id
                    for gauge in settings.gauges
                    if gauge.id
                    in (announcer.affected(fault) if gauge.id in maintained else faults[fault])
                ]
                if maintained
                else faults[fault]
            )
        # A counter's first reading is only its baseline, and then a step has yet to be filled.
        filling_s = 2 * (self._grace_s.min() + settings.step) if settings.gauges else 0
        filling = not state.field.heard.any() and age_s <= filling_s
        waiting, late = bool(awaited.any() or filling), bool(overdue.any())
        faults["radar_silent"] = []
        if settings.radar and self._radar.frontier_s(now_s) == math.inf:
            if self._radar.newest_s > 0 or age_s > settings.radar.stale_after:
                faults["radar_silent"], late = [settings.radar.folder.name], True
            else:
                waiting = True
        if waiting and not late:
            faults["no_data"] = []
        return faults
