"""Gauges' messages in every preset, from the bytes to the rain, as a target of `driver`."""

import json
import math
from zoneinfo import ZoneInfo

from tests.rain.gauges.test_presets import CASES, NOW_S, gauge
from warnsys.rain.gauges.decoding import Sample, decode
from warnsys.rain.gauges.payloads import PayloadError, read_contents

GAUGES = [gauge(preset=preset, **keys) for preset, (keys, *_) in CASES.items()]
GAUGES += [
    gauge(kind="counter", unit="mm", value="a.0.b", time="t", message_id="n", reset_at="09:00"),
    gauge(kind="increment", unit="in", value="rain", time="time", match={"id": 1}, no_value=99),
    gauge(kind="contact", tip_mm=0.2, value="contact"),
    gauge(kind="rate", unit="mm/h"),
]
FORMATS = [one.payload_format(ZoneInfo("Europe/Berlin")) for one in GAUGES]
MESSAGES = [message for _, message, *_ in CASES.values()]
MESSAGES += [
    {"a": [{"b": 4}], "t": 1782875400000, "n": "x"},
    [{"id": 1, "rain": 1, "time": f"2025-10-26 02:{minute}"} for minute in (40, 50, 10)],
    {"contact": True},
    {"properties": {"observationNames": ["Rain_Tot"], "observations": {"2026-07-01T03Z": [1]}}},
]
SAMPLES = [one if isinstance(one, bytes) else json.dumps(one).encode() for one in MESSAGES]
PIECES = [b"null", b"true", b"NaN", b"-Infinity", b"1e999", b"-1", b"0", b"9" * 5000, b'"now"']
PIECES += [b"[]", b"{}", b'""', b"[" * 2000, b'{"a":' * 40, b"\\ud800", b"\\u0000", b"\xff", b"\0"]
PIECES += [b",", b":", b'"', b"/", b"&", b"%", b"0001-01-01", b"9999-12-31T23:59:59-23:59"]
PIECES += [b"\xef\xbb\xbf", "²٣".encode(), b" " * 100_000, b", " * 50_000]
REFUSALS = PayloadError


def read(data, folder, random):
    """Read a message as each gauge would. It is refused if none finds a reading in it."""
    problem, found = "no gauge's", False
    for table, layout in zip(GAUGES, FORMATS, strict=True):
        contents = read_contents(data, layout, NOW_S)
        assert contents.problem or not contents.malformed
        problem, found = contents.problem or problem, found or bool(contents.readings)
        samples = [Sample(one.time_s or NOW_S, one.value) for one in contents.readings]
        assert all(math.isfinite(time_s + value) for time_s, value in samples)
        for outcome in decode(table.meter, None, samples):
            assert outcome.mm is None or 0 <= outcome.mm < math.inf
    if not found:
        raise PayloadError(problem)
