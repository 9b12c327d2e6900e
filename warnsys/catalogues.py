"""The texts of each language, as the TOML files in `messages` hold them."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from warnsys.times import format_duration

_FOLDER = Path(__file__).parent / "messages"
# English is first, as the one to fall back on.
LANGUAGES = ("en", *sorted({file.stem for file in _FOLDER.glob("*.toml")} - {"en"}))


@cache
def catalogue(language: str) -> Mapping[str, str]:
    """Return a language's texts by dotted key, such as "alert.rise", for `str.format`."""
    text = (_FOLDER / f"{language}.toml").read_text(encoding="utf-8")
    return dict(_flatten(tomllib.loads(text)))


def spell_duration(seconds: float, language: str) -> str:
    """Write a duration in days, hours, minutes and seconds, as in "1 h 30 min"."""
    texts, terms = catalogue(language), re.findall(r"(\d+)([a-z]+)", format_duration(seconds))
    written = (number + texts[f"duration.{unit}"] for number, unit in terms)
    return texts["duration.between"].join(written)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, str):
            yield prefix + key, value
        else:
            yield from _flatten(value, f"{prefix}{key}.")
