"""The method, written to be read: one function for each equation, in plain float64.

The source is Nunokawa, Sugiyama and Ota, JP2008-121185A, and numbers such as (4-2) are its
equations. "Ours" marks a rule that real terrain needs and that the patent does not have. Slopes
and gullies (2-1 to 2-4) come from `terrain/`, and the fits for masa soil from `parameters.py`.
docs/method.md has the same in prose.

Each function takes numbers or arrays by cell. Saturation Sr runs from 0 to 1, and Srh is the
saturation at which a water table forms. `ReferenceModel`, at the end, puts the equations in order.
It is far too slow for a site: `SlopeModel` runs the tuned `kernels/`, and is tested against it.
"""

import math
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr

from warnsys.model.parameters import (
    FS_CAP,
    LEAST_SOAKED_M,
    SUCTION_ALLOWANCE,
    WATER_WEIGHT_KN_M3,
    Soil,
    masa_drying_per_hour,
    masa_water_table_exponent,
    masa_water_table_saturation,
)
from warnsys.terrain.gullies import Kind
from warnsys.terrain.network import Terrain

Values: TypeAlias = Any  # a number, or an array with one for each cell

HOUR_S = 3600
# Rain equals the sum of the other terms, each of which is summed on its own (ours).
LEDGER = ("rain", "storage_change", "bedrock", "drying", "edge", "stream", "hollow", "held")

# The water balance


def pore_volume_m3(area_m2: float, depth_m: Values, void_ratio: Values) -> Values:
    """Return the water that a saturated cell holds: V = A·D·e/(1+e).

    The patent tracks a cell's wet weight (5-1 to 5-4), which is the same as tracking Sr·V.
    """
    return area_m2 * depth_m * void_ratio / (1 + void_ratio)


def groundwater_ratio(saturation: Values, table_saturation: Values, exponent: Values) -> Values:
    """Return the height of the water table as a share of the soil's depth (5-5, 5-6).

    Rh = h/D = ((Sr − Srh)/(1 − Srh))^n above Srh, and 0 below.
    """
    return (np.maximum(saturation - table_saturation, 0) / (1 - table_saturation)) ** exponent


def lateral_outflow_m3(
    conductivity_m_s: Values, outflow_width_m: Values, table_height_m: Values, dt_s: float
) -> Values:
    """Return the groundwater that leaves a cell sideways, by Darcy's law (4-2, 4-3).

    It is k·(|Ix|·Ly + |Iy|·Lx)·h·Δt. `outflow_width_m` is the bracket: the gradient across each
    of the two lower faces, times that face's width.
    """
    return conductivity_m_s * outflow_width_m * table_height_m * dt_s


def bedrock_leak_m3(
    bedrock_conductivity_m_s: Values, area_m2: float, table_height_m: Values, dt_s: float
) -> Values:
    """Return the groundwater that sinks into the bedrock: ku·A·Δt while h > 0 (4-4)."""
    return np.where(table_height_m > 0, bedrock_conductivity_m_s * area_m2 * dt_s, 0)


def limit_drainage(
    lateral_m3: Values,
    leak_m3: Values,
    saturation: Values,
    table_saturation: Values,
    pores_m3: Values,
) -> tuple[Values, Values]:
    """Shrink both outflows in proportion, so that they take at most (Sr − Srh)·V (ours)."""
    drainable_m3 = np.maximum(saturation - table_saturation, 0) * pores_m3
    share = np.minimum(1, drainable_m3 / np.maximum(lateral_m3 + leak_m3, 1e-300))
    return lateral_m3 * share, leak_m3 * share


def storage_suction_m(
    front_suction_m: Values, void_ratio: Values, table_saturation: Values, slope_deg: Values
) -> Values:
    """Return M = 4·ψf·Δθ/cos²β, the storage-suction factor of Green and Ampt on a slope (ours).

    Δθ = (1 − Srh)·e/(1+e) is the empty share of soil at rest. `SUCTION_ALLOWANCE` explains the 4.
    """
    deficit = (1 - table_saturation) * void_ratio / (1 + void_ratio)
    return SUCTION_ALLOWANCE * front_suction_m * deficit / np.cos(np.radians(slope_deg)) ** 2


def infiltration_capacity_m(
    conductivity_m_s: Values, storage_suction_m: Values, soaked_m: Values, dt_s: float
) -> Values:
    """Return the most rain and run-on that soaks in. Without suction it is k·Δt (3-8).

    The rest runs on to the cells below, within the same sub-step (3-9 to 3-12). Ours: suction
    raises the rate to k·(1 + M/F), after Green and Ampt. F is `soaked_m`, the water above Srh, and
    at least 1 mm. It is taken at the middle of the sub-step, which makes a quadratic.
    """
    gravity_m = conductivity_m_s * dt_s
    middle_m = np.maximum(soaked_m, LEAST_SOAKED_M) + gravity_m / 2
    return gravity_m + np.sqrt(middle_m**2 + 2 * gravity_m * storage_suction_m) - middle_m


def store_water(saturation: Values, gain_m3: Values, pores_m3: Values) -> tuple[Values, Values]:
    """Return the new saturation, Sr + gain/V (3-1, 5-1), and the overflow in m³.

    `gain_m3` is what came in less what went out. Ours: what would take Sr past 1 overflows, and
    runs off on the surface. A cell without pores keeps nothing.
    """
    water_m3 = saturation * pores_m3 + gain_m3
    kept_m3 = np.minimum(water_m3, pores_m3)
    return kept_m3 / np.maximum(pores_m3, 1e-300), water_m3 - kept_m3


def is_drying(before: Values, after: Values, table_saturation: Values, dt_s: float) -> Values:
    """Tell where soil dries, from Sr before and after a sub-step's flows (7-1 to 7-6).

    It dries if it has no water table (Sr ≤ Srh + 0.0001) and Sr rose by no more than 0.0001 an
    hour. The hour is ours: the patent counts steps, an hour long in its example.
    """
    return (after - before <= 1e-4 * dt_s / HOUR_S) & (after <= table_saturation + 1e-4)


def dried_saturation(
    saturation: Values, drying_per_hour: Values, min_saturation: Values, dt_s: float
) -> Values:
    """Return Sr·exp(α·Δt/1 h), where −α is `drying_per_hour`.

    This is our reading of (7-4), whose exponent is illegible in our copy, and does not claim to
    reproduce it. Ours: drying stops at `min_saturation`, and soil that is drier stays as it is.
    """
    dried = saturation * np.exp(-drying_per_hour * dt_s / HOUR_S)
    return np.maximum(dried, np.minimum(saturation, min_saturation))


def longest_substep_s(
    full_outflow_m3_s: Values, table_saturation: Values, exponent: Values, pores_m3: Values
) -> float:
    """Return the longest Δt, up to 10 minutes, at which the explicit scheme is accurate (ours).

    In every cell, k·(|Ix|·Ly + |Iy|·Lx)·D·n·Δt / ((1 − Srh)·V) ≤ 0.2, where the first three
    factors are `full_outflow_m3_s`. Below n = 1 the table rises abruptly, and 1/n² replaces n.
    """
    steepness = np.maximum(exponent, 1 / exponent**2)
    drainable_m3 = np.maximum((1 - table_saturation) * pores_m3, 1e-300)
    fastest_per_s = float(np.max(full_outflow_m3_s * steepness / drainable_m3))
    return min(600.0, 0.2 / fastest_per_s) if fastest_per_s else 600.0


# The stability of an infinite slope that slides on the bedrock


def unit_weight_kn_m3(saturation: Values, specific_gravity: Values, void_ratio: Values) -> Values:
    """Return the weight of moist soil: γt = γw·(Gs + e·Sr)/(1+e). At Sr = 1 it is γsat."""
    return WATER_WEIGHT_KN_M3 * (specific_gravity + void_ratio * saturation) / (1 + void_ratio)


def column_weight_kpa(
    saturated_kn_m3: Values,
    moist_kn_m3: Values,
    depth_m: Values,
    table_height_m: Values,
    surcharge_kpa: Values,
) -> Values:
    """Return the weight over a unit of map area: W = γsat·h + γt·(D − h) + q.

    The surcharge q is ours.
    """
    soil_kpa = saturated_kn_m3 * table_height_m + moist_kn_m3 * (depth_m - table_height_m)
    return soil_kpa + surcharge_kpa


def slip_stresses_kpa(
    weight_kpa: Values, table_height_m: Values, slope_deg: Values
) -> tuple[Values, Values]:
    """Return the effective normal stress and the shear stress on the bedrock (6-1 to 6-4).

    σ' = (W − γw·h)·cos²β, and τ = W·sin β·cos β.
    """
    slope = np.radians(slope_deg)
    normal_kpa = (weight_kpa - WATER_WEIGHT_KN_M3 * table_height_m) * np.cos(slope) ** 2
    return normal_kpa, weight_kpa * np.sin(slope) * np.cos(slope)


def shear_strength_kpa(cohesion_kpa: Values, friction_deg: Values, normal_kpa: Values) -> Values:
    """Return the Mohr-Coulomb strength: c + σ'·tan φ."""
    return cohesion_kpa + normal_kpa * np.tan(np.radians(friction_deg))


def safety_factor(strength_kpa: Values, shear_kpa: Values) -> Values:
    """Return FS = (c + σ'·tan φ)/τ (6-1 to 6-4). A cell is unstable below 1.

    Ours: it is capped at 10, which is also the value of a flat cell.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shear_kpa > 0, np.minimum(strength_kpa / shear_kpa, FS_CAP), FS_CAP)


def standing_cohesion_kpa(
    min_rest_fs: Values, friction_deg: Values, rest_normal_kpa: Values, rest_shear_kpa: Values
) -> Values:
    """Return the cohesion at which FS at rest (Sr = Srh, h = 0) equals `min_rest_fs` (ours).

    A slope that stands is evidence of its strength, so a lower cohesion is raised to this.
    """
    return min_rest_fs * rest_shear_kpa - shear_strength_kpa(0, friction_deg, rest_normal_kpa)


def standing_slope_deg(
    min_rest_fs: Values, cohesion_kpa: Values, friction_deg: Values, rest_weight_kpa: Values
) -> Values:
    """Return the slope at which FS at rest first falls to `min_rest_fs`, or NaN if never (ours).

    With a = c/W and t = tan β, FS at rest is a·t + (a + tan φ)/t, and this is the lower root.
    """
    share = cohesion_kpa / rest_weight_kpa
    resistance = share + np.tan(np.radians(friction_deg))
    with np.errstate(invalid="ignore"):
        root = np.sqrt(min_rest_fs**2 - 4 * share * resistance)
    return np.degrees(np.arctan2(2 * resistance, min_rest_fs + root))


def standing_probability(
    cohesion_kpa: Values,
    cohesion_sd_kpa: Values,
    friction_deg: Values,
    friction_sd_deg: Values,
    normal_kpa: Values,
    shear_kpa: Values,
) -> Values:
    """Return P(FS ≥ 1), if c and tan φ are independent and normal (ours).

    The margin c + σ'·tan φ − τ is then normal too. The standard deviation of tan φ is that of φ,
    in radians, over cos²φ.
    """
    tan_sd = np.radians(friction_sd_deg) / np.cos(np.radians(friction_deg)) ** 2
    margin_kpa = shear_strength_kpa(cohesion_kpa, friction_deg, normal_kpa) - shear_kpa
    margin_sd_kpa = np.hypot(cohesion_sd_kpa, normal_kpa * tan_sd)
    return ndtr(margin_kpa / np.maximum(margin_sd_kpa, 1e-10))


def failure_probability(stands_now: Values, stood_at_rest: Values) -> Values:
    """Return P(FS < 1 | FS at rest ≥ 1) = 1 − P(FS ≥ 1)/P(FS at rest ≥ 1) (ours).

    That holds under a water table, where any soil that fails at rest fails too. A slope that
    had next to no chance of standing at rest is taken to fail.
    """
    conditional = 1 - stands_now / np.maximum(stood_at_rest, 1e-15)
    return np.where(stood_at_rest < 1e-15, 1, np.maximum(conditional, 0))


class ReferenceModel:
    """The equations above, applied to a terrain one node at a time.

    `saturation` is the state, by cell. `ledger_m3` has the rain so far and where it has gone.
    Ours: a cell with a gap in its soil has no pores and no result.
    """

    def __init__(self, terrain: Terrain, soil: Soil) -> None:
        self.terrain, self.area_m2 = terrain, terrain.grid.cell_area_m2
        self.slope_deg = terrain.slope_deg.astype(np.float64)
        self.soil, self.computed = _by_cell(soil, self.slope_deg)
        depth_m = self.soil.depth_m * self.computed
        self.pores_m3 = pore_volume_m3(self.area_m2, depth_m, self.soil.void_ratio)
        self.saturation = self.soil.initial_saturation * self.computed
        self.ledger_m3 = dict.fromkeys(LEDGER, 0.0)
        self.longest_substep_s = longest_substep_s(
            lateral_outflow_m3(self.soil.conductivity_m_s, terrain.outflow_width_m, depth_m, 1),
            self.soil.water_table_saturation,
            self.soil.water_table_exponent,
            self.pores_m3,
        )
        # The nodes are the cells and then the gullies. Each comes after all that drain into it.
        graph = terrain.downstream().tolil()
        self._shares = list(map(dict, map(zip, graph.rows, graph.data)))
        self._order = list(TopologicalSorter(dict(enumerate(graph.T.rows))).static_order())

    def step(
        self, rain_mm: Values, step_s: float, *, no_drying: Values = False, frozen: Values = False
    ) -> None:
        """Advance by `step_s` in equal sub-steps, over which `rain_mm` falls at an even rate."""
        count = math.ceil(step_s / self.longest_substep_s)
        for _ in range(count):
            self.substep(rain_mm / count, step_s / count, no_drying=no_drying, frozen=frozen)

    def substep(
        self, rain_mm: Values, dt_s: float, *, no_drying: Values = False, frozen: Values = False
    ) -> None:
        """Drain the soil, pass the water downhill, and dry the soil that is still.

        Cells in `no_drying` do not dry. Cells in `frozen` keep their saturation, and the ledger's
        `held` takes up the difference.
        """
        soil, before, table_m = self.soil, self.saturation, self.table_height_m()
        lateral_m3, leak_m3 = limit_drainage(
            lateral_outflow_m3(soil.conductivity_m_s, self.terrain.outflow_width_m, table_m, dt_s),
            bedrock_leak_m3(soil.bedrock_conductivity_m_s, self.area_m2, table_m, dt_s),
            before,
            soil.water_table_saturation,
            self.pores_m3,
        )
        rain_m3 = np.broadcast_to(rain_mm / 1000 * self.area_m2, before.shape)
        wetted = self._pass_downhill(rain_m3, lateral_m3, leak_m3, dt_s)

        dries = is_drying(before, wetted, soil.water_table_saturation, dt_s)
        dried = dried_saturation(wetted, soil.drying_per_hour, soil.min_saturation, dt_s)
        after = np.where(dries & np.logical_not(no_drying), dried, wetted)
        self.saturation = np.where(frozen, before, after)

        self.ledger_m3["rain"] += rain_m3.sum()
        self.ledger_m3["bedrock"] += leak_m3.sum()
        self.ledger_m3["drying"] += np.sum((wetted - after) * self.pores_m3)
        self.ledger_m3["held"] += np.sum((after - self.saturation) * self.pores_m3)
        self.ledger_m3["storage_change"] += np.sum((self.saturation - before) * self.pores_m3)

    def _pass_downhill(
        self, rain_m3: Values, lateral_m3: Values, leak_m3: Values, dt_s: float
    ) -> Values:
        """Return each cell's saturation once it has taken its share of the water from above."""
        n_cells, saturation = self.terrain.n_cells, self.saturation.copy()
        surface_m3, ground_m3 = np.zeros((2, len(self._order)))
        surface_m3[:n_cells] = rain_m3
        capacity_m3 = self._infiltration_capacity_m(dt_s) * self.area_m2
        for node in self._order:
            if node < n_cells:
                soaked_m3 = min(surface_m3[node], capacity_m3[node])
                gain_m3 = soaked_m3 + ground_m3[node] - lateral_m3[node] - leak_m3[node]
                saturation[node], overflow_m3 = store_water(
                    saturation[node], gain_m3, self.pores_m3[node]
                )
                runoff_m3, seepage_m3 = surface_m3[node] - soaked_m3 + overflow_m3, lateral_m3[node]
                way_out = "edge" if self.terrain.outflow_width_m[node] else "hollow"
            else:
                # A gully puts all its water at once into the soil of its outlet cells (3-1).
                runoff_m3, seepage_m3 = 0, surface_m3[node] + ground_m3[node]
                way_out = Kind(self.terrain.gullies.kind[node - n_cells]).name.lower()
            for below, share in self._shares[node].items():
                surface_m3[below] += runoff_m3 * share
                ground_m3[below] += seepage_m3 * share
            if way_out != "gully":
                leaving = 1 - sum(self._shares[node].values())
                self.ledger_m3[way_out] += (runoff_m3 + seepage_m3) * leaving
        return saturation

    def _infiltration_capacity_m(self, dt_s: float) -> Values:
        soil, at_rest = self.soil, self.soil.water_table_saturation
        suction_m = storage_suction_m(
            soil.wetting_front_suction_m, soil.void_ratio, at_rest, self.slope_deg
        )
        soaked_m = (self.saturation - at_rest) * self.pores_m3 / self.area_m2
        return infiltration_capacity_m(soil.conductivity_m_s, suction_m, soaked_m, dt_s)

    def table_height_m(self) -> Values:
        """Return h, the height of each cell's water table above the bedrock."""
        soil = self.soil
        shape = soil.water_table_saturation, soil.water_table_exponent
        return groundwater_ratio(self.saturation, *shape) * soil.depth_m

    def cohesion_kpa(self) -> Values:
        """Return c of soil and roots. The rule "cohesion" raises it to stand at rest."""
        soil = self.soil
        given_kpa = soil.cohesion_kpa + soil.root_cohesion_kpa
        if soil.rest_rule == "scale":
            return given_kpa
        at_rest = self._stresses_kpa(soil.water_table_saturation, 0)
        needed_kpa = standing_cohesion_kpa(soil.min_rest_fs, soil.friction_deg, *at_rest)
        return np.maximum(given_kpa, needed_kpa)

    def slip_slope_deg(self) -> Values:
        """Return β for the stresses. The rule "scale" lowers it to stand at rest."""
        soil = self.soil
        if soil.rest_rule != "scale":
            return self.slope_deg
        cohesion_kpa, rest_kpa = (
            self.cohesion_kpa(),
            self._weight_kpa(soil.water_table_saturation, 0),
        )
        normal_kpa, shear_kpa = slip_stresses_kpa(rest_kpa, 0, self.slope_deg)
        strength_kpa = shear_strength_kpa(cohesion_kpa, soil.friction_deg, normal_kpa)
        standing = standing_slope_deg(soil.min_rest_fs, cohesion_kpa, soil.friction_deg, rest_kpa)
        return np.where(strength_kpa < soil.min_rest_fs * shear_kpa, standing, self.slope_deg)

    def safety_factor(self) -> Values:
        """Return each cell's FS in the present state, and NaN where it has no result."""
        normal_kpa, shear_kpa = self._stresses_kpa(self.saturation, self.table_height_m())
        strength_kpa = shear_strength_kpa(self.cohesion_kpa(), self.soil.friction_deg, normal_kpa)
        return np.where(self.computed, safety_factor(strength_kpa, shear_kpa), np.nan)

    def failure_probability(
        self, cohesion_sd_kpa: Values = None, friction_sd_deg: Values = 3.0
    ) -> Values:
        """Return each cell's chance of failing, given that it stood at rest, or NaN.

        The standard deviation of c is by default 40% of c. Without a water table the chance is 0.
        """
        soil, cohesion_kpa, table_m = self.soil, self.cohesion_kpa(), self.table_height_m()
        if cohesion_sd_kpa is None:
            cohesion_sd_kpa = 0.4 * cohesion_kpa
        strength = cohesion_kpa, cohesion_sd_kpa, soil.friction_deg, friction_sd_deg
        chance = failure_probability(
            standing_probability(*strength, *self._stresses_kpa(self.saturation, table_m)),
            standing_probability(*strength, *self._stresses_kpa(soil.water_table_saturation, 0)),
        )
        can_fail = (table_m > 0) & (self.slope_deg > 0)
        return np.where(self.computed, chance * can_fail, np.nan)

    def _stresses_kpa(self, saturation: Values, table_m: Values) -> tuple[Values, Values]:
        weight_kpa = self._weight_kpa(saturation, table_m)
        return slip_stresses_kpa(weight_kpa, table_m, self.slip_slope_deg())

    def _weight_kpa(self, saturation: Values, table_m: Values) -> Values:
        grains = self.soil.specific_gravity, self.soil.void_ratio
        unit_weights = unit_weight_kn_m3(1, *grains), unit_weight_kn_m3(saturation, *grains)
        return column_weight_kpa(*unit_weights, self.soil.depth_m, table_m, self.soil.surcharge_kpa)


def _by_cell(soil: Soil, slope_deg: Values) -> tuple[Any, Values]:
    """Return a `Soil` with an array for every value, and which cells have soil and no gap.

    Values that are not given are those of masa. Gaps get a number that does no harm.
    """
    masa = {
        "water_table_saturation": masa_water_table_saturation(slope_deg),
        "water_table_exponent": masa_water_table_exponent(slope_deg),
        "drying_per_hour": masa_drying_per_hour(soil.conductivity_m_s),
    }
    values = {
        name: np.full(slope_deg.shape, masa[name] if value is None else value, np.float64)
        for name, value in soil.quantities().items()
    }
    computed = np.isfinite(list(values.values())).all(axis=0)
    computed &= (values["depth_m"] > 0) & (values["void_ratio"] > 0)
    filled: dict[str, Any] = {
        name: np.where(computed, value, 0.5) for name, value in values.items()
    }
    return replace(soil, **filled), computed
