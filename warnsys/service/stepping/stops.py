"""Manual stops, which are facts about places and outlive any edit of the site file.

The engine holds a stop's level up, by a directive. The store is the record from which that is
done again after a rebuild, also if the zone or the level now has another name.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer

from warnsys.alerts.zones import Zone
from warnsys.engine.composer import Alert, Deed, stop_rank
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.recompute import DirectiveLog, RecomputeQueue
from warnsys.service.store.stops import Stop, StopTable

# Lines and points are given this width, so that places can be compared by area.
MARGIN_M = 10.0
# Neighbouring zones overlap by less than this share, along their edges.
SLIVER = 0.02


@dataclass
class StopChanges:
    """What a computed step means for the stored stops."""

    begun: list[Stop] = field(default_factory=list)
    ended: list[Stop] = field(default_factory=list)
    lapsed: list[Stop] = field(default_factory=list)  # their inspection no longer counts
    # Of zones that have gone, where another zone's inspection has covered a part or all.
    shrunk: list[Stop] = field(default_factory=list)
    covered: list[Stop] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(vars(self).values())


class Stops:
    """Keeps the stored stops and the engine's levels in agreement.

    The methods that write must be called within a transaction.
    """

    def __init__(self, database: Database, engine: Engine) -> None:
        self._db, self._engine, self._site = database, engine, engine.site
        self._table, self._directives = StopTable(database), DirectiveLog(database)
        crs = self._site.ground.grid.crs
        self._crs = crs.to_wkt() if crs else None
        self.standing = self.all()  # as after the last tick, for any thread to read
        self.deeds: dict[str, Deed] = {}  # by zone, until the step that carries them out

    def all(self) -> list[Stop]:
        return self._table.all()

    def begin(self, zone: str, level: str, time_s: float, operator: str | None = None) -> None:
        """Stop a zone from this step on, with its hold begun anew."""
        known = [stop for stop in self.all() if (stop.zone, stop.level) == (zone, level)]
        stop = self._new(zone, level, known[0].since_s if known else time_s)
        self._table.put(stop._replace(raised_by=operator))
        self._directives.direct(time_s, "latch", zone, level)
        self._directives.direct_now(time_s, "stop", zone, level)

    def record_inspection(self, zone: str, levels: list[str], operator: str) -> None:
        for stop in self.all():
            if stop.zone == zone and stop.level in levels:
                self._table.put(stop._replace(inspected_by=operator))

    def end_gone(self, zone: str) -> None:
        """End the stops of a zone that the site no longer has."""
        for stop in self.all():
            if stop.zone == zone:
                self._table.delete(stop)

    def deeds_due(self) -> dict[str, Deed]:
        """Return by zone what was just done, or else the inspection that waits for a hold."""
        waiting = {s.zone: Deed("release", s.inspected_by) for s in self.all() if s.inspected_by}
        return waiting | self.deeds

    def freed_zones(self, changes: StopChanges) -> dict[str, Deed]:
        """Return the gone zones whose every stop has now been covered by inspections."""
        ended = {stop[:2] for stop in changes.covered}
        left = {stop.zone for stop in self.all() if stop[:2] not in ended} if ended else set()
        return {
            s.zone: Deed("release", s.inspected_by) for s in changes.covered if s.zone not in left
        }

    def compare(self, state: State) -> StopChanges:
        """Find what has changed for the stops in a state that is about to be committed."""
        rules, zones, changes = self._engine.rules, self._site.zone_numbers, StopChanges()
        stops, unrecorded = self.all(), rules.needs_inspection(state.levels)
        for stop in stops:
            if stop.zone in zones:
                at = rules.names.index(stop.level) - 1, zones[stop.zone]
                if not unrecorded[at]:
                    (changes.ended if stop.inspected_by else changes.begun).append(stop)
                elif stop.inspected_by and not state.levels.inspected[at]:
                    changes.lapsed.append(stop._replace(inspected_by=None))
                unrecorded[at] = False
        for level, zone in np.argwhere(unrecorded).tolist():
            stop = self._new(self._site.zones[zone].id, rules.names[level + 1], state.time_s)
            # Only a checkpoint of store format 1 has inspections of stops that are not stored.
            if state.levels.inspected[level, zone]:
                release = AlertStore(self._db).last_release(stop.zone)
                stop = stop._replace(inspected_by=release[0] if release else None)
            changes.begun.append(stop)
        for stop in stops if changes.ended else ():
            if stop.zone not in zones:
                self._take_inspected_ground(stop, changes)
        return changes

    def apply(self, changes: StopChanges, time_s: float) -> None:
        for stop in changes.ended + changes.covered:
            self._table.delete(stop)
        for stop in changes.begun + changes.lapsed + changes.shrunk:
            self._table.put(stop)
        for stop in changes.begun + changes.lapsed:
            self._direct(stop, time_s)
            RecomputeQueue(self._db).note_change(time_s - 1)

    def adopt_told(self, told: Mapping[str, Alert], time_s: float) -> None:
        """Store the stops that a store of format 1 has only as its zones' last alerts."""
        for zone, alert in told.items():
            named = [one for one in self._site.levels if one.name == alert["level"]]
            if alert["rank"] and any(one.manual for one in named or self._site.levels):
                self._table.put(self._new(zone, alert["level"], time_s))

    def carry_over(self, told: Mapping[str, Alert], time_s: float) -> None:
        """Have every stop stand in a state that is rebuilt up to `time_s`.

        It stands in the zone of its id, and in each new or redrawn zone that has taken its ground.
        """
        site, known = self._site, self._db.meta.zone_shapes
        redrawn = [zone for zone in site.zones if known.get(zone.id) != _digest(zone)]
        carried: dict[tuple[str, str], Stop] = {}
        stops = self.all()
        for stop in stops:
            self._table.delete(stop)
            if stop.zone in site.zone_numbers:
                stop = stop._replace(level=self._level_today(stop.zone, stop.level))
            elif not told.get(stop.zone, {}).get("rank"):
                continue  # it was taken over in a reload that was refused, and never announced
            before = carried.get((stop.zone, stop.level), stop)
            carried[stop.zone, stop.level] = before if stop.inspected_by else stop
        for stop in list(carried.values()):
            for zone in self._heirs(stop, redrawn):
                level = self._level_today(zone.id, stop.level)
                heir = self._new(zone.id, level, stop.since_s)._replace(raised_by=stop.raised_by)
                carried.setdefault((zone.id, level), heir)
        for stop in carried.values():
            self._table.put(stop)
            if stop.zone in site.zone_numbers:
                self._direct(stop, time_s)

    def note_zones(self) -> None:
        """Record the zones' shapes, so that a later edit can tell which are new."""
        shapes = {zone.id: _digest(zone) for zone in self._site.zones}
        if shapes != self._db.meta.zone_shapes:
            self._db.meta.zone_shapes = shapes

    def _direct(self, stop: Stop, time_s: float) -> None:
        self._directives.direct(time_s, "stop", stop.zone, stop.level)
        if stop.inspected_by:
            self._directives.direct(time_s, "inspect", stop.zone, stop.level)

    def _level_today(self, zone: str, level: str) -> str:
        return self._engine.rules.names[stop_rank(self._site, zone, level)]

    def _new(self, zone: str, level: str, since_s: float) -> Stop:
        """A zone that is gone, and whose shape was never stored, may have been anywhere."""
        site = self._site
        place = shapely.box(*site.ground.grid.bounds_m)
        if zone in site.zone_numbers:
            place = _footprint(site.zones[site.zone_numbers[zone]])
        return Stop(zone, level, since_s, shapely.to_wkt(place, rounding_precision=2), self._crs)

    def _heirs(self, stop: Stop, redrawn: list[Zone]) -> list[Zone]:
        """The zones that have taken over ground which the stop's own zone no longer has."""
        place = left = self._place(stop)
        if (number := self._site.zone_numbers.get(stop.zone)) is not None:
            left = place.difference(_footprint(self._site.zones[number]))
        return [
            zone
            for zone, footprint in zip(redrawn, map(_footprint, redrawn), strict=True)
            if left.intersection(footprint).area > SLIVER * min(place.area, footprint.area)
        ]

    def _take_inspected_ground(self, gone: Stop, changes: StopChanges) -> None:
        """Take the zones whose stops have just ended out of the place of one that has no zone."""
        place = left = self._place(gone)
        zones, inspector = self._site.zones, None
        for stop in changes.ended:
            inspected = _footprint(zones[self._site.zone_numbers[stop.zone]]).buffer(1.0)
            if stop.level == self._level_today(stop.zone, gone.level) and left.intersects(
                inspected
            ):
                left, inspector = left.difference(inspected), stop.inspected_by
        if left.area <= SLIVER * place.area:
            changes.covered.append(gone._replace(inspected_by=inspector))
        elif inspector:
            changes.shrunk.append(gone._replace(place=left.wkt, crs=self._crs))

    def _place(self, stop: Stop) -> Any:
        """A stop's ground in the coordinates of today's grid."""
        place = shapely.from_wkt(stop.place)
        if stop.crs and self._crs and stop.crs != self._crs:
            to_grid = Transformer.from_crs(stop.crs, self._crs, always_xy=True)
            place = shapely.transform(place, lambda xy: np.column_stack(to_grid.transform(*xy.T)))
        return shapely.make_valid(place)


def _footprint(zone: Zone) -> Any:
    """A zone as an area. Lines have flat ends, so that neighbouring sections do not overlap."""
    if zone.geometry.area > 0:
        return shapely.make_valid(zone.geometry)
    return zone.geometry.buffer(MARGIN_M, cap_style="flat" if zone.geometry.length else "round")


def _digest(zone: Zone) -> str:
    return hashlib.blake2b(zone.geometry.wkb, digest_size=8).hexdigest()
