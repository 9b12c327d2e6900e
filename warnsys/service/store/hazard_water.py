"""The hazard index's water, a day apart, so that a rebuild does not forget the months before it."""

import io
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from warnsys.arrays import Floats
from warnsys.engine.state import State
from warnsys.hazard.members import SOIL
from warnsys.service.store.database import Database
from warnsys.site.site import Site
from warnsys.times import DAY_S


class KeptWater(NamedTuple):
    """The members' water at one time, as (zone, soil or surface, member)."""

    time_s: float
    water_mm: Floats


def is_kept(site: Site, time_s: float) -> bool:
    """Tell whether the water is kept after the step that ends at this time."""
    return site.timing is not None and time_s % DAY_S < site.settings.step


def pack_water(site: Site, state: State) -> bytes:
    """Write the water with its zones' places and its soils' sizes, which an edit may change."""
    assert site.timing
    file, pores_mm = io.BytesIO(), site.timing.members.pores_mm
    np.savez(file, xy_m=_places_m(site), pores_mm=pores_mm, water_mm=state.indices.members_mm)
    return file.getvalue()


def save_water(database: Database, packed: Mapping[float, bytes], keep_s: float) -> None:
    """Store waters from `pack_water`, and delete those that `keep_s` before them does not need."""
    rows = [(time_s, zlib.crc32(npz), npz) for time_s, npz in packed.items()]
    database.many("INSERT OR REPLACE INTO hazard_water VALUES (?, ?, ?)", rows)
    if packed:
        outside = max(packed) - keep_s - DAY_S, max(packed)
        database.rows("DELETE FROM hazard_water WHERE time_s NOT BETWEEN ? AND ?", *outside)


def water_near(database: Database, site: Site, time_s: float, until_s: float) -> KeptWater | None:
    """Find the first sound water from a time up to another, or else the last one before it.

    Each zone gets that of the nearest zone of the time, and each soil is as full as it was.
    """
    rows = database.rows(
        "SELECT time_s, crc32, CAST(npz AS BLOB) FROM hazard_water WHERE time_s <= ?2"
        " ORDER BY time_s < ?1, abs(time_s - ?1) LIMIT 3",
        *(time_s, until_s),
    )
    for at_s, crc32, npz in rows:
        if site.timing and zlib.crc32(npz) == crc32:
            with np.load(io.BytesIO(npz), allow_pickle=False) as kept:
                water_mm = kept["water_mm"][KDTree(kept["xy_m"]).query(_places_m(site))[1]]
                water_mm[:, SOIL] *= site.timing.members.pores_mm / np.fmax(kept["pores_mm"], 1e-9)
            return KeptWater(at_s, water_mm)
    return None


def _places_m(site: Site) -> Floats:
    return np.asarray(shapely.get_coordinates([zone.geometry.centroid for zone in site.zones]))
