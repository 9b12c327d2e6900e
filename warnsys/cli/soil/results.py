"""The reports that several methods share: a fitted curve, and a conductivity."""

from dataclasses import replace

import numpy as np

from warnsys.cli.soil.report import Chart, Report, Trace
from warnsys.soil.checks import require
from warnsys.soil.estimates import Estimate
from warnsys.soil.permeability.conductivity import TimedTest, steady_rate, temperature_factor
from warnsys.soil.retention.curve import Retention
from warnsys.soil.retention.fitting import CurveFit

CURVE_LABELS = {"alpha_per_m": "α", "n": "n", "theta_r": "θr", "theta_s": "θs", "model": "Model"}
_SOIL_CONDUCTIVITY_M_S = (1e-14, 1.0)


def curve_report(title: str, fit: CurveFit) -> Report:
    """Report a fitted curve's parameters and correlations, to replace any catalogue soil."""
    report = Report(title, soil={"catalogue": None}, notes=list(fit.notes))
    for field, label in CURVE_LABELS.items():
        report.add(f"vg_{field}", label, fit.estimates.get(field, getattr(fit.curve, field)))
        report.soil[f"vg_{field}"] = getattr(fit.curve, field)
    report.add("rmse", "RMS error of θ", fit.rmse)
    names = [f"vg_{field}" for field in fit.estimates]
    report.add_table("correlations", of=names, **dict(zip(names, fit.correlation, strict=True)))
    return report


def curve_charts(curves: dict[str, Retention], most_m: float = 100.0) -> list[Chart]:
    """Chart θ and K/Ks of each named curve, against suctions up to `most_m`."""
    suction = np.geomspace(0.01, most_m, 300)
    water = [Trace(name, suction, curve.theta(suction)) for name, curve in curves.items()]
    flow = []
    for name, curve in curves.items():
        relative = curve.relative_conductivity(suction)
        flow.append(Trace(name, suction[relative > 1e-8], relative[relative > 1e-8]))
    return [Chart("Suction (m)", "θ", water, "x"), Chart("Suction (m)", "K/Ks", flow, "xy")]


def conductivity_report(title: str, found: Estimate | float, celsius: float | None) -> Report:
    """Report a conductivity in m/s, and refuse one that no soil has.

    With a temperature, the k that is reported and saved is that at 20 °C.
    """
    value = found.value if isinstance(found, Estimate) else found
    require(
        _SOIL_CONDUCTIVITY_M_S[0] < value < _SOIL_CONDUCTIVITY_M_S[1],
        f"k comes to {value:.2g} m/s, which no soil has",
        "Check the units of the columns and the options",
    )
    factor = 1.0 if celsius is None else temperature_factor(celsius)
    report = Report(title, soil={"conductivity_m_s": value * factor})
    corrected = found.scaled(factor) if isinstance(found, Estimate) else value * factor
    report.add("conductivity_m_s", "k" if celsius is None else "k at 20 °C", corrected)
    if celsius is not None:
        report.add("measured_conductivity_m_s", f"k at {celsius:g} °C", value)
    return report


def rate_report(
    title: str, test: TimedTest, start_s: float | None, celsius: float | None
) -> Report:
    """Fit and report the k of a timed test, from `start_s` or else from when it is steady."""
    time_s = test.time_s - test.time_s[0]
    first = None if start_s is None else int(np.searchsorted(time_s, start_s))
    rate = steady_rate(replace(test, time_s=time_s), first)
    report, first = conductivity_report(title, rate.conductivity_m_s, celsius), rate.first
    report.add("fitted_from_s", "Fitted from", float(time_s[first]))
    report.add("readings_used", "Readings used", time_s.size - first)
    if not rate.settled:
        report.notes.append("k was still changing near the end. Read for longer if you can.")
    each = test.interval_conductivities_m_s()
    report.add_table("intervals", from_s=time_s[:-1], to_s=time_s[1:], conductivity_m_s=each)
    summed = [
        Trace("not yet steady", time_s[:first], test.progress_m[:first], "unused"),
        Trace("readings", time_s[first:], test.progress_m[first:], "points"),
        Trace("fit", time_s[first:], rate.line_m),
    ]
    middle_s, level = (time_s[1:] + time_s[:-1]) / 2, [rate.conductivity_m_s.value] * 2
    stepwise = [
        Trace("not yet steady", middle_s[:first], each[:first], "unused"),
        Trace("between readings", middle_s[first:], each[first:], "points"),
        Trace("fit", time_s[[first, -1]], level),
    ]
    report.charts = [Chart("Time (s)", "∫k dt (m)", summed), Chart("Time (s)", "k (m/s)", stepwise)]
    return report
