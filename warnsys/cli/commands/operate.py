"""An operator's commands: requests to the running daemon, and copies of its store."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli.options import SiteArgument, duration_s, time_s
from warnsys.cli.output import say, say_warnings
from warnsys.errors import InputError

ByOption = Annotated[str, typer.Option("--by", metavar="NAME", help="Who does it, for the record.")]
NoteOption = Annotated[str, typer.Option("--note", metavar="TEXT", help="A note for the record.")]
ZoneArgument = Annotated[str, typer.Argument(metavar="ZONE", help="The zone's id.")]
OutOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]


class Content(StrEnum):
    """The part of the store that `export` writes."""

    rain = "rain"
    readings = "readings"
    audit = "audit"


def ack(
    site_file: SiteArgument,
    what: Annotated[str, typer.Argument(metavar="ALERT", help="An alert's id, a zone or a fault.")],
    by: ByOption,
    note: NoteOption = "",
) -> None:
    """Acknowledge an alert, which ends its repeats."""
    say(_ask(site_file, "acknowledge", operator=by, what=what, note=note))


def release(
    site_file: SiteArgument,
    zone: ZoneArgument,
    by: ByOption,
    note: NoteOption = "",
    without_proof: Annotated[
        bool,
        typer.Option(
            "--without-proof",
            help="End a level that a broken gauge holds. The zone becomes unknown, not normal.",
        ),
    ] = False,
) -> None:
    """Record an inspection, so that a level with manual release can fall."""
    say(_ask(site_file, "release", operator=by, zone=zone, note=note, without_proof=without_proof))


def raise_level(
    site_file: SiteArgument,
    zone: ZoneArgument,
    level: Annotated[str, typer.Argument(metavar="LEVEL", help="The level's name.")],
    by: ByOption,
    note: NoteOption = "",
) -> None:
    """Put a zone at a level, whatever the rain, until a person releases it."""
    say(_ask(site_file, "raise", operator=by, zone=zone, level=level, note=note))


def maintain(
    site_file: SiteArgument,
    gauge: Annotated[str, typer.Argument(metavar="GAUGE", help="The id of a gauge or a sensor.")],
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="Up to 7d; 0s ends it.")
    ],
    by: ByOption,
    note: NoteOption = "",
) -> None:
    """Put a gauge or sensor in maintenance: it is not believed, so testing it raises no level."""
    for_s = duration_s(duration, "--for")
    say(_ask(site_file, "maintain", operator=by, gauge=gauge, duration_s=for_s, note=note))


def mute(
    site_file: SiteArgument,
    zone: ZoneArgument,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="Up to 24h; 0s ends it.")
    ],
    by: ByOption,
    note: NoteOption = "",
) -> None:
    """Stop a zone's repeats for a time. Rises and faults still go out."""
    for_s = duration_s(duration, "--for")
    say(_ask(site_file, "mute", operator=by, zone=zone, duration_s=for_s, note=note))


def test_alert(site_file: SiteArgument) -> None:
    """Send a message that is marked as a test through every channel. Status 1 if one fails."""
    from warnsys.service.notify.audience import nobody_told
    from warnsys.service.store.folder import daemon_is_running
    from warnsys.site.schema.settings import read_settings

    settings = read_settings(site_file)
    say_warnings(filter(None, [nobody_told(settings)]))
    if daemon_is_running(settings.service.state_dir):
        problems = _ask(site_file, "test")
    else:
        from warnsys.service.probe import probe_channels
        from warnsys.site.loading import load_site

        problems = probe_channels(load_site(site_file))
    if not problems:
        if settings.brokers:
            cause = "none of its brokers takes alerts, and it has no other channel"
            raise InputError(site_file, cause, "Add [[notify]], or a broker to publish on")
        cause = "it has no channel but the embedded broker, which runs only with the daemon"
        raise InputError(site_file, cause, "Add [[notify]], or start `warnsys run` first")
    for channel, problem in problems.items():
        say(f"{channel}: {f'NOT delivered: {problem}' if problem else 'delivered'}")
    raise typer.Exit(1 if any(problems.values()) else 0)


def backup(site_file: SiteArgument, out: OutOption) -> None:
    """Copy the store into one checked file, also while the daemon runs."""
    from warnsys.service.store.export import back_up
    from warnsys.site.schema.settings import read_settings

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
    from warnsys.service.store import export as exporting
    from warnsys.site.schema.settings import read_settings

    settings = read_settings(site_file)
    from_s = time_s(start, settings.zone_info, "--from") if start else -math.inf
    until_s = time_s(end, settings.zone_info, "--until") if end else math.inf
    say(f"Wrote {exporting.export(settings, out, what, from_s, until_s):,} rows to {out}.")


def _ask(site_file: Path, command: str, **arguments: Any) -> Any:
    """Hand a request to the site's running daemon, and return its answer."""
    from warnsys.service.commands import ask_daemon
    from warnsys.site.schema.settings import read_settings

    return ask_daemon(read_settings(site_file).service.state_dir, command, **arguments)
