"""kill -9 in a storm, at seeded points such as a commit, a checkpoint or an acknowledgement.

The long form takes a quarter of an hour: WARNSYS_KILLS=1000 pytest -s tests/live/test_kills.py
"""

import json
import os
import random
import select
import signal
import subprocess
import sys
import time
from collections import Counter, defaultdict
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.live.peers import PATIENCE_S, wait_until, web_receiver
from tests.live.processes import stored
from tests.live.sites import KINDS, NOON_S, reading, three_gauges, write_site
from tests.timed import write_timing_of
from warnsys.engine.announcer import subject_of
from warnsys.engine.core import Engine
from warnsys.rain.steps import GaugeRain
from warnsys.service.store.checkpoints import Checkpoints
from warnsys.service.store.database import Database
from warnsys.site.loading import load_site

KILLS = int(os.environ.get("WARNSYS_KILLS", "9"))
STEP_S, DRY_STEPS = 600, 24
# Where a daemon is killed, and at the latest on which of its arrivals there.
POINTS = {
    "ack": 6,
    "INSERT INTO readings": 6,
    "COMMIT": 15,
    "INSERT OR REPLACE INTO checkpoints": 2,
    "INSERT INTO outbox": 1,
    "UPDATE cursors": 1,
    "publish": 3,
    "": 200,  # any statement
    "any moment": 1,
}


def storm_mm(rng, n_steps):
    """By step and gauge: bursts that raise the levels, and lulls that let them fall."""
    shape = np.where(np.arange(n_steps) % 24 < 7, 9.0, 0.5)[:, np.newaxis]
    quarters = [[rng.randrange(4) / 4 for _ in KINDS] for _ in range(n_steps)]
    return np.vstack([shape + quarters, np.zeros((DRY_STEPS, len(KINDS)))])


def schedule(rng, rain_mm):
    """The messages that come in each step. Many are late by up to an hour, and many come twice."""
    values = np.column_stack([400 + rain_mm[:, 0].cumsum(), rain_mm[:, 1], 6 * rain_mm[:, 2]])
    readings = [(0, "ridge", 400.0)]
    readings += [(n + 1, list(KINDS)[g], float(one)) for (n, g), one in np.ndenumerate(values)]
    due = defaultdict(list)
    for step, name, value in readings:
        for _ in range(rng.choice([1, 1, 2, 3])):
            late = min(step + rng.choice([0, 0, 0, 1, 2, 6]), len(rain_mm))
            due[max(late, 1)].append((f"rain/{name}", reading(NOON_S + step * STEP_S, value)))
    return {step: rng.sample(messages, len(messages)) for step, messages in due.items()}


class Launcher:
    def __init__(self, site):
        self._clock = site.with_name("clock")
        self.set_clock(0)
        self.log = site.with_name("log")
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, Path(__file__).with_name("doomed.py"), site, self._clock],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
            )

    def set_clock(self, step):
        (partial := self._clock.with_suffix(".new")).write_text(str(NOON_S + step * STEP_S + 1))
        partial.replace(self._clock)

    @contextmanager
    def life(self, point="nowhere", count=1, end=signal.SIGKILL):
        self.process.stdin.write(f"{point} {count}\n".encode())
        child = int(self.process.stdout.readline())
        try:
            yield
        finally:
            os.kill(child, end)
            if not self.ends_within(PATIENCE_S):
                os.kill(child, signal.SIGKILL)
            status = int(self.process.stdout.readline())
            self.process.stdin.write(b"\n")
        assert status == (end if end == signal.SIGKILL else 0), self.log.read_text()

    def ends_within(self, seconds):
        return bool(select.select([self.process.stdout], [], [], seconds)[0])


def final_state(site):
    with closing(Database.for_reading(site.settings.service.state_dir)) as database:
        checkpoints = Checkpoints(database, Engine(site))
        return checkpoints.load(checkpoints.times_s()[-1])


def test_kills_lose_nothing_and_double_nothing(tmp_path, broker, peer, monkeypatch):
    monkeypatch.setenv("SECRET", "s")
    rng, state_dir, hits = random.Random(KILLS), tmp_path / "state", Counter()
    rain_mm = storm_mm(rng, 4 * KILLS)
    due, last = schedule(rng, rain_mm), len(rain_mm)

    def play(steps, pause_s):
        for step in steps:
            launcher.set_clock(step)
            for topic, payload in due.get(step, []):
                peer.publish(topic, payload)
            time.sleep(pause_s)

    def settled():
        waiting = "SELECT count(*) FROM changes UNION ALL SELECT count(*) FROM outbox, cursors"
        return stored(state_dir, "SELECT count(*) FROM readings") == [(3 * last + 1,)] and stored(
            state_dir, f"{waiting} WHERE outbox.position > cursors.position"
        ) == [(0,), (0,)]

    with web_receiver() as hook:
        file = write_site(
            tmp_path,
            broker.url,
            gauges=three_gauges(),
            service={"spin_up": "0s"},
            soil={"cohesion_kpa": 1.0},
            alerts={"repeat_after": "0s"},
            timing={"file": "timing.json"},  # so that the state has the hazard index's members too
            webhooks=[{"id": "hook", "url": hook.url, "secret_env": "SECRET"}],
        )
        write_timing_of(file)
        launcher = Launcher(file)
        with launcher.process:
            with launcher.life():  # the broker keeps nothing for a daemon that it has never met
                peer.latest("status", state="online")
            points = [one for _ in range(KILLS) for one in rng.sample(list(POINTS), len(POINTS))]
            for kill, point in enumerate(points[:KILLS]):
                moment_s, restart = rng.uniform(0, 1), rng.random() < 0.2 or kill == 1
                with launcher.life(point, rng.randint(1, POINTS[point])):
                    play(range(4 * kill + 1, 4 * kill + 5), moment_s / 4)
                    if restart:
                        broker.stop()
                        broker.start()
                    by_itself = launcher.ends_within(0 if point == "any moment" else 1.5)
                    hits[point or "any statement" if by_itself else "any moment"] += 1
                    hits["broker restarts"] += restart
            with launcher.life(end=signal.SIGTERM):
                play(range(4 * KILLS + 1, last + 1), 0)
                wait_until(settled)
        record = {
            i: json.loads(text) for i, text in stored(state_dir, "SELECT id, json FROM alerts")
        }
        wait_until(lambda: {one["id"] for one in peer.messages("alerts")} >= set(record))

    totals = dict(stored(state_dir, "SELECT gauge, sum(mm) FROM readings GROUP BY 1"))
    assert [totals[name] for name in KINDS] == pytest.approx(rain_mm.sum(axis=0), abs=1e-9)

    site = load_site(file)
    engine = Engine(site)
    replayed, survived = engine.initial_state(NOON_S), final_state(site)
    for mm in rain_mm:
        engine.step(replayed, GaugeRain.measured(mm))
    assert survived.time_s == replayed.time_s
    for name, array in replayed.to_arrays().items():
        np.testing.assert_array_equal(survived.to_arrays()[name], array, name)

    for heard in (peer.messages("alerts"), [json.loads(post.body) for post in hook.posts]):
        assert all(one == record[one["id"]] for one in heard)
        firsts = list(dict.fromkeys(one["sequence"] for one in heard))
        assert sorted(firsts) == list(range(1, len(record) + 1))
        for subject in {subject_of(one) for one in heard}:
            sequences = [one["sequence"] for one in heard if subject_of(one) == subject]
            assert list(dict.fromkeys(sequences)) == sorted(set(sequences))
            assert sequences[-1] == max(sequences)
    levels = [one for one in record.values() if one["kind"] == "level"]
    assert "stop" in {one["level"] for one in levels} and levels[-1]["level"] == "normal"
    for before, after in pairwise(levels):
        assert after["supersedes"] == before["id"] and after["level"] != before["level"]
    assert "Traceback" not in launcher.log.read_text()
    print(dict(hits), f"{3 * last + 1} readings, {len(record)} alerts, {len(hook.posts)} posts")
