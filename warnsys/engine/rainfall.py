"""The first stage of a step: the gauges' readings are checked, spread over the site and weighed."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from warnsys.arrays import Bools, Floats, count_leading
from warnsys.engine.state import State
from warnsys.rain.evidence import Evidence, EvidenceCheck, RainSource
from warnsys.rain.field import CompleteRain, Quality, RainField, RainMapper
from warnsys.rain.neighbours import NeighbourCheck, belied_zeros
from warnsys.rain.steps import FULL_COVERAGE, GaugeRain, StepTable
from warnsys.site.site import Site


class StepRain(NamedTuple):
    """One step's rain on the site, and what is known against it."""

    field: RainField
    doubtful_zero: Bools  # by gauge
    outlier: Bools
    evidence: Evidence


class Rainfall:
    """Steps the `neighbours`, `field` and `evidence` of a site's states."""

    def __init__(self, site: Site, step_s: int, gap_memory_s: int) -> None:
        settings, reach_m = site.settings, site.settings.rain.reach_km * 1000
        self._site, self._step_s = site, step_s
        self.neighbours = NeighbourCheck(site.gauges_xy_m, reach_m, step_s)
        self.mapper = RainMapper(
            site.gauges_xy_m,
            site.patches,
            site.zone_shares,
            reach_m=reach_m,
            step_s=step_s,
            gap_memory_s=gap_memory_s,
            has_radar=settings.radar is not None,
            gauges_declared=bool(settings.gauges),
        )
        self._modelled = np.array([gauge.modelled for gauge in settings.gauges] or [False])
        self._partly_modelled = bool(self._modelled.any() and not self._modelled.all())
        intervals_s: Floats = np.array([float(g.interval) for g in settings.gauges] or [step_s])
        self.evidence = EvidenceCheck(
            self.mapper, site.gauges_xy_m, intervals_s, self._modelled, step_s
        )

    def step(self, state: State, rain: GaugeRain) -> StepRain:
        """Take any one step."""
        if self._partly_modelled:
            rain = self._with_real_gauges_first(rain)
        doubtful_zero, outlier = self.neighbours.step(state.neighbours, rain)
        if self._site.settings.radar:
            doubtful_zero |= belied_zeros(rain, state.field.radar_unseen_mm, self._step_s)
        field = self.mapper.step(state.field, rain, doubtful_zero)
        evidence = self.evidence.step(state.evidence, state.field, rain, field, doubtful_zero)
        if evidence.doubt:
            degraded = (state.field.gap_matters_s > 0) | (evidence.source == RainSource.SPREAD)
            field = replace(field, quality=np.maximum(field.quality, degraded))
        return StepRain(field, doubtful_zero, outlier, evidence)

    def count_sound(self, state: State, table: StepTable) -> int:
        """Count the leading steps that every gauge has measured, and on which no doubt falls."""
        if self._site.settings.radar or self._partly_modelled:
            return 0
        if state.field.missing_s.any() or not state.field.heard.all():
            return 0
        timed = table.coverage >= FULL_COVERAGE
        timed = timed if table.spread is None else timed & ~table.spread
        table = table.part(0, count_leading(timed.all(axis=1)))
        table = table.part(0, self.evidence.sound_steps(state.evidence.copy(), table.mm))
        doubtful_zero, _ = self.neighbours.step(state.neighbours.copy(), table)
        return count_leading(~doubtful_zero.any(axis=1))

    def sound_steps(self, state: State, table: StepTable) -> tuple[CompleteRain, Bools]:
        """Take steps that `count_sound` has counted. Return their rain and their outliers."""
        _, outlier = self.neighbours.step(state.neighbours, table)
        self.evidence.sound_steps(state.evidence, table.mm)
        return self.mapper.complete_steps(state.field, table.mm), outlier

    @cached_property
    def nothing_known(self) -> StepRain:
        """What a step before the first reading gives."""
        n_zones, none = len(self._site.zones), np.zeros(len(self._site.gauge_ids), np.bool_)
        quality = np.full(n_zones, Quality.NONE, np.int64)
        field = RainField(0.0, 0.0, np.zeros(n_zones), quality, np.zeros(n_zones, np.bool_))
        return StepRain(field, none, none, self.evidence.nothing_known)

    def _with_real_gauges_first(self, rain: GaugeRain) -> GaugeRain:
        """Let modelled rain add to what real gauges measure, but neither lessen nor accuse them."""
        real = ~self._modelled & ((rain.coverage >= FULL_COVERAGE) | (rain.mm > 0))
        least_mm = np.zeros(len(self._site.patches)) if rain.least_mm is None else rain.least_mm
        least_mm = np.maximum(least_mm, self.mapper.interpolate(np.where(real, rain.mm, np.nan)))
        return replace(rain, suspect=rain.suspect | self._modelled, least_mm=least_mm)
