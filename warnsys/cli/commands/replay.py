"""`warnsys replay`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli import options
from warnsys.cli.options import SchedulerOption, SiteArgument, duration_s, job_map
from warnsys.cli.output import progress_bar, say, say_warnings
from warnsys.errors import InputError

MOST_ZONES_LISTED = 12


class Foresight(StrEnum):
    persistence = "persistence"
    perfect = "perfect"


def replay(
    site_file: SiteArgument,
    rain: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Recorded or designed rain: a table, or a file or folder of grids."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    radar: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Grids that fill in between the gauges of --rain."),
    ] = None,
    after: Annotated[
        str, typer.Option(metavar="DURATION", help="Go on for so long with no rain.")
    ] = "0s",
    fields: Annotated[
        str | None, typer.Option(metavar="EVERY", help="Write fields.nc at this interval.")
    ] = None,
    forecast: Annotated[
        Foresight, typer.Option(help="The rain that rules with `within` look ahead on.")
    ] = Foresight.persistence,
    outlook: Annotated[
        bool, typer.Option("--outlook", help="Add rain margins and lead times to zones.csv. Slow.")
    ] = False,
    assume_inspections: Annotated[
        bool, typer.Option("--assume-inspections", help="Let manual levels fall after their hold.")
    ] = False,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    date_order: options.DateOrderOption = None,
    interval: options.IntervalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    tip_mm: options.TipOption = None,
    variable: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The rain in a NetCDF file.",
            rich_help_panel="Reading the rain file",
        ),
    ] = None,
) -> None:
    """Run the model and the alert rules on recorded or designed rain."""
    from warnsys.replay.sources import open_rain
    from warnsys.replay.writing import ReplayOptions, replay_to_folder
    from warnsys.site.loading import load_site

    after_s = duration_s(after, "--after")
    every_s = None if fields is None else duration_s(fields, "--fields")
    how = options.rain_options(unit, column, date_order, interval, encoding, sheet, tip_mm)
    site = load_site(site_file)
    if every_s is not None and (every_s == 0 or every_s % site.settings.step):
        cause = f'"{fields}" is not a whole number of steps'
        raise InputError(site_file, cause, "Give a multiple of the site's `step`", "--fields")
    site, feed, files = open_rain(site, rain, radar, how, variable=variable, after_s=after_s)
    wanted = ReplayOptions(every_s, forecast is Foresight.perfect, outlook, assume_inspections)
    with progress_bar("Replaying", feed.n_steps) as advance:
        summary = replay_to_folder(site, feed, out, wanted, rain_files=files, on_step=advance)
    say_warnings(summary["warnings"])
    _tell(summary, [level.name for level in site.levels])
    say(f"Results are in {out}. Open {out / 'report.html'}.")


def _tell(summary: dict[str, Any], levels: list[str]) -> None:
    for note in summary["notes"]:
        say(note)
    say(
        f"{summary['rain_mm']:,.1f} mm of rain from {summary['start']} to {summary['end']} "
        f"on {summary['cells']:,} cells."
    )
    if summary["fs_min"] is not None:
        say(
            f"Lowest safety factor {summary['fs_min']:.2f}; {summary['ever_unstable_area_m2']:,.0f}"
            f" m² ({summary['ever_unstable_fraction']:.1%}) was unstable at some time."
        )
    order = ["normal", "unknown", *levels]
    zones = sorted(
        summary["zones"].items(), key=lambda pair: -order.index(pair[1]["highest_level"])
    )
    for zone, facts in zones[:MOST_ZONES_LISTED]:
        level = facts["highest_level"]
        hours = facts["hours_at_level"].get(level)
        say(f"  {zone}: {level}" + (f" for {hours:.1f} h" if hours else ""))
    if len(zones) > MOST_ZONES_LISTED:
        say(f"  and {len(zones) - MOST_ZONES_LISTED} more zones, none of them higher")


def region(
    site_file: SiteArgument,
    rain: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Recorded or designed rain: a table, or a file or folder of grids."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    radar: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Grids that fill in between the gauges of --rain."),
    ] = None,
    after: Annotated[
        str, typer.Option(metavar="DURATION", help="Go on for so long with no rain.")
    ] = "0s",
    tile: Annotated[
        int, typer.Option(metavar="CELLS", min=8, max=5000, help="The side of a tile.")
    ] = 2048,
    scheduler: SchedulerOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    date_order: options.DateOrderOption = None,
    interval: options.IntervalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    tip_mm: options.TipOption = None,
    variable: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The rain in a NetCDF file.",
            rich_help_panel="Reading the rain file",
        ),
    ] = None,
) -> None:
    """Make a replay's maps of a region too large for one process, tile by tile."""
    from warnsys.cluster.rainfall import RainFiles
    from warnsys.cluster.region import open_region
    from warnsys.cluster.run import region_to_folder
    from warnsys.parallel import Jobs

    how = options.rain_options(unit, column, date_order, interval, encoding, sheet, tip_mm)
    paths = rain.absolute(), radar and radar.absolute()
    files = RainFiles(*paths, how, variable, duration_s(after, "--after"))
    opened = open_region(site_file, threads=None if scheduler is None else 1)
    with job_map(scheduler) as map_jobs:
        summary = region_to_folder(opened, files, out, tile, Jobs(map_jobs, progress_bar))
    say_warnings(summary["warnings"])
    _tell_region(summary)
    say(f"Results are in {out}. A region has maps only: no zones, levels or alerts.")


def _tell_region(summary: dict[str, Any]) -> None:
    for note in summary["notes"]:
        say(note)
    tiles = f"{summary['tiles']:,} tile{'s' * (summary['tiles'] != 1)}"
    say(
        f"{summary['rain_mm']:,.1f} mm of rain from {summary['start']} to {summary['end']} "
        f"on {summary['cells']:,} cells, in {tiles}."
    )
    say(
        f"Lowest safety factor {summary['fs_min']:.2f}; {summary['ever_unstable_area_m2']:,.0f}"
        f" m² ({summary['ever_unstable_fraction']:.1%}) was unstable at some time."
    )
