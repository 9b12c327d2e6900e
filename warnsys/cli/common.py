"""What several commands share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from pathlib import Path
from typing import Annotated

import typer

from warnsys.errors import InputError
from warnsys.times import parse_duration_s, parse_time_s

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def duration_s(text: str, flag: str) -> int:
    try:
        return parse_duration_s(text)
    except ValueError as error:
        raise InputError(None, str(error), "Give a number and a unit", flag) from None


def time_s(text: str, zone: tzinfo, flag: str) -> float:
    try:
        return parse_time_s(text, zone)
    except (ValueError, OverflowError):
        remedy = "Write it as 2026-07-01T12:00 or 2026-07-01"
        raise InputError(None, f'"{text}" is no time', remedy, flag) from None


def say(text: str, *, err: bool = False) -> None:
    """Print text that may hold users' names, without any control character in them."""
    typer.echo("".join(c if c.isprintable() or c.isspace() else "?" for c in text), err=err)


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}", err=True)


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on standard error, and the function that moves it on by one."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task(description, total=total)
        yield lambda: progress.advance(task)
