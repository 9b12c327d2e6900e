"""Tables of rain, as a target of `driver`."""

import json
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from tests.rain.files import reading, test_fuzz
from warnsys.errors import InputError
from warnsys.rain.files.summary import summarise

SAMPLES = [text.encode() for text in test_fuzz.SAMPLES]
PIECES = [piece.encode() for piece in test_fuzz.PIECES]
REFUSALS = InputError
OPTIONS = [
    *[{}] * 8,
    {"tip_mm": 0.2},
    {"interval_s": 600},
    {"unit": "in/h"},
    {"date_order": "dmy"},
    {"column": "ridge"},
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
