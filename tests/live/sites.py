"""A small hillside with three gauges, and alerts about it."""

import time

import numpy as np
import tomlkit

from warnsys.engine.composer import Change, Composer
from warnsys.rain.field import Quality
from warnsys.times import format_time

KINDS = {"ridge": "counter", "yard": "increment", "school": "rate"}
LEVELS = [
    {"name": "slow", "when": [{"rain_1h_mm": 20}], "hold": "1h"},
    {"name": "stop", "when": [{"rain_1h_mm": 40}], "hold": "1h"},
]
WEST_M, SOUTH_M = 20000, -190000
NOON_S = 1_782_907_200.0  # 2026-07-01T12:00:00Z


def write_dem(path, steepness=0.7):
    rows, columns = np.mgrid[20:0:-1, 0:20]
    header = f"ncols 20\nnrows 20\nxllcorner {WEST_M}\nyllcorner {SOUTH_M}\ncellsize 10"
    heights_m = 10 * steepness * rows + 2.0 * abs(columns - 10)
    np.savetxt(path, heights_m, "%.2f", header=header, comments="")


def gauge(name, kind, number=0, **keys):
    return {
        "id": name,
        "x": WEST_M + 20 + 70 * number,
        "y": SOUTH_M + 100,
        "topic": f"rain/{name}",
        "kind": kind,
        "unit": "mm/h" if kind == "rate" else "mm",
        "value": "rain",
        "time": "time",
    } | keys


def three_gauges(**keys):
    return [gauge(name, kind, n, **keys) for n, (name, kind) in enumerate(KINDS.items())]


def reading(time_s, value):
    return {"time": format_time(time_s), "rain": value}


def publish_past(peer, *amounts_mm):
    """Ten-minute amounts, of which the last ends with the last step."""
    end_s = time.time() // 600 * 600
    for number, mm in enumerate(amounts_mm, 1 - len(amounts_mm)):
        peer.publish("rain/yard", reading(end_s + 600 * number, mm))


def write_site(folder, *brokers, service=(), **tables):
    """Brokers are tables or URLs. Any other table replaces the usual one."""
    folder.mkdir(exist_ok=True)
    if not (folder / "dem.asc").exists():
        write_dem(folder / "dem.asc")
    site = {
        "name": "hill",
        "terrain": {"dem": "dem.asc", "crs": "EPSG:6671"},
        "service": {"http": "off"} | dict(service),
        "brokers": [{"url": one} if isinstance(one, str) else one for one in brokers],
        "gauges": [gauge("yard", "increment")],
        "levels": LEVELS,
    }
    given = {key: table for key, table in (site | tables).items() if table is not None}
    (folder / "site.toml").write_text(tomlkit.dumps(given), encoding="utf-8")
    return folder / "site.toml"


def level_alerts(site, *ranks, status="actual", zone=0):
    """One for each rank, ten minutes apart, and each superseding the last."""
    composer, alerts = Composer(site, f"{site.settings.name}-0a1b2c3d", status), [None]
    for number, rank in enumerate(ranks):
        change = Change(zone, rank, NOON_S + 600 * number, Quality.OK, [], [])
        alerts.append(composer.level(change, alerts[-1], change.time_s + 1.5))
    return alerts[1:]
