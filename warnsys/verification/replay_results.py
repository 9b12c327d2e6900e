"""Reading back the maps and levels that `warnsys replay` left in its folder."""

import json
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import CRS

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError
from warnsys.tables import safe_cell
from warnsys.terrain.grid import Grid
from warnsys.terrain.rasters import read_on_grid
from warnsys.terrain.rasters.opening import open_raster
from warnsys.text import read_text
from warnsys.times import parse_duration_s, parse_time_s
from warnsys.verification.contingency import Steps

_AGAIN = "Give the folder that `warnsys replay` wrote, with its files unchanged"
_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class ReplayLevels:
    """A replay's levels and rain over time. Arrays are (zone, step)."""

    steps: Steps
    timezone: tzinfo
    zone_ids: list[str]
    holds_s: dict[str, int]  # by level, lowest first
    ranks: NDArray[np.int16]  # 0 for normal or unknown, 1 for the lowest level
    measured: Bools
    rain_1h_mm: Floats32


def read_maps(folder: Path) -> tuple[Grid, Floats32, Floats32]:
    """Return the grid, and rasters of the lowest safety factor and of the slope in degrees."""
    fs_file, slope_file = (_file(folder, name) for name in ("fs_min.tif", "slope_deg.tif"))
    with open_raster(fs_file) as raster:
        at, crs = raster.transform, CRS(raster.crs.to_wkt()) if raster.crs else None
        grid = Grid(raster.height, raster.width, at.c, at.f, at.a, -at.e, crs)
    fs_min, slope_deg = (read_on_grid(f, grid, categorical=True) for f in (fs_file, slope_file))
    return grid, fs_min, slope_deg


def read_warnings(folder: Path) -> list[str]:
    """Return the replay's own warnings, as they bear on any score of it."""
    try:
        warnings = json.loads((folder / "summary.json").read_bytes())["warnings"]
        return [f"In the replay: {warning}" for warning in warnings]
    except (OSError, ValueError, KeyError, TypeError):
        return []  # maps can be scored without a summary


def read_levels(folder: Path) -> ReplayLevels:
    """Read summary.json and zones.csv. Raises `InputError` if they disagree or hold no rain."""
    file = _file(folder, "summary.json")
    try:
        summary = json.loads(read_text(file))
        start_s, step_s = parse_time_s(summary["start"]), parse_duration_s(summary["step"])
        steps, timezone = Steps(start_s, step_s, summary["steps"]), ZoneInfo(summary["timezone"])
        holds_s = {level["name"]: int(level["hold_s"]) for level in summary["levels"]}
        zone_ids = list(summary["zones"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(file, "it is not a replay's summary", _AGAIN) from None
    file = _file(folder, "zones.csv")
    try:
        columns = _read_zone_table(file, list(holds_s))
        ranks, measured, mm = (np.reshape(c, (steps.count, len(zone_ids))).T for c in columns)
    except (ValueError, KeyError, TypeError):
        raise InputError(file, "its rows do not match summary.json", _AGAIN) from None
    if not measured.any():
        raise InputError(file, "the replay had no rain data", "Replay a record with readings")
    return ReplayLevels(steps, timezone, zone_ids, holds_s, ranks, measured, mm)


def _read_zone_table(file: Path, levels: list[str]) -> list[np.ndarray]:
    ranks = {safe_cell(name): rank for rank, name in enumerate(levels, 1)}
    ranks |= {"normal": 0, "unknown": 0}
    kinds = {"level": "category", "data": "category", "rain_1h_mm": np.float32}
    how = {"keep_default_na": False, "na_values": {"rain_1h_mm": [""]}, "chunksize": _ROWS_AT_ONCE}
    parts = []
    with pd.read_csv(file, usecols=list(kinds), dtype=kinds, **how) as chunks:
        for chunk in chunks:
            level = chunk["level"].cat
            rank = np.array([ranks[name] for name in level.categories], np.int16)[level.codes]
            parts.append(
                (rank, (chunk["data"] != "none").to_numpy(), chunk["rain_1h_mm"].to_numpy())
            )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _file(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        cause = f"it has no {name}" if folder.is_dir() else "it is no folder"
        raise InputError(folder, cause, _AGAIN)
    return folder / name
