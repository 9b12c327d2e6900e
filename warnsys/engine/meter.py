"""The zones' metrics in one array: those of the slopes, then the rain indices, then the lines."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS, Extremes
from warnsys.alerts.rules import Rulebook
from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.parts import Part
from warnsys.hazard.index import HAZARD_METRICS
from warnsys.model.kernels.tallies import Survey
from warnsys.model.slope import WaterState
from warnsys.rain.indices import IndexState, RainIndices
from warnsys.site.site import Site


class ZoneMeter:
    """Fills in metrics as (metric, zone) or (step, metric, zone), with a row for each name."""

    def __init__(
        self, site: Site, indices: RainIndices, names: Sequence[str], rules: Rulebook
    ) -> None:
        self.site, self.indices, self.rules, self._names = site, indices, rules, names
        self.needs_soil = rules.using(SLOPE_METRICS)  # (level, zone)
        self.needs_ground = rules.using([*SLOPE_METRICS, *HAZARD_METRICS])
        self.rules_need_soil = not rules.used_metrics.isdisjoint(SLOPE_METRICS)
        self._part: Part | None = None
        self._index_rows = slice(len(SLOPE_METRICS), len(SLOPE_METRICS) + len(indices.names))

    def on_part(self, part: Part) -> "ZoneMeter":
        """Return a meter that surveys only this part's cells."""
        narrow = copy(self)
        narrow._part, narrow.rules_need_soil = part, part.soil is not None
        return narrow

    def unmeasured(self, *steps: int) -> Floats:
        """Return metrics that are all NaN, for one moment or so many steps."""
        return np.full((*steps, len(self._names), len(self.site.zones)), np.nan)

    def surveying(
        self, metrics: Floats, *, for_rules: bool = False, extremes: Extremes | None = None
    ) -> AbstractContextManager[Survey | None]:
        """Give a survey for the model to take, and on leaving write the slopes' metrics.

        `for_rules` leaves out what no rule looks at.
        """
        if for_rules and not self.rules_need_soil:
            return nullcontext()
        probability, out = self._wants_probability(for_rules), metrics[: len(SLOPE_METRICS)]
        if self._part:
            return self._part.surveying(out, probability)
        return self.site.slope_metrics.surveying(out, probability=probability, extremes=extremes)

    def follow(
        self,
        metrics: Floats,
        water: WaterState,
        rain_mm: Floats,
        step_s: int,
        *,
        for_rules: bool = False,
        extremes: Extremes | None = None,
    ) -> None:
        """Step `water` through (step, patch) rain, or one column, and write the slopes' metrics."""
        slopes, patches = self.site.slope_metrics, self.site.patches.of_cell
        zones: Ints | slice = slice(None)
        if self._part and (soil := self._part.soil):
            slopes, patches, zones = soil.metrics, soil.patch_of_cell, self._part.zones
        probability = self._wants_probability(for_rules)
        metrics[:, : len(SLOPE_METRICS), zones] = slopes.follow(
            water, rain_mm, step_s, patches, probability=probability, extremes=extremes
        )

    def take_rain(
        self, metrics: Floats, indices: IndexState, zone_mm: Floats, measured: Bools | None = None
    ) -> Floats:
        """Step `indices` through (step, zone) rain, write them into `metrics`, and return that."""
        share = None if measured is None else measured.astype(np.float64)
        metrics[:, self._index_rows] = self.indices.step(indices, zone_mm, share)
        return self._with_lines(metrics)

    def with_indices(self, metrics: Floats, indices: IndexState) -> Floats:
        """Write the rain indices and the lines' ratios into `metrics`, and return it."""
        self.indices.values(indices, metrics[self._index_rows])
        return self._with_lines(metrics)

    def with_more_rain(
        self, metrics: Floats, indices: IndexState, rain_mm: Floats, shares: Floats | float = 1.0
    ) -> Floats:
        """Return the metrics if this much more had just fallen on each zone. The slopes' stay.

        `metrics` are those of `indices`. Each of the rain's amounts takes its `shares` of it.
        """
        more = metrics.copy()
        self.indices.add_to_values(indices, rain_mm, more[self._index_rows], shares)
        return self._with_lines(more)

    def _wants_probability(self, for_rules: bool) -> bool:
        return not for_rules or "failure_probability" in self.rules.used_metrics

    def _with_lines(self, metrics: Floats) -> Floats:
        if self.site.lines:
            by_name = dict(zip(self._names, metrics.swapaxes(0, -2), strict=True))
            for line in self.site.lines:
                by_name[line.name][:] = line.ratio(by_name)
        return metrics
