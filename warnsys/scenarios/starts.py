"""How wet the soil is when a scenario begins."""

from dataclasses import replace

import numpy as np

from warnsys.model.chunks import per_cell
from warnsys.model.slope import SlopeModel
from warnsys.site.loading import Site

STARTS = ("dry", "site", "wet")


def started(site: Site, start: str) -> Site:
    """The site with another initial saturation.

    `dry` is where drying stops. `wet` is the most that the soil holds without a water table, which
    is how it stands once earlier rain has drained. Neither passes the site's own on the wrong side.
    """
    if start == "site":
        return site
    model = site.ground.model
    own = model.soil.initial_saturation
    if start == "dry":
        saturation = np.minimum(own, model.soil.min_saturation)
    else:
        table = per_cell(model.hydraulics.table_saturation, model.terrain.n_cells)
        saturation = np.maximum(own, table.astype(np.float64))
    soil = replace(model.soil, initial_saturation=saturation)
    ground = replace(site.ground, soil=soil, model=SlopeModel(model.terrain, soil))
    return replace(site, ground=ground)
