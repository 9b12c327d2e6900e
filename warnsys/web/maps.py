"""The layers of the map, as tiles and as GeoTIFFs. All of this runs on the tile_worker."""

import tempfile
from collections.abc import Callable, Hashable
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from warnsys.arrays import Floats32
from warnsys.report.palette import SCALES
from warnsys.service.stepping.stepper import Stepper
from warnsys.terrain.rasters import write_raster
from warnsys.web import painting
from warnsys.web.frames import Frame
from warnsys.web.painting import Codes
from warnsys.web.tile_worker import TileWorker, give_way
from warnsys.web.tiling import Tile, Tiling

Layer = Literal["fs", "groundwater_ratio", "failure_probability", "saturation"]


class Maps:
    def __init__(self, stepper: Stepper, tile_worker: TileWorker) -> None:
        self._stepper, self._tile_worker = stepper, tile_worker
        self._site, self._ground = stepper.engine.site, stepper.engine.site.ground
        self.tiling = Tiling(self._ground.grid)

    def hillshade(self, tile: Tile) -> bytes:
        heights_m = self._ground.heights_m
        return self._tile_worker.cached(
            ("shade", tile), lambda: painting.paint_hillshade(tile, heights_m)
        )

    def gullies(self, tile: Tile) -> bytes:
        return self._tile_worker.cached(("gullies", tile), lambda: self._gully_painter.paint(tile))

    def classes(self, tile: Tile, layer: Layer, frame: Frame) -> bytes:
        def codes() -> Codes:
            return painting.classify(self._values(layer, frame), SCALES[layer])

        pyramid = self._pyramid((layer, frame.revision), codes, painting.NO_RESULT)
        return painting.paint_classes(tile, pyramid, SCALES[layer])

    def catchment(self, tile: Tile, zone: int) -> bytes:
        def codes() -> Codes:
            marks = np.ones(self._ground.terrain.n_cells, np.uint8)
            marks[self._site.zones[zone].cells] = 2
            return marks

        pyramid = self._pyramid(("catchment", zone), codes, painting.BARE)
        return painting.paint_catchment(tile, pyramid)

    def geotiff(self, layer: Layer, frame: Frame) -> bytes:
        def write() -> bytes:
            give_way(self._stepper)
            raster = self._ground.terrain.to_grid(self._values(layer, frame))
            with tempfile.TemporaryDirectory(prefix="warnsys-") as folder:
                write_raster(path := Path(folder, "grid.tif"), raster, self._ground.grid)
                return path.read_bytes()

        return self._tile_worker.cached(("geotiff", layer, frame.revision), write)

    def _pyramid(self, key: Hashable, codes: Callable[[], Codes], left_out: int) -> list[Codes]:
        def build() -> list[Codes]:
            give_way(self._stepper)
            return painting.build_pyramid(self._ground, codes(), self.tiling.cell_zoom, left_out)

        return self._tile_worker.cached(
            key, build, lambda levels: sum(one.nbytes for one in levels)
        )

    def _values(self, layer: Layer, frame: Frame) -> Floats32:
        """By cell, with NaN where there is no result."""
        model = self._ground.model
        if layer == "saturation":
            saturation = frame.saturation(slice(None)).astype(np.float32)
            saturation[~model.computed] = np.nan
            return saturation
        if layer == "failure_probability":
            return self._site.slope_metrics.cell_probability(frame.water(model))
        stability = model.evaluate(frame.water(model))
        return stability.fs if layer == "fs" else stability.groundwater_ratio

    @cached_property
    def _gully_painter(self) -> painting.GullyPainter:
        return painting.GullyPainter(self._ground.terrain)
