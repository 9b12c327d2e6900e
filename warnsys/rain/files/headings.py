"""What the heading of a column says of it: its quantity, its gauge and its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from warnsys.tables.cells import fold, plain, stem
from warnsys.times import DAY_S, HOUR_S

_RAIN = re.compile(
    r"(?<!ter)(?<![dgt])rain|precip|précip|pr?cp|\bppt\b|pluvi|lluvia|chuva|pioggia|pluie"
    r"|niederschlag|regen|neerslag|hujan|雨|降水|강수"
)
_TIPS = re.compile(r"\b(tips?|events?|pulses?)\b|転倒")
_BOOKKEEPING = re.compile(r"\b(record|index|row|no|id|x|y|code|notes?|comments?|remarks?)\b|備考")
_OTHER_QUANTITY = re.compile(
    r"\b(flags?|quality|qc|qa|status|lat|lon|latitude|longitude|elevation|altitude|duration"
    r"|period over|probability"
    r"|rh|pet|snow|snowfall|temp[cf]?|temperatur[ae]?|wind|windspeed|humidity|pressure"
    r"|batt|battery|volts?|voltage|evapo\w+|solar|discharge|water level)\b"
    r"|^et[o0]?\b|品質|均質|気温|風速|風向|湿度|気圧|日照|[積降]雪|水位"
)
_RUNNING = re.compile(
    r"\b(cum\b|cumul|accum|acc\b|acumul|running|counter|kumul)|累[加計積]|積算|連続|누적"
)
_TODAY = re.compile(r"\b(dailyrain\w*|today|(?<!\d )day ?rain|rain ?day|since (midnight|9 ?am))\b")
_DAILY = re.compile(r"\bdaily\b|日雨量|日降水量")
_PERIOD = re.compile(r"\b(week|month|(?<!\d )year|annual|season|to date|event ?rain)|総雨量")
_INTERVAL = re.compile(
    r"\b(hourly|interval|increment\w*|amount|design|forecast|tot|\d+ ?(h|hr|min))\b|時間雨量"
)
_WINDOW = re.compile(
    r"(?:(?<![a-z\d])([0-9]{1,3})|\b(?:last|past)) ?(?:(h|hrs?|hours?)\b|(時間)|min(?:ute)?s?\b|分)"
)
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(m ?/ ?s|m[ _]s(-1)?|km/?h|mph|knots?|kts?|[hk]pa|mbar|w/m2|°[cf]|deg ?[cf]|%)\W*$"
)
_RATE = re.compile(r"(\b|rain)rate|intensi|強度")
_STATION = re.compile(
    r"(rain ?)?(station|gauge|gage|site|sensor|device|location|stn|estaci[oó]n)"
    r"( ?(id|name|no|number|code))?|(観測)?(地点|局|所)(名|番号)?|name|id"
)
_BESIDE_ID = re.compile(r"\b(rain|rainfall|precip|precipitation|mm|cm|in|inch|inches|h|hr|tot)\b")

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


@dataclass(frozen=True)
class Unit:
    """The millimetres that a value of 1 stands for and, for a rate, the seconds that they take."""

    mm: float
    per_s: float | None = None  # set for a rate


class Hint(Enum):
    """What a heading suggests, short of saying it."""

    AMOUNT = auto()  # the rain of each interval, as "rain_mm", "hourly rain" or a gauge's id
    NONE = auto()
    TOTAL = auto()  # a running total, as "yearly rain"


def names_rain(name: str) -> bool:
    """Tell whether a heading has a word for rain, in any of a dozen languages."""
    return bool(_RAIN.search(_words(name))) and not names_other_quantity(name)


def names_tips(name: str) -> bool:
    """Tell whether a heading speaks of a bucket's tips, events or pulses."""
    return bool(_TIPS.search(_words(name)))


def names_other_quantity(name: str) -> bool:
    """Tell whether a heading is plainly something else, such as a temperature or a quality flag."""
    return bool(_OTHER_QUANTITY.search(_words(name)))


def names_other(name: str) -> bool:
    """Tell whether a heading is another quantity, or likely a row number, position or remark."""
    bookkeeping = not fold(name) or _BOOKKEEPING.search(stem(name))
    other = bookkeeping or names_other_quantity(name) or has_other_unit(name)
    return bool(other) and not names_rain(name)


def has_other_unit(text: str) -> bool:
    """Tell whether a text has a unit of wind, heat or the like, in brackets or at its end."""
    text = plain(text[:300]).lower()
    return any(map(_OTHER_UNIT.search, [text, *bracketed(text)]))


def hint_of(name: str, gauge_id: str = "") -> Hint:
    """Tell what a heading suggests of its values. "Total" is said of both, and suggests nothing."""
    words = _words(name.replace(gauge_id, ""))
    if _PERIOD.search(words):
        return Hint.TOTAL
    is_own = bool(gauge_id) and bare_id(name) == bare_id(gauge_id)
    return Hint.AMOUNT if is_own or name == "rain_mm" or _INTERVAL.search(words) else Hint.NONE


def names_daily_total(name: str) -> bool:
    """Tell whether a heading speaks of the day's rain, which may be a running total."""
    return names_rain_so_far(name) or bool(_DAILY.search(_words(name)))


def names_rain_so_far(name: str) -> bool:
    """Tell whether a heading says that it is the day's rain so far, as weather consoles do."""
    return bool(_TODAY.search(_words(name)))


def names_running_total(name: str) -> bool:
    """Tell whether a heading says that its rain is accumulated from row to row."""
    return bool(_RUNNING.search(_words(name)))


def window_s(name: str) -> float:
    """Return the span that a heading names, as in "rain_24h" or "rain last hour", or else 0."""
    found = _WINDOW.search(_words(name))
    return int(found[1] or 1) * (HOUR_S if found[2] or found[3] else 60) if found else 0


def names_rate(name: str) -> bool:
    """Tell whether a heading speaks of a rate or an intensity."""
    return bool(_RATE.search(_words(name)))


def names_station(name: str) -> bool:
    """Tell whether a heading is that of a column of stations' names or numbers."""
    return bool(_STATION.fullmatch(stem(name)))


def bare_id(name: str) -> str:
    """Strip "Ridge rain (mm)" or "ridge_mm" of the words for rain and units."""
    return " ".join(_BESIDE_ID.sub(" ", stem(name)).split())


def match_gauges(labels: Sequence[str], gauge_ids: Sequence[str]) -> dict[str, list[str]]:
    """Return the labels that name each gauge, of the closest sort of match that it has."""
    matches: dict[str, list[str]] = {}
    free = list(labels)
    for form in (str, fold, stem, bare_id):
        wanted = {
            (gauge if form is str else fold(gauge)): gauge
            for gauge in gauge_ids
            if gauge not in matches
        }
        for label in free:
            if (gauge := wanted.get(form(label))) is not None:
                matches.setdefault(gauge, []).append(label)
        taken = {label for found in matches.values() for label in found}
        free = [label for label in free if label not in taken]
    return matches


def _words(name: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(name)))


def parse_unit(text: str) -> Unit | None:
    """Read a text that is nothing but a unit, such as "0.1 mm" or "in/hr"; else give None."""
    found = _WHOLE_UNIT.fullmatch(plain(text).strip().lower())
    return _to_unit(found) if found else None


def unit_in_name(name: str) -> Unit | None:
    """Find the unit in "rain (mm/h)", "Rain_in_Tot" or "precip_mm_as_published"."""
    text = unit_text(name)
    return None if text is None else parse_unit(text)


def unit_text(name: str) -> str | None:
    """Find the words that give the unit in a heading or a title."""
    text = plain(name).lower()
    for inside in reversed(bracketed(text)):
        if parse_unit(inside):
            return inside
    for found in reversed(list(_UNIT_IN_NAME.finditer(text))):
        # "in" and "m" are also a word and a letter, so they count only at the end.
        last = re.fullmatch(r"([_ ]tot(al)?)?\W*", text[found.end() :])
        if found["length"] not in ("in", "m", '"') or (last and found["length"] == "in"):
            return found[0]
    joined = re.search(r"rain(in|mm)$", text)  # as weather consoles name their fields
    return joined[1] if joined else None


def bracketed(text: str) -> list[str]:
    """List what stands within each pair of round or square brackets."""
    return re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)


def _to_unit(found: re.Match[str]) -> Unit:
    mm = _MM[max((key for key in _MM if found["length"].startswith(key)), key=len)]
    if factor := found["factor"]:
        mm *= 1 / int(factor[2:]) if "/" in factor else float(factor.replace(",", "."))
    if not found["per"]:
        return Unit(mm)
    per_s = _PER_S.get(found["per"]) or _PER_S[found["per"][0]]
    return Unit(mm, per_s * max(int(found["count"] or 1), 1))
