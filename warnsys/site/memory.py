"""The memory that a site takes, worked out before any is asked for.

What is told is a peak, fitted to tests/benchmarks/bench_memory.py. What is refused is only a site
whose least need cannot be met, so that none is turned away that could have run.
"""

import math
import sqlite3
from contextlib import closing
from typing import NamedTuple

from warnsys import memory_limit
from warnsys.errors import InputError
from warnsys.memory_limit import CELL_REMEDY, LEAST_CELL_BYTES, format_bytes, refuse_beyond_memory
from warnsys.rain.indices import window_s
from warnsys.site.site import Site
from warnsys.times import DAY_S, HOUR_S, format_duration

_PROGRAM_BYTES = 330 << 20
_RINGS = 2  # of running totals: one without and one with assumed rain
# Of the rain's state: the last step's, the next one's, a checkpoint on its way to the store, and
# several that look ahead. The first three are held at once in every step.
_DAEMON_COPIES, _LEAST_DAEMON_COPIES = 12, 3
_KEPT_BYTES = 200 << 20  # of small copies that were freed, and that the allocator keeps
_LOADING_CELL_BYTES, _REPLAY_CELL_BYTES, _DAEMON_CELL_BYTES = 120, 150, 215
_DOUBT_CELL_BYTES = 60  # the soil's second state while rain is in doubt, with its copies
_PATCH_GAUGE_BYTES = 128  # the weight of each of a patch's gauges, in eight cached sets
_GAUGE_BYTES, _ZONE_BYTES = 20_000, 30_000  # their messages, metrics and series
_FRAMES_BYTES = 600 << 20  # the most that the page keeps of the past and of the forecast


class _Cost(NamedTuple):
    size_bytes: int
    cause: str
    remedy: str


def rain_state_bytes(site: Site) -> int:
    """Count the arrays of one state that grow as the step gets shorter."""
    return sum(cost.size_bytes for cost in _rain_costs(site))


def replay_bytes(site: Site) -> int:
    """Estimate the peak of a replay whose rain is as long as the longest window."""
    looks_ahead = any(entry.within_s for level in site.levels for entry, _ in level.entries)
    rain_bytes = (1 + looks_ahead) * rain_state_bytes(site)
    return _fixed_bytes(site) + _REPLAY_CELL_BYTES * site.ground.terrain.n_cells + rain_bytes


def daemon_bytes(site: Site, whole: Site) -> int:
    """Estimate the peak of a daemon that loads `whole`, and computes the part of it in `site`."""
    settings, cells, zones = site.settings, site.ground.terrain.n_cells, len(site.zones)
    running = (_DAEMON_CELL_BYTES + _DOUBT_CELL_BYTES) * cells + site.ground.heights_m.nbytes
    rain_bytes = rain_state_bytes(site)
    running += _DAEMON_COPIES * rain_bytes + min(4 * rain_bytes, _KEPT_BYTES)
    running += _GAUGE_BYTES * len(settings.gauges) + _ZONE_BYTES * zones
    # A rebuild holds a week of the charts' rows, which are at least a minute apart.
    metrics = len(site.index_names) + len(site.lines) + len(site.sensor_zones) + 8
    row_bytes = 4 * (zones * metrics + len(settings.gauges))
    running += 7 * DAY_S // max(settings.step, 60) * row_bytes
    if settings.service.http != "off":
        frames = (2 * DAY_S + settings.forecast.horizon) // max(settings.step, 600)
        running += min(frames * (2 * cells + 4 * len(site.patches)), _FRAMES_BYTES)
    return _fixed_bytes(site) + max(running, _LOADING_CELL_BYTES * whole.ground.terrain.n_cells)


def check_memory(site: Site) -> None:
    """Refuse a site of which not even one state fits."""
    _refuse_beyond_memory(site, "it", 1)


def check_daemon_memory(site: Site, whole: Site) -> list[str]:
    """Refuse a site that the daemon cannot hold or save, and warn of one that it may not."""
    _refuse_beyond_memory(site, "the daemon", _LEAST_DAEMON_COPIES)
    saved = _costs(site, 1, cell_bytes=8)
    with closing(sqlite3.connect(":memory:")) as connection:
        most_bytes = connection.getlimit(sqlite3.SQLITE_LIMIT_LENGTH)
    if (saved_bytes := sum(cost.size_bytes for cost in saved)) > most_bytes:
        cause = (
            f"a checkpoint of the daemon takes {format_bytes(saved_bytes)}, and the store holds"
            f" none over {format_bytes(most_bytes)}. Most is for {max(saved).cause}"
        )
        raise InputError(site.file, cause, max(saved).remedy)
    peak_bytes, limit = daemon_bytes(site, whole), memory_limit.find_limit()
    if peak_bytes <= limit.size_bytes:
        return []
    worst = max(_costs(site, _DAEMON_COPIES, _DAEMON_CELL_BYTES))
    return [
        f"The daemon may need {format_bytes(peak_bytes)} of memory, and {limit}."
        f" The site's largest cost is {worst.cause}. {worst.remedy}, or give it more memory."
    ]


def _refuse_beyond_memory(site: Site, who: str, copies: int) -> None:
    costs = _costs(site, copies, LEAST_CELL_BYTES)
    worst, least_bytes = max(costs), sum(cost.size_bytes for cost in costs)
    refuse_beyond_memory(site.file, who, least_bytes, worst.cause, worst.remedy)


def _fixed_bytes(site: Site) -> int:
    weights = len(site.patches) * min(len(site.gauge_ids), 8)
    members = sum(zone.cells.size for zone in site.zones if not isinstance(zone.cells, slice))
    # Zones that overlap list a cell again for each.
    repeats = max(members - site.ground.terrain.n_cells, 0)
    return _PROGRAM_BYTES + _PATCH_GAUGE_BYTES * weights + 8 * repeats


def _costs(site: Site, copies: int, cell_bytes: int) -> list[_Cost]:
    cells = site.ground.terrain.n_cells
    return [
        _Cost(cell_bytes * cells, f"the {cells:,} cells of `dem`", CELL_REMEDY),
        *(cost._replace(size_bytes=copies * cost.size_bytes) for cost in _rain_costs(site)),
    ]


def _rain_costs(site: Site) -> list[_Cost]:
    step_s, zones = site.settings.step, len(site.zones)
    step = f'step = "{format_duration(step_s)}"'
    spans_s = {name: window_s(name) or 0 for name in site.index_names}
    for line in site.lines:
        name = line.name.removesuffix("_ratio")
        for need in line.needs:
            key = need if need == getattr(line, "index", None) else "`longest`"
            spans_s[f'{key} of the line "{name}"'] = window_s(need) or 0
    longest = max(spans_s, key=spans_s.__getitem__)
    ring_steps = math.ceil(spans_s[longest] / step_s) + 2
    remedy = "Lengthen `step`, shorten that window, or use fewer zones (a longer `section_m`)"
    if spans_s[longest] <= DAY_S:  # every site has that one
        remedy = "Lengthen `step`, or use fewer zones (a longer `section_m`)"
    # A gauge's last hour is kept with the share of it that was measured.
    places = 2 * len(site.gauge_ids) + (len(site.patches) if site.settings.radar else 0)
    sources = f"{len(site.gauge_ids):,} gauges" + (" and [radar]" if site.settings.radar else "")
    return [
        _Cost(
            8 * _RINGS * ring_steps * zones,
            f"{step} with {longest} in {zones:,} zone{'s' * (zones != 1)}",
            remedy,
        ),
        _Cost(
            8 * max(1, round(HOUR_S / step_s)) * places, f"{step} with {sources}", "Lengthen `step`"
        ),
    ]
