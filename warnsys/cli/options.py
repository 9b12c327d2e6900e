"""What several commands share."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.cluster.connection import Map, connect
from warnsys.errors import InputError
from warnsys.times import parse_duration_s, parse_time_s

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def duration_s(text: str, flag: str) -> int:
    try:
        return parse_duration_s(text)
    except ValueError as error:
        raise InputError(None, str(error), "Give a number and a unit", flag) from None


def time_s(text: str, zone: tzinfo, flag: str) -> float:
    try:
        return parse_time_s(text, zone)
    except (ValueError, OverflowError):
        remedy = "Write it as 2026-07-01T12:00 or 2026-07-01"
        raise InputError(None, f'"{text}" is no time', remedy, flag) from None


SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster at this address, or with `local` on one started here.",
    ),
]


def job_map(scheduler: str | None, otherwise: Map = map) -> AbstractContextManager[Map]:
    return nullcontext(otherwise) if scheduler is None else connect(scheduler)


if TYPE_CHECKING:
    from warnsys.rain.files import RainOptions


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the rain file")


UnitOption = Annotated[str | None, _option("--unit", "UNIT", "mm, cm, in, or a rate such as mm/h.")]
ColumnOption = Annotated[
    str | None, _option("--column", "NAME", "The rain's column; several with commas between.")
]
DateOrderOption = Annotated[
    str | None, _option("--date-order", "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024.")
]
IntervalOption = Annotated[
    str | None, _option("--interval", "DURATION", "The time that one row covers, such as 10min.")
]
EncodingOption = Annotated[
    str | None, _option("--encoding", "NAME", "The text's encoding, such as cp932.")
]
SheetOption = Annotated[str | None, _option("--sheet", "NAME", "The sheet of an Excel workbook.")]
TipOption = Annotated[
    float | None, _option("--tip-mm", "MM", "The rain of one tip, for a file that counts tips.")
]


def rain_options(
    unit: str | None,
    column: str | None,
    date_order: str | None,
    interval: str | None,
    encoding: str | None,
    sheet: str | None,
    tip_mm: float | None,
) -> "RainOptions":
    from warnsys.rain.files import RainOptions

    try:
        interval_s = None if interval is None else parse_duration_s(interval)
    except ValueError as error:
        raise InputError(None, str(error), "Give a number and a unit", "--interval") from None
    return RainOptions(unit, column, date_order, interval_s, encoding, sheet, tip_mm)


_MAP, _EVENTS = "Where: a landslide map", "When: dated events"


def option(flag: str, metavar: str, text: str, panel: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


LandslidesOption = Annotated[
    Path | None,
    option("--landslides", "FILE", "Points, polygons, a raster, or a table of x and y.", _MAP),
]
AreaOption = Annotated[
    Path | None, option("--area", "FILE", "The ground that was searched for them.", _MAP)
]
CrsOption = Annotated[
    str | None, option("--crs", "CRS", "The landslides' system, such as EPSG:6671.", _MAP)
]
FieldOption = Annotated[
    str | None, option("--field", "NAME", "The field that is true where a place slid.", _MAP)
]
LayerOption = Annotated[
    str | None, option("--layer", "NAME", "The landslides' layer or sheet.", _MAP)
]
EventsOption = Annotated[
    Path | None,
    option("--events", "FILE", "Dates or times of all landslides during the rain.", _EVENTS),
]
ToleranceOption = Annotated[
    str | None, option("--tolerance", "DURATION", "How far off an event's time may be.", _EVENTS)
]
SeedOption = Annotated[int, typer.Option(min=0, help="Seeds every random draw.")]


def refuse_without(needed: str, present: object, flags: Mapping[str, object]) -> None:
    """No option may be given that would do nothing."""
    for flag, value in flags.items():
        if value and not present:
            raise InputError(
                None, f"it does nothing without {needed}", "Give both, or neither", flag
            )
