"""Reads rain from text, for the tests of rain files."""

from datetime import UTC, datetime

from warnsys.rain.files import RainOptions, read_rain

MIDNIGHT_S = datetime(2026, 7, 14, tzinfo=UTC).timestamp()


def read(folder, content, gauges=(), zone=UTC, **options):
    path = folder / "rain.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rain(path, timezone=zone, gauge_ids=gauges, options=RainOptions(**options))


def hourly(header, *rows):
    """A file whose rows end at 01:00, 02:00 and so on; None leaves a row out."""
    lines = [f"2026-07-14 {n:02}:00,{row}" for n, row in enumerate(rows, 1) if row is not None]
    return "\n".join([f"time,{header}", *lines])


def spans(record, name=None):
    """Each interval as (start, end, mm), in hours from `MIDNIGHT_S`; None if missing."""
    (series,) = [record.series[name]] if name else record.series.values()
    hours = [
        ((times - MIDNIGHT_S) / 3600).round(6).tolist() for times in (series.start_s, series.end_s)
    ]
    mm = [round(value, 6) if value == value else None for value in series.mm.tolist()]
    return list(zip(*hours, mm, strict=True))
