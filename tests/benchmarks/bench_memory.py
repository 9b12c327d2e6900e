"""The memory that `warnsys check` gives, against the peak of real replays and daemons.

Each daemon catches up on a storm, takes live and late readings, and has its page watched.
Run from the checkout, on Linux with 8 GB:  python -m tests.benchmarks.bench_memory [SITE NAME...]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from shapely import box, to_geojson

from tests.benchmarks.bench_scale import write_dem
from tests.live.peers import Peer
from tests.live.processes import WARNSYS, Process
from tests.live.sites import gauge, reading, write_site
from tests.sites import write_rain
from warnsys.service.mqtt.embedded_broker import LOOPBACK, free_port

WATCH_S = 40
SITES = {  # cells a side, zones a side, gauges, step in seconds, rule
    "tiny": (40, 1, 1, 600, {"rain_24h_mm": 400}),
    "week": (40, 2, 1, 1, {"rain_7d_mm": 900, "within": "1h"}),
    "month": (40, 2, 1, 1, {"rain_31d_mm": 900}),
    "zones": (100, 15, 1, 1, {"rain_24h_mm": 400}),
    "gauges": (40, 1, 2000, 1, {"rain_24h_mm": 400}),
    "cells": (2000, 10, 1, 600, {"unstable_fraction": 0.05, "within": "2h"}),
}


def write(folder, side, zones, gauges, step_s, rule, service):
    write_dem(folder, side)
    width_m = 10 * side / zones
    squares = [
        box(x * width_m, -(y + 1) * width_m, (x + 1) * width_m, -y * width_m)
        for x in range(zones)
        for y in range(zones)
    ]
    features = [{"type": "Feature", "geometry": json.loads(to_geojson(one))} for one in squares]
    (folder / "z.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return write_site(
        folder,
        step=f"{step_s}s",
        terrain={"dem": "dem.tif"},
        service=service,
        zones=[{"id": "z", "file": "z.geojson", "crs": "EPSG:6671", "travel_angle_deg": 90}],
        gauges=[gauge(f"g{n}", "increment", x=n % 50, y=-(n // 50)) for n in range(gauges)],
        levels=[{"name": "stop", "when": [rule]}],
    )


def replay_bytes(site, rain):
    command = [*WARNSYS, "replay", site, "--rain", rain, "--out", site.parent / "out"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_maxrss * 1024


def daemon_bytes(site, rain, service):
    with Process("run", site, "--warm-up", rain) as daemon:
        daemon.logged('"started"')
        with Peer(service["embedded_broker_port"]) as peer:
            for second in range(WATCH_S):
                peer.publish("rain/g0", reading(time.time() - 20 * (second % 2), 0.1))
                for route in ("state", "timeline"):
                    url = f"http://{service['http']}/api/v1/{route}"
                    httpx.get(url, timeout=90, trust_env=False)
                time.sleep(1)
        status = Path(f"/proc/{daemon.popen.pid}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def measure(folder, name):
    service = {"http": f"{LOOPBACK}:{free_port()}", "embedded_broker_port": free_port()}
    site, step_s = write(folder, *SITES[name], service), SITES[name][3]
    interval_s, count = (600, 24) if step_s > 60 else (60, 3)
    start_s = (time.time() // interval_s - count) * interval_s
    rain = write_rain(folder / "rain.csv", interval_s, start_s, mm=[interval_s / 75] * count)
    told = json.loads(subprocess.check_output([*WARNSYS, "check", site, "--json"]))["memory_bytes"]
    peaks = {"daemon": daemon_bytes(site, rain, service), "replay": replay_bytes(site, rain)}
    for what, peak in peaks.items():
        print(f"{name}, {what}: told {told[what] >> 20:,} MiB, peak {peak >> 20:,} MiB", flush=True)


if __name__ == "__main__":
    os.environ["WARNSYS_CACHE_DIR"] = "off"
    for name in sys.argv[1:] or SITES:
        with tempfile.TemporaryDirectory() as top:
            measure(Path(top) / name, name)
