"""Manual stops, which are facts about places and outlive any edit of the site file.

The engine holds a stop's level up, by a directive. The store is the record from which that is
done again after a rebuild, also if the zone or the level now has another name.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer

from warnsys.alerts.zones import Zone
from warnsys.engine.composer import Action, Alert, stop_rank
from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.service.store.alerts import AlertStore, Stop, StopTable
from warnsys.service.store.database import Database
from warnsys.service.store.recompute import DirectiveLog, RecomputeQueue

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
        self.actions: dict[str, Action] = {}  # by zone, until the step that carries them out

    def all(self) -> list[Stop]:
        """Read the stops from the store, oldest first."""
        return self._table.all()

    def begin(self, zone: str, level: str, time_s: float, operator: str | None = None) -> None:
        """Stop a zone from this step on, with its hold begun anew."""
        known = [stop for stop in self.all() if (stop.zone, stop.level) == (zone, level)]
        stop = self._new(zone, level, known[0].since_s if known else time_s)
        self._table.put(stop._replace(raised_by=operator))
        self._directives.direct(time_s, "latch", zone, level)
        self._directives.direct_now(time_s, "stop", zone, level)

    def release(self, zone: str, levels: list[str], action: Action, time_s: float) -> None:
        """Record a person's release of these levels, of which some may be automatic."""
        without_proof = action.kind == "release_without_proof"
        for stop in self.all():
            if stop.zone == zone and stop.level in levels:
                self._table.put(
                    stop._replace(inspected_by=action.operator, without_proof=without_proof)
                )
        for level in levels:
            # Should late readings bring the proof after all, it counts as an inspection.
            for directive in ("inspect", "waive") if without_proof else ("inspect",):
                self._directives.direct_now(time_s, directive, zone, level)

    def highest_gone(self, stops: list[Stop]) -> dict[str, Stop]:
        """Return the highest of these stops in each zone that the site no longer has."""
        gone = [stop for stop in stops if stop.zone not in self._site.zone_numbers]
        return {s.zone: s for s in sorted(gone, key=lambda s: stop_rank(self._site, *s[:2]))}

    def without_zone_or_stop(self, told: Iterable[Alert]) -> list[Alert]:
        """Return the alerts of raised levels whose zone has gone, and which no stop holds up."""
        gone = [
            one for one in told if one.get("rank") and one["zone"] not in self._site.zone_numbers
        ]
        stopped = {stop.zone for stop in self.all()} if gone else set()
        return [alert for alert in gone if alert["zone"] not in stopped]

    def end_gone(self, zone: str) -> None:
        """End the stops of a zone that the site no longer has."""
        for stop in self.all():
            if stop.zone == zone:
                self._table.delete(stop)

    def expect(self, actions: Mapping[str, Action]) -> None:
        """Note by zone what has been done, for the alert of the step that carries it out."""
        self.actions |= actions

    def carried_out(self) -> None:
        """Forget those actions, once that step is committed."""
        self.actions = {}

    def refresh(self) -> bool:
        """Read the committed stops into `standing`. Return whether they have changed."""
        before, self.standing = self.standing, self.all()
        return before != self.standing

    def actions_due(self) -> dict[str, Action]:
        """Return by zone what was just done, or else the inspection that waits for a hold."""
        waiting = {s.zone: _release_of(s) for s in self.all() if s.inspected_by}
        return waiting | self.actions

    def freed(self, changes: StopChanges) -> list[tuple[Stop, Action]]:
        """Return a stop of each gone zone whose every stop has now been covered by releases."""
        ended = {stop[:2] for stop in changes.covered}
        left = {stop.zone for stop in self.all() if stop[:2] not in ended} if ended else set()
        by_zone = {stop.zone: stop for stop in changes.covered if stop.zone not in left}
        return [(stop, _release_of(stop)) for stop in by_zone.values()]

    def compare(self, state: State) -> StopChanges:
        """Find what has changed for the stops in a state that is about to be committed."""
        rules, zones, changes = self._engine.rules, self._site.zone_numbers, StopChanges()
        stops, unrecorded = self.all(), rules.needs_inspection(state.levels)
        for stop in stops:
            if stop.zone in zones:
                at = stop_rank(self._site, stop.zone, stop.level) - 1, zones[stop.zone]
                if not unrecorded[at]:
                    (changes.ended if stop.inspected_by else changes.begun).append(stop)
                elif stop.inspected_by and not state.levels.inspected[at]:
                    changes.lapsed.append(stop._replace(inspected_by=None, without_proof=False))
                unrecorded[at] = False
        for level, zone in np.argwhere(unrecorded).tolist():
            zone_id = self._site.zones[zone].id
            changes.begun.append(self._new(zone_id, rules.names[level + 1], state.time_s))
        for stop in stops if changes.ended else ():
            if stop.zone not in zones:
                self._take_inspected_ground(stop, changes)
        return changes

    def apply(self, changes: StopChanges, time_s: float) -> None:
        """Store what `compare` has found, and have the engine hold the new and lapsed stops."""
        for stop in changes.ended + changes.covered:
            self._table.delete(stop)
        for stop in changes.begun + changes.lapsed + changes.shrunk:
            self._table.put(stop)
        for stop in changes.begun + changes.lapsed:
            self._direct(stop, time_s)
            RecomputeQueue(self._db).note_change(time_s - 1)

    def adopt_format_1(self, levels: Mapping[str, Any] | None, *, same_zones: bool) -> None:
        """Store the stops that a store of format 1 has only in its alerts and its last checkpoint.

        That does not say which levels were manual. One that stands beyond its hold was, and so is
        one that is manual today or whose name has gone. `levels` has the checkpoint's arrays.
        """
        site, alert_store, time_s = self._site, AlertStore(self._db), self._db.meta.time_s
        today = {level.name: level for level in site.levels}
        alerts = [alert for alert in alert_store.recent(10_000) if alert.get("rank")]
        names = dict(enumerate(today, 1)) | {one["rank"]: one["level"] for one in alerts[::-1]}
        told = [alert for alert in alert_store.latest_by_subject().values() if alert.get("rank")]
        standing = {(alert["zone"], alert["rank"]): False for alert in told}
        if levels and same_zones:
            for row, column in np.argwhere(levels["active"]).tolist():
                standing[site.zones[column].id, row + 1] = bool(levels["inspected"][row, column])
        for (zone, rank), inspected in standing.items():
            level = today.get(name := names.get(rank, ""))
            is_stop = level.manual if level else any(one.manual for one in site.levels)
            if levels and rank <= len(levels["active"]):
                hold_s = level.hold_s if level else min(one.hold_s for one in site.levels)
                active, false_for_s = levels["active"][rank - 1], levels["false_for_s"][rank - 1]
                is_stop |= bool((active & (false_for_s >= hold_s)).any())
            if is_stop or (inspected and level is not None):
                release = alert_store.last_release(zone) if inspected else None
                stop = self._new(zone, name, time_s)._replace(inspected_by=release and release[0])
                self._table.put(stop)
                self._direct(stop, time_s)
                RecomputeQueue(self._db).note_change(time_s - 1)

    def carry_over(self, told: Mapping[str, Alert], time_s: float) -> None:
        """Have every stop stand in a state that is rebuilt up to `time_s`.

        It stands in the zone of its id, and in each zone that has taken over its ground.
        """
        site, stops = self._site, self.all()
        carried: dict[tuple[str, str], Stop] = {}

        def carry(stop: Stop) -> None:
            """Of two stops in one zone at one level, one that still needs an inspection stays."""
            before = carried.setdefault(stop[:2], stop)
            carried[stop[:2]] = stop if before.inspected_by else before

        kept_s = {stop.since_s for stop in stops if stop.zone in site.zone_numbers}
        for stop in stops:
            self._table.delete(stop)
            if stop.zone in site.zone_numbers:
                carry(stop._replace(level=self._level_today(stop.zone, stop.level)))
            # A zone that took a stop over and was never run has given it back.
            elif stop.zone in told or stop.since_s not in kept_s or stop.raised_by:
                carry(stop)
        for stop in list(carried.values()):
            for zone in self._heirs(stop):
                heir = self._new(zone.id, self._level_today(zone.id, stop.level), stop.since_s)
                carry(heir._replace(raised_by=stop.raised_by))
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
        if stop.without_proof:
            self._directives.direct(time_s, "waive", stop.zone, stop.level)

    def _level_today(self, zone: str, level: str) -> str:
        return self._engine.rules.names[stop_rank(self._site, zone, level)]

    def _new(self, zone: str, level: str, since_s: float) -> Stop:
        """Make a stop on a zone's ground, or on the whole site if its shape is not known."""
        site = self._site
        place = shapely.box(*site.ground.grid.bounds_m)
        if zone in site.zone_numbers:
            place = _footprint(site.zones[site.zone_numbers[zone]])
        return Stop(zone, level, since_s, shapely.to_wkt(place, rounding_precision=2), self._crs)

    def _heirs(self, stop: Stop) -> list[Zone]:
        """Return the zones that have taken over ground which the stop's own zone no longer has.

        Those are new or redrawn ones or, as its own zone goes, any that lie mostly on that ground.
        """
        place = left = self._place(stop)
        if (number := self._site.zone_numbers.get(stop.zone)) is not None:
            left = place.difference(_footprint(self._site.zones[number]))
        known, heirs = self._db.meta.zone_shapes, []
        for zone in self._site.zones if left.area else ():
            footprint = _footprint(zone)
            least_m2 = footprint.area / 2 if number is None and stop.zone in known else math.inf
            if known.get(zone.id) != _digest(zone):
                least_m2 = SLIVER * min(place.area, footprint.area)
            if left.intersection(footprint).area > least_m2:
                heirs.append(zone)
        return heirs

    def _take_inspected_ground(self, gone: Stop, changes: StopChanges) -> None:
        """Take the zones whose stops have just ended out of the place of one that has no zone."""
        place = left = self._place(gone)
        zones, last = self._site.zones, None
        for stop in changes.ended:
            inspected = _footprint(zones[self._site.zone_numbers[stop.zone]]).buffer(1.0)
            if stop.level == self._level_today(stop.zone, gone.level) and left.intersects(
                inspected
            ):
                left, last = left.difference(inspected), stop
        if last and left.area <= SLIVER * place.area:
            changes.covered.append(
                gone._replace(inspected_by=last.inspected_by, without_proof=last.without_proof)
            )
        elif last:
            changes.shrunk.append(gone._replace(place=left.wkt, crs=self._crs))

    def _place(self, stop: Stop) -> Any:
        """A stop's ground in the coordinates of today's grid."""
        place = shapely.from_wkt(stop.place)
        if stop.crs and self._crs and stop.crs != self._crs:
            to_grid = Transformer.from_crs(stop.crs, self._crs, always_xy=True)
            place = shapely.transform(place, lambda xy: np.column_stack(to_grid.transform(*xy.T)))
        return shapely.make_valid(place)


def _release_of(stop: Stop) -> Action:
    return Action("release_without_proof" if stop.without_proof else "release", stop.inspected_by)


def _footprint(zone: Zone) -> Any:
    """A zone as an area. Lines have flat ends, so that neighbouring sections do not overlap."""
    if zone.geometry.area > 0:
        return shapely.make_valid(zone.geometry)
    return zone.geometry.buffer(MARGIN_M, cap_style="flat" if zone.geometry.length else "round")


def _digest(zone: Zone) -> str:
    return hashlib.blake2b(zone.geometry.wkb, digest_size=8).hexdigest()
