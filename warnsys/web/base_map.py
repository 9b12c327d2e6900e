"""The base map: whose tiles the browser lays under the page's map, and where they belong on it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict
from urllib.parse import urlsplit

import numpy as np

from warnsys.errors import InputError
from warnsys.site.schema.service import ServiceTable
from warnsys.terrain.rasters.crs import tile_y

if TYPE_CHECKING:
    from warnsys.site.site import Site

MERCATOR_LIMIT_DEG = 85.05
# Between points so far apart, a projection bends by under a metre.
MESH_SPACING_M = 2000
MOST_MESH_POINTS = 33  # along each side


@dataclass(frozen=True)
class Provider:
    """An XYZ address of Web Mercator tiles, and its credit, which may end in a link."""

    url: str
    credit: str

    @property
    def origin(self) -> str:
        """The scheme, host and port. Unlike the address, they hold no key."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc}"


PROVIDERS = {
    "gsi": Provider(
        "https://cyberjapandata.gsi.go.jp/xyz/pale/{z}/{x}/{y}.png",
        "地理院タイル（国土地理院） https://maps.gsi.go.jp/development/ichiran.html",
    ),
    "osm": Provider(
        "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        "© OpenStreetMap contributors https://www.openstreetmap.org/copyright",
    ),
}


class BaseMap(TypedDict):
    """A provider, and the grid's place on its tiles."""

    url: str
    credit: str
    # Even rows of points across the grid's bounds, from the north-west, as x and y in tile 0/0/0.
    mesh: list[list[list[float]]]


def provider_of(service: ServiceTable) -> Provider | None:
    """Return the provider that the site names, if it names one."""
    if service.base_map is None:
        return None
    return PROVIDERS.get(service.base_map) or Provider(service.base_map, service.base_map_credit)


def base_map(site: "Site") -> BaseMap | None:
    """Describe the site's base map, if it has one. Raises InputError if it cannot be placed."""
    if (provider := provider_of(site.settings.service)) is None:
        return None
    if site.to_lon_lat is None:
        cause = "`base_map` cannot be placed, as the DEM has no CRS"
        remedy = "Give `crs` under [terrain], or leave out `base_map`"
        raise InputError(site.file, cause, remedy, "[service]")
    west, south, east, north = site.ground.grid.bounds_m
    count = min(math.ceil(max(east - west, north - south) / MESH_SPACING_M) + 1, MOST_MESH_POINTS)
    xy_m = np.meshgrid(np.linspace(west, east, count), np.linspace(north, south, count))
    lon, lat = site.to_lon_lat.transform(*xy_m)
    if not (abs(lat) < MERCATOR_LIMIT_DEG).all():
        cause = "`base_map` has no tiles where the DEM's CRS puts it"
        raise InputError(site.file, cause, "Check the CRS, or leave out `base_map`", "[service]")
    # A site across the date line stays in one piece, and the page wraps its tiles round.
    x = (lon[0, 0] + (lon - lon[0, 0] + 180) % 360) / 360
    return {
        "url": provider.url,
        "credit": provider.credit,
        "mesh": np.dstack([x, tile_y(lat)]).round(11).tolist(),
    }
