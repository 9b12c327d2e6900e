"""The sensors' readings of a replay."""

import numpy as np
import pytest

from tests.sensors.sites import WIRE, WIRE_STOP, sensor
from tests.sites import HALVES, START_S, STEP_S, gauge, level, make_site, write_rain
from warnsys.engine.core import Engine
from warnsys.errors import InputError
from warnsys.rain.files import RainOptions
from warnsys.replay.run import Run
from warnsys.replay.sensor_file import SensorFile
from warnsys.site.feed import read_feed
from warnsys.site.sensors import without_sensor_rules

WELL = sensor("well", "water_level", unit="cm")


@pytest.fixture
def read(tmp_path):
    site = make_site(tmp_path, gauge(), HALVES, WIRE, WELL, WIRE_STOP)
    feed = read_feed(site, write_rain(tmp_path / "rain.csv", a=[0] * 3), RainOptions())

    def read(text):
        (tmp_path / "sensors.csv").write_text(text)
        return SensorFile(tmp_path / "sensors.csv", site, feed)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,wire,well\n2026-07-01 00:10,0,42.5\n2026-07-01 00:20,1,\n",
        "Date;Time;Well (cm);Wire\n2026-07-01;00:20;;OPEN\n2026-07-01;00:10;42,5;closed\n",
        "time,wire,well_cm,other\n2026-07-01T00:10Z,false,42.5,7\n2026-07-01T00:20Z,true,-9999,7\n",
    ],
)
def test_a_file_is_read_as_people_save_it(read, text):
    file = read(text)
    values = [file.at(START_S + step * STEP_S).values[:2] for step in (1, 2)]
    np.testing.assert_array_equal(values, [[0, 0.425], [1, 0.425]])
    assert len(file.warnings) == ("-9999" in text)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("time,well (m)\n2026-07-01 00:10,0.4\n", "it is in m, and the sensor reports in cm"),
        ("time,well\n2025-07-01 00:10,40\n", "within the rain's period"),
        ("time,wire\n2026-07-01 00:10,0\n2026-07-01 00:20,ajar\n", 'line 3, column "wire"'),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(read, text, told):
    with pytest.raises(InputError, match=told):
        read(text)


def test_without_readings_a_zone_of_sensors_alone_is_unknown(tmp_path):
    rules = (
        level("slow", "{ rain_1h_mm = 9 }", zones="*-east"),
        level("stop", "{ wire_broken = 1 }"),
    )
    site = without_sensor_rules(make_site(tmp_path, gauge(), HALVES, WIRE, *rules))
    feed = read_feed(site, write_rain(tmp_path / "rain.csv", a=[0, 0]), RainOptions())
    result, _ = Run(engine := Engine(site), START_S).step(next(iter(feed)))
    assert engine.level_words(result) == ["unknown", "normal"]
