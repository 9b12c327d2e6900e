"""Calls every compiled loop once, so that none is first compiled in the middle of a storm."""

import numpy as np

from warnsys.engine.core import Engine
from warnsys.engine.state import Directive
from warnsys.rain.steps import GaugeRain, Intervals, cut_into_steps

_LATCH = Directive("latch", 0, 1)


def rehearse(engine: Engine) -> None:
    state, n_gauges = engine.initial_state(0.0), len(engine.site.gauge_ids)
    one = np.ones(1)
    cut_into_steps(Intervals(np.zeros(1, np.int64), 0 * one, one, one, one < 0), 1, 0.0, 1, 1)
    engine.step(state, GaugeRain.measured(np.arange(1.0, n_gauges + 1)))
    engine.step(state, GaugeRain.measured(np.full(n_gauges, np.nan)), directives=[_LATCH])
    engine.step(state, GaugeRain.measured(np.zeros(n_gauges)))
    engine.site.slope_metrics.clusters(state.water, 0)
