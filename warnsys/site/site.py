"""A site that is ready to run: its ground, zones, gauges and levels."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from pyproj import Transformer
from scipy.sparse import csr_array

from warnsys.alerts.metrics import SlopeMetrics
from warnsys.alerts.reach import LevelReach, Range, find_reach, slope_ranges
from warnsys.alerts.rules import Level
from warnsys.alerts.sensors import Sensor
from warnsys.alerts.zones import Zone
from warnsys.arrays import Bools, Floats
from warnsys.hazard.hillsides import Hillsides, sample_hillsides
from warnsys.hazard.index import Timing, hazard_ranges
from warnsys.rain.indices import Line
from warnsys.rain.interpolation import Patches, make_patches
from warnsys.site.ground import Ground
from warnsys.site.schema.settings import Settings
from warnsys.warning_text import Translated

# The one gauge of a site that declares none.
EVEN_RAIN = "rain"


@dataclass(frozen=True, eq=False)
class Site:
    """A site file with all that it names read and checked.

    It never changes, so any number of runs and threads can share it.
    """

    file: Path
    settings: Settings
    ground: Ground
    zones: list[Zone]
    gauges_xy_m: Floats
    levels: list[Level]
    lines: list[Line]
    index_names: list[str]
    warnings: list[Translated]
    sensors: list[Sensor] = field(default_factory=list, kw_only=True)
    daemon_warnings: list[str] = field(default_factory=list, kw_only=True)  # only for the log
    timing: Timing | None = field(default=None, kw_only=True)
    # Where the ground is only a part of the DEM, so that it gets the rain that the whole would.
    patches_of_whole: Patches | None = field(default=None, kw_only=True)

    @cached_property
    def gauge_ids(self) -> list[str]:
        """The gauges in the file's order, or the one that stands in where there are none."""
        return [gauge.id for gauge in self.settings.gauges] or [EVEN_RAIN]

    @cached_property
    def zone_numbers(self) -> dict[str, int]:
        """Each zone's index in `zones`, by its id."""
        return {zone.id: number for number, zone in enumerate(self.zones)}

    @cached_property
    def sensor_zones(self) -> dict[str, Bools]:
        """Each metric of the sensors, with the zones that have it."""
        return {name: sensor.zones for sensor in self.sensors for name in sensor.metrics}

    def rank_of(self, level: str) -> int:
        """Return a level's rank from 1, or 0 for a name that is no level's, such as `normal`."""
        return next((rank for rank, one in enumerate(self.levels, 1) if one.name == level), 0)

    def severity(self, zone: int, rank: int) -> int:
        """Scale a level's rank from 0 for normal to 3 for the highest that applies to the zone."""
        applies = self.level_zones[:, zone]
        return math.ceil(3 * int(applies[:rank].sum()) / max(int(applies.sum()), 1))

    @cached_property
    def level_zones(self) -> Bools:
        """The (level, zone) matrix of which levels apply where."""
        return np.array([level.zones for level in self.levels])

    @cached_property
    def ruled_zones(self) -> Bools:
        """`level_zones` without the sections that a tunnel shelters from the weather."""
        return np.array([level.zones & ~np.asarray(level.sheltered) for level in self.levels])

    @property
    def files(self) -> list[Path]:
        """Every file that the results depend on."""
        tables = self.settings.zones
        zone_files = [
            path for t in tables for path in (t.file, t.kilometre_posts, t.structures) if path
        ]
        timing = [self.settings.timing.file] if self.settings.timing and self.timing else []
        return list(dict.fromkeys([self.file, *self.ground.files, *zone_files, *timing]))

    @cached_property
    def slope_metrics(self) -> SlopeMetrics:
        """What reduces a state of the slope model to each zone's metrics."""
        return SlopeMetrics(
            self.ground.model,
            self.zones,
            min_connected_area_m2=self.settings.alerts.min_connected_area_m2,
            cohesion_sd_kpa=self.ground.cohesion_sd_kpa,
            friction_sd_deg=self.ground.friction_sd_deg,
        )

    @cached_property
    def hillsides(self) -> Hillsides:
        """The sample of each zone's ground that its hazard index rests on."""
        metrics, zones = self.slope_metrics, [zone.cells for zone in self.zones]
        chance = metrics.cell_probability(self.ground.model.saturated_state())
        return sample_hillsides(self.ground.terrain, chance, zones, metrics.least_cells)

    @cached_property
    def level_reach(self) -> LevelReach:
        """The levels that no rain brings in a zone, and those that stand there with none."""
        rain = [*self.index_names, *(line.name for line in self.lines)]
        ranges: dict[str, Range] = dict.fromkeys(rain, (0.0, math.inf))
        ranges |= slope_ranges(self.ground.model, self.slope_metrics)
        if self.timing:
            ranges |= hazard_ranges(self.hillsides.weakness)
        return find_reach(self.levels, self.zones, ranges)

    @cached_property
    def patches(self) -> Patches:
        """The blocks of cells that share one value of rain."""
        return self.patches_of_whole or make_patches(self.ground.grid, self.ground.terrain.pixels)

    @cached_property
    def radar_points_m(self) -> Floats:
        """Where gridded rain is read: at each patch, and then at each gauge."""
        return np.concatenate([self.patches.xy_m, self.gauges_xy_m])

    @cached_property
    def zone_shares(self) -> csr_array:
        """The (zone, patch) matrix of zone means. A zone off the DEM takes the whole site's.

        One that is clear of slopes takes the rain of the nearest zone that has cells.
        """
        own = [zone for zone in self.zones if isinstance(zone.cells, slice) or zone.cells.size]
        near = shapely.STRtree([zone.geometry for zone in own])
        cell_sets = (
            (own[near.nearest(zone.geometry)] if zone.clear_of_slopes and own else zone).cells
            for zone in self.zones
        )
        return self.patches.shares([c if np.size(c) else slice(None) for c in cell_sets])  # type: ignore[arg-type]

    @cached_property
    def to_lon_lat(self) -> Transformer | None:
        """The transformer from the grid's coordinates to WGS 84, if the DEM has a CRS."""
        crs = self.ground.grid.crs
        return Transformer.from_crs(crs, "EPSG:4326", always_xy=True) if crs else None
