"""The commands on permeameters, layers and grain size."""

from typing import TYPE_CHECKING, Annotated

from warnsys.cli.soil import options, units
from warnsys.cli.soil.boreholes import heads_m
from warnsys.cli.soil.options import length
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.cli.soil.sheet import Sheet


def constant_head(
    sheet: "Sheet",
    length_m: options.SampleLength,
    area_m2: options.SampleArea,
    head_m: Annotated[float, length("--head", "15cm", "The head across the sample.")],
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Constant head: time_s, and volume_ml collected since the start."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil import laboratory

    volume_m3 = sheet.values("volume", units.VOLUME)
    test = laboratory.constant_head(sheet.time_s(), volume_m3, length_m, area_m2, head_m)
    return rate_report("Constant head", test, start_s, celsius)


def falling_head(
    sheet: "Sheet",
    length_m: options.SampleLength,
    area_m2: options.SampleArea,
    pipe_m2: options.PipeArea,
    rest_m: options.RestLevel = None,
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Falling head: time_s, and head_cm over the outlet."""
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil import laboratory

    head_m = heads_m(sheet, rest_m)
    test = laboratory.falling_head(sheet.time_s(), head_m, length_m, area_m2, pipe_m2)
    return rate_report("Falling head", test, start_s, celsius)


def drainage_lag(
    sheet: "Sheet",
    length_m: options.SampleLength,
    area_m2: options.SampleArea,
    pipe_m2: options.PipeArea,
    outer_m2: Annotated[
        float, options.measure("--outer-area", units.AREA, "275cm2", "The outer water surface.")
    ],
    celsius: options.Temperature = None,
) -> Report:
    """Drainage lag: time_s, drop_cm of the inner level and volume_ml, since the tap opened."""
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil import laboratory
    from warnsys.soil.estimates import geometric_mean

    time_s, drop_m = sheet.time_s(), sheet.values("drop", units.LENGTH)
    volume_m3 = sheet.values("volume", units.VOLUME)
    first = int(volume_m3[0] == 0)
    options.refuse_unless(
        bool(first) or not sheet.has_clock(),
        "time",
        "clock times do not say when the tap was opened",
        "Begin with a row for that moment, with a volume of 0",
    )
    time_s = (time_s - first * time_s[0])[first:]
    with sheet.blaming(first):
        sizes = length_m, area_m2, pipe_m2, outer_m2
        each = laboratory.drainage_lag(time_s, drop_m[first:], volume_m3[first:], *sizes)
    mean = geometric_mean(each)
    report = conductivity_report("Drainage lag", mean, celsius)
    report.add_table("readings", time_s=time_s, conductivity_m_s=each)
    traces = [
        Trace("readings", time_s, each, "points"),
        Trace("mean", time_s, 0 * each + mean.value),
    ]
    report.charts = [Chart("Time (s)", "k (m/s)", traces)]
    return report


def layers(sheet: "Sheet", celsius: options.Temperature = None) -> Report:
    """Average thickness_m and conductivity_m_s along and across layers."""
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.conductivity import isotropic_equivalent, layered, temperature_factor

    thickness_m = sheet.values("thickness", units.LENGTH)
    each = sheet.values("conductivity", units.SPEED)
    along, across = layered(thickness_m, each)
    report = conductivity_report("Layered soil: k along the layers", along, celsius)
    factor = 1.0 if celsius is None else temperature_factor(celsius)
    report.add("vertical_conductivity_m_s", "k across them", across * factor)
    mean = isotropic_equivalent(along, across) * factor
    report.add("equivalent_conductivity_m_s", "Isotropic equivalent", mean)
    report.add("anisotropy", "Anisotropy", along / across)
    edges = [0.0, *thickness_m.cumsum().repeat(2)[:-1]]
    traces = [Trace("layers", each.repeat(2), edges)]
    for label, value in (("along", along), ("across", across)):
        traces.append(Trace(label, [value, value], [0, edges[-1]], "guide"))
    report.charts = [Chart("k (m/s)", "Depth (m)", traces, "x", downward=True)]
    return report


def hazen(
    d10_m: Annotated[float, length("--d10", "0.2mm", "The size that 10% of the mass passes.")],
    d60_m: Annotated[float | None, length("--d60", "0.6mm", "To check that it is even.")] = None,
) -> Report:
    """Estimate the k of an even, clean sand from its grain size."""
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil import conductivity

    report = conductivity_report("Hazen's rule", conductivity.hazen(d10_m, d60_m), None)
    report.notes.append(
        "This is a rule of thumb for sand with D60/D10 up to 5, and no measurement."
    )
    return report
