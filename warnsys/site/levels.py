"""The site file's levels and lines, checked against the zones and the metrics that exist."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS
from warnsys.alerts.rules import BELOW, Condition, Entry, Level
from warnsys.alerts.sensors import Sensor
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
    settings: Settings,
    zones: Sequence[Zone],
    lines: Sequence[Line],
    sensors: Sequence[Sensor],
    file: Path,
) -> list[Level]:
    """Make the levels, lowest first, with the zones that each of their entries applies to.

    An entry on a sensor applies in that sensor's zones, and no other deep in a tunnel. Raises
    InputError for an unknown condition, or a pattern that matches no zone.
    """
    names = [*(line.name for line in lines), *(name for one in sensors for name in one.metrics)]
    underground = np.array([zone.underground for zone in zones], np.bool_)
    levels = []
    for table in settings.levels:
        place = f'level "{table.name}"'
        entries = _entries_by_zone(table, zones, file, place)
        sheltered = np.zeros(len(zones), np.bool_)
        for number, (entry, chosen) in enumerate(entries):
            sensed = _sensed_zones(entry, chosen, sensors, file, place)
            if sensed is None:
                sheltered |= chosen & underground
            entries[number] = entry, chosen & ~underground if sensed is None else sensed
            for condition in entry.conditions:
                _check_condition(condition, names, file, place)
        _check_sensors_apply(entries, sensors, file, place)
        label, advice = ({str(k): v for k, v in t.items()} for t in (table.label, table.advice))
        manual = table.release == "manual"
        levels.append(
            Level(table.name, tuple(entries), table.hold, manual, label, advice, sheltered)
        )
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
        left &= np.any([required_zones(one, zones, file, place) for one in table.zones], axis=0)
    entries = []
    for pattern, special in table.when_in.items():
        chosen = left & required_zones(pattern, zones, file, place)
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


def required_zones(pattern: str, zones: Sequence[Zone], file: Path, place: str) -> Bools:
    """Mark the `matching_zones`, or raise InputError if there is none."""
    found = matching_zones(pattern, zones)
    if not found.any():
        known = [name for zone in zones for name in (zone.group, zone.id, *zone.kinds)]
        remedy = suggest(pattern, known) or "`warnsys check` lists the zones"
        if pattern in STRUCTURE_KINDS:
            remedy = f"Leave it out, or list a {pattern} in a table that `structures` names"
        raise InputError(file, f'no zone matches "{pattern}"', remedy, place)
    return found


def _sensed_zones(
    entry: Entry, chosen: Bools, sensors: Sequence[Sensor], file: Path, place: str
) -> Bools | None:
    """Narrow an entry's zones to those of its sensors; None if it looks at no sensor."""
    own = [(c, one) for c in entry.conditions for one in sensors if c.key in one.metrics]
    for condition, sensor in own:
        key, threshold = condition.key, condition.threshold
        if sensor.kind in ("contact", "moisture") and key == sensor.metrics[0] and threshold > 1:
            cause = f"{key} = {threshold:g} can never hold"
            raise InputError(file, cause, "Give 1 for a contact, and 0 to 1 for moisture", place)
        chosen = chosen & sensor.zones
    return chosen if own else None


def _check_sensors_apply(
    entries: Sequence[tuple[Entry, Bools]], sensors: Sequence[Sensor], file: Path, place: str
) -> None:
    """Refuse a level that has a condition on a sensor, and in none of that sensor's zones."""
    for sensor in sensors:
        for key in sensor.metrics:
            own = [zones for one, zones in entries if any(c.key == key for c in one.conditions)]
            if own and not np.any(own):
                cause = f"the entry with {key} applies in no zone of the sensor {sensor.id}"
                remedy = "Check the `zones` of both, and repeat it in any `when_in` of those zones"
                raise InputError(file, cause, remedy, place)


def _check_condition(condition: Condition, own: list[str], file: Path, place: str) -> None:
    keys = [name + BELOW if name == "fs_min" else name for name in SLOPE_METRICS]
    keys += [*HAZARD_METRICS, *own]
    if condition.key not in keys and not is_index(condition.key):
        named = [name for name in own if name.startswith(condition.key.removesuffix("_rate") + "_")]
        remedy = f"Use {' or '.join(named)}" if named else ""
        remedy = (
            remedy
            or suggest(condition.key, [*keys, *STANDARD_INDICES, "within"])
            or (
                f"Use rain_<duration>_mm, effective_rain_<half-life>_mm, {CONTINUOUS}, "
                f"{SOIL_WATER_INDEX} or one of: {', '.join(keys)}"
            )
        )
        raise InputError(file, f'unknown condition "{condition.key}"', remedy, place)
    if condition.key in SHARES and condition.threshold > 1:
        cause = f"{condition.key} = {condition.threshold:g} can never hold"
        raise InputError(file, cause, "Give a share from 0 to 1, not per cent", place)
