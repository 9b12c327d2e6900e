"""What the sensors do to a step: their zones' metrics, and the falls that they leave unproven."""

from dataclasses import replace

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.rules import Rulebook
from warnsys.alerts.sensors import SensorSteps
from warnsys.arrays import Bools, Floats, Ints
from warnsys.engine.state import StepResult
from warnsys.rain.field import Quality
from warnsys.rain.steps import GaugeRain
from warnsys.site.site import Site


class SensorRules:
    """Puts the sensors' steps before the rules. `row` has the row of each metric."""

    def __init__(self, site: Site, rules: Rulebook, row: dict[str, int]) -> None:
        names, self._rules = list(site.sensor_zones), rules
        self._shape = len(row), len(site.zones)
        self._rows = [row[name] for name in names]
        self._in_zones = np.where(list(site.sensor_zones.values()), 0, np.nan)  # (metric, zone)
        looked_at = [{one.metric for one in entry.conditions} for entry in rules.entries]
        self._uses = np.array([[name in used for name in names] for used in looked_at])
        self._n_metrics = np.array([len(used) for used in looked_at])
        needs_rain = rules.using(row.keys() - set(names))
        self._sensors_alone = rules.using(names) & ~needs_rain  # (level, zone)
        # (sensor, zone): a rule of the zone looks at it.
        self.ruled = np.array([rules.using(one.metrics).any(axis=0) for one in site.sensors])
        self.rainless = self.ruled.any(axis=0) & ~needs_rain.any(axis=0)  # by zone
        self._air = [names.index(s.metrics[0]) for s in site.sensors if s.kind == "temperature"]

    def with_air(self, rain: GaugeRain, step: SensorSteps) -> GaugeRain:
        """Give a step the temperature of the warmest thermometer that is not silent, if any."""
        heard = [metric for metric in self._air if not np.isnan(step.values[metric])]
        if not heard:
            return rain
        carried_on = bool((step.lacks[heard] != Lack.NOTHING).all())
        return replace(rain, air_c=float(step.values[heard].max()), air_carried_on=carried_on)

    def write(self, metrics: Floats, values: Floats) -> Floats:
        """Write values by metric into the last two axes of `metrics`, and return that."""
        metrics[..., self._rows, :] = values[..., np.newaxis] + self._in_zones
        return metrics

    def levels_met(self, values: Floats) -> Bools:
        """Find the (level, zone) pairs that these values meet, whatever the rain."""
        metrics = self.write(np.full(self._shape, np.nan), values)
        return self._rules.by_level(self._rules.holding(metrics))

    def at_worst(self, step: SensorSteps) -> tuple[SensorSteps, Bools]:
        """Return the step as if silent sensors met any condition, and the entries that still say.

        Those, as (entry, 1), are the entries that look at something besides silent sensors.
        """
        lost = step.lacks == Lack.SENSOR_DATA
        informed = self._uses[:, lost].sum(axis=1) < self._n_metrics
        return step._replace(values=np.where(lost, np.inf, step.values)), informed[:, np.newaxis]

    def add_lacks(self, step: SensorSteps, wettest: Floats, lacks: Ints) -> None:
        """Note in `lacks`, as (level, zone), the falls that a sensor leaves unproven.

        `wettest` are the metrics on the wettest rain. A level of sensors alone needs no rain.
        """
        rules = self._rules
        lacks[self._sensors_alone] = Lack.NOTHING
        # An entry whose other conditions are false is false whatever a sensor would say.
        worst = self.write(wettest.copy(), np.where(step.lacks > 0, np.inf, step.values))
        could_hold = rules.holding(worst) | (rules.entry_zones & (rules.within_s > 0))
        for lack in (Lack.READINGS, Lack.SENSOR_DATA):
            entries = self._uses @ (step.lacks == lack)
            levels = rules.by_level(could_hold & entries[:, np.newaxis])
            lacks[levels & (lacks <= Lack.READINGS)] = lack

    def finish(self, result: StepResult, step: SensorSteps) -> StepResult:
        """Let the sensors count in how well each zone is known, and in what it may have met."""
        rules, rainless, evidence = self._rules, self.rainless, result.evidence
        lost, blind = step.silent @ self.ruled, rainless & ~(~step.silent @ self.ruled)
        rain_quality = result.rain.quality * ~rainless
        quality = np.where(blind, Quality.NONE, np.maximum(rain_quality, lost))
        awaited = (self._uses @ (step.lacks == Lack.READINGS)) @ rules.entry_zones
        evidence = replace(
            evidence,
            awaited=(evidence.awaited & ~rainless) | awaited,
            unknown=np.where(rainless, blind, evidence.unknown),
        )
        possible_ranks = result.possible_ranks
        if step.silent.any() or (step.most > step.values).any():
            worst, informed = self.at_worst(step._replace(values=step.most))
            holds = rules.holding(self.write(result.metrics.copy(), worst.values)) & informed
            met = (holds * (rules.entry_level[:, np.newaxis] + 1)).max(axis=0)
            possible_ranks = met if possible_ranks is None else np.maximum(met, possible_ranks)
        return replace(
            result,
            rain=replace(result.rain, quality=quality),
            evidence=evidence,
            possible_ranks=possible_ranks,
            quality_without_sensors=rain_quality,
        )
