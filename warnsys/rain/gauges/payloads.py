"""Readings out of MQTT payloads."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import Any

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_NESTING = 32
MAX_ID_CHARACTERS = 200
# Epoch numbers above this are milliseconds: as seconds they would lie past the year 5000.
_MILLISECONDS_ABOVE = 1e11
_LATEST_TIME_S = 32_503_680_000  # the year 3000
CLOCK_ERROR_S = 300
CONTACT_STATES = {
    **dict.fromkeys(("1", "1.0", "true", "on", "open", "high", "broken"), 1.0),
    **dict.fromkeys(("0", "0.0", "false", "off", "closed", "close", "low", "intact"), 0.0),
}
NOW = "now"  # in place of a time, it stands for the time of arrival
Unpack = Callable[[bytes, "PayloadFormat", float], list[Any]]


class PayloadError(ValueError):
    """A message that holds no usable reading. It never quotes the payload, which may hold keys."""


class NoRain(PayloadError):
    """A message of the gauge's own without its rain, which some devices send in good health."""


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
    no_value: tuple[float, ...] = ()  # what the device sends in place of a reading
    is_contact: bool = False  # the value is one of two states, and is read as 0 or 1


@dataclass(frozen=True)
class Reading:
    """One value of a message, in the gauge's own unit. With no time, that of arrival applies."""

    value: float
    time_s: float | None = None
    message_id: str | None = None
    # The two times that a local stamp can mean in the hour that autumn repeats.
    either_s: tuple[float, float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Contents:
    """What a message holds for one gauge."""

    readings: list[Reading]
    problem: str = ""  # why it may have told of rain that is not among the readings
    malformed: bool = False


def read_contents(payload: bytes, layout: PayloadFormat, received_s: float) -> Contents:
    """Read a gauge's readings from a message, oldest first; none if it is another device's.

    `received_s` places relative times and those of the hour that autumn repeats. Faults are told in
    the result, not raised. An unusable record among usable ones is left out, which leaves a gap.
    """
    try:
        _check_size(payload)
        records = (layout.unpack or _unpack)(payload, layout, received_s)
    except PayloadError as error:
        return Contents([], str(error), malformed=not isinstance(error, NoRain))
    readings, faults = [], []
    for record in records:
        if is_from_device(record, layout):
            try:
                readings.append(_read_record(record, layout, received_s))
            except PayloadError as fault:
                faults.append((record, str(fault)))
    if faults and not readings:
        return Contents([], faults[0][1], malformed=True)
    # Beside records that have the field, one without it is about something else.
    lost = (fault for record, fault in faults if _has_value(record, layout))
    return Contents(_oldest_first(readings, received_s), next(lost, ""))


def load_json(payload: bytes) -> Any:
    """Parse a payload, within the limits on size and nesting."""
    _check_size(payload)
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


def _has_value(record: Any, layout: PayloadFormat) -> bool:
    parent, _, name = (layout.value or "").rpartition(".")
    holder = find(record, parent) if parent else record
    is_null = isinstance(holder, dict) and name in holder
    return is_null or find(record, layout.value or "") is not None


def _oldest_first(readings: list[Reading], received_s: float) -> list[Reading]:
    """Sort readings. Where the stamps of a list step back once, the clocks went back there."""
    if not any(one.either_s for one in readings):
        return sorted(readings, key=lambda one: one.time_s or received_s)

    def first_s(one: Reading) -> float:
        return one.either_s[0] if one.either_s else one.time_s or received_s

    steps_s = [first_s(after) - first_s(before) for before, after in pairwise(readings)]
    if sum(step_s < 0 for step_s in steps_s) > sum(step_s > 0 for step_s in steps_s):
        readings = readings[::-1]
    twofold = [(n, one.either_s) for n, one in enumerate(readings) if one.either_s]
    turns = [n for (_, before_s), (n, after_s) in pairwise(twofold) if after_s < before_s]
    if len(turns) == 1 and twofold[-1][1][1] <= received_s + CLOCK_ERROR_S:
        for n, either_s in twofold:
            readings[n] = replace(readings[n], time_s=either_s[n >= turns[0]], either_s=None)
    return sorted(readings, key=first_s)


def is_from_device(record: Any, layout: PayloadFormat) -> bool:
    """Tell whether a record meets the gauge's `match` and, if it has one, names its `device`."""
    if any(str(find(record, path)) != wanted for path, wanted in layout.match.items()):
        return False
    names = ("/".join(str(find(record, path)) for path in paths) for paths in layout.device_paths)
    return layout.device is None or layout.device.casefold() in map(str.casefold, names)


def bare_text(payload: bytes) -> str:
    """Return the text of a payload that is a lone value, without quotes or padding."""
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
        return Reading(_to_value(record, "the payload", layout))
    value = _to_value(_require(record, layout.value), f'"{layout.value}"', layout)
    stamp = NOW if layout.time is None else _require(record, layout.time)
    message_id = _to_id(find(record, layout.message_id) if layout.message_id else None)
    if stamp == NOW:
        return Reading(value, None, message_id)
    first_s, second_s = _to_times_s(stamp, layout.timezone)
    if first_s >= second_s:
        return Reading(value, first_s, message_id)
    # With nothing else to go by, the later time is meant unless it is yet to come.
    time_s = second_s if second_s <= received_s + CLOCK_ERROR_S else first_s
    return Reading(value, time_s, message_id, (first_s, second_s))


def _to_value(value: Any, what: str, layout: PayloadFormat) -> float:
    if layout.is_contact:
        if (state := CONTACT_STATES.get(str(value).strip().lower())) is None:
            raise PayloadError(f"{what} is no state of a contact, such as true, ON or open")
        return state
    number = to_number(value, what)
    # A marker may have passed through single precision.
    if any(math.isclose(number, marker, rel_tol=1e-7) for marker in layout.no_value):
        raise PayloadError(f"{what} is the gauge's `no_value`")
    return number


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
    """Read a finite number, also from a string, which is how some stations send everything."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if abs(number) < 1e15:
            return number
    raise PayloadError(f"{what} is not a number")


def to_time_s(value: Any, zone: tzinfo) -> float:
    """Read ISO 8601, or seconds or milliseconds since 1970. Of an ISO interval, take its end."""
    return _to_times_s(value, zone)[0]


def _to_times_s(value: Any, zone: tzinfo) -> tuple[float, float]:
    """A time before and after a change of the clocks, which mostly are the same."""
    try:
        time_s = to_number(value, "the time")
        if time_s > _MILLISECONDS_ABOVE:
            time_s /= 1000
        times_s = time_s, time_s
    except PayloadError:
        try:
            times_s = _parse_iso_s(str(value), zone)
        except (ValueError, OverflowError):
            raise PayloadError("the time is neither ISO 8601 nor an epoch number") from None
    if not 0 < times_s[0] < _LATEST_TIME_S:
        raise PayloadError("the time is before 1970 or after the year 3000")
    return times_s


def _parse_iso_s(text: str, zone: tzinfo) -> tuple[float, float]:
    if text.count("/") == 1:
        text = text.partition("/")[2]
    moment = datetime.fromisoformat(text.strip().replace("/", "-"))
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return moment.timestamp(), moment.replace(fold=1).timestamp()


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


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(f"the payload is over the limit of {MAX_PAYLOAD_BYTES} bytes")
