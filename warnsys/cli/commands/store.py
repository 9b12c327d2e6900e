"""`warnsys backup` and `warnsys export`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from warnsys.cli.common import SiteArgument, say, time_s

OutOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]


class Content(StrEnum):
    rain = "rain"
    readings = "readings"
    audit = "audit"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Operate")(backup)
    app.command(rich_help_panel="Operate")(export)


def backup(site_file: SiteArgument, out: OutOption) -> None:
    """Copy the store into one checked file, also while the daemon runs."""
    from warnsys.service.export import back_up
    from warnsys.site.reading import read_settings

    back_up(read_settings(site_file), out)
    say(f"Wrote {out} ({out.stat().st_size:,} bytes).")


def export(
    site_file: SiteArgument,
    out: OutOption,
    what: Annotated[
        Content,
        typer.Option(help="Rain for `replay`, raw readings with their flags, or the audit log."),
    ] = Content.rain,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME")] = None,
    end: Annotated[str | None, typer.Option("--until", metavar="TIME")] = None,
) -> None:
    """Write what the store holds as CSV."""
    from warnsys.service import export as exporting
    from warnsys.site.reading import read_settings

    settings = read_settings(site_file)
    from_s = time_s(start, settings.zone_info, "--from") if start else -math.inf
    until_s = time_s(end, settings.zone_info, "--until") if end else math.inf
    say(f"Wrote {exporting.export(settings, out, what, from_s, until_s):,} rows to {out}.")
