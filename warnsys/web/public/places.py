"""The districts' outlines, small enough to send to a phone that then finds itself in them."""

import json
import logging

import numpy as np
import shapely
from pyproj import Transformer

from warnsys.alerts.zones import Zone
from warnsys.site.site import Site

log = logging.getLogger(__name__)

MOST_BYTES = 45_000
_WITHIN_M = (5, 10, 20, 40, 80)
_UNITS_PER_DEGREE = 10_000  # as in public.js
_BESIDE_M = 50  # a line or a point stands for the ground this close to it


def is_line(zone: Zone) -> bool:
    """Tell whether a zone is a railway or a road, whose level and advice are for its traffic."""
    return bool(shapely.get_dimensions(zone.geometry) == 1)


def places_json(site: Site) -> bytes | None:
    """List each district's id and rings. None without a CRS, or if they cannot be made to fit.

    A ring is the steps in longitude and latitude from corner to corner, which run on from one ring
    to the next. Lines count only on a site of nothing else: a section in a tunnel stays normal
    under a hillside that is in danger.
    """
    if (to_lon_lat := site.to_lon_lat) is None:
        return None
    zones = [zone for zone in site.zones if not is_line(zone)]
    zones = zones or [zone for zone in site.zones if not zone.clear_of_slopes]
    for within_m in _WITHIN_M:
        if len(text := _encoded(zones, to_lon_lat, within_m)) <= MOST_BYTES:
            return text
    log.warning("there are too many districts for a phone to find its own by its position")
    return None


def _encoded(zones: list[Zone], to_lon_lat: Transformer, within_m: float) -> bytes:
    places, last = [], np.zeros((1, 2), np.int64)
    for zone in zones:
        area = zone.geometry if zone.geometry.area else zone.geometry.buffer(_BESIDE_M, quad_segs=1)
        rings = []
        for ring in shapely.get_rings(shapely.get_parts(area.simplify(within_m))):
            degrees = np.transpose(to_lon_lat.transform(*shapely.get_coordinates(ring)[:-1].T))
            corners = np.rint(degrees * _UNITS_PER_DEGREE).astype(np.int64)
            rings.append(np.diff(corners, axis=0, prepend=last).ravel().tolist())
            last = corners[-1:]
        places.append((zone.id, rings))
    return json.dumps(places, separators=(",", ":")).encode()
