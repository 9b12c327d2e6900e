"""`warnsys score`: a replay measured against what happened."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli import options
from warnsys.cli.options import JsonOption, duration_s
from warnsys.cli.output import say, say_table, say_warnings
from warnsys.errors import InputError
from warnsys.verification import wording

MOST_EVENTS_LISTED = 30


def score(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of a replay.")],
    landslides: options.LandslidesOption = None,
    area: options.AreaOption = None,
    crs: options.CrsOption = None,
    field: options.FieldOption = None,
    layer: options.LayerOption = None,
    events: options.EventsOption = None,
    tolerance: options.ToleranceOption = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd, for the events.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the tables, such as cp932.")
    ] = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Measure a replay's skill against mapped landslides or dated events."""
    from warnsys.verification.observed.events import EventOptions
    from warnsys.verification.observed.inventory import MapOptions
    from warnsys.verification.replay_results import read_warnings
    from warnsys.verification.spatial import score_replay_map
    from warnsys.verification.temporal import score_replay_events

    if not landslides and not events:
        raise InputError(folder, "there is nothing to score it by", "Give --landslides or --events")
    for_map = {"--area": area, "--crs": crs, "--field": field, "--layer": layer}
    options.refuse_without("--landslides", landslides, for_map)
    options.refuse_without(
        "--events", events, {"--tolerance": tolerance, "--date-order": date_order}
    )
    parts = []
    if landslides:
        how = MapOptions(crs, field, layer, encoding)
        parts.append(score_replay_map(folder, landslides, area, how, seed))
    if events:
        dating = EventOptions(date_order, encoding, duration_s(tolerance or "0s", "--tolerance"))
        parts.append(score_replay_events(folder, events, dating))
    result = {key: value for part in parts for key, value in part.items()}
    result |= {key: [line for part in parts for line in part[key]] for key in ("notes", "warnings")}
    result["warnings"] += read_warnings(folder)
    say_warnings(result["warnings"])
    if as_json:
        typer.echo(json.dumps(result, indent=2, allow_nan=False))
        return
    for note in result["notes"]:
        say(note)
    if landslides:
        _tell_map(result)
    if events:
        _tell_events(result)


def _tell_map(result: dict[str, Any]) -> None:
    say(
        f"Landslides: {result['landslides']:,}, on {result['landslide_cells']:,} of"
        f" {result['cells']:,} mapped cells.\n"
    )
    say_table(wording.MAP_HEADER, wording.map_rows({"Safety factor": result}))
    say("\n" + wording.map_verdict(result, "the safety factor"))


def _tell_events(result: dict[str, Any]) -> None:
    levels, events = result["levels"], result["events"]
    say(f"Events: {len(events):,}, in {result['years']:.2f} years of measured rain.\n")
    say_table(wording.TALLY_HEADER, wording.level_rows(levels))
    say("")
    rows = []
    for number, event in enumerate(events[:MOST_EVENTS_LISTED]):
        leads = [wording.lead(level["lead_h"][number]) for level in levels.values()]
        rows.append([wording.event_name(event), *leads])
    say_table(["Lead time", *levels], rows)
    if len(events) > MOST_EVENTS_LISTED:
        say(f"and {len(events) - MOST_EVENTS_LISTED} more, which --json lists")
    say("")
    for name, level in levels.items():
        say(wording.level_verdict(name, level))
