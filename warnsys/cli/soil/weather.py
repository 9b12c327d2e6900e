"""Rain and evaporation for the column, from a table."""

import numpy as np

from warnsys.arrays import Floats
from warnsys.cli.soil import units
from warnsys.cli.soil.options import refuse_unless
from warnsys.cli.soil.sheet import Sheet
from warnsys.soil.checks import require, require_times
from warnsys.soil.column import Weather
from warnsys.soil.evaporation import daylight_hours, hamon_m_s

_MOST_RAIN_M_S = 1e-3
_FIRST_DATE_S = 1e6


def read_weather(sheet: Sheet, latitude_deg: float | None) -> Weather:
    """A row holds the amounts since the row before. The first interval is as long as the next."""
    end_s = sheet.time_s()
    require_times(end_s, 2)
    span_s = np.diff(end_s, prepend=2 * end_s[0] - end_s[1])
    rain_m = _rain_m(sheet, span_s)
    require(rain_m >= 0, "the rain is negative", "Give the rain of each interval")
    require(rain_m < _MOST_RAIN_M_S * span_s, "the rain is over 60 mm a minute", "Check its unit")
    if (long := span_s > 1.5 * np.median(span_s)).any():
        line = sheet.table.line(int(long.argmax()))
        sheet.notes.append(f"Line {line} ends a long interval. Its rain is spread over all of it.")
    evaporation_m = _evaporation_m(sheet, end_s, span_s, latitude_deg)
    return Weather(np.append(end_s[0] - span_s[0], end_s), rain_m, evaporation_m)


def _rain_m(sheet: Sheet, span_s: Floats) -> Floats:
    """As in a plain rain file, a lone column of any name beside the time is millimetres."""
    if sheet.states("rain", units.SPEED):
        return sheet.values("rain", units.SPEED) * span_s
    names = sheet.table.names
    if len(names) == 2 and not sheet.has("rain") and sheet.has_clock() and _is_bare(names[1]):
        name = names[1]
        sheet.notes.append(f'The column "{name}" is read as millimetres of rain.')
        return sheet.filled(name, sheet.table.numbers(name)) * 1e-3
    return sheet.values("rain", units.LENGTH)


def _is_bare(name: str) -> bool:
    """Whether a name ends in no unit but mm."""
    last = units.unit_name(units.words(name)[-1:])
    return last == "mm" or last not in units.LENGTH | units.TIME


def _evaporation_m(sheet: Sheet, end_s: Floats, span_s: Floats, latitude: float | None) -> Floats:
    if sheet.has("evaporation"):
        refuse_unless(latitude is None, "--latitude", "the table gives evaporation", "Leave it out")
        evaporation_m = sheet.values("evaporation", units.LENGTH)
        require(evaporation_m >= 0, "the evaporation is negative", "Give the loss as positive")
        return evaporation_m
    if latitude is None:
        needed = "Hamon's evaporation from the temperature needs it"
        refuse_unless(not sheet.has("temperature"), "--latitude", needed, "Give it")
        sheet.notes.append("No water evaporates, as there is no temperature_c or evaporation_mm.")
        return np.zeros(end_s.size)
    dated = sheet.has_clock() and end_s[0] > _FIRST_DATE_S
    require(dated, "the length of the day needs dates", "Give dates and times in the column time")
    days = (end_s - span_s / 2).astype("datetime64[s]").astype("datetime64[D]")
    day_of_year = (days - days.astype("datetime64[Y]")).astype(float) + 1
    celsius = sheet.values("temperature", units.CELSIUS)
    return hamon_m_s(celsius, daylight_hours(latitude, day_of_year)) * span_s
