"""The options of every command that reads a rain file."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.errors import InputError
from warnsys.times import parse_duration_s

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
