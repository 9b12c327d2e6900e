"""From pixel heights to corner heights, falls and gradients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from warnsys.arrays import Bools, Floats, Floats32
from warnsys.compiled import kernel
from warnsys.terrain.grid import Grid

LEAST_FALL_M = 1e-6


@dataclass(frozen=True)
class Surface:
    """The ground as corners, and the fall across each pixel."""

    valid: Bools
    corners_m: Floats  # one more row and column than there are pixels
    fall_x_m: NDArray[Any]  # positive to the east; zero on nodata
    fall_y_m: NDArray[Any]  # positive to the south; zero on nodata

    def with_signs_only(self) -> "Surface":
        """Return it with falls of 1, 0 or −1 m, which drain alike in an eighth of the memory."""
        falls_m = self.fall_x_m, self.fall_y_m
        sign_x, sign_y = (np.subtract(fall > 0, fall < 0, dtype=np.int8) for fall in falls_m)
        return replace(self, fall_x_m=sign_x, fall_y_m=sign_y)

    def centres_m(self, pixels: NDArray[np.intp]) -> Floats:
        """Return the mean height of the four corners of each of these pixels."""
        z, stride = self.corners_m.ravel(), self.corners_m.shape[1]
        north_west = pixels + pixels // (stride - 1)
        falling = z[north_west] + z[north_west + stride + 1]
        rising = z[north_west + stride] + z[north_west + 1]
        return np.asarray((falling + rising) / 4)


@dataclass(frozen=True)
class Gradients:
    """What the water balance needs of each valid pixel's shape, in row order."""

    slope_deg: Floats32
    outflow_width_m: Floats32  # |Ix|·Ly + |Iy|·Lx
    share_x: Floats32  # of the outflow, through the x face


def build_surface(heights_m: NDArray[np.floating]) -> Surface:
    """Find the corners' heights, and the falls across each pixel (2-3, 2-4), in metres.

    Δhx is the mean of the west corners less that of the east ones, and Δhy north less south.
    """
    valid = np.ascontiguousarray(np.isfinite(heights_m))
    padded = np.full((valid.shape[0] + 4, valid.shape[1] + 4), np.nan)
    np.copyto(padded[2:-2, 2:-2], heights_m, where=valid)
    z = _corner_heights(padded)
    del padded
    fall_x = _fall(z[:-1] + z[1:], valid)
    fall_y = _fall((z[:, :-1] + z[:, 1:]).T, valid.T).T
    return Surface(valid, z, fall_x, fall_y)


def build_gradients(surface: Surface, grid: Grid) -> Gradients:
    """Turn falls into slopes, and into the widths and shares of the outflow.

    I = Δh / √(L² + Δh²) along each axis (2-1, 2-2), and tan β = √((Δhx/Lx)² + (Δhy/Ly)²).
    """
    tan_x = np.abs(surface.fall_x_m[surface.valid] / grid.cell_x_m).astype(np.float32)
    tan_y = np.abs(surface.fall_y_m[surface.valid] / grid.cell_y_m).astype(np.float32)
    width_x_m = tan_x / np.sqrt(1 + tan_x**2) * np.float32(grid.cell_y_m)
    width_m = width_x_m + tan_y / np.sqrt(1 + tan_y**2) * np.float32(grid.cell_x_m)
    share_x = np.divide(width_x_m, width_m, out=np.ones_like(width_m), where=width_m > 0)
    slope_deg = np.degrees(np.arctan(np.sqrt(tan_x**2 + tan_y**2)))
    return Gradients(slope_deg, width_m.astype(np.float32, copy=False), share_x)


def _fall(sides_m: Floats, valid: Bools) -> Floats:
    fall_m = sides_m[:, :-1] - sides_m[:, 1:]
    fall_m /= 2
    fall_m[~valid | (np.abs(fall_m) < LEAST_FALL_M)] = 0
    return fall_m


@kernel
def _corner_heights(padded: Floats) -> Floats:
    """The mean of the four pixels round each corner. `padded` has two rings of NaN."""
    corners = np.empty((padded.shape[0] - 3, padded.shape[1] - 3))
    for row in range(corners.shape[0]):
        for column in range(corners.shape[1]):
            # Adding by diagonals gives a mirrored or transposed DEM the very same bits.
            falling = padded[row + 1, column + 1] + padded[row + 2, column + 2]
            rising = padded[row + 2, column + 1] + padded[row + 1, column + 2]
            height = (falling + rising) / 4
            if np.isnan(height):
                height = _rim_height(padded, row + 1, column + 1)
            corners[row, column] = height
    return corners


@kernel
def _rim_height(z: Floats, top: int, left: int) -> float:
    """The height of a corner that lacks some of its pixels, which are extended as 2·edge − next.

    One value serves all cells at the corner, which keeps links between cells strictly downhill.
    """
    total, count = 0.0, 0
    for down in (-1, 1):
        for across in (-1, 1):
            # Pixel (r, c) touches the corner, and (down, across) points from it over the corner.
            r, c = top + (down < 0), left + (across < 0)
            own, opposite = z[r, c], z[r + down, c + across]
            if np.isnan(own):
                continue
            beside_x, beside_y = z[r, c + across], z[r + down, c]
            rise_x, rise_y = own - z[r, c - across], own - z[r - down, c]
            if not np.isnan(opposite):
                # The corner lies midway between the two, so nothing needs extending.
                total += (own + opposite) / 2
            elif not (np.isnan(beside_x) or np.isnan(beside_y)):
                continue
            elif not np.isnan(beside_x):
                rise = _either(rise_y, beside_x - z[r - down, c + across])
                total += (own + beside_x + rise) / 2
            elif not np.isnan(beside_y):
                rise = _either(rise_x, beside_y - z[r + down, c - across])
                total += (own + beside_y + rise) / 2
            else:
                twist = rise_x + rise_y - (own - z[r - down, c - across])
                rise = _either(rise_x, 0.0) + _either(rise_y, 0.0)
                total += own + rise / 2 + _either(twist, 0.0) / 4
            count += 1
    return total / count if count else np.nan


@kernel
def _either(first: float, second: float) -> float:
    """The first that is a number, or else zero."""
    if not np.isnan(first):
        return first
    return 0.0 if np.isnan(second) else second
