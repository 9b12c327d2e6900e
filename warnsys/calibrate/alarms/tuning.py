"""Fewer warnings from storms survived and an alarm budget, tested on years that were left out.

`tune_alarms` fits, and the `summarise_` functions give its parts of calibration.json.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from warnsys.alerts.rules import Entry
from warnsys.arrays import Bools, Floats, Floats32
from warnsys.calibrate.alarms.budget import AlarmMeter, Raises, fit_zone, raise_thresholds
from warnsys.calibrate.alarms.trace import Trace, run_trace
from warnsys.calibrate.history import Budget, History
from warnsys.calibrate.strength import CertainRain, peak_saturation, strengthen
from warnsys.parallel import Jobs
from warnsys.site.site import Site
from warnsys.times import DAY_S
from warnsys.verification.contingency import EventScorer, Spans
from warnsys.verification.temporal import best_rain_threshold

Alarms = list[list[Spans]]  # by level, then by zone
NewEntries = dict[tuple[int, int], list[Entry]]  # all those of a (level, zone) in which any changed


@dataclass(frozen=True, eq=False)
class AlarmTuning:
    """What tuning changed, and the alarms that it gives on years that it has not seen."""

    site: Site  # with the new soil, and the old levels
    added_kpa: Floats32  # of cohesion, by cell
    still_failing: Bools  # by cell: it would need more cohesion than soil can have
    entries: NewEntries
    held_out: Alarms | None  # each year as the fit to the other years has it


def tune_alarms(site: Site, history: History, jobs: Jobs, trace: Trace | None) -> AlarmTuning:
    """Raise cohesion to match the storms survived, then thresholds to meet the budgets.

    Reuses `trace`, an earlier run of this very site, if given. With more than one fold of years,
    all is done again without each, for the held-out alarms.
    """
    count = int(history.fold.max()) + 1
    folds = list(range(count)) if count > 1 else []
    sites, still_failing = [site] * (1 + len(folds)), np.zeros(0, np.bool_)
    if history.survived:
        groups = np.where(history.stood, history.fold, -1)
        run = partial(peak_saturation, site, CertainRain(history.rain))
        (peaks,) = jobs.run("Running the storms survived", run, [groups])
        sites, still_failing = _strengthened(site, peaks, folds)
    # Years that do not hold the worst storm give the same soil, which is run once.
    needed = sites if history.budgets else sites[1:]
    traces = {site: trace} if trace else {}
    new = [one for one in dict.fromkeys(needed) if one not in traces]
    if new:
        ran = jobs.run("Running the record", partial(run_trace, history.rain), new)
        traces |= dict(zip(new, ran, strict=True))
    entries: NewEntries = {}
    if history.budgets:
        whole = traces[sites[0]]
        entries = _new_entries(whole, _fit_zones(site, history, whole, history.known))
    held_out = _held_out(site, history, [traces[one] for one in sites[1:]]) if folds else None
    added_kpa = sites[0].ground.model.cohesion_kpa - site.ground.model.cohesion_kpa
    return AlarmTuning(sites[0], added_kpa, still_failing, entries, held_out)


def summarise_timing(
    site: Site, history: History, given: Trace, fitted: Trace, held_out: Alarms | None
) -> dict[str, Any]:
    """Score each level as given, fitted and held out, and list the events now missed or later.

    Only steps of which it is known whether anything slid are counted.
    """
    known, zone_ids = history.known, [zone.id for zone in site.zones]
    years = history.steps.years_of(given.measured[:, known])
    scorer = EventScorer(history.steps, history.events, history.tolerance_s, max(years, 1e-9))
    events = [event.describe(zone_ids) for event in history.events]
    levels, changes = {}, []
    for number, level in enumerate(site.levels):
        before, after = (
            scorer.tally([spans.within(known) for spans in _alarms(trace, number)])
            for trace in (given, fitted)
        )
        unseen = scorer.tally(held_out[number]) if held_out else None
        tested = unseen or after
        tested["rain_threshold"] = best_rain_threshold(
            scorer, given.rain_1h_mm, given.measured, tested["hits"], level.hold_s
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


def summarise_survival(history: History, tuning: AlarmTuning) -> dict[str, Any]:
    """Say how many days were stood, and how much cohesion that added to how many cells."""
    return {
        "days": round(float(history.stood.sum()) * history.steps.step_s / DAY_S, 2),
        "strengthened_cells": int((tuning.added_kpa > 1e-4).sum()),
        "most_added_kpa": round(float(np.nanmax(tuning.added_kpa)), 3),
        "still_failing_cells": int(tuning.still_failing.sum()),
    }


def summarise_budgets(
    site: Site, history: History, fitted: Trace, held_out: Alarms | None
) -> list[dict[str, Any]]:
    """Compare use with budget, in a row for each level in each zone that it applies to."""
    rows = []
    for number, zone in enumerate(site.zones):
        meter = AlarmMeter(fitted, number, history.known)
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


def summarise_thresholds(site: Site, entries: NewEntries) -> list[dict[str, Any]]:
    """List every threshold that a budget moved, by zone and then level."""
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


def _strengthened(site: Site, peaks: Floats, folds: list[int]) -> tuple[list[Site], Bools]:
    """Return the site that stood every year, then one without each fold; and what still fails."""
    whole, still_failing = strengthen(site, peaks.max(axis=0))
    sites = [whole]
    for fold in folds:
        one = strengthen(site, np.delete(peaks, fold, axis=0).max(axis=0))[0]
        own_kpa, whole_kpa = one.ground.model.cohesion_kpa, whole.ground.model.cohesion_kpa
        sites.append(whole if np.array_equal(own_kpa, whole_kpa, equal_nan=True) else one)
    return sites, still_failing


def _fit_zones(site: Site, history: History, trace: Trace, counted: Bools) -> list[Raises]:
    raises = []
    for number, zone in enumerate(site.zones):
        area_m2 = site.ground.model.computed[zone.cells].sum() * site.ground.grid.cell_area_m2
        windows = history.windows(number, counted)
        raises.append(fit_zone(trace, number, float(area_m2), history.budgets, counted, windows))
    return raises


def _new_entries(trace: Trace, raises: list[Raises]) -> NewEntries:
    entries: NewEntries = {}
    for zone, (firings, own) in enumerate(zip(trace.firings, raises, strict=True)):
        for level in sorted({firings[number].level for number in own}):
            entries[level, zone] = [
                raise_thresholds(one.entry, *own[number]) if number in own else one.entry
                for number, one in enumerate(firings)
                if one.level == level
            ]
    return entries


def _held_out(site: Site, history: History, traces: list[Trace]) -> Alarms:
    """Join the alarms that each fold has under thresholds fitted to the other folds."""
    parts: list[list[list[Spans]]] = [[[] for _ in site.zones] for _ in site.levels]
    for fold, trace in enumerate(traces):
        unseen = history.fold == fold
        for zone, raises in enumerate(_fit_zones(site, history, trace, history.known & ~unseen)):
            cuts = {number: above for number, (above, _) in raises.items()}
            for level, by_zone in enumerate(parts):
                by_zone[zone].append(trace.alarms(zone, level, cuts).within(unseen))
    return [[Spans.joining(spans) for spans in by_zone] for by_zone in parts]


def _alarms(trace: Trace, level: int) -> list[Spans]:
    return [trace.alarms(zone, level, {}) for zone in range(len(trace.firings))]


def _rates(use: Budget) -> dict[str, float | None]:
    rates = {"hours_per_year": use.hours, "alerts_per_year": use.alerts}
    return {key: round(rate, 3) if math.isfinite(rate) else None for key, rate in rates.items()}
