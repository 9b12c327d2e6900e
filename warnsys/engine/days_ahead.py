"""The levels that a forecast brings in each of the next days, and their chances in an ensemble."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from warnsys.arrays import Ints
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.state import State
from warnsys.times import DAY_S, format_time

DAYS = 3


class DayReport(TypedDict, total=False):
    """A zone's 24 hours up to `until`. `chances` are those of each level or a higher one."""

    until: str
    level: str
    chances: dict[str, float]


@dataclass(frozen=True)
class DaysAhead:
    """The highest rank whose conditions are met in each 24 hours after `time_s`."""

    time_s: float
    present_ranks: Ints
    ranks: Ints  # (day, zone), on the forecast
    member_ranks: Ints  # (member, day, zone)

    def report(self, engine: Engine, zone: int) -> list[DayReport]:
        """Report a zone's days, with the chances of the levels that apply to it."""
        site, days = engine.site, []
        for day, rank in enumerate(self.ranks[:, zone].tolist()):
            until = format_time(self.time_s + (day + 1) * DAY_S, site.settings.zone_info)
            report: DayReport = {"until": until, "level": engine.rules.names[rank]}
            if len(self.member_ranks):
                reached = self.member_ranks[:, day, zone]
                report["chances"] = {
                    level.name: round(float((reached >= number).mean()), 3)
                    for number, level in enumerate(site.levels, 1)
                    if level.zones[zone]
                }
            days.append(report)
        return days


def look_days_ahead(
    engine: Engine,
    state: State,
    forecast: Forecast,
    members: Sequence[Forecast] = (),
    given_up: Callable[[], bool] = lambda: False,
) -> DaysAhead | None:
    """Run copies of a state through a forecast and each member. A level that stands counts today.

    A member that does not cover all the days is left out. Returns None if the forecast does not,
    or once `given_up`.
    """
    present = engine.rules.ranks(state.levels)
    coarse_engine, start = engine.coarse_copy(state)

    def covers(rain: Forecast) -> bool:
        return bool(np.isfinite(rain(state.time_s, state.time_s + DAYS * DAY_S)).all())

    if not covers(forecast):
        return None
    runs = [forecast, *filter(covers, members)]
    ranks = np.zeros((len(runs), DAYS, present.size), np.int64)
    ranks[:, 0] = present
    for highest, rain in zip(ranks, runs, strict=True):
        for lead_s, metrics in coarse_engine.run_ahead(start.copy(), DAYS * DAY_S, rain):
            if given_up():
                return None
            day = highest[min(math.ceil(lead_s / DAY_S), DAYS) - 1]
            np.maximum(day, coarse_engine.rules.ranks_met(metrics), out=day)
    return DaysAhead(state.time_s, present, ranks[0], ranks[1:])
