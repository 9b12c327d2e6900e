"""Which alerts are due, given what people have been told so far."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from warnsys.alerts.notices import Fault
from warnsys.arrays import Bools
from warnsys.engine.core import Engine
from warnsys.engine.messages import Alert, Change, Composer, standing_rank
from warnsys.engine.state import State, StepResult
from warnsys.rain.field import Quality
from warnsys.rain.neighbours import UNSEEN_MM
from warnsys.times import parse_time_s


def subject_of(alert: Alert) -> str | None:
    """What an alert is about. Each supersedes the last one on its subject."""
    if alert["kind"] == "level":
        return f"zone:{alert['zone']}"
    return f"fault:{alert['fault']}" if alert["kind"] == "fault" else None


class Announcer:
    """Is shown steps in order, perhaps some for the second time, and then asked for the alerts.

    `standing` is the last alert on each subject, and is kept up to date. Steps before
    `quiet_until_s`, or before a zone's last alert, are history and are not announced. Steps from
    `present_s` on always are, also if a clock that ran ahead has dated an alert later.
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
        self._ranks = np.array([standing_rank(engine.site, alert) for alert in told])
        told_s = [parse_time_s(alert["time"]) if alert else -math.inf for alert in told]
        self._from_s = np.minimum(np.maximum(told_s, quiet_until_s), present_s)
        self._changes: list[Change] = []

    def see(self, result: StepResult, state: State, *, correction: bool = False) -> None:
        """`state` is the one that the step left."""
        changed = result.ranks != self._ranks
        if changed.any():
            for zone in np.flatnonzero(changed & (result.time_s >= self._from_s)).tolist():
                self._changes.append(Change.at(self._engine, result, state, zone, correction))
                self._ranks[zone] = result.ranks[zone]

    def level_alerts(self, sent_s: float, inspectors: Mapping[str, str] = {}) -> list[Alert]:
        """The changes seen since the last call. `inspectors` has who last released each zone."""
        changes, self._changes = self._changes, []
        site, alerts = self._engine.site, []
        for change, later_rank in zip(changes, _highest_later(changes), strict=True):
            zone = site.zones[change.zone].id
            before = self._standing.get(f"zone:{zone}")
            told_rank = standing_rank(site, before)
            # Nobody is told of an easing that is already known not to have lasted.
            if change.rank == told_rank or change.rank < min(told_rank, later_rank):
                continue
            released = change.rank < told_rank and site.levels[told_rank - 1].manual
            inspector = inspectors.get(zone) if released else None
            alerts.append(self._stand(self._composer.level(change, before, sent_s, inspector)))
        return alerts

    def fault_alerts(
        self, faults: Mapping[Fault, Sequence[str]], time_s: float, sent_s: float
    ) -> list[Alert]:
        """An alert for each of these faults whose list of what is affected has changed."""
        alerts = []
        for fault, affected in faults.items():
            if list(affected) != self.affected(fault):
                before = self._standing[f"fault:{fault}"] if self.affected(fault) else None
                alerts.append(
                    self._stand(self._composer.fault(fault, affected, before, time_s, sent_s))
                )
        return alerts

    def affected(self, fault: Fault) -> list[str]:
        """What a fault was last said to affect."""
        return list(self._standing.get(f"fault:{fault}", {}).get("affected", []))

    def rain_faults(
        self, result: StepResult, state: State, silent: Bools
    ) -> dict[Fault, list[str]]:
        site = self._engine.site
        blind = np.flatnonzero(result.rain.quality == Quality.NONE)
        blocked = result.doubtful_zero.copy()
        if suspects := self.affected("gauge_blocked"):
            # The doubt lasts while the evidence does, also through steps that are not in yet.
            unseen_mm = np.maximum(
                state.neighbours.unseen_mm.max(axis=1), state.field.radar_unseen_mm
            )
            doubted = unseen_mm >= UNSEEN_MM / 2
            blocked[np.isin(site.gauge_ids, suspects) & doubted] = True
        # When every gauge is silent, the fault of no data says it all.
        unheard = silent & ~blocked & (not (silent.all() and blind.size))
        return {
            "no_data": [site.zones[zone].id for zone in blind],
            "gauge_silent": [site.gauge_ids[gauge] for gauge in np.flatnonzero(unheard)],
            "gauge_blocked": [site.gauge_ids[gauge] for gauge in np.flatnonzero(blocked)],
        }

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
