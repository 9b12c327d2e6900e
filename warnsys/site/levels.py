"""The site file's levels and lines, checked against the zones and the metrics that exist."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS
from warnsys.alerts.rules import BELOW, Condition, Entry, Level
from warnsys.alerts.zones import STRUCTURE_KINDS, Zone
from warnsys.arrays import Bools
from warnsys.errors import InputError, suggest
from warnsys.hazard.index import HAZARD_METRICS, LANDSLIDE_CHANCE
from warnsys.rain.indices import (
    CONTINUOUS,
    SOIL_WATER_INDEX,
    CriticalLine,
    IntensityDurationLine,
    Line,
    is_index,
)
from warnsys.site.schema.alerts import LevelTable
from warnsys.site.schema.settings import Settings

STANDARD_INDICES = ("rain_1h_mm", "rain_24h_mm", CONTINUOUS, SOIL_WATER_INDEX)
SHARES = (
    "unstable_fraction",
    "groundwater_ratio_max",
    "failure_probability",
    "fs_drop_max",
    LANDSLIDE_CHANCE,
)


def build_lines(settings: Settings) -> list[Line]:
    """Make the intensity-duration and critical lines, each of which gives a metric `<id>_ratio`."""
    lines: list[Line] = [
        IntensityDurationLine(
            f"{line.id}_ratio", line.intensity_1h_mm_h, line.exponent, line.shortest, line.longest
        )
        for line in settings.intensity_duration_lines
    ]
    return lines + [
        CriticalLine(f"{line.id}_ratio", line.index, tuple(line.points_mm))
        for line in settings.critical_lines
    ]


def build_levels(
    settings: Settings, zones: Sequence[Zone], lines: Sequence[Line], file: Path
) -> list[Level]:
    """Make the levels, lowest first, with the zones that each of their entries applies to.

    No entry applies deep in a tunnel. Raises InputError for an unknown condition, or a pattern
    that matches no zone.
    """
    line_names = [line.name for line in lines]
    underground = np.array([zone.underground for zone in zones], np.bool_)
    levels = []
    for table in settings.levels:
        place = f'level "{table.name}"'
        entries = _entries_by_zone(table, zones, file, place)
        for entry, _ in entries:
            for condition in entry.conditions:
                _check_condition(condition, line_names, file, place)
        label, advice = ({str(k): v for k, v in t.items()} for t in (table.label, table.advice))
        manual = table.release == "manual"
        sheltered = np.any([chosen for _, chosen in entries], axis=0) & underground
        in_the_open = tuple((entry, chosen & ~underground) for entry, chosen in entries)
        levels.append(Level(table.name, in_the_open, table.hold, manual, label, advice, sheltered))
    return levels


def wanted_indices(settings: Settings, levels: Sequence[Level], file: Path) -> list[str]:
    """List the rain indices to report: the standard ones, those in rules, and those asked for."""
    for name in settings.alerts.metrics:
        if not is_index(name):
            remedy = 'List rain indices such as "rain_3h_mm" or "effective_rain_6h_mm"'
            raise InputError(file, f'"{name}" is no rain index', remedy, "alerts.metrics")
    in_rules = [
        condition.metric
        for level in levels
        for entry, _ in level.entries
        for condition in entry.conditions
        if is_index(condition.metric)
    ]
    return list(dict.fromkeys([*STANDARD_INDICES, *in_rules, *settings.alerts.metrics]))


def _entries_by_zone(
    table: LevelTable, zones: Sequence[Zone], file: Path, place: str
) -> list[tuple[Entry, Bools]]:
    """Give each zone the first `when_in` that matches it, and else `when`."""
    left = np.ones(len(zones), np.bool_)
    if table.zones is not None:
        left &= np.any([_matching(pattern, zones, file, place) for pattern in table.zones], axis=0)
    entries = []
    for pattern, special in table.when_in.items():
        chosen = left & _matching(pattern, zones, file, place)
        if not chosen.any():
            cause = f'when_in."{pattern}" is left with no zone'
            remedy = "Put narrow patterns before wide ones, and keep them within `zones`"
            raise InputError(file, cause, remedy, place)
        entries += [(entry, chosen) for entry in special]
        left = left & ~chosen
    return entries + [(entry, left) for entry in table.when]


def matching_zones(pattern: str, zones: Sequence[Zone]) -> Bools:
    """Mark the zones of the group or kind `pattern`, or whose id fits it as a shell wildcard."""
    return np.array([pattern in (z.group, *z.kinds) or fnmatchcase(z.id, pattern) for z in zones])


def _matching(pattern: str, zones: Sequence[Zone], file: Path, place: str) -> Bools:
    found = matching_zones(pattern, zones)
    if not found.any():
        known = [name for zone in zones for name in (zone.group, zone.id, *zone.kinds)]
        remedy = suggest(pattern, known) or "`warnsys check` lists the zones"
        if pattern in STRUCTURE_KINDS:
            remedy = f"Leave it out, or list a {pattern} in a table that `structures` names"
        raise InputError(file, f'no zone matches "{pattern}"', remedy, place)
    return found


def _check_condition(condition: Condition, lines: list[str], file: Path, place: str) -> None:
    keys = [name + BELOW if name == "fs_min" else name for name in SLOPE_METRICS]
    keys += [*HAZARD_METRICS, *lines]
    if condition.key not in keys and not is_index(condition.key):
        remedy = suggest(condition.key, [*keys, *STANDARD_INDICES, "within"]) or (
            f"Use rain_<duration>_mm, effective_rain_<half-life>_mm, {CONTINUOUS}, "
            f"{SOIL_WATER_INDEX} or one of: {', '.join(keys)}"
        )
        raise InputError(file, f'unknown condition "{condition.key}"', remedy, place)
    if condition.key in SHARES and condition.threshold > 1:
        cause = f"{condition.key} = {condition.threshold:g} can never hold"
        raise InputError(file, cause, "Give a share from 0 to 1, not per cent", place)
