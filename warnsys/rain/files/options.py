"""What a user can say about a rain file that does not say it itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RainOptions:
    unit: str | None = None
    column: str | None = None
    date_order: str | None = None
    interval_s: float | None = None
    encoding: str | None = None
    sheet: str | None = None
    tip_mm: float | None = None
