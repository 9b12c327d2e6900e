"""A whole replay, and the folder of results that it leaves."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import SeriesForecast
from warnsys.engine.outlook import look_out
from warnsys.errors import InputError
from warnsys.rain.field import Field
from warnsys.replay.fields import FieldsFile
from warnsys.replay.maps import write_gullies, write_maps
from warnsys.replay.report import write_report
from warnsys.replay.run import Run
from warnsys.replay.summary import summarise
from warnsys.replay.timeline import Timeline
from warnsys.replay.zone_table import ZoneTable
from warnsys.site.feed import RainFeed
from warnsys.site.site import Site


@dataclass(frozen=True)
class ReplayOptions:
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
) -> dict[str, Any]:
    """Write every output, and return the summary."""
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


@contextmanager
def staged(out: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A folder whose files go into `out` once all are done, so a failed run spoils no old one."""
    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give --out a folder")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as name:
        yield Path(name)
        files, kept = list(Path(name).iterdir()), {path.resolve() for path in inputs}
        for file in files:
            if (out / file.name).resolve() in kept:
                cause = "it is an input, and a result has the same name"
                raise InputError(out / file.name, cause, "Give --out another folder")
        for file in files:
            file.replace(out / file.name)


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
