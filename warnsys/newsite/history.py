"""A new site's long record of rain: a gauge's, a reanalysis, or the one corrected by the other."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from warnsys.arrays import Floats
from warnsys.calibrate.timing.record import SOUND_YEARS, cut_record
from warnsys.rain.files import RainOptions
from warnsys.site.feed import RainFeed, read_record
from warnsys.site.schema.fields import read_secret
from warnsys.site.site import Site
from warnsys.sources import bright_sky
from warnsys.sources.client import Client, NotFound, SourceError
from warnsys.sources.observations import BadReply
from warnsys.sources.reanalysis import YEARS, History, fetch_history, last_years, new_year_s
from warnsys.times import DAY_S, HOUR_S

LEAST_OVERLAP_DAYS = 330
_BRIGHT_SKY_FROM = 2010
_HEAVY_DAYS = 0.02  # the share of days whose mean ratio serves for all heavier ones
_BURST_HOURS = (1, 3, 6)
_POWERS = np.geomspace(1, 8, 25)
_BEFORE_PEAK_S, _AFTER_PEAK_S = 5 * DAY_S, DAY_S


@dataclass(frozen=True)
class Chosen:
    """The record to time on, if there is one. `notice` is a key of the catalogues' [source]."""

    history: History | None
    notes: list[str]
    notice: str | None = None
    modelled: bool = False


def choose_record(
    client: Client,
    site: Site,
    own: tuple[Path, RainOptions] | None,
    place: tuple[float, float],
    today: date,
) -> Chosen:
    """Take a gauge's long record, or else the reanalysis at a longitude and latitude.

    The gauge is the user's `own` file, or a feed's station. A short record corrects the reanalysis.
    """
    years, terms = last_years(today, YEARS), site.settings.open_meteo
    gauge, notes = read_history(site, *own) if own else _station_history(client, site, years)
    if gauge and (_known_days(gauge) >= 0.95 * 365 * SOUND_YEARS or not terms.allowed):
        return Chosen(gauge, notes)
    if not terms.allowed:
        return Chosen(None, notes, "untimed")
    if gauge and _known_days(gauge) < LEAST_OVERLAP_DAYS:
        return Chosen(gauge, [*notes, "It takes a year of rain to correct a reanalysis by it."])
    model = fetch_history(client, *place, years, read_secret(terms, "key"))
    if not gauge:
        return Chosen(model, notes, "reanalysis", modelled=True)
    if both := corrected(model, gauge):
        return Chosen(both, notes, "corrected", modelled=True)
    return Chosen(gauge, [*notes, "The gauge's record overlaps the reanalysis too little."])


def read_history(site: Site, file: Path, options: RainOptions) -> tuple[History, list[str]]:
    """Read a user's rain file in hours, or in its own steps if longer. Also return its notes."""
    read = read_record(site, file, options)
    feed = RainFeed(site, read, file=file)
    record = cut_record(site, feed)
    hours = round(record.interval_s / HOUR_S)
    mm = _in_rows(record.site_mm, hours).sum(axis=1)
    start_s, step_s = record.steps.start_s, hours * HOUR_S
    air_c = read.air.means_c(start_s, step_s, mm.size) if read.air else np.full(mm.size, np.nan)
    doubts = [warning for warning in feed.warnings if warning not in feed.air_warnings]
    return History(start_s, step_s, mm, air_c), [*feed.notes, *doubts]


def corrected(model: History, gauge: History) -> History | None:
    """Give an hourly reanalysis a gauge's heavy days and bursts, or None with little overlap.

    Daily totals are mapped to the gauge's of the same rank. Then each day's rain is drawn towards
    its wettest hours, until bursts of some length match too. No length is made heavier than the
    gauge's, since that would make the levels come too seldom.
    """
    if DAY_S % gauge.step_s:
        return None
    first_day, skipped = divmod(round((gauge.start_s - model.start_s) / HOUR_S), 24)
    hours_mm = _in_rows(model.mm[skipped:], 24)
    gauge_mm = _in_rows(gauge.mm, round(DAY_S / gauge.step_s))
    days_mm, gauge_days_mm = hours_mm.sum(axis=1), gauge_mm.sum(axis=1)
    both, own, _ = np.intersect1d(
        np.flatnonzero(np.isfinite(gauge_days_mm)) + first_day,
        np.flatnonzero(np.isfinite(days_mm)),
        return_indices=True,
    )
    gauge_mm = gauge_mm[np.isfinite(gauge_days_mm)][own]
    if both.size < LEAST_OVERLAP_DAYS or not (days_mm[both].any() and gauge_mm.any()):
        return None
    totals_mm = _by_rank(days_mm, np.sort(days_mm[both]), np.sort(gauge_mm.sum(axis=1)))
    power = 1.0
    if gauge.step_s == HOUR_S:
        most_mm = _bursts_mm(gauge_mm)
        for more in _POWERS.tolist():
            if (_bursts_mm(_shared_out(totals_mm[both], hours_mm[both], more)) > most_mm).any():
                break
            power = more
    mm = _shared_out(totals_mm, hours_mm, power).ravel()
    start_s = model.start_s + skipped * HOUR_S
    return History(start_s, HOUR_S, mm, model.air_c[skipped : skipped + mm.size])


def storm_around(history: History, peak_s: float) -> History:
    """Cut out the days that led up to a peak, and the day after."""
    span_s = peak_s - _BEFORE_PEAK_S, peak_s + _AFTER_PEAK_S
    first, stop = np.searchsorted(history.ends_s, span_s, "right").tolist()
    start_s = history.start_s + first * history.step_s
    mm, air_c = history.mm[first:stop], history.air_c[first:stop]
    return replace(history, start_s=start_s, mm=mm, air_c=air_c)


def write_history(file: Path, history: History) -> None:
    """Write a plain rain file, with each step's end in UTC and a blank for what is missing."""
    columns = {"time": np.datetime_as_string(history.ends_s.astype("datetime64[s]"), "s", "UTC")}
    for name, values in (("rain_mm", history.mm), ("temperature_c", history.air_c)):
        if np.isfinite(values).any():
            columns[name] = np.where(np.isfinite(values), values.round(2).astype(str), "")
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    file.write_text("\n".join(map(",".join, [columns, *rows])) + "\n", encoding="utf-8")


def _station_history(client: Client, site: Site, years: range) -> tuple[History | None, list[str]]:
    """Of the public networks, only Bright Sky serves more than a few weeks."""
    feed = next((one for one in site.settings.feeds if one.service == "bright_sky"), None)
    if not (feed and feed.station):
        return None, []
    years = range(max(years.start, _BRIGHT_SKY_FROM), years.stop)
    start_s = new_year_s(years.start)
    mm, air_c = np.full((2, round((new_year_s(years.stop) - start_s) / HOUR_S)), np.nan)

    def ask(url: str) -> Any:
        return client.json(url, keep=True)

    try:
        for year in years:
            span_s = new_year_s(year), new_year_s(year + 1)
            with suppress(NotFound):
                for one in bright_sky.observations(
                    ask, feed.station, (feed.lon, feed.lat), *span_s
                ):
                    if 0 <= (hour := round((one.time_s - start_s) / HOUR_S) - 1) < mm.size:
                        mm[hour], air_c[hour] = np.array([one.rain_mm, one.air_c], np.float64)
    except BadReply as error:
        raise SourceError(bright_sky.BASE, str(error)) from None
    if (known := np.flatnonzero(np.isfinite(mm))).size < 24 * LEAST_OVERLAP_DAYS:
        return None, []
    first = int(known[0])
    history = History(start_s + first * HOUR_S, HOUR_S, mm[first:], air_c[first:])
    return history, [f"Past rain: {known.size / 24 / 365.25:.0f} years at {feed.id}."]


def _known_days(history: History) -> float:
    return float(np.isfinite(history.mm).sum()) * history.step_s / DAY_S


def _in_rows(values: Floats, width: int) -> Floats:
    return values[: values.size // width * width].reshape(-1, width)


def _by_rank(days_mm: Floats, model_mm: Floats, gauge_mm: Floats) -> Floats:
    """Both samples are sorted. Their few heaviest days are too noisy to be mapped one by one."""
    heavy = round(_HEAVY_DAYS * model_mm.size)
    ratio = gauge_mm[-heavy:].sum() / model_mm[-heavy:].sum()
    mapped_mm = np.interp(days_mm, model_mm[:-heavy], gauge_mm[:-heavy])
    return np.where(days_mm > model_mm[-heavy - 1], ratio * days_mm, mapped_mm)


def _shared_out(totals_mm: Floats, hours_mm: Floats, power: float) -> Floats:
    weights = hours_mm**power
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.asarray(totals_mm[:, None] * shares)


def _bursts_mm(hours_mm: Floats) -> Floats:
    """For each length of burst, the mean of the heaviest days' largest totals."""
    sums_mm = np.pad(hours_mm, ((0, 0), (1, 0))).cumsum(axis=1)
    peaks_mm = [(sums_mm[:, hours:] - sums_mm[:, :-hours]).max(axis=1) for hours in _BURST_HOURS]
    return np.asarray(np.sort(peaks_mm)[:, -round(_HEAVY_DAYS * len(hours_mm)) :].mean(axis=1))
