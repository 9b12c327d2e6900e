"""Scenarios as jobs that can be pickled, with their results, and so run anywhere."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from warnsys.arrays import Floats32
from warnsys.engine.core import Engine
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.slope import SlopeModel
from warnsys.rain.record import RainRecord
from warnsys.replay.run import Run
from warnsys.replay.summary import summarise
from warnsys.replay.timeline import Timeline
from warnsys.scenarios.critical import critical_rain_mm
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.times import HOUR_S

# Like the built-in `map`: it gives each job's result, in the jobs' order.
MapJobs = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Outcome:
    """A replay's summary, and what a comparison needs beside it. The lists are by zone."""

    summary: dict[str, Any]
    peak_rain_1h_mm: float
    severities: list[int]
    first_alert_h: list[float]  # from the start of the rain; inf for never
    highest_from_h: list[float]


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    rain: RainRecord
    start: str
    after_s: int


class Scenario(Job):
    """A replay that keeps only its figures."""

    def run(self, site: Site) -> Outcome:
        # No radar sees a scenario's rain.
        settings = site.settings.model_copy(update={"radar": None})
        site = started(replace(site, settings=settings), self.start)
        feed = RainFeed(site, self.rain, after_s=self.after_s)
        run = Run(Engine(site), feed.start_s)
        timeline = Timeline(run.engine, feed.start_s, feed.n_steps)
        for rain in feed:
            result, _ = run.step(rain)
            timeline.add(result, run.site_mean_mm(result))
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
        model = started(site, self.start).ground.model
        return critical_rain_mm(model, self.rain, site.settings.step, self.after_s)


def run_jobs(
    site: Site, jobs: Sequence[Scenario | CriticalRain], map_jobs: MapJobs = map
) -> Iterator[Any]:
    """The site travels with the function, so a worker needs none of its files."""
    return iter(map_jobs(partial(_run, site), jobs))


def _run(site: Site, job: Scenario | CriticalRain) -> Outcome | Floats32:
    return job.run(site)


# MERGED: How wet the soil is when a scenario begins.


STARTS = ("dry", "site", "wet")


def started(site: Site, start: str) -> Site:
    """The site with another initial saturation.

    `dry` is where drying stops. `wet` is the most that the soil holds without a water table, which
    is how it stands once earlier rain has drained. Neither passes the site's own on the wrong side.
    """
    if start == "site":
        return site
    model = site.ground.model
    own = model.soil.initial_saturation
    if start == "dry":
        saturation = np.minimum(own, model.soil.min_saturation)
    else:
        table = per_cell(model.hydraulics.table_saturation, model.terrain.n_cells)
        saturation = np.maximum(own, table.astype(np.float64))
    soil = replace(model.soil, initial_saturation=saturation)
    ground = replace(site.ground, soil=soil, model=SlopeModel(model.terrain, soil))
    return replace(site, ground=ground)
