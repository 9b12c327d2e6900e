"""Powers, exponentials and the normal distribution, on lanes of float32 and without branches."""

import math

from warnsys.compiled import inlined
from warnsys.model.kernels.simd.functions import (
    absolute,
    from_bits,
    integers,
    least,
    multiply_add,
    nearest,
    signed_bits,
    singles,
    where,
)
from warnsys.model.kernels.simd.values import Lanes

_ROOT_HALF_BITS = 0x3F3504F3
_LN2 = 0.6931471805599453
# Polynomials, highest power first.
_ARTANH = tuple(2 / _LN2 / k for k in (7, 5, 3, 1))
_EXP2 = tuple(_LN2**k / math.factorial(k) for k in range(6, -1, -1))
_EXPM1 = tuple(1 / math.factorial(k) for k in range(6, 0, -1))
# A least-squares fit of Φ(−x)·exp(x²/2)/t, where t = 1/(1 + 0.3·x).
_TAIL = (0.02763356, -0.19775476, 0.42869924, -0.21017007, 0.23938495, 0.08971864, 0.1224884)


@inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """Return base^exponent for 0 < base ≤ 1, to within 3e-7."""
    # base = m·2^e with m within a factor √2 of 1, and ln m = 2·artanh((m − 1)/(m + 1)).
    bits = signed_bits(base)
    e = (bits - _ROOT_HALF_BITS) >> 23
    m = from_bits(bits - (e << 23))
    s = (m - 1) / (m + 1)
    return _exp2(exponent * multiply_add(s, _polynomial(_ARTANH, s * s), singles(e)))


@inlined
def _exp2(exponent: Lanes) -> Lanes:
    """2^exponent, but at least 2^-60, which keeps later products clear of slow subnormals."""
    log2 = where(exponent > -60, exponent, -60)
    whole = nearest(log2)
    return _polynomial(_EXP2, log2 - whole) * from_bits((integers(whole) + 127) << 23)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = singles(coefficients[0])
    for coefficient in coefficients[1:]:
        value = multiply_add(value, x, coefficient)
    return value


@inlined
def drying_share(decay: Lanes) -> Lanes:
    """Return 1 − exp(−decay), by a series that stays precise for the tiny decay of one second."""
    x = least(decay, 100)
    growth = x * _polynomial(_EXPM1, x)
    return growth / (1 + growth)


@inlined
def normal_cdf(z: Lanes) -> Lanes:
    """Return Φ(z) to within 3e-7. The lower tail is within 0.1% of itself down to z = −8."""
    x = least(absolute(z), 10)
    t = 1 / multiply_add(0.3, x, 1)
    tail = t * _polynomial(_TAIL, t) * _exp2(-0.5 / _LN2 * x * x)
    return where(z < 0, tail, 1 - tail)
