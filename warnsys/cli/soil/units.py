"""Units as engineers write them, in options such as 53mm and in columns such as "level (cm)"."""

import math
import re
import unicodedata

from warnsys.errors import InputError

Units = dict[str, float]
_KPA_M = 1 / 9.80665


def _per(above: Units, below: Units) -> Units:
    return {f"{a}/{b}": size / per for a, size in above.items() for b, per in below.items()}


LENGTH: Units = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
AREA: Units = {f"{name}2": size**2 for name, size in LENGTH.items()}
VOLUME: Units = {"ml": 1e-6, "l": 1e-3, "cc": 1e-6} | {f"{n}3": s**3 for n, s in LENGTH.items()}
TIME: Units = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SPEED: Units = {"m/s": 1.0, "cm/s": 1e-2, "mm/h": 1e-3 / 3600} | _per(LENGTH, TIME)
FLOW: Units = _per(VOLUME, TIME)
# These two are in kPa, and in metres of water.
STRESS: Units = {"kpa": 1.0, "kgf/cm2": 98.0665, "mpa": 1e3, "kg/cm2": 98.0665, "kn/m2": 1.0}
STRESS |= {"pa": 1e-3, "hpa": 0.1, "mbar": 0.1, "bar": 100.0, "psi": 6.894757}
HEAD: Units = {"cm": 1e-2, "kpa": _KPA_M} | LENGTH | {n: s * _KPA_M for n, s in STRESS.items()}
CELSIUS: Units = {"c": 1.0, "degc": 1.0}
PURE: Units = {"": 1.0}
FRACTION: Units = {"": 1.0, "percent": 0.01, "m3/m3": 1.0, "cm3/cm3": 1.0, "vol/percent": 0.01}

_SPELLINGS = (
    (r"sec(ond)?s?|秒", "s"),
    (r"min(ute)?s?|分", "min"),
    (r"hrs?|hours?", "h"),
    (r"days?", "d"),
    (r"inch(es)?", "in"),
    (r"pct", "percent"),
    (r"μm", "um"),
    (r"per|h2o|fraction", ""),
)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(.*)", re.IGNORECASE | re.S)


def words(text: str) -> list[str]:
    """Split a column's name or a unit into lower-case words, with % as "percent"."""
    plain = unicodedata.normalize("NFKC", text[:200]).casefold().replace("^", "")
    return re.findall(r"[^\W_]+", plain.replace("%", " percent ").replace("h2o", " h2o"))


def unit_name(parts: list[str]) -> str:
    """Return the one spelling of a unit that is given as words, such as "mm/h"."""
    known = (next((to for form, to in _SPELLINGS if re.fullmatch(form, p)), p) for p in parts)
    parts = list(filter(None, known))
    # "rain_mm (mm)" says its unit twice, but m3/m3 is a unit of its own.
    half = parts[: len(parts) // 2]
    return "/".join(half if half * 2 == parts and not "".join(half).endswith("3") else parts)


def quantity(text: str, units: Units, flag: str, *, signed: bool = False) -> float:
    """Read a number and its unit into the base of `units`. A bare number is refused.

    Unless `signed`, the value must be above zero.
    """
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text[:200]))
    unit = unit_name(words(found[2])) if found else None
    if not found or unit not in units:
        remedy = f"Give a number and a unit, such as {', '.join(list(units)[:3])}"
        cause = f'"{text[:40]}" has no unit' if unit == "" else f'"{text[:40]}" cannot be read'
        raise InputError(None, cause, remedy, flag)
    value = float(found[1]) * units[unit]
    if not (math.fabs(value) < 1e9 and (signed or value > 1e-15)):
        remedy = "Check it" if signed or value > 1 else "Give a value above zero"
        raise InputError(None, f'"{text[:40]}" is out of range', remedy, flag)
    return value
