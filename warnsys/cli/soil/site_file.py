"""The [soil] table of a site file: results written into it, and a soil read from it."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import TypeAdapter, ValidationError
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Table

from warnsys.cli.soil.report import Report
from warnsys.cli.soil.sources import as_toml, outlasts, pool
from warnsys.errors import InputError
from warnsys.site.retention import overruling_defaults, retention_values
from warnsys.site.schema.ground import RetentionKeys, SoilSourceTable, SoilTable
from warnsys.soil.retention import catalogue
from warnsys.soil.retention.curve import Retention
from warnsys.text import read_text

_MOST_BYTES = 4 * 1024 * 1024


def write_soil(report: Report, path: Path, method: str, *, pools: bool, replace: bool) -> None:
    """Write a report's keys under [soil], and add to its notes what the user should know.

    The test is recorded in [[soil_sources]]. If it `pools`, [soil] gets the mean k of all that do,
    or with `replace` its own. All else in the file is kept, comments too. The file may be new.
    """
    if not report.soil_values():
        raise InputError(path, "this result gives no value for [soil]", "Leave out --site")
    document = _document(path) if path.exists() else tomlkit.document()
    soil = _soil_of(document, path)
    before = dict(soil.unwrap())
    _checked({}, report.soil_values(), path)
    source = SoilSourceTable(
        method=method,
        file=report.file and report.file.encode(errors="replace").decode(),
        checksum=report.checksum,
        pools=pools,
        values=report.soil_values(),
    )
    _record(document, path, report, source, replace)
    given = report.soil_values()
    with _before_trailing_comments(soil):
        for key in report.soil:
            if key in given:
                soil[key] = given[key]
            elif key in soil:
                del soil[key]
    _checked(soil.unwrap(), given, path)
    # A new site file spells out the defaults, which would overrule the curve that is now written.
    curved = given.keys() & RetentionKeys.model_fields.keys()
    merged = SoilTable.model_construct(**soil.unwrap())
    stale = [key for key in overruling_defaults(merged) if curved and key not in given]
    for key in stale:
        del soil[key]
    _replace(path, tomlkit.dumps(document))
    notes = report.notes
    notes += [
        f"{path.name} had {key} = {before[key]}, which is {'replaced' if key in given else 'gone'}."
        for key in (*report.soil, *stale)
        if key in before and before[key] != given.get(key)
    ]
    if curved:
        derived = retention_values(_checked(soil.unwrap(), {}, path), 30.0, {"depth_m": 1.0})
        if stated := [key for key in derived if key in soil and key not in given]:
            notes.append(f"{path.name} states {', '.join(stated)}, which overrules the curve.")


def read_soil(name: str) -> tuple[Retention, float | None, list[str]]:
    """Return the curve, any conductivity in m/s and any notes of a catalogue soil or site file."""
    path, soil = Path(name), {"catalogue": name}
    if path.suffix.lower() == ".toml":
        soil = _soil_of(_document(path), path).unwrap()
    else:
        catalogue.find(name)
    keys, conductivity = _checked(soil, {}, path), soil.get("conductivity_m_s")
    curve = keys.curve()
    if curve is None:
        remedy = "Name a `catalogue` soil in it, or write one with `warnsys soil fit --site`"
        raise InputError(path, "it gives no retention curve", remedy, "[soil]")
    if isinstance(conductivity, int | float):
        _checked({}, {"conductivity_m_s": conductivity}, path)
        return curve, float(conductivity), []
    if keys.catalogue is None or conductivity is not None:
        return curve, None, []
    entry = catalogue.find(keys.catalogue)
    return curve, entry.conductivity_m_s, [entry.note] if entry.note else []


def _document(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(re.sub("\r(?!\n)", "\n", read_text(path, max_bytes=_MOST_BYTES)))
    except (TOMLKitError, RecursionError) as error:
        raise InputError(path, f"it is not TOML: {error}", "Give a site file") from None


def _soil_of(document: tomlkit.TOMLDocument, path: Path) -> Any:
    if "soil" not in document:
        document["soil"] = tomlkit.table()
    if not isinstance(document["soil"], dict):
        raise InputError(path, "soil is no table", "Write it as [soil]")
    return document["soil"]


@contextmanager
def _before_trailing_comments(table: Any) -> Iterator[None]:
    """Let new keys follow the last one, as the comments after it may head the next table."""
    body, trailing = table.value.body if isinstance(table, Table) else [], list[Any]()
    while body and body[-1][0] is None:
        trailing.insert(0, body.pop())
    yield
    body.extend(trailing)


def _record(
    document: tomlkit.TOMLDocument, path: Path, report: Report, new: SoilSourceTable, replace: bool
) -> None:
    """Add a source in place of those that it outdates, and pool the report with the others."""
    tables = document.setdefault("soil_sources", tomlkit.aot())
    try:
        sources = TypeAdapter(list[SoilSourceTable]).validate_python(tables.unwrap())
    except ValidationError as error:
        raise _refusal(error, path, "[[soil_sources]]") from None
    if not isinstance(tables, AoT):
        raise InputError(path, "soil_sources is a list", "Write each as [[soil_sources]]")
    for number in reversed(range(len(sources))):
        if not outlasts(sources[number], new, report, replace):
            del tables[number], sources[number]
    pool(report, new, sources)
    if new.method != "catalogue":  # its key tells as much
        tables.append(as_toml(new))
    if not tables:
        del document["soil_sources"]


def _refusal(error: ValidationError, path: Path, table: str) -> InputError:
    fault = error.errors()[0]
    cause, _, remedy = fault["msg"].removeprefix("Value error, ").partition("|")
    keys = [key for key in fault["loc"] if isinstance(key, str)]
    return InputError(path, cause, remedy or "Mend it", " ".join([table, *keys[:1]]))


def _checked(soil: dict[str, Any], given: dict[str, Any], path: Path) -> RetentionKeys:
    curve = {key: soil[key] for key in RetentionKeys.model_fields if key in soil}
    try:
        SoilTable.model_validate(curve | given)
    except ValidationError as error:
        raise _refusal(error, path, "[soil]") from None
    return RetentionKeys.model_validate(curve)


def _replace(path: Path, text: str) -> None:
    """Write a file so that a failure part of the way leaves the old one whole."""
    target = path.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        partial.touch()
        if target.exists():
            shutil.copymode(target, partial)
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(target)
    except OSError as error:
        cause = f"it cannot be written: {error.strerror}"
        raise InputError(path, cause, "Check the folder and its permissions") from None
    finally:
        partial.unlink(missing_ok=True)
