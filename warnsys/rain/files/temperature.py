"""The air temperature in a column beside the rain."""

import re

import numpy as np

from warnsys.arrays import Floats
from warnsys.errors import InputError
from warnsys.rain.files.options import columns_like, is_code
from warnsys.rain.files.timestamps import Stamps, find_step_s
from warnsys.rain.record import Temperatures
from warnsys.rain.snow import CREDIBLE_C
from warnsys.rain.steps import PUNCTUAL_INTERVALS
from warnsys.tables import Table
from warnsys.tables.cells import listed, parse_numbers, plain, quoted

_TEMPERATURE = re.compile(r"temp(?![os])|気温|(?<![a-z])(air_?tc?|t_?air)(?![a-z])")
_NOT_OF_AIR = re.compile(r"soil|ground|water|well|panel|ptemp|logger|dew|flag|qc|quality|品質|均質")
# By what ends a heading: the reading at 0 °C, and one unit in °C.
_SCALES = {
    re.compile(r"(fahrenheit|(°|deg|temp|[\W_])f)\W*$"): (32.0, 5 / 9),
    re.compile(r"(kelvin|[\W_]k)\W*$"): (273.15, 1.0),
}
# The marks that observers put for, or beside, a value that is not sound.
_MARKED = re.compile(r"-+|/+|\*+|[×xm]|欠測|missing|.*[#\]]")
_REMEDY = "Name the air's with `column` under [snow]"


def find_temperature(table: Table, wanted: str) -> str | None:
    """Find the column of this name or, if that is empty, the one that its heading calls so."""
    if wanted:
        found = columns_like(table, wanted)
    else:
        headings = {name: plain(name).lower() for name in table.names}
        found = [
            name
            for name, text in headings.items()
            if _TEMPERATURE.search(text) and not _NOT_OF_AIR.search(text)
        ]
    if len(found) > 1:
        cause = f"several columns may hold the temperature: {listed(found)}"
        raise InputError(table.path, cause, _REMEDY)
    return found[0] if found else None


def read_temperatures(
    table: Table, name: str, stamps: Stamps, marks_start: bool, missing: tuple[str, ...]
) -> Temperatures | None:
    """Read a column, in which each value stands for its row's interval. None if none does.

    Of rows with the same time the warmest counts, since it holds back the least water.
    """
    celsius = _read_celsius(table, name, missing)
    timed = ~np.isnan(stamps.end_s)
    times_s, place = np.unique(stamps.end_s[timed], return_inverse=True)
    warmest_c = np.full(times_s.size, np.nan)
    np.fmax.at(warmest_c, place, celsius[timed])
    known = ~np.isnan(warmest_c)
    if times_s.size < 2 or not known.any():
        return None
    # Blank rows count here, so that no value comes to stand for them.
    usual_s, apart_s = find_step_s(times_s), np.diff(times_s)
    spans_s = np.where(apart_s > PUNCTUAL_INTERVALS * usual_s, usual_s, apart_s)
    start_s, end_s = times_s - np.append(usual_s, spans_s), times_s
    if marks_start:
        start_s, end_s = times_s, times_s + np.append(spans_s, usual_s)
    return Temperatures(start_s[known], end_s[known], warmest_c[known])


def _read_celsius(table: Table, name: str, missing: tuple[str, ...]) -> Floats:
    """Error codes, which lie beyond any weather, are missing."""
    cells = table.text(name)
    texts = {cell: plain(cell).lower().removesuffix(")").strip() for cell in set(cells)}
    unsound = {c for c, text in texts.items() if _MARKED.fullmatch(text) or is_code(c, missing)}
    with table.errors_in(name):
        bare = ["" if cell in unsound else texts[cell] for cell in cells]
        numbers = parse_numbers(bare, comma_is_likely=table.separator == ";")
    scales = (scale for heading, scale in _SCALES.items() if heading.search(plain(name).lower()))
    zero, degree_c = next(scales, (0.0, 1.0))
    celsius = (numbers - zero) * degree_c
    beyond = (celsius <= CREDIBLE_C[0]) | (celsius >= CREDIBLE_C[1])
    # A logger has a few codes. Many different values are weather in another unit.
    if np.unique(celsius[beyond]).size > 4:
        row = int(beyond.argmax())
        cause = f"{quoted(cells[row])} is no air temperature"
        raise table.error(row, name, cause, "Give °C, or end the heading in (°F) or (K)")
    return np.where(beyond, np.nan, celsius)
