"""The list of soil commands."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from warnsys.cli.options import JsonOption
from warnsys.cli.output import say, say_warnings
from warnsys.cli.soil import field, laboratory, retention, seepage
from warnsys.cli.soil.options import refuse_unless
from warnsys.cli.soil.report import Report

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
    "Richards column": (seepage.column, seepage.inverse, seepage.compress),
}
METHODS = {
    method.__name__.replace("_", "-"): (method, panel)
    for panel, methods in _PANELS.items()
    for method in methods
}


def build(name: str) -> Any:
    method, panel = METHODS[name]
    draws, saves = method is not laboratory.hazen, method not in (seepage.column, seepage.compress)
    app = typer.Typer(add_completion=False)
    app.command(name, rich_help_panel=panel)(command(method, plot=draws, site=saves))
    return typer.main.get_command(app)


def _option(name: str, kind: Any, metavar: str, text: str, panel: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
    return _parameter(name, Annotated[kind | None, option], None)


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)


def command(method: Method, *, plot: bool = True, site: bool = True) -> Callable[..., None]:
    """The function to hand to typer. `plot` and `site` say whether the method can use them."""
    own = inspect.signature(method).parameters
    added = [_parameter(p.name, p.annotation, p.default) for p in own.values() if p.name != "sheet"]
    added.append(_parameter("as_json", JsonOption, False))
    if plot:
        added.append(_option("plot", Path, "FILE", "Draw it, as .png, .svg or .pdf.", "Saving"))
    if site:
        text = "Write the result into the soil table of this site file, which may be new."
        added.append(_option("site", Path, "FILE", text, "Saving"))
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
            refuse_unless(
                site.suffix.lower() == ".toml", "--site", "it is no site file", "Use .toml"
            )
        _deliver(
            _from_file(method, **rest) if "file" in rest else method(**rest), as_json, plot, site
        )

    run.__doc__ = method.__doc__
    run.__dict__["__signature__"] = inspect.Signature(added)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in added}
    return run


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
    return report


def _deliver(report: Report, as_json: bool, plot: Path | None, site: Path | None) -> None:
    if plot is not None:
        from warnsys.cli.soil.report import draw

        draw(report, plot)
    if site is not None:
        from warnsys.cli.soil.site_file import write_block

        report.notes += write_block(report, site)
    say(report.to_json() if as_json else report.to_text())
    if not as_json:
        say_warnings(report.notes)
        for path in filter(None, (plot, site)):
            say(f"Wrote {path}", err=True)
