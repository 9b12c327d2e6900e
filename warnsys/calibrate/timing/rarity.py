"""What a record of rain alone teaches: how rare each member's water is, and each storm."""

import math

import numpy as np
from scipy.signal import find_peaks

from warnsys.arrays import Bools, Floats
from warnsys.calibrate.timing.record import SEES_BURSTS_S, Record
from warnsys.hazard.index import Scale, member_rarities, resting_water_mm
from warnsys.hazard.members import MEMORY_HALF_LIVES_H, Members, Pace, run_members
from warnsys.times import DAY_S, HOUR_S
from warnsys.verification.contingency import YEAR_S

POINTS = 24
TAIL_DAYS = 5  # the water of the wettest days, so many in all, gives the slope past the last point
RETURN_YEARS = np.array([0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10])
STORMS_APART_S = 3 * DAY_S
LEAST_TAIL_STORMS = 10
# Of the ends of intervals at which a member was at its wettest, the lead that this share kept to.
WETTEST_SHARE, LEAD_QUANTILE = 0.02, 0.9
COLD_STARTS = 10
COLD_SHORTFALL = 0.05  # of the one-year rarity
LONGEST_WARM_UP_S = 180 * DAY_S


def learn_scale(record: Record, members: Members) -> tuple[Scale, Floats]:
    """Run the members through the site's rain. Return their scale, and their usual water."""
    first_year = record.site_mm[record.known][: record.steps.lasting(YEAR_S)]
    start_mm = np.median(_water_mm(record, members, members.table_mm, first_year), axis=0)
    water_mm = _water_mm(record, members, start_mm, record.site_mm)
    seen_mm = water_mm[record.known]
    days = len(seen_mm) * record.steps.step_s / DAY_S
    rarity = np.linspace(0, math.log(days / TAIL_DAYS), POINTS)
    points_mm = np.quantile(seen_mm, -np.expm1(-rarity), axis=0)
    over_mm = np.maximum(seen_mm - points_mm[-1], 0)
    excess_mm = over_mm.sum(axis=0) / np.maximum(np.count_nonzero(over_mm, axis=0), 1)
    # A soil that drains all that the record gave it would else find a little more rain unheard of.
    excess_mm = np.maximum(excess_mm, max(excess_mm[-len(MEMORY_HALF_LIVES_H)], 0.1))
    points_mm = np.ascontiguousarray(np.vstack([points_mm, points_mm[-1] + excess_mm]).T.round(6))
    slower = np.searchsorted(MEMORY_HALF_LIVES_H, record.interval_s / HOUR_S / 1.5)
    leader = len(points_mm) - len(MEMORY_HALF_LIVES_H) + int(slower)
    free = np.full(len(points_mm), np.inf)
    scale = Scale(np.append(rarity, rarity[-1] + 1), points_mm, leader, free)
    if record.interval_s > SEES_BURSTS_S:
        at_ends = water_mm[record.interval_ends[record.known[record.interval_ends]]]
        scale = scale._replace(most_lead=_most_leads(scale, at_ends))
    return scale, np.median(seen_mm, axis=0).round(6)


def squared_rarities(
    record: Record, members: Members, scale: Scale, usual_mm: Floats, rain_mm: Floats
) -> Floats:
    """Return the square of each member's rarity under this rain, as (step, member)."""
    values = _water_mm(record, members, usual_mm, rain_mm)
    member_rarities(scale, values)
    return np.square(values, out=values)


def storm_peaks(record: Record, rarity: Floats) -> tuple[np.ndarray, Floats]:
    """Return the step and the peak of each storm, worst first."""
    steps, _ = find_peaks(np.append(rarity, 0), distance=record.steps.lasting(STORMS_APART_S))
    steps = steps[np.argsort(-rarity[steps], kind="stable")]
    return steps, rarity[steps]


def return_curve(record: Record, rarity: Floats, known: Bools) -> Floats:
    """Find the rarity that one storm reaches in each of `RETURN_YEARS`.

    Frequent storms are counted. Past the yearly storm, or the tenth worst of a short record, the
    curve is the exponential tail that fits the worse ones. A long spell counts as a storm for each
    `STORMS_APART_S` of it, or else the calm between a dry climate's few storms would be rare.
    """
    peaks, years = np.append(storm_peaks(record, rarity)[1], 0.0), record.years(known)
    tail = max(min(max(LEAST_TAIL_STORMS, round(years)), peaks.size - 1), 1)
    # Half-way between two peaks, a threshold is passed by a whole number of storms.
    ranks = np.arange(peaks.size) + 0.5
    counted = np.interp(years / RETURN_YEARS, ranks, peaks)
    base = np.interp(tail, ranks, peaks)
    excess = max(float(np.mean(peaks[:tail] - base)), 1e-3)
    fitted = base + excess * np.log(RETURN_YEARS * tail / years)
    lasting = np.quantile(rarity[known], 1 - STORMS_APART_S / YEAR_S / RETURN_YEARS)
    curve = np.maximum(np.where(years / RETURN_YEARS >= tail, counted, fitted), lasting)
    curve[-1] = max(curve[-1], curve[-2] + fitted[-1] - fitted[-2])
    return np.asarray(curve.round(4))


def in_years(rarity: Floats, curve: Floats) -> Floats:
    """Read return periods off a curve, which are no shorter than its first."""
    beyond = np.maximum(rarity - curve[-1], 0) / _tail_slope(curve)
    return np.asarray(
        np.exp(np.minimum(np.interp(rarity, curve, np.log(RETURN_YEARS)) + beyond, 50))
    )


def at_years(years: float, curve: Floats) -> float:
    """Return the rarity that a curve has at a return period, which is no shorter than its first."""
    beyond = max(math.log(years / RETURN_YEARS[-1]), 0) * _tail_slope(curve)
    return float(np.interp(math.log(years), np.log(RETURN_YEARS), curve)) + beyond


def warm_up_s(
    record: Record, learnt: tuple[Members, Scale, Floats], weights: Floats, rarity: Floats
) -> float:
    """Find for how long a start just after one of the worst storms understates the index.

    `rarity` is that of the site over the whole record, with these `weights` of the members.
    """
    allowed = COLD_SHORTFALL * at_years(1, return_curve(record, rarity, record.known))
    longest = 0
    for peak in storm_peaks(record, rarity)[0][:COLD_STARTS]:
        after = slice(peak + 1, peak + 1 + record.steps.lasting(LONGEST_WARM_UP_S))
        cold = np.sqrt(squared_rarities(record, *learnt, record.site_mm[after]) @ weights)
        longest = max(longest, np.flatnonzero(rarity[after] - cold > allowed).max(initial=0))
    return math.ceil((longest + 1) * record.steps.step_s / DAY_S) * float(DAY_S)


def _tail_slope(curve: Floats) -> float:
    return float(curve[-1] - curve[-2]) / math.log(RETURN_YEARS[-1] / RETURN_YEARS[-2])


def _water_mm(record: Record, members: Members, start_mm: Floats, rain_mm: Floats) -> Floats:
    pace = Pace.of(members, record.steps.step_s)
    return run_members(members, pace, resting_water_mm(members, start_mm), rain_mm)


def _most_leads(scale: Scale, water_mm: Floats) -> Floats:
    """How far each member's rarity ran ahead of the leader's, when the member was wettest."""
    member_rarities(scale, water_mm)
    leads = []
    for rarity in water_mm.T:
        wettest = rarity >= np.quantile(rarity, 1 - WETTEST_SHARE)
        leads.append(np.quantile((rarity - water_mm[:, scale.leader])[wettest], LEAD_QUANTILE))
    return np.maximum(leads, 0.0).round(4)
