"""The rain of a replay: gauges, grids, or grids scaled to gauges."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.files import RainOptions, read_rain
from warnsys.rain.grids import is_rain_grid, open_rain_grids
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.site.feed import RainFeed, read_feed
from warnsys.site.gauges import place_gauges
from warnsys.site.schema.rain import GridKeys, RadarTable
from warnsys.site.schema.settings import SHORTEST_RADAR_STEP_S
from warnsys.site.site import Site


def open_rain(
    site: Site,
    rain: Path,
    radar: Path | None,
    options: RainOptions,
    *,
    variable: str | None = None,
    after_s: float = 0,
) -> tuple[Site, RainFeed, list[Path]]:
    """Open a replay's rain. Return the site as this rain has it, its feed, and the files read.

    `options` tell of `rain`. What `radar` leaves open is under [radar] in the site file.
    """
    settings, grids_alone = site.settings, rain.is_dir() or is_rain_grid(rain)
    if grids_alone and radar:
        raise InputError(rain, "it holds grids, and so does --radar", "Give --rain the gauges")
    if not (grids_alone or radar):
        site = with_settings(site, radar=None)
        return site, read_feed(site, rain, options, after_s=after_s), [rain]
    if settings.step < SHORTEST_RADAR_STEP_S:
        raise InputError(site.file, "the step is too short for grids", 'Use "1min" or more')
    keys, own = settings.radar or GridKeys(), options if grids_alone else RainOptions()
    grids = open_rain_grids(
        radar or rain,
        timezone=settings.zone_info,
        unit=own.unit or keys.unit,
        interval_s=own.interval_s or keys.interval,
        variable=variable or keys.variable,
    )
    site = with_settings(site, radar=RadarTable.model_validate({"folder": radar or rain}))
    if grids_alone:
        centre_m = place_gauges([], site.ground.grid, None, site.file)
        site = replace(with_settings(site, gauges=[]), gauges_xy_m=centre_m)
        nothing = RainSeries(*np.array([[grids.start_s], [grids.end_s], [np.nan]]))
        record = RainRecord({"rain": nothing})
    else:
        ids = [gauge.id for gauge in settings.gauges]
        record = read_rain(rain, timezone=settings.zone_info, gauge_ids=ids, options=options)
    sampler = grids.at(site.radar_points_m, site.ground.grid.crs)
    within = (f for f in grids.frames if f.end_s > record.start_s and f.start_s < record.end_s)
    if not any(np.isfinite(sampler.mm(frame.start_s, frame.end_s)).any() for frame in within):
        cause = "it has no value over the site" + ("" if grids_alone else " in the gauges' period")
        raise InputError(radar or rain, cause, "Check its extent, its CRS and its times")
    record = replace(record, notes=[*record.notes, *grids.notes])
    feed = RainFeed(site, record, after_s=after_s, file=rain, radar=sampler)
    return site, feed, grids.files if grids_alone else [rain, *grids.files]


def with_settings(site: Site, **changes: object) -> Site:
    """Return a site with some top-level settings changed, which its ground does not depend on."""
    if all(getattr(site.settings, key) == value for key, value in changes.items()):
        return site
    return replace(site, settings=site.settings.model_copy(update=changes))
