"""The manual's links lead somewhere, and it leaves out no command or site key."""

import re
from pathlib import Path

import pytest
import typer.main

from warnsys.cli.app import build_app
from warnsys.site.schema.settings import Settings, _table_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[cdg]*/README.md")]


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def keys(table):
    for name, field in table.model_fields.items():
        yield name
        if inner := _table_in(field.annotation):
            yield from keys(inner)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_command_and_site_key_is_in_the_manual():
    manual = "\n".join(map(text_of, PAGES))
    commands = typer.main.get_command(build_app()).commands
    assert [name for name in commands if f"warnsys {name}" not in manual] == []
    assert [key for key in keys(Settings) if not re.search(rf"\b{key}\b", manual)] == []


def test_the_readme_lists_every_page():
    readme = text_of(ROOT / "README.md")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
