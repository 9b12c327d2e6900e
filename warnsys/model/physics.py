"""The formulas for one cell, in float32 and free of branches and calls so that loops vectorise.

Every constant is wrapped in `f32`: a bare one would widen the whole expression to float64.
"""

import numpy as np
from numpy import float32 as f32

from warnsys.compiled import kernel

WATER_WEIGHT_KN_M3 = 9.80665
FS_CAP = 10.0

_ROOT_HALF_BITS = 0x3F3504F3
_LN2 = 0.6931471805599453
# A least-squares fit of Φ(−x)·exp(x²/2) by the powers 1 to 7 of 1/(1 + 0.3·x).
_TAIL_SCALE = 0.3
_TAIL = (
    0.122488404,
    0.089718642,
    0.239384947,
    -0.210170075,
    0.428699241,
    -0.197754756,
    0.027633557,
)


@kernel
def power(base: f32, exponent: f32) -> f32:
    """base^exponent for 0 < base ≤ 1, to within 3e-7. `**` would call the C library each time."""
    # base = m·2^e with m within a factor √2 of 1, and ln m = 2·artanh((m − 1)/(m + 1)).
    bits = f32(base).view(np.int32)
    e = np.int32(bits - _ROOT_HALF_BITS) >> 23
    m = np.int32(bits - (e << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    s2 = s * s
    artanh = s * (f32(1) + s2 * (f32(1 / 3) + s2 * (f32(1 / 5) + s2 * f32(1 / 7))))
    return _exp2(exponent * (f32(np.int32(e)) + f32(2 / _LN2) * artanh))


@kernel
def _exp2(exponent: f32) -> f32:
    """2^exponent, but at least 2^-60, which keeps later products clear of slow subnormals."""
    log2 = max(exponent, f32(-60))
    # 2^log2 = 2^whole·exp(t) with |t| ≤ ½·ln 2.
    whole = np.floor(log2 + f32(0.5))
    t = (log2 - whole) * f32(_LN2)
    tail = f32(1 / 6) + t * (f32(1 / 24) + t * (f32(1 / 120) + t * f32(1 / 720)))
    exp_t = f32(1) + t * (f32(1) + t * (f32(1 / 2) + t * tail))
    return f32(exp_t * np.int32((np.int32(whole) + 127) << 23).view(f32))


@kernel
def groundwater_ratio(saturation: float, table_saturation: f32, exponent: f32) -> f32:
    """Rh = h/D = ((Sr − Srh)/(1 − Srh))^n above Srh, and else 0 (5-5, 5-6)."""
    filled = min(f32(saturation - table_saturation) / (f32(1) - table_saturation), f32(1))
    ratio = power(max(filled, f32(1e-30)), exponent)
    return ratio if filled > f32(0) else f32(0)


@kernel
def drying_share(decay: f32) -> f32:
    """1 − exp(−decay), from a series that keeps its precision for the tiny decay of one second."""
    x = min(decay, f32(100))
    tail = f32(1 / 6) + x * (f32(1 / 24) + x * (f32(1 / 120) + x * f32(1 / 720)))
    growth = x * (f32(1) + x * (f32(1 / 2) + x * tail))
    return growth / (f32(1) + growth)


@kernel
def soil_weight(saturation: f32, ratio: f32, solids: f32, porosity: f32) -> f32:
    """W/(γw·D), with W = γsat·h + γt·(D − h). `solids` is Gs/(1+e)."""
    return solids + porosity * (ratio + saturation * (f32(1) - ratio))


@kernel
def safety_factor(
    saturation: f32, ratio: f32, solids: f32, porosity: f32, cohesion: f32, friction: f32
) -> f32:
    """FS = (c + (W − γw·h)·cos²β·tan φ) / (W·sin β·cos β) (6-1 to 6-4), capped at 10.

    It is divided through by γw·D·sin β·cos β, so all arguments are without units: `cohesion` is
    c/(γw·D·sin β·cos β) and `friction` is tan φ/tan β. NaN stays NaN.
    """
    weight = soil_weight(saturation, ratio, solids, porosity)
    fs = (cohesion + (weight - ratio) * friction) / weight
    return f32(FS_CAP) if fs > f32(FS_CAP) else fs


@kernel
def chance_of_standing(
    weight: f32, ratio: f32, cohesion: f32, friction: f32, cohesion_sd: f32, friction_sd: f32
) -> f32:
    """P(FS ≥ 1) for independent, normal `cohesion` and `friction`, in which FS is linear."""
    bearing = weight - ratio
    margin = cohesion + bearing * friction - weight
    variance = cohesion_sd * cohesion_sd + (bearing * friction_sd) * (bearing * friction_sd)
    return normal_cdf(margin / f32(np.sqrt(max(variance, f32(1e-20)))))


@kernel
def normal_cdf(z: f32) -> f32:
    """Φ(z) to within 3e-7. The lower tail is within 0.1% of itself down to z = −8."""
    x = min(abs(z), f32(10))
    t = f32(1) / (f32(1) + f32(_TAIL_SCALE) * x)
    series = f32(_TAIL[3]) + t * (f32(_TAIL[4]) + t * (f32(_TAIL[5]) + t * f32(_TAIL[6])))
    series = f32(_TAIL[0]) + t * (f32(_TAIL[1]) + t * (f32(_TAIL[2]) + t * series))
    tail = t * series * _exp2(f32(-0.5 / _LN2) * x * x)
    return tail if z < f32(0) else f32(1) - tail
