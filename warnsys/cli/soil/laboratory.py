"""The commands on laboratory tests: permeameters, the oedometer, layers and grain size."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from warnsys.cli.soil import options, units
from warnsys.cli.soil.options import length
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.cli.soil.sheet import Sheet
    from warnsys.soil.permeability.consolidation import Stage

_CONSTRUCTIONS = {"root_time": "√t", "log_time": "log t"}
Rows = list[dict[str, Any]]


def constant_head(
    sheet: "Sheet",
    length_m: options.SampleLength,
    area_m2: options.SampleArea,
    head_m: Annotated[float, length("--head", "15cm", "The head across the sample.")],
    start_s: options.Start = None,
    celsius: options.Temperature = None,
) -> Report:
    """Constant head: time_s, and volume_ml collected since the start.

      k = V·L/(A·h·t)

    V is the volume, h the head, and L and A the sample's length and section.
    """
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability import laboratory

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
    """Falling head: time_s, and head_cm over the outlet.

      k = a·L/(A·t)·ln(h₀/h)

    h is the head, a the pipe's section, and L and A the sample's length and
    section.
    """
    from warnsys.cli.soil.results import rate_report
    from warnsys.soil.permeability import laboratory

    head_m = sheet.head_m(rest_m)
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
    """Drainage lag: time_s, drop_cm of the inner level and volume_ml, since the tap opened.

      k = (A/As)·a·L·G/(S·t),  (G − 1 + exp(−G))/G = S·h/V,  S = A + a

    h is the drop and V the volume. A is the pipe's section, a the outer water
    surface, and L and As the sample's length and section.
    """
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.estimates import geometric_mean
    from warnsys.soil.permeability import laboratory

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
    with sheet.errors_in(first):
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


def consolidation(
    sheet: "Sheet",
    height_m: Annotated[float, options.length("--height", "20mm", "The sample's first height.")],
    void_ratio: Annotated[
        float | None, options.number("--void-ratio", 0.05, 40, "Its first e, for k against e.")
    ] = None,
    one_face: Annotated[bool, typer.Option("--one-face", help="It drains at one face.")] = False,
    load_kpa: Annotated[
        float | None,
        options.measure("--load", units.STRESS, "10kPa", "Give k at this load, not at the first."),
    ] = None,
    celsius: options.Temperature = None,
) -> Report:
    """Oedometer: load_kpa, time_s since each load, and settlement_mm since the first.

      k = γw·mv·Cv

    mv is the compressibility. Cv is found by both Taylor's √t and Casagrande's
    log t construction. Three loads or more give log k against load and void
    ratio, and with --load an interval.
    """
    from warnsys.soil.checks import require
    from warnsys.soil.permeability.consolidation import stages

    remedy = "Give the time since each load in a column time_s or time_min"
    require(not sheet.has_clock(), "the times are those of a clock", remedy)
    loads = sheet.values("load", units.STRESS)
    settlement_m = sheet.values("settlement", units.LENGTH)
    found = stages(loads, sheet.time_s(), settlement_m, height_m)
    rows = [row for stage in found for row in _stage_rows(stage, one_face, height_m, void_ratio)]
    failures = [
        f"No {_CONSTRUCTIONS[method]} construction at {stage.load_kpa:g} kPa: {reason}."
        for stage in found
        for method, reason in stage.failures.items()
    ]
    require(bool(rows), "no construction can be made", " ".join(failures[:2]))
    report = _against_load(rows, load_kpa, celsius)
    report.tables["stages"] = rows
    report.notes += failures
    if (loads[1:] < loads[:-1]).any():
        report.notes.append("The readings from the first unloading on are not used.")
    report.charts[:0] = _construction_charts(found)
    return report


def layers(sheet: "Sheet", celsius: options.Temperature = None) -> Report:
    """Average thickness_m and conductivity_m_s along and across layers.

      along = Σ(k·H)/ΣH,  across = ΣH/Σ(H/k)

    The site gets the first. It has no interval, and is not pooled with tests.
    """
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.permeability.conductivity import temperature_factor
    from warnsys.soil.permeability.laboratory import isotropic_equivalent, layered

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
    """Estimate the k of an even, clean sand from its grain size.

      k = 100·D10², in cm and cm/s

    It holds for a D10 of 0.1 to 3 mm. It has no interval, and is not pooled with
    tests.
    """
    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.permeability import laboratory

    report = conductivity_report("Hazen's rule", laboratory.hazen(d10_m, d60_m), None)
    report.notes.append(
        "This is a rule of thumb for sand with D60/D10 up to 5, and no measurement."
    )
    return report


def _stage_rows(stage: "Stage", one_face: bool, height_m: float, void_ratio: float | None) -> Rows:
    from warnsys.soil.checks import require
    from warnsys.soil.permeability.consolidation import conductivity_m_s

    voids = None if void_ratio is None else (1 + void_ratio) * stage.mean_height_m / height_m - 1
    require(voids is None or voids > 0, "the settlement exceeds the voids", "Check --void-ratio")
    rows = []
    for method, construction in stage.constructions.items():
        coefficient = construction.coefficient_m2_s(stage.mean_height_m / (1 if one_face else 2))
        row = {"mean_load_kpa": stage.mean_load_kpa, "void_ratio": voids, "method": method}
        row |= {"time_s": construction.time_s, "primary_ratio": stage.primary_ratio(method)}
        row |= {"mv_per_kpa": stage.compressibility_per_kpa, "cv_m2_s": coefficient}
        conductivity = conductivity_m_s(coefficient, stage.compressibility_per_kpa)
        rows.append(row | {"conductivity_m_s": conductivity})
    return rows


def _against_load(rows: Rows, load_kpa: float | None, celsius: float | None) -> Report:
    """Report k against load. Each counts once, with the geometric mean of its constructions."""
    import numpy as np

    from warnsys.cli.soil.results import conductivity_report
    from warnsys.soil.checks import require, require_count
    from warnsys.soil.permeability.consolidation import log_law

    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    loads, first, group = np.unique(table["mean_load_kpa"], return_index=True, return_inverse=True)
    means = np.exp(np.bincount(group, np.log(table["conductivity_m_s"])) / np.bincount(group))
    traces = [
        Trace(label, table["mean_load_kpa"][own], table["conductivity_m_s"][own], "points")
        for method, label in _CONSTRUCTIONS.items()
        if (own := table["method"] == method).any()
    ]
    at_kpa = load_kpa or float(loads[0])
    title = f"Consolidation: k under {at_kpa:.3g} kPa"
    if load_kpa is None:
        report = conductivity_report(title, float(means[0]), celsius)
    else:
        require_count(loads.size, 3, "loads for a line of log k against load")
        require(load_kpa <= 1.5 * loads[-1], "--load is beyond the test's", "Give a lighter one")
        level = log_law(loads - load_kpa, means)[0].scaled(np.log(10)).exponential()
        report = conductivity_report(title, level, celsius)
    if loads.size >= 3:
        zero, slope = log_law(loads, means)
        report.add("log_k_unloaded", "log₁₀ k with no load", zero)
        report.add("log_k_per_kpa", "Its change with load", slope)
        traces.append(Trace("fit", loads, 10 ** (zero.value + slope.value * loads)))
    if loads.size >= 3 and rows[0]["void_ratio"] is not None:
        zero, slope = log_law(table["void_ratio"][first], means)
        report.add("log_k_without_voids", "log₁₀ k at e = 0", zero)
        report.add("log_k_per_void_ratio", "Its change with e", slope)
    report.charts = [Chart("Mean load (kPa)", "k (m/s)", traces, "y")]
    return report


def _construction_charts(found: list["Stage"]) -> list[Chart]:
    """Each load's curve on both scales of time, with the point that each construction found."""
    charts = []
    for method, power, label in (("root_time", 0.5, "√(time in s)"), ("log_time", 1, "Time (s)")):
        made = [s.constructions[method] for s in found if method in s.constructions]
        end_s = 6 * max(c.time_s for c in made) if made and power < 1 else float("inf")
        traces = []
        for stage in found:
            shown = (stage.time_s > 0) & (stage.time_s <= end_s)
            x, y = stage.time_s[shown] ** power, 1e3 * stage.settlement_m[shown]
            traces.append(Trace(f"{stage.load_kpa:g} kPa", x, y))
        depths = [1e3 * (c.zero_m + c.degree * (c.full_m - c.zero_m)) for c in made]
        name = "90%" if power < 1 else "50%"
        traces.append(Trace(name, [c.time_s**power for c in made], depths, "points"))
        charts.append(Chart(label, "Settlement (mm)", traces, "" if power < 1 else "x", True))
    return charts
