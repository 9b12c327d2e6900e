"""What a user can say about a rain file that does not say it itself."""

from dataclasses import dataclass

from warnsys.errors import InputError

LARGEST_TIP_MM = 25.4


@dataclass(frozen=True)
class RainOptions:
    unit: str | None = None
    column: str | None = None
    date_order: str | None = None
    interval_s: float | None = None
    encoding: str | None = None
    sheet: str | None = None
    tip_mm: float | None = None

    def __post_init__(self) -> None:
        if self.interval_s is not None and not self.interval_s >= 1:
            raise InputError(None, "the interval is under a second", "Use 1s or more", "--interval")
        if self.tip_mm is not None and not 0 < self.tip_mm <= LARGEST_TIP_MM:
            remedy = f"Give a value above 0 and up to {LARGEST_TIP_MM}, such as 0.2 or 0.254"
            raise InputError(None, f"no bucket tips at {self.tip_mm:g} mm", remedy, "--tip-mm")
