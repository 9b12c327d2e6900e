"""A cell's lowest safety factor as a smooth function of its soil, from nine runs of the water.

Strength does not move water, so cohesion and friction enter exactly. Depth and conductivity do:
the storm is run at three values of each, and each cell's peak is interpolated between them. This
only guides the fit. Whatever is reported comes from the model itself.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from warnsys.arrays import Floats, Ints
from warnsys.calibrate.strength import most_cohesion_kpa
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.kernels.coefficients import gradient, shear_scale_kpa, standing_gradient
from warnsys.model.parameters import WATER_WEIGHT_KN_M3, RestRule, Soil, Value
from warnsys.model.slope import SlopeModel
from warnsys.site.schema.ground import SOIL_RANGES

DEPTH_FACTOR = 2.0
CONDUCTIVITY_FACTOR = 3.0
FRICTION_CHANGE_DEG = 10.0
FRICTION_RANGE_DEG = (15.0, 45.0)
LEAST_COHESION_KPA = 0.5
NODES = (-1.0, 0.0, 1.0)  # as powers of the two factors
_SOFTNESS = 0.03  # of the safety factor, over which `min_rest_fs` sets in

# Four unbounded numbers for each cell. At zero the soil is the given one.
COHESION, DEPTH, FRICTION, CONDUCTIVITY = range(4)


def cohesion_kpa(given_kpa: Value, shift: Value) -> Any:
    """Shift cohesion along a logistic curve, so that it stays between 0 and its ceiling."""
    ceiling = most_cohesion_kpa(given_kpa)
    start = np.clip(given_kpa, LEAST_COHESION_KPA, 0.99 * ceiling) / ceiling
    return ceiling * expit(logit(start) + shift)


def friction_deg(given_deg: Value, shift: Value) -> Any:
    """Shift the friction angle by at most 10°, and no further outside 15° to 45° than it was."""
    low, high = FRICTION_RANGE_DEG
    change = np.tanh(shift)
    room_deg = np.where(change > 0, high - given_deg, given_deg - low)
    return given_deg + change * np.clip(room_deg, 0, FRICTION_CHANGE_DEG)


def with_water_powers(soil: Soil, depth_power: Value, conductivity_power: float) -> Soil:
    """Multiply depth and conductivity by these powers of their factors. Bare rock stays bare."""
    depth_m = np.clip(soil.depth_m * DEPTH_FACTOR**depth_power, *SOIL_RANGES["depth_m"])
    conductivity_m_s = soil.conductivity_m_s * CONDUCTIVITY_FACTOR**conductivity_power
    return replace(
        soil,
        depth_m=depth_m * (soil.depth_m > 0),
        conductivity_m_s=np.clip(conductivity_m_s, *SOIL_RANGES["conductivity_m_s"]),
    )


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fast stand-in for the model at some cells. The last axis of every array is the cell."""

    given_kpa: Floats
    root_kpa: Floats
    given_deg: Floats
    min_rest_fs: Floats
    depth_m: Floats  # as given
    load: Floats  # the surcharge over γw·D, at the given depth
    tan_slope: Floats
    rest_weight: Floats  # W/(γw·D), at the given depth
    peak_weight: Floats  # (conductivity node, depth node, cell)
    peak_ratio: Floats  # likewise
    rest_rule: RestRule

    @classmethod
    def of(cls, model: SlopeModel, cells: Ints, saturation: Floats, ratio: Floats) -> Self:
        """Build it from the cells' peak saturation and groundwater ratio at each pair of nodes."""
        soil, n_cells = model.soil, model.terrain.n_cells

        def at(value: Value) -> Floats:
            return np.broadcast_to(value, n_cells)[cells].astype(np.float64)

        strength = model.strength
        solids, porosity, table_saturation = (
            at(per_cell(column, n_cells))
            for column in (strength.solids, strength.porosity, model.hydraulics.table_saturation)
        )
        given = (soil.cohesion_kpa, soil.root_cohesion_kpa, soil.friction_deg, soil.min_rest_fs)
        flat = model.terrain.outflow_width_m[cells] == 0
        return cls(
            *(at(given[0]), at(given[1]), at(given[2]), at(given[3])),
            depth_m=at(soil.depth_m),
            load=at(soil.surcharge_kpa) / (WATER_WEIGHT_KN_M3 * at(soil.depth_m)),
            tan_slope=np.where(flat, 1e-3, at(gradient(model.terrain))),
            rest_weight=solids + porosity * table_saturation,
            peak_weight=solids + porosity * (ratio + saturation * (1 - ratio)),
            peak_ratio=ratio,
            rest_rule=soil.rest_rule,
        )

    def take(self, cells: Ints) -> Self:
        """Keep only these cells, which are numbered by their place in the surrogate."""
        arrays = [field.name for field in fields(self) if field.name != "rest_rule"]
        return replace(self, **{name: getattr(self, name).take(cells, -1) for name in arrays})

    def safety_factor(self, shifts: list[Value]) -> Floats:
        """Estimate each cell's lowest safety factor, with the soil moved by the four shifts.

            FS = (C + (w − Rh)·tan φ/tan β)/w

        Here w = W/(γw·D), and C is all cohesion over γw·D·sin β·cos β. To meet
        `min_rest_fs`, C is raised smoothly or β is lowered, by the rest rule.
        """
        depth_power = np.tanh(shifts[DEPTH])
        by_conductivity = np.array(_parabola_weights(np.tanh(shifts[CONDUCTIVITY])))
        by_depth = _parabola_weights(depth_power)
        weight, ratio = (
            sum(map(np.multiply, by_depth, np.einsum("k,kdc->dc", by_conductivity, peaks)))
            for peaks in (self.peak_weight, self.peak_ratio)
        )
        depth_factor = DEPTH_FACTOR**depth_power
        depth_m, load_change = self.depth_m * depth_factor, self.load * (1 / depth_factor - 1)
        weight, rest_weight = weight + load_change, self.rest_weight + load_change
        tan_phi = np.tan(np.radians(friction_deg(self.given_deg, shifts[FRICTION])))
        total_kpa = cohesion_kpa(self.given_kpa, shifts[COHESION]) + self.root_kpa
        tan_slope = self.tan_slope
        if self.rest_rule == "scale":
            share = total_kpa / (WATER_WEIGHT_KN_M3 * depth_m * rest_weight)
            tan_slope = standing_gradient(tan_slope, share, tan_phi, self.min_rest_fs)
        cohesion, friction = total_kpa / shear_scale_kpa(depth_m, tan_slope), tan_phi / tan_slope
        if self.rest_rule == "cohesion":
            lacking = self.min_rest_fs - friction - cohesion / rest_weight
            cohesion += rest_weight * (lacking + np.sqrt(lacking**2 + _SOFTNESS**2)) / 2
        return np.asarray((cohesion + (weight - np.clip(ratio, 0, 1)) * friction) / weight)


def _parabola_weights(x: Value) -> list[Any]:
    """Return the Lagrange weights at `x` of the nodes −1, 0 and 1."""
    return [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2]
