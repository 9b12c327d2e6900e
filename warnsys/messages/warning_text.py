"""Warnings about a run: English on the command line and in JSON, and translated in reports."""

from collections.abc import Mapping

from warnsys.messages import LANGUAGES, catalogue
from warnsys.messages.words import Words
from warnsys.times import format_duration


class Translated(str):
    """English text that also knows its wording in the other languages."""

    by_language: Mapping[str, str]


def warning(key: str, /, **values: object) -> Translated:
    """Fill a text of the catalogues' [warning] table. The values may be `Translated` too."""
    texts = {}
    for language in LANGUAGES:
        own = {name: in_language(value, language) for name, value in values.items()}
        texts[language] = catalogue(language)[f"warning.{key}"].format(**own)
    return _translated(texts)


def duration(seconds: float) -> Translated:
    """Write a duration for a warning: in English as the site file does."""
    texts = {language: Words(language).duration(seconds) for language in LANGUAGES}
    return _translated(texts | {"en": format_duration(seconds)})


def in_language(value: object, language: str) -> object:
    """Return a `Translated` text in this language, and anything else as it is."""
    return value.by_language[language] if isinstance(value, Translated) else value


def _translated(texts: Mapping[str, str]) -> Translated:
    text = Translated(texts["en"])
    text.by_language = texts
    return text
