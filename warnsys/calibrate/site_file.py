"""The user's site file with the fitted values, its comments kept and its paths still right."""

import glob
import os
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel

from warnsys.alerts.rules import Condition, Entry
from warnsys.calibrate.alarms.tuning import NewEntries
from warnsys.errors import InputError
from warnsys.hazard.index import RETURN_PERIOD
from warnsys.model.parameters import Soil
from warnsys.site.ground import SPREADS
from warnsys.site.levels import matching_zones
from warnsys.site.schema.alerts import default_levels
from warnsys.site.schema.ground import SOIL_RANGES, RetentionKeys
from warnsys.site.site import Site
from warnsys.site.timing import TIMING_NAME, read_timing
from warnsys.terrain.rasters import write_raster
from warnsys.text import read_text
from warnsys.times import format_duration

SITE_NAME = "site.toml"
HEADING = "# Written by `warnsys calibrate`."
_SOURCES = ("classes", *RetentionKeys.model_fields)  # keys that give other keys their values
Document = MutableMapping[str, Any]


def refuse_to_replace(file: Path, inputs: list[Path]) -> None:
    """Refuse to write a site over anything but the result of an earlier calibration."""
    if file.resolve() in {path.resolve() for path in inputs}:
        cause = "it is an input, and the calibrated site has the same name"
        raise InputError(file, cause, "Give --out another folder")
    if file.is_file() and not file.read_bytes().startswith(HEADING.encode()):
        cause = "it would be replaced, and no calibration wrote it"
        raise InputError(file, cause, "Give --out another folder")


def has_own_levels(site: Site) -> bool:
    """Tell whether a site's levels are neither the default ones, nor as a timing set them."""
    levels, earlier = site.settings.levels, {}
    if site.settings.timing:
        # A site is also timed again to replace a timing file that is lost or damaged.
        with suppress(InputError):
            earlier = _by_rarity(read_timing(site.settings.timing.file).level_years)
    if [(one.name, one.when, one.when_in) for one in levels] == [(*e, {}) for e in earlier.items()]:
        return False
    return [*map(dict, levels)] != [*map(dict, default_levels())]


class SiteFile:
    """The given site's file, edited to hold a fitted soil and new entries of its levels.

    `changed` lists the soil's keys that differ. `flattened` lists the keys, such as `classes`, that
    are replaced by the values which they gave.
    """

    def __init__(self, given: Site, soil: Soil, entries: NewEntries) -> None:
        self._given, self._entries = given, entries
        self._source = read_text(given.file).replace("\r\n", "\n").replace("\r", "\n")
        old = given.ground
        values = soil.quantities()
        self.changed = [key for key, v in values.items() if not _same(v, getattr(old.soil, key))]
        self.flattened = [
            key
            for key in _SOURCES
            if self.changed and getattr(given.settings.soil, key) is not None
        ]
        self._values = {key: values[key] for key in self.changed}
        if self.flattened:
            # Classes would override the fitted values, and a curve would follow the fitted depth.
            values |= {key: getattr(old, key) for key in SPREADS}
            for key in SOIL_RANGES:
                stated = getattr(given.settings.soil, key)
                own_map = not given.settings.soil.classes and isinstance(stated, Path)
                if not own_map and not _same(values[key], stated):
                    self._values[key] = values[key]

    def write_rasters(self, folder: Path) -> None:
        """Write a GeoTIFF for each soil value that varies by cell, named as in `text`."""
        terrain = self._given.ground.terrain
        for key, value in self._values.items():
            if np.ndim(value):
                write_raster(folder / f"{key}.tif", terrain.to_grid(value), terrain.grid)

    def text(self, folder: Path) -> str:
        """Return the TOML, with its relative paths as they must read from this folder."""
        document = self._document(folder)
        if self._values:
            soil = document.setdefault("soil", tomlkit.table())
            for key in self.flattened:
                del soil[key]
            for key, value in self._values.items():
                soil[key] = f"{key}.tif" if np.ndim(value) else float(value)
        if self.changed:
            fitted = tomlkit.inline_table()
            fitted.update({key: soil[key].unwrap() for key in self.changed})
            source = {"method": "calibrate", "values": fitted}
            document.setdefault("soil_sources", tomlkit.aot()).append(source)
        if self._entries:
            self._set_levels(document)
        return _with_heading(document)

    def timed_text(self, folder: Path, level_years: Mapping[str, float]) -> str:
        """Return the TOML with the folder's timing file and, if any are given, these levels."""
        document = self._document(folder)
        entries = _by_rarity(level_years)
        if entries and "levels" not in document:
            document["levels"] = _level_tables(entries)
        elif entries:
            for table in document["levels"]:
                table["when"] = _written(entries[table["name"]])
        document.setdefault("timing", tomlkit.table())["file"] = TIMING_NAME
        return _with_heading(document)

    def _document(self, folder: Path) -> Document:
        document = tomlkit.parse(self._source)
        _rebase(document, self._given.settings, folder.resolve())
        return document

    def _set_levels(self, document: Document) -> None:
        site = self._given
        if "levels" not in document:
            document["levels"] = _level_tables({one.name: one.when for one in site.settings.levels})
        for number, table in enumerate(document["levels"]):
            own = {zone: new for (level, zone), new in self._entries.items() if level == number}
            if own:
                self._set_level(table, number, own)

    def _set_level(self, table: Document, number: int, own: dict[int, list[Entry]]) -> None:
        """Write one level's entries. `own` has the new ones of the zones that changed."""
        site = self._given
        first, left = next(iter(own.values())), site.level_zones[number].copy()
        left[list(own)] = False
        if not (left.any() or table.get("when_in")) and all(e == first for e in own.values()):
            for old, new in zip(table["when"], _written(first), strict=True):
                old.update(
                    {key: new[key] for key in old if key != "within" and old[key] != new[key]}
                )
            return
        # The first pattern that matches wins, and one that is left with no zone is an error.
        by_pattern = {glob.escape(site.zones[zone].id): _written(new) for zone, new in own.items()}
        for pattern, old in table.get("when_in", {}).items():
            if (matched := left & matching_zones(pattern, site.zones)).any():
                by_pattern[pattern], left = old, left & ~matched
        table.pop("when_in", None)
        inline = isinstance(table, tomlkit.items.InlineTable)
        when_in = tomlkit.inline_table() if inline else tomlkit.table()
        when_in.update(by_pattern)
        table["when_in"] = when_in


def _by_rarity(level_years: Mapping[str, float]) -> dict[str, list[Entry]]:
    return {name: [Entry((Condition(RETURN_PERIOD, at),))] for name, at in level_years.items()}


def _with_heading(document: Document) -> str:
    heading = f"{HEADING} report.html tells what was fitted, and how well.\n"
    return heading + tomlkit.dumps(document).removeprefix(heading)


def _level_tables(entries: Mapping[str, list[Entry]]) -> Any:
    tables = tomlkit.aot()
    for name, when in entries.items():
        table = tomlkit.table()
        table.update(name=name, when=_written(when))
        tables.append(table)
    return tables


def _written(entries: list[Entry]) -> Any:
    array = tomlkit.array()
    for entry in entries:
        table = tomlkit.inline_table()
        for condition in entry.conditions:
            number = condition.threshold
            table[condition.key] = int(number) if number.is_integer() else number
        if entry.within_s:
            table["within"] = format_duration(entry.within_s)
        array.append(table)
    return array


def _same(one: Any, other: Any) -> bool:
    if not all(isinstance(value, float | np.floating | np.ndarray) for value in (one, other)):
        return one is other
    return bool(np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True))


def _rebase(written: Any, parsed: Any, folder: Path) -> Any:
    """Mend relative paths, walking the document beside its settings so that no key is missed."""
    if isinstance(parsed, Path) and isinstance(written, str):
        stays = written.startswith("~") or Path(written.replace("\\", "/")).is_absolute()
        return written if stays else _relative(parsed, folder)
    if isinstance(parsed, list) and isinstance(written, str):
        return _rebase(written, parsed[0], folder)
    if isinstance(parsed, BaseModel):
        pairs = [(key, getattr(parsed, key, None)) for key in written]
    else:
        pairs = list(enumerate(parsed)) if isinstance(parsed, list) else []
    for key, value in pairs:
        old = written[key]
        if isinstance(new := _rebase(old, value, folder), str) and new != old:
            written[key] = new
    return written


def _relative(path: Path, folder: Path) -> str:
    # The file's own name is kept, as its sidecars lie beside a link and not beside its target.
    target = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(target, folder)).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()
