"""The list of soil commands, and what each has around its method: file in, result out.

A method is a function that returns a `Report`, and its docstring is the `--help` text. If its first
parameter is `sheet`, the command takes a FILE. Its other parameters are the command's own options.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli.options import Command, JsonOption, option, present_as, refuse_without
from warnsys.cli.output import say, say_warnings
from warnsys.cli.soil import field, laboratory, retention, seepage, strength
from warnsys.cli.soil.options import refuse_unless
from warnsys.cli.soil.report import Report, draw

Method = Callable[..., Report]
_PICTURES = (".png", ".svg", ".pdf")

_PANELS: dict[str, tuple[Method, ...]] = {
    "Retention": (retention.fit, retention.catalogue, retention.slope),
    "Field tests": (
        field.infiltrometer,
        field.profile,
        field.auger_hole,
        field.piezometer,
        field.tube,
        field.deep_well,
        field.shallow_well,
    ),
    "Laboratory tests": (
        laboratory.constant_head,
        laboratory.falling_head,
        laboratory.drainage_lag,
        laboratory.consolidation,
        laboratory.layers,
        laboratory.hazen,
    ),
    "Strength": (strength.strength,),
    "Richards column": (seepage.column, seepage.inverse, seepage.compress),
}
# The tests that measure k, and so are pooled. The others estimate it, or average what was measured.
_POOLED = {*_PANELS["Field tests"], *_PANELS["Laboratory tests"]}
_POOLED -= {laboratory.layers, laboratory.hazen}
METHODS = {
    method.__name__.replace("_", "-"): (method, panel)
    for panel, methods in _PANELS.items()
    for method in methods
}


def build(name: str) -> Any:
    """Make the command of a name in `METHODS`."""
    method, panel = METHODS[name]
    draws, saves = method is not laboratory.hazen, method not in (seepage.column, seepage.compress)
    app = typer.Typer(add_completion=False)
    app.command(name, rich_help_panel=panel)(_command(method, plot=draws, site=saves))
    return typer.main.get_command(app)


def _command(method: Method, *, plot: bool, site: bool) -> Command:
    """Wrap a method for typer. `plot` and `site` say whether it can use those options."""
    own = inspect.signature(method).parameters
    added = [parameter for parameter in own.values() if parameter.name != "sheet"]
    added.append(_parameter("as_json", JsonOption, False))
    if plot:
        added.append(_option("plot", Path, "FILE", "Draw it, as .png, .svg or .pdf.", "Saving"))
    if site:
        text = "Write the result into the soil table of this site file, which may be new."
        added.append(_option("site", Path, "FILE", text, "Saving"))
    if method in _POOLED:
        text = "Drop the site file's earlier tests of k, and do not pool with them."
        flag = typer.Option("--replace", help=text, rich_help_panel="Saving")
        added.append(_parameter("replace", Annotated[bool, flag], False))
    if "sheet" in own:
        file = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or Excel table.")]
        added += [
            _parameter("file", file, inspect.Parameter.empty),
            _option("sheet", str, "NAME", "The sheet of a workbook.", "Reading"),
            _option("encoding", str, "NAME", "The text's encoding, such as cp932.", "Reading"),
            _option("date_order", str, "ORDER", "dmy, mdy or ymd.", "Reading"),
        ]

    def run(as_json: bool, plot: Path | None = None, site: Path | None = None, **rest: Any) -> None:
        if plot is not None:
            known = plot.suffix.lower() in _PICTURES
            refuse_unless(known, "--plot", "the format is unknown", "Use .png, .svg or .pdf")
        if site is not None:
            is_toml = site.suffix.lower() == ".toml"
            refuse_unless(is_toml, "--site", "it is no site file", "Use .toml")
        replace = rest.pop("replace", False)
        refuse_without("--site", site, {"--replace": replace})
        report = _from_file(method, **rest) if "file" in rest else method(**rest)
        if plot is not None:
            draw(report, plot)
        if site is not None:
            from warnsys.cli.soil.site_file import write_soil

            name = method.__name__.replace("_", "-")
            write_soil(report, site, name, pools=method in _POOLED, replace=replace)
        _tell(report, as_json, plot, site)

    return present_as(run, method, added)


def _option(name: str, kind: Any, metavar: str, text: str, panel: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    return _parameter(name, Annotated[kind | None, option(flag, metavar, text, panel)], None)


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)


def _from_file(
    method: Method,
    file: Path,
    sheet: str | None,
    encoding: str | None,
    date_order: str | None,
    **options: Any,
) -> Report:
    from warnsys.cli.soil.sheet import Sheet
    from warnsys.tables import read_table

    readings = Sheet(read_table(file, encoding=encoding, sheet=sheet), date_order)
    with readings.errors_in():
        report = method(readings, **options)
    report.notes[:0] = readings.notes
    report.file, report.checksum = file.name, readings.checksum()
    return report


def _tell(report: Report, as_json: bool, plot: Path | None, site: Path | None) -> None:
    say(report.to_json() if as_json else report.to_text())
    if not as_json:
        say_warnings(report.notes)
        for path in filter(None, (plot, site)):
            say(f"Wrote {path}", err=True)
