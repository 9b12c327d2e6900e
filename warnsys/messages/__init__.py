"""What alerts, reports and the page say: one TOML catalogue for each language.

To add a language, copy en.toml to a file named by the language's code, and translate it.
"""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

_FOLDER = Path(__file__).parent
# English is first, as the one to fall back on.
LANGUAGES = ("en", *sorted({file.stem for file in _FOLDER.glob("*.toml")} - {"en"}))

if TYPE_CHECKING:
    Language = str
else:
    Language = Literal[LANGUAGES]


@cache
def catalogue(language: str) -> Mapping[str, str]:
    """Return a language's texts by dotted key, such as "alert.rise", for `str.format`."""
    text = (_FOLDER / f"{language}.toml").read_text(encoding="utf-8")
    return dict(_flatten(tomllib.loads(text)))


def in_every_language(key: str, /, **values: object) -> dict[str, str]:
    """Return one text by language, with its placeholders filled."""
    return {language: catalogue(language)[key].format(**values) for language in LANGUAGES}


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, str):
            yield prefix + key, value
        else:
            yield from _flatten(value, f"{prefix}{key}.")
