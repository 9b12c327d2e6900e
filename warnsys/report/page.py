"""The frame of a report: one file with no script, that loads nothing from elsewhere.

Everything is built with `tag`, which escapes all that is not already `Markup`.
"""

from collections.abc import Collection, Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from markupsafe import Markup, escape

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The fill, in any drawing of the page, of what is not known.
HATCH = "url(#hatch)"


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. `class_` gives `class`, `font_size` gives `font-size`, and None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_short(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(escape(child) for child in children if child is not None)
    return Markup(f"<{name}{written}>" + ("" if name == "meta" else f"{inside}</{name}>"))


def write_page(
    path: Path, language: str, title: str, subtitle: str, sections: Iterable[Markup]
) -> None:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(style)),
    )
    header = tag("header", tag("h1", title), tag("p", subtitle))
    body = tag("body", _hatch_pattern(), header, tag("main", *sections))
    page = f"<!doctype html>\n{tag('html', head, body, lang=language)}\n"
    # A file's name can hold bytes that are no text.
    path.write_text(page, encoding="utf-8", errors="replace")


def section(heading: str, *parts: object) -> Markup:
    return tag("section", tag("h2", heading), *parts)


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def side_by_side(*parts: Markup) -> Markup:
    return tag("div", *parts, class_="columns")


def figure(title: str, *parts: object) -> Markup:
    return tag("figure", tag("figcaption", title), *parts)


def tiles(figures: Iterable[tuple[str, str]]) -> Markup:
    """Headline figures, each as (label, value)."""
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in figures), class_="tiles")


def facts(pairs: Iterable[tuple[str, object]]) -> Markup:
    rows = (tag("tr", tag("th", key, scope="row"), tag("td", value)) for key, value in pairs)
    return tag("table", tag("tbody", *rows), class_="facts")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, numeric: Collection[int] = ()
) -> Markup:
    """A long table scrolls on a screen, and is printed whole. `numeric` columns align right."""

    def row(name: str, cells: Sequence[object]) -> Markup:
        kinds = ("number" if column in numeric else None for column in range(len(cells)))
        return tag("tr", *(tag(name, c, class_=k) for c, k in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), class_="scroll")


def swatch(fill: str) -> Markup:
    box = tag("rect", width=14, height=14, rx=2, fill=fill)
    return tag("svg", box, viewBox="0 0 14 14", class_="swatch", aria_hidden="true")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Each entry is (fill, label)."""
    return tag("ul", *(tag("li", swatch(fill), label) for fill, label in entries), class_="legend")


def drawing(label: str, width: float, height: float, *parts: object) -> Markup:
    box = f"0 0 {width:g} {height:g}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=label, class_="drawing")


def _hatch_pattern() -> Markup:
    lines = tag("path", d="M1 0V6", stroke="#6b6b6b", stroke_width=0.9)
    pattern = tag(
        "pattern",
        lines,
        id="hatch",
        width=6,
        height=6,
        patternUnits="userSpaceOnUse",
        patternTransform="rotate(45)",
    )
    return tag("svg", pattern, class_="patterns", aria_hidden="true")


def _short(value: object) -> object:
    return f"{value:.2f}".rstrip("0").rstrip(".") if isinstance(value, float) else value


def checksums(heading: str, inputs: Iterable[dict[str, str]]) -> Markup:
    rows = ((tag("span", one["file"], class_="name"), tag("code", one["sha256"])) for one in inputs)
    return table([heading, "SHA-256"], rows)
