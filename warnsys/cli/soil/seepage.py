"""The commands that run the Richards column."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.cli.soil import options, units
from warnsys.cli.soil.options import length, measure, refuse_unless
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.cli.soil.sheet import Sheet
    from warnsys.soil.seepage.column import ColumnRun


class Base(StrEnum):
    """The lower boundary of a column: free drainage under gravity, or no flow."""

    draining = "draining"
    closed = "closed"


Thickness = Annotated[float, length("--depth", "1m", "The depth of the column.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write the run as CSV.", rich_help_panel="Saving"),
]
_KS = measure("--conductivity", units.SPEED, "4e-5m/s", "The saturated conductivity.")


def column(
    sheet: "Sheet",
    soil: options.SoilName,
    depth_m: Thickness,
    slope_deg: Annotated[float, options.number("--slope", 0, 80, "In degrees.")] = 0.0,
    base: Annotated[Base, typer.Option(help="What the base does.")] = Base.draining,
    suction_m: Annotated[
        float | None,
        measure("--suction", units.HEAD, "10kPa", "An even start. By default at rest, at Srh."),
    ] = None,
    pond_m: Annotated[
        float | None,
        length("--pond", "5mm", "What may stand before any runs off. By default none."),
    ] = None,
    conductivity_m_s: Annotated[float | None, _KS] = None,
    latitude_deg: options.Latitude = None,
    out: Out = None,
) -> Report:
    """Run a Richards column on time and rain_mm, with any temperature_c or evaporation_mm.

      ∂θ/∂t = ∂/∂z(K·(∂ψ/∂z/cos²β + 1))

    This is flow across an endless slope β, with z upward and ψ the pressure head,
    in 50 to 300 cells. A time ends its interval. Evaporation falls short once the
    surface is air-dry.
    """
    from warnsys.cli.soil.sheet import read_weather
    from warnsys.cli.soil.site_file import read_soil
    from warnsys.soil.seepage.column import at_rest, node_depths, rigid, simulate

    curve, listed_m_s, notes = read_soil(soil)
    conductivity = conductivity_m_s or listed_m_s or 0.0
    refuse_unless(0 < conductivity <= 0.1, "--conductivity", "Ks is needed", "Give up to 0.1m/s")
    depths = node_depths(depth_m)
    run = simulate(
        rigid(curve, conductivity, slope_deg),
        depths,
        suction_m or at_rest(depths, slope_deg),
        read_weather(sheet, latitude_deg),
        "closed" if base is Base.closed else "draining",
        pond_m=pond_m or 0.0,
    )
    report = Report(f"Richards column, {depth_m:g} m deep, with a {base} base", notes=notes)
    ledger = {"rain": run.inflow_m, "evaporation": run.evaporation_m, "runoff": run.runoff_m}
    series = _ledger(report, run, ledger | {"pond": run.pond_m}, "θ", "Depth (m)")
    series["saturation"] = run.stored_m / depth_m / curve.theta_s
    series["groundwater_ratio"] = run.groundwater_ratio()
    states = {"saturation": "Sr", "groundwater_ratio": "Rh"}
    for key, label in states.items():
        report.add(f"{key}_max", f"Highest {label}", float(series[key].max()))
    traces = [Trace(label, series["time_h"], series[key]) for key, label in states.items()]
    report.charts.append(Chart("Time (h)", "Saturation and groundwater ratio", traces))
    _write(out, series, sheet)
    return report


def inverse(
    sheet: "Sheet",
    sensor_m: Annotated[float, length("--sensor", "7cm", "The depth of the moisture sensor.")],
    depth_m: Thickness,
    theta_s: options.ThetaS,
    conductivity_m_s: Annotated[float, _KS],
    theta_r: options.ThetaR = None,
    latitude_deg: options.Latitude = None,
) -> Report:
    """Fit α, n and θr to time, rain_mm and theta, through a draining column.

    theta can have up to 5,000 readings, with gaps. The column is level and starts
    evenly moist, so begin the record some days after rain. θs and Ks must be
    given, since no record can identify all five values. Evaporation is read as by
    `column`.
    """
    from rich.console import Console

    from warnsys.cli.soil.results import curve_charts, curve_report
    from warnsys.cli.soil.sheet import read_weather
    from warnsys.soil.seepage.inverse import fit_moisture
    from warnsys.soil.seepage.weather import Weather

    refuse_unless(conductivity_m_s <= 0.1, "--conductivity", "it is too high", "Check its unit")
    read, theta = read_weather(sheet, latitude_deg), sheet.theta(gaps=True)
    weather = Weather(read.time_s[1:], read.rain_m[1:], read.evaporation_m[1:])
    with Console(stderr=True).status("Running columns"):
        found = fit_moisture(weather, theta, sensor_m, depth_m, theta_s, conductivity_m_s, theta_r)
    report = curve_report(f"Retention curve from {found.residuals.size} moisture readings", found)
    report.soil["conductivity_m_s"] = conductivity_m_s
    hours, seen = (weather.time_s - weather.time_s[0]) / 3600, theta >= 0
    fitted = theta[seen] - found.residuals
    report.add_table("points", time_h=hours[seen], theta=theta[seen], fitted=fitted)
    traces = [Trace("measured", hours, theta, "unused"), Trace("column", hours[seen], fitted)]
    report.charts = [Chart("Time (h)", "θ", traces), curve_charts({"fit": found.curve})[0]]
    return report


def compress(
    sheet: "Sheet",
    depth_m: Thickness,
    gravity: Annotated[float, options.number("--specific-gravity", 1.05, 5, "Of the solids.")],
    duration_s: Annotated[float, measure("--duration", units.TIME, "120h", "How long it drains.")],
    top_m: Annotated[
        float | None,
        measure("--top-suction", units.HEAD, "80cm", "Held at the top. Else the top is covered."),
    ] = None,
    base_m: Annotated[
        float | None,
        measure("--base-suction", units.HEAD, "50cm", "Held at the base. Else a water table is."),
    ] = None,
    share: Annotated[
        float | None,
        options.number("--load-share", 0, 1, "The overburden on the water. By default Δe/Δϑ."),
    ] = None,
    out: Out = None,
) -> Report:
    """Drain a wet soil that compresses: suction_cm, water_ratio, void_ratio, conductivity_m_s.

      ∂ϑ/∂t = −∂q/∂m,  q = K·(∂ψ/∂m/(1 + e) + 1 − b·γ),  γ = (Gs + ϑ)/(1 + e)

    The table runs from wet to dry. ϑ is the water for each volume of solids, ψ
    the suction, and m the thickness of solids from the top. b is the share of the
    overburden that the water bears. Sasaki and Nishida take b = 1, but water
    would then rise in a rigid soil, for which the default is 0.
    """
    import numpy as np

    from warnsys.soil.checks import require
    from warnsys.soil.seepage.column import simulate
    from warnsys.soil.seepage.compressible import CompressibleSoil
    from warnsys.soil.seepage.weather import Weather

    ratios = [sheet.values(name, units.PURE) for name in ("water ratio", "void ratio")]
    conductivity = sheet.values("conductivity", units.SPEED)
    soil = CompressibleSoil(sheet.suction_m(), ratios[0], ratios[1], conductivity, gravity)
    within = max(top_m or 0, base_m or 0) < soil.suction_m[-1]
    require(within, "the suction held is past the table's last row", "Add rows at higher suction")
    time_s = duration_s * np.linspace(0, 1, 101) ** 2
    run = simulate(
        soil.material(share),
        soil.nodes(depth_m),
        0.0,
        Weather.still(time_s),
        np.full(time_s.size, base_m or 0.0),
        top_suction_m=None if top_m is None else np.full(time_s.size, top_m),
    )
    report = Report(f"Compressible soil, {depth_m:g} m deep, draining from saturation")
    settled = {"settlement": depth_m - soil.thickness_m(run)}
    ledger = settled | {"top_outflow": run.runoff_m + run.pond_m - run.inflow_m}
    series = _ledger(report, run, ledger, "Water ratio ϑ", "Solids above (m)")
    report.add("load_share", "Load share", soil.load_share if share is None else share)
    _write(out, series, sheet)
    return report


def _ledger(
    report: Report, run: "ColumnRun", terms_m: dict[str, Any], water: str, depth: str
) -> dict[str, Any]:
    """Add the water's accounts and its profiles to a report. Returns the series for --out."""
    terms_m |= {"drainage": run.drainage_m, "storage_change": run.stored_m - run.stored_m[0]}
    hours = (run.time_s - run.time_s[0]) / 3600
    series, traces = {"time_h": hours}, []
    for name, total_m in terms_m.items():
        label, series[f"{name}_mm"] = name.replace("_", " "), (1e3 * total_m).round(6) + 0.0
        report.add(f"{name}_mm", label.capitalize(), float(series[f"{name}_mm"][-1]))
        traces.append(Trace(label, hours, 1e3 * total_m))
    report.add("imbalance_mm", "Unaccounted for", 1e3 * run.imbalance_m)
    rows = sorted({round(part * (hours.size - 1) / 5) for part in range(6)})
    profiles = [Trace(f"{hours[row]:.3g} h", run.water[row], run.depth_m) for row in rows]
    report.charts = [
        Chart("Time (h)", "Since the start (mm)", traces),
        Chart(water, depth, profiles, downward=True),
    ]
    return series


def _write(path: Path | None, series: dict[str, Any], sheet: "Sheet") -> None:
    import numpy as np

    if path is not None:
        other = not (path.exists() and path.samefile(sheet.table.path))
        refuse_unless(other, "--out", "it is the file that was read", "Give another name")
        table = np.column_stack(list(series.values()))
        np.savetxt(path, table, "%.8g", ",", header=",".join(series), comments="")
