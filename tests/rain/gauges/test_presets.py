"""Payloads, read as the site file's gauges read them."""

import json
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from warnsys.rain.gauges.payloads import MAX_PAYLOAD_BYTES, PayloadError, Reading, read_contents
from warnsys.rain.gauges.presets import PRESETS
from warnsys.site.schema.rain import GaugeTable

NOW_S = 1782875400  # 2026-07-01 12:10 in Tokyo
COUNTER = {"kind": "counter", "unit": "mm"}
AMOUNTS = {"kind": "increment", "unit": "mm"}
UTC_TIME, LOCAL_TIME = "2026-07-01T03:10:00.000000000Z", "2026-07-01T12:10:00"
TWO = [Reading(1, NOW_S - 600), Reading(1.5, NOW_S)]

# By preset: the gauge's keys, a message, its readings, and the gauge's kind and unit.
CASES = {
    "things-stack": (
        COUNTER | {"value": "total", "device": "km42"},
        {
            "end_device_ids": {"device_id": "km42"},
            "received_at": UTC_TIME,
            "uplink_message": {"decoded_payload": {"total": 131.5}},
        },
        [Reading(131.5, NOW_S)],
        "counter mm",
    ),
    "chirpstack": (
        COUNTER | {"value": "object.total", "device": "00AA"},
        {
            "deduplicationId": "0c",
            "time": UTC_TIME,
            "deviceInfo": {"devEui": "00aa"},
            "object": {"total": 7},
        },
        [Reading(7, NOW_S, "0c")],
        "counter mm",
    ),
    "rtl_433": (
        {"device": "Fineoffset-WH65B/77"},
        {"time": "2026-07-01 12:10:00", "model": "Fineoffset-WH65B", "id": 77, "rain_mm": 402.3},
        [Reading(402.3, NOW_S)],
        "counter mm",
    ),
    "weewx": (
        {"value": "rain_cm"},
        {"dateTime": "1782875400.0", "rain_cm": "0.15"},
        [Reading(0.15, NOW_S)],
        "increment cm",
    ),
    "ecowitt": (
        {"value": "yrain_piezo"},
        b"PASSKEY=SECRET&dateutc=2026-07-01+03%3A10%3A00&yrain_piezo=0.087",
        [Reading(0.087, NOW_S)],
        "counter in",
    ),
    "ecowitt2mqtt": (
        {"value": "rainrate", "unit": "in/h"},
        {"rainrate": 0.7},
        [Reading(0.7)],
        "rate in/h",
    ),
    "tasmota": (
        {},
        b'{"Time":"2026-07-01T12:10:00","RG-15":{"Active":0.2,"Total":402.3, }}',
        [Reading(402.3, NOW_S)],
        "counter mm",
    ),
    "esphome": (COUNTER, b"12.50", [Reading(12.5)], "counter mm"),
    "senml": (
        AMOUNTS | {"value": "rain", "device": "km42"},
        [
            {"bn": "km42:", "bt": NOW_S, "bu": "mm", "bv": 1, "n": "rain", "v": 0.5},
            {"n": "temp", "u": "Cel", "v": 20},
            {"n": "rain", "t": -600, "v": 0},
            {"bn": "km43:", "n": "rain", "v": 9},
        ],
        TWO,
        "increment mm",
    ),
    "sensorthings": (
        AMOUNTS,
        {"@iot.id": 9, "phenomenonTime": f"2026-07-01T03:00:00Z/{UTC_TIME}", "result": 1.5},
        [Reading(1.5, NOW_S, "9")],
        "increment mm",
    ),
    "campbell": (
        AMOUNTS | {"value": "Rain_Tot"},
        {
            "head": {"fields": [{"name": "BattV"}, {"name": "Rain_Tot", "units": "mm"}]},
            "data": [
                {"time": "2026-07-01T11:50:00", "vals": [12.7, "NAN"]},
                {"time": "2026-07-01T12:00:00", "vals": [12.7, 1.0]},
                {"time": LOCAL_TIME, "vals": [12.7, 1.5]},
            ],
        },
        TWO,
        "increment mm",
    ),
}


def gauge(**keys):
    return GaugeTable.model_validate({"id": "g", "x": 0, "y": 0, "topic": "t"} | keys)


def read(message, received_s=NOW_S, **keys):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    layout = gauge(**keys).payload_format(ZoneInfo("Asia/Tokyo"))
    contents = read_contents(payload, layout, received_s)
    if contents.malformed:
        raise PayloadError(contents.problem)
    return contents.readings


def read_case(preset, message=None, **keys):
    own_keys, own_message, *_ = CASES[preset]
    if isinstance(message, dict) and isinstance(own_message, dict):
        message = {key: v for key, v in (own_message | message).items() if v is not None}
    return read(own_message if message is None else message, preset=preset, **(own_keys | keys))


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset(preset):
    keys, _, readings, meter = CASES[preset]
    table = gauge(preset=preset, **keys)
    assert read_case(preset) == readings
    assert f"{table.kind} {table.unit}" == meter
    assert table.has_time == (readings[0].time_s is not None)
    assert table.has_message_id == (readings[0].message_id is not None)


@pytest.mark.parametrize("key", ["properties", "Properties"])
def test_campbells_geojson_is_read_as_either_edition_of_its_manual_spells_it(key):
    own = {"observationNames": ["BattV", "Rain_Tot"], "observations": {UTC_TIME: [12.7, 1.5]}}
    message = {key: own}
    assert read(message, preset="campbell", value="Rain_Tot", **AMOUNTS) == [Reading(1.5, NOW_S)]


def test_a_frame_with_no_time_from_rtl_433_on_an_esp32_is_dated_by_its_arrival():
    assert read_case("rtl_433", {"time": None, "duration": 227014}) == [Reading(402.3)]


@pytest.mark.parametrize("value", ["RG-15.Total", "RG-15.Event", "RG-15.FlowRate"])
def test_the_zeros_of_an_rg_15_that_tasmota_has_not_read_are_no_reading(value):
    fields = dict.fromkeys(["Active", "Event", "Total", "FlowRate"], 0.0)
    with pytest.raises(PayloadError, match="until the RG-15 has been read"):
        read({"Time": LOCAL_TIME, "RG-15": fields}, preset="tasmota", value=value)
    assert read({"Time": LOCAL_TIME, "RG-15": fields | {"Total": 5}}, preset="tasmota", value=value)


def test_a_total_that_a_torn_line_of_an_rg_15_lacked_is_no_reading():
    message = {"Time": LOCAL_TIME, "RG-15": {"Active": 0.2, "Event": 2.07, "Total": 0.0}}
    with pytest.raises(PayloadError, match="until the RG-15 has been read"):
        read(message, preset="tasmota")
    assert read(message, preset="tasmota", value="RG-15.Event") == [Reading(2.07, NOW_S)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (COUNTER | {"reset_at": 9}, "no time of day"),
        (COUNTER | {"reset_at": "25:00"}, "no time of day"),
        (AMOUNTS | {"reset_at": "09:00"}, "only a counter"),
        ({"kind": "contact"}, "Give `tip_mm`"),
    ],
)
def test_a_reset_or_a_contact_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        gauge(**keys)


@pytest.mark.parametrize(
    ("preset", "message"),
    [
        ("things-stack", {"end_device_ids": {"device_id": "km43"}}),
        ("things-stack", {"simulated": True}),
        ("things-stack", {"uplink_message": None, "join_accept": {}}),
        ("chirpstack", {"deviceInfo": {"devEui": "00ab"}}),
        ("chirpstack", {"object": None, "batteryLevel": 80}),
        ("rtl_433", {"id": 78}),
        ("rtl_433", {"rain_mm": None}),
        ("esphome", b"nan"),
    ],
)
def test_messages_that_hold_no_rain_for_this_gauge(preset, message):
    assert read_case(preset, message) == []


@pytest.mark.parametrize(
    ("preset", "message", "words"),
    [
        ("things-stack", {"uplink_message": {"frm_payload": "AA=="}}, "payload formatter"),
        ("chirpstack", {"object": None, "data": "AA=="}, "codec"),
        ("chirpstack", b"\n$0c1e", "not JSON"),
        ("rtl_433", {"rain_mm": None, "rain_in": 1}, 'sends "rain_in"'),
        ("ecowitt", b'{"yearlyrain": 1}', "ecowitt2mqtt"),
        ("ecowitt", b"PASSKEY=SECRET&yrain_piezo=SECRET", "not a number"),
        ("senml", [{"bn": "km42:", "n": "rain", "u": "m", "v": 0.001}], "comes in m,"),
        ("senml", [{"n": "rain", "v": 1, "x_": 1}], "must be understood"),
        ("campbell", {"head": {"fields": [{"name": "Rain_Tot", "units": "inch"}]}}, "comes in in"),
        ("campbell", {"head": {"fields": []}}, "no field"),
        ("weewx", {"rain_cm": "nan"}, "not a number"),
        ("weewx", {"dateTime": "soon"}, "the time"),
        ("weewx", b"[" * 100 + b"]" * 100, "nests"),
        ("weewx", b" " * (MAX_PAYLOAD_BYTES + 1), "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_are_named_without_quoting_the_payload(preset, message, words):
    with pytest.raises(PayloadError, match=words) as caught:
        read_case(preset, message)
    assert "SECRET" not in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"preset": "chirpstak"}, 'Did you mean "chirpstack"'),
        ({"preset": "chirpstack", "value": "rain", "unit": "mm"}, "kind\n  Field required"),
        ({"preset": "ecowitt2mqtt", "value": "yearlyrain"}, "unit\n  Field required"),
        ({"preset": "weewx"}, "Name it with `value`"),
        ({"preset": "weewx", "value": "rain_cm", "unit": "mm"}, 'is "cm", not "mm"'),
        ({"preset": "weewx", "value": "rain24_cm"}, "repeats rain"),
        ({"preset": "tasmota", "value": "RG-15.Active"}, "repeats rain"),
        ({"preset": "tasmota", "device": "a"}, "match"),
        ({"preset": "tasmota", "timezone": "Tokio"}, "no time zone"),
        ({"preset": "esphome", "value": "a"}, "bare number"),
        ({"preset": "rtl_433"}, "several devices"),
        (
            COUNTER | {"preset": "things-stack", "value": "a", "topic": "v3/a/devices/+/up"},
            "several",
        ),
        (COUNTER | {"timezone": "UTC"}, "carry no time"),
    ],
)
def test_gauges_that_would_misread_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        gauge(**keys)


def test_a_topic_of_one_device_needs_no_name():
    table = gauge(preset="things-stack", value="a", topic="v3/+/devices/km42/up", **COUNTER)
    assert table.device is None


def test_senml_times_relative_to_arrival():
    pack = [{"n": "rain", "t": -600, "v": 1}, {"n": "rain", "v": 2}]
    assert read(pack, preset="senml", value="rain", **AMOUNTS) == [TWO[0], Reading(2)]


def test_senml_does_not_mix_devices():
    with pytest.raises(PayloadError, match="`device`"):
        read_case("senml", device=None)
    assert read_case("senml", device=None, value="km42:rain") == TWO


def test_campbell_geojson():
    properties = {"observationNames": ["Rain_Tot"], "observations": {UTC_TIME: [1.5]}}
    assert read({"properties": properties}, preset="campbell", **CASES["campbell"][0]) == TWO[1:]


def test_an_unset_tasmota_clock_gives_way_to_arrival():
    assert read_case("tasmota", b'{"Time":"1970-01-01T00:00:09","RG-15":{"Total":1}}') == [
        Reading(1)
    ]


def test_a_list_of_records_with_no_preset():
    message = [{"t": NOW_S * 1000, "r": 1.5, "n": 1}, {"t": NOW_S, "r": 9, "n": 2}]
    assert read(message, value="r", time="t", match={"n": 1}, **AMOUNTS) == TWO[1:]
    assert read(message, value="1.r", **AMOUNTS) == [Reading(9)]


@pytest.mark.parametrize("offset", ["+02:00", "+01:00"])
def test_arrival_tells_which_of_autumns_two_hours_is_meant(offset):
    true_s = datetime.fromisoformat(f"2026-10-25T02:30{offset}").timestamp()
    keys = AMOUNTS | {"value": "r", "time": "t", "timezone": "Europe/Berlin"}
    assert read({"t": "2026-10-25 02:30", "r": 1}, true_s + 5, **keys) == [Reading(1, true_s)]


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from([10**400, "0001-01-01T00:00+23:00", "9999-12-31T23:59", "a/b", "now"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3)
    ),
    max_leaves=4,
)


def damaged(node, data):
    """The message with one of its parts replaced."""
    if isinstance(node, bytes):
        at = data.draw(st.integers(0, len(node)))
        return node[:at] + data.draw(st.binary(max_size=4)) + node[at + 2 :]
    if not isinstance(node, dict | list) or data.draw(st.integers(0, 4)) == 0:
        return data.draw(JSON)
    key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    changed = node.copy()
    changed[key] = damaged(node[key], data)
    return changed


@settings(max_examples=400)
@given(st.sampled_from(list(CASES)), st.data())
def test_a_damaged_message_gives_readings_or_a_payload_error(preset, data):
    keys, message, *_ = CASES[preset]
    try:
        readings = read(damaged(message, data), preset=preset, **keys)
    except PayloadError:
        return
    assert all(math.isfinite(one.value + (one.time_s or 0)) for one in readings)
