"""A NetCDF variable's attributes and values, in plain types."""

from typing import Any

import numpy as np
from netCDF4 import Variable

from warnsys.arrays import Floats


def text_of(variable: Variable, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def values_of(variable: Variable, key: Any = Ellipsis) -> Floats:
    """Unpacked, with NaN for fill values."""
    return np.asarray(np.ma.asarray(variable[key]).astype(np.float64).filled(np.nan))


def siblings(variable: Variable) -> list[Variable]:
    """The other variables that have no dimension beyond this one's, and so can describe it."""
    others = variable.group().variables.values()
    return [
        v for v in others if v is not variable and set(v.dimensions) <= set(variable.dimensions)
    ]
