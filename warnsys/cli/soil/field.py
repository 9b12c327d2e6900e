"""The commands on field tests, above the water table and under it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from warnsys.cli.soil import options, units
from warnsys.cli.soil.options import length, refuse_unless
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.arrays import Floats
    from warnsys.cli.soil.sheet import Sheet
    from warnsys.soil.permeability.unsaturated import Ring

_ALPHA_STAR = (
    "α* in 1/m: 1 for compacted clay, 4 for fine soil, 12 for most soils, 36 for coarse sand "
    "and cracked soil."
)
# Two fills whose k differ by more than this share have not reached field saturation.
_SAME_FILLS = 0.1
# The most by which K is extended beyond the readings.
_MOST_REACH = 30
Radius = Annotated[float, length("--radius", "25mm", "The radius of the hole or opening.")]
Depth = Annotated[float, length("--depth", "80cm", "From the water table to the bottom.")]


def infiltrometer(
    sheet: "Sheet",
    radius_m: Annotated[float, length("--radius", "53mm", "The ring's inner radius.")],
    depth_m: Annotated[float, length("--insertion", "30mm", "How deep the ring is driven.")],
    head_m: Annotated[float | None, length("--head", "57mm", "The head, if constant.")] = None,
    alpha_star: Annotated[float, options.number("--alpha-star", 0.1, 200, _ALPHA_STAR)] = 12.0,
    logger_m: Annotated[
        float | None, length("--logger-diameter", "22mm", "Of a logger that stands in the ring.")
    ] = None,
    logger_height_m: Annotated[
        float | None, length("--logger-height", "150mm", "Its height, if the water covers it.")
    ] = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Pressure infiltrometer: time_s and level_mm as it falls, or volume_ml with --head.

      k = G·Q/(a·H + a/α* + G·π·a²),  G = 0.316·d/a + 0.184

    Q is the flow, H the head, a the ring's radius and d its insertion. A falling
    level gives Q over the ring's area less the logger's. Of several fills the
    last gives k, with a warning unless the one before agrees. The choice of α*
    matters more than the interval, so k is also listed for each class of soil.
    """
    from warnsys.soil.permeability.unsaturated import ALPHA_STAR_PER_M, Ring

    sized = logger_m is not None or logger_height_m is None
    refuse_unless(sized, "--logger-height", "the logger has no diameter", "Give it too")
    falling = head_m is None or logger_m is None
    refuse_unless(falling, "--logger-diameter", "a constant head does not use it", "Leave it out")
    logger_m2 = math.pi * (logger_m or 0) ** 2 / 4
    ring = Ring(radius_m, depth_m, alpha_star, logger_m2, logger_height_m or math.inf)
    if head_m is None:
        held = sheet.has("volume") and not sheet.has("level")
        refuse_unless(not held, "--head", "volumes need the head that was held", "Give it")
        report, head_m = _ring_at_falling_head(sheet, ring, start_s, celsius)
    else:
        report = _ring_at_constant_head(sheet, ring, head_m, start_s, celsius)
    per_ring = report.values["conductivity_m_s"][1] / ring.conductivity_m_s(1.0, head_m)
    others = [replace(ring, alpha_star_per_m=one) for one in ALPHA_STAR_PER_M.values()]
    report.add_table(
        "classes",
        soil=ALPHA_STAR_PER_M,
        alpha_star_per_m=ALPHA_STAR_PER_M.values(),
        conductivity_m_s=[other.conductivity_m_s(per_ring, head_m) for other in others],
    )
    return report


def profile(
    sheet: "Sheet",
    theta_s: Annotated[
        float | None, options.number("--theta-s", 0.05, 0.96, "θs, to extend K to saturation.")
    ] = None,
) -> Report:
    """Instantaneous profile: K(θ) from time_h, depth_cm, theta and suction_cm under a cover.

    K is the rate at which water is lost above a depth, over the hydraulic
    gradient there. --theta-s extends a line in ln K to saturation, by at most 30
    times. Without it the site gets no k.
    """
    import numpy as np

    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.checks import require
    from warnsys.soil.permeability.unsaturated import instantaneous_profile

    time_s, theta = sheet.time_s(), sheet.theta()
    depth_m = sheet.values("depth", units.LENGTH)
    found = instantaneous_profile(time_s - time_s.min(), depth_m, theta, sheet.suction_m())
    wettest = float(found.theta.max())
    at = theta_s or wettest
    require(at >= wettest, f"θ reaches {wettest:.3f}, which is over θs", "Check both")
    level, slope = found.exponential_law(at)
    require(slope.low > 0, "K does not clearly rise with θ", "Read over a wider range of moisture")
    title = f"Instantaneous profile: K at θ = {at:.3f}"
    report = conductivity_report(title, level if theta_s is None else level.value, None)
    report.add("theta", "θ", at)
    report.add("log_slope", "d ln K/dθ", slope)
    if theta_s is None:
        report.soil.clear()
    else:
        reach = math.exp(slope.value * (at - wettest))
        require(reach <= _MOST_REACH, "the readings are far from θs", "Read sooner after flooding")
        report.notes.append(
            f"K at θs is {reach:.3g} times the wettest measured, by a straight line in ln K, so it"
            " has no interval. An infiltrometer is surer."
        )
    if found.dropped:
        report.notes.append(
            f"{found.dropped} points had no clear gradient or flow, and are unused."
        )
    measured = {key: value for key, value in vars(found).items() if key != "dropped"}
    report.add_table("points", **measured)
    span = np.array([found.theta.min(), at])
    traces = [Trace("fit", span, level.value * np.exp(slope.value * (span - at)))]
    for depth in np.unique(found.depth_m):
        here = found.depth_m == depth
        traces.append(
            Trace(f"{depth:g} m", found.theta[here], found.conductivity_m_s[here], "points")
        )
    report.charts = [Chart("θ", "K (m/s)", traces, "y")]
    return report


def auger_hole(
    sheet: "Sheet",
    radius_m: Radius,
    depth_m: Depth,
    anisotropy: Annotated[float | None, options.number("--anisotropy", 0.1, 100, "kh/kv.")] = None,
    rest_m: options.RestLevel = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Auger hole: time_s, and head_cm under the water table as the hole refills.

      k = π²·r/(16·S·d)·dh/dt

    r is the radius, d the depth, and S a shape factor from its Bessel series. It
    is exact if the hole ends on an impermeable layer. --anisotropy gives both the
    horizontal and the vertical k.
    """
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability import boreholes

    head_m = sheet.head_m(rest_m)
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
    """Piezometer: time_s, and head_cm from the water table as the level recovers.

      k = π·rp²/(A·t)·ln(h₀/h),  A = 2π·L/asinh(L/2r)

    h is the head, rp the pipe's radius, and r and L the opening's radius and
    length.
    """
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability.boreholes import piezometer_shape_m, standpipe

    shape_m = piezometer_shape_m(radius_m, length_m)
    test = standpipe(sheet.time_s(), sheet.head_m(rest_m), pipe_m or radius_m, shape_m)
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
    """Tube, open at its bottom only: time_s, and head_cm as the level recovers.

      k = π·r²/(A·t)·ln(h₀/h)

    h is the head and r the radius. A is from Spangler's table, which covers
    depths of 1 to 100 diameters.
    """
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability.boreholes import standpipe, tube_shape_m

    shape_m = tube_shape_m(radius_m, depth_m)
    test = standpipe(sheet.time_s(), sheet.head_m(rest_m), radius_m, shape_m)
    report = rate_report("Tube", test, start_s, celsius)
    report.add("shape_factor_m", "Shape factor", shape_m)
    return report


def deep_well(
    sheet: "Sheet",
    flow_m3_s: Annotated[float, options.measure("--flow", units.FLOW, "20l/min", "As pumped.")],
    thickness_m: Annotated[float, length("--thickness", "5m", "From the water table to the base.")],
    celsius: options.Temperature = None,
) -> Report:
    """A well down to the base: distance_m and steady drawdown_m of the wells around it.

      k = Q·Δ(ln x)/(π·Δ(z²))

    Q is the flow, and z the height of the water table over the base at the
    distance x. Two readings give no interval.
    """
    from warnsys.soil.permeability import boreholes

    height_m = thickness_m - sheet.values("drawdown", units.LENGTH)
    points = boreholes.deep_well(flow_m3_s, sheet.values("distance", units.LENGTH), height_m)
    return _well_report("Deep well", points, ("(Q/π)·ln x (m³/s)", "z² (m²)"), celsius)


def shallow_well(
    sheet: "Sheet",
    distance_m: Annotated[float, length("--distance", "5m", "Where the gradient is read.")],
    celsius: options.Temperature = None,
) -> Report:
    """A well above the base: flow_l_min, gradient and drawdown_m at two or more steady rates.

      k = −Δ(Q/I)/(2π·x·Δs)

    Q is the flow, and I and s are the gradient and the drawdown at the distance
    x. Two rates give no interval.
    """
    from warnsys.soil.permeability import boreholes

    flow, gradient = sheet.values("flow", units.FLOW), sheet.values("gradient", units.PURE)
    drawdown_m = sheet.values("drawdown", units.LENGTH)
    points = boreholes.shallow_well(distance_m, flow, gradient, drawdown_m)
    return _well_report("Shallow well", points, ("Q/(2πx·I) (m²/s)", "Level (m)"), celsius)


def _ring_at_constant_head(
    sheet: "Sheet", ring: "Ring", head_m: float, start_s: float | None, celsius: float | None
) -> Report:
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability.unsaturated import constant_head

    test = constant_head(ring, sheet.time_s(), sheet.values("volume", units.VOLUME), head_m)
    return rate_report("Infiltrometer at constant head", test, start_s, celsius)


def _ring_at_falling_head(
    sheet: "Sheet", ring: "Ring", start_s: float | None, celsius: float | None
) -> tuple[Report, float]:
    """The report on the last fill, and its middle level."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability.unsaturated import falling_head, split_fills

    time_s, level_m = sheet.time_s(), sheet.values("level", units.HEAD)
    tests, runs = [], split_fills(level_m)
    for run in runs:
        with sheet.errors_in(run.start):
            tests.append(falling_head(ring, time_s[run], level_m[run]))
    report = rate_report("Infiltrometer at falling head, last fill", tests[-1], start_s, celsius)
    means = [float(t.progress_m[-1] / (t.time_s[-1] - t.time_s[0])) for t in tests]
    report.add_table(
        "fills", from_s=[t.time_s[0] - time_s[0] for t in tests], conductivity_m_s=means
    )
    if len(means) < 2 or abs(means[-2] / means[-1] - 1) > _SAME_FILLS:
        report.notes.append("No two fills agree, so k may be too high. Refill until they do.")
    log = [
        Trace("log", time_s - time_s[0], 1e3 * level_m, "guide"),
        Trace("last fill", time_s[runs[-1]] - time_s[0], 1e3 * level_m[runs[-1]]),
    ]
    report.charts[1] = Chart("Time (s)", "Level (mm)", log)
    return report, float(level_m[runs[-1]].mean())


def _well_report(
    title: str, points: "tuple[Floats, Floats]", labels: tuple[str, str], celsius: float | None
) -> Report:
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.permeability.boreholes import well_conductivity_m_s

    x, y = points
    found = well_conductivity_m_s(x, y)
    report = conductivity_report(title, found, celsius)
    if isinstance(found, float):
        report.notes.append("Two readings give no measure of the error. A third would.")
    line = y.mean() + (x - x.mean()) / (found if isinstance(found, float) else found.value)
    report.charts = [Chart(*labels, [Trace("readings", x, y, "points"), Trace("fit", x, line)])]
    return report
