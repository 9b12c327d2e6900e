"""`warnsys soil`: the soil workbench."""

from difflib import get_close_matches
from typing import Any

import typer
from typer.core import TyperGroup


class _SoilGroup(TyperGroup):
    """Builds a command when it is asked for. Building all would slow every start by 0.1 s."""

    def list_commands(self, ctx: Any) -> list[str]:
        from warnsys.cli.soil.group import METHODS

        return list(METHODS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from warnsys.cli.soil.group import METHODS, build

        if cmd_name not in METHODS and (near := get_close_matches(cmd_name, METHODS, n=1)):
            ctx.fail(f"No such command. Did you mean '{near[0]}'?")
        return build(cmd_name) if cmd_name in METHODS else None


def register(app: typer.Typer) -> None:
    text = "Turn field and laboratory tests into soil values for a site file."
    soil = typer.Typer(cls=_SoilGroup, no_args_is_help=True, help=text)
    app.add_typer(soil, name="soil", rich_help_panel="Soil")
