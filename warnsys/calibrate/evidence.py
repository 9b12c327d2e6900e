"""All that a calibration is given, read and checked before anything is fitted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

from warnsys.calibrate.history import Budget, History
from warnsys.calibrate.spatial.fit import require_enough
from warnsys.errors import InputError, suggest
from warnsys.rain.files import RainOptions
from warnsys.replay.sources import describe_gaps, holds_rain, read_recorded
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.tables.cells import quoted
from warnsys.times import DAY_S, format_time, parse_time_s
from warnsys.verification.contingency import YEAR_S
from warnsys.verification.observed.events import EventOptions, read_events
from warnsys.verification.observed.inventory import Inventory, MapOptions, read_inventory
from warnsys.verification.observed.wells import Well, WellOptions, read_wells
from warnsys.verification.temporal import LEAST_YEARS
from warnsys.warning_text import Translated, warning


@dataclass(frozen=True)
class Request:
    """The options of `warnsys calibrate`."""

    rain: Path
    record: Path | None = None
    rain_options: RainOptions = field(default_factory=RainOptions)
    radar: Path | None = None  # grids that go with the gauges of `rain`
    variable: str | None = None
    after_s: float = 0
    landslides: Path | None = None
    area: Path | None = None
    map_options: MapOptions = field(default_factory=MapOptions)
    wells: Path | None = None
    well_places: Sequence[str] = ()
    depth_to_water: bool = False
    events: Path | None = None
    tolerance_s: float = 0
    quiet: Sequence[str] = ()
    survived: bool = False
    alarm_hours: Sequence[str] = ()
    alarm_count: Sequence[str] = ()

    @property
    def files(self) -> list[Path]:
        """The files that the options name, which no output may replace."""
        named = (self.rain, self.record, self.landslides, self.area, self.wells, self.events)
        return [file for file in named if file]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Rain, and what was observed under it. What was not given is None or empty."""

    storm: RainFeed  # for the landslide map
    record: RainFeed  # for all else
    inventory: Inventory | None
    wells: list[Well]
    history: History | None
    files: list[Path]
    notes: list[str]
    warnings: list[Translated]


def read_evidence(site: Site, request: Request) -> Evidence:
    """Read every file of a request. Raises `InputError` for evidence that cannot carry a fit."""
    how, ground = request.rain_options, site.ground
    storm, read = _read_rain(site, request, request.rain, request.radar, request.after_s)
    record, more = storm, list[Path]()
    if request.record:
        record, more = _read_rain(site, request, request.record, None, 0)
    notes = [*storm.notes, *record.notes]
    warnings = [line for feed in dict.fromkeys([storm, record]) for line in _rain_warnings(feed)]
    inventory, wells, history = None, list[Well](), None
    if request.landslides:
        computed = ground.terrain.to_grid(ground.model.computed) == 1
        files = request.landslides, request.area
        inventory = read_inventory(*files, ground.grid, computed, request.map_options)
        require_enough(inventory, site)
        notes, warnings = notes + inventory.notes, warnings + inventory.warnings
    if request.wells:
        options = WellOptions(request.depth_to_water, how.date_order, how.encoding)
        wells, doubts = read_wells(request.wells, request.well_places, site, record, options)
        warnings += doubts
    if request.events or request.quiet:
        history = _read_history(site, record, request, warnings)
    notes, warnings = list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))
    inputs = list(dict.fromkeys([*request.files, *read, *more]))
    return Evidence(storm, record, inventory, wells, history, inputs, notes, warnings)


def _read_rain(
    site: Site, request: Request, file: Path, radar: Path | None, after_s: float
) -> tuple[RainFeed, list[Path]]:
    recorded = read_recorded(site, file, radar, request.rain_options, request.variable)
    feed = recorded.in_memory(site).feed(site, after_s)
    if not holds_rain(feed):
        raise InputError(file, "it holds no rain", "Give the rain under which the slopes were seen")
    return feed, recorded.files


def _rain_warnings(feed: RainFeed) -> list[Translated]:
    if not (gaps := describe_gaps(feed)):
        return feed.warnings
    name = feed.file.name if feed.file else warning("some_rain")
    effect = warning("gaps_in_fit", file=name)
    return [*feed.warnings, *gaps, effect]


def _read_history(
    site: Site, rain: RainFeed, request: Request, warnings: list[Translated]
) -> History:
    zone, how = site.settings.zone_info, request.rain_options
    quiet_s = [_period_s(text, zone, rain) for text in request.quiet]
    history = History(
        rain, (), request.tolerance_s, quiet_s, request.survived, _budgets(site, request)
    )
    if request.events:
        options = EventOptions(how.date_order, how.encoding, request.tolerance_s)
        period_s, zone_ids = (rain.start_s, rain.end_s), list(site.zone_numbers)
        record = read_events(request.events, zone, zone_ids, period_s, options)
        history = replace(history, events=record.events)
        warnings += record.warnings
    for event in history.events:
        if any(event.start_s < until_s and event.end_s > from_s for from_s, until_s in quiet_s):
            cause = f"the event of {event.label} lies in a period that is declared free of events"
            raise InputError(request.events, cause, "Shorten --quiet, or mend the date")
    if history.survived and not history.stood.any():
        cause = "all of it lies within three days of an event, so no storm was survived"
        raise InputError(rain.file, cause, "Give a longer record as --record")
    years = history.known.sum() * rain.step_s / YEAR_S
    if history.budgets and years < LEAST_YEARS:
        cause = f"a yearly budget needs a year of known rain, and it has {years * 365.25:.0f} days"
        raise InputError(rain.file, cause, "Give a longer record, or a longer --quiet period")
    return history


def _period_s(text: str, zone: tzinfo, rain: RainFeed) -> tuple[float, float]:
    """Parse FROM/TO. A date alone at the end includes its day."""
    try:
        first, last = text.split("/")
        from_s, until_s = parse_time_s(first, zone), parse_time_s(last, zone)
    except (ValueError, OverflowError):
        remedy = "Write FROM/TO, as 2016-01-01/2019-09-30"
        raise InputError(None, f"{quoted(text)} is no period", remedy, "--quiet") from None
    until_s += DAY_S * (len(last.strip()) <= len("2019-09-30"))
    if max(from_s, rain.start_s) >= min(until_s, rain.end_s):
        period = " to ".join(format_time(time_s, zone) for time_s in (rain.start_s, rain.end_s))
        cause = f"{quoted(text)} holds none of the rain, which runs from {period}"
        raise InputError(rain.file, cause, "Give the earlier time first, within those", "--quiet")
    return from_s, until_s


def _budgets(site: Site, request: Request) -> dict[int, Budget]:
    names, budgets = [level.name for level in site.levels], dict[int, Budget]()
    for flag, key, texts in (
        ("--alarm-hours", "hours", request.alarm_hours),
        ("--alarm-count", "alerts", request.alarm_count),
    ):
        for text in texts:
            if not (found := re.fullmatch(r"\s*(.+?)\s*=\s*(\d+\.?\d*|\.\d+)\s*", text)):
                remedy = f"Write LEVEL=NUMBER, such as {names[-1]}=10"
                raise InputError(None, f"{quoted(text)} is no budget", remedy, flag)
            if found[1] not in names:
                remedy = suggest(found[1], names) or f"Its levels are {', '.join(names)}"
                raise InputError(site.file, f"it has no level {quoted(found[1])}", remedy, flag)
            level = names.index(found[1])
            budgets[level] = replace(budgets.get(level, Budget()), **{key: float(found[2])})
    return budgets
