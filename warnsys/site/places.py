"""The features of a zone file, gathered into places with ids and names."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from warnsys.alerts.zones import Structure
from warnsys.errors import InputError, suggest
from warnsys.messages import LANGUAGES
from warnsys.site.schema.alerts import ZonesTable
from warnsys.terrain.vectors import Feature
from warnsys.warning_text import Translated, warning

LONGEST_ID = 64
LONGEST_NAME = 120


@dataclass(frozen=True)
class Place:
    """The shapes of a zone file that make one zone, or one line that is yet to be cut."""

    key: str  # what sets it apart in its file; empty if it is the only one
    names: Mapping[str, str]  # in every language, or empty
    shapes: list[Any]
    span_m: tuple[float, float] | None = None  # a section's ends, along its line
    structures: tuple[Structure, ...] = ()
    watched: Any = None  # what slopes can reach of it, if a tunnel or bridge makes that differ


def zone_id(*parts: str) -> str:
    """Join parts into an id. One that had to be changed ends in a digest of what it was."""
    wanted = "-".join(part for part in parts if part)
    safe = re.sub(r"[^\w.-]+|\.$", "_", wanted)
    if safe == wanted and len(safe) <= LONGEST_ID:
        return safe
    return f"{safe[: LONGEST_ID - 9]}-{hashlib.sha256(wanted.encode()).hexdigest()[:8]}"


def text_of(feature: Feature, field: str | None) -> str:
    """Read a field as one line of text. A whole number reads the same from every format."""
    value = feature.properties.get(field, "") if field else ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    return "".join(letter for letter in text if unicodedata.category(letter)[0] != "C")


def find_field(features: Sequence[Feature], *wanted: str) -> str | None:
    """Find the first of these fields that the file has, in whatever case it spells it."""
    fields = _fields(features)
    folded = {field.strip().casefold(): field for field in fields}
    found = (name if name in fields else folded.get(name.casefold()) for name in wanted)
    return next(filter(None, found), None)


def require_field(path: Path, features: Sequence[Feature], wanted: str) -> str:
    """Find a field as `find_field` does, or raise InputError with the nearest that exists."""
    field = find_field(features, wanted)
    if field is None:
        fields = _fields(features)
        listed = ", ".join(fields[:20]) or "none"
        remedy = suggest(wanted, fields) or f"Add it, or name one of its fields: {listed}"
        raise InputError(path, f'no feature has a value for "{wanted}"', remedy)
    return field


def gather_places(
    table: ZonesTable, features: Sequence[Feature], warnings: list[Translated]
) -> list[Place]:
    """Make one place for each id. Without ids, names tell places apart, or else their order."""
    name_fields = _name_fields(table, features)
    id_field = (
        require_field(table.file, features, table.id_field)
        if table.id_field
        else find_field(features, "id") or next(filter(None, name_fields.values()), None)
    )
    if id_field is None and len(features) > 1:
        warnings.append(warning("no_ids", file=table.file.name))
    places: dict[str, Place] = {}
    for feature in features:
        number = feature.number
        key = text_of(feature, id_field) if id_field else str(number) * (len(features) > 1)
        if id_field and not key:
            remedy = "Fill it in, or name another field with `id_field`"
            raise InputError(table.file, f'its "{id_field}" is empty', remedy, feature.place)
        names = _names(feature, name_fields)
        place = places.setdefault(key, Place(key, names, []))
        if names and place.names and names != place.names:
            cause = f'"{place.names["en"]}" and "{names["en"]}" have the same {id_field}, "{key}"'
            remedy = "Give each its own, or name another field with `id_field`"
            raise InputError(table.file, cause, remedy, feature.place)
        places[key] = Place(key, place.names or names, place.shapes)
        place.shapes.append(feature.geometry)
    return list(places.values())


def gather_lines(table: ZonesTable, features: Sequence[Feature]) -> list[Place]:
    """Make the lines to cut into sections. All pieces are one line, unless `id_field` is set."""
    if table.id_field:
        return gather_places(table, features, [])
    names = _names(features[0], _name_fields(table, features)) if table.name_field else {}
    return [Place("", names, [feature.geometry for feature in features])]


def _fields(features: Sequence[Feature]) -> list[str]:
    return list(dict.fromkeys(field for feature in features for field in feature.properties))


def _name_fields(table: ZonesTable, features: Sequence[Feature]) -> dict[str, str | None]:
    if table.name_field:
        wanted = table.name_field.items()
        return {language: require_field(table.file, features, name) for language, name in wanted}
    return {
        language: find_field(features, f"name_{language}", f"name:{language}", "name", "名称")
        for language in LANGUAGES
    }


def _names(feature: Feature, fields: Mapping[str, str | None]) -> dict[str, str]:
    names = {code: text_of(feature, fields.get(code))[:LONGEST_NAME] for code in LANGUAGES}
    other = next(filter(None, names.values()), None)
    return {code: name or other for code, name in names.items()} if other else {}
