"""`warnsys rain`: what is understood of a rain file."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from warnsys.cli import options
from warnsys.errors import InputError
from warnsys.times import format_duration

if TYPE_CHECKING:
    from warnsys.rain.files.summary import RainSummary, SeriesSummary

_SHOWN_GAPS = 3


@options.with_rain_flags
def rain(
    file: Annotated[Path, typer.Argument(help="A CSV file, a workbook or a logger's file.")],
    as_json: options.JsonOption = False,
    timezone: Annotated[
        str, typer.Option(metavar="NAME", help="For times that state none, and for display.")
    ] = "UTC",
    *,
    rain_flags: options.RainFlags,
) -> None:
    """Say what is understood of a rain file: total, period, step, peak, gaps and flags."""
    from warnsys.rain.files import read_rain
    from warnsys.rain.files.columns import EVERY
    from warnsys.rain.files.summary import summarise
    from warnsys.tables.times import find_timezone

    try:
        zone = find_timezone(timezone)
    except ValueError as error:
        cause, _, remedy = str(error).rpartition("|")
        raise InputError(None, cause, remedy, "--timezone") from None
    how = rain_flags.parse()
    if how.column is None and not as_json:  # JSON has one total, so it needs the choice made
        how = replace(how, column=EVERY)
    summary = summarise(read_rain(file, timezone=zone, options=how), zone)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    for line in _describe(summary):
        print("".join(char if char.isprintable() else ascii(char)[1:-1] for char in line))


def _describe(summary: "RainSummary") -> Iterator[str]:
    yield f"Format   {summary['format']}"
    yield f"Period   {summary['start']} to {summary['end']}"
    for name, series in summary["series"].items():
        yield ""
        yield name
        yield from (f"  {label:7}{text}" for label, text in _describe_series(series))
    if summary["notes"]:
        yield ""
    yield from (f"Note: {note}" for note in summary["notes"])


def _describe_series(series: "SeriesSummary") -> Iterator[tuple[str, str]]:
    if not (peak := series["peak"]):
        yield "Total", "unknown: every value is missing"
        return
    yield "Total", f"{series['total_mm']:,.2f} mm"
    yield "Step", f"{format_duration(series['step_s'] or 0)}, {series['intervals']:,} intervals"
    yield "Peak", f"{peak['mm_h']:.1f} mm/h, in the interval to {peak['time']}"
    yield "", f"{peak['rain_1h_mm']:.1f} mm in 1 h, {peak['rain_24h_mm']:.1f} mm in 24 h"
    missing = f"{series['gaps']:,}, {format_duration(series['missing_s'])} in all"
    yield "Gaps", missing if series["gaps"] else "none"
    for gap in series["longest_gaps"][:_SHOWN_GAPS]:
        yield "", f"{gap['start']} to {gap['end']}"
    yield "Flags", ", ".join(f"{flag} {n:,}" for flag, n in series["flags"].items()) or "none"
