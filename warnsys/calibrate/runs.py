"""What every kind of fit shares: a site with another soil, and runs of its water alone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from warnsys.arrays import Floats32
from warnsys.engine.core import Engine
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel, WaterState
from warnsys.rain.field import RainField
from warnsys.rain.steps import GaugeRain
from warnsys.site.site import Site

FOLDS = 5
Rain = Iterable[GaugeRain]


def with_soil(site: Site, soil: Soil) -> Site:
    """Return the site with another soil, and a model of it that runs on one thread.

    Arrays become float32, as they will be when they are read back from rasters.
    """
    values = soil.quantities()
    arrays: dict[str, Any] = {
        key: np.asarray(v, np.float32) for key, v in values.items() if np.ndim(v)
    }
    model = SlopeModel(site.ground.terrain, replace(soil, **arrays), threads=1)
    return replace(site, ground=replace(site.ground, soil=model.soil, model=model))


def step_water(site: Site, rain: Rain) -> Iterator[tuple[WaterState, RainField]]:
    """Yield the water and the rain field after each step, exactly as in a replay.

    The water is one state, changed in place.
    """
    engine = Engine(site)
    state = engine.initial_state(0.0)
    for step in rain:
        yield state.water, engine.step_water(state, step)[0]


def wettest(site: Site, rain: Rain) -> WaterState:
    """Return each cell's water at its wettest, which is when its safety factor is lowest."""
    peak = site.ground.model.initial_state().to_arrays()
    for water, _ in step_water(site, rain):
        np.maximum(peak["saturation"], water.saturation, out=peak["saturation"])
    return site.ground.model.restore(peak)


def lowest_fs(site: Site, rain: Rain) -> Floats32:
    """Return each cell's lowest safety factor under this rain."""
    return site.ground.model.evaluate(wettest(site, rain)).fs


def rounded(value: float) -> float:
    """Round to the four figures with which a fitted number is both run and written."""
    return float(f"{value:.4g}")
