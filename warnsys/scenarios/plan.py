"""From what a user asks for to jobs: every combination, checked before any is run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.gauges.checks import record_mm
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.scenarios.jobs import CriticalRain, Scenario
from warnsys.scenarios.storms import START_S, design_storm, scaled
from warnsys.times import DAY_S, HOUR_S, format_duration

MOST_SCENARIOS = 1000
SHORTEST_STORM_S, LONGEST_STORM_S = 600, 30 * DAY_S


@dataclass(frozen=True)
class Plan:
    """There are design storms if there are totals, and scaled records if there is a record."""

    totals_mm: Sequence[float] = ()
    durations_s: Sequence[int] = ()
    shapes: Sequence[str] = ("constant",)
    record: RainRecord | None = None
    scales: Sequence[float] = (1.0,)
    starts: Sequence[str] = ("site",)
    after_s: int = 0
    critical: bool = False
    storm_start_s: float = START_S

    def __post_init__(self) -> None:
        count = len(self.totals_mm) * len(self.durations_s) * len(self.shapes)
        count = (count + len(self.scales) * (self.record is not None)) * len(self.starts)
        if count > MOST_SCENARIOS:
            cause = f"the options make {count:,} scenarios"
            raise InputError(None, cause, f"Ask for at most {MOST_SCENARIOS:,} at a time")
        for duration_s in self.durations_s:
            if duration_s % 60 or not SHORTEST_STORM_S <= duration_s <= LONGEST_STORM_S:
                cause = f"a storm cannot last {format_duration(duration_s)}"
                raise InputError(None, cause, "Give whole minutes from 10min to 30d", "--duration")

    def storms(self) -> dict[str, RainRecord]:
        """The design storms, by name."""
        storms = {}
        for duration_s, shape, total_mm in product(self.durations_s, self.shapes, self.totals_mm):
            name = f"{total_mm:.10g}mm-{format_duration(duration_s)}-{shape}"
            if total_mm > (most_mm := record_mm(duration_s)):
                cause = f"{name} is more than the world record of about {most_mm:,.0f} mm"
                raise InputError(None, cause, "Give less rain, or a longer --duration", "--total")
            storms[name] = self._storm(total_mm, duration_s, shape)
        return storms

    def scenarios(self) -> list[Scenario]:
        rains = self.storms()
        if self.record is not None:
            rains |= {f"record-x{by:.10g}": _scaled(self.record, by) for by in self.scales}
        pairs = product(self.starts, rains.items())
        return [Scenario(name, rain, start, self.after_s) for start, (name, rain) in pairs]

    def critical_maps(self) -> list[CriticalRain]:
        kinds = product(self.durations_s, self.shapes, self.starts) if self.critical else ()
        return [
            CriticalRain(
                f"{format_duration(s)}-{shape}-{start}",
                self._storm(1, s, shape),
                start,
                self.after_s,
            )
            for s, shape, start in kinds
        ]

    def _storm(self, total_mm: float, duration_s: int, shape: str) -> RainRecord:
        """In equal intervals, enough to show its shape, so that its file reads back as it is."""
        step_s = math.gcd(duration_s, 600 if duration_s >= 2 * HOUR_S else 60)
        return design_storm(total_mm, duration_s, shape, start_s=self.storm_start_s, step_s=step_s)


def _scaled(record: RainRecord, factor: float) -> RainRecord:
    """A replay takes an impossible amount as missing, and scaling must not move that line."""
    checked = {}
    for name, one in record.series.items():
        spans_s, span = np.unique(one.end_s - one.start_s, return_inverse=True)
        most_mm = np.array([record_mm(span_s) for span_s in spans_s])[span]
        mm = np.where(one.mm > most_mm, np.nan, one.mm)
        if (mm * factor > most_mm).any():
            cause = f'{factor:g} times "{name}" is more than any rain on record'
            raise InputError(None, cause, "Give a smaller factor", "--scale")
        checked[name] = RainSeries(one.start_s, one.end_s, mm)
    return scaled(RainRecord(checked), factor)
