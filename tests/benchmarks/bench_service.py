"""The daemon under load, and over a year: python tests/benchmarks/bench_service.py

It needs Linux and Mosquitto, and ends with an error if a reading is lost or something grows.
"""

import json
import os
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.live import sites
from tests.live.peers import Mosquitto, Peer, wait_until
from tests.live.processes import Process, stored
from warnsys.service.clock import Clock
from warnsys.service.ingest.intake import Message
from warnsys.service.notify.delivery import DeliveryWorker
from warnsys.service.runtime import Runtime
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox
from warnsys.site.loading import load_site
from warnsys.times import parse_time_s

GAUGES, SECONDS = 1000, 40
STEP_S, STEPS_AT_ONCE = 600, 24


def memory_mb(pid="self"):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def load(folder):
    """Each gauge reports every second, at QoS 1, to a daemon with ten-second steps."""
    rng = np.random.default_rng(0)
    places = rng.uniform(-5000, 5000, (GAUGES, 2)) + np.array([sites.WEST_M, sites.SOUTH_M])
    gauges = [
        sites.gauge(f"g{n}", "increment", x=x, y=y, interval="1s", stale_after="1min")
        for n, (x, y) in enumerate(places.tolist())
    ]
    rain_mm, state = rng.integers(0, 4, (SECONDS, GAUGES)) / 256, folder / "state"
    with Mosquitto(folder / "broker") as broker, Peer(broker.port) as peer:
        site = sites.write_site(folder, broker.url, gauges=gauges, step="10s")
        with Process("run", site) as daemon:
            peer.latest("status", state="online")
            start_s, used_s, most_behind = int(time.time()) + 1, cpu_s(daemon.popen.pid), 0
            for second, amounts in enumerate(rain_mm.tolist()):
                for number, mm in enumerate(amounts):
                    if number % 20 == 0:
                        time.sleep(max(start_s + second + number / GAUGES - time.time(), 0))
                    peer.publish(f"rain/g{number}", sites.reading(start_s + second, mm))
                count = stored(state, "SELECT count(*) FROM readings")[0][0]
                most_behind = max(most_behind, (second + 1) * GAUGES - count)
            sent_s = time.time() - start_s
            everything = [(rain_mm.size, rain_mm.sum())]
            wait_until(
                lambda: stored(state, "SELECT count(*), sum(mm) FROM readings") == everything
            )
            stored_s, used_s = time.time() - start_s, cpu_s(daemon.popen.pid) - used_s
            age_s = time.time() - parse_time_s(peer.latest("zones/all")["time"])
            print(
                f"{GAUGES:,} gauges: {rain_mm.size:,} messages sent in {sent_s:.1f} s and all "
                f"stored after {stored_s:.1f} s, with at most {most_behind:,} under way.\n"
                f"The daemon took {used_s / stored_s:.0%} of a core and "
                f"{memory_mb(daemon.popen.pid):.0f} MB. Its last step was {age_s:.0f} s old."
            )
    assert stored_s < SECONDS + 5 and age_s < 30, "the daemon has not kept up"


class SetClock(Clock):
    time_s = sites.NOON_S

    def now_s(self):
        return self.time_s


class Bin:
    id, escalation_only = "bin", False

    def send(self, alert):
        pass


def year(folder):
    """Three gauges and ten-minute steps, with a storm each week. No broker; a tick each 4 h."""
    rng, clock = np.random.default_rng(0), SetClock()
    site = load_site(sites.write_site(folder, gauges=sites.three_gauges()))
    steps = np.arange(365 * 144)
    rain_mm = rng.integers(0, 40, (steps.size, 3)) / 4 * (steps % 1008 < 36)[:, np.newaxis]
    values = np.column_stack([rain_mm[:, 0].cumsum(), rain_mm[:, 1], 6 * rain_mm[:, 2]])
    samples, messages, started_s = [], [], time.monotonic()
    with closing(Database.for_writing(folder / "state")) as database:
        runtime, outbox = Runtime(site, database, clock), Outbox(database)
        outbox.enrol([Bin.id])
        worker = DeliveryWorker(Bin(), outbox, list)
        print("\n day  memory MB  store MB  alerts")
        for step, row in enumerate(values, 1):
            clock.time_s += STEP_S
            for name, value in zip(sites.KINDS, row.tolist(), strict=True):
                payload = json.dumps(sites.reading(clock.time_s, value)).encode()
                messages.append(Message(f"rain/{name}", payload, clock.time_s))
            if step % STEPS_AT_ONCE == 0:
                runtime.ingest.accept(messages)
                runtime.tick()
                worker.deliver()
                messages = []
                assert not runtime.health.failures and runtime.stepper.time_s == clock.time_s
            if step % (30 * 144) == 0 or step == steps.size:
                disk_mb = sum(file.stat().st_size for file in (folder / "state").iterdir()) / 1e6
                samples.append((memory_mb(), disk_mb))
                alerts = runtime.alerts.store.last_sequence
                print(f"{step // 144:4} {samples[-1][0]:10.1f} {disk_mb:9.2f} {alerts:7}")
    print(f"The year took {time.monotonic() - started_s:.0f} s.")
    # Readings are kept for 90 days, so the store is full by day 120. Alerts stay for five years.
    memory_growth, disk_growth = np.array(samples[-1]) / samples[3] - 1
    assert memory_growth < 0.02 and disk_growth < 0.15, "something grows"


if __name__ == "__main__":
    for benchmark in (load, year):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
