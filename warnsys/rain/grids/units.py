"""The units in which grids give rain."""

import re
from dataclasses import dataclass
from pathlib import Path

from warnsys.errors import InputError

_DEPTH_MM = {
    "kg ?(?:m-2|/ ?m2)": 1.0,
    "mm|millimet(?:er|re)s?": 1.0,
    "cm": 10.0,
    "m|met(?:er|re)s?": 1000.0,
    "in|inch|inches": 25.4,
}
_TIME_S = {"s|sec|seconds?": 1, "min|minutes?": 60, "h|hr|hours?": 3600, "d|days?": 86400}
_NUMBER = r"(\d{1,6}(?:\.\d{1,6})?)? ?"
GIVE_UNIT = 'Set the unit option, such as "mm", "mm/h", "0.1 mm" or "mm accumulated"'


@dataclass(frozen=True)
class Unit:
    mm: float
    per_s: float | None = None  # of a rate
    accumulated: bool | None = None  # since the start of a run; None if nobody has said

    def mm_over(self, duration_s: float) -> float:
        """The rain that a value of 1 means in an interval."""
        return self.mm if self.per_s is None else self.mm * duration_s / self.per_s


def choose_unit(path: Path, stated: str | None, given: str | None) -> Unit:
    """The user's unit, or else the file's."""
    text = given or stated
    if not text:
        raise InputError(path, "it does not state the unit of its rain", GIVE_UNIT)
    cleaned = " ".join(re.sub(r"[*^\[\](){}]", "", re.sub(r"\.(?!\d)", " ", text.lower())).split())
    cleaned = cleaned.replace(" per ", "/").removesuffix(" of water equivalent")
    cleaned, accumulated = re.subn(r",? accumulated$", "", cleaned)
    for depth, mm in _DEPTH_MM.items():
        found = re.fullmatch(f"{_NUMBER}(?:{depth})((?:[ /s].*)?)", cleaned)
        if found and (scale := float(found[1] or 1)):
            if not found[2]:
                return Unit(mm * scale, None, bool(accumulated) if given or accumulated else None)
            if (per_s := _per_s(found[2].strip())) and not accumulated:
                return Unit(mm * scale, per_s, False)
    raise InputError(path, f'"{text[:40]}" is no known unit of rain', GIVE_UNIT)


def _per_s(text: str) -> float | None:
    for word, size_s in _TIME_S.items():
        if found := re.fullmatch(f"/ ?{_NUMBER}(?:{word})|(?:{word})-1", text):
            return float(found[1] or 1) * size_s
    return None
