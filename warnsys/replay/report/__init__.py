"""report.html. `page`, `charts`, `maps` and `rasters` serve other reports too."""

from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from warnsys.alerts.palette import SCALES, UNKNOWN_COLOUR
from warnsys.replay.report import listings, story
from warnsys.replay.report.course import course_section
from warnsys.replay.report.findings import Findings
from warnsys.replay.report.maps import MapMaker
from warnsys.replay.report.page import section, side_by_side, write_page
from warnsys.replay.report.rasters import BARE, Classes
from warnsys.replay.run import Run
from warnsys.replay.timeline import Timeline

_RAISED_COLOUR = "#9a6fc4"


def write_report(
    path: Path, run: Run, timeline: Timeline, summary: dict[str, Any], alerts_file: Path
) -> None:
    found = Findings(run, timeline, summary)
    words, settings = found.words, found.site.settings
    start, end = words.when(run.start_s), words.when(run.state.time_s)
    period = words("period", start=start, end=end, zone=settings.zone_info)
    sections = [
        story.story_section(found),
        story.trust_section(found),
        _maps_section(found),
        course_section(found),
        listings.zones_section(found),
        listings.alerts_section(found, alerts_file),
        listings.ledger_section(found),
        listings.inputs_section(found),
    ]
    write_page(path, words.language, words("title", site=settings.name), period, sections)


def _maps_section(found: Findings) -> Markup:
    words, extremes, model = found.words, found.run.extremes, found.run.engine.model
    maker = MapMaker(found.site)
    fs_classes = Classes.of(SCALES["fs"])
    depth_shares = Classes.of(SCALES["groundwater_ratio"], "{:.0%}".format)
    maps = [
        maker.cell_map(words("fs_map"), extremes.fs_min, fs_classes),
        maker.cell_map(words("water_map"), extremes.groundwater_ratio_max, depth_shares),
    ]
    if found.site.settings.zones:
        key = [*found.level_key(), *[(UNKNOWN_COLOUR, words.unknown)] * any(found.unknown)]
        fills = [(zone, *found.highest(zone)) for zone in found.worst_first]
        maps.insert(0, maker.zone_map(words("zone_map"), fills, key))
    if model.strengthened.any():
        raised = np.where(model.computed, model.strengthened, np.float16("nan"))
        classes = Classes([0.5], [BARE, _RAISED_COLOUR], [words("as_given"), words("raised")])
        maps.append(maker.cell_map(words("strengthened_map"), raised, classes))
    if len(maps) % 2:  # they stand two in a row
        maps.append(maker.cell_map(words("initial_map"), model.fs_initial, fs_classes))
    return section(words("maps"), side_by_side(*maps))
