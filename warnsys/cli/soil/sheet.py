"""A table of readings whose columns state their units, and the weather that one may hold."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC

import numpy as np

from warnsys.arrays import Floats
from warnsys.cli.soil import units
from warnsys.cli.soil.options import refuse_unless
from warnsys.errors import InputError
from warnsys.soil.checks import ReadingError, require, require_times
from warnsys.soil.seepage.weather import Weather, daylight_hours, hamon_m_s
from warnsys.tables import Table
from warnsys.tables.cells import listed, quoted
from warnsys.tables.table import Kind
from warnsys.tables.times import parse_clocks

MOST_ROWS = 100_000
_LARGEST = 1e12
_MOST_RAIN_M_S = 1e-3
_FIRST_DATE_S = 1e6
_OTHER_NAMES: dict[str, tuple[str, ...]] = {
    "suction": ("matric suction", "tension", "psi", "ψ", "サクション"),
    "pressure head": ("matric potential", "head", "h", "圧力水頭"),
    "theta": ("θ", "volumetric water content", "water content", "vwc", "moisture", "体積含水率"),
    "time": (
        "elapsed time",
        "elapsed",
        "t",
        "timestamp",
        "date time",
        "datetime",
        "経過時間",
        "日時",
    ),
    "level": ("water level", "水位"),
    "head": ("drawdown", "水頭"),
    "conductivity": ("k", "ks", "透水係数"),
    "load": ("pressure", "stress", "圧密圧力"),
    "rain": ("rainfall", "precipitation", "降水量", "雨量"),
    "temperature": ("air temperature", "temp", "気温"),
}
# Each name's forms are parted by "|". The first that begins a heading counts.
_STRENGTH_NAMES = {
    "normal stress": "effective normal stress|vertical stress|normal pressure|sigma n|sigma v|σn"
    "|σ n|σv|垂直応力|normal|sigma|σ",
    "shear stress": "peak shear stress|max shear stress|maximum shear stress|shear strength"
    "|peak shear|tau f|tau max|tau|τf|τmax|τ|せん断応力|せん断強さ|shear",
    "cell pressure": "effective cell pressure|effective confining pressure|confining pressure"
    "|effective confining stress|confining stress|minor principal stress|sigma3|sigma 3|σ3|σ 3"
    "|側圧|拘束圧|セル圧|confining|cell",
    "deviator stress": "peak deviator stress|deviatoric stress|σ1 σ3|sigma1 sigma3|主応力差"
    "|軸差応力|deviator|q",
    "axial stress": "effective axial stress|major principal stress|sigma1|sigma 1|σ1|σ 1",
    "pore pressure": "pore water pressure|間隙水圧|u|uf|pwp",
    "excess pore pressure": "excess pore water pressure|過剰間隙水圧|δu|δ u",
    "back pressure": "背圧",
    "displacement": "shear displacement|horizontal displacement|axial strain|strain|せん断変位"
    "|軸ひずみ",
}
_OTHER_NAMES |= {name: tuple(forms.split("|")) for name, forms in _STRENGTH_NAMES.items()}
_AT_FAILURE = re.compile(r"^(at/failure|failure|peak|max|f)/")


class Sheet:
    """A table whose columns are found by name or synonym, and converted from the unit they state.

    `notes` gathers what was assumed while reading.
    """

    def __init__(self, table: Table, date_order: str | None) -> None:
        if len(table) > MOST_ROWS:
            raise InputError(table.path, f"it has over {MOST_ROWS:,} rows", "Give one test")
        self.table = table
        self.date_order = date_order
        self.notes = list[str](table.notes)

    @contextmanager
    def errors_in(self, first_row: int = 0) -> Iterator[None]:
        """Add the file and line to a `ReadingError`, whose rows count from `first_row`."""
        try:
            yield
        except ReadingError as error:
            place = None if error.row is None else f"line {self.table.line(first_row + error.row)}"
            raise InputError(self.table.path, error.cause, error.remedy, place) from None

    def has(self, name: str) -> bool:
        """Tell whether a column has this name or a synonym, whatever its unit."""
        return bool(self._named(name))

    def states(self, name: str, kind: units.Units) -> bool:
        """Tell whether a column of this name states one of the units in `kind`."""
        return any(unit in kind for unit in self._named(name).values())

    def is_effective(self, name: str) -> bool:
        """Tell whether the heading of a stress calls it effective, by that word or a prime."""
        return any(re.search("effective|有効|['′’]", own, re.I) for own in self._named(name))

    def checksum(self) -> str:
        """Digest the cells, so that a test is known again under another name or line ending."""
        cells = repr(list(self.table.columns.values())).encode(errors="replace")
        return hashlib.sha256(cells).hexdigest()[:12]

    def values(self, name: str, kind: units.Units, *, gaps: bool = False) -> Floats:
        """Read a column in the base unit of `kind`. With `gaps`, an empty cell is NaN."""
        usable = {own: unit for own, unit in self._named(name).items() if unit in kind}
        if not usable:
            raise self._lacking(name, kind)
        first, *others = (self._numbers(own, gaps) * kind[unit] for own, unit in usable.items())
        if not all(np.allclose(first, other, rtol=0.03, equal_nan=True) for other in others):
            cause = f"the columns {listed(list(usable))} disagree"
            raise InputError(self.table.path, cause, "Keep one, in one unit")
        return np.asarray(first, float)

    def time_s(self) -> Floats:
        """Read elapsed time as it is written, or else dates and clocks, in seconds."""
        own = self._clock_column()
        if own is None:
            return self.values("time", units.TIME)
        table, date = self.table, self.table.find("date")
        cells = table.text(own)
        if not all(re.fullmatch(r"[\d:.,]*:[\d:.,]*( ?[ap]m)?|", c, re.I) for c in cells):
            return self.filled(own, table.times_s(own, UTC, self.date_order))
        if date is not None:
            joined = [f"{d} {c}" if c else "" for d, c in zip(table.text(date), cells, strict=True)]
            table = replace(table, columns={own: joined})
            return self.filled(own, table.times_s(own, UTC, self.date_order))
        if cells[0].count(":") < 2 and not cells[0][-1:].isalpha():
            cause = f"{quoted(cells[0])} may be hours and minutes, or minutes and seconds"
            raise table.error(0, own, cause, "Write h:mm:ss, or numbers in a column time_s")
        with table.errors_in(own):
            return self.filled(own, parse_clocks(cells).seconds)

    def has_clock(self) -> bool:
        """Tell whether the times are dates or times of day, and not elapsed time."""
        return self._clock_column() is not None

    def theta(self, *, gaps: bool = False) -> Floats:
        """Read the water content as a fraction. Values that are all over 1 are per cent."""
        theta = self.values("theta", units.FRACTION, gaps=gaps)
        seen = theta[np.isfinite(theta)]
        if seen.size and seen.min() > 1 and seen.max() <= 100:
            self.notes.append("The water contents are all over 1, and are read as per cent.")
            return theta / 100
        return theta

    def suction_m(self) -> Floats:
        """Read suction in metres of water, from a column of suction, pressure head or pF.

        Suction that is never positive is taken to have lost its sign.
        """
        if not any(self.states(name, units.HEAD) for name in ("suction", "pressure head")):
            for name in ("pf", "suction pf"):
                if self.has(name):
                    return np.asarray(10 ** (np.minimum(self.values(name, units.PURE), 20) - 2))
        if self.has("suction") or not self.has("pressure head"):
            suction = self.values("suction", units.HEAD)
        else:
            suction = -self.values("pressure head", units.HEAD)
        if suction.max() > 0:
            return suction
        self.notes.append("The sign of the suction is ignored, as no reading has the other.")
        return np.abs(suction)

    def head_m(self, rest_m: float | None) -> Floats:
        """Read how far the level has yet to go: the column `head`, or `level` less `rest_m`."""
        if rest_m is None:
            known = self.has("head") or not self.has("level")
            refuse_unless(known, "--rest-level", "levels need their value at rest", "Give it")
            head_m = self.values("head", units.HEAD)
        else:
            head_m = self.values("level", units.HEAD) - rest_m
        return head_m if head_m[0] > 0 else -head_m

    def _named(self, name: str) -> dict[str, str]:
        """The columns that begin with a name, or else with another for it, and their units."""
        for form in (name, *_OTHER_NAMES.get(name, ())):
            start = form.split()
            parts = {own: units.words(own) for own in self.table.names}
            found = {own: p[len(start) :] for own, p in parts.items() if p[: len(start)] == start}
            if found:
                return {n: _AT_FAILURE.sub("", units.unit_name(rest)) for n, rest in found.items()}
        return {}

    def _clock_column(self) -> str | None:
        named = self._named("time") or self._named("date")
        if any(u in units.TIME and self.table.kind(n) is Kind.NUMBER for n, u in named.items()):
            return None
        return next((own for own in named if self.table.kind(own) is Kind.TIME), None)

    def _numbers(self, own: str, gaps: bool) -> Floats:
        numbers = self.table.numbers(own)
        if (huge := np.abs(numbers) > _LARGEST).any():
            raise self.table.error(int(huge.argmax()), own, "the number is too large", "Mend it")
        return numbers if gaps else self.filled(own, numbers)

    def filled(self, own: str, values: Floats) -> Floats:
        """Return the values of the column `own`, or refuse its first empty cell."""
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.table.error(row, own, "the cell is empty", "Fill it in, or remove the row")
        return values

    def _lacking(self, name: str, kind: units.Units) -> InputError:
        forms = [re.sub("[ /]", "_", f"{name} {unit}".strip()) for unit in list(kind)[:2]]
        remedy = f"Name a column {' or '.join(forms)}"
        if named := self._named(name):
            cause = f"the column {quoted(next(iter(named)))} states no unit that is known"
        else:
            cause = f"it has no column of {name}, only {listed(self.table.names)}"
        return InputError(self.table.path, cause, remedy)


def read_weather(sheet: Sheet, latitude_deg: float | None) -> Weather:
    """Read rain and evaporation, or find the latter from temperature at a latitude.

    A row holds the amounts since the row before. The first interval is as long as the next.
    """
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
