"""Fourteen Japanese soils, as fitted by Takeshita and Kohno.

The values are those of table 2 of "A method to predict hydraulic properties for unsaturated soils
and its application to observed data", in SI. Each is one sample, not the mean of its kind.
"""

from dataclasses import dataclass

from warnsys.errors import InputError, suggest
from warnsys.soil.retention.curve import Retention
from warnsys.warning_text import Translated, warning


@dataclass(frozen=True)
class CatalogueSoil:
    """One sample's names, curve and saturated conductivity, with any doubt about its source."""

    name: str
    japanese: str
    kind: str
    curve: Retention
    conductivity_m_s: float
    note: Translated | None = None


_ASH, _MASA, _PUMICE = "volcanic ash soil", "decomposed granite", "pumice flow deposit"
_MASA_B = warning("masa_b")
# Name, Japanese name, kind, (α in 1/m, n, θr, θs), Ks in m/s, note.
_ROWS = (
    ("dune-sand", "砂丘砂", "sand", (3.56, 4.793, 0.042, 0.403), 2.864e-4, None),
    ("akahoya", "アカホヤ", _ASH, (3.07, 1.871, 0.412, 0.785), 1.0e-4, None),
    ("kuroniga", "クロニガ", _ASH, (6.05, 1.442, 0.473, 0.739), 3.0e-4, None),
    ("kuroboku-a", "クロボクA", _ASH, (2.41, 1.713, 0.437, 0.800), 3.0e-4, None),
    ("kuroboku-b", "クロボクB", "humic ash soil", (2.68, 3.249, 0.581, 0.801), 7.0e-6, None),
    ("kanto-loam", "関東ローム", "volcanic loam", (1.15, 1.487, 0.218, 0.760), 4.5e-5, None),
    ("shirasu-a", "シラスA", _PUMICE, (2.86, 4.78, 0.294, 0.520), 2.254e-6, None),
    ("shirasu-b", "シラスB", _PUMICE, (1.67, 3.116, 0.128, 0.600), 1.0e-6, None),
    ("mudstone", "泥岩", "soft rock", (7.59, 1.455, 0.021, 0.580), 1.7e-9, None),
    ("standard-sand", "標準砂", "uniform sand", (2.18, 12.318, 0.0, 0.411), 2.56e-4, None),
    ("masa-a", "マサ土A", _MASA, (11.1, 2.08, 0.075, 0.348), 9.0e-5, None),
    ("masa-b", "マサ土B", _MASA, (10.2, 2.13, 0.199, 0.517), 3.1e-4, _MASA_B),
    ("masa-c", "マサ土C", _MASA, (3.49, 2.06, 0.270, 0.554), 6.2e-5, None),
    ("masa-d", "マサ土D", _MASA, (7.0, 1.82, 0.110, 0.338), 3.3e-6, None),
)


def entries() -> list[CatalogueSoil]:
    """List the soils in the order of the source's table."""
    return [
        CatalogueSoil(name, japanese, kind, Retention(*curve), conductivity_m_s, note)
        for name, japanese, kind, curve, conductivity_m_s, note in _ROWS
    ]


def find(name: str) -> CatalogueSoil:
    """Look up a soil by its English or Japanese name, whatever its case, spaces and hyphens."""
    soils = entries()
    for entry in soils:
        if _folded(name) in (_folded(entry.name), _folded(entry.japanese)):
            return entry
    near = suggest(name[:64], [entry.name for entry in soils])
    remedy = f"{near or ''} `warnsys soil catalogue` lists the soils".strip()
    raise InputError(None, f'"{name[:64]}" is not in the catalogue', remedy)


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name)).casefold()
