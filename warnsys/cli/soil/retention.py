"""The commands on retention curves."""

from typing import TYPE_CHECKING, Annotated

import typer

from warnsys.cli.soil import options
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.cli.soil.sheet import Sheet

_POOR_MISFIT = 0.2


def fit(
    sheet: "Sheet",
    theta_s: options.ThetaS,
    theta_r: options.ThetaR = None,
    burdine: Annotated[
        bool, typer.Option("--burdine", help="Use Burdine's m = 1 − 2/n, not Mualem's 1 − 1/n.")
    ] = False,
) -> Report:
    """Fit van Genuchten's curve to suction_cm (or suction_kpa, or pF) and theta.

      θ = θr + (θs − θr)·(1 + (αψ)^n)^−m

    θ is the water content by volume. It needs five different suctions ψ, or four
    if θr is known. A column pressure_head_cm gives suction too.
    """
    from warnsys.cli.soil.results import curve_charts, curve_report
    from warnsys.soil.retention.fitting import fit_retention

    suction_m, theta = sheet.suction_m(), sheet.theta()
    found = fit_retention(suction_m, theta, theta_s, theta_r, "burdine" if burdine else "mualem")
    report = curve_report(f"Retention curve from {theta.size} points", found)
    fitted, left = theta - found.residuals, found.residuals
    report.add_table("points", suction_m=suction_m, theta=theta, fitted=fitted, residual=left)
    report.charts = curve_charts({"fit": found.curve}, max(2 * suction_m.max(), 1.0))
    drawn = suction_m > 0
    report.charts[0].traces.append(Trace("measured", suction_m[drawn], theta[drawn], "points"))
    return report


def catalogue(
    name: Annotated[str | None, typer.Argument(help="One soil, such as masa-d.")] = None,
) -> Report:
    """List 14 Japanese soils that a site can name, or show one."""
    from warnsys.cli.soil.results import CURVE_LABELS, curve_charts
    from warnsys.soil.retention.catalogue import entries, find

    soils = entries() if name is None else [find(name)]
    report = Report("Soils of Takeshita and Kohno", notes=[e.note for e in soils if e.note])
    report.charts = curve_charts({entry.name: entry.curve for entry in soils})
    if name is None:
        report.add_table(
            "soils",
            name=[entry.name for entry in soils],
            kind=[entry.kind for entry in soils],
            **{f"vg_{f}": [getattr(e.curve, f) for e in soils] for f in list(CURVE_LABELS)[:4]},
            conductivity_m_s=[entry.conductivity_m_s for entry in soils],
            japanese=[entry.japanese for entry in soils],
        )
        return report
    (entry,) = soils
    report.add("name", "Name", entry.name)
    report.add("kind", "Kind", entry.kind)
    for field, label in CURVE_LABELS.items():
        report.add(f"vg_{field}", label, getattr(entry.curve, field))
        report.soil[f"vg_{field}"] = None
    report.add("conductivity_m_s", "Ks", entry.conductivity_m_s)
    report.add("void_ratio", "Void ratio", entry.curve.void_ratio)
    report.soil["catalogue"] = entry.name
    return report


def slope(
    soil: options.SoilName,
    slope_deg: Annotated[float, options.number("--slope", 0, 85, "In degrees.")],
    depth_m: Annotated[float, options.length("--depth", "1m", "The soil's vertical depth.")],
) -> Report:
    """Show the Srh and exponent that a soil gets on one slope, and how well they fit.

    With --site, this one slope's values are fixed for every cell. A site that has
    the curve itself gets each cell's own.
    """
    import numpy as np

    from warnsys.cli.soil.site_file import read_soil
    from warnsys.model import parameters
    from warnsys.soil.retention import water_table

    options.refuse_unless(0.01 <= depth_m <= 30, "--depth", "it is out of range", "Give 1cm to 30m")
    curve, _, _ = read_soil(soil)
    surface_m = water_table.surface_suction_m(slope_deg, depth_m)
    law = water_table.fit_power_law(curve, surface_m)
    saturation, exponent = float(law.saturation), float(law.exponent)
    report = Report(f"Water table at rest in {depth_m:g} m of soil at {slope_deg:g}°")
    for key, label, value in (
        ("water_table_saturation", "Srh", saturation),
        ("water_table_exponent", "Exponent", exponent),
        ("void_ratio", "Void ratio", curve.void_ratio),
        ("initial_saturation", "Initial saturation", saturation),
        (
            "min_saturation",
            "Least saturation",
            min(water_table.drained_saturation(curve), saturation),
        ),
    ):
        report.add(key, label, value)
        report.soil[key] = value
    report.add("groundwater_ratio_misfit", "Largest misfit in Rh", float(law.misfit))
    if law.misfit > _POOR_MISFIT:
        report.notes.append("The power law fits this soil poorly: its capillary fringe is deep.")

    def power_law(label: str, start: float, power: float) -> Trace:
        return Trace(label, start + (1 - start) * ratio ** (1 / power), ratio, "guide")

    ratio = np.linspace(0, 1, 200)
    masa_start = float(parameters.masa_water_table_saturation(slope_deg))
    masa_power = float(parameters.masa_water_table_exponent(slope_deg))
    traces = [
        Trace("at rest", water_table.rest_saturation(curve, surface_m, ratio), ratio),
        power_law("the model's power law", saturation, exponent),
        power_law("the default, for masa", masa_start, masa_power),
    ]
    report.charts = [Chart("Saturation Sr", "Groundwater ratio Rh", traces)]
    return report
