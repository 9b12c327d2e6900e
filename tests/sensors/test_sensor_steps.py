"""A sensor's keys, and its readings cut into steps."""

import numpy as np
import pytest

from tests.sensors.sites import TILT, WIRE, WIRE_STOP, sensor
from tests.sites import HALVES, gauge, level, make_site
from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.sensors import Sensor, SensorSeries, cut_readings
from warnsys.errors import InputError
from warnsys.site.description import describe
from warnsys.site.schema.sensors import SensorTable

NAN = np.nan


def cut(kind, minutes, values, steps):
    one = Sensor("s", kind, np.ones(1, np.bool_), 1800, 3600)
    series = SensorSeries(60.0 * np.array(minutes), np.array(values, float))
    return cut_readings([one], [series], 600.0 * np.arange(1, steps + 1), 600)


def test_a_step_has_its_highest_reading_or_the_last_until_that_is_stale():
    steps = cut("contact", [12, 13, 14, 30], [0, 1, 0, 0], 7)
    np.testing.assert_array_equal(steps.values[:, 0], [NAN, 1, 0, 0, 0, 0, NAN])
    silent, awaited = Lack.SENSOR_DATA, Lack.READINGS
    assert steps.lacks[:, 0].tolist() == [silent, 0, 0, awaited, awaited, awaited, silent]


@pytest.mark.parametrize(("kind", "sign"), [("tilt", 1), ("water_level", -1)])
def test_a_steady_change_has_its_rate_however_the_readings_are_spaced(kind, sign):
    minutes = np.append(0, np.random.default_rng(1).uniform(1, 9, 60).cumsum())
    steps = cut(kind, minutes[::-1], -0.3 * minutes[::-1] / 60, 20)
    assert steps.values[7:, 1] == pytest.approx(0.3 * sign)
    # Before a whole hour is on record, the rate is too low to be proof.
    assert steps.lacks[:5, 1].all()
    assert not steps.lacks[7:].any()


def test_a_change_across_a_silence_is_spread_and_may_have_come_at_once():
    steps = cut("tilt", [0, 10, 610], [0, 0, 0.5], 61)
    assert (steps.values[-1, 1], steps.most[-1, 1]) == pytest.approx((0.05, 0.5))
    assert steps.lacks[-1].tolist() == [0, Lack.READINGS]


@pytest.mark.parametrize(
    ("kind", "keys", "reading", "value"),
    [
        ("water_level", {"unit": "cm"}, 80, 0.8),
        ("water_level", {"unit": "kPa"}, 9.81, 1.0),
        ("water_level", {"reverse": True, "zero": 1.5}, 0.4, 1.1),
        ("moisture", {"unit": "%"}, 35, 0.35),
        ("tilt", {"unit": "mrad"}, np.pi, 0.18),
        ("tilt", {"zero": 359.9}, 0.1, 0.2),
        ("contact", {"reverse": True}, 0, 1),
    ],
)
def test_readings_are_converted(kind, keys, reading, value):
    table = SensorTable.model_validate({"id": "s", "kind": kind, "zones": "all"} | keys)
    assert table.usable[0] <= reading <= table.usable[1]
    assert table.to_metric(np.array([reading], float)) == pytest.approx([value])
    assert not table.usable[0] <= -9999 * 1000 <= table.usable[1]


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        ([sensor("a", "tilt")], '2 gauges and sensors are called "a"'),
        ([sensor("s", "tilt", zones=["half-wets"])], "half-west"),
        ([sensor("s", "tilt", unit="cm")], "Use one of deg"),
        ([sensor("s", "contact", zero=1)], "Remove `zero`"),
        ([sensor("s", "tilt", broker="b")], 'no broker has the id "b"'),
        ([TILT, level("stop", "{ tilt = 1 }")], "Use tilt_deg or tilt_deg_per_h"),
        ([WIRE, level("stop", "{ wire_broken = 2 }")], "can never hold"),
        ([WIRE, level("stop", "{ wire_broken = 1 }", zones="*-east")], "in no zone of the sensor"),
    ],
)
def test_a_mistake_in_the_site_file_is_named(tmp_path, tables, told):
    with pytest.raises(InputError, match=told):
        make_site(tmp_path, gauge(), HALVES, *tables)


def test_check_lists_the_metrics_and_warns_of_a_sensor_that_raises_nothing(tmp_path):
    facts = describe(make_site(tmp_path, gauge(), HALVES, WIRE, TILT, WIRE_STOP))
    assert [one["metrics"] for one in facts["sensors"]] == [
        ["wire_broken"],
        ["tilt_deg", "tilt_deg_per_h"],
    ]
    (warning,) = (one for one in facts["warnings"] if "sensor" in one)
    assert warning.startswith('The sensor tilt raises no level in "half-west".')


def test_a_zone_with_entries_of_its_own_must_repeat_its_sensors(tmp_path):
    own = 'when_in = { "half-west" = [%s] }\n'
    with pytest.raises(InputError, match="repeat it in any `when_in`"):
        make_site(tmp_path, gauge(), HALVES, WIRE, WIRE_STOP, own % "{ rain_1h_mm = 50 }")
    site = make_site(tmp_path, gauge(), HALVES, WIRE, WIRE_STOP, own % "{ wire_broken = 1 }")
    assert [zones.tolist() for _, zones in site.levels[0].entries] == [[1, 0], [0, 1], [0, 0]]
