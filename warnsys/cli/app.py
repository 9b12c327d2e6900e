"""The program: its list of commands, and how it ends on bad input."""

import sys
from difflib import get_close_matches
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from warnsys.cli.commands import calibrate, live, operate, rain, replay, scenarios, score, start
from warnsys.cli.options import Command
from warnsys.errors import InputError

_SOIL_HELP = """Turn field and laboratory tests into soil values for a site file.

A table has up to 100,000 rows. Each column states its unit: as level_mm, as
"Level (cm)", or in a row under the names. Angles are in degrees.

  Length   um, mm, cm, m, in, ft; areas and volumes as cm2, cm3, ml and l
  Time     s, min, h, d; or a column `time` of dates or of h:mm:ss
  Rate     A length or volume over a time: cm/s, l/min, flow_l_min
  Load     kPa, MPa, hPa, bar, psi, kgf/cm2
  Suction  Any length or load, as for a head
  Water    theta or theta_percent, by volume
"""
# By panel, in the order of `--help`.
_COMMANDS: dict[str, tuple[Command, ...]] = {
    "Offline": (
        calibrate.calibrate,
        rain.rain,
        replay.region,
        replay.replay,
        scenarios.rules,
        scenarios.scenarios,
        score.score,
    ),
    "Start": (start.demo, start.init, start.check),
    "Live": (live.listen, live.run),
    "Operate": (
        operate.ack,
        operate.release,
        operate.raise_level,
        operate.mute,
        operate.maintain,
        operate.test_alert,
        operate.backup,
        operate.export,
    ),
}


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input gives one message and status 2."""
    try:
        build_app()(arguments, prog_name="warnsys")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        remedy = "Check the path, its permissions and the free space"
        _refuse(str(InputError(error.filename, str(error.strerror), remedy)))


def build_app() -> typer.Typer:
    """Gather every command into one typer program."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_program)
    for panel, commands in _COMMANDS.items():
        for command in commands:
            name = "raise" if command is operate.raise_level else None
            app.command(name, rich_help_panel=panel)(command)
    soil = typer.Typer(cls=_SoilGroup, no_args_is_help=True, help=_SOIL_HELP)
    app.add_typer(soil, name="soil", rich_help_panel="Soil")
    return app


class _SoilGroup(TyperGroup):
    """Build a soil command when it is asked for. Building all would slow every start by 0.1 s."""

    def list_commands(self, ctx: Any) -> list[str]:
        from warnsys.cli.soil.group import METHODS

        return list(METHODS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from warnsys.cli.soil.group import METHODS, build

        if cmd_name not in METHODS and (near := get_close_matches(cmd_name, METHODS, n=1)):
            ctx.fail(f"No such command. Did you mean '{near[0]}'?")
        return build(cmd_name) if cmd_name in METHODS else None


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


def _refuse(message: str) -> None:
    printable = "".join(c if c.isprintable() or c.isspace() else ascii(c)[1:-1] for c in message)
    print(f"error: {printable}", file=sys.stderr)
    sys.exit(2)
