"""`warnsys replay` and `region`: the model on recorded or designed rain."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli import options
from warnsys.cli.options import SchedulerOption, SiteArgument, duration_s, job_map
from warnsys.cli.output import progress_bar, say, say_reach, say_warnings
from warnsys.errors import InputError

MOST_ZONES_LISTED = 12
_RAIN_HELP = "Recorded or designed rain: a table, or a file or folder of grids."

RainOption = Annotated[Path, typer.Option(metavar="FILE", help=_RAIN_HELP)]
RadarOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Grids that fill in between the gauges of --rain."),
]
VariableOption = Annotated[
    str | None, options.option("--variable", "NAME", "The rain in a NetCDF file.")
]


class Foresight(StrEnum):
    """The rain that a replay looks ahead on: the latest held, or the record's own future."""

    persistence = "persistence"
    perfect = "perfect"


@options.with_rain_flags
def replay(
    site_file: SiteArgument,
    rain: RainOption,
    out: options.ResultsOption,
    radar: RadarOption = None,
    after: options.AfterOption = "0s",
    fields: Annotated[
        str | None,
        typer.Option(metavar="EVERY", help="Write fields.nc at this multiple of the step."),
    ] = None,
    forecast: Annotated[
        Foresight,
        typer.Option(
            help="What rules with `within` look ahead on: the last hour's rain, or the record."
        ),
    ] = Foresight.persistence,
    outlook: Annotated[
        bool, typer.Option("--outlook", help="Add rain margins and lead times to zones.csv. Slow.")
    ] = False,
    assume_inspections: Annotated[
        bool, typer.Option("--assume-inspections", help="Let manual levels fall after their hold.")
    ] = False,
    sensors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The sensors' readings, by time and id.")
    ] = None,
    *,
    rain_flags: options.RainFlags,
    variable: VariableOption = None,
) -> None:
    """Run the model and the alert rules on recorded or designed rain.

    It runs from the start of the rain's first interval to the end of its last,
    and what is left of the last step is dry.
    """
    from warnsys.replay.results import ReplayOptions, replay_to_folder
    from warnsys.replay.sensor_file import SensorFile
    from warnsys.replay.sources import open_rain
    from warnsys.report.folder import report_in
    from warnsys.site.loading import load_site

    after_s = duration_s(after, "--after")
    every_s = None if fields is None else duration_s(fields, "--fields")
    how = rain_flags.parse()
    site = load_site(site_file)
    if every_s is not None and (every_s == 0 or every_s % site.settings.step):
        cause = f'"{fields}" is not a whole number of steps'
        raise InputError(site_file, cause, "Give a multiple of the site's `step`", "--fields")
    site, feed, files = open_rain(site, rain, radar, how, variable=variable, after_s=after_s)
    readings = SensorFile(sensors, site, feed, how.date_order) if sensors else None
    files += [sensors] if sensors else []
    perfect = forecast is Foresight.perfect
    wanted = ReplayOptions(every_s, perfect, outlook, assume_inspections, readings)
    with progress_bar("Replaying", feed.n_steps) as advance:
        summary = replay_to_folder(site, feed, out, wanted, rain_files=files, on_steps=advance)
    _tell_totals(summary)
    _tell_zones(summary, [level.name for level in site.levels])
    say_reach(site)
    say(f"Results are in {out}. Open {report_in(out, 'replay')}.")


@options.with_rain_flags
def region(
    site_file: SiteArgument,
    rain: RainOption,
    out: options.ResultsOption,
    radar: RadarOption = None,
    after: options.AfterOption = "0s",
    tile: Annotated[
        int, typer.Option(metavar="CELLS", min=8, max=5000, help="The side of a tile.")
    ] = 2048,
    scheduler: SchedulerOption = None,
    *,
    rain_flags: options.RainFlags,
    variable: VariableOption = None,
) -> None:
    """Make a replay's maps of a region too large for one process, tile by tile."""
    from warnsys.cluster.rainfall import RainFiles
    from warnsys.cluster.region import open_region
    from warnsys.cluster.run import region_to_folder
    from warnsys.parallel import Jobs

    how = rain_flags.parse()
    paths = rain.absolute(), radar and radar.absolute()
    files = RainFiles(*paths, how, variable, duration_s(after, "--after"))
    opened = open_region(site_file, threads=None if scheduler is None else 1)
    with job_map(scheduler) as map_jobs:
        summary = region_to_folder(opened, files, out, tile, Jobs(map_jobs, progress_bar))
    _tell_totals(summary, f", in {summary['tiles']:,} tile{'s' * (summary['tiles'] != 1)}")
    say(f"Results are in {out}. A region has maps only: no zones, levels or alerts.")


def _tell_totals(summary: Mapping[str, Any], tiles: str = "") -> None:
    from warnsys.messages.words import quantity

    say_warnings(summary["warnings"])
    for note in summary["notes"]:
        say(note)
    say(
        f"{summary['rain_mm']:,.1f} mm of rain from {summary['start']} to {summary['end']} "
        f"on {summary['cells']:,} cells{tiles}."
    )
    if summary["fs_min"] is not None:
        fs = quantity("fs_min", summary["fs_min"])
        say(
            f"Lowest safety factor {fs}; {summary['ever_unstable_area_m2']:,.0f}"
            f" m² ({summary['ever_unstable_fraction']:.1%}) was unstable at some time."
        )


def _tell_zones(summary: Mapping[str, Any], levels: list[str]) -> None:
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
