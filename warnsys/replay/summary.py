"""A run in figures: its course over time, and summary.json."""

import math
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

import numpy as np

from warnsys.arrays import Floats, Ints
from warnsys.engine.batches import Course
from warnsys.engine.composer import tidy
from warnsys.engine.core import Engine
from warnsys.rain.field import Quality
from warnsys.replay.run import Run
from warnsys.replay.runoff import runoff_warnings, tightest_intake_mm_s
from warnsys.report.folder import Input, describe_inputs
from warnsys.site.gauges import list_gauges
from warnsys.times import DAY_S, HOUR_S, format_duration, format_time
from warnsys.warning_text import Translated, duration, warning

MOST_BINS = 1500
TOP_SEVERITY = 3  # that of the highest level that applies to a zone
_ROUND_BINS_S = (10, 60, 600, *(hours * HOUR_S for hours in (1, 3, 6, 12, 24, 72, 168)))
LONG_RUN = 20  # times the hazard index's warm-up, beside which that is not worth a word


class ZoneSummary(TypedDict):
    """One zone's worst values over a run. None is a value that was never computed."""

    highest_level: str
    hours_at_level: dict[str, float | None]
    hours_without_data: float
    fs_min: float | None
    unstable_area_m2: float | None


class RunSummary(TypedDict):
    """What summary.json holds both for a replay and for a region."""

    site: str
    version: str
    timezone: str
    start: str
    end: str
    step: str
    steps: int
    substeps_per_step: int
    cells: int
    computed_cells: int
    strengthened_fraction: float
    rain_mm: float
    water_m3: dict[str, float]
    fs_min: float | None
    ever_unstable_area_m2: float
    ever_unstable_fraction: float
    notes: list[str]
    warnings: list[Translated]
    inputs: list[Input]


class Summary(RunSummary):
    """A replay's summary.json, as docs/replay.md describes it."""

    gullies: int
    levels: list[dict[str, str | int]]
    unreachable_levels: dict[str, list[str]]  # by zone
    permanent_levels: dict[str, list[str]]
    zones: dict[str, ZoneSummary]


class Timeline:
    """A run's course in a bounded number of bins, so that memory does not grow with the record.

    Each bin has the sum of its steps' rain and the worst of all else, as (bin, zone). The tallies
    by (rank, zone) and by zone are exact.
    """

    def __init__(self, engine: Engine, start_s: float, n_steps: int) -> None:
        self._engine = engine
        self._steps_in_bin = _steps_in_bin(n_steps, engine.step_s)
        self._steps = 0
        bounds = np.minimum(np.arange(0, n_steps + self._steps_in_bin, self._steps_in_bin), n_steps)
        self.edges_s = start_s + bounds * float(engine.step_s)
        shape = (bounds.size - 1, len(engine.site.zones))
        self.rain_mm = np.zeros(shape[0])  # the site's mean
        self.shed_mm = np.zeros(shape[0])  # of that, what soil without suction could not take
        self._intake_mm = tightest_intake_mm_s(engine.model) * engine.step_s
        self.ranks = np.zeros(shape, np.int64)
        self.quality = np.zeros(shape, np.int64)
        self.fs_min = np.full(shape, np.nan)
        self.unstable_area_m2 = np.full(shape, np.nan)
        self.peak_rain_1h_mm = np.zeros(shape[1])
        self.last_ranks = np.zeros(shape[1], np.int64)
        self.last_quality = np.zeros(shape[1], np.int64)
        self.first_at_rank_s = np.full((len(engine.rules.names), shape[1]), np.inf)
        self.seconds_at_rank = np.zeros((len(engine.rules.names), shape[1]))
        self.seconds_at_quality = np.zeros((3, shape[1]))
        self._zones = np.arange(shape[1])

    def add(self, course: Course) -> None:
        """Count the next steps."""
        row, metrics, count = self._engine.row, course.metrics, len(course.times_s)
        bins = np.arange(self._steps, self._steps + count) // self._steps_in_bin
        self._steps += count
        np.add.at(self.rain_mm, bins, course.site_mm)
        np.add.at(self.shed_mm, bins, np.maximum(course.site_mm - self._intake_mm, 0))
        at, firsts = np.unique(bins, return_index=True)
        for worst, values, choose in (
            (self.ranks, course.ranks, np.maximum),
            (self.quality, course.quality, np.maximum),
            (self.fs_min, metrics[:, row["fs_min"]], np.fmin),
            (self.unstable_area_m2, metrics[:, row["unstable_area_m2"]], np.fmax),
        ):
            worst[at] = choose(worst[at], choose.reduceat(values, firsts))
        peak_mm = metrics[:, row["rain_1h_mm"]].max(axis=0)
        np.maximum(self.peak_rain_1h_mm, peak_mm, out=self.peak_rain_1h_mm)
        steps, zones = np.nonzero(np.diff(course.ranks, axis=0, prepend=[self.last_ranks]))
        arrivals = course.ranks[steps, zones], zones
        np.minimum.at(self.first_at_rank_s, arrivals, course.times_s[steps])
        self.last_ranks, self.last_quality = course.ranks[-1], course.quality[-1]
        for seconds, values in (
            (self.seconds_at_rank, course.ranks),
            (self.seconds_at_quality, course.quality),
        ):
            places = (values * self._zones.size + self._zones).ravel()
            counts = np.bincount(places, minlength=seconds.size).reshape(seconds.shape)
            seconds += counts * self._engine.step_s

    @property
    def highest_ranks(self) -> Ints:
        """The rank of the highest level that each zone reached."""
        return np.asarray(self.ranks.max(axis=0))

    @property
    def highest_from_s(self) -> Floats:
        """When each zone first stood at its highest level; inf for one that never rose."""
        ranks = self.highest_ranks
        return np.where(ranks > 0, self.first_at_rank_s[ranks, self._zones], np.inf)

    @property
    def severities(self) -> Ints:
        """The severity of each zone's highest level."""
        severity = self._engine.site.severity
        return np.array([severity(zone, rank) for zone, rank in enumerate(self.highest_ranks)])


def summarise(
    run: Run,
    timeline: Timeline,
    inputs: Sequence[Path],
    notes: list[str],
    warnings: list[Translated],
) -> Summary:
    """Sum up a finished run. `notes` and `warnings` are added to the site's own."""
    site, model = run.engine.site, run.engine.model
    computed = max(int(model.computed.sum()), 1)
    unstable = int(np.count_nonzero(run.extremes.fs_min < 1))
    return {
        "site": site.settings.name,
        "version": version("warnsys"),
        "timezone": site.settings.timezone,
        "start": format_time(run.start_s, site.settings.zone_info),
        "end": format_time(run.state.time_s, site.settings.zone_info),
        "step": format_duration(run.engine.step_s),
        "steps": run.steps,
        "substeps_per_step": model.substeps(run.engine.step_s),
        "cells": model.terrain.n_cells,
        "computed_cells": int(model.computed.sum()),
        "gullies": model.terrain.n_gullies,
        "strengthened_fraction": tidy(model.strengthened.sum() / computed) or 0.0,
        "rain_mm": round(run.measured_mm, 6),
        "water_m3": model.water_m3(run.state.water),
        "fs_min": tidy(np.fmin.reduce(run.extremes.fs_min)),
        "ever_unstable_area_m2": unstable * site.ground.grid.cell_area_m2,
        "ever_unstable_fraction": tidy(unstable / computed) or 0.0,
        "levels": [{"name": level.name, "hold_s": level.hold_s} for level in site.levels],
        "unreachable_levels": site.level_reach.unreachable,
        "permanent_levels": site.level_reach.permanent,
        "zones": {zone.id: _zone_summary(run, timeline, n) for n, zone in enumerate(site.zones)},
        "notes": [*site.ground.notes, *notes, *_snow_notes(run)],
        "warnings": [*site.warnings, *warnings, *_rain_warnings(run, timeline)],
        "inputs": describe_inputs(inputs),
    }


def _zone_summary(run: Run, timeline: Timeline, zone: int) -> ZoneSummary:
    names = run.engine.rules.names
    hours = timeline.seconds_at_rank[:, zone] / HOUR_S
    blind_hours = timeline.seconds_at_quality[Quality.NONE, zone] / HOUR_S
    highest = int(timeline.ranks[:, zone].max())
    never_judged = blind_hours == hours.sum() or run.engine.unjudged[zone]
    return {
        "highest_level": "unknown" if never_judged and not highest else names[highest],
        "hours_at_level": dict(zip(names[1:], map(tidy, hours[1:]), strict=True)),
        "hours_without_data": tidy(blind_hours) or 0.0,
        "fs_min": tidy(np.fmin.reduce(timeline.fs_min[:, zone])),
        "unstable_area_m2": tidy(np.fmax.reduce(timeline.unstable_area_m2[:, zone])),
    }


def _snow_notes(run: Run) -> list[str]:
    lying_mm = run.engine.mapper.site_mean(run.state.snow.water_mm) if run.state.snow else 0
    return [f"Snow that holds {lying_mm:,.1f} mm of water lies at the end."] if lying_mm else []


def _rain_warnings(run: Run, timeline: Timeline) -> list[Translated]:
    warnings, ids = list[Translated](), run.engine.site.gauge_ids
    if blind_s := timeline.seconds_at_quality[Quality.NONE].max():
        warnings.append(warning("blind", span=duration(blind_s)))
    timing, run_s = run.engine.site.timing, run.state.time_s - run.start_s
    if timing and run.from_initial_state and run_s < LONG_RUN * timing.warm_up_s:
        warnings.append(warning("hazard_low", days=timing.warm_up_s / DAY_S))
    for steps, what in (
        (run.doubtful_zero_steps, "doubtful_zeros"),
        (run.outlier_steps, "outliers"),
    ):
        if steps.any():
            warnings.append(
                warning(what, gauges=list_gauges([ids[g] for g in np.flatnonzero(steps)]))
            )
    bins = timeline.edges_s, timeline.rain_mm, timeline.shed_mm
    return warnings + runoff_warnings(run.engine.site, *bins)


def _steps_in_bin(n_steps: int, step_s: int) -> int:
    """Choose enough to keep within `MOST_BINS`, and if possible a span that people think in."""
    least = math.ceil(n_steps / MOST_BINS)
    fitting = (s // step_s for s in _ROUND_BINS_S if s % step_s == 0 and s >= least * step_s)
    return next(fitting, least) if least > 1 else 1
