"""The commands on tests under the water table."""

from typing import TYPE_CHECKING, Annotated

from warnsys.cli.soil import options, units
from warnsys.cli.soil.options import length, refuse_unless
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.arrays import Floats
    from warnsys.cli.soil.sheet import Sheet

Radius = Annotated[float, length("--radius", "25mm", "The radius of the hole or opening.")]
Depth = Annotated[float, length("--depth", "80cm", "From the water table to the bottom.")]


def heads_m(sheet: "Sheet", rest_m: float | None) -> "Floats":
    """How far the level has yet to go: the column `head`, or `level` and its resting value."""
    if rest_m is None:
        known = sheet.has("head") or not sheet.has("level")
        refuse_unless(known, "--rest-level", "levels need their value at rest", "Give it")
        head_m = sheet.values("head", units.HEAD)
    else:
        head_m = sheet.values("level", units.HEAD) - rest_m
    return head_m if head_m[0] > 0 else -head_m


def auger_hole(
    sheet: "Sheet",
    radius_m: Radius,
    depth_m: Depth,
    anisotropy: Annotated[float | None, options.number("--anisotropy", 0.1, 100, "kh/kv.")] = None,
    rest_m: options.RestLevel = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Auger hole: time_s, and head_cm under the water table as the hole refills."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil import boreholes

    head_m = heads_m(sheet, rest_m)
    test = boreholes.auger_hole(sheet.time_s(), head_m, radius_m, depth_m, anisotropy or 1.0)
    title = "Auger hole, horizontal k" if anisotropy else "Auger hole"
    report = rate_report(title, test, start_s, celsius)
    if anisotropy:
        vertical = report.estimates["conductivity_m_s"].scaled(1 / anisotropy)
        report.add("vertical_conductivity_m_s", "Vertical k", vertical)
    if depth_m < 20 * radius_m:
        report.notes.append("The hole is under ten diameters deep, so k may be too high.")
    return report


def piezometer(
    sheet: "Sheet",
    radius_m: Radius,
    length_m: Annotated[float, length("--length", "26mm", "The length of the opening.")],
    pipe_m: Annotated[
        float | None, length("--pipe-radius", "6mm", "The pipe's radius, if it is another.")
    ] = None,
    rest_m: options.RestLevel = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Piezometer: time_s, and head_cm from the water table as the level recovers."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.boreholes import piezometer_shape_m, standpipe

    shape_m = piezometer_shape_m(radius_m, length_m)
    test = standpipe(sheet.time_s(), heads_m(sheet, rest_m), pipe_m or radius_m, shape_m)
    report = rate_report("Piezometer", test, start_s, celsius)
    report.add("shape_factor_m", "Shape factor", shape_m)
    if length_m < 4 * radius_m:
        report.notes.append(
            "The opening is under two diameters long, so its shape factor is rough."
        )
    return report


def tube(
    sheet: "Sheet",
    radius_m: Radius,
    depth_m: Depth,
    rest_m: options.RestLevel = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Tube, open at its bottom only: time_s, and head_cm as the level recovers."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.boreholes import standpipe, tube_shape_m

    shape_m = tube_shape_m(radius_m, depth_m)
    test = standpipe(sheet.time_s(), heads_m(sheet, rest_m), radius_m, shape_m)
    report = rate_report("Tube", test, start_s, celsius)
    report.add("shape_factor_m", "Shape factor", shape_m)
    return report


def deep_well(
    sheet: "Sheet",
    flow_m3_s: Annotated[float, options.measure("--flow", units.FLOW, "20l/min", "As pumped.")],
    thickness_m: Annotated[float, length("--thickness", "5m", "From the water table to the base.")],
    celsius: options.Temperature = None,
) -> Report:
    """A well down to the base: distance_m and steady drawdown_m of the wells around it."""
    from warnsys.soil import boreholes

    height_m = thickness_m - sheet.values("drawdown", units.LENGTH)
    points = boreholes.deep_well(flow_m3_s, sheet.values("distance", units.LENGTH), height_m)
    return _well_report("Deep well", points, ("(Q/π)·ln x (m³/s)", "z² (m²)"), celsius)


def shallow_well(
    sheet: "Sheet",
    distance_m: Annotated[float, length("--distance", "5m", "Where the gradient is read.")],
    celsius: options.Temperature = None,
) -> Report:
    """A well above the base: flow_l_min, gradient and drawdown_m at two or more steady rates."""
    from warnsys.soil import boreholes

    flow, gradient = sheet.values("flow", units.FLOW), sheet.values("gradient", units.PURE)
    drawdown_m = sheet.values("drawdown", units.LENGTH)
    points = boreholes.shallow_well(distance_m, flow, gradient, drawdown_m)
    return _well_report("Shallow well", points, ("Q/(2πx·I) (m²/s)", "Level (m)"), celsius)


def _well_report(
    title: str, points: "tuple[Floats, Floats]", labels: tuple[str, str], celsius: float | None
) -> Report:
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.boreholes import well_conductivity_m_s

    x, y = points
    found = well_conductivity_m_s(x, y)
    report = conductivity_report(title, found, celsius)
    if isinstance(found, float):
        report.notes.append("Two readings give no measure of the error. A third would.")
    line = y.mean() + (x - x.mean()) / (found if isinstance(found, float) else found.value)
    report.charts = [Chart(*labels, [Trace("readings", x, y, "points"), Trace("fit", x, line)])]
    return report
