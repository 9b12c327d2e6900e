"""What a soil command found, as text, as JSON or as charts."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from warnsys.soil.estimates import Estimate

_UNITS = {"_per_kpa": "1/kPa", "_per_m": "1/m", "_m2_s": "m²/s", "_m_s": "m/s", "_mm": "mm"}
_UNITS |= {"_m": "m", "_s": "s", "_kpa": "kPa", "_deg": "°"}
_MOST_PRINTED_ROWS = 24
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.6},
    "points": {"marker": "o", "markersize": 4, "linestyle": ""},
    "unused": {"marker": "o", "markersize": 4, "linestyle": "", "color": "0.6", "mfc": "none"},
    "guide": {"linestyle": "--", "linewidth": 1.0},
}


@dataclass(frozen=True)
class Trace:
    """One labelled line or set of points in a chart."""

    label: str
    x: Any
    y: Any
    style: Literal["line", "points", "unused", "guide"] = "line"


@dataclass(frozen=True)
class Chart:
    """One pair of axes. `log` names the logarithmic ones, and `downward` inverts y."""

    x_label: str
    y_label: str
    traces: list[Trace]
    log: Literal["", "x", "y", "xy"] = ""
    downward: bool = False
    to_scale: bool = False  # a unit is equally long on both axes


@dataclass
class Report:
    """The result of a soil command: labelled values, tables, charts and notes.

    `soil` holds the keys for a site file's [soil] table, in which None removes a key.
    """

    title: str
    values: dict[str, tuple[str, Any]] = field(default_factory=dict)
    estimates: dict[str, "Estimate"] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    soil: dict[str, float | str | None] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    file: str | None = None  # the table of readings, if there is one
    checksum: str | None = None

    def add(self, key: str, label: str, value: "Estimate | float | str") -> None:
        """Add a value under its JSON key, whose ending gives the unit that is printed."""
        if isinstance(value, int | float | str):
            self.values[key] = label, value
        else:
            self.values[key], self.estimates[key] = (label, value.value), value

    def add_table(self, name: str, /, **columns: Iterable[Any]) -> None:
        """Add a table from columns of equal length."""
        rows = zip(*columns.values(), strict=True)
        self.tables[name] = [dict(zip(columns, row, strict=True)) for row in rows]

    def soil_values(self) -> dict[str, float | str]:
        """Return the values to write under [soil], to six figures."""
        kept = {key: value for key, value in self.soil.items() if value is not None}
        return {key: v if isinstance(v, str) else float(f"{v:.6g}") for key, v in kept.items()}

    def to_json(self) -> str:
        """Format all but the charts as JSON, with null for a number that is not finite."""
        found: dict[str, Any] = {key: value for key, (_, value) in self.values.items()}
        found["uncertainty"] = {
            key: vars(one) | {"t_value": one.t_value} for key, one in self.estimates.items()
        }
        found |= self.tables | {"soil": self.soil_values(), "notes": self.notes}
        return json.dumps(_finite(found), indent=2)

    def to_text(self) -> str:
        """Format the title, values, short tables and [soil] for a terminal."""
        parts = [self.title, _aligned([self._line(key) for key in self.values])]
        for name, rows in self.tables.items():
            if len(rows) > _MOST_PRINTED_ROWS:
                parts.append(f"--json lists the {len(rows):,} {name}.")
            elif rows:
                cells = [list(rows[0]), *([_shown(v) for v in row.values()] for row in rows)]
                parts.append(f"{name.capitalize()}\n{_aligned(cells)}")
        if self.soil:
            lines = (f"{key} = {json.dumps(value)}" for key, value in self.soil_values().items())
            parts.append("\n".join(["[soil]", *lines]))
        return "\n\n".join(filter(None, parts))

    def _line(self, key: str) -> list[str]:
        label, value = self.values[key]
        unit = next((unit for end, unit in _UNITS.items() if key.endswith(end)), "")
        line = [label, f"{_shown(value)} {'' if key == 'vg_theta_s' else unit}", "", ""]
        if one := self.estimates.get(key):
            line[2] = f"95%: {one.low:.3g} to {one.high:.3g}"
            line[3] = f"standard error {one.standard_error:.2g}, t = {one.t_value:.3g}"
        return line


def draw(report: Report, path: Path) -> None:
    """Draw a report's charts, two to a row, into a picture whose suffix sets its format."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    columns = min(len(report.charts), 2)
    rows = math.ceil(len(report.charts) / columns)
    figure = Figure(figsize=(5.8 * columns, 3.8 * rows + 0.4), layout="constrained")
    figure.suptitle(report.title, parse_math=False)
    for number, chart in enumerate(report.charts, 1):
        axes = figure.add_subplot(rows, columns, number)
        if len(chart.traces) > 10:
            axes.set_prop_cycle(color=colormaps["tab20"](range(20)).tolist())
        for trace in chart.traces:
            if len(trace.x):
                axes.plot(trace.x, trace.y, label=trace.label, **_STYLES[trace.style])
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
        axes.set(**{f"{axis}scale": "log" for axis in chart.log})
        axes.yaxis.set_inverted(chart.downward)
        axes.set_aspect("equal" if chart.to_scale else "auto")
        axes.grid(alpha=0.3)
        if len(axes.lines) > 1:
            axes.legend(fontsize="small")
    figure.savefig(path, dpi=130)


def _shown(value: Any) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3e}" if 0 < abs(value) < 1e-3 else f"{value:.{4 + 2 * (value >= 1e4)}g}"


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_finite(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
