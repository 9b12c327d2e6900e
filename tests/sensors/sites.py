"""The valley with sensors in its western half."""

import json

from tests.sites import START_S, STEP_S, level

WIRE_STOP = level("stop", "{ rain_1h_mm = 40 }, { wire_broken = 1 }", hold="20min")
TILT_STOP = level("stop", "{ rain_1h_mm = 40 }, { tilt_deg_per_h = 0.1 }", hold="20min")


def sensor(name, kind, **keys):
    usual = {"id": name, "kind": kind, "topic": f"slope/{name}", "zones": ["half-west"]}
    keys = usual | {"value": "v", "time": "time"} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    return "\n[[sensors]]\n" + "\n".join(lines) + "\n"


WIRE, TILT = sensor("wire", "contact"), sensor("tilt", "tilt")


def sense(bench, name, step, value, **more):
    return bench.publish(f"slope/{name}", {"time": START_S + step * STEP_S, "v": value, **more})


def go(bench, rain_mm=0.0, **columns):
    """Let a step pass for each row of these sensors' values, of which None is not sent."""
    for row in zip(*columns.values(), strict=True):
        step = round((bench.clock.time_s - START_S) / STEP_S) + 1
        bench.tick(step)
        if rain_mm is not None:
            bench.send(step, rain_mm and rain_mm + step % 2)
        for name, value in zip(columns, row, strict=True):
            if value is not None:
                sense(bench, name, step, value)
        bench.tick()
    assert not bench.runtime.health.failures
    return bench.zone
