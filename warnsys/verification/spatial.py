"""How well a map of safety factors places the landslides, beside slope alone.

Neighbouring cells are alike, so intervals come from resampling square blocks of ground.
"""

import math
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from warnsys.arrays import Bools, Floats, Floats32, Ints
from warnsys.terrain.grid import Grid
from warnsys.verification import roc
from warnsys.verification.observed.inventory import Inventory, MapOptions, read_inventory
from warnsys.verification.replay_results import read_maps

FEW_LANDSLIDES = 20
LEAST_BLOCKS_FOR_INTERVAL = 5  # with a landslide in them
BLOCKS_WANTED = 50


class MapScore(TypedDict):
    """The skill of a map of safety factors. Keys with `slope` are those of slope alone.

    Intervals hold 95%, and are None if the landslides lie in too few blocks.
    """

    auc: float
    auc_interval: list[float] | None
    auc_slope: float
    auc_slope_interval: list[float] | None
    auc_gain_interval: list[float] | None
    hit_rate: float
    flagged_fraction: float
    hit_rate_slope: float  # with as much ground flagged
    cells: int
    landslide_cells: int
    landslides: int
    block_m: int
    roc: dict[str, list[float]]


def score_replay_map(
    folder: Path, landslides: Path, area: Path | None, options: MapOptions, seed: int
) -> dict[str, Any]:
    """Score a replay's folder against a landslide map: a `MapScore`, notes and warnings."""
    grid, fs_min, slope_deg = read_maps(folder)
    inventory = read_inventory(landslides, area, grid, np.isfinite(fs_min + slope_deg), options)
    score = score_map(fs_min, slope_deg, inventory, grid, seed)
    warnings = list[str](inventory.warnings)
    if inventory.landslides < FEW_LANDSLIDES:
        warnings.append(
            f"Too few landslides to judge by: {inventory.landslides} separate ones, where"
            f" {FEW_LANDSLIDES} or more are wanted."
        )
    return {**score, "notes": inventory.notes, "warnings": warnings}


def score_map(
    fs_min: Floats32, slope_deg: Floats32, inventory: Inventory, grid: Grid, seed: int
) -> MapScore:
    """Score a raster of lowest safety factors, and one of slopes, against an inventory.

    A cell is flagged if its safety factor fell below 1. `seed` draws the bootstrap's blocks.
    """
    scored = inventory.scored
    slid, block = inventory.slid[scored], lay_blocks(scored, grid)[scored]
    hazard, slope = -fs_min[scored], slope_deg[scored]
    flagged = fs_min[scored] < 1
    ours, slopes = (roc.resampled_aucs(values, slid, block, seed) for values in (hazard, slope))
    enough = np.unique(block[slid]).size >= LEAST_BLOCKS_FOR_INTERVAL
    false_rate, hit_rate = roc.roc_curve(hazard, slid)
    return {
        "auc": _figure(roc.auc(hazard, slid)),
        "auc_interval": _interval(ours) if enough else None,
        "auc_slope": _figure(roc.auc(slope, slid)),
        "auc_slope_interval": _interval(slopes) if enough else None,
        "auc_gain_interval": _interval(ours - slopes) if enough else None,
        "hit_rate": _figure(flagged[slid].mean()),
        "flagged_fraction": _figure(flagged.mean()),
        "hit_rate_slope": _figure(roc.hit_rate_at(slope, slid, float(flagged.mean()))),
        "cells": int(slid.size),
        "landslide_cells": int(slid.sum()),
        "landslides": inventory.landslides,
        "block_m": round(block_side_m(scored, grid)),
        "roc": {
            "false_positive_rate": list(map(_figure, false_rate)),
            "hit_rate": list(map(_figure, hit_rate)),
            "hit_rate_slope": list(map(_figure, roc.roc_curve(slope, slid)[1])),
        },
    }


def widened(score: MapScore, landslides: int) -> MapScore:
    """Widen a score's intervals to what so few landslides can support. None of them stays None."""

    def spanning(drawn: list[float] | None, low: float, high: float) -> list[float]:
        ends = [low, high, *(drawn or ())]
        return [_figure(min(ends)), _figure(max(ends))]

    slope = score["auc_slope"]
    low, high = roc.auc_interval_of_few(score["auc"], landslides)
    of_slope = roc.auc_interval_of_few(slope, landslides)
    return score | {
        "auc_interval": spanning(score["auc_interval"], low, high),
        "auc_slope_interval": spanning(score["auc_slope_interval"], *of_slope),
        "auc_gain_interval": spanning(score["auc_gain_interval"], low - slope, high - slope),
    }


def lay_blocks(scored: Bools, grid: Grid) -> Ints:
    """Divide the scored ground into square blocks, as a raster of numbers from 0, or −1 outside."""
    side_m = block_side_m(scored, grid)
    rows, columns = np.nonzero(scored)
    down = ((rows - rows.min()) * grid.cell_y_m // side_m).astype(np.int64)
    across = ((columns - columns.min()) * grid.cell_x_m // side_m).astype(np.int64)
    blocks = np.full(grid.shape, -1, np.int64)
    blocks[scored] = np.unique(down * (across.max() + 1) + across, return_inverse=True)[1]
    return blocks


def block_side_m(scored: Bools, grid: Grid) -> float:
    """Return the side of the square of which `BLOCKS_WANTED` have the scored area."""
    return math.sqrt(scored.sum() * grid.cell_area_m2 / BLOCKS_WANTED)


def _interval(samples: Floats) -> list[float]:
    return list(map(_figure, np.quantile(samples, [0.025, 0.975])))


def _figure(value: float) -> float:
    return round(float(value), 5)
