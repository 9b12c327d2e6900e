"""A whole region, pass by pass, and the folder of results that it leaves."""

import json
import math
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from warnsys.cluster import rainfall
from warnsys.cluster.geotiffs import WORST, join_pieces
from warnsys.cluster.rainfall import OpenRain, RainFiles
from warnsys.cluster.region import Region
from warnsys.cluster.summary import summarise
from warnsys.cluster.survey import Survey, survey_tile
from warnsys.cluster.tile_run import Agreement, run_tile
from warnsys.cluster.windows import Window, split
from warnsys.errors import InputError
from warnsys.parallel import Jobs
from warnsys.replay.writing import staged
from warnsys.terrain.rasters.finding import files_of

MOST_TILES = 100_000


def region_to_folder(
    region: Region, files: RainFiles, out: Path, tile_side: int, jobs: Jobs
) -> dict[str, Any]:
    """Write the maps and the summary, and return the summary."""
    tiles, rain = _tiles(region, tile_side), files.open(region)
    inputs = [region.file, *files_of(region.dem.tiles), *rain.files]
    with staged(out, inputs) as folder, tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name).absolute()

        def run(title: str, job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            return jobs.run(title, partial(_sharing_files, scratch, job), items)

        surveys = [*filter(None, run("Surveying", partial(survey_tile, region, tile_side), tiles))]
        _refuse_nothing(region, surveys)
        inputs += {path: None for survey in surveys for path in survey.files if path not in inputs}
        agreed = _agree(region, files, rain, surveys, run)
        # The largest go first, so that no worker is left alone with one at the end.
        surveys.sort(key=lambda survey: -survey.window.size)
        windows = [(survey.tile, survey.window) for survey in surveys]
        results = run("Computing", partial(run_tile, region, files, agreed, scratch), windows)
        join = partial(join_pieces, scratch, region.grid, [survey.tile for survey in surveys])
        for path in run("Writing maps", join, list(WORST)):
            path.replace(folder / path.name)
        summary = summarise(region, rain, surveys, results, inputs)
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


def _refuse_nothing(region: Region, surveys: Sequence[Survey]) -> None:
    if not surveys:
        dem = region.settings.terrain.dem[0]
        raise InputError(dem, "the DEM holds only nodata", "Check its extent and nodata value")
    if not any(survey.computed for survey in surveys):
        cause = "no cell has both soil and every value, so nothing can be computed"
        remedy = "Check the depth, and that the soil maps cover the DEM and one another"
        raise InputError(region.file, cause, remedy, "[soil]")


def _agree(
    region: Region,
    files: RainFiles,
    rain: OpenRain,
    surveys: Sequence[Survey],
    run: Callable[[str, Callable[[Any], Any], Sequence[Any]], list[Any]],
) -> Agreement:
    side = rainfall.patch_side(region.grid, sum(survey.cells for survey in surveys))
    if rain.feed.radar is None:
        first_step = rain.first_step_with_data()
    else:
        find = partial(rainfall.first_step_with_data, region, files, side)
        first_step = min(run("Reading grids", find, [survey.tile for survey in surveys]))
    return Agreement(min(survey.longest_substep_s for survey in surveys), side, first_step)
