"""Rain that ran off only because the soil was given no suction, and the warning of it."""

import numpy as np

from warnsys.arrays import Floats
from warnsys.model.kernels.chunks import per_cell
from warnsys.model.slope import SlopeModel
from warnsys.site.site import Site
from warnsys.times import DAY_S, HOUR_S, format_time
from warnsys.warning_text import Translated, warning

SITE_SHARE = 0.1
RAIN_SHARE = 0.25
LEAST_SHED_MM = 20.0
_MOST_SAMPLES = 100_000


def tightest_intake_mm_s(model: SlopeModel) -> float:
    """Return the most that the tightest `SITE_SHARE` of the cells take in, for lack of suction."""
    n_cells, soil = model.terrain.n_cells, model.hydraulics
    sample = slice(None, None, n_cells // _MOST_SAMPLES + 1)
    intake_m_s = np.where(
        per_cell(soil.storage_suction_m, n_cells)[sample] > 0,
        np.inf,
        per_cell(soil.conductivity_m_s, n_cells)[sample],
    )[model.computed[sample]]
    if not intake_m_s.size:
        return np.inf
    return 1000 * float(np.sort(intake_m_s)[int(SITE_SHARE * intake_m_s.size)])


def runoff_warnings(
    site: Site, edges_s: Floats, rain_mm: Floats, shed_mm: Floats
) -> list[Translated]:
    """Warn of the day that shed the most, given the rain in bins and the part beyond the intake."""
    width = min(max(round(DAY_S / (edges_s[1] - edges_s[0])), 1), rain_mm.size)
    rain_mm, shed_mm = (np.convolve(mm, np.ones(width), "valid") for mm in (rain_mm, shed_mm))
    shed_mm[shed_mm < np.maximum(RAIN_SHARE * rain_mm, LEAST_SHED_MM)] = 0
    if not shed_mm[first := int(shed_mm.argmax())]:
        return []
    start, end = (format_time(edges_s[i], site.settings.zone_info) for i in (first, first + width))
    intake_mm_h = tightest_intake_mm_s(site.ground.model) * HOUR_S
    amounts = {"rain": rain_mm[first], "shed": shed_mm[first], "intake": intake_mm_h}
    return [warning("runoff", start=start, end=end, **amounts)]
