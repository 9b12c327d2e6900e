"""What commands print: lines, warnings, tables and progress bars."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from warnsys.site.site import Site


def say(text: str, *, err: bool = False) -> None:
    """Print text, with "?" for each control character that a user's names may bring."""
    typer.echo("".join(c if c.isprintable() or c.isspace() else "?" for c in text), err=err)


def say_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on standard error, after "warning:"."""
    for warning in warnings:
        say(f"warning: {warning}", err=True)


def say_reach(site: "Site") -> None:
    """Print the levels that no rain can bring, and those that always stand."""
    from warnsys.alerts.reach import zones_by_level
    from warnsys.tables.cells import listed

    reach, clear = site.level_reach, {zone.id for zone in site.zones if zone.clear_of_slopes}
    exposed = {zone: levels for zone, levels in reach.unreachable.items() if zone not in clear}
    bridged = {zone: levels for zone, levels in reach.unreachable.items() if zone in clear}
    for levels, sentence in (
        (exposed, "No rain can bring {} in {}. Ease its rules, or add one on rain."),
        (bridged, "No slope can reach {1}, so {0} needs a rule on rain or a sensor there."),
        (reach.permanent, "{} always stands in {}, even in dry soil. Tighten its rules."),
    ):
        for level, zones in zones_by_level(levels).items():
            say(sentence.format(listed([level]), listed(zones)))


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print plain columns, the first aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        say("  ".join([first.ljust(widths[0]), *cells]).rstrip())


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Show a bar on standard error, and yield the function that moves it on by a count."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task(description, total=total)
        yield lambda count=1: progress.advance(task, count)
