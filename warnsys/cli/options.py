"""The arguments and options that several commands share, and how their values are read."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.cluster.connection import Map, connect
from warnsys.errors import InputError
from warnsys.times import parse_duration_s, parse_time_s

if TYPE_CHECKING:
    from warnsys.rain.files import RainOptions

Command = Callable[..., None]
_RAIN = "Reading the rain file"
_MAP, _EVENTS = "Where: a landslide map", "When: dated events"


def option(flag: str, metavar: str, text: str, panel: str = _RAIN) -> Any:
    """Declare an option that `--help` shows in a panel."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ResultsOption = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
AfterOption = Annotated[
    str, typer.Option(metavar="DURATION", help="Go on for so long with no rain.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster at this address, or with `local` on one started here.",
    ),
]

# The evidence of `score` and `calibrate`.
LandslidesOption = Annotated[
    Path | None,
    option("--landslides", "FILE", "Points, polygons, a raster, or a table of x and y.", _MAP),
]
AreaOption = Annotated[
    Path | None,
    option("--area", "FILE", "The ground that was searched: polygons, or a raster above 0.", _MAP),
]
CrsOption = Annotated[
    str | None,
    option(
        "--crs",
        "CRS",
        "The landslides' system, such as EPSG:6671. By default the file's own; in a table,"
        " WGS 84 for degrees and else the model's.",
        _MAP,
    ),
]
FieldOption = Annotated[
    str | None,
    option(
        "--field",
        "NAME",
        "The field that is true where a place slid. By default one such as `landslide` or `label`.",
        _MAP,
    ),
]
LayerOption = Annotated[
    str | None, option("--layer", "NAME", "The landslides' layer or sheet.", _MAP)
]
EventsOption = Annotated[
    Path | None,
    option("--events", "FILE", "Dates or times of all landslides during the rain.", _EVENTS),
]
ToleranceOption = Annotated[
    str | None,
    option(
        "--tolerance", "DURATION", "How far off an event's time may be; by default 0s.", _EVENTS
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Seeds every random draw.")]


@dataclass(frozen=True)
class RainFlags:
    """The options of every command that reads a rain file, as typed. See `with_rain_flags`."""

    unit: Annotated[
        str | None,
        option(
            "--unit", "UNIT", "If a table states none: mm, cm, in, 0.1mm, or a rate such as mm/h."
        ),
    ] = None
    column: Annotated[
        str | None,
        option(
            "--column",
            "NAME",
            "The rain's column or station; several with commas between, or * for all.",
        ),
    ] = None
    date_order: Annotated[
        str | None,
        option("--date-order", "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    ] = None
    interval: Annotated[
        str | None, option("--interval", "DURATION", "The time that one row covers, such as 10min.")
    ] = None
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The text's encoding, such as cp932.")
    ] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "The sheet of an Excel workbook.")] = (
        None
    )
    tip_mm: Annotated[
        float | None, option("--tip-mm", "MM", "The rain of one tip, for a file that counts tips.")
    ] = None
    time_column: Annotated[
        str | None,
        option("--time-column", "NAME", "The time's column, or several: year,month,day,hour."),
    ] = None
    file_timezone: Annotated[
        str | None,
        option(
            "--file-timezone",
            "ZONE",
            "The file's own: UTC, +09:00, Asia/Tokyo, or `standard` for the site's without"
            " daylight saving.",
        ),
    ] = None
    stamp: Annotated[
        str | None,
        option(
            "--stamp", "start|end", "Which end of its interval a time marks; by default the end."
        ),
    ] = None
    day_ends: Annotated[
        str | None,
        option(
            "--day-ends",
            "HH:MM",
            "When on its date a day's total ends, such as 09:00, or with --stamp start begins."
            " A daily running total restarts then.",
        ),
    ] = None
    running_total: Annotated[
        str | None,
        option(
            "--running-total",
            "yes|daily|no",
            "Whether the values add up from row to row: for good, within each day, or not at all.",
        ),
    ] = None
    missing: Annotated[
        str | None,
        option(
            "--missing",
            "CODES",
            "Values that mean missing, such as -999,ERR. In any code or flag, * is any text and ?"
            " any character. An empty one is an empty cell.",
        ),
    ] = None
    trace: Annotated[
        str | None, option("--trace", "CODES", "Values that mean too little to measure.")
    ] = None
    blank_is_dry: Annotated[
        bool, option("--blank-is-dry", "", "An empty cell is no rain, and not missing.")
    ] = False
    dry_gaps: Annotated[
        str | None,
        option(
            "--dry-gaps",
            "DURATION",
            "Absent rows between two measured ones are dry, for up to so long.",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        option(
            "--where",
            "COLUMN=VALUES",
            "Read only these rows; != leaves them out. It can be repeated.",
        ),
    ] = None
    quality: Annotated[
        str | None,
        option(
            "--quality", "COLUMN=FLAGS", "The good flags, or with != the bad. Bad rain is missing."
        ),
    ] = None
    widths: Annotated[
        str | None, option("--widths", "LIST", "Fixed widths: 8,3,5 or date:8,hour:3,rain:5.")
    ] = None
    formats: Annotated[
        str | None,
        option(
            "--formats", "FILE", "Your own entries for services' tables, or `none` to use none."
        ),
    ] = None
    grid_crs: Annotated[
        str | None, option("--grid-crs", "CRS", "The system of a grid's x and y, as EPSG:2056.")
    ] = None

    def parse(self) -> "RainOptions":
        """Return the options in the form that the file readers take."""
        from warnsys.rain.files import RainOptions

        given: dict[str, Any] = asdict(self) | {"where": tuple(self.where or ())}
        for name in ("interval", "dry_gaps"):
            text, flag = given.pop(name), f"--{name.replace('_', '-')}"
            given[f"{name}_s"] = None if text is None else duration_s(text, flag)
        if self.formats not in (None, "none"):  # a cluster's workers have another folder
            given["formats"] = str(Path(self.formats).absolute())
        return RainOptions(**given)


def with_rain_flags(command: Command) -> Command:
    """Give a command an option for each field of `RainFlags`, in place of its `rain_flags`."""
    flags, own = inspect.signature(RainFlags).parameters, inspect.signature(command).parameters

    def run(**given: Any) -> None:
        rain_flags = RainFlags(**{name: given.pop(name) for name in flags})
        command(rain_flags=rain_flags, **given)

    groups = (flags.values() if name == "rain_flags" else [one] for name, one in own.items())
    return present_as(run, command, chain.from_iterable(groups))


def present_as(
    run: Command, source: Callable[..., Any], parameters: Iterable[inspect.Parameter]
) -> Command:
    """Make typer see `run` with the name and help text of `source`, and these parameters."""
    named = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__name__, run.__doc__ = source.__name__, source.__doc__
    run.__dict__["__signature__"] = inspect.Signature(named)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in named}
    return run


def duration_s(text: str, flag: str) -> int:
    """Read an option such as `6h` as seconds, or refuse it under the name `flag`."""
    try:
        return parse_duration_s(text)
    except ValueError as error:
        raise InputError(None, str(error), "Give a number and a unit", flag) from None


def time_s(text: str, zone: tzinfo, flag: str) -> float:
    """Read an option's time as seconds since 1970. `zone` serves one that states none."""
    try:
        return parse_time_s(text, zone)
    except (ValueError, OverflowError):
        remedy = "Write it as 2026-07-01T12:00 or 2026-07-01"
        raise InputError(None, f'"{text}" is no time', remedy, flag) from None


def job_map(scheduler: str | None, otherwise: Map = map) -> AbstractContextManager[Map]:
    """Open the `map` of the cluster that `--scheduler` names, or with none use `otherwise`."""
    return nullcontext(otherwise) if scheduler is None else connect(scheduler)


def refuse_without(needed: str, present: object, flags: Mapping[str, object]) -> None:
    """Refuse any of `flags` that is given while the option `needed` is not `present`."""
    for flag, value in flags.items():
        if value and not present:
            cause = f"it does nothing without {needed}"
            raise InputError(None, cause, "Give both, or neither", flag)
