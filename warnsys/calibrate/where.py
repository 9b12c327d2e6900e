"""How well a map of safety factors places the landslides, beside slope alone."""

from typing import Any

import numpy as np

from warnsys.arrays import Floats, Floats32
from warnsys.calibrate import roc
from warnsys.calibrate.blocks import block_side_m, lay_blocks
from warnsys.calibrate.inventory import Inventory
from warnsys.terrain.grid import Grid

FEW_LANDSLIDES = 20
LEAST_BLOCKS_FOR_INTERVAL = 5  # with a landslide in them


def score_map(
    fs_min: Floats32, slope_deg: Floats32, inventory: Inventory, grid: Grid, seed: int
) -> dict[str, Any]:
    """Both arguments are rasters. A cell is flagged if its safety factor fell below 1."""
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


def _interval(samples: Floats) -> list[float]:
    return list(map(_figure, np.quantile(samples, [0.025, 0.975])))


def _figure(value: float) -> float:
    return round(float(value), 5)
