"""What a calibration did to the alarms over the record, as calibration.json holds it."""

import math
from typing import Any

import numpy as np

from warnsys.calibrate.alarms.budget import Budget, Meter
from warnsys.calibrate.alarms.trace import Trace
from warnsys.calibrate.alarms.tuning import Alarms, NewEntries, Rarer
from warnsys.calibrate.history import History
from warnsys.site.site import Site
from warnsys.times import DAY_S
from warnsys.verification.contingency import YEAR_S, Judge, Spans
from warnsys.verification.temporal import best_threshold, describe


def summarise_timing(
    site: Site, history: History, given: Trace, fitted: Trace, held_out: Alarms | None
) -> dict[str, Any]:
    """Only steps of which it is known whether anything slid are counted."""
    known, zone_ids = history.known, [zone.id for zone in site.zones]
    years = float(given.measured[:, known].mean(axis=0).sum()) * history.steps.step_s / YEAR_S
    judge = Judge(history.steps, history.events, history.tolerance_s, max(years, 1e-9))
    events = [describe(event, zone_ids) for event in history.events]
    levels, changes = {}, []
    for number, level in enumerate(site.levels):
        before, after = (
            judge.tally([spans.within(known) for spans in _alarms(trace, number)])
            for trace in (given, fitted)
        )
        unseen = judge.tally(held_out[number]) if held_out else None
        tested = unseen or after
        tested["rain_threshold"] = best_threshold(
            judge, given.rain_1h_mm, given.measured, tested["hits"], level.hold_s
        )
        levels[level.name] = {"given": before, "fitted": after, "cross_validated": unseen}
        for event, old_h, new_h in zip(events, before["lead_h"], after["lead_h"], strict=True):
            if old_h is not None and (new_h is None or new_h < old_h):
                changes.append(
                    event | {"level": level.name, "given_lead_h": old_h, "lead_h": new_h}
                )
    return {
        "years": round(years, 4),
        "folds": int(history.fold.max()) + 1 if held_out else 0,
        "events": events,
        "levels": levels,
        "missed": [change for change in changes if change["lead_h"] is None],
        "later": [change for change in changes if change["lead_h"] is not None],
    }


def summarise_survival(history: History, rarer: Rarer) -> dict[str, Any]:
    return {
        "days": round(float(history.stood.sum()) * history.steps.step_s / DAY_S, 2),
        "strengthened_cells": int((rarer.added_kpa > 1e-4).sum()),
        "most_added_kpa": round(float(np.nanmax(rarer.added_kpa)), 3),
        "still_failing_cells": int(rarer.still_failing.sum()),
    }


def summarise_budgets(
    site: Site, history: History, fitted: Trace, held_out: Alarms | None
) -> list[dict[str, Any]]:
    """A row for each budget in each zone that its level applies to."""
    rows = []
    for number, zone in enumerate(site.zones):
        meter = Meter(fitted, number, history.known)
        for level, budget in sorted(history.budgets.items()):
            if not site.level_zones[level:, number].any():
                continue
            alarms = fitted.alarms(number, level, {})
            used, unseen = meter.use(alarms), held_out and meter.use(held_out[level][number])
            above = meter.use(fitted.alarms(number, level + 1, {}))
            rows.append(
                {
                    "zone": zone.id,
                    "level": site.levels[level].name,
                    "budget": _rates(budget),
                    "fitted": _rates(used),
                    "cross_validated": _rates(unseen) if unseen else None,
                    "met": used.hours <= budget.hours and used.alerts <= budget.alerts,
                    "same_as_next_level": used.hours > 0 and used == above,
                }
            )
    return rows


def _alarms(trace: Trace, level: int) -> list[Spans]:
    return [trace.alarms(zone, level, {}) for zone in range(len(trace.firings))]


def _rates(use: Budget) -> dict[str, float | None]:
    rates = {"hours_per_year": use.hours, "alerts_per_year": use.alerts}
    return {key: round(rate, 3) if math.isfinite(rate) else None for key, rate in rates.items()}


def summarise_thresholds(site: Site, entries: NewEntries) -> list[dict[str, Any]]:
    """Every threshold that a budget moved."""
    rows = []
    for (level, zone), new in sorted(entries.items(), key=lambda item: item[0][::-1]):
        old = [entry for entry, zones in site.levels[level].entries if zones[zone]]
        place = {"zone": site.zones[zone].id, "level": site.levels[level].name}
        for before, after in zip(old, new, strict=True):
            rows += [
                place | {"condition": was.key, "given": was.threshold, "fitted": now.threshold}
                for was, now in zip(before.conditions, after.conditions, strict=True)
                if was != now
            ]
    return rows
