"""`warnsys region`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli import rain_options as reading
from warnsys.cli.cluster_options import SchedulerOption, job_map
from warnsys.cli.common import SiteArgument, duration_s, progress_bar, say, say_warnings


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Offline")(region)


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
    unit: reading.UnitOption = None,
    column: reading.ColumnOption = None,
    date_order: reading.DateOrderOption = None,
    interval: reading.IntervalOption = None,
    encoding: reading.EncodingOption = None,
    sheet: reading.SheetOption = None,
    tip_mm: reading.TipOption = None,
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
    from warnsys.cluster.writing import region_to_folder
    from warnsys.parallel import Jobs

    how = reading.rain_options(unit, column, date_order, interval, encoding, sheet, tip_mm)
    paths = rain.absolute(), radar and radar.absolute()
    files = RainFiles(*paths, how, variable, duration_s(after, "--after"))
    opened = open_region(site_file, threads=None if scheduler is None else 1)
    with job_map(scheduler) as map_jobs:
        summary = region_to_folder(opened, files, out, tile, Jobs(map_jobs, progress_bar))
    say_warnings(summary["warnings"])
    _tell(summary)
    say(f"Results are in {out}. A region has maps only: no zones, levels or alerts.")


def _tell(summary: dict[str, Any]) -> None:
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
