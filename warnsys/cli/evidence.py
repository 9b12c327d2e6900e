"""The options, and the lines of figures, that `score` and `calibrate` share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli.common import say
from warnsys.errors import InputError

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


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column aligns left, and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        say("  ".join([first.ljust(widths[0]), *cells]).rstrip())
