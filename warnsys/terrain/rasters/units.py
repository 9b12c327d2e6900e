"""A DEM's tiles with a CRS where one can be known, and with lengths and heights in metres."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from affine import Affine
from pyproj import CRS

from warnsys.errors import InputError
from warnsys.terrain.rasters import placing
from warnsys.terrain.rasters.tiles import Raster, Tile

HEIGHT_UNITS_M = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_SPELLINGS = {
    "m": ("metre", "meter", "metres", "meters"),
    "ft": ("foot", "feet", "international foot", "foot_intl"),
    "us-ft": ("us survey foot", "us survey feet", "foot_us", "ftus", "us_survey_foot"),
    "dm": ("decimetre", "decimeter"),
    "cm": ("centimetre", "centimeter", "centimetres", "centimeters"),
    "mm": ("millimetre", "millimeter"),
}


@dataclass
class Remarks:
    """What was done, and what the user must know. Each is said once, however many the tiles."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def located(tile: Tile, crs: CRS | None, cell_m: float | None, remarks: Remarks) -> Tile:
    """The tile with its own CRS, or else `crs`, or else degrees if it can be in nothing else."""
    if tile.is_picture:
        raise InputError(tile.path, "it is a colour picture", "Give a raster of heights")
    if tile.transform.is_identity:
        if cell_m is None:
            remedy = "Put its world file beside it, or give the size with cell_m under [terrain]"
            raise InputError(tile.path, "it does not say how large its cells are", remedy)
        remarks.note(f"The DEM is not georeferenced, and its cells were taken as {cell_m:g} m.")
        north_m = tile.shape[0] * cell_m
        return replace(tile, transform=Affine(cell_m, 0, 0, 0, -cell_m, north_m), crs=None)
    if placing.horizontal(tile.crs) is not None:
        if crs is not None and not _agree(crs, tile.crs):
            remarks.warn(
                "The DEM has a CRS of its own, so crs under [terrain] was not used for it."
            )
        return tile
    if crs is None and looks_like_degrees(tile, widest=0.01):
        remarks.warn(
            "The DEM has no CRS, and was taken to be in degrees on WGS 84. If it is on another"
            " datum, set crs under [terrain]."
        )
        crs = CRS.from_epsg(4326)
    return replace(tile, crs=crs or tile.crs)


def _agree(given: CRS, own: CRS | None) -> bool:
    one, other = placing.horizontal(given), placing.horizontal(own)
    if one is None or other is None:
        return False
    return placing.same_crs(one, other) or (one.to_epsg() or 0) == other.to_epsg()


def looks_like_degrees(tile: Tile, widest: float) -> bool:
    x, y = placing.outline(tile.transform, tile.shape)
    small = math.sqrt(abs(tile.transform.determinant)) <= widest
    return small and bool(x.min() >= -181 and x.max() <= 361 and np.abs(y).max() <= 91)


def height_unit_m(tile: Tile, given: str | None, remarks: Remarks) -> float:
    """The metres in a unit of height: as given, or as the band or the CRS says, or as x and y."""
    stated = (tile.unit or "").strip().lower()
    name = given or next((k for k, words in _SPELLINGS.items() if stated in (k, *words)), None)
    axes = tile.crs.axis_info if tile.crs else []
    if name is not None:
        unit_m = HEIGHT_UNITS_M[name]
    elif len(axes) > 2:
        unit_m, name = axes[2].unit_conversion_factor, axes[2].unit_name
    elif (unit_m := placing.unit_m(tile.crs)) != 1:
        name = axes[0].unit_name
        remarks.warn(
            f"The DEM gives no unit for heights, so that of its grid ({name}) was assumed. If they"
            ' are metres, slopes come out far too gentle: set height_unit = "m" under [terrain].'
        )
    elif stated:
        remarks.warn(
            f'The DEM\'s unit "{stated[:30]}" is unknown, and metres were assumed. If that is'
            " wrong, set height_unit under [terrain]."
        )
    if unit_m != 1:
        remarks.note(f"Heights were converted from {name} to metres.")
    return unit_m


def in_metres(tile: Tile, height_m: float, remarks: Remarks) -> Tile:
    """The same cells, with a horizontal CRS and heights that are both in metres."""
    crs, transform = placing.horizontal(tile.crs), tile.transform
    if (length_m := placing.unit_m(tile.crs)) != 1 and tile.crs is not None:
        remarks.note(f"The grid was converted from {tile.crs.axis_info[0].unit_name} to metres.")
        crs, transform = crs and placing.in_metres(crs), Affine.scale(length_m) @ transform

    def read(rows: slice, columns: slice) -> Raster:
        heights = tile.read(rows, columns)
        heights *= height_m
        return heights

    return replace(tile, crs=crs, transform=transform, read=tile.read if height_m == 1 else read)
