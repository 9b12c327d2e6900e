"""Readings out of MQTT payloads."""

import json
import math
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Any

from warnsys.times import parse_time_s

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_NESTING = 32
MAX_ID_CHARACTERS = 200
# Epoch numbers above this are milliseconds: as seconds they would lie past the year 5000.
_MILLISECONDS_ABOVE = 1e11
_LATEST_TIME_S = 32_503_680_000  # the year 3000


class PayloadError(ValueError):
    """A message that holds no usable reading. It never quotes the payload, which may hold keys."""


@dataclass(frozen=True)
class PayloadFormat:
    """Where a gauge's numbers lie in its messages, as dotted paths."""

    value: str | None = None
    time: str | None = None
    message_id: str | None = None
    match: dict[str, str] = field(default_factory=dict)
    timezone: tzinfo = UTC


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


def read_payload(payload: bytes, layout: PayloadFormat) -> list[Reading]:
    """The readings in a message; none if it comes from another device on the same topic."""
    if layout.value is None:
        if len(payload) > 64:
            raise PayloadError("the payload is no bare number; name the field with `value`")
        text = payload.decode("utf-8-sig", "replace").strip('\0 \t\r\n"')
        return [Reading(to_number(text, "the payload"))]
    document = load_json(payload)
    if any(str(find(document, path)) != wanted for path, wanted in layout.match.items()):
        return []
    value = to_number(_require(document, layout.value), f'"{layout.value}"')
    time_s = None
    if layout.time is not None:
        time_s = to_time_s(_require(document, layout.time), layout.timezone)
    message_id = find(document, layout.message_id) if layout.message_id else None
    return [Reading(value, time_s, _to_id(message_id))]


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


def to_time_s(value: Any, zone: tzinfo) -> float:
    """ISO 8601, or seconds or milliseconds since 1970."""
    try:
        time_s = to_number(value, "the time")
        if time_s > _MILLISECONDS_ABOVE:
            time_s /= 1000
    except PayloadError:
        try:
            time_s = parse_time_s(str(value).replace("/", "-"), zone)
        except (ValueError, OverflowError):
            raise PayloadError("the time is neither ISO 8601 nor an epoch number") from None
    if not 0 < time_s < _LATEST_TIME_S:
        raise PayloadError("the time is before 1970 or after the year 3000")
    return time_s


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
