"""The skill of a replay's folder."""

from pathlib import Path
from typing import Any

import numpy as np

from warnsys.calibrate import where
from warnsys.calibrate.events import EventOptions, read_events
from warnsys.calibrate.inventory import read_inventory
from warnsys.calibrate.replayed import read_course, read_maps
from warnsys.calibrate.shapes import MapOptions
from warnsys.calibrate.when import score_course


def score_where(
    folder: Path, landslides: Path, area: Path | None, options: MapOptions, seed: int
) -> dict[str, Any]:
    grid, fs_min, slope_deg = read_maps(folder)
    inventory = read_inventory(landslides, area, grid, np.isfinite(fs_min + slope_deg), options)
    score = where.score_map(fs_min, slope_deg, inventory, grid, seed)
    warnings = list(inventory.warnings)
    if inventory.landslides < where.FEW_LANDSLIDES:
        warnings.append(
            f"Too few landslides to judge by: {inventory.landslides} separate ones, where"
            f" {where.FEW_LANDSLIDES} or more are wanted."
        )
    return score | {"notes": inventory.notes, "warnings": warnings}


def score_when(folder: Path, events: Path, options: EventOptions) -> dict[str, Any]:
    course = read_course(folder)
    period_s = (course.steps.start_s, course.steps.end_s)
    record = read_events(events, course.timezone, course.zone_ids, period_s, options)
    score = score_course(course, record)
    warnings = list(record.warnings)
    if blind := [event["time"] for event in score["events"] if not event["has_data"]]:
        warnings.append(
            f"There was no rain data at these events, which still count: {', '.join(blind)}."
        )
    if score["years"] < 0.95:
        warnings.append("The rain covers less than a year, so figures by the year are a guess.")
    return score | {"notes": [], "warnings": warnings}
