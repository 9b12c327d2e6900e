"""The site and its zones over time."""

from typing import Any

import numpy as np

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.composer import tidy
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality
from warnsys.service.stepping.stepper import Snapshot
from warnsys.web.archive import Archive
from warnsys.web.board import worst_first

# The mean saturation of a larger zone is taken from an even sample of its cells.
MOST_SAMPLED_CELLS = 50_000


def timeline(archive: Archive, snapshot: Snapshot) -> dict[str, Any]:
    """The times that have a map, and at each step the worst of all zones."""
    engine = archive.engine
    severities, rain = _severities(engine), engine.reported.index("rain_1h_mm")
    steps: dict[str, list[Any]] = {"times": [], "severity": [], "data": [], "rain_1h_mm": []}
    for part in archive.zone_steps(snapshot):
        steps["times"] += map(archive.time, part.times_s)
        worst = np.take_along_axis(severities, part.ranks.astype(np.intp), axis=0).max(axis=1)
        steps["severity"] += worst.tolist()
        steps["data"] += (Quality(quality).word for quality in part.quality.max(axis=1))
        steps["rain_1h_mm"] += map(tidy, part.metrics[:, rain].max(axis=1))
    frames = [
        {"time": archive.time(f.time_s), "revision": f.revision} for f in archive.frames(snapshot)
    ]
    ahead = archive.forecaster.latest(snapshot)
    source = ahead.source if ahead else None
    return {
        "time": archive.time(snapshot.state.time_s),
        "forecast": source,
        "frames": frames,
        **steps,
    }


def zones_at(archive: Archive, time_s: float) -> dict[str, Any]:
    engine, (steps, step) = archive.engine, archive.zones_at(time_s)
    zones = []
    for number, zone in enumerate(archive.site.zones):
        rank, quality = int(steps.ranks[step, number]), Quality(steps.quality[step, number])
        values = map(tidy, steps.metrics[step, :, number])
        zones.append(
            {
                "zone": zone.id,
                "level": _level(engine, number, rank, quality),
                "rank": rank,
                "severity": archive.site.severity(number, rank),
                "data": quality.word,
                **dict(zip(engine.reported, values, strict=True)),
            }
        )
    return {"time": archive.time(steps.times_s[step]), "zones": sorted(zones, key=worst_first)}


def zone_series(archive: Archive, snapshot: Snapshot, number: int) -> dict[str, Any]:
    engine, site = archive.engine, archive.site
    pieces = [
        (part.times_s, *(a[..., number].copy() for a in (part.metrics, part.ranks, part.quality)))
        for part in archive.zone_steps(snapshot)
    ]
    times_s, metrics, ranks, quality = map(np.concatenate, zip(*pieces, strict=True))
    values = dict(zip(engine.reported, metrics.T, strict=True))
    values["saturation"] = _mean_saturation(archive, snapshot, number, times_s)
    severities = _severities(engine)[:, number]
    return {
        "zone": site.zones[number].id,
        "time": archive.time(snapshot.state.time_s),
        "times": [archive.time(time_s) for time_s in times_s],
        "level": [_level(engine, number, *step) for step in zip(ranks, quality, strict=True)],
        "severity": severities[ranks].tolist(),
        "data": [Quality(one).word for one in quality],
        "values": {name: [tidy(value) for value in row] for name, row in values.items()},
        "thresholds": thresholds(engine, number),
    }


def thresholds(engine: Engine, zone: int) -> list[dict[str, Any]]:
    """Each condition of the zone's levels. One that is not `alone` needs others to hold too."""
    rules = engine.rules
    return [
        {
            "metric": condition.metric,
            "threshold": condition.threshold,
            "level": rules.levels[level].name,
            "severity": engine.site.severity(zone, int(level) + 1),
            "alone": len(entry.conditions) == 1,
        }
        for entry, level, applies in zip(
            rules.entries, rules.entry_level, rules.entry_zones[:, zone], strict=True
        )
        if applies
        for condition in entry.conditions
    ]


def _mean_saturation(
    archive: Archive, snapshot: Snapshot, zone: int, times_s: np.ndarray
) -> np.ndarray:
    """NaN at the steps that have no frame."""
    computed, own = archive.site.ground.model.computed, archive.site.zones[zone].cells
    size = computed.size if isinstance(own, slice) else own.size
    picks = np.arange(0, size, size // MOST_SAMPLED_CELLS + 1, dtype=np.int32)
    cells = picks if isinstance(own, slice) else own[picks]
    cells, means = cells[computed[cells]], np.full(times_s.size, np.nan)
    for frame in archive.frames(snapshot) if cells.size else []:
        if step := int(np.searchsorted(times_s, frame.time_s, "right")):
            means[step - 1] = frame.saturation(cells).mean()
    return means


def _level(engine: Engine, zone: int, rank: int, quality: int) -> str:
    if rank:
        return engine.rules.names[rank]
    return UNKNOWN if quality == Quality.NONE or engine.unjudged[zone] else NORMAL


def _severities(engine: Engine) -> np.ndarray:
    """As (rank, zone)."""
    site = engine.site
    ranks, zones = range(len(site.levels) + 1), range(len(site.zones))
    return np.array([[site.severity(zone, rank) for zone in zones] for rank in ranks])
