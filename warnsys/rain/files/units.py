"""The unit of a rain column, from its name or from the options."""

import re
from dataclasses import dataclass

from warnsys.errors import InputError
from warnsys.rain.files.names import names_rate, names_running_total, names_tips
from warnsys.rain.files.options import RainOptions
from warnsys.rain.files.source import Source
from warnsys.tables.cells import plain, quoted
from warnsys.times import DAY_S, HOUR_S

_MM = {"mm": 1.0, "millimet": 1.0, "l/m2": 1.0, "kg/m2": 1.0, "cm": 10.0, "centimet": 10.0}
_MM |= {"in": 25.4, '"': 25.4, "m": 1000.0, "hundredths": 0.254}
_PER_S = {"s": 1, "min": 60, "h": HOUR_S, "d": DAY_S}
_UNIT = (
    r"(?P<factor>0[.,]0{0,2}1|1/10{1,3})? ?"
    r'(?P<length>mm|cm|(?:milli|centi)met(?:re|er)s?|(?:l|kg)/m2|in(?:ch(?:es)?)?|m|"'
    r"|hundredths(?: of an inch)?)\.?"
    r"(?:(?: ?/ ?| per |_per_|[_ ])?(?P<count>(?<=/)\d{1,3})? ?"
    r"(?P<per>s|sec|min|h|hr|hour|d|day)(?:\^?-1)?)?"
)
_WHOLE_UNIT = re.compile(_UNIT)
_UNIT_IN_NAME = re.compile(rf"(?<![a-z/]){_UNIT}(?![a-z/])")
_FOREIGN_UNIT = re.compile(r"(?<=[_ ])(ft|feet|points?|ml|litres?|liters?|mils?)$")
_REMEDY = "Give it with --unit: mm, cm, in, or a rate such as mm/h"


@dataclass(frozen=True)
class Unit:
    mm: float
    per_s: float | None = None  # set for a rate


def parse_unit(text: str) -> Unit | None:
    found = _WHOLE_UNIT.fullmatch(plain(text).strip().lower())
    return _to_unit(found) if found else None


def unit_in_name(name: str) -> Unit | None:
    """The unit of "rain (mm/h)", "Rain_in_Tot" or "precip_mm_as_published"."""
    text = plain(name).lower()
    for inside in reversed(_bracketed(text)):
        if unit := parse_unit(inside):
            return unit
    for found in reversed(list(_UNIT_IN_NAME.finditer(text))):
        # "in" and "m" are also a word and a letter, so they count only at the end.
        last = re.fullmatch(r"([_ ]tot(al)?)?\W*", text[found.end() :])
        if found["length"] not in ("in", "m", '"') or (last and found["length"] == "in"):
            return _to_unit(found)
    return None


def choose_unit(
    source: Source, name: str, in_cells: Unit | None, options: RainOptions, gauge_id: str = ""
) -> tuple[Unit, str | None]:
    """A column's unit, and a note if that is assumed."""
    # A gauge may be called "tunnel_in".
    label = re.sub(re.escape(gauge_id), "", name, count=1, flags=re.IGNORECASE)
    stated, given = in_cells or unit_in_name(label), _given_unit(source, options)
    place = f"column {quoted(name)}"
    if stated and given and stated.mm == given.mm and not stated.per_s:
        return given, None  # "mm" over a column of mm/h is a common shorthand
    if stated and given and stated != given:
        flag = "--tip-mm" if options.tip_mm else "--unit"
        cause = f"the file states its unit, and {flag} gives another"
        raise InputError(source.table.path, cause, f"Leave out {flag}, or mend the file", place)
    if unit := stated or given:
        return unit, None
    if names_tips(label):
        remedy = "Give the rain of one tip with --tip-mm, such as 0.2 or 0.254"
        raise InputError(source.table.path, "it counts a bucket's tips", remedy, place)
    if doubt := _doubt(source, label):
        raise InputError(source.table.path, doubt, _REMEDY, place)
    return Unit(1.0), "No unit is stated, so the rain is taken to be in mm."


def _given_unit(source: Source, options: RainOptions) -> Unit | None:
    path = source.table.path
    if options.tip_mm is not None:
        if options.unit not in (None, "tips"):
            raise InputError(path, "--unit and --tip-mm both give the unit", "Leave one out")
        return Unit(options.tip_mm)
    if options.unit == "tips":
        raise InputError(path, "the size of a tip is not known", "Give it with --tip-mm")
    if options.unit is not None and parse_unit(options.unit) is None:
        raise InputError(path, f"{quoted(options.unit)} is no unit of rain", _REMEDY)
    return None if options.unit is None else parse_unit(options.unit)


def _doubt(source: Source, label: str) -> str | None:
    """Why a column that states no known unit cannot be taken to be in mm."""
    text = plain(label).lower()
    unknown = [inside for inside in _bracketed(text) if not names_running_total(inside)]
    if unknown := unknown or _FOREIGN_UNIT.findall(text):
        return f"{quoted(unknown[-1])} is no known unit of rain"
    if source.states_units or names_rate(label):
        return "the rain's unit is not stated"
    if any(
        re.search(r"\binch|\bin\.?\)|\bcm\b|mm/h", title.lower()) for title in source.table.titles
    ):
        return "the column has no unit, and a line above it mentions one other than mm"
    return None


def _bracketed(text: str) -> list[str]:
    return re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)


def _to_unit(found: re.Match[str]) -> Unit:
    mm = _MM[max((key for key in _MM if found["length"].startswith(key)), key=len)]
    if factor := found["factor"]:
        mm *= 1 / int(factor[2:]) if "/" in factor else float(factor.replace(",", "."))
    if not found["per"]:
        return Unit(mm)
    per_s = _PER_S.get(found["per"]) or _PER_S[found["per"][0]]
    return Unit(mm, per_s * max(int(found["count"] or 1), 1))
