"""Warnings about a run: English on the command line and in JSON, and translated in reports.

Whatever can reach a report is declared as `Translated`, so that plain text fails the type check.
"""

from collections.abc import Mapping, Sequence

from warnsys.catalogues import LANGUAGES, catalogue, spell_duration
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
    texts = {language: spell_duration(seconds, language) for language in LANGUAGES}
    return _translated(texts | {"en": format_duration(seconds)})


def joined(parts: Sequence[str], most: int | None = None) -> Translated:
    """Join the first `most` parts with commas, and count the rest."""
    texts = {
        language: catalogue(language)["format.comma"].join(
            str(in_language(part, language)) for part in parts[:most]
        )
        for language in LANGUAGES
    }
    more = len(parts) - len(parts[:most])
    return warning("and_more", names=_translated(texts), count=more) if more else _translated(texts)


def renamed(text: Translated, old: str, new: str) -> Translated:
    """Replace a name in every language."""
    return _translated({key: one.replace(old, new) for key, one in text.by_language.items()})


def in_language(value: object, language: str) -> object:
    """Return a `Translated` text in this language, and anything else as it is."""
    return value.by_language[language] if isinstance(value, Translated) else value


def _translated(texts: Mapping[str, str]) -> Translated:
    text = Translated(texts["en"])
    text.by_language = texts
    return text
