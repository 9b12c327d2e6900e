"""A whole region, pass by pass, and its results: maps, and the tiles' figures added up."""

import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.cluster import rainfall
from warnsys.cluster.geotiffs import WORST, join_pieces
from warnsys.cluster.rainfall import OpenRain, RainFiles
from warnsys.cluster.region import Region, Window, split
from warnsys.cluster.tiles import (
    Ledger,
    SharedSettings,
    TileResult,
    TileSurvey,
    run_tile,
    survey_tile,
)
from warnsys.engine.composer import tidy
from warnsys.errors import InputError
from warnsys.parallel import Jobs
from warnsys.replay.summary import RunSummary
from warnsys.report.folder import describe_inputs, staged
from warnsys.site.gauges import gauge_warnings, list_gauges
from warnsys.site.retention import retention_warnings
from warnsys.terrain.rasters.finding import files_of
from warnsys.times import format_duration, format_time
from warnsys.warning_text import Translated, duration, warning

MOST_TILES = 100_000


class RegionSummary(RunSummary):
    """A region's summary.json."""

    tiles: int
    window_cells: int
    window_cells_max: int


def region_to_folder(
    region: Region, files: RainFiles, out: Path, tile_side: int, jobs: Jobs
) -> RegionSummary:
    """Survey and run every tile, write the maps and the summary, and return the summary."""
    tiles, rain = _tiles(region, tile_side), files.open(region)
    inputs = [region.file, *files_of(region.dem.tiles), *rain.files]
    with staged(out, inputs, "region") as folder, tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name).absolute()

        def run(title: str, job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            return jobs.run(title, partial(_sharing_files, scratch, job), items)

        surveys = [*filter(None, run("Surveying", partial(survey_tile, region, tile_side), tiles))]
        _refuse_nothing(region, surveys)
        inputs += {path: None for survey in surveys for path in survey.files if path not in inputs}
        shared = _shared_settings(region, files, rain, surveys, run)
        # The largest go first, so that no worker is left alone with one at the end.
        surveys.sort(key=lambda survey: -survey.window.size)
        windows = [(survey.tile, survey.window) for survey in surveys]
        results = run("Computing", partial(run_tile, region, files, shared, scratch), windows)
        join = partial(join_pieces, scratch, region.grid, [survey.tile for survey in surveys])
        for path in run("Writing maps", join, list(WORST)):
            path.replace(folder / path.name)
        summary = _summarise(region, rain, surveys, results, inputs)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    return summary


def _tiles(region: Region, side: int) -> list[Window]:
    grid = region.grid
    if (count := math.ceil(grid.rows / side) * math.ceil(grid.columns / side)) > MOST_TILES:
        cause = (
            f"its {grid.columns:,} × {grid.rows:,} cells make {count:,} tiles, and the limit is"
            f" {MOST_TILES:,}"
        )
        remedy = (
            "Give a larger --tile, or set clip under [terrain]; and check that its files adjoin"
        )
        raise InputError(region.settings.terrain.dem[0], cause, remedy)
    return list(split(grid.shape, side))


def _sharing_files(scratch: Path, job: Callable[[Any], Any], item: Any) -> Any:
    if not scratch.is_dir():
        remedy = "Put it, the site and the rain on a disk that all workers have at the same path"
        raise InputError(scratch.parents[1], "a worker cannot see this folder", remedy)
    return job(item)


def _refuse_nothing(region: Region, surveys: Sequence[TileSurvey]) -> None:
    if not surveys:
        dem = region.settings.terrain.dem[0]
        raise InputError(dem, "the DEM holds only nodata", "Check its extent and nodata value")
    if not any(survey.computed for survey in surveys):
        cause = "no cell has both soil and every value, so nothing can be computed"
        remedy = "Check the depth, and that the soil maps cover the DEM and one another"
        raise InputError(region.file, cause, remedy, "[soil]")


def _shared_settings(
    region: Region,
    files: RainFiles,
    rain: OpenRain,
    surveys: Sequence[TileSurvey],
    run: Callable[[str, Callable[[Any], Any], Sequence[Any]], list[Any]],
) -> SharedSettings:
    side = rainfall.patch_side(region.grid, sum(survey.cells for survey in surveys))
    if rain.feed.radar is None:
        first_step = rain.first_step_with_data()
    else:
        find = partial(rainfall.first_step_with_data, region, files, side)
        first_step = min(run("Reading grids", find, [survey.tile for survey in surveys]))
    return SharedSettings(min(survey.longest_substep_s for survey in surveys), side, first_step)


def _summarise(
    region: Region,
    rain: OpenRain,
    surveys: Sequence[TileSurvey],
    results: Sequence[TileResult],
    inputs: Sequence[Path],
) -> RegionSummary:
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
        "strengthened_fraction": tidy(sum(s.strengthened for s in surveys) / computed) or 0.0,
        "rain_mm": round(rain_mm, 6),
        "water_m3": _ledger(results, feed.n_steps),
        "fs_min": tidy(np.fmin.reduce([result.fs_min for result in results])),
        "ever_unstable_area_m2": unstable * region.grid.cell_area_m2,
        "ever_unstable_fraction": tidy(unstable / computed) or 0.0,
        "notes": list(dict.fromkeys([*region.dem.remarks.notes, *notes, *feed.notes])),
        "warnings": [*_ground_warnings(region, surveys), *_rain_warnings(region, rain, results)],
        "inputs": describe_inputs(inputs),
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


def _ground_warnings(region: Region, surveys: Sequence[TileSurvey]) -> list[Translated]:
    cells = sum(survey.cells for survey in surveys)
    warnings = [
        *region.dem.remarks.warnings,
        *_first_of_each_kind(text for survey in surveys for text in survey.warnings),
        *retention_warnings(region.settings.soil),
    ]
    if gaps := cells - sum(survey.computed for survey in surveys):
        warnings.append(warning("region_gaps", count=gaps, share=gaps / cells))
    if raised := sum(survey.strengthened for survey in surveys):
        warnings.append(warning("region_raised", count=raised, share=raised / cells))
    return warnings


def _first_of_each_kind(warnings: Iterable[Translated]) -> list[Translated]:
    """Tiles repeat a warning with their own places and figures."""
    first: dict[str, Translated] = {}
    for text in warnings:
        first.setdefault(re.sub(r"= -?\d+|\d+[%°]", "", text), text)
    return list(first.values())


def _rain_warnings(
    region: Region, rain: OpenRain, results: Sequence[TileResult]
) -> list[Translated]:
    site, reach_m = rain.site, region.settings.rain.reach_km * 1000
    warnings = gauge_warnings(site.settings.gauges, site.gauges_xy_m, region.grid, reach_m)
    warnings += rain.feed.warnings
    if region.settings.snow:
        warnings.append(warning("region_snow"))
    if blind := len(set().union(*(result.blind_steps for result in results))):
        warnings.append(warning("region_blind", span=duration(blind * rain.feed.step_s)))
    # Every tile checks all the gauges.
    for gauges, what in (
        (results[0].doubted_gauges, "doubtful_zeros"),
        (results[0].outlying_gauges, "outliers"),
    ):
        if gauges:
            ids = [site.gauge_ids[gauge] for gauge in sorted(gauges)]
            warnings.append(warning(what, gauges=list_gauges(ids)))
    return warnings
