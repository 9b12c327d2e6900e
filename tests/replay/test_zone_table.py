from zoneinfo import ZoneInfo

import numpy as np
import pytest

from warnsys.replay.zone_table import format_rows, format_times
from warnsys.times import format_time, parse_time_s


def test_numbers_are_written_as_python_writes_them():
    random = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-20, 20)
    numbers = np.concatenate(
        [
            random.normal(size=4000) * 10.0 ** random.integers(-320, 300, 4000),
            random.uniform(0, 10, 4000).astype(np.float32),
            random.uniform(0, 100, 4000).round(6),  # a tenth of these look like ties
            random.integers(0, 10**7, 1000) * 100.0 + 50,
            *(powers, np.nextafter(powers, 0), powers * 0.99999995, powers * 0.99999994),
            [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1.7e308, 1234566.5, 1234567.5],
        ]
    )
    chosen = np.ones((numbers.size, 1), np.int64)
    lines = format_rows(["", "雨"], chosen, numbers[:, np.newaxis]).tobytes().decode()
    assert lines.split("\n")[:-1] == ["雨," + f"{x:.7g}".replace("nan", "") for x in numbers]


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Australia/Lord_Howe"])
def test_times_keep_their_offset_when_the_clocks_change(zone):
    times_s = parse_time_s("2026-03-01") + 4999.0 * np.arange(800)
    expected = [format_time(time_s, ZoneInfo(zone)) for time_s in times_s]
    assert format_times(times_s, ZoneInfo(zone)) == expected
