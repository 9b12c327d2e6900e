"""The soil values that follow from a retention curve under [soil].

They stand in only for keys that the file leaves out, so the file always wins.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from warnsys.arrays import Bools
from warnsys.model.parameters import Soil, Value, masa_drying_per_hour
from warnsys.site.schema.ground import SOIL_RANGES, RetentionKeys
from warnsys.soil.retention import catalogue
from warnsys.soil.retention.water_table import drained_saturation, power_law_by_cell
from warnsys.warning_text import Translated, warning

EVAPORATION_M_H = 0.005 / 24  # that of a summer's day


def retention_values(
    table: RetentionKeys, slope_deg: Value, values: Mapping[str, Any]
) -> dict[str, Value]:
    """Derive the values of `Soil` that follow from the curve and that the table does not state.

    Merge the result over `values`, the table's own, whose arrays have the shape of `slope_deg`. It
    is empty for a table that names no curve.

    The soil starts at Srh, as wet as it can rest with no water table, and dries no further than
    field capacity. The defaults for masa would leave a loam so dry that no storm could fill it.
    """
    curve = table.curve()
    if curve is None:
        return {}
    stated = table.model_fields_set
    saturation, exponent = power_law_by_cell(curve, slope_deg, values["depth_m"])
    start = values["water_table_saturation"] if "water_table_saturation" in stated else saturation
    floor = np.minimum(drained_saturation(curve), start)
    if "initial_saturation" in stated:
        floor = np.minimum(floor, values["initial_saturation"])
    most_suction_m = SOIL_RANGES["wetting_front_suction_m"][1]
    derived: dict[str, Value] = {
        "void_ratio": curve.void_ratio,
        "water_table_saturation": saturation,
        "water_table_exponent": exponent,
        "initial_saturation": start,
        "min_saturation": floor,
        "wetting_front_suction_m": min(curve.front_suction_m, most_suction_m),
    }
    if table.catalogue:
        derived["conductivity_m_s"] = catalogue.find(table.catalogue).conductivity_m_s
    derived = {key: value for key, value in derived.items() if key not in stated}
    closed = np.equal(values.get("bedrock_conductivity_m_s", Soil.bedrock_conductivity_m_s), 0)
    if closed.any() and "drying_per_hour" not in stated:
        derived["drying_per_hour"] = _drying_per_hour({**values, **derived}, closed)
    return derived


def _drying_per_hour(soil: Mapping[str, Any], closed: Bools) -> Value:
    """Masa's rate, but only evaporation over a closed base, where soil at rest cannot drain.

    That rate would take 10 mm an hour from an ash soil, in each lull of a storm.
    """
    rate = masa_drying_per_hour(soil["conductivity_m_s"])
    pores_m = soil["depth_m"] * soil["void_ratio"] / (1 + soil["void_ratio"])
    most = EVAPORATION_M_H / np.maximum(pores_m * soil["water_table_saturation"], 1e-9)
    return np.where(closed, np.minimum(rate, most), rate)


def overruling_defaults(table: RetentionKeys) -> list[str]:
    """List the keys that the file states at their default for masa, though its curve sets them."""
    if table.curve() is None:
        return []
    keys = ["void_ratio", "initial_saturation", "min_saturation"]
    keys += ["conductivity_m_s"] if table.catalogue else []
    stated = (key for key in keys if key in table.model_fields_set)
    return [key for key in stated if getattr(table, key) == getattr(Soil, key)]


def retention_warnings(table: RetentionKeys) -> list[Translated]:
    """Warn of defaults that overrule the curve, and of a conductivity that was not measured."""
    warnings = []
    if keys := overruling_defaults(table):
        warnings.append(warning("overruled_curve", keys=", ".join(keys)))
    if "conductivity_m_s" in table.model_fields_set or table.curve() is None:
        return warnings
    defaulted = warning("default_conductivity")
    note = catalogue.find(table.catalogue).note if table.catalogue else defaulted
    return [*warnings, note] if note else warnings
