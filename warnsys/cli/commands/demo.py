"""`warnsys demo`."""

from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Start")(demo)


def demo(
    exit_after: Annotated[bool, typer.Option("--exit", help="End after the storm.")] = False,
    speed: Annotated[
        float, typer.Option(help="How many times faster the storm runs.", min=1, max=1e6)
    ] = 3000,
    port: Annotated[
        int,
        typer.Option(help="The page's port; another is taken if it is in use.", min=0, max=65535),
    ] = 8080,
) -> None:
    """The whole service on an example site, with simulated gauges and a sped-up storm."""
    typer.echo("Starting the demo. A first run compiles the model, which takes a moment.")
    from warnsys.cli.demonstration import run_demo

    run_demo(exit_after=exit_after, speed=speed, http_port=port)
