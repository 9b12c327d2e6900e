"""The manual's links lead somewhere, and it leaves out no command or site key."""

import re
from pathlib import Path
from typing import get_args

import pytest
import typer.main
from pydantic import BaseModel

from warnsys.cli.app import build_app
from warnsys.site.schema.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[cdg]*/README.md")]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def site_tables(table=Settings, path=""):
    """Each table of the site file, by its dotted name, with the keys that hold its values."""
    keys = set()
    for name, field in table.model_fields.items():
        if inner := table_in(field.annotation):
            yield from site_tables(inner, f"{path}.{name}".lstrip("."))
        else:
            keys.add(name)
    yield path, keys


def table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def documented_keys(table):
    """The keys in the first column of each Markdown table that is headed "Key of `[table]`"."""
    heading = rf"Key of [^|]*`\[+{re.escape(table)}\]+`" if table else "Top-level key"
    bodies = re.findall(rf"^\| {heading}.*\n((?:\|.*\n)+)", MANUAL, re.M)
    cells = [row.split("|")[1] for body in bodies for row in body.splitlines()]
    return set(re.findall(r"`(\w+)`", " ".join(cells)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_command_is_in_the_manual():
    commands = typer.main.get_command(build_app()).commands
    assert [name for name in commands if f"warnsys {name}" not in MANUAL] == []


@pytest.mark.parametrize("table", dict(site_tables()), ids=lambda table: table or "top level")
def test_the_manual_lists_the_keys_of_each_table_and_no_others(table):
    assert documented_keys(table) == dict(site_tables())[table]


def test_the_readme_lists_every_page():
    readme = text_of(ROOT / "README.md")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
