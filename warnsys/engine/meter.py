"""The zones' metrics in one array: those of the slopes, then the rain indices, then the lines."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import Rulebook
from warnsys.arrays import Floats
from warnsys.engine.parts import Part
from warnsys.model.kernels.tallies import Survey
from warnsys.rain.indices import IndexState, RainIndices
from warnsys.site.site import Site


class ZoneMeter:
    """Fills in metrics as (metric, zone), with a row for each of `names`."""

    def __init__(
        self, site: Site, indices: RainIndices, names: Sequence[str], rules: Rulebook
    ) -> None:
        self.site, self.indices, self.rules, self._names = site, indices, rules, names
        self.needs_ground = rules.using(SLOPE_METRICS)  # (level, zone)
        self.rules_need_soil = not rules.used_metrics.isdisjoint(SLOPE_METRICS)
        self._part: Part | None = None

    def on_part(self, part: Part) -> "ZoneMeter":
        """Return a meter that surveys only this part's cells."""
        narrow = copy(self)
        narrow._part, narrow.rules_need_soil = part, part.soil is not None
        return narrow

    def unmeasured(self) -> Floats:
        """Return metrics that are all NaN."""
        return np.full((len(self._names), len(self.site.zones)), np.nan)

    def surveying(
        self, metrics: Floats, *, for_rules: bool = False, extremes: Extremes | None = None
    ) -> AbstractContextManager[Survey | None]:
        """Give a survey for the model to take, and on leaving write the slopes' metrics.

        `for_rules` leaves out what no rule looks at.
        """
        if for_rules and not self.rules_need_soil:
            return nullcontext()
        probability = not for_rules or "failure_probability" in self.rules.used_metrics
        out = metrics[: len(SLOPE_METRICS)]
        if self._part:
            return self._part.surveying(out, probability)
        return self.site.slope_metrics.surveying(out, probability=probability, extremes=extremes)

    def with_indices(self, metrics: Floats, indices: IndexState) -> Floats:
        """Write the rain indices and the lines' ratios into `metrics`, and return it."""
        first = len(SLOPE_METRICS)
        self.indices.values(indices, metrics[first : first + len(self.indices.names)])
        if self.site.lines:
            self._with_lines(metrics)
        return metrics

    def with_more_rain(self, metrics: Floats, rain_mm: Floats) -> Floats:
        """Return the metrics if this much more had just fallen on each zone. The slopes' stay."""
        more, first = metrics.copy(), len(SLOPE_METRICS)
        more[first : first + len(self.indices.names)] += rain_mm
        self._with_lines(more)
        return more

    def _with_lines(self, metrics: Floats) -> None:
        by_name = dict(zip(self._names, metrics, strict=True))
        for line in self.site.lines:
            by_name[line.name][:] = line.ratio(by_name)
