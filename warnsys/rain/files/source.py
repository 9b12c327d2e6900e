"""A rain file's table, with what its format fixes."""

from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

from warnsys.tables import Table

JAPAN_TIME = timezone(timedelta(hours=9), "JST")


@dataclass(frozen=True, eq=False)
class Source:
    table: Table
    format: str = "table"
    zone: tzinfo | None = None
    interval_s: float | None = None
    states_units: bool = False  # so a column without one is not taken to be in mm
    missing: tuple[str, ...] = ()  # the format's own marks for a missing value
    record_numbers: str | None = None  # the column that tells a new row from a copy
    tip_log: bool = False
