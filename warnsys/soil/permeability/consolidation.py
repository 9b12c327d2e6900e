"""Conductivity from an oedometer, by Taylor's √t and Casagrande's log t constructions."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from warnsys.arrays import Floats
from warnsys.soil.checks import ReadingError, require, require_rising, require_times
from warnsys.soil.estimates import Estimate, fit_polynomial

WATER_KPA_PER_M = 9.80665
TIME_FACTOR_90, TIME_FACTOR_50 = 0.848, 0.197
LEAST_READINGS = 8
_LONGER = "Read for longer, until the settlement has levelled off"
_EARLIER = "Read more often in the first moments of the load"


@dataclass(frozen=True)
class Construction:
    """The corrected zero, the end of primary consolidation, and the time of a known degree."""

    zero_m: float
    full_m: float
    degree: float
    time_s: float

    def coefficient_m2_s(self, path_m: float) -> float:
        """Return Cv = T·H²/t (7.1.12, 7.1.15), with H the longest path of drainage."""
        factor = TIME_FACTOR_90 if self.degree == 0.9 else TIME_FACTOR_50
        return factor * path_m**2 / self.time_s


@dataclass(frozen=True, eq=False)
class Stage:
    """One load. Settlement counts from its start. A construction that fails leaves its reason."""

    load_kpa: float
    mean_load_kpa: float
    mean_height_m: float
    compressibility_per_kpa: float
    time_s: Floats
    settlement_m: Floats
    constructions: dict[str, Construction]
    failures: dict[str, str]

    def primary_ratio(self, method: str) -> float:
        """Return primary consolidation's share, r = (d₁₀₀ − ds)/(df − d₀) (7.1.14)."""
        found = self.constructions[method]
        return (found.full_m - found.zero_m) / float(self.settlement_m[-1])


def stages(load_kpa: Floats, time_s: Floats, settlement_m: Floats, height_m: float) -> list[Stage]:
    """Split a test that starts unloaded into its rising loads, up to the first unloading.

    Times count from each load's start, and settlement from the test's.
    """
    require(settlement_m < height_m, "the settlement exceeds the height", "Check their units")
    edges = [0, *(np.flatnonzero(np.diff(load_kpa)) + 1).tolist(), load_kpa.size]
    found: list[Stage] = []
    load, before = 0.0, float(settlement_m[0]) if time_s[0] == 0 else 0.0
    for start, stop in pairwise(edges):
        if load_kpa[start] < load:
            break
        if load_kpa[start] > load:
            try:
                readings = time_s[start:stop], settlement_m[start:stop] - before
                found.append(_stage(load, float(load_kpa[start]), height_m - before, *readings))
            except ReadingError as error:
                raise ReadingError(error.cause, error.remedy, start + (error.row or 0)) from None
        load, before = float(load_kpa[start]), float(settlement_m[stop - 1])
    require(bool(found), "no load is above zero", "Give the whole load on the sample")
    return found


def conductivity_m_s(coefficient_m2_s: float, compressibility_per_kpa: float) -> float:
    """Return k = γw·mv·Cv (7.1.11), from Cv and the compressibility mv."""
    return WATER_KPA_PER_M * compressibility_per_kpa * coefficient_m2_s


def root_time(time_s: Floats, settlement_m: Floats) -> Construction:
    """Find 90% consolidation by Taylor's √t construction.

    It is where a line 1.15 times as wide as the straight start meets the curve.
    The straight start is the readings up to 60% of primary consolidation, found by iteration.
    """
    root, settled = np.sqrt(time_s[time_s > 0]), settlement_m[time_s > 0]
    fine = np.geomspace(root[0], root[-1], 4000)
    curve = PchipInterpolator(root, settled)(fine)
    count = max(int(np.argmax(settled > settled[0] + 0.4 * (settled[-1] - settled[0]))), 3)
    for _ in range(10):
        slope, zero = np.polyfit(root[:count], settled[:count], 1)
        require(slope > 0, "the curve has no straight start", _EARLIER)
        ahead = np.flatnonzero(curve >= zero + slope / 1.15 * fine)
        require(ahead[-1] < fine.size - 1, "the readings end before 90% consolidation", _LONGER)
        full = zero + (curve[ahead[-1]] - zero) / 0.9
        straight = int(np.argmax(np.append(settled, np.inf) > zero + 0.6 * (full - zero)))
        count = max(straight, 3)
    require(straight >= 3, "under three readings come before 60% consolidation", _EARLIER)
    return Construction(float(zero), float(full), 0.9, float(fine[ahead[-1]] ** 2))


def log_time(time_s: Floats, settlement_m: Floats) -> Construction:
    """Find 50% consolidation by Casagrande's log t construction.

    100% is where the steepest tangent meets the last one.
    The start is a parabola, so the zero is 2·d(t) − d(4t).
    """
    logs, settled = np.log10(time_s[time_s > 0]), settlement_m[time_s > 0]
    require(logs[-1] - logs[0] > 1.5, "the readings span too short a time", _LONGER)
    curve = PchipInterpolator(logs, settled)
    # Chords, a factor of two wide, stand for tangents, as reading error would rule a derivative.
    starts = np.linspace(logs[0], logs[-1] - 0.3, 400)
    slopes = (curve(starts + 0.3) - curve(starts)) / 0.3
    at, steepest = starts[slopes.argmax()], slopes.max()
    last = (settled[-1] - curve(logs[-1] - 0.4)) / 0.4
    require(last < 0.5 * steepest, "the curve does not level off", _LONGER)
    meeting = (settled[-1] - last * logs[-1] - curve(at) + steepest * at) / (steepest - last)
    full = float(curve(at) + steepest * (meeting - at))
    fourfold = np.log10(4)
    zeros = 2 * curve(starts) - curve(np.minimum(starts + fourfold, logs[-1]))
    early = curve(np.minimum(starts + fourfold, logs[-1])) <= zeros[0] + 0.6 * (full - zeros[0])
    require(early[0], "the readings begin too late to fix the zero", _EARLIER)
    zero = float(np.median(zeros[early]))
    half = np.interp((zero + full) / 2, np.maximum.accumulate(curve(starts)), starts)
    return Construction(zero, full, 0.5, float(10**half))


def log_law(x: Floats, conductivities_m_s: Floats) -> list[Estimate]:
    """Fit a and b of log₁₀ k = a + b·x, for x a load or a void ratio (7.3)."""
    return fit_polynomial(x, np.log10(conductivities_m_s))


def _stage(
    before_kpa: float, load_kpa: float, height_m: float, time_s: Floats, settled_m: Floats
) -> Stage:
    require_times(time_s, LEAST_READINGS)
    require(time_s >= 0, "the time is negative", "Count from the start of each load")
    remedy = "Give the settlement since the start of the whole test, which grows"
    require_rising(settled_m, "the settlement moves the wrong way", remedy)
    require(settled_m >= -0.1 * abs(settled_m[-1]), "the settlement moves the wrong way", remedy)
    constructions, failures = {}, {}
    for method, construct in (("root_time", root_time), ("log_time", log_time)):
        try:
            constructions[method] = construct(time_s, settled_m)
        except ReadingError as error:
            failures[method] = f"{error.cause}. {error.remedy}"
    mean_m = height_m - float(settled_m[-1]) / 2
    compressibility = float(settled_m[-1]) / mean_m / (load_kpa - before_kpa)
    mean_kpa = (before_kpa + load_kpa) / 2
    return Stage(
        load_kpa, mean_kpa, mean_m, compressibility, time_s, settled_m, constructions, failures
    )
