"""A report as one HTML file with no script, that loads nothing from elsewhere.

Text and tables come from Jinja templates, which extend page.jinja. Drawings are computed, so they
are built with `tag`. Both escape all that is not already `Markup`.
"""

from collections.abc import Iterable
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from warnsys.warning_text import in_language

# The fill, in any drawing of the page, of what is not known. page.jinja defines it.
HATCH = "url(#hatch)"

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parents[1]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["in_language"] = in_language


def write_page(path: Path, template: str, /, **values: object) -> None:
    """Fill a template, named by its path within the package, and write it to `path`."""
    page = _TEMPLATES.get_template(template).render(values)
    # A file's name can hold bytes that are no text.
    path.write_text(page + "\n", encoding="utf-8", errors="replace")


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """Build an element, leaving out any child or attribute that is None.

    `class_` gives `class`, and `font_size` gives `font-size`. Floats keep two decimals.
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_short(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(escape(child) for child in children if child is not None)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def figure(title: str, *parts: object) -> Markup:
    """Put a caption over a drawing and what goes with it."""
    return tag("figure", tag("figcaption", title), *parts)


def drawing(label: str, width: float, height: float, *parts: object) -> Markup:
    """Wrap parts in an SVG that scales to its column. Screen readers speak `label`."""
    box = f"0 0 {width:g} {height:g}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=label, class_="drawing")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """List what the fills of a drawing mean, from entries of (fill, label)."""
    return tag("ul", *(tag("li", swatch(fill), label) for fill, label in entries), class_="legend")


def swatch(fill: str) -> Markup:
    """Draw a square of a colour or of `HATCH`, as high as the text beside it."""
    box = tag("rect", width=14, height=14, rx=2, fill=fill)
    return tag("svg", box, viewBox="0 0 14 14", class_="swatch", aria_hidden="true")


def note(text: str) -> Markup:
    """Set a remark under a drawing, in small grey type."""
    return tag("p", text, class_="note")


def _short(value: object) -> object:
    return f"{value:.2f}".rstrip("0").rstrip(".") if isinstance(value, float) else value
