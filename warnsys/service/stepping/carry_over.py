"""What carries over when a site is changed: the levels that stand, and the rain that has fallen."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from warnsys.engine.composer import Alert, standing_rank
from warnsys.engine.core import Engine
from warnsys.rain.interpolation import Interpolator
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain, StepTable
from warnsys.rain.witnesses import SPEAKS_WITHIN_M
from warnsys.service.stepping.stops import Stops
from warnsys.service.store.alerts import AlertStore
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import copy_to_warm_up, former_rain
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.recompute import DirectiveLog
from warnsys.site.site import Site
from warnsys.times import parse_time_s

# Another resolution changes a zone's computed area by about this much.
MOST_GROUND_LOST = 0.1


def carry_levels(
    database: Database, engine: Engine, time_s: float, changed: Collection[str]
) -> list[str]:
    """Have what people were told stand at `time_s`. Return remarks on zones that are gone.

    `changed` names the parts of the site that differ from before.
    """
    site, alert_store, directives = engine.site, AlertStore(database), DirectiveLog(database)
    told = {a["zone"]: a for a in alert_store.latest_by_subject().values() if a["kind"] == "level"}
    stops = Stops(database, engine)
    directives.withdraw_for_rebuild(time_s)
    if not database.meta.zone_shapes:
        # Format 1 kept no stop beneath a higher level, so the open storms have to show those.
        begun_s = min(
            (_begun_s(alert_store, a) for a in told.values() if a["rank"]), default=math.inf
        )
        database.meta.history_until_s = min(database.meta.history_until_s, begun_s - 1)
    for zone in site.zones:
        if rank := standing_rank(site, told.get(zone.id)):
            directives.direct(time_s, "latch", zone.id, engine.rules.names[rank])
    stops.carry_over(told, time_s)
    for zone_id in _without_ground(database, site, told, changed):
        directives.direct(time_s, "unground", zone_id)
    stopped, remarks = {stop.zone for stop in stops.all()}, []
    for zone_id in sorted(told.keys() - site.zone_numbers.keys()):
        if told[zone_id]["rank"]:  # its subject stays, since people await the end
            remarks.append(f"{zone_id} removed at {told[zone_id]['level']}")
        elif zone_id not in stopped:
            alert_store.forget(f"zone:{zone_id}")
    return remarks


def carry_rain(database: Database, site: Site) -> None:
    """Record where the gauges stand, and stood. A new one takes over the nearest former's past."""
    log, before = ReadingLog(database), database.meta.gauge_places_m
    places = dict(zip(site.gauge_ids, site.gauges_xy_m.tolist(), strict=True))
    retired, warm_until_s = before.keys() - places.keys(), database.meta.warm_until_s
    for gauge in site.settings.gauges if retired else ():
        if gauge.id in before or gauge.id in warm_until_s or log.latest(gauge):
            continue
        old = min(sorted(retired), key=lambda old: math.dist(before[old], places[gauge.id]))
        if end_s := copy_to_warm_up(database, old, gauge.id):
            warm_until_s[gauge.id] = end_s
    database.meta.warm_until_s = warm_until_s
    database.meta.gauge_places_m = places
    former = database.meta.former_gauges_m | {old: before[old] for old in retired}
    database.meta.former_gauges_m = {old: xy for old, xy in former.items() if old not in places}


def computed_areas_m2(site: Site) -> dict[str, float]:
    """Return the ground that has a safety factor, by zone."""
    computed, cell_m2 = site.ground.model.computed, site.ground.grid.cell_area_m2
    return {zone.id: float(computed[zone.cells].sum() * cell_m2) for zone in site.zones}


class FormerGauges:
    """The rain that gauges measured before they were taken out of the site file."""

    def __init__(self, database: Database, site: Site) -> None:
        self._db, self._places_m = database, database.meta.former_gauges_m
        if self._places_m:
            former_xy_m = list(self._places_m.values())
            self._close = cdist(site.gauges_xy_m, former_xy_m) <= SPEAKS_WITHIN_M
            xy_m = np.concatenate([site.gauges_xy_m, former_xy_m])
            self._to_patches = Interpolator(
                xy_m, site.patches.xy_m, site.settings.rain.reach_km * 1e3
            )

    def added_to(
        self, table: StepTable, from_s: float, step_s: int
    ) -> dict[int, Callable[[], GaugeRain]]:
        """Give each step in which a former gauge had rain a function that returns it with that."""
        if not self._places_m:
            return {}
        former = former_rain(self._db, list(self._places_m), from_s, step_s, len(table))

        def in_step(step: int) -> GaugeRain:
            mm = np.append(table.mm[step], former.mm[step])
            coverage = np.append(table.coverage[step], former.coverage[step])
            usable = (mm > 0) | (coverage >= FULL_COVERAGE)
            return replace(
                table[step],
                least_mm=self._to_patches.weights(usable).matrix @ mm,
                former_mm=(self._close * former.mm[step]).max(axis=1),
            )

        wet_steps = np.flatnonzero(former.mm.any(axis=1)).tolist()
        return {step: partial(in_step, step) for step in wet_steps}


def _without_ground(
    database: Database, site: Site, told: dict[str, Alert], changed: Collection[str]
) -> list[str]:
    """The zones that are at a level, and have lost computed ground since they reached it."""
    before_m2, now_m2 = database.meta.computed_m2, computed_areas_m2(site)
    rasters = "terrain" in changed or "soil" in changed
    suspects = now_m2 if rasters else database.meta.without_ground
    lost = [
        zone
        for zone, area_m2 in now_m2.items()
        if told.get(zone, {}).get("rank")
        and (zone in suspects or not area_m2)
        # Format 1 kept no areas, so there only a zone with no ground at all is known to lack it.
        and area_m2 < (1 - MOST_GROUND_LOST) * before_m2.get(zone, float(rasters))
    ]
    database.meta.without_ground = lost
    database.meta.computed_m2 = before_m2 | {z: m2 for z, m2 in now_m2.items() if z not in lost}
    return lost


def _begun_s(alert_store: AlertStore, alert: Alert) -> float:
    """When the zone last left `normal`."""
    while alert["previous_rank"] and (earlier := alert_store.find(alert["supersedes"])):
        alert = earlier
    return parse_time_s(alert["time"])
