"""The commands, gathered into one program."""

import importlib
import pkgutil
from importlib.metadata import version
from typing import Annotated

import typer

from warnsys.cli import commands


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_program)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"warnsys {version('warnsys')}")
        raise typer.Exit


def _program(
    _version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Slope-stability early warning from a DEM and live rain gauges. Try `warnsys demo`."""
