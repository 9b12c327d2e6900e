"""summary.json of a region: the tiles' figures added up, under the keys of a replay."""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.cluster.rainfall import OpenRain
from warnsys.cluster.region import Region
from warnsys.cluster.survey import Survey
from warnsys.cluster.tile_run import Ledger, TileResult
from warnsys.engine.messages import tidy
from warnsys.site.gauges import gauge_warnings, list_gauges
from warnsys.site.retention import retention_warnings
from warnsys.times import format_duration, format_time


def summarise(
    region: Region,
    rain: OpenRain,
    surveys: Sequence[Survey],
    results: Sequence[TileResult],
    inputs: Sequence[Path],
) -> dict[str, Any]:
    settings, feed = region.settings, rain.feed
    cells, computed = sum(s.cells for s in surveys), sum(s.computed for s in surveys)
    unstable = sum(result.unstable_cells for result in results)
    rain_mm = sum(s.cells * r.mean_rain_mm for s, r in zip(surveys, results, strict=True)) / cells
    # A note that differs from tile to tile, such as a range of depths, is not true of the region.
    notes = [note for note in surveys[0].notes if all(note in s.notes for s in surveys)]
    return {
        "site": settings.name,
        "version": version("warnsys"),
        "timezone": settings.timezone,
        "start": format_time(feed.start_s, settings.zone_info),
        "end": format_time(feed.end_s, settings.zone_info),
        "step": format_duration(feed.step_s),
        "steps": feed.n_steps,
        "substeps_per_step": math.ceil(feed.step_s / min(s.longest_substep_s for s in surveys)),
        "cells": cells,
        "computed_cells": computed,
        "tiles": len(surveys),
        "window_cells": sum(s.window.size for s in surveys),
        "window_cells_max": max(s.window.size for s in surveys),
        "strengthened_fraction": tidy(sum(s.strengthened for s in surveys) / computed),
        "rain_mm": round(rain_mm, 6),
        "water_m3": _ledger(results, feed.n_steps),
        "fs_min": tidy(np.fmin.reduce([result.fs_min for result in results])),
        "ever_unstable_area_m2": unstable * region.grid.cell_area_m2,
        "ever_unstable_fraction": tidy(unstable / computed),
        "notes": list(dict.fromkeys([*region.dem.remarks.notes, *notes, *feed.notes])),
        "warnings": [*_ground_warnings(region, surveys), *_rain_warnings(region, rain, results)],
        "inputs": [{"file": path.name, "sha256": _sha256(path)} for path in inputs],
    }


def _ledger(results: Sequence[TileResult], n_steps: int) -> Ledger:
    spells = [spell for result in results for spell in result.frozen_spells]
    frozen_tiles = np.zeros(n_steps, np.int64)
    for steps, _ in spells:
        frozen_tiles[steps.start : steps.stop] += 1
    booked = frozen_tiles < len(results)
    parts = [(1, result.water_m3) for result in results]
    parts += [(int(booked[steps.start : steps.stop].sum()), water_m3) for steps, water_m3 in spells]
    return {term: math.fsum(times * m3[term] for times, m3 in parts) for term in parts[0][1]}


def _ground_warnings(region: Region, surveys: Sequence[Survey]) -> list[str]:
    cells = sum(survey.cells for survey in surveys)
    warnings = [
        *region.dem.remarks.warnings,
        *_first_of_each_kind(text for survey in surveys for text in survey.warnings),
        *retention_warnings(region.settings.soil),
    ]
    if gaps := cells - sum(survey.computed for survey in surveys):
        warnings.append(f"In all, {gaps:,} cells ({gaps / cells:.1%}) are not computed.")
    if raised := sum(survey.strengthened for survey in surveys):
        warnings.append(
            f"Cohesion was raised in {raised:,} cells ({raised / cells:.1%}) to reach min_rest_fs."
        )
    return warnings


def _first_of_each_kind(warnings: Iterable[str]) -> list[str]:
    """Tiles repeat a warning with their own places and figures."""
    first: dict[str, str] = {}
    for text in warnings:
        first.setdefault(re.sub(r"= -?\d+|\d+[%°]", "", text), text)
    return list(first.values())


def _rain_warnings(region: Region, rain: OpenRain, results: Sequence[TileResult]) -> list[str]:
    site, reach_m = rain.site, region.settings.rain.reach_km * 1000
    warnings = gauge_warnings(site.settings.gauges, site.gauges_xy_m, region.grid, reach_m)
    warnings += rain.feed.warnings
    if blind := len(set().union(*(result.blind_steps for result in results))):
        warnings.append(
            f"Rain data is missing for {format_duration(blind * rain.feed.step_s)} in some or all"
            " of the region. The last measured hour's rain was assumed for up to six hours."
        )
    # Every tile checks all the gauges.
    for gauges, what in (
        (results[0].doubted_gauges, "Zeros beside wet neighbours were taken as missing at"),
        (results[0].outlying_gauges, "Heavy rain that no neighbour saw was counted at"),
    ):
        if gauges:
            warnings.append(f"{what} {list_gauges([site.gauge_ids[g] for g in sorted(gauges)])}.")
    return warnings


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
