"""What a table states outside its values: its time zone, and its codes for missing rain."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from warnsys.errors import InputError
from warnsys.tables import Table
from warnsys.tables.cells import fold, listed, plain, quoted
from warnsys.tables.times import stated_offset_s
from warnsys.times import HOUR_S

STANDARD = "standard"  # as a time zone: the site's, without daylight saving
_LONGEST_TITLE = 500
_HOURS = {
    **{"UT": 0, "Z": 0, "WET": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"HKT": 8, "SGT": 8, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "BRT": -3, "AST": -4, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5},
    **{"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
_ZONE = (
    r"(?i:(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?)|[A-Z][a-z]+(?:/[\w+-]+){1,2}|[A-Z]{2,4}"
    r"|[+-]\d\d:?\d\d"
)
# A zone after a moment, as in "Downloaded 10:00 UTC", says nothing of the rows.
_ZONE_IN_TITLE = re.compile(
    r"(?i:time[ _]?zone|\btz|zeitzone|fuseau horaire|タイムゾーン|\butc[ _]offset\b"
    r"|\b(?:times?|dates?|timestamps?)\b.{0,60}\b(?:in|are|is)|\ball times|^\W*times?(?=:)"
    # A title may end in a zone in brackets, though "(UT)" is likelier Utah and "(WET)" a word.
    r"|時刻は|(?<!\d) (?=\((?!UT\)|WET\))[^ ()]+(?: [+-][\d:]+)?\)))"
    rf"[ :=(]+(?P<zone>{_ZONE})(?![\w/])"
)
_ZONE_COLUMN = re.compile(r"tz( cd)?|time ?zone|utc offset")
_MISSING_WORDS = re.compile(r"missing|fill.?value|no.?data|undef|fehlwert|欠測", re.IGNORECASE)
# Only numbers that no rain could be, as "Missing values: 3" may be a count.
_MISSING_CODE = re.compile(
    r"(?<![\w.])(?:-\d+(?:\.\d+)?(?:e[-+]?\d+)?|9{3,}(?:\.\d+)?|10{9,}|\d(?:\.\d+)?e\+?\d\d)(?!\w)"
)


@dataclass(frozen=True)
class StandardTime(tzinfo):
    """A zone's time without daylight saving."""

    zone: tzinfo

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        """Return the lesser of that year's offsets in January and July."""
        return min(map(_offset, _seasons(self.zone, moment.year))) if moment else None

    def dst(self, moment: datetime | None) -> timedelta:
        """Return no saving."""
        return timedelta(0)

    def tzname(self, moment: datetime | None) -> str:
        """Return the name that notes show."""
        return str(self)

    def __str__(self) -> str:
        return f"the standard time of {self.zone}"


def _seasons(zone: tzinfo, year: int) -> list[datetime]:
    return [datetime(year, month, 1, tzinfo=zone) for month in (1, 7)]


def _offset(moment: datetime) -> timedelta:
    return moment.utcoffset() or timedelta(0)


def parse_zone(text: str, site: tzinfo) -> tzinfo | None:
    """Read "Asia/Tokyo", "UTC+9", "+09:00", "5.5", "EDT" or "standard"; else give None.

    An abbreviation that the site's own zone uses means that, as CST does in China.
    """
    text = plain(text).strip()
    if text == STANDARD:
        return StandardTime(site)
    if re.fullmatch(r"[+-]?(1[0-4]|[0-9])(\.(0+|50?|75))?", text):
        return timezone(timedelta(hours=float(text)))
    if re.fullmatch(r"(utc|gmt|jst)? ?([+-]\d\d?(:?\d\d)?)?", text.lower()) and text:
        offset_s = stated_offset_s(text if text[0].isalpha() else f"UTC{text}")
        return None if offset_s is None else timezone(timedelta(seconds=offset_s))
    for moment in _seasons(site, 2024):
        if moment.tzname() == text:
            return timezone(_offset(moment), text)
    if text in _HOURS:
        return timezone(timedelta(hours=_HOURS[text]), text)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text) if "/" in text else None
    return None


def given_zone(text: str, site: tzinfo) -> tzinfo:
    """Read the value of --file-timezone."""
    if zone := parse_zone(text, site):
        return zone
    remedy = f'Give a name such as Asia/Tokyo, an offset such as +09:00, or "{STANDARD}"'
    raise InputError(None, f"{quoted(text)} is no time zone", remedy, "--file-timezone")


def zone_in_headings(names: Sequence[str], site: tzinfo) -> tzinfo | None:
    """Find a zone in a time column's heading, such as "Date (EST)" or "time [Asia/Tokyo]"."""
    words = (word for name in names for word in re.findall(rf"(?<![^\W_])(?:{_ZONE})\b", name))
    zones = set(filter(None, (parse_zone(word, site) for word in words)))
    return zones.pop() if len(zones) == 1 else None  # "CET/CEST" is a local clock


def zone_in_titles(table: Table, site: tzinfo) -> tzinfo | None:
    """Find the zone that the lines above the header state for the rows."""
    titles = [plain(title[:_LONGEST_TITLE]) for title in table.titles]
    if (cells := _offset_cells(titles)) is not None:
        found = re.fullmatch(r"(-?[0-9]{1,5})(\.0+)?", cells[0]) if len(cells) == 1 else None
        if not found or abs(int(found[1])) > 15 * HOUR_S:
            cause = (
                f'"utc_offset_seconds" is not one offset from UTC, but {listed(cells) or "absent"}'
            )
            raise InputError(table.path, cause, "Download it again in UTC, or give --file-timezone")
        return timezone(timedelta(seconds=int(found[1])))
    for title in titles:
        for said in _ZONE_IN_TITLE.finditer(title):
            if said["zone"] == "LST":
                return _solar_zone(titles) or StandardTime(site)
            if zone := parse_zone(said["zone"], site):
                return zone
    return None


def _offset_cells(titles: list[str]) -> list[str] | None:
    """The different offsets in any table of places that stands above the rain's."""
    rows = [re.sub("utc.offset.seconds", "@", title.lower()).split() for title in titles]
    for at, names in enumerate(rows):
        if "@" in names and "latitude" in names:
            places = (row for row in rows[at + 1 :] if len(row) > len(names) / 2)
            return list({cell: 0 for row in places for cell in row[names.index("@") :][:1]})
    return None


def _solar_zone(titles: list[str]) -> tzinfo | None:
    """NASA POWER's "LST" is the solar time of the nearest multiple of 15 degrees."""
    text = " ".join(titles).lower()
    found = "nasa/power" in text and re.search(r"longitude +(-?1?[0-9]{1,2}(\.[0-9]+)?)", text)
    return timezone(timedelta(hours=round(float(found[1]) / 15))) if found else None


def zone_column(table: Table) -> str | None:
    """Find a column that gives each row's time zone."""
    return next((name for name in table.names if _ZONE_COLUMN.fullmatch(fold(name))), None)


def missing_in_titles(table: Table) -> tuple[str, ...]:
    """List the numbers that the lines above the header call missing."""
    titles = (plain(title[:_LONGEST_TITLE]).lower() for title in table.titles)
    speaking = filter(_MISSING_WORDS.search, titles)
    return tuple(dict.fromkeys(code for title in speaking for code in _MISSING_CODE.findall(title)))
