"""What each system's messages fix about a gauge, so that the site file need not say it."""

import re
from dataclasses import dataclass, field
from typing import Any

from warnsys.errors import suggest
from warnsys.rain import envelopes
from warnsys.rain.payloads import Unpack


@dataclass(frozen=True)
class Preset:
    """The default is a gauge with no preset."""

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
        return bool(topic and self.shared_topic and re.fullmatch(self.shared_topic, topic))

    def fill(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A gauge's keys, completed. Raises ValueError("cause|remedy") where they contradict."""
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


_UNIT = "(?P<unit>mm|cm|in)"
_ECOWITT_TOTALS = "(total|yearly|monthly|weekly|daily|event)rain"
_ANY_DEVICE = r"(?!.*\bdevices?/[^+#]).*[+#].*"

PRESETS = {
    "things-stack": Preset(
        time="received_at",
        value_in="uplink_message.decoded_payload.",
        value_example="rainfall_total",
        device_paths=(("end_device_ids.device_id",), ("end_device_ids.dev_eui",)),
        shared_topic=_ANY_DEVICE,
        unpack=envelopes.things_stack,
    ),
    "chirpstack": Preset(
        time="time",
        message_id="deduplicationId",
        value_in="object.",
        value_example="rainfall_total",
        device_paths=(("deviceInfo.devEui",), ("deviceInfo.deviceName",)),
        shared_topic=_ANY_DEVICE,
        unpack=envelopes.chirpstack,
    ),
    "rtl_433": Preset(
        time="time",
        value="rain_mm",
        fields={f"rain_{_UNIT}": ("counter", None), f"rain_rate_{_UNIT}_h": ("rate", None)},
        device_paths=(("model",), ("id",), ("model", "id")),
        shared_topic=".*",
        unpack=envelopes.rtl_433,
    ),
    "weewx": Preset(
        time="dateTime",
        value_example="rain_mm",
        fields={
            f"rain(_{_UNIT})?": ("increment", None),
            f"(day|month|year|total)Rain(_{_UNIT})?": ("counter", None),
            "rainRate(_(?P<unit>mm|cm|inch)_per_hour)?": ("rate", None),
        },
        traps={r"(hourRain|rain24)\w*": "Use dayRain or rain, with the same ending"},
    ),
    "ecowitt": Preset(
        time="dateutc",
        value_example="yearlyrainin",
        fields={
            f"{_ECOWITT_TOTALS}in|[ymwde]rain_piezo": ("counter", "in"),
            "rainratein|rrain_piezo": ("rate", "in"),
        },
        traps={r"hourlyrainin|hrain_piezo|last24\w*": "Use yearlyrainin or yrain_piezo"},
        unpack=envelopes.ecowitt,
    ),
    "ecowitt2mqtt": Preset(
        value_example="yearlyrain",
        fields={
            f"{_ECOWITT_TOTALS}|[ymwde]rain_piezo": ("counter", None),
            "rainrate|rrain_piezo": ("rate", None),
        },
        traps={r"hourlyrain|hrain_piezo|last24\w*": "Use yearlyrain or yrain_piezo"},
    ),
    "tasmota": Preset(
        time="Time",
        value="RG-15.Total",
        fields={r"RG-15\.(Total|Event)": ("counter", "mm"), r"RG-15\.FlowRate": ("rate", "mm")},
        traps={r"RG-15\.Active": "Remove `value`, to use RG-15.Total"},
        unpack=envelopes.tasmota,
    ),
    "esphome": Preset(unpack=envelopes.esphome),
    "senml": Preset(
        time="t", value_example="rain", device_paths=(("device",), ("bn",)), unpack=envelopes.senml
    ),
    "sensorthings": Preset(time="phenomenonTime", message_id="@iot.id", value="result"),
    "campbell": Preset(
        time="time",
        value_example="Rain_mm_Tot",
        device_paths=(("environment.station_name",), ("environment.serial_no",)),
        unpack=envelopes.campbell,
    ),
}


def find_preset(name: str) -> Preset:
    if name not in PRESETS:
        known = f"Use one of: {', '.join(PRESETS)}"
        raise ValueError(f'"{name}" is no preset|{suggest(name, PRESETS) or known}')
    return PRESETS[name]
