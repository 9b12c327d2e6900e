"""One offline run of the engine, with the alerts that the daemon would have published."""

import numpy as np

from warnsys.engine.announcer import Announcer
from warnsys.engine.composer import Alert, Composer
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.state import StepResult
from warnsys.rain.steps import GaugeRain


class Run:
    """Steps an engine from its initial state, and composes the alerts on the way.

    `state`, `extremes` and the tallies are those after the latest `step`.
    """

    def __init__(
        self,
        engine: Engine,
        start_s: float,
        forecast: Forecast | None = None,
        *,
        assume_inspections: bool = False,
    ) -> None:
        site = engine.site
        self._assume_inspections = assume_inspections
        self.engine = engine
        self.forecast = forecast
        self.start_s = start_s
        self.state = engine.initial_state(start_s)
        self.extremes = site.slope_metrics.new_extremes()
        self.steps = 0
        self.measured_mm = 0.0  # the site's mean
        self.doubtful_zero_steps = np.zeros(len(site.gauge_ids), np.int64)
        self.outlier_steps = np.zeros(len(site.gauge_ids), np.int64)
        composer = Composer(site, f"{site.settings.name}-replay", "actual")
        self._announcer = Announcer(engine, composer, {})
        self._stale_s = np.array([g.stale_after_s for g in site.settings.gauges] or [np.inf])
        self._patch_shares = site.patches.shares([slice(None)]).toarray()[0]
        self._faulty = False

    def step(self, rain: GaugeRain) -> tuple[StepResult, list[Alert]]:
        """Advance by one step of rain, and return its result and the alerts that it causes."""
        state, announcer = self.state, self._announcer
        result = self.engine.step(
            *(state, rain),
            forecast=self.forecast,
            extremes=self.extremes,
            assume_inspections=self._assume_inspections,
        )
        self.steps += 1
        self.measured_mm += self.site_mean_mm(result)
        self.outlier_steps += result.outlier
        missing_s = state.field.missing_s
        announcer.see(result, state)
        alerts = announcer.level_alerts(result.time_s)
        if self._faulty or result.evidence.doubt or result.rain.quality.any() or missing_s.any():
            self.doubtful_zero_steps += result.doubtful_zero
            faults = announcer.rain_faults(result, state, missing_s >= self._stale_s)
            alerts += announcer.fault_alerts(faults, result.time_s, result.time_s)
            alerts += announcer.possible_level_alerts(result.time_s)
            self._faulty = any(faults.values())
        return result, alerts

    def site_mean_mm(self, result: StepResult) -> float:
        """Average the measured rain of a step over the site."""
        mm = result.rain.measured_mm
        return mm if isinstance(mm, float) else float(np.dot(self._patch_shares, mm))
