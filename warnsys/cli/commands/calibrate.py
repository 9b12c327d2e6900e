"""`warnsys calibrate`: a site fitted to what is known to have happened."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli import options
from warnsys.cli.commands.replay import RadarOption, VariableOption
from warnsys.cli.options import (
    SchedulerOption,
    SiteArgument,
    duration_s,
    job_map,
    option,
    refuse_without,
)
from warnsys.cli.output import progress_bar, say, say_table, say_warnings
from warnsys.errors import InputError

_TIMING, _WELLS, _TUNING = "Timing", "Wells", "Rarer warnings"


@options.with_rain_flags
def calibrate(
    site_file: SiteArgument,
    rain: Annotated[Path, typer.Option(metavar="FILE", help="The rain behind the evidence.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the site and report go.")],
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Rain for all but the map, if --rain is only its storm."),
    ] = None,
    radar: RadarOption = None,
    after: Annotated[
        str, typer.Option(metavar="DURATION", help="Go on after --rain for so long with none.")
    ] = "0s",
    seed: options.SeedOption = 0,
    scheduler: SchedulerOption = None,
    timing: Annotated[
        bool, option("--timing", "", "Learn from years of rain how rare a storm is.", _TIMING)
    ] = False,
    landslides: options.LandslidesOption = None,
    area: options.AreaOption = None,
    crs: options.CrsOption = None,
    field: options.FieldOption = None,
    layer: options.LayerOption = None,
    wells: Annotated[
        Path | None,
        option(
            "--wells",
            "FILE",
            "Water heights above the soil's base, as a table or a TOA5 file. The name of each"
            " well's column ends in m, cm, mm, ft or in.",
            _WELLS,
        ),
    ] = None,
    well: Annotated[
        list[str] | None,
        option(
            "--well",
            "COLUMN=X,Y",
            "A well's column, and its place in the DEM's coordinates.",
            _WELLS,
        ),
    ] = None,
    depth_to_water: Annotated[
        bool, option("--depth-to-water", "", "Levels are depths below the ground.", _WELLS)
    ] = False,
    events: options.EventsOption = None,
    tolerance: options.ToleranceOption = None,
    quiet: Annotated[
        list[str] | None, option("--quiet", "FROM/TO", "A period in which nothing slid.", _TUNING)
    ] = None,
    survived: Annotated[
        bool, option("--survived", "", "Let no cell fail in rain that it has stood.", _TUNING)
    ] = False,
    alarm_hours: Annotated[
        list[str] | None,
        option(
            "--alarm-hours",
            "LEVEL=N",
            "The most hours a year in a zone, at that level or above.",
            _TUNING,
        ),
    ] = None,
    alarm_count: Annotated[
        list[str] | None,
        option(
            "--alarm-count",
            "LEVEL=N",
            "The most alarms a year in a zone, at that level or above.",
            _TUNING,
        ),
    ] = None,
    *,
    rain_flags: options.RainFlags,
    variable: VariableOption = None,
) -> None:
    """Fit a site to its long rain, landslides or wells, and write it with a report.

    The options for reading rain apply to both --rain and --record, and either can
    be grids. The same inputs and --seed give the same result.

    Each fold of years that has another soil is one more run of the whole record,
    so expect several times a replay's time. Wells are fitted on the ground above
    them, which is slow below a large catchment.
    """
    from warnsys.calibrate.calibration import calibrate_to_folder
    from warnsys.calibrate.evidence import Request, read_evidence
    from warnsys.calibrate.report import calibration_tables
    from warnsys.calibrate.timing.results import time_to_folder, timing_tables
    from warnsys.parallel import Jobs, thread_map
    from warnsys.report.folder import report_in
    from warnsys.site.loading import load_site
    from warnsys.verification.observed.inventory import MapOptions

    tuning = {"--survived": survived, "--alarm-hours": alarm_hours, "--alarm-count": alarm_count}
    for_map = {"--area": area, "--crs": crs, "--field": field, "--layer": layer, "--record": record}
    refuse_without("--landslides", landslides, for_map)
    refuse_without("--wells", wells, {"--well": well, "--depth-to-water": depth_to_water})
    refuse_without("--well COLUMN=X,Y", well, {"--wells": wells})
    refuse_without("--events", events, {"--tolerance": tolerance})
    refuse_without("--wells, --events or --quiet", wells or events or quiet, {"--record": record})
    others = {"--landslides": landslides, "--wells": wells, "--quiet": quiet, **tuning}
    for flag, value in (others | {"--record": record}).items():
        if value and timing:
            remedy = "Calibrate twice: first without --timing, and then time the site that it wrote"
            raise InputError(None, "it cannot go with --timing", remedy, flag)
    for flag, value in tuning.items():
        if value and not (events or quiet):
            cause = "it makes warnings rarer, which is safe only if it is known what slid"
            remedy = "Give the landslides' dates as --events, or a period with none as --quiet"
            raise InputError(None, cause, remedy, flag)
    if not (timing or landslides or wells or any(tuning.values())):
        remedy = "Give --timing, --landslides, --wells, --survived, --alarm-hours or --alarm-count"
        raise InputError(site_file, "there is nothing to calibrate it on", remedy)
    request = Request(
        rain=rain,
        record=record,
        rain_options=rain_flags.parse(),
        radar=radar,
        variable=variable,
        after_s=duration_s(after, "--after"),
        landslides=landslides,
        area=area,
        map_options=MapOptions(crs, field, layer, rain_flags.encoding),
        wells=wells,
        well_places=well or (),
        depth_to_water=depth_to_water,
        events=events,
        tolerance_s=duration_s(tolerance or "0s", "--tolerance"),
        quiet=quiet or (),
        survived=survived,
        alarm_hours=alarm_hours or (),
        alarm_count=alarm_count or (),
    )
    site = load_site(site_file, to_be_timed=timing)
    known = read_evidence(site, request)
    with job_map(scheduler, thread_map) as map_jobs:
        jobs = Jobs(map_jobs, progress_bar)
        if timing:
            timed = time_to_folder(site, known, out, jobs)
            _tell(timed, timing_tables(timed))
        else:
            summary = calibrate_to_folder(site, known, out, seed=seed, jobs=jobs)
            _tell(summary, calibration_tables(summary))
    say(f"The calibrated site is {out / 'site.toml'}. Open {report_in(out, 'calibrate')}.")


def _tell(
    summary: Mapping[str, Any], tables: Mapping[str, tuple[Sequence[str], list[list[str]]]]
) -> None:
    say_warnings(summary["warnings"])
    for note in summary["notes"]:
        say(note)
    for header, rows in tables.values():
        say("")
        say_table(header, rows)
    say("")
    for line in summary["findings"]:
        say(line)
