"""Reading a table of dated landslides."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError, suggest
from warnsys.tables import Table, read_table
from warnsys.tables.cells import quoted
from warnsys.tables.table import Kind, kind_of, stated_timezone, with_time_column
from warnsys.tables.times import WallTimes, to_instants_s
from warnsys.times import DAY_S, format_time
from warnsys.warning_text import Translated, warning


@dataclass(frozen=True)
class Event:
    """A landslide that happened from `start_s` up to `end_s`, in one zone or, if None, in any."""

    label: str
    start_s: float
    end_s: float
    zone: int | None = None

    def describe(self, zone_ids: Sequence[str]) -> dict[str, Any]:
        """Give the time and the zone's id, by which a score lists the event."""
        return {"time": self.label, "zone": None if self.zone is None else zone_ids[self.zone]}


@dataclass(frozen=True)
class EventOptions:
    """How to read the table, and by how many seconds an event's time may be off."""

    date_order: str | None = None
    encoding: str | None = None
    tolerance_s: float = 0


@dataclass(frozen=True, eq=False)
class Events:
    """The events within a record of rain, in order of time, and warnings from reading them."""

    events: list[Event]
    warnings: list[Translated]


def read_events(
    file: Path,
    timezone: tzinfo,
    zone_ids: Sequence[str],
    period_s: tuple[float, float],
    options: EventOptions,
) -> Events:
    """Read the events that lie within `period_s`, from a column of times and maybe one of zones.

    A date alone stands for its whole day. Rows that repeat count once.
    """
    table, name = with_time_column(read_table(file, encoding=options.encoding))
    start_s, end_s = _spans_s(table, name, timezone, options.date_order)
    if (undated := np.isnan(start_s)).any():
        raise table.error(int(undated.argmax()), name, "the event has no date", "Fill it in")
    events = []
    for start, end, zone in zip(start_s, end_s, _zones(table, zone_ids), strict=True):
        label = format_time(start, timezone)
        whole_day = end > start and label[11:19] == "00:00:00"
        label = label[:10] if whole_day else label
        events.append(Event(label, float(start), float(end), zone))
    events = sorted(dict.fromkeys(events), key=lambda event: (event.start_s, event.zone or 0))
    within = [e for e in events if e.end_s > period_s[0] and e.start_s <= period_s[1]]
    first, last = (format_time(time_s, timezone) for time_s in period_s)
    period = warning("period", start=first, end=last)
    if not within:
        cause = f"none of its events lies within the rain, which runs from {period}"
        raise InputError(file, cause, "Check the years and --date-order, or use a longer record")
    warnings = list(table.notes)
    if outside := len(events) - len(within):
        warnings.append(warning("events_outside", period=period, count=outside, total=len(events)))
    return Events(within, warnings)


def _spans_s(table: Table, name: str, zone: tzinfo, order: str | None) -> tuple[Floats, Floats]:
    times = table.wall_times(name, order)
    at_midnight = times.seconds % DAY_S == 0
    # Spreadsheets give every date a time, so a column of midnights holds dates.
    no_clock = np.array([not re.search(r"[:時]|\d ?[ap]m", c.lower()) for c in table.text(name)])
    whole_day = at_midnight & (no_clock | at_midnight.all())
    ends = WallTimes(times.seconds + DAY_S * whole_day, times.offset_s, True)
    zone = stated_timezone(name) or zone
    with table.errors_in(name):
        return to_instants_s(times, zone), to_instants_s(ends, zone)


def _zones(table: Table, zone_ids: Sequence[str]) -> list[int | None]:
    if table.find("zone") is None:
        return [None] * len(table)
    numbers = {zone: number for number, zone in enumerate(zone_ids)}
    cells = [cell.removeprefix("'") for cell in table.text("zone")]
    for row, cell in enumerate(cells):
        if cell not in numbers and kind_of(cell) is not Kind.EMPTY:
            remedy = suggest(cell, zone_ids) or "Give a zone's id, or leave it empty for any zone"
            raise table.error(row, "zone", f"the site has no zone {quoted(cell)}", remedy)
    return [numbers.get(cell) for cell in cells]
