"""Soil rasters as one value for each cell, checked and with their gaps told."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from warnsys.arrays import Bools, Floats32
from warnsys.errors import InputError
from warnsys.site.ground_tables import SOIL_RANGES
from warnsys.terrain.network import Terrain
from warnsys.terrain.rasters.grid_io import align


@dataclass(frozen=True, eq=False)
class Sources:
    """Reads onto a terrain, and gathers what was read and what is to be said of it."""

    terrain: Terrain
    dem_crs: CRS | None
    notes: list[str]
    warnings: list[str]
    files: list[Path]

    def per_cell(self, path: Path) -> Floats32:
        """The value under each cell's centre. Blending would invent soils between real ones."""
        aligned = align(path, self.terrain.grid, categorical=True, crs=self.dem_crs)
        self.notes.extend(f"{path.name}: {note}" for note in aligned.notes)
        self.files.extend(aligned.files)
        values = self.terrain.from_grid(aligned.values)
        if np.isnan(values).all():
            remedy = "Check that it is of this site, and its nodata value"
            raise InputError(path, "it has no value for any cell of the DEM", remedy)
        return values

    def soil_values(self, key: str, path: Path) -> Floats32:
        values = self.per_cell(path)
        low, high = SOIL_RANGES[key]
        wrong = (values < np.float32(low)) | (values > np.float32(high))
        if key == "depth_m":
            wrong &= values != 0
        if wrong.any():
            least, most = values[wrong].min(), values[wrong].max()
            found = f"{least:g}" if least == most else f"{least:g} to {most:g}"
            cause = f"{key} is {found} in {self.share(wrong)}, and must be {low:g} to {high:g}"
            remedy = "Convert it to the key's unit, or declare the value that means nodata"
            raise InputError(path, cause, remedy, f"first at {self.first(wrong)}")
        return values

    def share(self, cells: Bools) -> str:
        """Such as "120 cells (1.2%)"."""
        count = int(np.count_nonzero(cells))
        percent = 100 * count / cells.size
        shown = "under 0.1" if percent < 0.1 else f"{percent:.1f}"
        return f"{count:,} cell{'s' * (count != 1)} ({shown}%)"

    def first(self, cells: Bools) -> str:
        """The place of the most northerly of these cells, on the model's grid."""
        grid = self.terrain.grid
        row, column = divmod(int(self.terrain.pixels[cells].min()), grid.columns)
        return f"x = {grid.x_m[column]:.0f}, y = {grid.y_m[row]:.0f}"
