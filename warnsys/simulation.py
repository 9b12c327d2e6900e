"""The Python API: the engine of the daemon and of replays, with xarray objects for results."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from warnsys.engine.composer import Alert
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.outlook import look_out
from warnsys.engine.state import StepResult
from warnsys.errors import InputError
from warnsys.rain.field import Quality
from warnsys.rain.files import RainOptions
from warnsys.rain.steps import GaugeRain
from warnsys.replay import grids
from warnsys.replay.given_rain import GivenRain, read_given
from warnsys.replay.run import Run
from warnsys.replay.sources import describe_gaps, open_rain, read_recorded, with_radar
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.site.sensors import without_sensor_rules
from warnsys.times import DAY_S, format_time, parse_time_s

# A number, None, a dictionary, or an object of numpy, pandas or xarray: see docs/python.md.
Rain = Any
File = str | PathLike[str]

LONGEST_GAP_S = 31 * DAY_S


class Simulation:
    """A site and the state of its water and its levels. Times in results are UTC.

    `start` is the beginning of the first step. Without an offset it is in the site's time zone.
    `soil` has keys of [soil] that replace the file's, as numbers, paths or arrays.
    """

    def __init__(
        self,
        site: File,
        start: str | datetime = "2000-01-01",
        *,
        soil: Mapping[str, Any] | None = None,
    ) -> None:
        self._site = without_sensor_rules(load_site(Path(site), soil))
        self._engine = Engine(self._site)
        try:
            start_s = parse_time_s(str(start), self._engine.site.settings.zone_info)
        except ValueError:
            raise InputError(
                None, f'"{start}" is no time', "Write it as 2026-07-01T12:00"
            ) from None
        self._begin(start_s)

    def step(self, rain_mm: Rain, *, forecast: Rain = None) -> xr.Dataset:
        """Advance by one step, and return the metrics, `level` and `data` by zone.

        The rain is one amount for the whole site, one by gauge, or a grid. None or NaN is missing.
        `forecast` is what follows this step, for the rules with `within`.
        """
        given, now_s = read_given(self._engine.site, [rain_mm]), self._run.state.time_s
        ahead = self._forecast(forecast, now_s + self._engine.step_s)
        return self._go_through(self._steps(given), ahead, given).isel(time=0)

    def run(self, rain_mm: Rain, *, forecast: Rain = None) -> xr.Dataset:
        """Take a `step` for each entry, and return the results along `time`.

        Rain with an index of times is cut into steps as a file is. A `forecast` that has no times
        begins with the run.
        """
        given, now_s = read_given(self._engine.site, rain_mm), self._run.state.time_s
        self._warnings += given.warnings
        if given.spans_s is None:
            return self._go_through(self._steps(given), self._forecast(forecast, now_s), given)
        given = given.timed(now_s, self._engine.step_s)
        feed = self._feed(given)
        ahead = self._forecast(forecast, feed.start_s)
        if not self._run.steps:
            self._begin(feed.start_s)
        self._warnings += [*feed.warnings, *describe_gaps(feed)]
        return self._go_through(feed, ahead, given)

    def replay(
        self,
        file: File,
        *,
        unit: str | None = None,
        radar: File | None = None,
        forecast: Rain = None,
        running_total: str | None = None,
    ) -> xr.Dataset:
        """Start afresh at the beginning of a file of rain or of grids, and `run` through it.

        `radar` has grids that fill in between the gauges of `file`. `running_total` is "yes",
        "daily" or "no", for a table that the reader would otherwise ask about.
        """
        files = Path(file), Path(radar) if radar else None
        options = RainOptions(unit=unit, running_total=running_total)
        site, feed, _ = open_rain(self._site, *files, options)
        engine = self._engine if site is self._engine.site else Engine(site)
        ahead = self._forecast(forecast, feed.start_s, engine)
        self._engine = engine
        self._begin(feed.start_s)
        self._warnings += [*feed.warnings, *describe_gaps(feed)]
        return self._go_through(feed, ahead)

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

    def outlook(self, forecast: Rain = None) -> xr.Dataset:
        """Look ahead for each zone: time to its next level, time to clear, and rain margins.

        Where there is no `forecast`, the last hour's rain goes on. Out of reach is inf, and not
        known is NaN.
        """
        ahead = self._forecast(forecast, self._run.state.time_s)
        doubt = self._last.evidence.doubt if self._last else None
        outlook = look_out(self._engine, self._run.state, ahead, doubt=doubt)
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
    def warnings(self) -> list[str]:
        """What the commands would warn of: in the site, and in the files and tables of rain."""
        return list(dict.fromkeys([*self._site.warnings, *self._warnings]))

    @property
    def water_m3(self) -> dict[str, float]:
        """The water ledger since the start, in which `rain` is the sum of the other terms."""
        return self._engine.model.water_m3(self._run.state.water)

    def copy(self) -> "Simulation":
        """Make an independent simulation that goes on from here, for asking what if."""
        shared = (self._site, self._engine, self._engine.site, self._first_engine)
        return copy.deepcopy(self, {id(one): one for one in shared})

    @property
    def _zone_ids(self) -> list[str]:
        return list(self._engine.site.zone_numbers)

    def _begin(self, start_s: float) -> None:
        self._first_engine, self._run = self._engine, Run(self._engine, start_s)
        self._alerts: list[Alert] = []
        self._warnings: list[str] = []
        self._last: StepResult | None = None

    def _steps(self, given: GivenRain) -> list[GaugeRain]:
        steps = [GaugeRain.measured(mm.copy()) for mm in given.gauge_mm]
        if given.patch_mm is None:
            return steps
        return [replace(rain, radar_mm=mm) for rain, mm in zip(steps, given.radar_mm, strict=True)]

    def _feed(self, given: GivenRain) -> RainFeed:
        """Cut timed rain into steps. After any step, the time up to its start is missing."""
        site, now_s = self._engine.site, self._run.state.time_s
        assert given.spans_s is not None
        start_s = given.spans_s[0, 0]
        if self._run.steps and 0 < start_s - now_s <= LONGEST_GAP_S:
            given = given.missing_from(now_s)
        elif self._run.steps and start_s != now_s:
            start, now = (format_time(s, site.settings.zone_info) for s in (start_s, now_s))
            self._warnings.append(
                f"The rain begins at {start}, and the simulation has come to {now}, so it falls"
                " from then on. A time is the end of its interval."
            )
            given = replace(given, spans_s=given.spans_s + (now_s - start_s))
        radar = None if given.patch_mm is None else given
        return RainFeed(site, given.record(site.gauge_ids), radar=radar)

    def _forecast(self, rain: Rain, now_s: float, engine: Engine | None = None) -> Forecast | None:
        """Make a forecast of a file, or of what `run` takes. With no times it begins at `now_s`."""
        if rain is None:
            return None
        engine = engine or self._engine
        site, n_patches = engine.site, len(engine.site.patches)
        if isinstance(rain, str | PathLike):
            recorded = read_recorded(site, Path(rain), None, RainOptions()).in_memory(site)
            record, gridded = recorded.record, recorded.grids
            series = recorded.feed(site).series
        elif len((given := read_given(site, rain)).gauge_mm):
            self._warnings += given.warnings
            given = given.timed(now_s, engine.step_s)
            record, gridded = (
                given.record(site.gauge_ids),
                None if given.patch_mm is None else given,
            )
            series = list(record.series.values())
        else:
            return None
        if record.end_s <= now_s:
            end, now = (format_time(s, site.settings.zone_info) for s in (record.end_s, now_s))
            cause = f"the forecast ends at {end}, and it is {now} already"
            raise InputError(None, cause, "Give one that lies ahead, or check its time zone")
        if gridded:
            return lambda start_s, end_s: gridded.mm(start_s, end_s)[:n_patches]
        return SeriesForecast(series, engine.mapper)

    def _go_through(
        self, steps: Iterable[GaugeRain], forecast: Forecast | None, given: GivenRain | None = None
    ) -> xr.Dataset:
        if given and given.patch_mm is not None and self._engine.site.settings.radar is None:
            self._take_grids()
        self._run.forecast = forecast
        try:
            return self._dataset([self._step(rain) for rain in steps])
        finally:
            self._run.forecast = None

    def _take_grids(self) -> None:
        """Go on with an engine that takes grids, and give the state room for their past."""
        site, state = self._engine.site, self._run.state
        self._engine = self._run.engine = Engine(with_radar(site, Path()).on(site))
        wider = self._engine.mapper.initial_state()
        wider.last_hour_mm[:, : len(site.gauge_ids)] = state.field.last_hour_mm
        state.field = replace(
            state.field, last_hour_mm=wider.last_hour_mm, radar_covers=wider.radar_covers
        )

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
