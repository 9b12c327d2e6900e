"""What alerts, reports and the page say: one TOML catalogue for each language.

To add a language, copy en.toml to a file named by the language's code, and translate it.
"""

from typing import TYPE_CHECKING, Literal

from warnsys.catalogues import LANGUAGES, catalogue

__all__ = ["LANGUAGES", "Language", "catalogue", "in_every_language"]

if TYPE_CHECKING:
    Language = str
else:
    Language = Literal[LANGUAGES]


def in_every_language(key: str, /, **values: object) -> dict[str, str]:
    """Return one text by language, with its placeholders filled."""
    return {language: catalogue(language)[key].format(**values) for language in LANGUAGES}
