"""The service's `Runtime` on a clock that the test moves, with no thread or socket."""

import json

import numpy as np

from tests.sites import START_S, STEP_S, measured
from warnsys.engine.core import Engine
from warnsys.replay.run import Run
from warnsys.service.clock import Clock
from warnsys.service.ingest.intake import Message
from warnsys.service.runtime import Runtime
from warnsys.service.store.database import Database
from warnsys.service.store.outbox import Outbox
from warnsys.times import parse_time_s


class HandClock(Clock):
    def __init__(self, time_s):
        self.time_s, self.set_by_s = time_s, 0.0

    def now_s(self):
        return self.time_s

    def setting_s(self):
        return self.set_by_s

    def jump(self, by_s):
        """Set the clock, while no time passes."""
        self.time_s += by_s
        self.set_by_s += by_s


class Bench:
    """Times are given in steps since START_S."""

    def __init__(self, site, at=0, warm_up=None):
        self.clock = HandClock(START_S + at * STEP_S)
        self.database = None
        self.restart(site, warm_up)

    def restart(self, site=None, warm_up=None, before_tick=lambda: None):
        self.close()
        site = site or self.runtime.site
        self.database = Database.for_writing(site.settings.service.state_dir)
        self.database.rows("PRAGMA synchronous=OFF")  # no test here cuts the power
        self.runtime = Runtime(site, self.database, self.clock, warm_up)
        before_tick()
        self.runtime.tick()

    def close(self):
        if self.database:
            self.database.close()

    def publish(self, topic, payload, **flags):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return self.runtime.ingest.accept(
            [Message(topic, payload, self.runtime.clock.now_s(), **flags)]
        )

    def send(self, step, value, gauge="a", **more):
        return self.publish(
            f"rain/{gauge}", {"time": START_S + step * STEP_S, "rain": value, **more}
        )

    def tick(self, step=None):
        if step is not None:
            self.clock.time_s = START_S + step * STEP_S
        self.runtime.tick()
        return self.zone

    def play(self, amounts, first=1):
        """Each reading comes just after its step has closed, as in the field."""
        for step, mm in enumerate(amounts, first):
            self.tick(step)
            self.send(step, mm)
            self.tick()
        return self.zone

    def go(self, **columns):
        """Let a step pass for each row of these gauges' values, of which None is not sent."""
        for row in zip(*columns.values(), strict=True):
            self.clock.time_s += STEP_S
            self.runtime.tick()
            for name, value in zip(columns, row, strict=True):
                if value is not None:
                    true_s = self.clock.time_s - self.clock.set_by_s
                    self.publish(f"rain/{name}", {"time": true_s, "rain": value})
            self.runtime.tick()
        return self.zone

    def told(self, zone=None):
        """The levels that were announced, each with the step of its alert."""
        return [
            (a["level"], round((parse_time_s(a["time"]) - START_S) / STEP_S))
            for a in self.alerts
            if a["kind"] == "level" and zone in (None, a["zone"])
        ]

    @property
    def zones(self):
        return {
            zone["zone"]: zone
            for zone in self.runtime.status_builder.zones(self.runtime.stepper.snapshot)
        }

    @property
    def zone(self):
        return self.runtime.status_builder.zones(self.runtime.stepper.snapshot)[0]

    @property
    def status(self):
        return self.runtime.status_builder.status(self.runtime.stepper.snapshot)

    @property
    def alerts(self):
        return self.runtime.alerts.store.recent(10_000)[::-1]

    @property
    def levels(self):
        return [(a["level"], a["time"]) for a in self.alerts if a["kind"] == "level"]

    @property
    def faults(self):
        return [(a["fault"], a["resolved"]) for a in self.alerts if a["kind"] == "fault"]

    def outbox(self, position=0):
        """The messages after a position, each with whether escalation channels get it."""
        found = []
        while entry := Outbox(self.database).next_after(position):
            position = entry[0]
            found.append(entry[1:])
        return found


def undisturbed(site, *columns):
    """A replay's final saturation, and its levels."""
    run = Run(Engine(site), START_S)
    alerts = [alert for mm in zip(*columns, strict=True) for alert in run.step(measured(*mm))[1]]
    return run.state.water.saturation, [(a["level"], a["time"]) for a in alerts if "level" in a]


def assert_same_water(bench, saturation):
    assert not bench.runtime.health.failures
    np.testing.assert_allclose(
        bench.runtime.stepper.snapshot.state.water.saturation, saturation, atol=1e-7
    )
