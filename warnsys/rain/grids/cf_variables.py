"""A NetCDF variable's attributes and values, in plain types."""

from typing import Any, TypeAlias

import netCDF4
import numpy as np

from warnsys.arrays import Floats

Variable: TypeAlias = "netCDF4.Variable[Any]"


def text_of(variable: Variable, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def values_of(variable: Variable, key: Any = Ellipsis) -> Floats:
    """Unpacked, with NaN for fill values."""
    return np.asarray(np.ma.filled(np.ma.asarray(variable[key], np.float64), np.nan))


def siblings(variable: Variable) -> list[Variable]:
    """The other variables that have no dimension beyond this one's, and so can describe it."""
    others = variable.group().variables.values()
    return [
        v for v in others if v is not variable and set(v.dimensions) <= set(variable.dimensions)
    ]
