"""Scenarios side by side, and the folder that they leave."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from warnsys.parallel import Map
from warnsys.replay.summary import TOP_SEVERITY
from warnsys.report.folder import staged
from warnsys.scenarios.plan import CriticalRain, Outcome, Plan, Scenario
from warnsys.scenarios.storms import write_storm
from warnsys.site.site import Site
from warnsys.tables import csv_writer, safe_cell
from warnsys.terrain.rasters import write_raster

Row = dict[str, Any]


def compare_to_folder(
    site: Site,
    plan: Plan,
    out: Path,
    *,
    rain_files: Sequence[Path] = (),
    map_jobs: Map = map,
    on_job: Callable[[], None] = lambda: None,
) -> list[Row]:
    """Run a plan, write its tables, storms and maps, and return the rows of scenarios.csv.

    `map_jobs` decides where the jobs run, and `on_job` is called as each ends. No output may
    replace one of `rain_files`.
    """
    jobs: list[Scenario | CriticalRain] = [*plan.scenarios(), *plan.critical_maps()]
    rows, zone_rows = [], list[Row]()
    with staged(out, [*site.files, *rain_files]) as folder:
        # The site travels with the function, so a worker needs none of its files.
        for job, result in zip(jobs, map_jobs(partial(_run, site), jobs), strict=True):
            if isinstance(job, Scenario):
                rows.append(_row(job, result))
                zone_rows += _zone_rows(job, result)
            else:
                raster = site.ground.terrain.to_grid(result)
                write_raster(folder / f"critical_rain_{job.name}.tif", raster, site.ground.grid)
            on_job()
        for name, storm in plan.storms().items():
            write_storm(folder / f"storm_{name}.csv", storm, site.settings.zone_info)
        _write_table(folder / "scenarios.csv", rows)
        _write_table(folder / "scenario_zones.csv", zone_rows)
    return rows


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
        "start": job.start,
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
    }


def _zone_rows(job: Scenario, outcome: Outcome) -> Iterator[Row]:
    for number, (zone, figures) in enumerate(outcome.summary["zones"].items()):
        yield {
            "scenario": job.name,
            "start": job.start,
            "zone": zone,
            "highest_level": figures["highest_level"],
            "first_alert_h": outcome.first_alert_h[number],
            "first_highest_h": outcome.highest_from_h[number],
            **{key: figures[key] for key in ("fs_min", "unstable_area_m2", "hours_without_data")},
        }


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write a CSV file in which, as in zones.csv, an empty cell is not known and `inf` is never."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv_writer(file)
        writer.writerow(rows[0])
        writer.writerows([_cell(value) for value in row.values()] for row in rows)


def _cell(value: str | float | None) -> str:
    return "" if value is None else safe_cell(value) if isinstance(value, str) else f"{value:.7g}"
