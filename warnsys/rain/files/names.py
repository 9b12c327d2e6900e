"""What the name of a column says about it."""

import re
from collections.abc import Sequence

from warnsys.tables.cells import fold, plain, stem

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
    r"|品質|均質|気温|風速|風向|湿度|気圧|日照|[積降]雪|水位"
)
_RUNNING = re.compile(
    r"\b(cum\b|cumul|accum|acc\b|acumul|running|counter|kumul)|累[加計積]|積算|連続"
)
_RATE = re.compile(r"(\b|rain)rate|intensi|強度")
_STATION = re.compile(
    r"(rain ?)?(station|gauge|gage|site|sensor|device|location|stn|estaci[oó]n)"
    r"( ?(id|name|no|number|code))?|(観測)?(地点|局|所)(名|番号)?|name|id"
)
_BESIDE_ID = re.compile(r"\b(rain|rainfall|precip|precipitation|mm|cm|in|inch|inches|h|hr|tot)\b")


def names_rain(name: str) -> bool:
    return bool(_RAIN.search(_words(name))) and not names_other_quantity(name)


def names_tips(name: str) -> bool:
    return bool(_TIPS.search(_words(name)))


def names_other_quantity(name: str) -> bool:
    """Whether it is plainly something else, such as a temperature or a quality flag."""
    return bool(_OTHER_QUANTITY.search(_words(name)))


def names_other(name: str) -> bool:
    """Whether it is another quantity or likely to be a row number, a position or a remark."""
    bookkeeping = not fold(name) or _BOOKKEEPING.search(stem(name))
    return not names_rain(name) and bool(bookkeeping or names_other_quantity(name))


def names_running_total(name: str) -> bool:
    return bool(_RUNNING.search(_words(name)))


def names_rate(name: str) -> bool:
    return bool(_RATE.search(_words(name)))


def names_station(name: str) -> bool:
    return bool(_STATION.fullmatch(stem(name)))


def bare_id(name: str) -> str:
    """What is left of "Ridge rain (mm)" or "ridge_mm" without the words for rain and units."""
    return " ".join(_BESIDE_ID.sub(" ", stem(name)).split())


def match_gauges(labels: Sequence[str], gauge_ids: Sequence[str]) -> dict[str, list[str]]:
    """The labels that name each gauge, of the closest sort of match that it has."""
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
