"""The list of soil commands."""

from typing import Any

import typer

from warnsys.cli.soil import boreholes, consolidation, flow, laboratory, retention, surface
from warnsys.cli.soil.frame import Method, command

_PANELS: dict[str, tuple[Method, ...]] = {
    "Retention": (retention.fit, retention.catalogue, retention.slope),
    "Field tests": (
        surface.infiltrometer,
        surface.profile,
        boreholes.auger_hole,
        boreholes.piezometer,
        boreholes.tube,
        boreholes.deep_well,
        boreholes.shallow_well,
    ),
    "Laboratory tests": (
        laboratory.constant_head,
        laboratory.falling_head,
        laboratory.drainage_lag,
        consolidation.consolidation,
        laboratory.layers,
        laboratory.hazen,
    ),
    "Richards column": (flow.column, flow.inverse, flow.compress),
}
METHODS = {
    method.__name__.replace("_", "-"): (method, panel)
    for panel, methods in _PANELS.items()
    for method in methods
}


def build(name: str) -> Any:
    method, panel = METHODS[name]
    draws, saves = method is not laboratory.hazen, method not in (flow.column, flow.compress)
    app = typer.Typer(add_completion=False)
    app.command(name, rich_help_panel=panel)(command(method, plot=draws, site=saves))
    return typer.main.get_command(app)
