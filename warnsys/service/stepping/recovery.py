"""Where the model's state begins: at a first start, and again when it has to be rebuilt.

It is rebuilt from the log of readings after an edit that changes the site's `fingerprints`, damage
to the oldest checkpoint, a restore, or a clock that is set back.
"""

import hashlib
import logging
import math
import secrets
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from warnsys.engine.core import Engine
from warnsys.engine.state import State
from warnsys.errors import InputError
from warnsys.model.parameters import Soil, masa_drying_per_hour, masa_water_table_saturation
from warnsys.service.clock import Clock, DrillClock
from warnsys.service.stepping.carry_over import carry_levels, carry_rain, computed_areas_m2
from warnsys.service.stepping.last_known import restore_last_known
from warnsys.service.stepping.stops import Stops
from warnsys.service.store.checkpoints import Checkpoints, pack
from warnsys.service.store.database import Database
from warnsys.service.store.gauge_rain import add_warm_up
from warnsys.service.store.hazard_water import water_near
from warnsys.service.store.history import prune_history
from warnsys.service.store.readings import ReadingLog
from warnsys.service.store.recompute import RecomputeQueue
from warnsys.site.feed import RainFeed
from warnsys.times import DAY_S, HOUR_S, format_duration

log = logging.getLogger(__name__)

# The soil has forgotten older rain than this, and a start must not take long.
LONGEST_LOOK_BACK_S = 30 * DAY_S
MOST_STEPS_BACK = 50_000
SHORTEST_GUESS_S = 3 * DAY_S
_FIRST_SOIL_KEYS = 14  # the fields of `Soil` that the first release had


def open_state(database: Database, engine: Engine, clock: Clock, warm_up: RainFeed | None) -> None:
    """Leave the store with at least one sound checkpoint that suits this engine."""
    checkpoints = Checkpoints(database, engine)
    with database.transaction():
        known = database.meta.fingerprints
        if not known:
            _first_start(database, engine, clock, warm_up)
        elif warm_up:
            log.info("the store has a state already, so the warm-up file is not used")
        changed = [
            what for what, now in fingerprints(engine).items() if known and known.get(what) != now
        ]
        causes = [f"{what} changed" for what in changed]
        if known and not database.meta.zone_shapes:
            same_zones = "zones" not in changed
            Stops(database, engine).adopt_format_1(checkpoints.last_levels(), same_zones=same_zones)
        if not isinstance(clock, DrillClock) and restore_last_known(database, engine.site):
            # The levels stood when the hole ended, and not when it began.
            rebuild(database, engine, causes, max(clock.now_s(), database.meta.time_s), changed)
        elif changed:
            rebuild(database, engine, causes, changed=changed)
        elif any(checkpoints.load(time_s) is None for time_s in checkpoints.times_s()):
            drop_damaged(database, engine)
        elif not checkpoints.times_s():
            rebuild(database, engine, ["checkpoints missing"])
        Stops(database, engine).note_zones()
        if not database.meta.computed_m2:
            database.meta.computed_m2 = computed_areas_m2(engine.site)


def drop_damaged(database: Database, engine: Engine) -> None:
    """Delete damaged checkpoints and have their steps computed again, or else rebuild."""
    checkpoints = Checkpoints(database, engine)
    times_s = checkpoints.times_s()
    damaged = [time_s for time_s in times_s if checkpoints.load(time_s) is None]
    # Late readings need the oldest checkpoints, and the others follow from those.
    if times_s[0] in damaged:
        rebuild(database, engine, ["checkpoint damaged"])
    else:
        checkpoints.delete(damaged)
        RecomputeQueue(database).note_change(damaged[0] - 1)
        _give_notice(database, ["checkpoint damaged"])


def rebuild(
    database: Database,
    engine: Engine,
    causes: Sequence[str],
    until_s: float | None = None,
    changed: Sequence[str] = (),
) -> None:
    """Begin again from the log of readings. The levels that people were told of carry over.

    Steps that were computed before are history: a manual level that only the new sums find in
    them waits for no inspection. That does not go for steps whose rain changes later.
    """
    site, step_s = engine.site, engine.step_s
    first_s = database.meta.first_s
    until_s = until_s or database.meta.time_s
    back_s = look_back_s(engine)
    phase_s = database.meta.phase_s
    until_s = _on_step(until_s, phase_s, step_s)
    origin_s = _on_step(min(max(first_s, until_s - back_s), until_s - step_s), phase_s, step_s)
    uncomputed_s, _ = RecomputeQueue(database).changes(database.meta.rebuild_receipt)
    database.meta.history_until_s = min(until_s, database.meta.time_s, uncomputed_s)
    _begin(database, engine, _state_at(database, engine, origin_s, until_s), until_s)
    database.meta.quiet_until_s = until_s
    for gauge in site.settings.gauges:
        ReadingLog(database).decode(gauge, -math.inf)
    _give_notice(database, [*causes, *carry_levels(database, engine, until_s, changed)])


def look_back_s(engine: Engine) -> float:
    """Return how much of the log a rebuild replays."""
    service = engine.site.settings.service
    back_s = min(LONGEST_LOOK_BACK_S, service.keep, MOST_STEPS_BACK * engine.step_s)
    return max(back_s, service.late_window)


def soil_memory_s(engine: Engine) -> float:
    """Return for how long the initial saturation matters: the time that wet soil takes to dry.

    That is ln(wet / dry) / drying rate for the site's mean soil, held to between 3 and 30 days.
    """
    soil, slope_deg = engine.model.soil, engine.model.terrain.slope_deg
    rate, wet = soil.drying_per_hour, soil.water_table_saturation
    rate = masa_drying_per_hour(soil.conductivity_m_s) if rate is None else rate
    wet = masa_water_table_saturation(slope_deg) if wet is None else wet
    wet, dry, rate = (max(float(np.nanmean(v)), 1e-9) for v in (wet, soil.min_saturation, rate))
    return min(max(math.log(wet / dry) / rate * HOUR_S, SHORTEST_GUESS_S), LONGEST_LOOK_BACK_S)


def fingerprints(engine: Engine) -> dict[str, str]:
    """Digest each part of the site that the state depends on, under a user's name for it.

    Thresholds are left out: they apply from the next step.
    """
    site, settings = engine.site, engine.site.settings
    terrain, soil = site.ground.terrain, site.ground.soil
    meters = [(g.id, g.meter, g.mm_per_unit, g.on_tip and g.stale_after_s) for g in settings.gauges]
    modelled = [g.id for g in settings.gauges if g.modelled]
    resets = [(g.id, str(g.reset_at), g.timezone) for g in settings.gauges if g.reset_at]
    sensing = [
        one.model_dump(include={"id", "kind", "zones", "unit", "zero", "reverse", "valid"})
        for one in settings.sensors
    ]
    return {
        "terrain": _digest(
            terrain.grid.shape,
            terrain.grid.bounds_m,
            terrain.pixels,
            terrain.outflow_width_m,
            terrain.routing.sink_kind,
        ),
        "soil": _digest(*_soil_parts(soil), *([settings.snow.rule] if settings.snow else [])),
        "gauges": _digest(
            meters,
            site.gauges_xy_m.round(1),
            settings.rain.reach_km,
            not settings.radar,
            *modelled,
            *resets,
        ),
        "zones": _digest(*(part for zone in site.zones for part in (zone.id, zone.cells))),
        "levels": _digest(engine.rules.names, engine.metric_names, engine.reported),
        "step": _digest(engine.step_s, settings.rain.dry_gap),
        # A site without one has no such part, so an older store sees no change.
        **({"timing": _digest(*site.timing.members, site.timing.usual_mm)} if site.timing else {}),
        **({"sensors": _digest(*sensing)} if sensing else {}),
    }


def _soil_parts(soil: Soil) -> list[object]:
    """The soil's values. Later keys count only where set, so that older stores keep their state."""
    parts = [getattr(soil, field.name) for field in fields(soil)[:_FIRST_SOIL_KEYS]]
    for field in fields(soil)[_FIRST_SOIL_KEYS:]:
        if not np.array_equal(value := getattr(soil, field.name), np.asarray(field.default)):
            parts += [field.name, value]
    return parts


def _first_start(
    database: Database, engine: Engine, clock: Clock, warm_up: RainFeed | None
) -> None:
    step_s, now_s = engine.step_s, clock.now_s()
    phase_s, first_s = 0.0, now_s - engine.site.settings.service.spin_up
    if isinstance(clock, DrillClock):
        phase_s = first_s = now_s = float(math.floor(clock.start_s))
    elif fill_s := engine.site.settings.fill_s:  # the feeds will bring their past
        first_s = min(first_s, now_s - fill_s)
        database.meta.quiet_until_s = _on_step(now_s, phase_s, step_s)
    if warm_up:
        first_s = min(first_s, _store_warm_up(database, engine, warm_up, now_s))
        database.meta.quiet_until_s = _on_step(now_s, phase_s, step_s)
    # There is always one step to report on, be it one with no data.
    first_s = _on_step(min(first_s, now_s - step_s), phase_s, step_s)
    meta = database.meta
    meta.id, meta.created_s = secrets.token_hex(4), now_s
    meta.phase_s, meta.first_s = phase_s, first_s
    _begin(database, engine, engine.initial_state(first_s), first_s)


def _store_warm_up(database: Database, engine: Engine, feed: RainFeed, now_s: float) -> float:
    """Returns the time at which the part that is used begins."""
    from_s, ids = max(feed.start_s, now_s - LONGEST_LOOK_BACK_S), engine.site.gauge_ids
    rain = feed.intervals(from_s, now_s)
    used = rain.end_s <= min(now_s, feed.record_end_s)
    if not used.any():
        cause = f"it has no rain data from the last {format_duration(LONGEST_LOOK_BACK_S)}"
        raise InputError(feed.file, cause, "Give a record that runs up to the present")
    columns = (rain.gauge, rain.start_s, rain.end_s, rain.mm, rain.suspect)
    lists = zip(*(column[used].tolist() for column in columns), strict=True)
    rows = [(ids[gauge], *rest) for gauge, *rest in lists]
    add_warm_up(database, rows)
    database.meta.warm_until_s = {row[0]: row[2] for row in rows}
    return from_s


def _state_at(database: Database, engine: Engine, origin_s: float, until_s: float) -> State:
    """Return the state that a rebuild begins with, which has the kept snow and hazard water.

    It begins up to a day later, to start from the very time of that water.
    """
    state, meta, step_s = engine.initial_state(origin_s), database.meta, engine.step_s
    latest_s = until_s - engine.site.settings.service.late_window - step_s
    latest_s = max(min(origin_s + DAY_S + step_s, latest_s), origin_s)
    kept = origin_s > meta.first_s and water_near(database, engine.site, origin_s, latest_s)
    meta.hazard_water_kept = bool(kept and kept.members_mm is not None)
    if kept:
        state.time_s = max(origin_s, _on_step(kept.time_s, meta.phase_s, step_s))
        if kept.members_mm is not None:
            state.indices.members_mm[:] = state.wettest_indices.members_mm[:] = kept.members_mm
        if state.snow and kept.snow_mm is not None:
            state.snow.water_mm[:] = kept.snow_mm
    return state


def _begin(database: Database, engine: Engine, origin: State, time_s: float) -> None:
    checkpoints, origin_s = Checkpoints(database, engine), origin.time_s
    checkpoints.delete(checkpoints.times_s())
    prune_history(database, math.inf)
    del database.meta.first_data_s
    carry_rain(database, engine.site)
    checkpoints.save(origin_s, pack(origin))
    RecomputeQueue(database).note_change(origin_s)
    database.meta.rebuild_receipt = RecomputeQueue(database).changes()[1]
    database.meta.fingerprints = fingerprints(engine)
    database.meta.origin_s = origin_s
    database.meta.time_s = time_s
    database.meta.frontiers_s = {}


def _give_notice(database: Database, causes: Sequence[str]) -> None:
    """Store why the state was rebuilt, for the next committed step to announce."""
    if causes:
        log.warning("rebuilding the state from the log", extra={"cause": ", ".join(causes)})
    database.meta.rebuilt_because = list(dict.fromkeys([*database.meta.rebuilt_because, *causes]))


def _on_step(time_s: float, phase_s: float, step_s: int) -> float:
    return phase_s + math.floor((time_s - phase_s) / step_s) * step_s


def _digest(*parts: Any) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(np.ascontiguousarray(part).data if is_array else repr(part).encode())
    return digest.hexdigest()
