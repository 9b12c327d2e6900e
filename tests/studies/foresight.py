"""What looking ahead gains and costs: each level with and without it, side by side in one run.

A warning is an unbroken spell at a level in one zone, with its hold. Its lead is the time until its
rule comes true. A level's hours are those in which any zone meets it, even while at a higher one.
"""

from dataclasses import replace

import numpy as np

from warnsys.alerts.metrics import SLOPE_METRICS
from warnsys.engine.core import Engine
from warnsys.engine.forecasts import SeriesForecast
from warnsys.times import HOUR_S

WITHIN_S = 2 * HOUR_S


def slopes_only(level):
    """The level without its rain rules."""
    entries = tuple(
        (entry, zones)
        for entry, zones in level.entries
        if all(condition.metric in SLOPE_METRICS for condition in entry.conditions)
    )
    return replace(level, name=f"{level.name}, slopes only", entries=entries)


def looking(level, within_s):
    entries = tuple((replace(entry, within_s=within_s), zones) for entry, zones in level.entries)
    return replace(level, entries=entries)


def standing(site, levels, feed, *, perfect=False):
    """Whether each level stands, as (step, level, zone). An inspection is made at once."""
    engine = Engine(replace(site, levels=[replace(level, manual=False) for level in levels]))
    forecast = SeriesForecast(feed.series, engine.mapper) if perfect else None
    state = engine.initial_state(feed.start_s)
    active = np.zeros((feed.n_steps, *state.levels.active.shape), bool)
    for step, rain in enumerate(feed):
        engine.step(state, rain, forecast=forecast)
        active[step] = state.levels.active
    return active


def now_and_ahead(site, levels, feed, *, perfect):
    both = [looking(level, within_s) for within_s in (0, WITHIN_S) for level in levels]
    return np.split(standing(site, both, feed, perfect=perfect), 2, axis=1)


def spells(stands):
    """The first step of each unbroken spell, and the step after its last."""
    return np.flatnonzero(np.diff(stands, prepend=False, append=False)).reshape(-1, 2)


def leads_and_false_starts(now, ahead):
    """For one level, as (step, zone). A warning is false if it ends before its rule comes true."""
    leads, false_starts = [], []
    for zone in range(now.shape[1]):
        for first, stop in spells(ahead[:, zone]):
            came_true = now[first:stop, zone]
            if came_true.any():
                leads.append(int(came_true.argmax()))
            elif stop < len(ahead):  # one that outlasts the record is undecided
                false_starts.append(first)
    return leads, false_starts


def print_comparison(levels, now, ahead, step_s):
    print("| Level | True | Lead, min: median (range) | False | In storms | Hours now | ahead |")
    for number, level in enumerate(levels):
        leads, false_starts = leads_and_false_starts(now[:, number], ahead[:, number])
        minutes = np.array(leads) * step_s / 60
        lead = (
            f"{np.median(minutes):.0f} ({minutes.min():.0f}–{minutes.max():.0f})" if leads else ""
        )
        # False alarms less than a day apart belong to one storm.
        storms = np.count_nonzero(np.diff([-np.inf, *sorted(false_starts)]) * step_s > 24 * HOUR_S)
        hours = [f"{a[:, number].any(axis=1).sum() * step_s / HOUR_S:.1f}" for a in (now, ahead)]
        cells = (level.name, len(leads), lead, len(false_starts), storms, *hours)
        print("| " + " | ".join(map(str, cells)) + " |")
