"""What-if soil: a change such as a felling, a wall or a drain, everywhere or in an area."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from warnsys.arrays import Bools
from warnsys.errors import InputError, suggest
from warnsys.model.kernels import coefficients
from warnsys.model.parameters import Soil
from warnsys.model.slope import SlopeModel
from warnsys.site.ground import SPREADS, Ground
from warnsys.site.schema.fields import ID_PATTERN
from warnsys.site.schema.ground import SOIL_RANGES
from warnsys.site.site import Site
from warnsys.site.soil_sources import value_used
from warnsys.terrain.vectors import as_area, explain_miss, pixels_under, read_features

OWN_SOIL = "site"
_KEYS = [key for key in SOIL_RANGES if key not in ("min_rest_fs", *SPREADS)]
_PLACE_KEYS = ("name", "area", "layer", "crs")
_EXAMPLE = "Write it as root_cohesion_kpa=0,area=stand.geojson"


@dataclass(frozen=True, eq=False)
class SoilVariant:
    """New values, and factors on the site's own, for keys of [soil] in some cells or in all."""

    name: str = OWN_SOIL
    values: dict[str, float] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    area: Path | None = None
    cells: Bools | bool = True

    def changed(self, site: Site) -> dict[str, Any]:
        """Return each changed key's value for the whole site."""
        own = {key: value_used(site, key) for key in (*self.values, *self.factors)}
        new = self.values | {key: by * own[key] for key, by in self.factors.items()}
        # A cell with no soil, or with a gap in its values, stays without a result.
        cells = self.cells & site.ground.model.computed
        if cells.all():
            return new
        return {key: np.where(cells, new[key], own[key]).astype(np.float32) for key in new}

    def applied_to(self, site: Site) -> Site:
        """Return the site with this soil.

        What `min_rest_fs` added is the strength by which today's ground stands, so it is kept as it
        is. Worked out anew, it would make up for any weakening.
        """
        if not (self.values or self.factors):
            return site
        changed = replace(site.ground.soil, **self.changed(site))
        ground = _with_given_strengthening(site.ground, changed)
        return replace(site, ground=replace(ground, model=SlopeModel(ground.terrain, ground.soil)))

    def describe(self, site: Site) -> str:
        """Say in a sentence what changes, and where."""
        changes = [f"{key} = {value:g}" for key, value in self.values.items()]
        changes += [f"{key} × {by:g}" for key, by in self.factors.items()]
        where = "everywhere"
        if self.area:
            area_m2 = np.count_nonzero(self.cells) * site.ground.grid.cell_area_m2
            where = f"in the {area_m2:,.0f} m² of {self.area.name}"
        return f'The soil "{self.name}" has {", ".join(changes)} {where}.'


def read_variants(texts: Sequence[str], site: Site) -> list[SoilVariant]:
    """Return the site's own soil, and then that of each `--soil`."""
    variants = [SoilVariant(), *(read_variant(text, site) for text in dict.fromkeys(texts))]
    for name, count in Counter(variant.name.lower() for variant in variants).items():
        if count > 1:
            raise _refusal(f'{count} soils are called "{name}"', "Add a name= to each")
    return variants


def read_variant(text: str, site: Site) -> SoilVariant:
    """Read one `--soil`, such as `root_cohesion_kpa=0,friction_deg=x0.9,area=stand.geojson`."""
    given: dict[str, str] = {}
    for item in re.split(r",(?=\s*\w+\s*=)", text):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in (*_KEYS, *_PLACE_KEYS):
            remedy = suggest(key, [*_KEYS, *_PLACE_KEYS]) or _EXAMPLE
            raise _refusal(f'"{key[:60]}" is no key that a scenario can change', remedy)
        if key in given or not value:
            raise _refusal(f"{key} needs one value", _EXAMPLE)
        given[key] = value
    name, area, layer, crs = (given.pop(key, None) for key in _PLACE_KEYS)
    if not given or ((layer or crs) and not area):
        raise _refusal("it names no area" if given else "it changes no value", _EXAMPLE)
    changes = "-".join(f"{key}-{value}" for key, value in given.items())
    name = name or re.sub(r"[^\w.-]+", "-", Path(area).stem if area else changes)[:64]
    if not ID_PATTERN.fullmatch(name) or name.lower() == OWN_SOIL:
        raise _refusal(f'"{name[:70]}" cannot name it', "Add name= with letters and digits")
    variant = SoilVariant(name)
    for key, value in given.items():
        number = re.fullmatch(r"([x×*]?)((\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?)", value, re.I)
        if not number:
            remedy = "Give a number with a decimal point, or a factor such as x0.5"
            raise _refusal(f'{key} = "{value[:40]}" cannot be read', remedy)
        (variant.factors if number[1] else variant.values)[key] = float(number[2])
    if area:
        variant = replace(variant, area=Path(area), cells=_cells(site, Path(area), layer, crs))
    _check(variant, site)
    return variant


def _refusal(cause: str, remedy: str) -> InputError:
    return InputError(None, cause, remedy, "--soil")


def _cells(site: Site, path: Path, layer: str | None, crs: str | None) -> Bools:
    """Mark the cells that any polygon, line or point of a file touches."""
    grid = site.ground.grid
    touched = np.zeros(grid.rows * grid.columns, np.bool_)
    with rasterio.Env():
        for feature in read_features(path, grid.crs, layer=layer, crs=crs):
            touched[pixels_under(as_area(feature.geometry), grid)] = True
    cells = touched[site.ground.terrain.pixels]
    if not cells.any():
        raise explain_miss(path, grid, layer=layer, crs=crs)
    return cells


def _check(variant: SoilVariant, site: Site) -> None:
    """Refuse values out of range, and a change that changes nothing and so would prove nothing."""
    cells, differs = variant.cells & site.ground.model.computed, False
    for key, value in variant.changed(site).items():
        new = np.broadcast_to(np.float32(value), cells.shape)[cells]
        low, high = map(np.float32, SOIL_RANGES[key])
        if (wrong := (new < low) | (new > high)).any():
            raise _refusal(f"{key} comes to {new[wrong][0]:g}", f"Keep it from {low:g} to {high:g}")
        own = np.broadcast_to(np.float32(value_used(site, key)), cells.shape)[cells]
        differs |= bool((new != own).any())
    if not differs:
        remedy = "Give the site file today's values, such as the roots' cohesion before a felling"
        raise _refusal(f'"{variant.name}" changes no computed cell', remedy)


def _with_given_strengthening(ground: Ground, soil: Soil) -> Ground:
    """Fold what `min_rest_fs` does to a ground into another soil's c and φ, and turn it off."""
    model, own = ground.model, ground.soil
    soil = replace(soil, min_rest_fs=0.0)
    if not model.strengthened.any():
        return replace(ground, soil=soil)
    if own.rest_rule == "cohesion":
        added_kpa = model.cohesion_kpa - own.cohesion_kpa - own.root_cohesion_kpa
        cohesion_kpa = soil.cohesion_kpa + np.where(model.strengthened, added_kpa, 0)
        return replace(ground, soil=replace(soil, cohesion_kpa=cohesion_kpa))
    # A cell that is computed at a gentler slope is as one with more of c and tan φ at its own.
    filled, _ = coefficients.fill_gaps(own, model.terrain.n_cells)
    true = coefficients.gradient(model.terrain)
    gentle = coefficients.slip_gradient(model.terrain, filled, model.hydraulics.table_saturation)
    more_c = coefficients.shear_scale_kpa(1.0, true) / coefficients.shear_scale_kpa(1.0, gentle)
    tan_phi = coefficients.tan_friction(soil.friction_deg, soil.rest_rule)
    more_tan = true / gentle
    soil = replace(
        soil,
        cohesion_kpa=soil.cohesion_kpa * more_c,
        root_cohesion_kpa=soil.root_cohesion_kpa * more_c,
        friction_deg=np.degrees(np.arctan(np.float64(1) * tan_phi * more_tan)),
    )
    more_angle = more_tan * (1 + tan_phi**2) / (1 + (tan_phi * more_tan) ** 2)
    return replace(
        ground,
        soil=soil,
        cohesion_sd_kpa=None if ground.cohesion_sd_kpa is None else ground.cohesion_sd_kpa * more_c,
        friction_sd_deg=ground.friction_sd_deg * more_angle,
    )
