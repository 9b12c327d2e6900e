"""The scenarios that a user asks for: every combination, checked before any is run.

Jobs and their results can be pickled, so they run anywhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from warnsys.arrays import Floats32
from warnsys.engine.core import Engine
from warnsys.errors import InputError
from warnsys.rain.gauges.checks import record_mm
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.replay.run import Run
from warnsys.replay.sources import RecordedRain
from warnsys.replay.summary import Summary, Timeline, summarise
from warnsys.scenarios.critical import critical_rain_mm
from warnsys.scenarios.starts import SavedStart, Start, start_state, with_start
from warnsys.scenarios.storms import START_S, design_storm, scaled
from warnsys.scenarios.variants import OWN_SOIL, SoilVariant
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.times import DAY_S, HOUR_S, format_duration

MOST_SCENARIOS = 1000
SHORTEST_STORM_S, LONGEST_STORM_S = 600, 30 * DAY_S


@dataclass(frozen=True)
class Outcome:
    """A replay's summary, and what a comparison needs beside it. The lists are by zone."""

    summary: Summary
    peak_rain_1h_mm: float
    severities: list[int]
    first_alert_h: list[float]  # from the start of the rain; inf for never
    highest_from_h: list[float]


@dataclass(frozen=True, eq=False)
class Job:
    """A named rain on a soil from a start, and the seconds for which to go on after it."""

    name: str
    rain: RainRecord
    start: Start
    after_s: int
    soil: SoilVariant = field(default_factory=SoilVariant, kw_only=True)


@dataclass(frozen=True, eq=False)
class Scenario(Job):
    """A replay that keeps only its figures. A scaled record has `recorded`, with `rain` in it."""

    recorded: RecordedRain | None = None

    def run(self, site: Site) -> Outcome:
        """Replay the rain on a site, writing nothing."""
        # No radar sees a design storm.
        settings = site.settings.model_copy(update={"radar": None})
        site, saved = replace(site, settings=settings), isinstance(self.start, SavedStart)
        site = self.soil.applied_to(site)
        # From a saved state, the safety factor drops from the site's own, as it would have gone on.
        site = site if saved else with_start(site, self.start)
        if self.recorded:
            feed = self.recorded.feed(site, self.after_s)
        else:
            feed = RainFeed(site, self.rain, after_s=self.after_s)
        run = Run(Engine(feed.site), feed.start_s)
        if self.start != "site":
            run.state = start_state(run.engine, self.start, feed.start_s)
            run.from_initial_state = False
        timeline = Timeline(run.engine, feed.start_s, feed.n_steps)
        for batch, _ in run.through(feed):
            timeline.add(batch.course)
        first_s = np.min(timeline.first_at_rank_s[1:], axis=0)
        return Outcome(
            summarise(run, timeline, [], [], []),
            float(timeline.peak_rain_1h_mm.max()),
            timeline.severities.tolist(),
            ((first_s - feed.start_s) / HOUR_S).tolist(),
            ((timeline.highest_from_s - feed.start_s) / HOUR_S).tolist(),
        )


class CriticalRain(Job):
    """Each cell's critical total, for storms with the course of `rain`."""

    def run(self, site: Site) -> Floats32:
        """Return the critical total in mm, by cell of the site."""
        model = with_start(self.soil.applied_to(site), self.start).ground.model
        return critical_rain_mm(model, self.rain, site.settings.step, self.after_s)


@dataclass(frozen=True)
class Plan:
    """The storms, scaled records, starts and soils to combine. Raises `InputError` if unsound.

    There are design storms if there are totals, and scaled records if there is a record.
    """

    totals_mm: Sequence[float] = ()
    durations_s: Sequence[int] = ()
    shapes: Sequence[str] = ("constant",)
    record: RainRecord | None = None
    recorded: RecordedRain | None = None  # what `record` is part of, with any grids in memory
    scales: Sequence[float] = (1.0,)
    starts: Sequence[Start] = ("site",)
    soils: Sequence[SoilVariant] = (SoilVariant(),)
    after_s: int = 0
    critical: bool = False
    storm_start_s: float = START_S

    def __post_init__(self) -> None:
        count = len(self.totals_mm) * len(self.durations_s) * len(self.shapes)
        count = (count + len(self.scales) * (self.record is not None)) * len(self.starts)
        count *= len(self.soils)
        if count > MOST_SCENARIOS:
            cause = f"the options make {count:,} scenarios"
            raise InputError(None, cause, f"Ask for at most {MOST_SCENARIOS:,} at a time")
        for duration_s in self.durations_s:
            if duration_s % 60 or not SHORTEST_STORM_S <= duration_s <= LONGEST_STORM_S:
                cause = f"a storm cannot last {format_duration(duration_s)}"
                raise InputError(None, cause, "Give whole minutes from 10min to 30d", "--duration")

    def storms(self) -> dict[str, RainRecord]:
        """Build the design storms by name, refusing any that beats the world record."""
        storms = {}
        for duration_s, shape, total_mm in product(self.durations_s, self.shapes, self.totals_mm):
            name = f"{total_mm:.10g}mm-{format_duration(duration_s)}-{shape}"
            if total_mm > (most_mm := record_mm(duration_s)):
                cause = f"{name} is more than the world record of about {most_mm:,.0f} mm"
                raise InputError(None, cause, "Give less rain, or a longer --duration", "--total")
            storms[name] = self._storm(total_mm, duration_s, shape)
        return storms

    def scenarios(self) -> list[Scenario]:
        """List a job for each storm and scaled record, from each start and on each soil."""
        rains, recorded = self.storms(), dict[str, RecordedRain]()
        if self.record is not None:
            for by in self.scales:
                rains[name := f"record-x{by:.10g}"] = _scaled(self.record, by)
                if self.recorded:
                    recorded[name] = self.recorded.scaled(rains[name], by)
        return [
            Scenario(name, rain, start, self.after_s, recorded.get(name), soil=soil)
            for start, (name, rain), soil in product(self.starts, rains.items(), self.soils)
        ]

    def critical_maps(self) -> list[CriticalRain]:
        """List a job for each duration, shape, start and soil, if critical rain was asked for."""
        kinds = product(self.durations_s, self.shapes, self.starts, self.soils)
        return [
            CriticalRain(
                f"{format_duration(s)}-{shape}-{start}" + f"-{soil.name}" * (soil.name != OWN_SOIL),
                self._storm(1, s, shape),
                start,
                self.after_s,
                soil=soil,
            )
            for s, shape, start, soil in (kinds if self.critical else ())
        ]

    def _storm(self, total_mm: float, duration_s: int, shape: str) -> RainRecord:
        """Build a storm in equal intervals that show its shape, so its file reads back as is."""
        step_s = math.gcd(duration_s, 600 if duration_s >= 2 * HOUR_S else 60)
        return design_storm(total_mm, duration_s, shape, start_s=self.storm_start_s, step_s=step_s)


def _scaled(record: RainRecord, factor: float) -> RainRecord:
    """Scale a record, keeping as missing the impossible amounts that a replay would leave out."""
    checked = {}
    for name, one in record.series.items():
        spans_s, span = np.unique(one.end_s - one.start_s, return_inverse=True)
        most_mm = np.array([record_mm(span_s) for span_s in spans_s])[span]
        mm = np.where(one.mm > most_mm, np.nan, one.mm)
        if (mm * factor > most_mm).any():
            cause = f'{factor:g} times "{name}" is more than any rain on record'
            raise InputError(None, cause, "Give a smaller factor", "--scale")
        checked[name] = RainSeries(one.start_s, one.end_s, mm)
    return scaled(RainRecord(checked, air=record.air), factor)
