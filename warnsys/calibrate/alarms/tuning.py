"""Fewer warnings from storms survived and an alarm budget, tested on years that were left out."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from warnsys.alerts.rules import Entry
from warnsys.arrays import Bools, Floats, Floats32
from warnsys.calibrate.alarms.budget import Raises, fit_zone, raised
from warnsys.calibrate.alarms.trace import Trace, run_trace
from warnsys.calibrate.history import History
from warnsys.calibrate.runs import peak_saturation
from warnsys.calibrate.strength import CertainRain, strengthen
from warnsys.parallel import Jobs
from warnsys.site.site import Site
from warnsys.verification.contingency import Spans

Alarms = list[list[Spans]]  # by level, then by zone
NewEntries = dict[tuple[int, int], list[Entry]]  # all those of a (level, zone) in which any changed


@dataclass(frozen=True, eq=False)
class Rarer:
    site: Site  # with the new soil, and the old levels
    added_kpa: Floats32  # of cohesion, by cell
    still_failing: Bools  # by cell: it would need more cohesion than soil can have
    entries: NewEntries
    held_out: Alarms | None  # each year as the fit to the other years has it


def having_survived(site: Site, history: History) -> Site:
    groups = np.where(history.stood, 0, -1)
    return strengthen(site, peak_saturation(site, CertainRain(history.rain), groups)[0])[0]


def make_rarer(site: Site, history: History, jobs: Jobs, trace: Trace | None) -> Rarer:
    """`trace` is that of this very site, if it has been run already."""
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
    return Rarer(sites[0], added_kpa, still_failing, entries, held_out)


def _strengthened(site: Site, peaks: Floats, folds: list[int]) -> tuple[list[Site], Bools]:
    """The site that has stood every year, and then one without each fold."""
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
                raised(one.entry, *own[number]) if number in own else one.entry
                for number, one in enumerate(firings)
                if one.level == level
            ]
    return entries


def _held_out(site: Site, history: History, traces: list[Trace]) -> Alarms:
    parts: list[list[list[Spans]]] = [[[] for _ in site.zones] for _ in site.levels]
    for fold, trace in enumerate(traces):
        unseen = history.fold == fold
        for zone, raises in enumerate(_fit_zones(site, history, trace, history.known & ~unseen)):
            cuts = {number: above for number, (above, _) in raises.items()}
            for level, by_zone in enumerate(parts):
                by_zone[zone].append(trace.alarms(zone, level, cuts).within(unseen))
    return [[Spans.joining(spans) for spans in by_zone] for by_zone in parts]
