"""`warnsys scenarios` and `rules`: what-if storms, and the rain that brings each level."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from warnsys.cli import options
from warnsys.cli.commands.replay import RadarOption, VariableOption
from warnsys.cli.options import SchedulerOption, SiteArgument, duration_s, job_map
from warnsys.cli.output import progress_bar, say, say_table, say_warnings
from warnsys.errors import InputError, suggest
from warnsys.times import HOUR_S

Item = TypeVar("Item")

_TOTALS, _DURATIONS = "100,200,300", "6h,24h"
_RULE_DURATIONS = "1h,2h,3h,4h,6h,9h,12h,18h,24h,36h,48h,72h"
_MOST_RULE_DURATIONS = 50
_START_HELP = (
    "The soil at the start: dry, wet, site for the site's own, live for the daemon's, or a"
    " replay's folder, a state_dir or a backup."
)
_SOIL_HELP = (
    "Another soil to compare, such as root_cohesion_kpa=0,area=stand.geojson. Repeat it for each."
)


def _list_option(metavar: str, text: str, default: str) -> Any:
    return typer.Option(metavar=f"{metavar},…", help=text, show_default=default)


@options.with_rain_flags
def scenarios(
    site_file: SiteArgument,
    out: options.ResultsOption,
    total: Annotated[
        list[str] | None,
        _list_option("MM", "The rain of each design storm, up to the world record.", _TOTALS),
    ] = None,
    duration: Annotated[
        list[str] | None,
        _list_option("DURATION", "How long each lasts, from 10min to 30d.", _DURATIONS),
    ] = None,
    shape: Annotated[
        list[str] | None,
        _list_option("SHAPE", "constant, or peaked early, middle or late.", "constant"),
    ] = None,
    rain: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A record to scale, in place of storms.")
    ] = None,
    radar: RadarOption = None,
    scale: Annotated[
        list[str] | None, _list_option("FACTOR", "What --rain is multiplied by.", "1")
    ] = None,
    start: Annotated[list[str] | None, _list_option("START", _START_HELP, "site")] = None,
    soil: Annotated[list[str] | None, typer.Option(metavar="KEY=X,…", help=_SOIL_HELP)] = None,
    after: options.AfterOption = "6h",
    critical: Annotated[
        bool, typer.Option("--critical", help="Map the rain at which each cell fails. Slow.")
    ] = False,
    scheduler: SchedulerOption = None,
    *,
    rain_flags: options.RainFlags,
    variable: VariableOption = None,
) -> None:
    """Compare design storms and scaled records, in every combination of the options.

    A list has commas, or the option is repeated. With --rain there are design
    storms only if you also ask for them.

    --soil takes keys of the soil table, but not min_rest_fs, a spread or a curve.
    Values that came from a curve stay as they are. `area`, with any `layer` and
    `crs`, limits the change to the cells that a vector file's shapes touch.
    `name` labels the results, and is by default that of the area's file.

    Rules with `within` look ahead on the last hour's rain. For the maps and
    alerts of one storm, replay its storm_*.csv.
    """
    from warnsys.cli.starts import read_starts
    from warnsys.rain.files import RainOptions
    from warnsys.replay.sources import read_recorded
    from warnsys.report.folder import report_in
    from warnsys.scenarios.comparison import compare_to_folder
    from warnsys.scenarios.plan import Plan
    from warnsys.scenarios.storms import SHAPES
    from warnsys.scenarios.variants import read_variants
    from warnsys.site.loading import load_site

    how = rain_flags.parse()
    if rain is None and (scale or radar or variable or how != RainOptions()):
        cause = "--scale and the options for reading a rain file need a record"
        raise InputError(None, cause, "Give --rain FILE")
    designed = bool(total or rain is None or ((duration or shape) and not critical))
    asked: dict[str, Any] = {
        "totals_mm": _values(total or [_TOTALS], "--total", _positive) if designed else [],
        "durations_s": _values(duration or [_DURATIONS], "--duration", duration_s),
        "shapes": _values(shape or ["constant"], "--shape", _one_of(SHAPES)),
        "scales": _values(scale or ["1"], "--scale", _positive),
        "after_s": duration_s(after, "--after"),
    }
    site = load_site(site_file)
    asked["starts"] = read_starts(start or ["site"], site)
    asked["soils"] = read_variants(soil or [], site)
    recorded = read_recorded(site, rain, radar, how, variable).in_memory(site) if rain else None
    midnight_s = datetime(2000, 1, 1, tzinfo=site.settings.zone_info).timestamp()
    asked |= {"record": recorded and recorded.record, "recorded": recorded}
    plan = Plan(**asked, critical=critical, storm_start_s=midnight_s)
    maps = len(plan.critical_maps())
    with (
        job_map(scheduler) as map_jobs,
        progress_bar("Running scenarios", len(plan.scenarios()) + maps) as advance,
    ):
        rows, summary = compare_to_folder(site, plan, out, map_jobs=map_jobs, on_job=advance)
    say_warnings(summary["warnings"])
    for note in summary["notes"]:
        say(note)
    _tell(rows)
    hint = "" if maps else " Add --critical to map the rain at which each cell fails."
    say(f"Results are in {out}. Open {report_in(out, 'scenarios')}.{hint}")


@options.with_rain_flags
def rules(
    site_file: SiteArgument,
    out: options.ResultsOption,
    rain: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A record whose storms are drawn.")
    ] = None,
    duration: Annotated[
        list[str] | None,
        _list_option(
            "DURATION",
            "How long each storm lasts, from 1h to 30d. Give up to 50.",
            _RULE_DURATIONS.replace(",", ", "),
        ),
    ] = None,
    start: Annotated[list[str] | None, _list_option("START", _START_HELP, "dry,site,wet")] = None,
    after: options.AfterOption = "6h",
    *,
    rain_flags: options.RainFlags,
) -> None:
    """Derive the rain that brings each level: curves, a table to print and lines to paste.

    Durations are rounded up to whole steps. To see a curve hold, give one of its
    amounts to `warnsys scenarios` as --total, with the same --duration, --start
    and --after.
    """
    from warnsys.cli.starts import read_starts
    from warnsys.engine.core import Engine
    from warnsys.rain.files import RainOptions
    from warnsys.replay.findings import Phrases
    from warnsys.replay.sources import describe_gaps, open_rain, with_settings
    from warnsys.report.folder import report_in
    from warnsys.scenarios.plan import LONGEST_STORM_S
    from warnsys.scenarios.rules.curves import find_curves, trial_step_s
    from warnsys.scenarios.rules.lines import draw_lines
    from warnsys.scenarios.rules.record import RecordedStorms
    from warnsys.scenarios.rules.results import Rules, write_rules
    from warnsys.scenarios.starts import STARTS, SavedStart, start_state
    from warnsys.site.loading import load_site

    how, after_s = rain_flags.parse(), duration_s(after, "--after")
    options.refuse_without("--rain", rain, {"the options for a rain file": how != RainOptions()})
    durations_s = _values(duration or [_RULE_DURATIONS], "--duration", duration_s)
    in_range = min(durations_s) >= HOUR_S and max(durations_s) <= LONGEST_STORM_S
    if not in_range or len(durations_s) > _MOST_RULE_DURATIONS:
        remedy = f"Give up to {_MOST_RULE_DURATIONS} durations from 1h to 30d"
        raise InputError(
            None, "the storms are too short, too long or too many", remedy, "--duration"
        )
    if after_s > LONGEST_STORM_S:
        raise InputError(None, f'"{after}" is too long', "Give up to 30d", "--after")
    site = load_site(site_file)
    engine, warnings, files = Engine(site), list(site.warnings), list[Path]()
    starts = read_starts(start or STARTS, site)
    for saved in (one for one in starts if isinstance(one, SavedStart)):
        warnings, files = [*warnings, *saved.notes, *saved.warnings], [*files, *saved.files]
    if rain:
        coarse = with_settings(site, step=trial_step_s(engine))
        rained_on, feed, rain_files = open_rain(coarse, rain, None, how)
        files += rain_files
        warnings += [*feed.warnings, *describe_gaps(feed)]
    say_warnings(warnings)
    with progress_bar("Searching", len(engine.parts) * len(starts)) as advance:
        states = {str(one): start_state(engine, one) for one in starts}
        curves = find_curves(engine, states, durations_s, after_s, advance)
    lines, record = draw_lines(curves), None
    if rain:
        with progress_bar("Finding storms", feed.n_steps) as advance:
            record = RecordedStorms(Engine(rained_on), feed, lines, advance)
    found = Rules(curves, lines, record, warnings)
    write_rules(found, out, files)
    say_table(*found.overview())
    say_warnings(found.sentences(Phrases(with_settings(site, language="en"))))
    report = report_in(out, "rules")
    say(f"Results are in {out}. Open {report}, and print {out / 'table.html'}.")


def _values(texts: Sequence[str], flag: str, read: Callable[[str, str], Item]) -> list[Item]:
    """Read an option that is repeated or holds a list. What is given twice counts once."""
    items = (item.strip() for text in texts for item in text.split(","))
    return list(dict.fromkeys(read(item, flag) for item in items))


def _positive(text: str, flag: str) -> float:
    # With leading zeros, "1,000" and "1,05" would pass as two numbers.
    if not re.fullmatch(r"(0|[1-9]\d{0,5})?(\.\d{1,4})?", text) or not float(text or 0):
        remedy = "Give numbers above zero, with a decimal point and commas only between them"
        raise InputError(None, f'"{text}" is no amount', remedy, flag)
    return float(text)


def _one_of(words: Sequence[str]) -> Callable[[str, str], str]:
    def read(text: str, flag: str) -> str:
        if text.lower() not in words:
            remedy = suggest(text, words) or f"Use {', '.join(words)}"
            raise InputError(None, f'"{text}" is not known', remedy, flag)
        return text.lower()

    return read


def _tell(rows: Sequence[dict[str, Any]]) -> None:
    """Print the scenarios in plain columns, which no narrow terminal or pipe cuts short."""
    from warnsys.scenarios.report import columns_for, written

    columns = []
    for key, (heading, form) in columns_for(rows).items():
        cells = [written(row, key) for row in rows]
        cells = [*["", *heading.split("\n")][-2:], *cells]
        align = str.ljust if form is str else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    for line in zip(*columns, strict=True):
        say("  ".join(line))
    if hours := max(row["hours_without_data"] for row in rows):
        say_warnings([f"The record has no data for {hours:.3g} h, so the truth may be worse."])
