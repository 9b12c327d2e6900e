"""What each system's messages fix about a gauge, so that the site file need not say it.

Each system is an entry of `PRESETS`, at the foot of this module. Its `unpack` function opens a
message into one record for each reading.
"""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from warnsys.errors import suggest
from warnsys.rain.gauges.payloads import (
    NOW,
    NoRain,
    PayloadError,
    PayloadFormat,
    Unpack,
    bare_text,
    find,
    is_from_device,
    load_json,
    to_number,
)

# RFC 8428, 4.5.3: a smaller time is relative to now.
_SENML_ABSOLUTE_S = 2**28
_KNOWN_UNITS = {"mm", "cm", "in", "m", "mm/h", "cm/h", "in/h", "m/s", "m/h"}
# A message with only such fields is about other things. Any other field may be the rain renamed.
_NOT_RAIN = re.compile(
    r"temp|hum|wind|gust|press|batt|volt|light|lux|solar|radiation|moisture|rssi|snr|noise|freq"
    r"|^(uv.*|time|model|id|channel|protocol|mic|mod|flags|status|sequence_num|subtype|.*_type"
    r"|duration)$",
    re.IGNORECASE,
)
_SENML_NOT_RAIN = {"Cel", "K", "%RH", "%EL", "%", "V", "A", "W", "W/m2", "Pa", "hPa", "lx", "dBm"}

_UNIT = "(?P<unit>mm|cm|in)"
_ECOWITT_TOTALS = "(total|yearly|monthly|weekly|daily|event)rain"
_ANY_DEVICE = r"(?!.*\bdevices?/[^+#]).*[+#].*"


@dataclass(frozen=True)
class Preset:
    """The conventions of one system's messages. The default is a gauge with no preset."""

    time: str | None = None
    message_id: str | None = None
    value: str | None = None  # the rain's field, if there is a usual one
    value_in: str = ""  # the object that `value` is looked for in
    value_example: str | None = None  # set if `value` must be given
    # By pattern of the field's name: its kind and, as the group "unit" or outright, its unit.
    fields: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    traps: dict[str, str] = field(default_factory=dict)  # fields that would count rain twice
    device_paths: tuple[tuple[str, ...], ...] = ()
    shared_topic: str | None = None  # the pattern of topics on which several devices send
    unpack: Unpack | None = None

    def shares(self, topic: str) -> bool:
        """Tell whether several devices send on this topic, so that a gauge must name its own."""
        return bool(topic and self.shared_topic and re.fullmatch(self.shared_topic, topic))

    def fill(self, keys: dict[str, Any]) -> dict[str, Any]:
        """Complete a gauge's keys. Raise ValueError("cause|remedy") where they contradict."""
        value = keys.get("value", self.value)
        if value is None and self.value_example:
            remedy = f'Name it with `value`, such as value = "{self.value_example}"'
            raise ValueError(f"the rain's field is not fixed by this preset|{remedy}")
        if value is not None and not (self.value or self.value_example):
            raise ValueError("this preset reads a bare number|Remove `value`")
        filled = {"time": self.time, "message_id": self.message_id} | keys
        if not isinstance(value, str):
            return filled
        for pattern, advice in self.traps.items():
            if re.fullmatch(pattern, value):
                raise ValueError(f'"{value}" repeats rain from one message to the next|{advice}')
        for key, fixed in self._fixed_by(value).items():
            given = filled.setdefault(key, fixed)
            if given not in (fixed, fixed.removesuffix("/h")):
                remedy = f"Remove `{key}`, or name another field with `value`"
                raise ValueError(f'the {key} of "{value}" is "{fixed}", not "{given}"|{remedy}')
        return filled | {"value": self.value_in + value.removeprefix(self.value_in)}

    def _fixed_by(self, value: str) -> dict[str, str]:
        for pattern, (kind, unit) in self.fields.items():
            if found := re.fullmatch(pattern, value):
                if unit := found.groupdict().get("unit") or unit:
                    return {"kind": kind, "unit": f"{unit[:2]}/h" if kind == "rate" else unit}
                return {"kind": kind}
        return {}


def find_preset(name: str) -> Preset:
    """Look a preset up by name. Raise ValueError("cause|remedy") if there is none."""
    if name not in PRESETS:
        known = f"Use one of: {', '.join(PRESETS)}"
        raise ValueError(f'"{name}" is no preset|{suggest(name, PRESETS) or known}')
    return PRESETS[name]


def _unpack_things_stack(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Keep true uplinks: joins hold no rain, and uplinks made in the console hold false rain."""
    message = _own_object(payload, layout)
    if message is None or message.get("simulated") is True:
        return []
    if "uplink_message" not in message and "end_device_ids" in message:
        return []
    if "uplink_message" in message and find(message, "uplink_message.decoded_payload") is None:
        raise PayloadError("the uplink is not decoded; give the device a payload formatter")
    return [message]


def _unpack_chirpstack(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    if not payload.lstrip().startswith(b"{"):
        raise PayloadError("the payload is not JSON; set json = true in ChirpStack's integration")
    message = _own_object(payload, layout)
    if message is None or ("deviceInfo" in message and not {"object", "data"} & message.keys()):
        return []
    if "data" in message and not message.get("object"):
        raise PayloadError("the uplink is not decoded; give the device profile a codec")
    return [message]


def _unpack_rtl_433(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Keep the frames that have the rain, which some models send in only some of them."""
    message = _own_object(payload, layout)
    if message is None:
        return []
    if layout.value not in message:
        for other in {"rain_mm", "rain_in"} & message.keys():
            raise PayloadError(f'the device sends "{other}", not "{layout.value}"')
        if all(_NOT_RAIN.search(name) or name in layout.match for name in message):
            return []
        raise NoRain(f'the frame has no "{layout.value}"')
    # Its port to the ESP32 has no clock, and `-M time:off` leaves the time out.
    return [{"time": NOW} | message]


def _unpack_ecowitt(payload: bytes, _layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Read the gateway's own upload: a web form, with its time in UTC."""
    if payload.lstrip().startswith(b"{"):
        raise PayloadError('the payload is JSON, not a form; try preset = "ecowitt2mqtt"')
    form = dict(parse_qsl(payload.decode("ascii", "replace").strip("\0 \t\r\n")))
    stamp = form.get("dateutc", NOW)
    return [form | {"dateutc": stamp if stamp == NOW else f"{stamp}Z"}]


def _unpack_tasmota(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Read the RG-15's JSON, whose driver may leave fields out and a comma behind."""
    message = _own_object(re.sub(rb",\s*}", b"}", payload), layout)
    if message is None:
        return []
    if str(message.get("Time")).startswith("1970"):  # the clock is not yet set
        message["Time"] = NOW
    fields, path = message.get("RG-15"), layout.value or ""
    is_unread = isinstance(fields, dict) and fields.get("Total") == 0
    if is_unread and path.startswith("RG-15.") and not find(message, path):
        # The driver gives 0.00 while the sensor does not answer, and for what a torn line lacks.
        raise PayloadError("Total is 0.00, as until the RG-15 has been read; wet a new one once")
    return [message]


def _unpack_esphome(payload: bytes, _layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Read a bare number. A sensor that has no reading yet says "nan"."""
    text = bare_text(payload)
    if text.lower() in ("nan", "none", ""):
        raise NoRain("the sensor has no reading")
    return [text]


def _unpack_senml(payload: bytes, layout: PayloadFormat, received_s: float) -> list[Any]:
    """Keep the records whose name, with or without its base, is the gauge's `value`."""
    pack = load_json(payload)
    if not isinstance(pack, list) or not all(isinstance(entry, dict) for entry in pack):
        raise PayloadError("the payload is no SenML list of records")
    base: dict[str, Any] = {}
    records, has_strangers = [], False
    for entry in pack:
        if any(label.endswith("_") for label in entry):
            raise PayloadError("a SenML record has a label that must be understood, and is not")
        base |= {label: entry[label] for label in ("bn", "bt", "bu", "bv") if label in entry}
        prefix, name = base.get("bn", ""), entry.get("n", "")
        if not (isinstance(prefix, str) and isinstance(name, str) and len(prefix) < 1000):
            raise PayloadError("a SenML name is no short text")
        record = base | entry | {"device": prefix.rstrip(":/-_.")}
        if not is_from_device(record, layout):
            continue
        if layout.value in (name, prefix + name):
            records.append(_resolve_senml(record, layout, received_s))
        elif _may_be_rain(record, prefix, name, layout):
            has_strangers = True
    if has_strangers and not records:
        raise NoRain(f'the pack has no record "{layout.value}"')
    if len({record["device"] for record in records if record.get("n") == layout.value}) > 1:
        raise PayloadError("several devices share the name; choose one with `device`")
    return records


def _may_be_rain(record: dict[str, Any], prefix: str, name: str, layout: PayloadFormat) -> bool:
    """Whether a SenML record of another name could be this gauge's rain."""
    wanted = layout.value or ""
    of_another_device = bool(prefix) and ":" in wanted and not wanted.startswith(prefix)
    unit = str(record.get("u", record.get("bu")))
    return not (of_another_device or unit in _SENML_NOT_RAIN or _NOT_RAIN.search(name))


def _resolve_senml(record: dict[str, Any], layout: PayloadFormat, received_s: float) -> Any:
    _check_unit(record.get("u", record.get("bu")), layout)
    time_s = sum(to_number(record.get(label, 0), "the time") for label in ("bt", "t"))
    stamp = time_s if time_s >= _SENML_ABSOLUTE_S else received_s + time_s
    value = record.get("v")
    if value is not None:
        value = to_number(value, '"v"') + to_number(record.get("bv", 0), '"bv"')
    return record | {layout.value: value, "t": stamp if time_s else NOW}


def _unpack_campbell(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    """Read CSIJSON or GeoJSON: the names once, then the values of several records."""
    match load_json(payload):
        case {"head": {"fields": list(fields)} as head, "data": list(data)}:
            names = [find(entry, "name") for entry in fields]
            units = [find(entry, "units") for entry in fields]
            about = {"environment": head.get("environment")}
            rows = [(find(one, "time"), find(one, "no"), find(one, "vals")) for one in data]
        # Campbell's manual has it with either initial.
        case {"properties": dict(own)} | {"Properties": dict(own)} if _has_observations(own):
            names, by_time = own["observationNames"], own["observations"]
            units = [None] * len(names)
            about = {"environment": {"station_name": own.get("loggerID")}}
            rows = [(time, None, row) for time, row in by_time.items()]
        case _:
            raise PayloadError("the payload is neither CSIJSON nor Campbell's GeoJSON")
    if not is_from_device(about, layout):
        return []
    if layout.value not in names:
        raise PayloadError(f'the table has no field "{layout.value}"')
    column = names.index(layout.value)
    _check_unit(units[column], layout)
    return [
        about | {"time": time, "no": number, layout.value: find(row, str(column))}
        for time, number, row in rows
    ]


def _has_observations(properties: dict[str, Any]) -> bool:
    names, by_time = properties.get("observationNames"), properties.get("observations")
    return isinstance(names, list) and isinstance(by_time, dict)


def _own_object(payload: bytes, layout: PayloadFormat) -> dict[str, Any] | None:
    """The message, or None if it is another device's."""
    message = load_json(payload)
    if not isinstance(message, dict):
        raise PayloadError("the payload is no JSON object")
    return message if is_from_device(message, layout) else None


def _check_unit(stated: Any, layout: PayloadFormat) -> None:
    unit = re.sub("inch(es)?", "in", str(stated).lower()).replace("/hr", "/h")
    # A rate's unit may be written without its "/h" in the site file.
    if unit in _KNOWN_UNITS and unit not in (layout.unit, f"{layout.unit}/h"):
        raise PayloadError(f'the rain comes in {unit}, but the gauge has unit = "{layout.unit}"')


PRESETS = {
    "things-stack": Preset(
        time="received_at",
        value_in="uplink_message.decoded_payload.",
        value_example="rainfall_total",
        device_paths=(("end_device_ids.device_id",), ("end_device_ids.dev_eui",)),
        shared_topic=_ANY_DEVICE,
        unpack=_unpack_things_stack,
    ),
    "chirpstack": Preset(
        time="time",
        message_id="deduplicationId",
        value_in="object.",
        value_example="rainfall_total",
        device_paths=(("deviceInfo.devEui",), ("deviceInfo.deviceName",)),
        shared_topic=_ANY_DEVICE,
        unpack=_unpack_chirpstack,
    ),
    "rtl_433": Preset(
        time="time",
        value="rain_mm",
        fields={f"rain_{_UNIT}": ("counter", None), f"rain_rate_{_UNIT}_h": ("rate", None)},
        device_paths=(("model",), ("id",), ("model", "id")),
        shared_topic=".*",
        unpack=_unpack_rtl_433,
    ),
    "weewx": Preset(
        time="dateTime",
        value_example="rain_mm",
        fields={
            f"rain(_{_UNIT})?": ("increment", None),
            f"(day|month|year|total)Rain(_{_UNIT})?": ("counter", None),
            "rainRate(_(?P<unit>mm|cm|inch)_per_hour)?": ("rate", None),
        },
        traps={r"(hourRain|rain24)\w*": "Use rain, with the same ending"},
    ),
    "ecowitt": Preset(
        time="dateutc",
        value_example="yearlyrainin",
        fields={
            f"{_ECOWITT_TOTALS}in|[ymwde]rain_piezo": ("counter", "in"),
            "rainratein|rrain_piezo": ("rate", "in"),
        },
        traps={r"hourlyrainin|hrain_piezo|last24\w*": "Use yearlyrainin or yrain_piezo"},
        unpack=_unpack_ecowitt,
    ),
    "ecowitt2mqtt": Preset(
        value_example="yearlyrain",
        fields={
            f"{_ECOWITT_TOTALS}|[ymwde]rain_piezo": ("counter", None),
            "rainrate|rrain_piezo": ("rate", None),
        },
        traps={r"(hourly|24hour)rain|hrain_piezo|last24\w*": "Use yearlyrain or yrain_piezo"},
    ),
    "tasmota": Preset(
        time="Time",
        value="RG-15.Total",
        fields={r"RG-15\.(Total|Event)": ("counter", "mm"), r"RG-15\.FlowRate": ("rate", "mm")},
        traps={r"RG-15\.Active": "Remove `value`, to use RG-15.Total"},
        unpack=_unpack_tasmota,
    ),
    "esphome": Preset(unpack=_unpack_esphome),
    "senml": Preset(
        time="t", value_example="rain", device_paths=(("device",), ("bn",)), unpack=_unpack_senml
    ),
    "sensorthings": Preset(time="phenomenonTime", message_id="@iot.id", value="result"),
    "campbell": Preset(
        time="time",
        value_example="Rain_mm_Tot",
        device_paths=(("environment.station_name",), ("environment.serial_no",)),
        unpack=_unpack_campbell,
    ),
}
