"""The hazard index's water and the snow, a day apart, so that a rebuild does not forget them."""

import io
import math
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

_MOST_PATCHES = 1024  # whose snow is kept; any other gets that of the nearest


class KeptWater(NamedTuple):
    """The water of one time. A part is None unless the site had it then and has it now."""

    time_s: float
    members_mm: Floats | None  # (zone, soil or surface, member)
    snow_mm: Floats | None  # by patch


def is_kept(site: Site, time_s: float) -> bool:
    """Tell whether the water is kept after the step that ends at this time."""
    return bool(site.timing or site.settings.snow) and time_s % DAY_S < site.settings.step


def pack_water(site: Site, state: State) -> bytes:
    """Write the water with its places and its soils' sizes, which an edit may change."""
    file, arrays = io.BytesIO(), dict[str, Floats]()
    if site.timing:
        arrays |= {"xy_m": _places_m(site), "pores_mm": site.timing.members.pores_mm}
        arrays |= {"water_mm": state.indices.members_mm}
    if state.snow:
        some = slice(None, None, math.ceil(len(site.patches) / _MOST_PATCHES))
        arrays |= {"snow_xy_m": site.patches.xy_m[some], "snow_mm": state.snow.water_mm[some]}
    np.savez(file, **arrays)  # type: ignore[arg-type]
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

    Each zone or patch gets that of the nearest one of the time, and each soil is as full as it was.
    """
    rows = database.rows(
        "SELECT time_s, crc32, CAST(npz AS BLOB) FROM hazard_water WHERE time_s <= ?2"
        " ORDER BY time_s < ?1, abs(time_s - ?1) LIMIT 3",
        *(time_s, until_s),
    )
    for at_s, crc32, npz in rows:
        if zlib.crc32(npz) == crc32:
            water_mm = snow_mm = None
            with np.load(io.BytesIO(npz), allow_pickle=False) as kept:
                if site.timing and "water_mm" in kept:
                    water_mm = kept["water_mm"][KDTree(kept["xy_m"]).query(_places_m(site))[1]]
                    pores_mm = np.fmax(kept["pores_mm"], 1e-9)
                    water_mm[:, SOIL] *= site.timing.members.pores_mm / pores_mm
                if site.settings.snow and "snow_mm" in kept:
                    snow_mm = kept["snow_mm"][KDTree(kept["snow_xy_m"]).query(site.patches.xy_m)[1]]
            if water_mm is not None or snow_mm is not None:
                return KeptWater(at_s, water_mm, snow_mm)
    return None


def _places_m(site: Site) -> Floats:
    return np.asarray(shapely.get_coordinates([zone.geometry.centroid for zone in site.zones]))
