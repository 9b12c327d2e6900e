"""A report's charts, drawn into one file."""

import math
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from warnsys.cli.soil.report import Report

_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.6},
    "points": {"marker": "o", "markersize": 4, "linestyle": ""},
    "unused": {"marker": "o", "markersize": 4, "linestyle": "", "color": "0.6", "mfc": "none"},
    "guide": {"linestyle": "--", "linewidth": 1.0},
}


def draw(report: Report, path: Path) -> None:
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
        axes.grid(alpha=0.3)
        if len(axes.lines) > 1:
            axes.legend(fontsize="small")
    figure.savefig(path, dpi=130)
