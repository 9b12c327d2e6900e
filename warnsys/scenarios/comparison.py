"""Scenarios side by side, and the folder that they leave."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from warnsys.alerts.reach import zones_by_level
from warnsys.arrays import Floats32
from warnsys.parallel import Map
from warnsys.replay.sources import describe_gaps
from warnsys.replay.summary import TOP_SEVERITY
from warnsys.report.folder import describe_inputs, staged
from warnsys.scenarios.plan import CriticalRain, Outcome, Plan, Scenario
from warnsys.scenarios.report import MOST_MAPS, Row, Summary, write_report
from warnsys.scenarios.starts import SavedStart
from warnsys.scenarios.storms import write_storm
from warnsys.scenarios.variants import OWN_SOIL
from warnsys.site.sensors import without_sensor_rules
from warnsys.site.site import Site
from warnsys.tables import csv_writer, safe_cell
from warnsys.tables.cells import listed
from warnsys.terrain.rasters import write_raster
from warnsys.warning_text import Translated, warning


def compare_to_folder(
    site: Site,
    plan: Plan,
    out: Path,
    *,
    map_jobs: Map = map,
    on_job: Callable[[], None] = lambda: None,
) -> tuple[list[Row], Summary]:
    """Run a plan, and write its tables, storms, maps and report. Return the rows and summary.

    `map_jobs` decides where the jobs run, and `on_job` is called as each ends.
    """
    site = without_sensor_rules(site)
    jobs: list[Scenario | CriticalRain] = [*plan.scenarios(), *plan.critical_maps()]
    rows, zone_rows, maps = [], list[Row](), dict[str, Floats32]()
    inputs = [*site.files, *(plan.recorded.files if plan.recorded else ())]
    notes, warnings = list(site.ground.notes), [*site.warnings, *_reach_warnings(site)]
    if plan.recorded:
        feed = plan.recorded.feed(site, plan.after_s)
        notes, warnings = notes + feed.notes, warnings + feed.warnings + describe_gaps(feed)
    for start in plan.starts:
        if isinstance(start, SavedStart):
            notes, warnings = notes + start.notes, warnings + start.warnings
            inputs += start.files
    notes += [soil.describe(site) for soil in plan.soils if soil.name != OWN_SOIL]
    inputs += [soil.area for soil in plan.soils if soil.area]
    if site.timing and len(plan.soils) > 1:
        warnings.append(warning("same_index"))
    with staged(out, inputs, "scenarios") as folder:
        # The site travels with the function, so a worker needs none of its files.
        for job, result in zip(jobs, map_jobs(partial(_run, site), jobs), strict=True):
            if isinstance(job, Scenario):
                rows.append(_row(job, result))
                zone_rows += _zone_rows(job, result)
                warnings += result.summary["warnings"]
            else:
                if len(maps) < MOST_MAPS:
                    maps[job.name] = result
                raster = site.ground.terrain.to_grid(result)
                write_raster(folder / f"critical_rain_{job.name}.tif", raster, site.ground.grid)
            on_job()
        for name, storm in plan.storms().items():
            write_storm(folder / f"storm_{name}.csv", storm, site.settings.zone_info)
        _write_table(folder / "scenarios.csv", rows)
        _write_table(folder / "scenario_zones.csv", zone_rows)
        summary: Summary = {
            "site": site.settings.name,
            "version": version("warnsys"),
            "notes": notes,
            "warnings": list(dict.fromkeys(warnings)),
            "inputs": describe_inputs(inputs),
        }
        text = json.dumps(summary, indent=2, ensure_ascii=False)
        (folder / "scenarios.json").write_text(text + "\n", encoding="utf-8", errors="replace")
        more_maps = len(jobs) - len(rows) - len(maps)
        write_report(folder / "report.html", site, summary, rows, zone_rows, maps, more_maps)
    return rows, summary


def _reach_warnings(site: Site) -> Iterator[Translated]:
    for levels, key in (
        (site.level_reach.unreachable, "unreachable"),
        (site.level_reach.permanent, "permanent"),
    ):
        for level, zones in zones_by_level(levels).items():
            yield warning(key, level=listed([level]), zones=listed(zones))


def _run(site: Site, job: Scenario | CriticalRain) -> Any:
    return job.run(site)


def _row(job: Scenario, outcome: Outcome) -> Row:
    summary, severities = outcome.summary, outcome.severities
    zones = list(summary["zones"].values())
    # Among equals, the first to get there; and `unknown` is worse than `normal`.
    worst = min(
        range(len(zones)),
        key=lambda z: (
            -severities[z],
            outcome.highest_from_h[z],
            zones[z]["highest_level"] != "unknown",
        ),
    )
    at_top = severities[worst] == TOP_SEVERITY
    return {
        "scenario": job.name,
        "start": str(job.start),
        "rain_mm": summary["rain_mm"],
        "rain_1h_max_mm": outcome.peak_rain_1h_mm,
        "fs_min": summary["fs_min"],
        "ever_unstable_area_m2": summary["ever_unstable_area_m2"],
        "ever_unstable_fraction": summary["ever_unstable_fraction"],
        "highest_level": zones[worst]["highest_level"],
        "zones_raised": sum(severity > 0 for severity in severities),
        "zones_at_top": severities.count(TOP_SEVERITY),
        "first_alert_h": min(outcome.first_alert_h),
        "first_top_h": outcome.highest_from_h[worst] if at_top else math.inf,
        "hours_without_data": max(zone["hours_without_data"] for zone in zones),
        "soil": job.soil.name,
    }


def _zone_rows(job: Scenario, outcome: Outcome) -> Iterator[Row]:
    for number, (zone, figures) in enumerate(outcome.summary["zones"].items()):
        yield {
            "scenario": job.name,
            "start": str(job.start),
            "zone": zone,
            "highest_level": figures["highest_level"],
            "first_alert_h": outcome.first_alert_h[number],
            "first_highest_h": outcome.highest_from_h[number],
            **{key: figures[key] for key in ("fs_min", "unstable_area_m2", "hours_without_data")},
            "soil": job.soil.name,
        }


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write a CSV file in which, as in zones.csv, an empty cell is not known and `inf` is never."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv_writer(file)
        writer.writerow(rows[0])
        writer.writerows([_cell(value) for value in row.values()] for row in rows)


def _cell(value: str | float | None) -> str:
    return "" if value is None else safe_cell(value) if isinstance(value, str) else f"{value:.7g}"
