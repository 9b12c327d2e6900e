"""Which cell of a rain grid lies over a point."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from affine import Affine
from pyproj import CRS
from scipy.spatial import KDTree

from warnsys.arrays import Bools, Floats, Ints
from warnsys.terrain.rasters.crs import apply

MOST_MESH_CELLS = 500_000_000
MOST_CURVED_CELLS = 20_000_000  # each is a point in a search tree
WGS84 = "EPSG:4326"


class Mesh(Hashable, Protocol):
    """The layout of a rain grid's cells. Equal meshes are searched only once."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    @property
    def crs(self) -> CRS | None:
        """The coordinate system that `locate` takes, or None if the file states none."""

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find the row and column of each point. Those outside get NaN, or one out of range."""


@lru_cache(maxsize=16)
def cached_crs(text: str) -> CRS:
    """Parse a CRS once, since a series of files repeats it in every one."""
    return CRS.from_user_input(text)


def cells_under(mesh: Mesh, x: Floats, y: Floats) -> tuple[Bools, Ints, Ints]:
    """Return which points lie on the mesh, and the rows and columns of those."""
    with np.errstate(invalid="ignore"):
        rows, columns = mesh.locate(x, y)
    inside = (rows >= 0) & (rows < mesh.shape[0]) & (columns >= 0) & (columns < mesh.shape[1])
    return inside, rows[inside].astype(np.int64), columns[inside].astype(np.int64)


def _wrapped(x: Floats, west: float, crs: CRS | None) -> Floats:
    """Longitudes counted as a mesh counts them, whether from -180 or from 0."""
    return (x - west) % 360 + west if crs is not None and crs.is_geographic else x


@dataclass(frozen=True)
class EvenMesh:
    """Cells of one size, placed by an affine transform as a raster's are."""

    shape: tuple[int, int]
    crs: CRS | None
    transform: Affine

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find fractional rows and columns by the inverse of the transform."""
        west = min(self.transform.c, (self.transform @ self.shape[::-1])[0])
        columns, rows = apply(~self.transform, _wrapped(x, west, self.crs), y)
        return rows, columns


@dataclass(frozen=True, eq=False)
class AxesMesh:
    """Rows and columns given by their centres, evenly spaced or not, in either direction."""

    crs: CRS | None
    x: Floats
    y: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of the y and x axes."""
        return self.y.size, self.x.size

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find rows and columns between edges that lie halfway from centre to centre."""
        x_edges, y_edges = _edges(self.x), _edges(self.y)
        return _between(y_edges, y), _between(x_edges, _wrapped(x, x_edges.min(), self.crs))


def _edges(centres: Floats) -> Floats:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[:-1] + padded[1:]) / 2)


def _between(edges: Floats, values: Floats) -> Floats:
    sign = np.sign(edges[-1] - edges[0])
    return np.asarray(np.searchsorted(sign * edges, sign * values, side="right") - 1.0)


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """A longitude and a latitude for each cell, as weather models give them."""

    lon: Floats
    lat: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.lon.shape[0], self.lon.shape[1]

    @property
    def crs(self) -> CRS:
        """WGS 84, whatever projection the model itself ran on."""
        return CRS(WGS84)

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Find the nearest centre on the sphere, if it is within 0.6 of a cell's diagonal."""
        centres = np.nan_to_num(_on_sphere(self.lon, self.lat))
        points = np.nan_to_num(_on_sphere(x, y), nan=9)
        away, nearest = KDTree(centres.reshape(-1, 3), balanced_tree=False).query(points)
        rows, columns = np.divmod(nearest, self.shape[1])
        diagonal = centres[abs(rows - 1), abs(columns - 1)] - centres[rows, columns]
        inside = away <= 0.6 * np.linalg.norm(diagonal, axis=-1)
        return np.where(inside, rows, np.nan), columns.astype(np.float64)


def _on_sphere(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
