"""A rain file made into a record."""

from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

import numpy as np

from warnsys.errors import InputError
from warnsys.rain.files.options import RainOptions
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.tables import read_table

_NO_OPTIONS = RainOptions()


def read_rain(
    path: Path,
    *,
    timezone: tzinfo,
    gauge_ids: Sequence[str] = (),
    options: RainOptions = _NO_OPTIONS,
) -> RainRecord:
    table = read_table(path, encoding=options.encoding, sheet=options.sheet)
    end_s = table.times_s(table.names[0], timezone, options.date_order)
    if len(end_s) < 2 and not options.interval_s:
        raise InputError(path, "one row has no interval", "Give it with --interval")
    step_s = options.interval_s or float(np.median(np.diff(end_s)))
    names = [options.column] if options.column else table.names[1:]
    scale = 25.4 if options.unit == "in" else 1.0
    return RainRecord(
        {n: RainSeries(end_s - step_s, end_s, table.numbers(n) * scale) for n in names}
    )
