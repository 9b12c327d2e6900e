"""A total that a counter gives after a long silence, shared out over that time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from warnsys.arrays import Floats
from warnsys.rain.gauges.decoding import PUNCTUAL_INTERVALS
from warnsys.rain.steps import Intervals, cut_into_steps

MOST_PIECES = 5000
# A neighbour's few drops must not make a cloudburst of a week's rain.
MOST_TIMES_NEIGHBOURS = 2.0


def share_out(
    start_s: float, end_s: float, mm: float, neighbours: Intervals, step_s: float
) -> tuple[Floats, Floats]:
    """The edges of pieces and their rain, which falls when the neighbours' did and sums to `mm`.

    What the neighbours cannot explain falls evenly.
    """
    piece_s = step_s * math.ceil((end_s - start_s) / step_s / MOST_PIECES)
    first_s = math.floor(start_s / piece_s) * piece_s
    count = math.ceil((end_s - first_s) / piece_s)
    edges_s = np.clip(first_s + piece_s * np.arange(count + 1), start_s, end_s)
    together = replace(neighbours, gauge=np.zeros_like(neighbours.gauge))
    table = cut_into_steps(together, 1, first_s, piece_s, count)
    seen_mm, coverage = table.mm[:, 0], table.coverage[:, 0]
    known, lengths_s = coverage > 0, np.diff(edges_s)
    even = lengths_s / (end_s - start_s)
    if not seen_mm.any():
        return edges_s, mm * even
    rates = seen_mm[known] / coverage[known] / piece_s
    pattern_mm = lengths_s * rates.mean()
    pattern_mm[known] = lengths_s[known] * rates
    explained_mm = min(mm, MOST_TIMES_NEIGHBOURS * pattern_mm.sum())
    return edges_s, explained_mm * pattern_mm / pattern_mm.sum() + (mm - explained_mm) * even


def spans_silence(span_s: Any, interval_s: Any, step_s: float) -> Any:
    """Whether an amount over each span covers a lost report, and more than one step."""
    return span_s > np.maximum(PUNCTUAL_INTERVALS * interval_s, step_s)
