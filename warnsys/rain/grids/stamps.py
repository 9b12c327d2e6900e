"""Times in the names of files and bands."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

from warnsys.errors import InputError

_DATE = r"(?<!\d)((?:19|20|21)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?(0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[-_T .]?([01]\d|2[0-4])(?:[-_:h]?([0-5]\d)(?:[-_:]?([0-5]\d))?)?)?"
_ZONE = r"(?:[_ ]?(Z(?![a-z])|z(?![a-z])|UTC|utc|JST|jst)|([+-])([01]\d):?([0-5]\d))?(?!\d)"
_IMERG = r"(\d{8})-S(\d{6})-E(\d{6})"
RENAME = "Put the end of its interval in its name, such as rain_20240701T0310Z.tif"


def interval_in(name: str, path: Path, zone: tzinfo) -> tuple[float | None, float] | None:
    """The start, if it is known, and the end. The last time counts; a bare date is that day."""
    try:
        if imerg := re.search(_IMERG, name):
            start, end = (datetime.fromisoformat(f"{imerg[1]}T{imerg[i]}Z") for i in (2, 3))
            return start.timestamp(), end.timestamp() + 1
        if not (found := re.findall(_DATE + _CLOCK + _ZONE, name)):
            return None
        year, month, day, hour, minute, second, word, sign, hours, minutes = found[-1]
        if sign:
            zone = timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
        elif word.upper() == "JST":
            zone = timezone(timedelta(hours=9))
        elif word or name.startswith(("Z__C_RJTD", "MRMS_")):
            zone = UTC
        midnight = datetime(int(year), int(month), int(day), tzinfo=zone)
    except ValueError:
        raise InputError(path, f'"{name}" holds an impossible date', RENAME) from None
    if not hour:
        return midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
    end = midnight + timedelta(hours=int(hour), minutes=int(minute or 0), seconds=int(second or 0))
    if end.utcoffset() != end.replace(fold=1).utcoffset():
        cause = f"{end:%Y-%m-%d %H:%M} is skipped or repeated when the clocks change in {zone}"
        raise InputError(path, cause, "Name the files in UTC, with a Z after the time")
    return None, end.timestamp()
