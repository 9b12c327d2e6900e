"""A bulletin as HTML: a list of districts, and a page for each, in every language.

A page holds what to show now and what to show once it has expired. Its style sheet changes from
the one to the other after the time that was left when it was sent, which needs no script. A file
may be fetched long after it was written, and without a script a browser cannot tell. So a file
only says how things stood at a stated time, until its script has checked the web server's clock.
"""

import math
import re
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import escape

from warnsys.alerts.rules import NORMAL, UNKNOWN
from warnsys.engine.advice import level_advice
from warnsys.messages import LANGUAGES
from warnsys.messages.words import Words
from warnsys.report.palette import SEVERITY_COLOURS, SEVERITY_INKS, UNKNOWN_COLOUR, UNKNOWN_INK
from warnsys.site.site import Site
from warnsys.web.public.bulletin import Bulletin
from warnsys.web.public.places import is_line, places_json

INDEX, SCRIPT, PLACES = "index.html", "public.js", "places.json"
GENERATOR = '<meta name="generator" content="warnsys">'
PAGE_NAME = re.compile(rf"({'|'.join(LANGUAGES)})-(list|zone)-.+\.html")

# A list is continued on another page beyond this. A file holds it three times, and with the script
# and the outlines it must stay under 100 kB.
_LIST_BYTES = 12_000
_ROW_BYTES = 150  # besides a district's id and name
_FOLDER = Path(__file__).parent
# No text of a site can hold this, as its "<" would be escaped.
_LIFE = "<life>"

Tense = Literal["current", "dated", "expired"]


class Sign(NamedTuple):
    """A level as it is shown: one colour (a class of the style sheet), one word, one sentence."""

    colour: str
    word: str
    advice: str
    more_advice: str  # any further sentences, which go beneath


class Page(NamedTuple):
    """A page in UTF-8, cut where its time to live goes."""

    head: bytes
    tail: bytes

    def stamped(self, left_s: float, wall_clock_s: float) -> bytes:
        """Return the whole page, which expires `left_s` after `wall_clock_s`."""
        life = f'style="--left:{left_s:.1f}s" data-expires="{wall_clock_s + left_s:.1f}"'
        return self.head + life.encode() + self.tail


class _Address(NamedTuple):
    language: str
    kind: Literal["list", "zone"]
    number: int


class Pages:
    """Writes a site's pages. Each has a file name, and all lie in one folder."""

    def __init__(self, site: Site, status: str) -> None:
        self._site, self._status, self._lists = site, status, _cut_into_lists(site)
        self._addresses = {
            self._name(address): address
            for language in LANGUAGES
            for address in (
                *(_Address(language, "list", number) for number in range(len(self._lists))),
                *(_Address(language, "zone", number) for number in range(len(site.zones))),
            )
        }
        self._addresses[INDEX] = self._addresses[self.front(site.settings.language)]
        self.names = self._addresses.keys()

    def front(self, language: str) -> str:
        """Name the page to begin at: the list, unless there is nothing to choose."""
        return self._name(_Address(language, "list" if len(self._site.zones) > 1 else "zone", 0))

    def render(self, name: str, bulletin: Bulletin, tense: Tense, folder: str = "") -> Page:
        """Write one of `names`. `folder` leads from the page's address to the other files."""
        site, address = self._site, self._addresses[name]
        words, is_list = Words(address.language), address.kind == "list"
        html = _template().render(
            say=lambda key, **values: words.say(f"public.{key}", **values),
            when=lambda time_s: self._when(words, time_s),
            sign=lambda zone, level, tense: self._sign(words, zone, level, tense),
            title=lambda zone: words.own(site.zones[zone].names) or site.zones[zone].id,
            link=lambda kind, n: folder + self._name(_Address(words.language, kind, n)),
            rank=site.rank_of,
            address=address,
            zones=self._lists[address.number] if is_list else [address.number],
            lists=self._lists,
            has_choice=len(site.zones) > 1,
            can_locate=PLACES in self.assets,
            bulletin=bulletin,
            tense=tense,
            folder=folder,
            own_name=name,
            mark=words.mark(self._status),
            translations=[
                (code, Words(code).say("public.language"), folder + self._name(other))
                for code in LANGUAGES
                if (other := address._replace(language=code)) != address
            ],
            small_print=[*map(words.own, site.settings.notices), *site.settings.credit_lines],
            colours=[
                *zip(("s0", "s1", "s2", "s3"), SEVERITY_COLOURS, SEVERITY_INKS, strict=True),
                ("none", UNKNOWN_COLOUR, UNKNOWN_INK),
            ],
        )
        return Page(*html.encode(errors="replace").split(_LIFE.encode()))

    @cached_property
    def assets(self) -> dict[str, bytes]:
        """The files that do not change, by name."""
        script = _FOLDER.parent / "static" / "js" / SCRIPT
        places = places_json(self._site)
        return {SCRIPT: script.read_bytes()} | ({PLACES: places} if places else {})

    def _name(self, address: _Address) -> str:
        language, kind, number = address
        key = self._site.zones[number].id if kind == "zone" else number + 1
        return f"{language}-{kind}-{key}.html"

    def _when(self, words: Words, time_s: float) -> str:
        time = datetime.fromtimestamp(time_s, self._site.settings.zone_info)
        return words.say("public.time", time=time)

    def _sign(self, words: Words, zone: int, level: str, tense: Tense) -> Sign:
        site, level = self._site, UNKNOWN if tense == "expired" else level
        if level == NORMAL and tense == "dated":
            return Sign("none", words.say("public.dated"), words.say("public.advice_dated"), "")
        advice = level_advice(site, zone, level, words.language)
        first = words.first_sentence(advice)
        sentences = first, advice.removeprefix(first).strip()
        if level == UNKNOWN:
            return Sign("none", words.say("public.unknown"), *sentences)
        rank = site.rank_of(level)
        severity = max(site.severity(zone, rank), 1) if rank else 0
        return Sign(f"s{severity}", words.level(level, site.levels), *sentences)


@cache
def _template() -> Template:
    return Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.jinja")


def _cut_into_lists(site: Site) -> list[list[int]]:
    """Districts come before the sections of a line."""
    lists: list[list[int]] = []
    size = math.inf
    for number, zone in sorted(enumerate(site.zones), key=lambda one: is_line(one[1])):
        names = (len(escape(name).encode(errors="replace")) for name in zone.names.values())
        row = _ROW_BYTES + len(zone.id) + max(names, default=len(zone.id))
        if (size := size + row) > _LIST_BYTES:
            lists.append([])
            size = row
        lists[-1].append(number)
    return lists
