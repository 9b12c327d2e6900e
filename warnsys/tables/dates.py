"""A column of calendar dates, in whatever spelling, as days since 1970."""

import re
from datetime import date
from typing import NamedTuple

from warnsys.tables.cells import quoted

DATE_ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1800, 2200
_ORDINAL_1970 = date(1970, 1, 1).toordinal()
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
_ERA = re.compile(r"(令和|平成|昭和|[rhs]) ?(\d{1,2}|元)(?=[年./])")
# English, then Spanish, Portuguese, French, German and Italian where they differ.
_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev|fév",
    "mar|mär|mrz",
    "apr|abr|avr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ago|aoû|aou",
    "sep|set",
    "oct|out|okt|ott",
    "nov",
    "dec|dic|dez|déc",
)
_MONTH = re.compile(rf"(?<![^\W\d])(?:{'|'.join(f'({n})' for n in _MONTH_NAMES)})[^\W\d]{{0,7}}")
_FILLER = re.compile(
    r"\([月火水木金土日]\)|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)|\b(?:de|at)\b"
)
_NUMERIC = re.compile(
    r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[日.]?|(\d{4})()(\d\d)(\d\d)"
)
_BY_NAME = re.compile(r"[-/., ]*(\d{1,4})[-/., ]+(\d{1,4})[., ]*")


class DateError(ValueError):
    """Holds the date's text, the cause and the remedy."""


class _Spelling(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]  # those that it can be read in


def looks_like_date(text: str) -> bool:
    """Whether it begins with a date. A bare number such as 20240131 does not count."""
    head = re.split(r"[ T_]*\d{1,2}[:時]", text, maxsplit=1)[0]
    heads = {head, head.partition(" ")[0]}
    return any(not one.isdecimal() and _spelling(one) for one in heads)


def parse_days(texts: list[str], order: str | None) -> dict[str, int]:
    """The day of each text. Day and month are told apart only if one order alone fits them all."""
    spellings = {}
    for text in texts:
        if (spelling := _spelling(text)) is None:
            raise DateError(text, f"{quoted(text)} is no date", "Write it as 2024-01-31 18:00")
        spellings[text] = spelling
    readings = [_read_all(spellings, one) for one in ((order,) if order else DATE_ORDERS)]
    whole = [days for days in readings if len(days) == len(texts)]
    if not whole:
        text = texts[max(map(len, readings))]
        cause = f"{quoted(text)} is no day from {FIRST_YEAR} to {LAST_YEAR}"
        if len(spellings[text].orders) > 1:
            cause += f" in the order {order or 'of the other dates'}"
        raise DateError(text, cause, "Mend the date, or check --date-order")
    for text, *days in zip(texts, *whole, strict=True):
        if len(set(days)) > 1:
            options = " or ".join(str(date.fromordinal(day + _ORDINAL_1970)) for day in days)
            remedy = "Say which with --date-order dmy, mdy or ymd"
            raise DateError(text, f"the date {quoted(text)} is ambiguous: {options}", remedy)
    return dict(zip(texts, whole[0], strict=True))


def _read_all(spellings: dict[str, _Spelling], order: str) -> list[int]:
    """The days as far as the order fits."""
    days = []
    for numbers, orders in spellings.values():
        if len(orders) > 1 and order not in orders:
            break
        parts = dict(zip(order if len(orders) > 1 else orders[0], numbers, strict=True))
        year = parts["y"]
        if year < 100:
            year += 2000 if year < 69 else 1900
        try:
            day = date(year, parts["m"], parts["d"])
        except ValueError:
            break
        if not FIRST_YEAR <= year <= LAST_YEAR:
            break
        days.append(day.toordinal() - _ORDINAL_1970)
    return days


def _spelling(text: str) -> _Spelling | None:
    text = _FILLER.sub(" ", text[:100].lower()).strip(" ,")
    if era := _ERA.match(text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if numeric := _NUMERIC.fullmatch(text):
        first, mark, second, third = (part for part in numeric.groups() if part is not None)
        if len(first) == 4 or mark == "年":
            orders: tuple[str, ...] = ("ymd",)
        else:
            orders = ("dmy", "mdy") if len(third) == 4 else DATE_ORDERS
        return _Spelling((int(first), int(second), int(third)), orders)
    month = _MONTH.search(text)
    rest = month and _BY_NAME.fullmatch(f"{text[: month.start()]} {text[month.end() :]}")
    if not month or not rest:
        return None
    numbers = (int(rest[1]), month.lastindex or 0, int(rest[2]))
    return _Spelling(numbers, ("ymd",) if len(rest[1]) == 4 else ("dmy",))
