"""One offline run of the engine, with the alerts that the daemon would have published."""

from collections.abc import Iterator

import numpy as np

from warnsys.engine.announcer import Announcer
from warnsys.engine.batches import Batch, take_batch
from warnsys.engine.composer import Alert, Composer
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.state import StepResult
from warnsys.rain.steps import GaugeRain, StepTable
from warnsys.replay.sensor_file import SensorFile
from warnsys.site.feed import RainFeed


class Run:
    """Steps an engine from its initial state, and composes the alerts on the way.

    `state`, `extremes` and the tallies are those after the latest step.
    """

    def __init__(
        self,
        engine: Engine,
        start_s: float,
        forecast: Forecast | None = None,
        *,
        assume_inspections: bool = False,
        sensors: SensorFile | None = None,
    ) -> None:
        site = engine.site
        self._assume_inspections, self._sensors = assume_inspections, sensors
        self.engine = engine
        self.forecast = forecast
        self.start_s = start_s
        self.state = engine.initial_state(start_s)
        self.from_initial_state = True
        self.extremes = site.slope_metrics.new_extremes()
        self.steps = 0
        self.measured_mm = 0.0  # the site's mean
        self.doubtful_zero_steps = np.zeros(len(site.gauge_ids), np.int64)
        self.outlier_steps = np.zeros(len(site.gauge_ids), np.int64)
        composer = Composer(site, f"{site.settings.name}-replay", "actual")
        self._announcer = Announcer(engine, composer, {})
        self._stale_s = np.array([g.stale_after_s for g in site.settings.gauges] or [np.inf])
        self._faulty = False
        self._first_data_s = -np.inf  # as it stays for a state that is given a past

    def step(self, rain: GaugeRain) -> tuple[StepResult, list[Alert]]:
        """Advance by one step of rain, and return its result and the alerts that it causes."""
        batch, alerts = self.advance(rain)
        return batch.last, alerts

    def through(
        self, feed: RainFeed, stride: int | None = None
    ) -> Iterator[tuple[Batch, list[Alert]]]:
        """`advance` through a whole feed. Every `stride`-th step ends a batch."""
        done, stride = 0, stride or feed.n_steps
        while done < feed.n_steps:
            batch, alerts = self.advance(feed.ahead(done, stride - done % stride))
            done += len(batch)
            yield batch, alerts

    def advance(self, rain: StepTable | GaugeRain) -> tuple[Batch, list[Alert]]:
        """Take one batch of these steps, and return it with the alerts that it causes."""
        state, announcer = self.state, self._announcer
        if isinstance(rain, StepTable) and (self._faulty or announcer.news_s(state) < np.inf):
            rain = rain[0]
        if not state.field.started[0]:
            self._first_data_s = state.time_s
        sensors = self._sensors.at(state.time_s + self.engine.step_s) if self._sensors else None
        batch = take_batch(
            *(self.engine, state, rain),
            sensors=sensors,
            forecast=self.forecast,
            extremes=self.extremes,
            assume_inspections=self._assume_inspections,
        )
        result = batch.last
        self.steps += len(batch)
        self.measured_mm += float(batch.course.site_mm.sum())
        self.outlier_steps += batch.course.outlier.sum(axis=0)
        missing_s = state.field.missing_s
        announcer.see(result, state)
        alerts = announcer.level_alerts(result.time_s, self._first_data_s)
        in_doubt = self._faulty or sensors or result.evidence.doubt
        if in_doubt or result.rain.quality.any() or missing_s.any():
            self.doubtful_zero_steps += result.doubtful_zero
            faults = announcer.rain_faults(result, state, missing_s >= self._stale_s)
            alerts += announcer.fault_alerts(faults, result.time_s, result.time_s)
            self._faulty = any(faults.values())
        if result.possible_ranks is not None:
            alerts += announcer.possible_level_alerts(result.time_s)
        return batch, alerts
