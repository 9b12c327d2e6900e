"""The soil, the model's constants, and the formulas for values that are not given."""

from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

WATER_WEIGHT_KN_M3 = 9.80665
FS_CAP = 10.0
# Green and Ampt's storage-suction factor, over ψf times the soil's mean deficit. The top of a soil
# is about twice as dry as its mean, and a single store cannot regain its suction between bursts.
SUCTION_ALLOWANCE = 4.0
LEAST_SOAKED_M = 1e-3  # keeps the rate of infiltration finite, whatever the sub-step

Value: TypeAlias = float | NDArray[np.floating[Any]]
RestRule: TypeAlias = Literal["cohesion", "scale"]


@dataclass(frozen=True, eq=False)
class Soil:
    """The soil's properties. Each is one number, or one for each cell with NaN for a gap.

    docs/site-file.md gives their symbols. Those that may be None replace the formulas for masa
    (decomposed granite) below. `rest_rule` says how `min_rest_fs` is met, in all cells alike.
    """

    depth_m: Value = 1.0
    void_ratio: Value = 0.9
    specific_gravity: Value = 2.65
    conductivity_m_s: Value = 1e-4
    bedrock_conductivity_m_s: Value = 1e-7
    cohesion_kpa: Value = 5.0
    root_cohesion_kpa: Value = 0.0
    friction_deg: Value = 35.0
    initial_saturation: Value = 0.6
    min_saturation: Value = 0.4
    min_rest_fs: Value = 1.1
    water_table_saturation: Value | None = None
    water_table_exponent: Value | None = None
    drying_per_hour: Value | None = None
    surcharge_kpa: Value = 0.0
    rest_rule: RestRule = "cohesion"
    wetting_front_suction_m: Value = 0.0

    def quantities(self) -> dict[str, Any]:
        """Return by name each property that is a number, an array or None: all but the rules."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if not isinstance(value, str)}

    def at(self, cells: NDArray[np.integer[Any]] | slice) -> "Soil":
        """Return the soil of some cells, for a model of those alone."""
        return Soil(*(value_at(getattr(self, field.name), cells) for field in fields(self)))


def value_at(value: Value | str | None, cells: NDArray[np.integer[Any]] | slice) -> Any:
    """Pick these cells from a per-cell array. Anything else stays as it is."""
    return value[cells] if isinstance(value, np.ndarray) and value.ndim else value


def masa_water_table_saturation(slope_deg: Value) -> Value:
    """Return the saturation at which a water table forms: Srh = (0.1193·β + 62.132)/100 (5-7)."""
    return (0.1193 * slope_deg + 62.132) / 100


def masa_water_table_exponent(slope_deg: Value) -> Value:
    """Return the exponent of the water table's rise: n = 0.0043·β + 1.212 (5-8)."""
    return 0.0043 * slope_deg + 1.212


def masa_drying_per_hour(conductivity_m_s: Value) -> Value:
    """Return the drying rate: −α = 10^(1.2304·log10(k in cm/s) − 0.1858) (7-1 to 7-6).

    The patent's rate is for a step. Reading it as a rate per hour is ours.
    """
    rate: Value = 10**-0.1858 * (100 * conductivity_m_s) ** 1.2304
    return rate
