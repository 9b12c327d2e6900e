"""The Python API: the engine of the daemon and of replays, with xarray objects for results."""

import copy
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from warnsys.engine.composer import Alert
from warnsys.engine.core import Engine
from warnsys.engine.outlook import look_out
from warnsys.engine.state import StepResult
from warnsys.errors import InputError, suggest
from warnsys.rain.field import Quality
from warnsys.rain.files import RainOptions
from warnsys.rain.steps import GaugeRain
from warnsys.replay import grids
from warnsys.replay.run import Run
from warnsys.site.feed import read_feed
from warnsys.site.loading import load_site
from warnsys.times import parse_time_s

Rain = float | None | Mapping[str, float | None]


class Simulation:
    """A site and the state of its water and its levels. Times in results are UTC.

    `start` is the beginning of the first step. Without an offset it is in the site's time zone.
    """

    def __init__(self, site: str | PathLike[str], start: str | datetime = "2000-01-01") -> None:
        self._engine = Engine(load_site(Path(site)))
        try:
            start_s = parse_time_s(str(start), self._engine.site.settings.zone_info)
        except ValueError:
            raise InputError(
                None, f'"{start}" is no time', "Write it as 2026-07-01T12:00"
            ) from None
        self._run = Run(self._engine, start_s)
        self._alerts: list[Alert] = []
        self._last: StepResult | None = None

    def step(self, rain_mm: Rain) -> xr.Dataset:
        """Advance by one step, and return the metrics, `level` and `data` by zone.

        The rain is one amount for the whole site, or one by gauge id. None or NaN is missing.
        """
        return self._dataset([self._step(self._gauge_rain(rain_mm))]).isel(time=0)

    def run(self, rain_mm: Sequence[Rain]) -> xr.Dataset:
        """Take a `step` for each entry, and return the results along `time`."""
        steps = [self._gauge_rain(one) for one in rain_mm]
        return self._dataset([self._step(rain) for rain in steps])

    def replay(self, file: str | PathLike[str], *, unit: str | None = None) -> xr.Dataset:
        """Start afresh at the beginning of a rain file, and `run` through it."""
        feed = read_feed(self._engine.site, Path(file), RainOptions(unit=unit))
        self._run, self._alerts = Run(self._engine, feed.start_s), []
        return self._dataset([self._step(rain) for rain in feed])

    def grids(self) -> xr.Dataset:
        """Return the present fields by (y, x), and the lowest safety factor so far.

        A cell that is not computed is NaN.
        """
        site, water = self._engine.site, self._run.state.water
        grid, to_grid = site.ground.grid, site.ground.terrain.to_grid
        rasters = dict(grids.field_rasters(site.ground.model, water))
        rasters["failure_probability"] = to_grid(site.slope_metrics.cell_probability(water))
        rasters["fs_min"] = to_grid(self._run.extremes.fs_min)
        long_names = grids.LONG_NAMES | {
            "failure_probability": "probability of failure, given that the slope stood at rest",
            "fs_min": "lowest safety factor so far",
        }
        return xr.Dataset(
            {
                name: (("y", "x"), raster, grids.field_attributes(long_names[name], grid))
                for name, raster in rasters.items()
            },
            {
                "x": ("x", grid.x_m, grids.axis_attributes("x")),
                "y": ("y", grid.y_m, grids.axis_attributes("y")),
                "time": _instants([self._run.state.time_s])[0],
                "crs": ((), 0, grids.crs_attributes(grid)),
            },
        )

    def outlook(self) -> xr.Dataset:
        """Look ahead for each zone: time to its next level, time to clear, and rain margins.

        The last hour's rain is taken to go on. Out of reach is inf, and not known is NaN.
        """
        doubt = self._last.evidence.doubt if self._last else None
        outlook = look_out(self._engine, self._run.state, None, doubt=doubt)
        blind = self._engine.unjudged | (
            self._last is not None and self._last.rain.quality == Quality.NONE
        )
        unknown = np.where(blind, np.nan, 0)
        margins_mm = np.reshape(list(outlook.margins_mm.values()), (-1, unknown.size))
        return xr.Dataset(
            {
                "next_level_in_s": ("zone", outlook.next_level_in_s + unknown),
                "clears_in_s": ("zone", outlook.clears_in_s + unknown),
                "rain_margin_mm": (("hours", "zone"), margins_mm + unknown),
            },
            {"zone": self._zone_ids, "hours": [span_s // 3600 for span_s in outlook.margins_mm]},
        )

    @property
    def alerts(self) -> list[Alert]:
        """The alerts so far, as the daemon would have published them."""
        return copy.deepcopy(self._alerts)

    @property
    def water_m3(self) -> dict[str, float]:
        """The water ledger since the start, in which `rain` is the sum of the other terms."""
        return self._engine.model.water_m3(self._run.state.water)

    def copy(self) -> "Simulation":
        """Make an independent simulation that goes on from here, for asking what if."""
        site = self._engine.site
        return copy.deepcopy(self, {id(self._engine): self._engine, id(site): site})

    @property
    def _zone_ids(self) -> list[str]:
        return list(self._engine.site.zone_numbers)

    def _gauge_rain(self, rain_mm: Rain) -> GaugeRain:
        ids = self._engine.site.gauge_ids
        by_gauge = rain_mm if isinstance(rain_mm, Mapping) else dict.fromkeys(ids, rain_mm)
        for gauge in by_gauge.keys() - set(ids):
            remedy = suggest(str(gauge), ids) or f"Use {', '.join(ids[:8])}"
            raise InputError(None, f'the site has no gauge "{gauge}"', remedy)
        mm = np.array([by_gauge.get(gauge) for gauge in ids], np.float64)
        if (mm < 0).any() or (mm > 1e6).any():
            cause = f"{rain_mm} mm is no amount of rain"
            raise InputError(None, cause, "Give zero or more, and None for missing")
        return GaugeRain.measured(mm)

    def _step(self, rain: GaugeRain) -> tuple[Any, ...]:
        self._last, alerts = self._run.step(rain)
        self._alerts += alerts
        result = self._last
        data = [Quality(quality).word for quality in result.rain.quality]
        return result.time_s, result.metrics, self._engine.level_words(result), data

    def _dataset(self, steps: Sequence[tuple[Any, ...]]) -> xr.Dataset:
        engine, shape = self._engine, (len(steps), len(self._zone_ids))
        times_s, metrics, levels, data = ([step[part] for step in steps] for part in range(4))
        values = np.reshape(metrics, (shape[0], len(engine.row), shape[1]))
        variables = {name: values[:, engine.row[name]] for name in engine.reported}
        variables |= {"level": np.reshape(levels, shape), "data": np.reshape(data, shape)}
        return xr.Dataset(
            {name: (("time", "zone"), array) for name, array in variables.items()},
            {"time": _instants(times_s), "zone": self._zone_ids},
        )


def _instants(times_s: Sequence[float]) -> np.ndarray:
    return np.array([math.floor(time_s) for time_s in times_s], "datetime64[s]")
