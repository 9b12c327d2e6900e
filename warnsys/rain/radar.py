"""Radar rain, scaled to the gauges.

Radar knows where rain falls, and gauges know how much. The radar is multiplied by the ratio of
what the gauges caught to what it saw over them lately. What then still differs at each gauge is
spread by inverse distance and added, so that the result agrees with every gauge.
"""

import numpy as np

from warnsys.arrays import Bools, Floats
from warnsys.rain.interpolation import Interpolator
from warnsys.rain.neighbours import EVIDENCE_HALF_LIFE_S, LEAST_CATCH, UNSEEN_MM
from warnsys.rain.steps import GaugeRain
from warnsys.times import HOUR_S

RATIO_HALF_LIFE_S = HOUR_S
# Added to both sums, so that a few drops cannot swing the ratio.
STEADYING_MM = 1.0
MOST_RATIO = 3.0


def belied_zeros(rain: GaugeRain, unseen_mm: Floats, step_s: float) -> Bools:
    """The gauges that stay dry, or nearly, under the radar's rain, and must not cancel it.

    `unseen_mm` is the evidence against each, and is updated.
    """
    unseen_mm *= 0.5 ** (step_s / EVIDENCE_HALF_LIFE_S)
    over_gauges_mm = np.nan if rain.radar_mm is None else rain.radar_mm[-rain.mm.size :]
    unseen_mm += np.nan_to_num(over_gauges_mm) * rain.coverage - rain.mm / LEAST_CATCH
    np.maximum(unseen_mm, 0, out=unseen_mm)
    trickle = rain.mm <= LEAST_CATCH * over_gauges_mm
    return np.asarray((unseen_mm >= UNSEEN_MM) & trickle & (rain.coverage > 0))


def scale_to_gauges(
    radar_mm: Floats,
    gauge_mm: Floats,
    reporting: Bools,
    recent_mm: Floats,
    to_patches: Interpolator,
    step_s: float,
) -> Floats:
    """The rain by patch, NaN where the radar has none.

    `radar_mm` is by patch and then by gauge. `recent_mm` holds, by gauge, the fading sums of what
    it caught and of what the radar saw over it, and is updated.
    """
    on_patches_mm, over_gauges_mm = np.split(radar_mm, [radar_mm.size - gauge_mm.size])
    paired = reporting & np.isfinite(over_gauges_mm)
    recent_mm *= 0.5 ** (step_s / RATIO_HALF_LIFE_S)
    recent_mm[:, paired] += [gauge_mm[paired], over_gauges_mm[paired]]
    caught_mm, seen_mm = recent_mm + STEADYING_MM
    ratio = np.clip(caught_mm / seen_mm, 1 / MOST_RATIO, MOST_RATIO)
    informed = paired | (recent_mm.max(axis=0) > STEADYING_MM)
    scaled_mm = on_patches_mm * (1 + to_patches.weights(informed).matrix @ (ratio - 1))
    left_mm = np.where(paired, gauge_mm - ratio * over_gauges_mm, 0)
    return np.asarray(np.maximum(scaled_mm + to_patches.weights(paired).matrix @ left_mm, 0))
