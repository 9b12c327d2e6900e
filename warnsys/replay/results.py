"""A whole replay, and the folder of results that it leaves."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.outlook import MARGIN_SPANS_S, Outlook, look_out
from warnsys.engine.state import StepResult
from warnsys.rain.field import Field, Quality
from warnsys.replay.grids import FieldsFile, write_gullies, write_maps
from warnsys.replay.report import write_report
from warnsys.replay.run import Run
from warnsys.replay.summary import Summary, Timeline, summarise
from warnsys.report.folder import staged
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site
from warnsys.tables import csv_writer, safe_cell
from warnsys.times import format_duration, format_time

_QUALITY_WORDS = [quality.word for quality in Quality]


@dataclass(frozen=True)
class ReplayOptions:
    """The options of `warnsys replay`, which docs/replay.md describes."""

    fields_every_s: int | None = None
    perfect_forecast: bool = False
    outlook: bool = False
    assume_inspections: bool = False


def replay_to_folder(
    site: Site,
    feed: RainFeed,
    out: Path,
    options: ReplayOptions,
    *,
    rain_files: Sequence[Path] = (),
    on_step: Callable[[], None] = lambda: None,
) -> Summary:
    """Run the site through its rain, write every result into `out`, and return the summary."""
    engine = Engine(site)
    forecast = _perfect_forecast(feed, engine) if options.perfect_forecast else None
    run = Run(engine, feed.start_s, forecast, assume_inspections=options.assume_inspections)
    inputs = [*site.files, *rain_files]
    with staged(out, inputs) as folder:
        timeline = _run_through(run, feed, folder, options, on_step)
        write_maps(folder, site, run.extremes)
        write_gullies(folder / "gullies.geojson", site)
        summary = summarise(run, timeline, inputs, feed.notes, feed.warnings)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
        write_report(folder / "report.html", run, timeline, summary, folder / "alerts.jsonl")
    return summary


def _perfect_forecast(feed: RainFeed, engine: Engine) -> Forecast:
    gauges, n_patches = SeriesForecast(feed.series, engine.mapper), len(engine.site.patches)

    def with_radar(from_s: float, until_s: float) -> Field:
        radar_mm = feed.radar_mm(from_s, until_s)[:n_patches]
        return np.where(np.isnan(radar_mm), gauges(from_s, until_s), radar_mm)

    return with_radar if feed.radar else gauges


def _run_through(
    run: Run, feed: RainFeed, folder: Path, options: ReplayOptions, on_step: Callable[[], None]
) -> Timeline:
    engine, state = run.engine, run.state
    timeline = Timeline(engine, feed.start_s, feed.n_steps)
    with ExitStack() as stack:
        alerts_file, zones_file = (
            stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            for name in ("alerts.jsonl", "zones.csv")
        )
        table = ZoneTable(zones_file, engine, with_outlook=options.outlook)
        fields, fields_stride = None, max(1, (options.fields_every_s or 0) // engine.step_s)
        if options.fields_every_s:
            fields = FieldsFile(folder / "fields.nc", engine.model, engine.site.settings.name)
            stack.enter_context(closing(fields))
            fields.add(state.time_s, state.water)
        for rain in feed:
            result, alerts = run.step(rain)
            alerts_file.writelines(json.dumps(alert, ensure_ascii=False) + "\n" for alert in alerts)
            table.add(result, look_out(engine, state, run.forecast) if options.outlook else None)
            timeline.add(result, run.site_mean_mm(result))
            if fields and (run.steps % fields_stride == 0 or run.steps == feed.n_steps):
                fields.add(state.time_s, state.water)
            on_step()
    return timeline


class ZoneTable:
    """zones.csv, written as the run goes.

    An empty cell is a value that is not known. `inf` is one that is out of reach.
    """

    def __init__(self, file: TextIO, engine: Engine, *, with_outlook: bool) -> None:
        site = engine.site
        self._engine = engine
        self._writer = csv_writer(file)
        self._zone_info = site.settings.zone_info
        self._rows = [engine.row[name] for name in engine.reported]
        self._zones = [safe_cell(zone.id) for zone in site.zones]
        self._computed = [f"{share:.4g}" for share in site.slope_metrics.computed_fraction]
        header = ["time", "zone", "level", "data", "computed_fraction", *engine.reported]
        if with_outlook:
            spans_s = MARGIN_SPANS_S if site.settings.forecast.margins else ()
            header += ["next_level_in_s", "clears_in_s"]
            header += [f"rain_margin_{format_duration(span_s)}_mm" for span_s in spans_s]
        self._writer.writerow(map(safe_cell, header))

    def add(self, result: StepResult, outlook: Outlook | None) -> None:
        """Write one step's row for each zone."""
        time = format_time(result.time_s, self._zone_info)
        values = result.metrics[self._rows].T.tolist()
        quality = result.rain.quality.tolist()
        for zone, level in enumerate(self._engine.level_words(result)):
            numbers = values[zone]
            if outlook:
                ahead = (outlook.next_level_in_s, outlook.clears_in_s, *outlook.margins_mm.values())
                known = level != "unknown" and quality[zone] != Quality.NONE
                numbers += [by_zone[zone] if known else math.nan for by_zone in ahead]
            self._writer.writerow(
                [
                    *(time, self._zones[zone], safe_cell(level), _QUALITY_WORDS[quality[zone]]),
                    self._computed[zone],
                    *["" if math.isnan(number) else f"{number:.7g}" for number in numbers],
                ]
            )
