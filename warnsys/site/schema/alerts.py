"""The tables of the site file that say where and when to warn."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from warnsys.alerts.rules import Condition, Entry
from warnsys.rain.indices import LONGEST_WINDOW_S, is_index
from warnsys.site.schema.fields import (
    FilePath,
    Id,
    NonNegative,
    Number,
    Positive,
    PositiveSeconds,
    Seconds,
    Table,
    Texts,
    Wording,
)
from warnsys.times import HOUR_S, parse_duration_s

DEFAULT_HOLD_S = 2 * HOUR_S
LONGEST_WITHIN_S = 24 * HOUR_S
SHORTEST_SECTION_M = 10
LINE_KEYS = ("section_m", "start_km", "reverse", "kilometre_posts", "structures")


def _to_entry(table: Any) -> Entry:
    example = "such as { unstable_area_m2 = 500 }"
    if not isinstance(table, dict) or not table.keys() - {"within"}:
        raise ValueError(f"the entry has no condition|Write a table, {example}")
    try:
        within_s = parse_duration_s(str(table.get("within", "0s")))
    except ValueError as error:
        raise ValueError(f'{error}|Write within = "2h"') from None
    if within_s > LONGEST_WITHIN_S:
        raise ValueError('`within` looks too far ahead|Use "24h" or less')
    conditions = []
    for key, number in table.items():
        if key == "within":
            continue
        if isinstance(number, bool) or not isinstance(number, int | float) or not 0 < number < 1e15:
            raise ValueError(f"{key} = {number!r} is no threshold|Give a number above zero")
        conditions.append(Condition(key, float(number)))
    return Entry(tuple(conditions), within_s)


Entries = Annotated[list[Annotated[Entry, PlainValidator(_to_entry)]], Field(min_length=1)]


class LevelTable(Table):
    """[[levels]]: when a level is reached, in which zones, and how it is released."""

    name: Id
    when: Entries
    when_in: dict[str, Entries] = {}
    zones: Texts | None = None
    hold: Seconds = DEFAULT_HOLD_S
    release: Literal["auto", "manual"] = "auto"
    label: Wording = {}
    advice: Wording = {}


def default_levels() -> list[LevelTable]:
    """Make the levels of a site that gives none: 0.1%, 1% and 5% of a zone unstable."""
    fractions = {"watch": 0.001, "warning": 0.01, "danger": 0.05}
    return [
        LevelTable.model_validate({"name": name, "when": [{"unstable_fraction": fraction}]})
        for name, fraction in fractions.items()
    ]


class IntensityDurationTable(Table):
    """[[intensity_duration_lines]]: a threshold I = intensity_1h_mm_h · D^exponent, D in hours."""

    id: Id
    intensity_1h_mm_h: Positive
    exponent: Annotated[Number, Field(ge=-1, le=0)]
    shortest: PositiveSeconds = HOUR_S
    longest: Annotated[PositiveSeconds, Field(le=LONGEST_WINDOW_S)] = 72 * HOUR_S

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.shortest > self.longest:
            raise ValueError("`shortest` is longer than `longest`|Swap them")
        return self


class CriticalLineTable(Table):
    """[[critical_lines]]: a threshold drawn through points of a rain index and hourly rain."""

    id: Id
    index: str = "soil_water_index_mm"
    points_mm: Annotated[list[tuple[NonNegative, NonNegative]], Field(min_length=2)]

    @model_validator(mode="after")
    def _falling(self) -> Self:
        if not is_index(self.index):
            raise ValueError(f'"{self.index}" is no rain index|Use one such as soil_water_index_mm')
        points = self.points_mm
        falls = all(a[0] <= b[0] and a[1] >= b[1] for a, b in itertools.pairwise(points))
        on_axis = sum(x == 0 for x, _ in points) > 1 or sum(y == 0 for _, y in points) > 1
        if not falls or on_axis or (0, 0) in points:
            raise ValueError(
                "the points are no falling line round the origin"
                "|List [index, hourly rain] pairs with the index rising and the rain falling"
            )
        return self


class TimingTable(Table):
    """[timing]: the file that `calibrate --timing` wrote, which gives zones a hazard index."""

    file: FilePath


class AlertsTable(Table):
    """[alerts]: what alerts count and report, and when they are repeated and escalated."""

    min_connected_area_m2: NonNegative = 0.0
    metrics: Texts = []
    repeat_after: Seconds = HOUR_S // 2  # zero turns repeats off
    escalate_after: PositiveSeconds = HOUR_S
    heartbeat_at: Annotated[str, Field(pattern=r"^([01]\d|2[0-3]):[0-5]\d$")] | None = None
    sender: Annotated[str, Field(pattern=r"^[^\s,<&]+$")] | None = None


class ZonesTable(Table):
    """[[zones]]: one vector file of places to protect, and how its lines are cut into sections."""

    id: Id
    file: FilePath
    layer: str | None = None
    crs: str | None = None
    id_field: str | None = None
    name_field: Wording | None = None
    section_m: Annotated[int, Field(ge=0, le=1_000_000)] = 200  # zero keeps each line whole
    start_km: Annotated[Number, Field(ge=-1000, le=100_000)] = 0.0
    reverse: bool = False
    kilometre_posts: FilePath | None = None
    structures: FilePath | None = None
    undercut_m: Annotated[NonNegative, Field(le=1000)] = 0.0
    buffer_m: Annotated[NonNegative, Field(le=10_000)] | None = None
    travel_angle_deg: Annotated[Number, Field(ge=1, le=90)] = 20.0

    @model_validator(mode="after")
    def _agreeing(self) -> Self:
        if 0 < self.section_m < SHORTEST_SECTION_M:
            raise ValueError(
                f"sections of {self.section_m} m are too short"
                f"|Give `section_m` in metres, from {SHORTEST_SECTION_M} up, or 0 for whole lines"
            )
        given = [key for key in LINE_KEYS[1:] if getattr(self, key)]
        if given and self.section_m == 0:
            raise ValueError(f"`{given[0]}` does nothing when section_m = 0|Leave one of them out")
        if self.kilometre_posts and (self.start_km or self.reverse):
            cause = f"`kilometre_posts` already settles `{given[0]}`"
            raise ValueError(f"{cause}|Leave one of them out")
        return self
