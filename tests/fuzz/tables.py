"""Tables of rain, as a target of `driver`."""

import json
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from tests.rain.files import reading, test_fuzz, test_services
from warnsys.errors import InputError
from warnsys.rain.files.summary import summarise

SAMPLES = [text.encode() for text in test_fuzz.SAMPLES]
SAMPLES += [path.read_bytes() for path in sorted(test_services.TABLES.iterdir())]
SAMPLES += [
    text if isinstance(text := test_services.content(sample), bytes) else text.encode()
    for sample, _ in test_services.OTHERS.values()
]
PIECES = [piece.encode() for piece in test_fuzz.PIECES]
PIECES += [b"\0", b"\r", b"-999", b"inf", b"tz", b"UTC+99", b"daily", b"0000", b"9999-12-31"]
REFUSALS = InputError
OPTIONS = [
    *[{}] * 8,
    {"tip_mm": 0.2},
    {"interval_s": 600},
    {"unit": "in/h"},
    {"date_order": "dmy"},
    {"column": "ridge"},
    {"column": "*"},
    {"unit": "mm"},
    {"stamp": "start"},
    {"day_ends": "9"},
    {"running_total": "daily"},
    {"running_total": "yes"},
    {"blank_is_dry": True, "dry_gaps_s": 7200},
    {"widths": "time:16,:1,rain:5"},
    {"widths": "10,7,9"},
    {"time_column": "year,month,day"},
    {"where": ("rain!=1",), "missing": "2"},
    {"file_timezone": "standard"},
    {"gauges": ("ridge", "峠")},
]


def read(data, folder, random):
    options = random.choice(OPTIONS) | random.choice(OPTIONS)
    record = reading.read(folder, data, zone=ZoneInfo("Europe/Berlin"), **options)
    for series in record.series.values():
        assert np.all(series.start_s < series.end_s)
        assert np.all(series.start_s[1:] >= series.end_s[:-1])
        assert not np.any(series.mm < 0)
    json.dumps(summarise(record, UTC), allow_nan=False)
