"""The scenarios as people read them: their table, and report.html."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypedDict

from warnsys.arrays import Floats32
from warnsys.messages.words import Words, quantity
from warnsys.replay.findings import Phrases
from warnsys.replay.sources import with_settings
from warnsys.report.folder import Input
from warnsys.report.maps import BARE, Classes, MapMaker
from warnsys.report.page import write_page
from warnsys.site.site import Site
from warnsys.site.soil_sources import soil_used
from warnsys.warning_text import Translated

Row = dict[str, Any]

MOST_MAPS = 8
MOST_ZONE_ROWS = 2000
_BOUNDS_MM = (100, 200, 300, 500, 1e9)
_COLOURS = ("#7a0c2e", "#d7301f", "#fc8d59", "#fdcc8a", "#fef0d9", BARE)
_LABELS = ("< 100 mm", "100–200", "200–300", "300–500", "≥ 500", "never")
# By the key of a row: its heading in one or two lines, and how its value is written.
COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "scenario": ("Scenario", str),
    "start": ("Start", str),
    "soil": ("Soil", str),
    "rain_mm": ("Rain\nmm", "{:,.0f}".format),
    "rain_1h_max_mm": ("Peak\nmm/h", "{:.0f}".format),
    "fs_min": ("Least\nFS", partial(quantity, "fs_min")),
    "ever_unstable_fraction": ("Un-\nstable", "{:.1%}".format),
    "highest_level": ("Worst\nlevel", str),
    "zones_raised": ("Zones\nraised", "{:,}".format),
    "zones_at_top": ("At\ntop", "{:,}".format),
    "first_alert_h": ("Alert\nat h", "{:.1f}".format),
    "first_top_h": ("Top\nat h", "{:.1f}".format),
}


class Summary(TypedDict):
    """What scenarios.json holds: all that is to be said beside the tables."""

    site: str
    version: str
    notes: list[str]
    warnings: list[Translated]
    inputs: list[Input]


def columns_for(rows: Sequence[Row]) -> dict[str, tuple[str, Callable[[Any], str]]]:
    """Return `COLUMNS`, with the soil only if there are several."""
    several = len({row["soil"] for row in rows}) > 1
    return {key: column for key, column in COLUMNS.items() if several or key != "soil"}


def written(row: Row, key: str) -> str:
    """Write a row's value in one of `COLUMNS`, with "-" for never and for none."""
    return "-" if row[key] in (None, math.inf) else COLUMNS[key][1](row[key])


def write_report(
    path: Path,
    site: Site,
    summary: Summary,
    rows: Sequence[Row],
    zone_rows: Sequence[Row],
    critical_mm: Mapping[str, Floats32],
    more_maps: int,
) -> None:
    """Write the report, with a map for each named array of critical rain."""
    maker, classes = MapMaker(site), Classes(_BOUNDS_MM, _COLOURS, _LABELS, True)
    raised = [row for row in zone_rows if row["highest_level"] != "normal"]
    raised.sort(key=lambda row: site.zone_numbers[row["zone"]])
    columns = columns_for(rows)
    cases = [key for key in ("scenario", "start", "soil") if key in columns]
    keys = (*cases, "highest_level", "first_alert_h", "fs_min")
    write_page(
        path,
        "scenarios/report.jinja",
        settings=site.settings,
        summary=summary,
        words=Phrases(with_settings(site, language="en")),
        soil=soil_used(site),
        caveat=Words("en").say("report.caveat"),
        header=[heading.replace("-\n", "").replace("\n", " ") for heading, _ in columns.values()],
        cases=[columns[key][0] for key in cases],
        rows=[[written(row, key) for key in columns] for row in rows],
        numeric=[at for at, (_, form) in enumerate(columns.values()) if form is not str],
        zone_rows=[
            [row["zone"], *(written(row, key) for key in keys)]
            for row in islice(raised, MOST_ZONE_ROWS)
        ],
        more_zone_rows=max(len(raised) - MOST_ZONE_ROWS, 0),
        maps=[maker.cell_map(name, mm, classes) for name, mm in critical_mm.items()],
        more_maps=more_maps,
    )
