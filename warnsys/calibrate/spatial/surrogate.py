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
from warnsys.model.kernels.coefficients import strength_scales
from warnsys.model.parameters import Soil, Value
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
    shear_kpa: Floats  # γw·D·sin β·cos β at the given depth
    tan_slope: Floats
    rest_weight: Floats  # W/(γw·D)
    peak_weight: Floats  # (conductivity node, depth node, cell)
    peak_ratio: Floats  # likewise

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
        shear_kpa, tan_slope = map(at, strength_scales(model.terrain, soil.depth_m))
        flat = model.terrain.outflow_width_m[cells] == 0
        return cls(
            *(at(given[0]), at(given[1]), at(given[2]), at(given[3])),
            shear_kpa=shear_kpa,
            tan_slope=np.where(flat, 1e-3, tan_slope),
            rest_weight=solids + porosity * table_saturation,
            peak_weight=solids + porosity * (ratio + saturation * (1 - ratio)),
            peak_ratio=ratio,
        )

    def take(self, cells: Ints) -> Self:
        """Keep only these cells, which are numbered by their place in the surrogate."""
        return type(self)(*(getattr(self, field.name).take(cells, -1) for field in fields(self)))

    def safety_factor(self, shifts: list[Value]) -> Floats:
        """Estimate each cell's lowest safety factor, with the soil moved by the four shifts.

            FS = (C + (w − Rh)·tan φ/tan β)/w

        Here w = W/(γw·D), and C is all cohesion over γw·D·sin β·cos β, raised smoothly to meet
        `min_rest_fs`.
        """
        depth_power = np.tanh(shifts[DEPTH])
        by_conductivity = np.array(_parabola_weights(np.tanh(shifts[CONDUCTIVITY])))
        by_depth = _parabola_weights(depth_power)
        weight, ratio = (
            sum(map(np.multiply, by_depth, np.einsum("k,kdc->dc", by_conductivity, peaks)))
            for peaks in (self.peak_weight, self.peak_ratio)
        )
        friction = np.tan(np.radians(friction_deg(self.given_deg, shifts[FRICTION])))
        friction /= self.tan_slope
        total_kpa = cohesion_kpa(self.given_kpa, shifts[COHESION]) + self.root_kpa
        cohesion = total_kpa / (self.shear_kpa * DEPTH_FACTOR**depth_power)
        lacking = self.min_rest_fs - friction - cohesion / self.rest_weight
        cohesion += self.rest_weight * (lacking + np.sqrt(lacking**2 + _SOFTNESS**2)) / 2
        return np.asarray((cohesion + (weight - np.clip(ratio, 0, 1)) * friction) / weight)


def _parabola_weights(x: Value) -> list[Any]:
    """Return the Lagrange weights at `x` of the nodes −1, 0 and 1."""
    return [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2]
