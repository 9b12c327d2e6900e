"""All that residents are told of a step. Nothing else of the service reaches their page."""

from typing import NamedTuple

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.composer import standing_rank
from warnsys.service.notify.status import StatusBuilder, ZoneStatus
from warnsys.times import parse_time_s


class Day(NamedTuple):
    """The highest level that the forecast brings in the 24 hours up to a time."""

    until_s: float
    level: str


class District(NamedTuple):
    """A zone's level and next days. It is `gappy` if some or all of its data is missing."""

    level: str = UNKNOWN
    gappy: bool = False
    days: tuple[Day, ...] = ()


class Bulletin(NamedTuple):
    """Every zone, in the site's order. Before the first step it has no time."""

    districts: tuple[District, ...]
    time_s: float | None = None
    valid_until_s: float = 0.0
    is_cold: bool = False  # the model has run too briefly to know how wet the ground is


class Bulletins:
    """Gives the newest bulletin, which stays the same object until it has something new."""

    def __init__(self, status_builder: StatusBuilder) -> None:
        self._builder = status_builder
        self._sources: tuple[object, ...] = ()
        # A start can take long, and meanwhile a level that stood is the last one known.
        site, told = status_builder.site, status_builder.alerts.standing
        names = [UNKNOWN, *(level.name for level in site.levels)]
        ranks = (standing_rank(site, told.get(f"zone:{zone.id}")) for zone in site.zones)
        self._bulletin = Bulletin(tuple(District(names[rank]) for rank in ranks))

    def newest(self) -> Bulletin:
        """Return the bulletin of the last step."""
        builder = self._builder
        snapshot = builder.stepper.snapshot
        doubts = bool(builder.health.failures), bool(builder.health.awaited_pasts)
        sources = snapshot, builder.days_ahead, *doubts
        if snapshot and list(map(id, sources)) != list(map(id, self._sources)):
            time_s, districts = snapshot.state.time_s, map(_district, builder.zones(snapshot))
            status = builder.status(snapshot)
            is_cold = bool(status["soil_guess_until"] or status.get("hazard_low_until"))
            bulletin = Bulletin(tuple(districts), time_s, builder.valid_until_s(time_s), is_cold)
            self._sources = sources
            if bulletin != self._bulletin:
                self._bulletin = bulletin
        return self._bulletin

    def left_s(self, bulletin: Bulletin) -> float:
        """Return for how many real seconds a bulletin still holds; 0 once it has expired."""
        clock = self._builder.clock
        if bulletin.time_s is None:
            return 0.0
        # A clock that was set back must not lengthen its life.
        return max(bulletin.valid_until_s - max(clock.now_s(), bulletin.time_s), 0) / clock.speed


def _district(zone: ZoneStatus) -> District:
    is_blind = zone["level"] == NORMAL and zone["data"] == "none"
    days = (Day(parse_time_s(day["until"]), day["level"]) for day in zone.get("days_ahead", ()))
    return District(UNKNOWN if is_blind else zone["level"], zone["data"] != "ok", tuple(days))
