"""The soil values that a site's model uses, and where each came from."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from warnsys.model.kernels.chunks import per_cell
from warnsys.model.probability import COHESION_SD_SHARE
from warnsys.site.retention import retention_values
from warnsys.site.schema.ground import SOIL_RANGES, DepthBySlope, RetentionKeys, SoilSourceTable
from warnsys.site.site import Site
from warnsys.times import HOUR_S

Kind = Literal[
    "default", "stated", "stated_default", "raster", "slope", "classes",
    "catalogue", "curve", "formula", "test", "pooled",
]  # fmt: skip


class Source(TypedDict):
    """One origin of a value. `name` is that of the file, the catalogue soil or the tests."""

    kind: Kind
    name: str | None


class SoilValue(TypedDict):
    """A key of [soil] as the model has it. Of several sources, the first with a value counts."""

    value: float | str  # the mean over the computed cells, if it varies
    range: list[float] | None
    sources: list[Source]


def soil_used(site: Site) -> dict[str, SoilValue]:
    """List each value of [soil] before `min_rest_fs` strengthens any cell, with its sources."""
    table, used = site.settings.soil, {}
    for key in (*SOIL_RANGES, "rest_rule", *RetentionKeys.model_fields):
        value = value_used(site, key) if key in SOIL_RANGES else getattr(table, key)
        if value is None:
            continue
        extent = None
        if np.ndim(value):
            known = site.ground.model.computed & np.isfinite(value)
            if not known.any():
                continue
            low, high = value.min(where=known, initial=np.inf), value.max(where=known, initial=0)
            extent = [_short(low), _short(high)] if low < high else None
            value = value.mean(where=known, dtype=np.float64)
        shown = value if isinstance(value, str) else _short(value)
        used[key] = SoilValue(value=shown, range=extent, sources=list(_sources(site, key)))
    return used


def _short(number: Any) -> float:
    return float(f"{number:.6g}")


def value_used(site: Site, key: str) -> Any:
    """Return a number or each cell's value for a key of [soil], even one that a formula gives."""
    ground, model = site.ground, site.ground.model
    value = getattr(ground.soil if hasattr(ground.soil, key) else ground, key)
    if value is not None:
        return value
    if key == "cohesion_sd_kpa":
        return COHESION_SD_SHARE * model.cohesion_kpa
    if key == "drying_per_hour":
        return per_cell(model.hydraulics.drying_per_s, model.terrain.n_cells) * HOUR_S
    column = getattr(model.hydraulics, key.removeprefix("water_"), None)
    return None if column is None else per_cell(column, model.terrain.n_cells)


def _sources(site: Site, key: str) -> Iterator[Source]:
    table = site.settings.soil
    if table.classes and key in site.ground.class_keys:
        yield Source(kind="classes", name=table.classes.table.name)
        if site.ground.class_keys[key]:
            return
    stated, default = getattr(table, key), type(table).model_fields[key].default
    if key not in table.model_fields_set:
        if key not in retention_values(table, 30.0, {**dict(table), **_SAMPLE_GROUND}):
            yield Source(kind="formula" if default is None else "default", name=None)
        else:
            yield Source(kind="catalogue" if table.catalogue else "curve", name=table.catalogue)
    elif tested := _test(site.settings.soil_sources, key, stated):
        yield tested
    elif isinstance(stated, Path):
        yield Source(kind="raster", name=stated.name)
    elif isinstance(stated, DepthBySlope):
        yield Source(kind="slope", name=None)
    else:
        yield Source(kind="stated_default" if stated == default else "stated", name=None)


# Numbers in place of any rasters, as only the keys that a curve gives are asked for.
_SAMPLE_GROUND = {"depth_m": 1.0, "water_table_saturation": 0.7, "initial_saturation": 0.6}


def _test(sources: list[SoilSourceTable], key: str, stated: object) -> Source | None:
    """The recorded tests that gave this very value. One that was edited since has none."""
    pooled = [one for one in sources if one.pools and key == "conductivity_m_s"]
    if len(pooled) > 1:
        mean = math.exp(np.mean([math.log(float(one.values[key])) for one in pooled]))
        if _same(mean, stated):
            return Source(kind="pooled", name="; ".join(map(_title, pooled)))
    giving = (one for one in reversed(sources) if _same(one.values.get(key), stated))
    return next((Source(kind="test", name=_title(one)) for one in giving), None)


def _same(given: object, stated: object) -> bool:
    if isinstance(given, float) and isinstance(stated, float):
        return math.isclose(given, stated, rel_tol=1e-5)
    if isinstance(given, str) and isinstance(stated, Path):
        return Path(given).name == stated.name
    return given == stated


def _title(source: SoilSourceTable) -> str:
    return f"{source.method}, {source.file}" if source.file else source.method
