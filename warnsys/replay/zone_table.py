"""zones.csv, written as the run goes."""

import math
from typing import TextIO

from warnsys.engine.core import Engine
from warnsys.engine.margins import MARGIN_SPANS_S
from warnsys.engine.outlook import Outlook
from warnsys.engine.state import StepResult
from warnsys.rain.field import Quality
from warnsys.tables import csv_writer, safe_cell
from warnsys.times import format_duration, format_time

_QUALITY_WORDS = [quality.word for quality in Quality]


class ZoneTable:
    """An empty cell is a value that is not known. `inf` is one that is out of reach."""

    def __init__(self, file: TextIO, engine: Engine, *, with_outlook: bool) -> None:
        site = engine.site
        self._engine = engine
        self._writer = csv_writer(file)
        self._zone_info = site.settings.zone_info
        self._rows = [engine.row[name] for name in engine.reported]
        self._zones = [safe_cell(zone.id) for zone in site.zones]
        self._computed = [f"{share:.4g}" for share in site.slope_metrics.computed_fraction]
        header = ["time", "zone", "level", "data", "computed_fraction", *engine.reported]
        if with_outlook:
            spans_s = MARGIN_SPANS_S if site.settings.forecast.margins else ()
            header += ["next_level_in_s", "clears_in_s"]
            header += [f"rain_margin_{format_duration(span_s)}_mm" for span_s in spans_s]
        self._writer.writerow(map(safe_cell, header))

    def add(self, result: StepResult, outlook: Outlook | None) -> None:
        time = format_time(result.time_s, self._zone_info)
        values = result.metrics[self._rows].T.tolist()
        quality = result.rain.quality.tolist()
        for zone, level in enumerate(self._engine.level_words(result)):
            numbers = values[zone]
            if outlook:
                ahead = (outlook.next_level_in_s, outlook.clears_in_s, *outlook.margins_mm.values())
                known = level != "unknown" and quality[zone] != Quality.NONE
                numbers += [by_zone[zone] if known else math.nan for by_zone in ahead]
            self._writer.writerow(
                [
                    *(time, self._zones[zone], safe_cell(level), _QUALITY_WORDS[quality[zone]]),
                    self._computed[zone],
                    *["" if math.isnan(number) else f"{number:.7g}" for number in numbers],
                ]
            )
