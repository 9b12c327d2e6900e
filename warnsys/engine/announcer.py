"""Which alerts are due, given what people have been told so far."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from warnsys.alerts.fall_gate import Lack
from warnsys.alerts.faults import Fault
from warnsys.alerts.rules import UNKNOWN
from warnsys.arrays import Bools, Ints
from warnsys.engine.composer import Action, Alert, Change, Composer, standing_rank
from warnsys.engine.core import Engine
from warnsys.engine.state import State, StepResult
from warnsys.rain.field import Quality
from warnsys.rain.neighbours import UNSEEN_MM
from warnsys.times import HOUR_S, parse_time_s

SPELLS_APART_S = HOUR_S
_UNPROVEN = -1  # in place of rank 0, for a zone whose level has ended without proof


def subject_of(alert: Alert) -> str | None:
    """Return what an alert is about. Each supersedes the last one on its subject."""
    if alert["kind"] == "level":
        return f"zone:{alert['zone']}"
    return f"fault:{alert['fault']}" if alert["kind"] == "fault" else None


class Announcer:
    """Turns steps into alerts, where they differ from what people were last told.

    Show it steps in order, perhaps some for the second time, and then ask for the alerts. It need
    not see quiet steps before `news_s`.
    `standing` is the last alert on each subject, and is kept up to date.

    Steps before `quiet_until_s`, or before a zone's last alert, are history and are not announced.
    Steps from `present_s` on always are, also if a clock that ran ahead has dated an alert later.
    """

    def __init__(
        self,
        engine: Engine,
        composer: Composer,
        standing: dict[str, Alert],
        quiet_until_s: float = -math.inf,
        present_s: float = math.inf,
    ) -> None:
        self._engine = engine
        self._composer = composer
        self._standing = standing
        told = [standing.get(f"zone:{zone.id}") for zone in engine.site.zones]
        self._ranks = np.array([self._told_rank(zone) for zone in range(len(told))])
        told_s = [parse_time_s(alert["time"]) if alert else -math.inf for alert in told]
        self._from_s = np.minimum(np.maximum(told_s, quiet_until_s), present_s)
        self._changes: list[Change] = []
        # By zone: the highest level that may have been met, and is yet to be announced.
        self._possible = np.zeros(len(told), np.int64)
        self._possible_s = self._quiet_until_s = min(quiet_until_s, present_s)
        # By zone and rank: the last step of the spell that was announced.
        self.possible_told_s: dict[str, float] = {}

    def see(self, result: StepResult, state: State, *, correction: bool = False) -> None:
        """Take note of a step. `state` is the one that it left."""
        changed = result.ranks != self._ranks
        if changed.any() or result.waived.any():
            # Nobody is told `normal` without data, not even of a level that is taken back.
            unsure = result.evidence.unknown | result.evidence.awaited
            unsure = np.where(self._ranks == _UNPROVEN, unsure, result.rain.quality == Quality.NONE)
            unproven = (result.waived | (changed & unsure)) & (result.ranks == 0)
            ranks = np.where(unproven & ~self._engine.unjudged, _UNPROVEN, result.ranks)
            changed = (ranks != self._ranks) & (result.time_s >= self._from_s)
            for zone in np.flatnonzero(changed).tolist():
                change = Change.at(self._engine, result, state, zone, correction)
                self._changes.append(replace(change, unproven=bool(unproven[zone])))
                self._ranks[zone] = ranks[zone]
        if result.possible_ranks is not None and result.time_s >= self._quiet_until_s:
            self._see_possible(result.possible_ranks, result.time_s)

    def news_s(self, state: State) -> float:
        """Return from when the levels of `state`, if they stay, are not what people were told."""
        ranks = self._engine.rules.ranks(state.levels)
        ranks[state.levels.waived.any(axis=0) & (ranks == 0) & ~self._engine.unjudged] = _UNPROVEN
        return float(self._from_s.min(where=ranks != self._ranks, initial=math.inf))

    def level_alerts(
        self, sent_s: float, first_data_s: float, actions: Mapping[str, Action] = {}
    ) -> list[Alert]:
        """Compose the changes of level seen since the last call.

        Rain is known from `first_data_s`. `actions` has what was last done about each zone.
        """
        changes, self._changes = self._changes, []
        alerts = []
        for change, later_rank in zip(changes, _highest_later(changes), strict=True):
            zone, told_rank = self._engine.site.zones[change.zone].id, self._told_rank(change.zone)
            rank = _UNPROVEN if change.unproven and not change.unjudged else change.rank
            # Nobody is told of an easing that is already known not to have lasted.
            if rank == told_rank or change.rank < min(told_rank, later_rank):
                continue
            action = actions.get(zone)
            if action and action.raises != (change.rank > max(told_rank, 0)):
                action = None
            before = self._standing.get(f"zone:{zone}")
            dated = replace(change, recorded_s=change.time_s - first_data_s)
            alerts.append(self._stand(self._composer.level(dated, before, sent_s, action)))
        return alerts

    def possible_level_alerts(self, sent_s: float) -> list[Alert]:
        """Compose one alert for the zones newly seen to have perhaps met a higher level."""
        zones = np.flatnonzero(self._possible > np.maximum(self._ranks, 0))
        self._possible[:] = 0
        ids = [self._engine.site.zones[zone].id for zone in zones]
        return self.event_alerts("level_possible", ids, self._possible_s, sent_s)

    def event_alerts(
        self, fault: Fault, affected: Sequence[str], time_s: float, sent_s: float
    ) -> list[Alert]:
        """Compose the alert of something that has happened, if it affects anything."""
        if not affected:
            return []
        return [self._stand(self._composer.fault(fault, affected, None, time_s, sent_s))]

    def fault_alerts(
        self, faults: Mapping[Fault, Sequence[str]], time_s: float, sent_s: float
    ) -> list[Alert]:
        """Compose an alert for each of these faults whose list of what is affected has changed."""
        alerts = []
        for fault, affected in faults.items():
            if list(affected) != self.affected(fault):
                before = self._standing[f"fault:{fault}"] if self.affected(fault) else None
                alerts.append(
                    self._stand(self._composer.fault(fault, affected, before, time_s, sent_s))
                )
        return alerts

    def affected(self, fault: Fault) -> list[str]:
        """Return what a fault was last said to affect."""
        return list(self._standing.get(f"fault:{fault}", {}).get("affected", []))

    def rain_faults(
        self, result: StepResult, state: State, silent: Bools
    ) -> dict[Fault, list[str]]:
        """Return the zones with no data after a step, and the silent or blocked instruments."""
        site = self._engine.site
        blind = np.flatnonzero(result.rain_quality == Quality.NONE)
        blocked = result.doubtful_zero.copy()
        # A gauge that is merely contradicted is a fault once a level depends on it.
        at_stake = result.lacks == Lack.DOUBTFUL_RAIN_TO_PASS
        if result.possible_ranks is not None:
            at_stake |= result.possible_ranks > result.ranks
        contradicted = state.evidence.contradicted
        blocked |= contradicted & (at_stake @ self._engine.mapper.zone_gauges)
        if suspects := self.affected("gauge_blocked"):
            # The doubt lasts while the evidence does, also through steps that are not in yet.
            unseen_mm = np.maximum(
                state.neighbours.unseen_mm.max(axis=1), state.field.radar_unseen_mm
            )
            doubted = (unseen_mm >= UNSEEN_MM / 2) | contradicted
            blocked[np.isin(site.gauge_ids, suspects) & doubted] = True
        silent_sensors = state.sensors.silent.nonzero()[0].tolist() if state.sensors else []
        unheard = silent & ~blocked
        if silent.all() and blind.size:
            # The fault of no data says it all, but a gauge that was silent before still is.
            unheard &= np.isin(site.gauge_ids, self.affected("gauge_silent"))
        return {
            "no_data": [site.zones[zone].id for zone in blind],
            "gauge_silent": [site.gauge_ids[gauge] for gauge in np.flatnonzero(unheard)],
            "gauge_blocked": [site.gauge_ids[gauge] for gauge in np.flatnonzero(blocked)],
            "sensor_silent": [site.sensors[n].id for n in silent_sensors],
        }

    def _told_rank(self, zone: int) -> int:
        engine = self._engine
        alert = self._standing.get(f"zone:{engine.site.zones[zone].id}")
        if alert and alert["level"] == UNKNOWN and not engine.unjudged[zone]:
            return _UNPROVEN
        return standing_rank(engine.site, alert)

    def _see_possible(self, ranks: Ints, time_s: float) -> None:
        """Note the levels that a step may have met, once for each spell of such steps."""
        for zone in np.flatnonzero(ranks > np.maximum(self._ranks, 0)).tolist():
            key = f"{self._engine.site.zones[zone].id}:{ranks[zone]}"
            told_s = self.possible_told_s.get(key, -math.inf)
            if time_s > told_s + max(SPELLS_APART_S, self._engine.step_s):
                self._possible[zone] = max(self._possible[zone], ranks[zone])
                self._possible_s = time_s
            self.possible_told_s[key] = max(told_s, time_s)

    def _stand(self, alert: Alert) -> Alert:
        self._standing[subject_of(alert) or ""] = alert
        return alert


def _highest_later(changes: Sequence[Change]) -> list[int]:
    """For each change, the highest rank that its zone reaches after it."""
    highest: dict[int, int] = {}
    later = []
    for change in reversed(changes):
        later.append(highest.get(change.zone, 0))
        highest[change.zone] = max(later[-1], change.rank)
    return later[::-1]
