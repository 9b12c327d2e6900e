"""Text that fits one SMS: 160 characters of the GSM alphabet, or 70 if any is outside it."""

from collections.abc import Callable, Iterable, Sequence

GSM_SEPTETS = 160
UCS2_UNITS = 70
# The default alphabet of 3GPP TS 23.038, and its extension, whose characters count twice.
_GSM = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_GSM_EXTENSION = frozenset("^{}\\[~]|€")
# One typographic dash would more than halve the room.
_PLAIN = str.maketrans("\u2013\u2014\u2018\u2019\u201c\u201d²³", "--''\"\"23")
_SHORTEST_NAME = 4


def fits_one_sms(text: str) -> bool:
    """Whether a network carries this text as a single message."""
    if all(one in _GSM or one in _GSM_EXTENSION for one in text):
        return len(text) + sum(one in _GSM_EXTENSION for one in text) <= GSM_SEPTETS
    return len(text.encode("utf-16-le", "replace")) <= 2 * UCS2_UNITS


def one_sms(
    lead: Callable[..., str], extras: Iterable[str | Sequence[str]], /, **names: str
) -> str:
    """Write `lead(**names)`, and after it each of the extras that still fits.

    The longest names lose their middle if the lead needs the room. An extra is never cut, since
    half a sentence can say the opposite, and half a link leads nowhere. Of an extra in several
    forms, the first that fits is taken.
    """
    for width in range(GSM_SEPTETS, _SHORTEST_NAME - 1, -1):
        text = plain(lead(**{key: _shortened(name, width) for key, name in names.items()}))
        if fits_one_sms(text):
            break
    while not fits_one_sms(text):
        text = text[:-1]
    for extra in filter(None, extras):
        forms = [extra] if isinstance(extra, str) else extra
        text = next(filter(fits_one_sms, (f"{text}\n{plain(one)}" for one in forms)), text)
    return text


def link_forms(*links: str | None) -> list[str]:
    """Give each link whole, and then without "https://", which phones do not need."""
    return [
        form
        for link in filter(None, links)
        for form in (link, link.removeprefix("https://").removesuffix("/"))
    ]


def plain(text: str) -> str:
    """Write one line, with the GSM alphabet's dashes and quotes."""
    return " ".join(text.translate(_PLAIN).split())


def _shortened(name: str, width: int) -> str:
    if len(name) <= width:
        return name
    start = (width - 2) // 2
    return f"{name[:start]}..{name[start + 2 - width :]}"
