"""summary.json: a run in figures."""

import hashlib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.engine.messages import tidy
from warnsys.rain.field import Quality
from warnsys.replay.run import Run
from warnsys.replay.timeline import Timeline
from warnsys.site.gauges import list_gauges
from warnsys.times import HOUR_S, format_duration, format_time


def summarise(
    run: Run, timeline: Timeline, inputs: Sequence[Path], notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    site, model = run.engine.site, run.engine.model
    computed = max(int(model.computed.sum()), 1)
    unstable = int(np.count_nonzero(run.extremes.fs_min < 1))
    return {
        "site": site.settings.name,
        "version": version("warnsys"),
        "timezone": site.settings.timezone,
        "start": format_time(run.start_s, site.settings.zone_info),
        "end": format_time(run.state.time_s, site.settings.zone_info),
        "step": format_duration(run.engine.step_s),
        "steps": run.steps,
        "substeps_per_step": model.substeps(run.engine.step_s),
        "cells": model.terrain.n_cells,
        "computed_cells": int(model.computed.sum()),
        "gullies": model.terrain.n_gullies,
        "strengthened_fraction": tidy(model.strengthened.sum() / computed),
        "rain_mm": round(run.measured_mm, 6),
        "water_m3": model.water_m3(run.state.water),
        "fs_min": tidy(np.fmin.reduce(run.extremes.fs_min)),
        "ever_unstable_area_m2": unstable * site.ground.grid.cell_area_m2,
        "ever_unstable_fraction": tidy(unstable / computed),
        "levels": [{"name": level.name, "hold_s": level.hold_s} for level in site.levels],
        "zones": {zone.id: _zone_summary(run, timeline, n) for n, zone in enumerate(site.zones)},
        "notes": [*site.ground.notes, *notes],
        "warnings": [*site.warnings, *warnings, *_rain_warnings(run, timeline)],
        "inputs": describe_inputs(inputs),
    }


def _zone_summary(run: Run, timeline: Timeline, zone: int) -> dict[str, Any]:
    names = run.engine.rules.names
    hours = timeline.seconds_at_rank[:, zone] / HOUR_S
    blind_hours = timeline.seconds_at_quality[Quality.NONE, zone] / HOUR_S
    highest = int(timeline.ranks[:, zone].max())
    never_judged = blind_hours == hours.sum() or run.engine.unjudged[zone]
    return {
        "highest_level": "unknown" if never_judged and not highest else names[highest],
        "hours_at_level": dict(zip(names[1:], map(tidy, hours[1:]), strict=True)),
        "hours_without_data": tidy(blind_hours),
        "fs_min": tidy(np.fmin.reduce(timeline.fs_min[:, zone])),
        "unstable_area_m2": tidy(np.fmax.reduce(timeline.unstable_area_m2[:, zone])),
    }


def _rain_warnings(run: Run, timeline: Timeline) -> list[str]:
    warnings, ids = [], run.engine.site.gauge_ids
    if blind_s := timeline.seconds_at_quality[Quality.NONE].max():
        warnings.append(
            f"Rain data is missing for {format_duration(blind_s)}. The last measured hour's rain "
            "was assumed to go on for up to six hours, and no level fell meanwhile."
        )
    for steps, what in (
        (run.doubtful_zero_steps, "Zeros beside wet neighbours were taken as missing at"),
        (run.outlier_steps, "Heavy rain that no neighbour saw was counted at"),
    ):
        if steps.any():
            warnings.append(f"{what} {list_gauges([ids[g] for g in np.flatnonzero(steps)])}.")
    return warnings


def describe_inputs(inputs: Sequence[Path]) -> list[dict[str, str]]:
    return [{"file": path.name, "sha256": _sha256(path)} for path in inputs]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
