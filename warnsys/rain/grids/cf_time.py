"""When each grid of a NetCDF variable fell, and when it was forecast."""

import math
import re
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import date2num

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.grids.cf_variables import Variable, siblings, text_of, values_of
from warnsys.rain.grids.frames import MOST_FRAMES
from warnsys.rain.grids.stamps import interval_in
from warnsys.terrain.rasters.opening import refuse_beyond

_ISSUE = {"forecast_reference_time", "reference_time", "reftime", "init_time", "issue_time"}
_LEAD = {"forecast_period", "step", "lead_time", "leadtime"}
_UNITS_S = {"ns": 1e-9, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "s": 1, "min": 60}
_UNITS_S |= {"h": 3600, "d": 86400}
_STATE_TIME = 'Give its time variable units such as "minutes since 2024-07-01 00:00:00 +09:00"'
EARLIEST_S, LATEST_S = -4e9, 8e9

Timing = tuple[tuple[int, ...], float | None, float, float | None]  # index, start, end, issue


def find_times(rain: Variable, across: tuple[str, str], path: Path, zone: tzinfo) -> list[Timing]:
    """CF times with no offset are UTC. `zone` is only for a time taken from the file's name."""
    shape = [
        1 if name in across else n for name, n in zip(rain.dimensions, rain.shape, strict=True)
    ]
    refuse_beyond(None, math.prod(shape), MOST_FRAMES, "grids", "Give a shorter period")
    near = [v for v in siblings(rain) if not set(v.dimensions) & set(across)]
    times = [v for v in near if " since " in text_of(v, "units")]
    issue = next((v for v in times if _names(v) & _ISSUE), None)
    lead = next((v for v in near if _names(v) & _LEAD and v not in times), None)
    if issue is None and lead is not None and lead.ndim and len(times) == 1:
        issue = times[0] if lead.dimensions != times[0].dimensions else None
    others = [v for v in times if v is not issue]
    valid = max(others, key=lambda v: (v.ndim, "start" not in v.name), default=None)
    issued = None if issue is None else _span(issue, rain)[1]
    start: Floats | None
    if valid is not None:
        start, end = _span(valid, rain)
    elif issued is not None and lead is not None:
        start, end = _span(lead, rain)
        start, end = None if start is None else start + issued, end + issued
    elif issue is not None:
        (start, end), issued = _span(issue, rain), None
    elif math.prod(shape) == 1 and (named := interval_in(path.stem, path, zone)):
        return [((0,) * len(shape), *named, None)]
    else:
        raise InputError(None, f'"{rain.name}" has no times', _STATE_TIME)
    for name, size, covered in zip(rain.dimensions, shape, end.shape, strict=True):
        if size > covered:
            cause = f'"{rain.name}" has {size} grids for each time, along "{name}"'
            raise InputError(None, cause, "Select one of them, or save their mean")
    if issued is not None and (issued >= end).all():
        issued = None
    columns = [_listed(values, shape) for values in (start, end, issued)]
    return list(zip(np.ndindex(*shape), *columns, strict=True))


def _names(variable: Variable) -> set[str]:
    return {variable.name.lower(), text_of(variable, "standard_name")}


def _listed(times_s: Floats | None, shape: list[int]) -> list[Any]:
    if times_s is None:
        return [None] * math.prod(shape)
    if not ((times_s > EARLIEST_S) & (times_s < LATEST_S)).all():
        raise InputError(None, "one of its times is missing or impossible", _STATE_TIME)
    return list(np.broadcast_to(times_s.round(), shape).ravel().tolist())


def _span(time: Variable, rain: Variable) -> tuple[Floats | None, Floats]:
    """The starts, if there are bounds, and the ends, shaped to broadcast against the rain."""
    size_s, origin_s = _scale(time)
    order = np.argsort([rain.dimensions.index(name) for name in time.dimensions])
    sizes = dict(zip(time.dimensions, time.shape, strict=True))
    shape = [sizes.get(name, 1) for name in rain.dimensions]

    def seconds(values: Floats) -> Floats:
        return np.asarray(values).transpose(*order).reshape(shape) * size_s + origin_s

    variables = time.group().variables
    names = (text_of(time, "bounds"), f"{time.name}_bnds", f"{time.name}_bounds")
    bounds = next((variables[name] for name in names if name in variables), None)
    if bounds is None or bounds.shape != (*time.shape, 2):
        return None, seconds(values_of(time))
    if text_of(bounds, "units"):  # xarray may encode them apart from their time
        size_s, origin_s = _scale(bounds)
    edges = values_of(bounds)
    return seconds(edges.min(axis=-1)), seconds(edges.max(axis=-1))


def _scale(time: Variable) -> tuple[float, float]:
    """The seconds in a unit, and the origin."""
    units = text_of(time, "units")
    word, since, origin = units.partition(" since ")
    size_s = next((s for start, s in _UNITS_S.items() if word.lower().startswith(start)), None)
    calendar = text_of(time, "calendar").lower() or "standard"
    if calendar not in ("standard", "gregorian", "proleptic_gregorian", "julian"):
        raise InputError(None, f'its calendar "{calendar}" has no real dates', "Convert it")
    try:
        if size_s is not None:
            return size_s, _origin_s(origin, calendar) if since else 0.0
    except (ValueError, OverflowError):
        pass
    raise InputError(None, f'the unit of "{time.name}", "{units[:60]}", is unknown', _STATE_TIME)


def _origin_s(text: str, calendar: str) -> float:
    """cftime ignores offsets that it cannot parse, so they are read here."""
    found = re.fullmatch(
        r"(\d+-\d+-\d+(?:[T ]+\d+(?::\d+){0,2}(?:\.\d+)?)?) ?(Z|UTC|GMT|JST)? ?"
        r"(?:([+ -])?(\d\d?):?(\d\d)?)?",
        text.strip(),
    )
    if found is None:
        raise ValueError(text)
    offset_s = 9 * 3600 * (found[2] == "JST") + int(found[4] or 0) * 3600 + int(found[5] or 0) * 60
    moment = re.sub(r"[T ]+(\d+)$", r" \1:00", found[1])
    # Files that say "julian" of recent dates, as IMERG's do, mean the ordinary calendar.
    calendar = calendar.replace("julian", "standard")
    since_1970_s = date2num(datetime(1970, 1, 1), f"seconds since {moment}", calendar)  # noqa: DTZ001
    return -float(since_1970_s) + (offset_s if found[3] == "-" else -offset_s)
