"""What a cell or a column's name looks like, judged cheaply."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

from warnsys.tables.cells import plain, stem
from warnsys.tables.dates import looks_like_date
from warnsys.tables.numbers import MISSING


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()  # a date, a time of day, or both
    WORD = auto()


_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?( ?(mm|cm|in|%|[)\]]))?", re.IGNORECASE)
_CLOCK = re.compile(r"(午[前後])? ?\d{1,2}(:\d\d|時(?!間)| ?[ap]m$)", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"\b(date|time|datetime|timestamp|year|day|hour|epoch|fecha|hora|datum|zeit|heure)\b"
    r"|日時|日付|時刻|年月日|^[年月日時]$"
)


def kind_of(cell: str) -> Kind:
    text = plain(cell[:100])
    if text.casefold() in MISSING or not text.strip("-/×"):
        return Kind.EMPTY
    if _CLOCK.match(text) or looks_like_date(text):
        return Kind.TIME
    return Kind.NUMBER if _NUMBER.fullmatch(text) else Kind.WORD


def commonest(kinds: Iterable[Kind]) -> Kind:
    """The kind of most cells that are not empty; in a tie, values beat words."""
    counts = Counter(kind for kind in kinds if kind is not Kind.EMPTY)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.WORD), default=Kind.EMPTY)


def names_time(name: str) -> bool:
    return bool(_TIME_NAME.search(stem(name)))
