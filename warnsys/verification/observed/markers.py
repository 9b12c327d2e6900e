"""Telling the landslides of an inventory from the stable points that many list as well."""

import re
from collections.abc import Sequence
from pathlib import Path

from warnsys.errors import InputError, suggest
from warnsys.tables.cells import fold, listed, quoted
from warnsys.terrain.vectors import Feature
from warnsys.warning_text import Translated, warning

_YES = ("true", "yes", "1", "t", "y", "wahr", "vrai", "verdadero", "ja", "oui", "sí")
_NO = ("false", "no", "0", "f", "n", "falsch", "faux", "falso", "nein", "non")
_MARKER = re.compile(r"(is |has )?(lsl\w*|ls|(land)?slides?|slid|scar|label|presence|failure|崩壊)")
_SLIDE = r"(land ?)?slides?|slid|deslizamientos?|崩壊地?|地すべり|滑坡"
_SLID = re.compile(
    f"{_SLIDE}|ls|failures?|failed|scars?|unstable|presen(ce|t)|positive|inestable|あり|有り?"
)
_NO_SLIDE = re.compile(
    f"(non?|not|sin|非|未) ?({_SLIDE}|ls|failures?|failed)|nls|(崩壊|地すべり) ?(なし|無し?)"
)
# This is also said of an old landslide.
_STABLE = re.compile("e?stable( (slope|ground|area|point)s?)?|安定")
_ABSENT = re.compile("absen(ce|t)|negative|control|background|random|none|なし|無し?")
_MOST_KINDS = 20


def landslides_among(
    file: Path,
    features: Sequence[Feature],
    field: str | None,
    notes: list[str],
    warnings: list[Translated],
) -> list[Feature]:
    """Keep the features that `field` marks as landslides. Without it, one is looked for."""
    names = list(dict.fromkeys(name for one in features for name in one.properties))
    words = {name: [_word(one.properties.get(name, "")) for one in features] for name in names}
    found = {name: set(words[name]) for name in names}
    field = field or next((name for name in names if _is_marker(name, found[name])), None)
    if field is None:
        warnings += (
            warning("every_row", file=file.name, field=quoted(name))
            for name in names
            if _may_be_marker(name, found[name])
        )
        return list(features)
    chosen = next((name for name in names if fold(name) == fold(field)), None)
    if chosen is None:
        remedy = suggest(field, names) or f"It has {listed(names) or 'none'}"
        raise InputError(file, f"it has no field {quoted(field)}", remedy, "--field")
    slid = _meanings(found[chosen])
    for feature, word in zip(features, words[chosen], strict=True):
        if slid[word] is None:
            cause = f"{quoted(word)} does not say whether the place slid"
            place = f"{feature.place}, field {quoted(chosen)}"
            raise InputError(file, cause, "Write true or false, or 1 or 0", place)
    kept = [feature for feature, word in zip(features, words[chosen], strict=True) if slid[word]]
    notes.append(f"{quoted(chosen)} marks {len(kept):,} of {len(features):,} places as landslides.")
    return kept


def _word(value: object) -> str:
    """A value as text, without the decimals that a GIS gives to 1 and 0."""
    return re.sub(r"^(-?[01])[.,]0+$", r"\1", str(value).strip().casefold())


def _meanings(words: set[str]) -> dict[str, bool | None]:
    """Tell of each word whether it marks a landslide, or None if it does not say."""
    # Beside "non-landslide", any other word is a kind of landslide.
    kinds = any(_NO_SLIDE.fullmatch(fold(word)) for word in words)

    def meaning(word: str) -> bool | None:
        if word == "-1" and words == {"1", "-1"}:
            return False
        if word in _NO or any(form.fullmatch(fold(word)) for form in (_NO_SLIDE, _STABLE, _ABSENT)):
            return False
        return True if word in _YES or _SLID.fullmatch(fold(word)) or (kinds and word) else None

    return {word: meaning(word) for word in words}


def _is_marker(name: str, words: set[str]) -> bool:
    """Whether a field's name, or else its words alone, show that it tells the two kinds apart."""
    if len(words) > _MOST_KINDS:
        return False
    both = set(_meanings(words).values()) == {True, False}
    if _MARKER.fullmatch(fold(name)) and (both or (words & set(_NO) and len(words) <= 4)):
        return True
    if any(_NO_SLIDE.fullmatch(fold(word)) for word in words):
        return True
    return both and any(re.fullmatch(_SLIDE, fold(w)) for w in words)


def _may_be_marker(name: str, words: set[str]) -> bool:
    if not 2 <= len(words) <= _MOST_KINDS:
        return False
    if any(_STABLE.fullmatch(word) or word in ("control", "background") for word in words):
        return True
    named = _MARKER.fullmatch(fold(name)) or fold(name) in ("class", "target")
    return len(words) == 2 and bool(named or None not in _meanings(words).values())
