"""Readings out of MQTT payloads."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_NESTING = 32
MAX_ID_CHARACTERS = 200
# Epoch numbers above this are milliseconds: as seconds they would lie past the year 5000.
_MILLISECONDS_ABOVE = 1e11
_LATEST_TIME_S = 32_503_680_000  # the year 3000
_CLOCK_ERROR_S = 300
NOW = "now"  # in place of a time, it stands for the time of arrival


class PayloadError(ValueError):
    """A message that holds no usable reading. It never quotes the payload, which may hold keys."""


Unpack = Callable[[bytes, "PayloadFormat", float], list[Any]]


@dataclass(frozen=True)
class PayloadFormat:
    """Where a gauge's numbers lie in its messages, as dotted paths."""

    value: str | None = None
    time: str | None = None
    message_id: str | None = None
    match: dict[str, str] = field(default_factory=dict)
    timezone: tzinfo = UTC
    device: str | None = None
    # Each entry is one way to name a device: the values at its paths, with "/" between them.
    device_paths: tuple[tuple[str, ...], ...] = ()
    unit: str | None = None  # checked against messages that state theirs
    unpack: Unpack | None = None  # makes records of a payload and its time of arrival


@dataclass(frozen=True)
class Reading:
    """A value in the gauge's own unit."""

    value: float
    time_s: float | None = None
    message_id: str | None = None


def load_json(payload: bytes) -> Any:
    """Parse a payload, within the limits on size and nesting."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(f"the payload is over the limit of {MAX_PAYLOAD_BYTES} bytes")
    try:
        document = json.loads(payload.strip(b"\0 \t\r\n"))
    except RecursionError:
        raise PayloadError(f"the payload nests deeper than {MAX_NESTING}") from None
    except ValueError:
        raise PayloadError("the payload is neither JSON nor a number") from None
    layer = [document]
    for _ in range(MAX_NESTING + 1):
        layer = [item for node in layer for item in _children(node)]
        if not layer:
            return document
    raise PayloadError(f"the payload nests deeper than {MAX_NESTING}")


def read_payload(
    payload: bytes, layout: PayloadFormat, received_s: float | None = None
) -> list[Reading]:
    """The readings in a message, oldest first; none if it comes from another device.

    `received_s`, which is now by default, places relative times and those of the hour that
    autumn repeats. An unusable record among usable ones is left out, which leaves a gap.
    """
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(f"the payload is over the limit of {MAX_PAYLOAD_BYTES} bytes")
    received_s = time.time() if received_s is None else received_s
    readings, faults = [], []
    for record in (layout.unpack or _unpack)(payload, layout, received_s):
        if is_from_device(record, layout):
            try:
                readings.append(_read_record(record, layout, received_s))
            except PayloadError as fault:
                faults.append(fault)
    if faults and not readings:
        raise faults[0]
    return sorted(readings, key=lambda reading: reading.time_s or received_s)


def is_from_device(record: Any, layout: PayloadFormat) -> bool:
    if any(str(find(record, path)) != wanted for path, wanted in layout.match.items()):
        return False
    names = ("/".join(str(find(record, path)) for path in paths) for paths in layout.device_paths)
    return layout.device is None or layout.device.casefold() in map(str.casefold, names)


def bare_text(payload: bytes) -> str:
    if len(payload) > 64 or payload.lstrip()[:1] in (b"{", b"["):
        raise PayloadError("the payload is no bare number; name the field with `value`")
    return payload.decode("utf-8-sig", "replace").strip('\0 \t\r\n"')


def _unpack(payload: bytes, layout: PayloadFormat, _received_s: float) -> list[Any]:
    if layout.value is None:
        return [bare_text(payload)]
    document = load_json(payload)
    if isinstance(document, list) and not layout.value.split(".")[0].isdecimal():
        return document
    return [document]


def _read_record(record: Any, layout: PayloadFormat, received_s: float) -> Reading:
    if layout.value is None:
        return Reading(to_number(record, "the payload"))
    value = to_number(_require(record, layout.value), f'"{layout.value}"')
    stamp = NOW if layout.time is None else _require(record, layout.time)
    time_s = None if stamp == NOW else to_time_s(stamp, layout.timezone, received_s)
    message_id = find(record, layout.message_id) if layout.message_id else None
    return Reading(value, time_s, _to_id(message_id))


def find(document: Any, path: str) -> Any:
    """Follow a dotted path through objects and lists; None if it leads nowhere."""
    if isinstance(document, dict) and path in document:
        return document[path]
    for key in path.split("."):
        if isinstance(document, dict):
            document = document.get(key)
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return None
    return document


def to_number(value: Any, what: str) -> float:
    """A finite number, also from a string, which is how some stations send everything."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if abs(number) < 1e15:
            return number
    raise PayloadError(f"{what} is not a number")


def to_time_s(value: Any, zone: tzinfo, received_s: float | None = None) -> float:
    """ISO 8601, or seconds or milliseconds since 1970. Of an ISO interval, its end."""
    try:
        time_s = to_number(value, "the time")
        if time_s > _MILLISECONDS_ABOVE:
            time_s /= 1000
    except PayloadError:
        try:
            time_s = _parse_iso_s(str(value), zone, received_s)
        except (ValueError, OverflowError):
            raise PayloadError("the time is neither ISO 8601 nor an epoch number") from None
    if not 0 < time_s < _LATEST_TIME_S:
        raise PayloadError("the time is before 1970 or after the year 3000")
    return time_s


def _parse_iso_s(text: str, zone: tzinfo, received_s: float | None) -> float:
    if text.count("/") == 1:
        text = text.partition("/")[2]
    moment = datetime.fromisoformat(text.strip().replace("/", "-"))
    if moment.tzinfo:
        return moment.timestamp()
    first_s, second_s = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    # Of the two readings of a repeated hour, the later is meant unless it is yet to come.
    has_come = received_s is not None and second_s <= received_s + _CLOCK_ERROR_S
    return second_s if first_s < second_s and has_come else first_s


def _require(document: Any, path: str) -> Any:
    value = find(document, path)
    if value is None:
        raise PayloadError(f'the payload has no "{path}"')
    return value


def _to_id(value: Any) -> str | None:
    return None if value is None else ascii(str(value))[1:-1][:MAX_ID_CHARACTERS]


def _children(node: Any) -> list[Any]:
    if isinstance(node, dict):
        return list(node.values())
    return node if isinstance(node, list) else []
