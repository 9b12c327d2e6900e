"""A whole replay, and the folder of results that it leaves."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warnsys.engine.batches import Course
from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.outlook import Outlook, look_out
from warnsys.memory_limit import release_freed_memory
from warnsys.rain.field import Field
from warnsys.replay.findings import Findings
from warnsys.replay.grids import FieldsFile, write_gullies, write_maps
from warnsys.replay.handover import write_handover
from warnsys.replay.report import write_report
from warnsys.replay.run import Run
from warnsys.replay.saved_state import STATE_NAME, write_state
from warnsys.replay.sensor_file import SensorFile
from warnsys.replay.summary import Summary, Timeline, summarise
from warnsys.replay.zone_table import ZoneTable
from warnsys.report.folder import staged
from warnsys.site.feed import RainFeed
from warnsys.site.sensors import without_sensor_rules
from warnsys.site.site import Site
from warnsys.site.soil_sources import soil_used

_VALUES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class ReplayOptions:
    """The options of `warnsys replay`."""

    fields_every_s: int | None = None
    perfect_forecast: bool = False
    outlook: bool = False
    assume_inspections: bool = False
    sensors: SensorFile | None = None


def replay_to_folder(
    site: Site,
    feed: RainFeed,
    out: Path,
    options: ReplayOptions,
    *,
    rain_files: Sequence[Path] = (),
    on_steps: Callable[[int], None] = lambda count: None,
) -> Summary:
    """Run the site through its rain, write every result into `out`, and return the summary."""
    warnings = [*feed.warnings, *(options.sensors.warnings if options.sensors else ())]
    if options.sensors and any(sensor.kind == "temperature" for sensor in site.sensors):
        warnings = [warning for warning in warnings if warning not in feed.air_warnings]
    if site.sensors and not options.sensors:
        site = without_sensor_rules(site, file_wanted=True)
    engine = Engine(site)
    _ = site.level_reach  # this takes a state of its own, so it comes before the run has one
    release_freed_memory()
    forecast = _perfect_forecast(feed, engine) if options.perfect_forecast else None
    run = Run(
        engine,
        feed.start_s,
        forecast,
        assume_inspections=options.assume_inspections,
        sensors=options.sensors,
    )
    inputs = [*site.files, *rain_files]
    with staged(out, inputs, "replay") as folder:
        release_freed_memory()
        timeline = _run_through(run, feed, folder, options, on_steps)
        # The writers' arrays take the room of the step's, and then of the water.
        run.state.water.workspace = None
        release_freed_memory()
        summary = summarise(run, timeline, inputs, feed.notes, warnings)
        write_state(folder / STATE_NAME, engine, run.state)
        run.state.water, run.state.wettest_water = run.state.water.at(np.empty(0, np.int32)), None
        release_freed_memory()
        write_maps(folder, site, run.extremes)
        write_gullies(folder / "gullies.geojson", site)
        write_handover(folder, Findings(run, timeline, summary))
        text = json.dumps(
            {**summary, "soil": soil_used(site)}, indent=2, ensure_ascii=False, allow_nan=False
        )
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
    run: Run, feed: RainFeed, folder: Path, options: ReplayOptions, on_steps: Callable[[int], None]
) -> Timeline:
    engine, state = run.engine, run.state
    timeline = Timeline(engine, feed.start_s, feed.n_steps)
    with ExitStack() as stack:
        alerts_file = stack.enter_context(
            (folder / "alerts.jsonl").open("w", encoding="utf-8", newline="")
        )
        zones_file = stack.enter_context((folder / "zones.csv").open("wb"))
        table = ZoneTable(zones_file, engine, with_outlook=options.outlook)
        fields, fields_stride = None, max(1, (options.fields_every_s or 0) // engine.step_s)
        if options.fields_every_s:
            fields = FieldsFile(folder / "fields.nc", engine.model, engine.site.settings.name)
            stack.enter_context(closing(fields))
            fields.add(state.time_s, state.water)
        courses: list[Course] = []
        outlooks: list[Outlook] = []
        unwritten = 0
        stride = 1 if options.outlook else fields_stride if fields else None
        for batch, alerts in run.through(feed, stride):
            alerts_file.writelines(json.dumps(alert, ensure_ascii=False) + "\n" for alert in alerts)
            courses.append(batch.course)
            if options.outlook:
                outlooks.append(look_out(engine, state, run.forecast))
            if fields and (run.steps % fields_stride == 0 or run.steps == feed.n_steps):
                fields.add(state.time_s, state.water)
            unwritten += batch.course.metrics.size
            if unwritten >= _VALUES_AT_ONCE or run.steps == feed.n_steps:
                table.add(course := Course.joining(courses), outlooks)
                timeline.add(course)
                courses, outlooks, unwritten = [], [], 0
            on_steps(len(batch))
    return timeline
