"""Forecasts from a topic or a file. Each is stored, so that a rewind sees what the step saw."""

import bisect
import json
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from warnsys.engine.core import Engine, Forecast
from warnsys.engine.forecasts import SeriesForecast
from warnsys.errors import InputError
from warnsys.rain.checks import record_mm
from warnsys.rain.files import read_rain
from warnsys.rain.payloads import PayloadError, load_json, to_number, to_time_s
from warnsys.rain.record import RainSeries
from warnsys.service.store.agenda import Agenda
from warnsys.service.store.database import Database
from warnsys.service.store.readings import FUTURE_S
from warnsys.times import DAY_S, parse_duration_s

log = logging.getLogger(__name__)

EVERYWHERE = "*"
_USEFUL_S = 5 * DAY_S  # beyond the longest horizon and `within` together


class ForecastDesk:
    def __init__(self, database: Database, engine: Engine) -> None:
        self._db = database
        self._engine = engine
        self._settings = engine.site.settings
        self._file_stamp: tuple[float, int] | None = None

    def accept(self, payload: bytes, received_s: float) -> None:
        """Store {"issued": time, "start": time, "interval": "1h", "rain_mm": list or by gauge}."""
        document, zone = load_json(payload), self._settings.zone_info
        if not isinstance(document, dict) or not {"issued", "interval", "rain_mm"} <= set(document):
            raise PayloadError('a forecast needs "issued", "interval" and "rain_mm"')
        issued_s = to_time_s(document["issued"], zone)
        start_s = to_time_s(document.get("start", document["issued"]), zone)
        if issued_s > received_s + FUTURE_S:
            raise PayloadError("the forecast is issued in the future")
        try:
            interval_s = parse_duration_s(str(document["interval"]))
        except ValueError:
            interval_s = 0
        if not interval_s:
            raise PayloadError('the forecast\'s interval is no duration such as "1h"')
        amounts = document["rain_mm"]
        by_gauge = amounts if isinstance(amounts, dict) else {EVERYWHERE: amounts}
        if not by_gauge or not set(by_gauge) <= {EVERYWHERE, *self._engine.site.gauge_ids}:
            raise PayloadError("the forecast names no gauge, or one that the site does not have")
        self._store(issued_s, {g: _series(mm, start_s, interval_s) for g, mm in by_gauge.items()})

    def check_file(self, now_s: float, model_time_s: float) -> None:
        """Take in the forecast file if it has changed. It was issued when it was written."""
        settings, path = self._settings, self._settings.forecast.file
        if path is None or not path.is_file():
            return
        stamp = (path.stat().st_mtime, path.stat().st_size)
        if stamp == self._file_stamp:
            return
        try:
            record = read_rain(
                path, timezone=settings.zone_info, gauge_ids=[g.id for g in settings.gauges]
            )
        except InputError as error:
            log.warning("forecast not used", extra={"problem": str(error)})
        else:
            series = record.series
            series = {EVERYWHERE: next(iter(series.values()))} if len(series) == 1 else series
            with self._db.transaction():
                self._store(min(stamp[0], now_s), series)
                Agenda(self._db).note_change(model_time_s - 1)
        self._file_stamp = stamp

    def by_step(self, now_s: float) -> Callable[[float], Forecast | None]:
        """Gives the forecast for the step that ends at a time; None where it would be stale."""
        issued_s = [row[0] for row in self._db.rows("SELECT issued_s FROM forecasts ORDER BY 1")]
        load, step_s = cache(self._load), self._engine.step_s

        def find(time_s: float) -> Forecast | None:
            # A step stays the present one until the next ends, and takes what comes meanwhile.
            count = bisect.bisect_left(issued_s, min(time_s + step_s, now_s + FUTURE_S))
            fresh = count and time_s - issued_s[count - 1] <= self._settings.forecast.max_age
            return load(issued_s[count - 1]) if fresh else None

        return find

    def prune(self, before_s: float) -> None:
        stale_s = before_s - self._settings.forecast.max_age
        self._db.rows("DELETE FROM forecasts WHERE issued_s < ?", stale_s)

    def _store(self, issued_s: float, series: dict[str, RainSeries]) -> None:
        document = {}
        for gauge, one in series.items():
            useful = (one.end_s > issued_s - DAY_S) & (one.start_s < issued_s + _USEFUL_S)
            columns = np.array([one.start_s, one.end_s, one.mm])
            document[gauge] = columns[:, useful & np.isfinite(one.mm)].tolist()
        sql = "INSERT OR REPLACE INTO forecasts VALUES (?, ?)"
        self._db.rows(sql, issued_s, json.dumps(document))

    def _load(self, issued_s: float) -> Forecast:
        text = self._db.one("SELECT json FROM forecasts WHERE issued_s = ?", issued_s)
        series = {
            gauge: RainSeries(np.array(start_s), np.array(end_s), np.array(mm))
            for gauge, (start_s, end_s, mm) in json.loads(text).items()
        }
        names = [EVERYWHERE] if set(series) == {EVERYWHERE} else self._engine.site.gauge_ids
        by_gauge = [series.get(name, series.get(EVERYWHERE)) for name in names]
        return SeriesForecast(by_gauge, self._engine.mapper)


def _series(amounts: Any, start_s: float, interval_s: int) -> RainSeries:
    if not isinstance(amounts, list) or not amounts:
        raise PayloadError('the forecast\'s "rain_mm" is no list of amounts')
    mm = np.array([np.nan if one is None else to_number(one, "an amount") for one in amounts])
    if (mm < 0).any() or (mm > record_mm(interval_s)).any():
        raise PayloadError("the forecast has an amount that is negative or beyond any record")
    starts_s = start_s + interval_s * np.arange(mm.size, dtype=np.float64)
    return RainSeries(starts_s, starts_s + interval_s, mm)
