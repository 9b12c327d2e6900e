"""The command on shear-box and triaxial tests."""

from typing import TYPE_CHECKING, Annotated

import typer

from warnsys.cli.soil import options, units
from warnsys.cli.soil.report import Chart, Report, Trace

if TYPE_CHECKING:
    from warnsys.arrays import Floats, Ints
    from warnsys.cli.soil.sheet import Sheet
    from warnsys.soil.strength import Envelope

_SLOPE_STRESS_KPA = 40  # the most that two metres of soil bear on their base
_FEW_SPECIMENS = 6
_LEAST_DRAINED_DEG = 15


def strength(
    sheet: "Sheet",
    residual: Annotated[
        bool, typer.Option("--residual", help="Take the end of each log, and not its peak.")
    ] = False,
) -> Report:
    """Fit c and φ to normal_stress_kpa and shear_stress_kpa, or to a triaxial test's
    cell_pressure_kpa, deviator_stress_kpa and any pore_pressure_kpa.

    Shear box:  τ = c + σ·tan φ
    Triaxial:   σ1 − σ3 = 2·(c·cos φ + σ3·sin φ)/(1 − sin φ)

    A row is a specimen at failure. Whole logs, one after another, need a column
    displacement_mm or strain_percent. sigma1_kpa can stand for the deviator. Pore
    pressure is subtracted, unless a stress's heading says "effective" or has a
    prime. A negative c is refitted as 0.

    The specimens' scatter is divided between c and φ by restricted likelihood.
    With the standard error of each mean added, that gives cohesion_sd_kpa and
    friction_sd_deg.
    """
    from warnsys.soil import strength as method
    from warnsys.soil.checks import ReadingError

    circles = sheet.states("cell pressure", units.STRESS)
    confining_kpa, shear_kpa = _triaxial(sheet) if circles else _shear_box(sheet)
    rows = _specimens(sheet, confining_kpa, shear_kpa, residual)
    confining_kpa, shear_kpa = confining_kpa[rows], shear_kpa[rows]
    try:
        line = (method.triaxial if circles else method.shear_box)(confining_kpa, shear_kpa)
    except ReadingError as error:
        error.row = None if error.row is None else int(rows[error.row])
        raise
    report = Report(f"{'Triaxial test' if circles else 'Shear box'}: {rows.size} specimens")
    for key, label in (
        ("cohesion_kpa", "c′"),
        ("friction_deg", "φ′"),
        ("cohesion_sd_kpa", "Spread of c′"),
        ("friction_sd_deg", "Spread of φ′"),
    ):
        report.add(key, label, getattr(line, key))
        report.soil[key] = report.values[key][1]
    columns = {key: getattr(line, key) for key in ("normal_kpa", "shear_kpa", "residual_kpa")}
    report.add_table("specimens", line=[sheet.table.line(row) for row in rows], **columns)
    report.notes += _doubts(line)
    report.charts = [_chart(report, line, (confining_kpa, shear_kpa) if circles else None)]
    return report


def _shear_box(sheet: "Sheet") -> tuple["Floats", "Floats"]:
    from warnsys.soil.checks import require

    require(
        sheet.has("normal stress") or sheet.has("cell pressure"),
        "it has no column of normal stress or of cell pressure",
        "Name the columns normal_stress_kpa and shear_stress_kpa, or for a triaxial test"
        " cell_pressure_kpa and deviator_stress_kpa",
    )
    confining = "normal stress" if sheet.has("normal stress") else "cell pressure"
    return _effective_kpa(sheet, confining), sheet.values("shear stress", units.STRESS)


def _triaxial(sheet: "Sheet") -> tuple["Floats", "Floats"]:
    """Read σ3′, and σ1 − σ3."""
    minor_kpa = _effective_kpa(sheet, "cell pressure")
    if not (_pore_columns(sheet) or sheet.is_effective("cell pressure")):
        sheet.notes.append("There is no pore pressure, so the test is taken to be drained.")
    if sheet.has("deviator stress") or not sheet.has("axial stress"):
        return minor_kpa, sheet.values("deviator stress", units.STRESS)
    return minor_kpa, _effective_kpa(sheet, "axial stress") - minor_kpa


def _effective_kpa(sheet: "Sheet", name: str) -> "Floats":
    stress_kpa = sheet.values(name, units.STRESS)
    for part in () if sheet.is_effective(name) else _pore_columns(sheet):
        stress_kpa = stress_kpa - sheet.values(part, units.STRESS)
    return stress_kpa


def _pore_columns(sheet: "Sheet") -> list[str]:
    """The columns whose sum is the pore pressure."""
    if sheet.has("pore pressure"):
        return ["pore pressure"]
    return [name for name in ("back pressure", "excess pore pressure") if sheet.has(name)]


def _specimens(sheet: "Sheet", confining_kpa: "Floats", shear_kpa: "Floats", last: bool) -> "Ints":
    """The row that stands for each specimen: every row, unless the table holds whole logs."""
    import numpy as np

    from warnsys.soil.strength import failure_rows

    peaks = ends = np.arange(shear_kpa.size)
    if sheet.has("displacement"):
        movement = sheet.values("displacement", units.LENGTH | units.FRACTION)
        peaks, ends = failure_rows(movement, confining_kpa, shear_kpa)
    logs = peaks.size < shear_kpa.size
    remedy = "Give logs with displacement_mm or strain_percent, or leave it out"
    options.refuse_unless(logs or not last, "--residual", "each row is one specimen", remedy)
    if logs:
        which = "last reading" if last else "peak"
        sheet.notes.append(f"The table holds {peaks.size} logs. The {which} of each is used.")
    return ends if last else peaks


def _doubts(line: "Envelope") -> list[str]:
    doubts, cohesion = [], line.cohesion_kpa
    if isinstance(cohesion, float):
        doubts.append("The free line has no positive cohesion, so it is fitted through the origin.")
    elif cohesion.low < 0:
        doubts.append("These tests cannot tell the cohesion from zero.")
    if line.normal_kpa.min() > _SLOPE_STRESS_KPA and not isinstance(cohesion, float):
        doubts.append(
            f"The lowest normal stress is {line.normal_kpa.min():.0f} kPa, and a shallow slide has"
            f" under {_SLOPE_STRESS_KPA}. The line is extended to there, and may overstate c′."
        )
    if line.friction_deg.value < _LEAST_DRAINED_DEG:
        doubts.append("So low an angle suggests total stresses. The model needs effective ones.")
    if line.normal_kpa.size < _FEW_SPECIMENS:
        doubts.append(
            "So few specimens say little of the ground's spread, which sets the probability of"
            " failure. Put the tests of several places in one table."
        )
    return doubts


def _chart(report: Report, line: "Envelope", circles: tuple["Floats", "Floats"] | None) -> Chart:
    import numpy as np

    normal_kpa = np.linspace(0, 1.2 * line.normal_kpa.max(), 50)
    angle = np.radians(line.friction_deg.value)
    mean_kpa = report.values["cohesion_kpa"][1] + normal_kpa * np.tan(angle)
    friction_sd_kpa = normal_kpa * np.radians(line.friction_sd_deg) / np.cos(angle) ** 2
    low_kpa = mean_kpa - np.hypot(line.cohesion_sd_kpa, friction_sd_kpa)
    traces = [
        Trace("at failure", line.normal_kpa, line.shear_kpa, "points"),
        Trace("fit", normal_kpa, mean_kpa),
        Trace("one standard deviation less", normal_kpa, np.maximum(low_kpa, 0), "guide"),
    ]
    if circles:
        minor_kpa, radius_kpa = circles[0][:, np.newaxis], circles[1][:, np.newaxis] / 2
        turn = np.append(np.linspace(0, np.pi, 60), np.nan)
        x, y = minor_kpa + radius_kpa * (1 + np.cos(turn)), radius_kpa * np.sin(turn)
        traces.append(Trace("Mohr's circles", x.ravel(), y.ravel()))
    return Chart("Effective normal stress (kPa)", "Shear stress (kPa)", traces, to_scale=True)
