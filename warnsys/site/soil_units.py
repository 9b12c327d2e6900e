"""The units in which rasters of soil come, and values that suggest another unit than the key's."""

import math

import numpy as np

from warnsys.arrays import Floats32
from warnsys.terrain.rasters.gridding import HEIGHT_UNITS_M, LENGTH_SPELLINGS
from warnsys.warning_text import Translated, warning

_LENGTH = {"in": 0.0254, "inch": 0.0254, "inches": 0.0254} | {
    word: size_m
    for name, size_m in HEIGHT_UNITS_M.items()
    for word in (name, *LENGTH_SPELLINGS[name])
}
_SECONDS = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400}
_SPEED = {
    form.format(length, time): size_m / seconds
    for length, size_m in (_LENGTH | {"um": 1e-6, "µm": 1e-6}).items()
    for time, seconds in _SECONDS.items()
    for form in ("{}/{}", "{} {}-1", "{} {}^-1")
}
_STRESS = {"kpa": 1.0, "pa": 1e-3, "mpa": 1e3, "psi": 6.894757, "psf": 0.04788026}
_STRESS |= {"kn/m2": 1.0, "n/m2": 1e-3, "kgf/cm2": 98.0665, "tf/m2": 9.80665}
_ANGLE = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_ANGLE |= dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
_SHARE = {"1": 1.0, "-": 1.0, "%": 0.01, "percent": 0.01}
_BY_ENDING = {"_m": _LENGTH, "_m_s": _SPEED, "_kpa": _STRESS, "_deg": _ANGLE, "_saturation": _SHARE}
# Medians that are allowed, and yet seldom meant.
_DOUBTFUL = {
    "depth_m": (10, math.inf, warning("centimetres")),
    "friction_deg": (0.01, 1.5, warning("radians")),
}


def units_of(key: str) -> dict[str, float]:
    """Return the units that a key of [soil] can be converted from, each with its size."""
    return next((units for ending, units in _BY_ENDING.items() if key.endswith(ending)), {})


def doubt_of_unit(key: str, values: Floats32) -> Translated | None:
    """Say so if a key's values seem to be in another unit than its own."""
    if key not in _DOUBTFUL or not (given := values[values > 0]).size:
        return None
    (low, high, unit), median = _DOUBTFUL[key], np.median(given)
    if low < median < high:
        return warning("other_unit", key=key, median=median, unit=unit)
    return None
