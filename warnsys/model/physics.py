"""The formulas for one cell, in float32 and free of branches and calls so that loops vectorise.

Every constant is wrapped in `f32`: a bare one would widen the whole expression to float64.
"""

import math

import numpy as np
from numpy import float32 as f32

from warnsys.compiled import kernel, multiply_add

WATER_WEIGHT_KN_M3 = 9.80665
FS_CAP = 10.0

_ROOT_HALF_BITS = 0x3F3504F3
_LN2 = 0.6931471805599453
# Polynomials, highest power first.
_ARTANH = tuple(f32(2 / _LN2 / k) for k in (7, 5, 3, 1))
_EXP2 = tuple(f32(_LN2**k / math.factorial(k)) for k in range(6, -1, -1))
_EXPM1 = tuple(f32(1 / math.factorial(k)) for k in range(6, 0, -1))
# A least-squares fit of Φ(−x)·exp(x²/2)/t, where t = 1/(1 + 0.3·x).
_TAIL = tuple(
    map(f32, (0.02763356, -0.19775476, 0.42869924, -0.21017007, 0.23938495, 0.08971864, 0.1224884))
)


@kernel
def power(base: f32, exponent: f32) -> f32:
    """base^exponent for 0 < base ≤ 1, to within 3e-7. `**` would call the C library each time."""
    # base = m·2^e with m within a factor √2 of 1, and ln m = 2·artanh((m − 1)/(m + 1)).
    bits = f32(base).view(np.int32)
    e = np.int32(bits - _ROOT_HALF_BITS) >> 23
    m = np.int32(bits - (e << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    return _exp2(exponent * multiply_add(s, _polynomial(_ARTANH, s * s), f32(np.int32(e))))


@kernel
def _exp2(exponent: f32) -> f32:
    """2^exponent, but at least 2^-60, which keeps later products clear of slow subnormals."""
    log2 = max(exponent, f32(-60))
    whole = np.rint(log2)
    return f32(_polynomial(_EXP2, log2 - whole) * np.int32((np.int32(whole) + 127) << 23).view(f32))


@kernel
def _polynomial(coefficients: tuple[f32, ...], x: f32) -> f32:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = multiply_add(value, x, coefficient)
    return value


@kernel
def groundwater_ratio(excess: f32, table_saturation: f32, exponent: f32) -> f32:
    """Rh = h/D = ((Sr − Srh)/(1 − Srh))^n above Srh, else 0 (5-5, 5-6). `excess` is Sr − Srh."""
    filled = min(excess / (f32(1) - table_saturation), f32(1))
    ratio = power(max(filled, f32(1e-30)), exponent)
    return ratio if filled > f32(0) else f32(0)


@kernel
def drying_share(decay: f32) -> f32:
    """1 − exp(−decay), from a series that keeps its precision for the tiny decay of one second."""
    x = min(decay, f32(100))
    growth = x * _polynomial(_EXPM1, x)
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
def reliability_index(
    weight: f32, ratio: f32, cohesion: f32, friction: f32, cohesion_sd: f32, friction_sd: f32
) -> f32:
    """The z for which P(FS ≥ 1) = Φ(z), if `cohesion` and `friction` are independent and normal."""
    bearing = weight - ratio
    margin = cohesion + bearing * friction - weight
    variance = cohesion_sd * cohesion_sd + (bearing * friction_sd) * (bearing * friction_sd)
    return margin / f32(np.sqrt(max(variance, f32(1e-20))))


@kernel
def normal_cdf(z: f32) -> f32:
    """Φ(z) to within 3e-7. The lower tail is within 0.1% of itself down to z = −8."""
    x = min(abs(z), f32(10))
    t = f32(1) / multiply_add(f32(0.3), x, f32(1))
    tail = t * _polynomial(_TAIL, t) * _exp2(f32(-0.5 / _LN2) * x * x)
    return tail if z < f32(0) else f32(1) - tail
